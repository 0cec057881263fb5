"""For step 7: the upper bound that a sample with no axis gives."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..equation import real_parts
from ._candidate import Candidate
from ._step3_grid import Tabulated

# The χ² of two numbers, a size and an axis, at 95%.
_BOUND_CHI_SQUARED = chdtri(2, 0.05)
_BOUND_AXES_DEG = np.arange(0.0, 180.0, 10.0)
# The sizes that are tried for the bound, as shares of the range of the search.
_BOUND_SHARES = np.geomspace(1e-7, 1.0, 160)


def upper_bound(isotropic: Candidate) -> float:
    """The largest size of the first parameter that the data allow at 95%, at any axis.

    Near the isotropic fit, χ² is quadratic in the change of the readings, less what the other
    parameters can take up of it.
    """
    problem, solution = isotropic.problem, isotropic.solution
    sample = problem.modelled(replace(isotropic.assumptions, is_exact=True))
    name, most = sample.searched_range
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
