"""Samples that look the same from every angle: the test for that, and the upper bound."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..equation import real_parts
from ..objective import FALSE_ALARM, solve
from ._modelled_sample import ModelledSample
from ._problem import Candidate
from ._search import with_gains
from ._tabulated import Tabulated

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
    if sample.model.isotropic_values is None or sample.is_oblique:
        return False
    name, most = _searched_range(sample)
    # Any sizes will do that are no simple multiples of each other.
    table = sample.tabulate({name: most * np.array([0.07, 0.31, 0.83])})
    return np.allclose(table / table[..., :1, :1], np.eye(sample.components), rtol=0, atol=1e-9)


def isotropic_candidate(best: Candidate) -> Candidate | None:
    """The fit of an isotropic sample, if the best solution is not clearly better than that.

    Such a sample may still scatter, or stand tilted.
    """
    problem, sample = best.problem, best.sample_under(best.assumptions)
    if (values := sample.model.isotropic_values) is None:
        return None
    held = (p for p in sample.parameters if p.name != "depolarization" and p.group != "tilt")
    sample = sample.holding({p.name: values.get(p.name, p.value) for p in held})
    objective = problem.objective(best.assumptions, sample)
    # Compared by their cost and not their evidence, since an isotropic sample shows no priors.
    most = best.solution.cost + _DETECTED
    of_bench = {k: v for k, v in best.solution.varied_values.items() if k not in best.start}
    solution = solve(objective, with_gains(objective, of_bench), give_up_above=most)
    return replace(best, sample=sample, solution=solution) if solution.cost < most else None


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
    data = problem.data
    fitted, groups = data.as_read(solution.predicted), data.at_each_incidence
    table = Tabulated(problem, sample, {name: np.append(grid, 0.0)})

    cost = np.full(len(grid), np.inf)
    for some in np.array_split(np.arange(len(grid)), 1 + data.weight.size // 200):
        readings = table.readings(np.append(some, -1), _BOUND_AXES_DEG)
        # The gains take up a change of level, so each has that of the isotropic fit.
        wanted, level = (groups @ (groups.T @ np.vecdot(fitted, x)) for x in (fitted, readings))
        readings = readings * (wanted / level)[..., None]
        moved = (
            real_parts(readings[:, :-1] - readings[:, -1:]).reshape(-1, *data.weight.shape)
            * data.weight
        )
        pull = solution.jacobian.transposed_times(moved) / solution.variance
        squares = np.sum(moved * (moved - 2 * solution.residuals), axis=(1, 2, 3))
        own = squares / solution.variance - np.sum(pull * solution.normal.solve(pull), axis=0)
        cost[some] = own.reshape(len(_BOUND_AXES_DEG), -1).min(axis=0, initial=np.inf)
    allowed = np.abs(grid[cost <= min(cost.min(), 0.0) + _BOUND_CHI_SQUARED])
    return float(sizes[sizes > allowed.max(initial=0)].min(initial=most))
