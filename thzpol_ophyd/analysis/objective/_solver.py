"""The nearest minimum of an objective, by Levenberg-Marquardt steps within the bounds.

SciPy's `least_squares` knows nothing of the blocks, so its cost is not linear in the bands. The
benchmark `bands` measures both on one objective.
"""

from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._normal import Normal
from ._objective import Objective, Solution, Tolerance

# A gain in χ² that moves no result by more than a tenth of its uncertainty.
_NEGLIGIBLE_GAIN = 0.01
# Damping is a share of the normal matrix's diagonal. With the last, a number does not move at all.
_DAMPING_FACTOR, _HOLDING = 5.0, 1e9


def solve(objective: Objective, start: Values, most_steps: int = 100) -> Solution:
    """The minimum near `start`. If no parameter is shared, each block is a problem of its own."""
    found = _descend(objective, start, most_steps)
    # A minimum that puts up with its residuals may lie beside a deeper one that explains them.
    if found.variance > 1 and found.least_cost_without_tolerance() < found.cost - _NEGLIGIBLE_GAIN:
        strict = _descend(replace(objective, tolerance=Tolerance()), found.values, most_steps)
        if objective.at(strict.values).cost < found.cost:
            return _descend(objective, strict.values, most_steps)
    return found


def _descend(objective: Objective, start: Values, most_steps: int) -> Solution:
    here, unknowns = objective.at(start), objective.unknowns
    problems = 1 if unknowns.shared_count else unknowns.blocks
    damping, has_gained = np.zeros(problems), np.zeros(problems, bool)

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
        is_open = (expected > _NEGLIGIBLE_GAIN) | (has_gained & (damping > 0))
        if not is_open.any():
            break
        trial = Solution(objective, here.point + step)
        # A step too far may overflow. Its cost is then no number, and it is turned down.
        with np.errstate(all="ignore"):
            if problems == 1 and not here.cost - trial.cost > expected[0] / 2:
                # A straight step leaves a curved valley. A second one leads back to its floor.
                back = trial.point + np.nan_to_num(damped.solve(here.downhill_at(trial)))
                bent = Solution(objective, np.clip(back, unknowns.lower, unknowns.upper))
                trial = bent if bent.cost < trial.cost else trial
            has_gained = _costs(trial, problems) < _costs(here, problems)
        if has_gained.all():
            here = trial
        elif has_gained.any():
            here = Solution(
                objective, here.point + step * for_each_number(has_gained.astype(float))
            )
        less = np.where(expected > _NEGLIGIBLE_GAIN, damping / _DAMPING_FACTOR, 0.0)
        damping = np.where(has_gained, less, 2 * (damping + halving))
    return here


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
