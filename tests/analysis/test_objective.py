"""The objective and its solver, against dense algebra and SciPy."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal

from thzpol_ophyd.analysis.objective import JointPrior, Objective, Tolerance, Unknown, solve
from thzpol_ophyd.optics.models import Parameter

STATES = np.linspace(-1, 1, 5)


@dataclass
class Curves:
    """A value that all share, two of each band, and one of each point."""

    curved: bool
    joint_prior: JointPrior | None = None
    slope_bounds: tuple = (-np.inf, np.inf)
    costly = (["slope"],)

    @property
    def parameters(self):
        return [
            Parameter("slope", 0.1, sd=2.0, bounds=self.slope_bounds),
            Unknown("shape", sd=1.5, per_band=True, size=2),
            Parameter("level", sd=1.0, per_band=True),
            Unknown("power", sd=0.3, per_point=True),
        ]

    def predict(self, values):
        of_bands = values["shape"] @ np.array([STATES**2, STATES**3]) + values["level"][..., None]
        of_all = values["slope"][..., None] * STATES
        total = (of_bands + of_all)[..., None, :, :] + values["power"][..., None, None]
        return total + np.sin(total) / 2 if self.curved else total


def objective_of(model, seed, points, bands):
    random = np.random.default_rng(seed)
    shape = points, bands, len(STATES)
    weight = random.uniform(1, 5, shape) * (random.random(shape) > 0.1)
    return Objective(random.normal(STATES, 0.3, shape), weight, model)


def prior_covariance(objective):
    unknowns = objective.unknowns
    covariance = np.diag(unknowns.prior_sd**2)
    if joint := objective.model.joint_prior:
        covariance[np.ix_(*[unknowns.index["level"]] * 2)] = joint.covariance
    return covariance


def weighted(objective, point):
    return (objective.model.predict(objective.unknowns.unpack(point)) * objective.weight).ravel()


# Either the bands or the points are the blocks, whichever have the more parameters.
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 12), st.integers(1, 4), st.booleans())
def test_a_linear_model_has_the_gaussian_s_closed_forms(seed, points, bands, is_joint):
    joint = JointPrior(("level",), 0.5 + 0.2 * np.eye(bands)) if is_joint else None
    objective = objective_of(Curves(False, joint), seed, points, bands)
    means, prior = objective.unknowns.means, prior_covariance(objective)
    design = np.transpose([weighted(objective, each) for each in np.eye(len(means))])
    measured = (objective.measured * objective.weight).ravel()
    covariance = np.linalg.inv(design.T @ design + np.linalg.inv(prior))
    best = means + covariance @ design.T @ (measured - design @ means)
    readings = multivariate_normal(design @ means, design @ prior @ design.T + np.eye(len(design)))

    found = solve(objective, {})
    assert found.point == pytest.approx(best, abs=1e-4)
    sd = objective.unknowns.pack({name: found.sd(name) for name in found.varied_values})
    assert sd == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert found.normal.variances == pytest.approx(np.diag(covariance), rel=1e-4)
    evidence = readings.logpdf(measured) + len(design) * np.log(2 * np.pi) / 2
    assert found.surprise() == pytest.approx(-2 * evidence, abs=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 12), st.sampled_from([0.4, np.inf]))
def test_a_curved_model_within_bounds_has_scipy_s_minimum(seed, points, most_slope):
    objective = objective_of(Curves(True, slope_bounds=(-1, most_slope)), seed, points, 3)
    unknowns, measured = objective.unknowns, (objective.measured * objective.weight).ravel()

    def residuals(point):
        of_priors = (point - unknowns.means) / unknowns.prior_sd
        return np.append(weighted(objective, point) - measured, of_priors)

    theirs = least_squares(residuals, unknowns.means, bounds=(unknowns.lower, unknowns.upper))
    ours = solve(objective, {})
    assert ours.cost == pytest.approx(2 * theirs.cost, abs=0.02)
    assert ours.values["slope"] <= most_slope


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_the_solver_gives_up_only_where_the_minimum_is_too_high(seed):
    objective = objective_of(Curves(False), seed, 6, 3)
    least = solve(objective, {}).cost
    assert solve(objective, {}, give_up_above=least + 0.1).cost == pytest.approx(least)
    assert solve(objective, {}, give_up_above=least / 2).cost == objective.at({}).cost


@pytest.mark.parametrize("name", ["slope", "level"])
def test_the_evidence_under_another_prior_is_foretold_without_solving_again(name):
    class Narrower(Curves):
        @property
        def parameters(self):
            return [replace(p, sd=0.05) if p.name == name else p for p in super().parameters]

    wide, narrow = (solve(objective_of(kind(False), 0, 6, 3), {}) for kind in (Curves, Narrower))
    assert wide.surprise({name: 0.05}) == pytest.approx(narrow.surprise(), abs=1e-3)
    assert wide.surprise() != pytest.approx(narrow.surprise(), abs=1)


def test_noise_that_was_understated_widens_the_uncertainty_to_the_true_one():
    true = objective_of(Curves(False), 0, 60, 4)
    weight = np.full(true.weight.shape, 1 / 0.3)
    tolerance = Tolerance.of_noise(weight.size - true.unknowns.size)
    stated = solve(Objective(true.measured, weight, true.model), {})
    understated = solve(Objective(true.measured, 10 * weight, true.model, tolerance), {})
    assert understated.sd("slope") == pytest.approx(stated.sd("slope"), rel=0.06)
