"""The nearest minimum of an objective, by Levenberg-Marquardt steps within the bounds.

SciPy's `least_squares` knows nothing of the blocks, so its cost is not linear in the bands. The
benchmark `bands` measures both on one objective.
"""

import math

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._normal import Normal
from ._objective import Objective, Solution

# A gain in χ² that moves no result by more than a tenth of its uncertainty.
NEGLIGIBLE_GAIN = 0.01
# Noise bends χ² as the root of the number of readings. Beyond so many, the solver would chase that.
_MANY_READINGS = 10_000
# Between Marquardt's 10 and Nielsen's 3. It decides only how many steps are needed.
_DAMPING_FACTOR = 5.0
# With so many times its own curvature added, a number does not move at all.
_HOLDING = 1e9
# So many predictions cost about what the slopes do.
_MOST_CORRECTIONS = 5
# Residuals of up to a tenth of the signal bend a model by this share of the χ² that they make.
_BENT_SHARE = 0.01


def solve(
    objective: Objective,
    start: Values,
    most_steps: int = 100,
    *,
    negligible: float = NEGLIGIBLE_GAIN,
    give_up_above: float = math.inf,
) -> Solution:
    """The minimum near `start`. If no parameter is shared, each block is a problem of its own.

    The solver stops early once it is clear that the cost will stay above `give_up_above`.
    """
    here, unknowns = objective.at(start), objective.unknowns
    problems = 1 if unknowns.shared_count else unknowns.blocks
    damping, has_gained = np.zeros(problems), np.zeros(problems, bool)
    negligible *= max(objective.weight.size / problems / _MANY_READINGS, 1) ** 0.5

    def for_each_number(of_problems: Floats) -> Floats:
        return np.repeat(of_problems, unknowns.size // problems)

    def for_each_problem(of_numbers: Floats) -> Floats:
        return np.asarray(of_numbers.reshape(problems, -1).sum(axis=1))

    for _ in range(most_steps):
        if here.cost > give_up_above and _least_cost(here) > give_up_above:
            break
        # A step is measured in each number's uncertainty, so a narrow valley does not shorten it.
        stiffness = for_each_number(damping) / (here.normal.variances if damping.any() else 1.0)
        step, damped = _bounded_step(here, stiffness)
        expected = np.abs(for_each_problem(step * here.downhill))
        # A damped step says little of how far the minimum is, unless a longer one has failed.
        is_open = (expected > negligible) | (has_gained & (damping > 0))
        if not is_open.any():
            break
        trial = Solution(objective, here.point + step)
        # A step too far may overflow. Its cost is then no number, and it is turned down.
        with np.errstate(all="ignore"):
            if problems == 1:
                trial = _back_to_the_valley(here, trial, damped, stiffness, expected[0])
            has_gained = _costs(trial, problems) < _costs(here, problems)
        less = np.where(expected > negligible, damping / _DAMPING_FACTOR, 0.0)
        if has_gained.all():
            here, damping = trial, less
            continue
        # So much more damping doubles the curvature along this step, and so halves it.
        length = for_each_problem(step**2 / here.normal.variances) + np.finfo(float).tiny
        damping = np.where(has_gained, less, 2 * (damping + expected / length))
        if has_gained.any():
            here = Solution(
                objective, here.point + step * for_each_number(has_gained.astype(float))
            )
    return here


def _least_cost(here: Solution) -> float:
    """A cost that no minimum nearby is below, as far as the slopes here foretell that."""
    least = here.total_chi_squared - (1 + _BENT_SHARE) * here.most_gain
    return here.objective.tolerance.cost(max(least, 0.0))


def _back_to_the_valley(
    here: Solution, trial: Solution, damped: Normal, stiffness: Floats, expected: float
) -> Solution:
    """A straight step leaves a curved valley. Further ones lead back, and need no new slopes."""
    unknowns = here.objective.unknowns
    for _ in range(_MOST_CORRECTIONS):
        if not here.cost - trial.cost < expected / 2:
            break
        held_back = stiffness * (trial.point - here.point)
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


def _bounded_step(here: Solution, stiffness: Floats) -> tuple[Floats, Normal]:
    """The damped Gauss-Newton step, and its matrix. What would cross a bound is held at it."""
    unknowns, normal, downhill = here.objective.unknowns, here.normal, here.downhill
    least, most = unknowns.lower - here.point, unknowns.upper - here.point
    held = ((least >= 0) & (downhill < 0)) | ((most <= 0) & (downhill > 0))
    step = np.zeros(len(held))
    while True:
        added = np.where(held, _HOLDING * normal.diagonal, stiffness)
        damped = normal.plus_diagonal(added) if added.any() else normal
        free_step = np.where(held, step, damped.solve(downhill + added * held * step))
        step = np.clip(free_step, least, most)
        if not (crossing := (free_step < least) | (free_step > most)).any():
            return step, damped
        held |= crossing
