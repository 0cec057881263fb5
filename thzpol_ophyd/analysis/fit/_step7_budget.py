"""For step 7: how much each source of error adds to a parameter's uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._util.arrays import Floats
from ...optics import wrap_angle_deg
from ._candidate import Candidate
from ._step5_choice import Choice
from ._step6_verdict import Verdict

SD_PER_95 = float(ndtri(0.975))
# Every budget has these terms, and a flaw may add its own.
_STATISTICAL = ("noise", "drift", "calibration", "s3_response")
# Echoes of another phase change a result by up to this share. A solution that is so close to the
# reported one widens its uncertainty, and one further off is only listed as another answer.
_SIMILAR_SHARE = 0.3
RELATIVE_STEP = 1e-6


@dataclass(frozen=True)
class Budget:
    """Standard deviations by cause. All of them add in quadrature."""

    statistical: dict[str, float]
    systematic: dict[str, float]

    @property
    def statistical_sd(self) -> float:
        return math.hypot(*self.statistical.values())

    @property
    def total_sd(self) -> float:
        return math.hypot(self.statistical_sd, *self.systematic.values())

    def sd_without(self, term: str) -> float:
        others = (sd for name, sd in self.systematic.items() if name != term)
        return math.hypot(self.statistical_sd, *others)


def with_nuisance_parameters(candidate: Candidate) -> Candidate:
    """The same point where all that was stated is uncertain. It is not fitted again."""
    if not candidate.assumptions.is_exact:
        return candidate
    problem, assumptions = candidate.problem, replace(candidate.assumptions, is_exact=False)
    sample = candidate.sample_under(assumptions)
    own = {each.name: each for each in candidate.sample.parameters if not each.is_nuisance}
    sample = sample.with_parameters([own.get(each.name, each) for each in sample.parameters])
    values = {**sample.passbands.stated_values, **candidate.solution.values}
    return Candidate(
        problem, assumptions, sample, problem.objective(assumptions, sample).at(values)
    )


def budget(verdict: Verdict, uncertain: Candidate, name: str) -> Budget:
    """The budget of a parameter, or of its mean over the bands.

    `uncertain` is the chosen solution with its nuisance parameters. Where the fit kept the stated
    values, the systematic terms are what freeing them within their priors would add.
    """
    chosen = verdict.choice.chosen
    own, _ = _variances(chosen, name)
    whole, shift = _variances(uncertain, name)
    if chosen.problem.hides_flaws:
        own = whole | {"noise": own["noise"]}
    of_flaws = (each.term for each in chosen.problem.flaws if each.is_statistical)
    statistical = {cause: own.get(cause, 0.0) for cause in (*_STATISTICAL, *of_flaws)}
    systematic = {cause: v for cause, v in whole.items() if cause not in statistical}
    if chosen.assumptions.is_exact and (of_priors := sum(systematic.values())):
        # Freeing the held values would raise the variance, and move the result by `shift`. Their
        # terms share all of that, in proportion to their own sizes.
        added = max(sum(whole.values()) - sum(statistical.values()), of_priors) + shift**2
        systematic = {cause: variance * added / of_priors for cause, variance in systematic.items()}
    systematic |= _between_solutions(verdict, name)
    return Budget(
        *({k: math.sqrt(v) for k, v in part.items()} for part in (statistical, systematic))
    )


def _slopes(candidate: Candidate, name: str) -> dict[str, float]:
    """How a parameter, or what the model derives, follows each parameter that varies."""
    if name in (varied := candidate.solution.objective.unknowns.index):
        return {name: 1.0}
    slopes, here = {}, candidate.scalars
    for each in (p.name for p in candidate.sample.model.parameters if p.name in varied):
        step = RELATIVE_STEP * (abs(here[each]) or 1.0)
        moved = candidate.derived(here | {each: here[each] + step})
        slopes[each] = (moved[name] - candidate.results[name]) / step
    return slopes


def _variances(candidate: Candidate, name: str) -> tuple[dict[str, float], float]:
    """The parameter's variance by its causes, and how far a further step would move it."""
    solution, data = candidate.solution, candidate.problem.data
    unknowns, wanted = solution.objective.unknowns, np.zeros(len(solution.point))
    for varied, slope in _slopes(candidate, name).items():
        places = unknowns.index[varied]
        places = places[data.lit] if len(places) > 1 else places
        wanted[places] = slope / len(places)
    # How each unknown moves with this one, and so how this one follows each reading and prior.
    together = solution.normal.solve(wanted)
    of_readings = solution.jacobian.times(together) ** 2 / solution.variance
    of_priors = np.maximum(together * unknowns.prior_pull(together, unknowns.prior_sd), 0)

    variances = {"noise": float(of_readings.sum())}
    if data.noise != "unknown" and solution.variance > 1:
        noise = variances["noise"] / solution.variance
        variances = {"noise": noise, "misfit": variances["noise"] - noise}
    elif data.noise != "stated":
        # Each reading's own residual stands for its noise, which may well grow with the intensity.
        squares = solution.residuals**2 / solution.variance * data.used.sum() / max(solution.dof, 1)
        variances = {"noise": float(np.sum(of_readings * squares))}
    for each in unknowns.varied:
        cause = each.group or "noise"
        variances[cause] = variances.get(cause, 0.0) + of_priors[unknowns.index[each.name]].sum()
    return variances, float(together @ solution.downhill)


def _between_solutions(verdict: Verdict, name: str) -> dict[str, float]:
    """The variances from other solutions than the chosen one.

    Each doubt counts with the largest change that it makes, by its chance.
    """
    variances = {} if name == "axis_deg" else _of_similar(verdict.choice, name)
    for doubt in verdict.doubts:
        largest = doubt.chance * np.max(_changes(verdict.choice.chosen, doubt.others, name) ** 2)
        variances[doubt.term] = max(largest, variances.get(doubt.term, 0.0))
    return {cause: float(variance) for cause, variance in variances.items() if variance}


def _of_similar(choice: Choice, name: str) -> dict[str, float]:
    """The spread over the solutions of a similar size, each by its likelihood."""
    chosen, others = choice.chosen, [choice.chosen, *choice.others]
    most = _SIMILAR_SHARE * abs(chosen.results[name])
    changes, costs = _changes(chosen, others, name), np.array([c.solution.cost for c in others])
    weights = np.exp((costs.min() - costs) / 2) * (changes < most)
    searched = _changes(chosen, choice.with_searched_values, name)
    return {
        "other_solutions": weights @ changes**2 / (weights.sum() or 1.0),
        "assumed_values": searched[searched < most].max(initial=0.0) ** 2,
    }


def _changes(chosen: Candidate, others: Sequence[Candidate], name: str) -> Floats:
    """How far the size differs. Which sign or which axis it is, is a matter for a warning."""
    if name == "axis_deg":
        return np.abs(wrap_angle_deg([2 * (c.axis_deg - chosen.axis_deg) for c in others])) / 2
    return np.abs(np.abs([each.results[name] for each in others]) - abs(chosen.results[name]))
