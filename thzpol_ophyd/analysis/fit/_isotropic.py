"""Samples that look the same from every angle: the test for that, and the upper bound."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..equation import real_parts
from ..flaws import Gain
from ..objective import FALSE_ALARM, solve
from ._modelled_sample import ModelledSample
from ._problem import Candidate
from ._search import with_gains

# A sample with an axis has two more numbers than one without: a size and that axis.
_DETECTED, _BOUND_CHI_SQUARED = chdtri(2, [FALSE_ALARM, 0.05])
_BOUND_AXES_DEG = np.arange(0.0, 180.0, 10.0)
# The sizes that are tried for the bound, as shares of the range of the search.
_BOUND_SHARES = np.geomspace(1e-7, 1.0, 160)


def _searched_range(sample: ModelledSample) -> tuple[str, float]:
    name = sample.model.parameters[0].name
    return name, float(np.abs(sample.model.search_grid(sample.measured)[name]).max())


def cancels(sample: ModelledSample) -> bool:
    """Whether a stack looks the same from every angle, whatever its first parameter is."""
    if sample.model.isotropic_values is None:
        return False
    name, most = _searched_range(sample)
    # Any sizes will do that are no simple multiples of each other.
    table = sample.tabulate({name: most * np.array([0.07, 0.31, 0.83])})
    return np.allclose(table / table[..., :1, :1], np.eye(sample.components), rtol=0, atol=1e-9)


def isotropic_candidate(best: Candidate) -> Candidate | None:
    """The fit of an isotropic sample, if the best solution is not clearly better than that.

    Such a sample may still scatter, or stand tilted.
    """
    problem, sample = best.problem, best.problem.sample(best.assumptions)
    if (values := sample.model.isotropic_values) is None:
        return None
    held = (p for p in sample.parameters if p.name != "depolarization" and p.group != "tilt")
    sample = sample.holding({p.name: values.get(p.name, p.value) for p in held})
    objective = problem.objective(best.assumptions, sample)
    isotropic = replace(best, sample=sample, solution=solve(objective, with_gains(objective, {})))
    # Compared by their cost and not their evidence, since an isotropic sample shows no priors.
    loss = isotropic.solution.cost - best.solution.cost
    if problem.data.noise == "unknown":
        # Only the best model's own residuals show the noise.
        loss = max(loss, best.solution.dof * np.log(isotropic.relative_rms / best.relative_rms) * 2)
    return isotropic if loss < _DETECTED else None


def upper_bound(isotropic: Candidate) -> float:
    """The largest size of the first parameter that the data allow at 95%, at any axis.

    Near the isotropic fit, χ² is quadratic in the change of the readings, less what the other
    parameters can take up of it.
    """
    problem, solution = isotropic.problem, isotropic.solution
    sample = problem.sample(replace(isotropic.assumptions, is_exact=True))
    name, most = _searched_range(sample)
    sizes = most * _BOUND_SHARES
    grid = np.append(-sizes, sizes)
    grid = grid[grid > sample.model.parameters[0].bounds[0]]
    table = sample.tabulate({name: np.append(grid, 0.0)})
    # The gains take up a change of level, so only the shape of each matrix counts.
    shapes = table / table[..., :1, :1]
    level = isotropic.sample.matrix(solution.values)[:, 0, 0] * Gain.factor(solution.values)
    changes = (shapes[:-1] - shapes[-1]) * level[:, None, None]

    cost, data = np.full(len(grid), np.inf), problem.data
    for axis_deg in _BOUND_AXES_DEG:
        states = problem.response.turning(data.angle_deg + axis_deg)
        for some in np.array_split(np.arange(len(grid)), 1 + data.weight.size // 2000):
            moved = real_parts(states.readings(changes[some])) * data.weight
            pull = solution.jacobian.transposed_times(moved) / solution.variance
            squares = np.sum(moved * (moved - 2 * solution.residuals), axis=(1, 2, 3))
            own = squares / solution.variance - np.sum(pull * solution.normal.solve(pull), axis=0)
            cost[some] = np.minimum(cost[some], own)
    allowed = np.abs(grid[cost <= min(cost.min(), 0.0) + _BOUND_CHI_SQUARED])
    return float(sizes[sizes > allowed.max(initial=0)].min(initial=most))
