"""The nearest minimum of an objective, by Levenberg-Marquardt steps within the bounds.

SciPy's `least_squares` knows nothing of the blocks, so its cost is not linear in the bands. The
benchmark `bands` measures both on one objective.
"""

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._normal import Normal
from ._objective import Objective, Solution

# A gain in χ² that moves no result by more than a tenth of its uncertainty.
NEGLIGIBLE_GAIN = 0.01
# Noise bends χ² as the root of the number of readings. Beyond so many, the solver would chase that.
_MANY_READINGS = 10_000
# Damping is a share of the normal matrix's diagonal. With the last, a number does not move at all.
_DAMPING_FACTOR, _HOLDING = 5.0, 1e9
# So many predictions cost about what the slopes do.
_MOST_CORRECTIONS = 5


def solve(objective: Objective, start: Values, most_steps: int = 100) -> Solution:
    """The minimum near `start`. If no parameter is shared, each block is a problem of its own."""
    here, unknowns = objective.at(start), objective.unknowns
    problems = 1 if unknowns.shared_count else unknowns.blocks
    damping, has_gained = np.zeros(problems), np.zeros(problems, bool)
    negligible = NEGLIGIBLE_GAIN * max(objective.weight.size / problems / _MANY_READINGS, 1) ** 0.5

    def for_each_number(of_problems: Floats) -> Floats:
        return np.repeat(of_problems, unknowns.size // problems)

    def for_each_problem(of_numbers: Floats) -> Floats:
        return np.asarray(of_numbers.reshape(problems, -1).sum(axis=1))

    for _ in range(most_steps):
        step, damped = _bounded_step(here, for_each_number(damping))
        expected = np.abs(for_each_problem(step * here.downhill))
        # So much more damping doubles the curvature along this step, and so halves it.
        length = for_each_problem(step**2 * here.normal.diagonal) + np.finfo(float).tiny
        halving = expected / length
        # A damped step says little of how far the minimum is, unless a longer one has failed.
        is_open = (expected > negligible) | (has_gained & (damping > 0))
        if not is_open.any():
            break
        trial = Solution(objective, here.point + step)
        # A step too far may overflow. Its cost is then no number, and it is turned down.
        with np.errstate(all="ignore"):
            if problems == 1:
                trial = _back_to_the_valley(here, trial, damped, damping[0], expected[0])
            has_gained = _costs(trial, problems) < _costs(here, problems)
        if has_gained.all():
            here = trial
        elif has_gained.any():
            here = Solution(
                objective, here.point + step * for_each_number(has_gained.astype(float))
            )
        less = np.where(expected > negligible, damping / _DAMPING_FACTOR, 0.0)
        damping = np.where(has_gained, less, 2 * (damping + halving))
    return here


def _back_to_the_valley(
    here: Solution, trial: Solution, damped: Normal, damping: float, expected: float
) -> Solution:
    """A straight step leaves a curved valley. Further ones lead back, and need no new slopes."""
    unknowns = here.objective.unknowns
    for _ in range(_MOST_CORRECTIONS):
        if not here.cost - trial.cost < expected / 2:
            break
        held_back = damping * here.normal.diagonal * (trial.point - here.point)
        point = trial.point + damped.solve(here.downhill_at(trial) - held_back)
        corrected = Solution(here.objective, np.clip(point, unknowns.lower, unknowns.upper))
        if not corrected.cost < trial.cost:
            break
        trial = corrected
    return trial


def _costs(solution: Solution, problems: int) -> Floats:
    if problems == 1:
        return np.array([solution.cost])
    others = (0, 2) if solution.objective.unknowns.by_band else (1, 2)
    of_priors = solution.prior_chi_squared.reshape(problems, -1).sum(axis=1)
    return np.asarray(np.sum(solution.residuals**2, axis=others) + of_priors)


def _bounded_step(here: Solution, damping: Floats) -> tuple[Floats, Normal]:
    """The damped Gauss-Newton step, and its matrix. What would cross a bound is held at it."""
    unknowns, normal, downhill = here.objective.unknowns, here.normal, here.downhill
    least, most = unknowns.lower - here.point, unknowns.upper - here.point
    held = ((least >= 0) & (downhill < 0)) | ((most <= 0) & (downhill > 0))
    step = np.zeros(len(held))
    while True:
        added = normal.diagonal * np.where(held, _HOLDING, damping)
        damped = normal.plus_diagonal(added) if added.any() else normal
        free_step = np.where(held, step, damped.solve(downhill + added * held * step))
        step = np.clip(free_step, least, most)
        if not (crossing := (free_step < least) | (free_step > most)).any():
            return step, damped
        held |= crossing
