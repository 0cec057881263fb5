"""Step 4: the starts are solved on the whole scan, under each set of assumptions that is needed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..flaws import likeliest_size
from ..objective import ABSENT_SD, Tolerance, solve
from ._candidate import RULED_OUT, Candidate, distinct
from ._judge import Judge
from ._problem import Problem, with_gains
from ._setup import UNUSUAL, Assumptions
from ._step3_starts import Search

# The strictest come first. Where the user has stated no value, the model's guess is as likely to be
# wrong as right, and `_ASSUMED` stands for those values.
_ASSUMED = ("assumed",)
_SETS = (
    Assumptions(is_exact=True),
    Assumptions(is_exact=True, free=_ASSUMED, chance=0.5),
    Assumptions(is_exact=True, is_idealized=True, chance=UNUSUAL),
    Assumptions(),
    Assumptions(free=_ASSUMED, chance=0.5),
    Assumptions(is_wide=True, chance=UNUSUAL),
)
# A candidate that passes the test at this chance leaves nothing for looser assumptions to explain.
_GOOD_ENOUGH = 0.01
# This bounds the time of a fit that finds no good solution.
_MOST_STEPS = 30


def find_candidates(judge: Judge, search: Search, *, briefly: bool = False) -> list[Candidate]:
    """The minima under each set of assumptions that the stricter ones have not made needless.

    `briefly` tries only the best start, and only the plainest sample.
    """
    found: list[Candidate] = []
    for assumptions in _sets(judge.problem):
        is_needless = any(_leaves_nothing(judge, search, each, assumptions) for each in found)
        if not (is_needless or (briefly and assumptions.chance < 1)):
            starts = search.starts(assumptions)
            found += solve_starts(judge, assumptions, starts[:1] if briefly else starts)
    return found


def _sets(problem: Problem) -> Iterator[Assumptions]:
    """Those of the `_SETS` that mean something for this sample and this instrument."""
    assumed = tuple(problem.model.assumed_values)
    has_wider = any(
        p.is_nuisance and p.retry_sd for p in problem.modelled(Assumptions()).parameters
    )
    # A trace's window, or a detector behind a tilted plate, may as well miss the echoes as not.
    may_be_gated = problem.may_idealize and problem.may_lose_echoes and problem.setting.echoes
    for each in _SETS:
        reasons_to_skip = (
            # Passbands from wafers are never held.
            each.is_exact and problem.measured_passbands,
            each.is_idealized and (may_be_gated or not problem.may_idealize),
            each.free and not assumed,
            each.is_wide and not has_wider,
        )
        if any(reasons_to_skip):
            continue
        yield replace(each, free=assumed) if each.free else each
        if may_be_gated and not each.free:
            yield replace(each, is_idealized=True)


def _leaves_nothing(
    judge: Judge, search: Search, candidate: Candidate, looser: Assumptions
) -> bool:
    """Whether the candidate leaves nothing for these assumptions to find."""
    own = candidate.assumptions
    if not (set(looser.free) <= set(own.free) and judge.describes_data(candidate, _GOOD_ENOUGH)):
        return False
    # With one or two narrow bands, some high order may fit the stated centres by accident.
    may_be_accident = judge.problem.data.lit.sum() <= 2 and search.centre_shifts is not None
    return not (may_be_accident and own.is_exact and looser == Assumptions())


def solve_starts(
    judge: Judge,
    assumptions: Assumptions,
    starts: Sequence[Candidate],
    rival: Candidate | None = None,
) -> list[Candidate]:
    """The minima near these starts, the best first, without those that a `rival` rules out.

    They get the rival's bench, so that their costs can be compared with its own.
    Where the priors are free and the noise is known, minima that explain the readings are sought
    first, which is quicker. Failing those, the residuals may exceed the noise. But nothing unusual
    is assumed only to miss the readings by less.
    """
    if not starts:
        return []
    problem = rival.problem if rival else judge.problem
    unsolved = _on_the_whole_scan(judge, problem, assumptions, starts)
    if assumptions.is_exact or problem.data.noise == "unknown":
        found = _with_any_residuals(judge, unsolved)
    else:
        found = _within_noise(judge, unsolved, rival)
        found = _with_fewer_unexplained_errors(judge, found)
        if not (assumptions.is_unusual or any(map(judge.describes_data, found))):
            found += _with_any_residuals(judge, unsolved)
    return [c for c in distinct(found) if not (assumptions.is_unusual and judge.is_misfit(c))]


def _on_the_whole_scan(
    judge: Judge, problem: Problem, assumptions: Assumptions, starts: Sequence[Candidate]
) -> list[Candidate]:
    """The starts as points of the whole objective, with the bench as the matrices found it."""
    if assumptions.is_exact and problem.unexplained:
        # Exact assumptions leave no room for errors of the bench that have no known cause.
        problem = replace(problem, unexplained=replace(problem.unexplained, size=ABSENT_SD))
    sample = problem.modelled(assumptions).near(starts[0].start)
    objective = problem.objective(assumptions, sample)
    of_bench = judge.estimate.solution.varied_values
    points = (with_gains(objective, of_bench | each.varied_start) for each in starts)
    return [Candidate(problem, assumptions, sample, objective.at(each)) for each in points]


def _with_any_residuals(judge: Judge, unsolved: Sequence[Candidate]) -> list[Candidate]:
    """Every minimum, except those that one which describes the data rules out."""
    found: list[Candidate] = []
    for each in unsolved:
        costs = (other.solution.cost for other in found if judge.describes_data(other))
        most, start = min(costs, default=math.inf) + RULED_OUT, each.solution
        solution = solve(start.objective, start.values, _MOST_STEPS, give_up_above=most)
        if solution.cost < most:
            found.append(replace(each, solution=solution))
    return found


def _within_noise(
    judge: Judge, unsolved: Sequence[Candidate], rival: Candidate | None = None
) -> list[Candidate]:
    """The minima that have the noise as it is stated. A start is given up once it cannot."""
    most = min(judge.hopeless_cost, rival.solution.cost + RULED_OUT if rival else math.inf)
    found = []
    for each in unsolved:
        objective = each.solution.objective
        strict = replace(objective, tolerance=Tolerance())
        solution = solve(strict, each.solution.values, _MOST_STEPS, give_up_above=most)
        if solution.cost < most:
            # Below the tolerance's limit, the two objectives are the same.
            if solution.chi_squared >= objective.tolerance.limit:
                solution = solve(objective, solution.values, _MOST_STEPS)
            found.append(replace(each, solution=solution))
    return found


def _with_fewer_unexplained_errors(judge: Judge, found: list[Candidate]) -> list[Candidate]:
    """With a model, the filters' own centres explain some errors that no matrix could.

    So the evidence gives those errors their size again, and the minima are found under that.
    """
    if not (found and found[0].problem.unexplained_errors):
        return found
    (flaw,) = found[0].problem.unexplained_errors
    smaller = likeliest_size(flaw, [each.solution for each in found])
    if smaller.size == flaw.size:
        return found
    problem = replace(found[0].problem, unexplained=smaller)
    objective = problem.objective(found[0].assumptions, found[0].sample)
    moved = [replace(c, problem=problem, solution=objective.at(c.solution.values)) for c in found]
    return _within_noise(judge, moved)
