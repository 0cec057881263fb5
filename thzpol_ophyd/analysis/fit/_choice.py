"""The sets of assumptions that a fit tries, and its choice among their solutions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.arrays import Floats
from ...optics import wrap_angle_deg
from ...optics.models import Values
from ._judge import RULED_OUT, Judge
from ._problem import UNUSUAL, Assumptions, Candidate, Problem
from ._search import centre_shifts, is_same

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
# A solution fits as well within two standard deviations.
_AS_GOOD = 4.0
# A difference within the accuracy of the solver.
_TIE = 0.1
# Twice what tells two solutions apart, since the axes of both are uncertain.
_QUARTER_TURN_TOLERANCE_DEG = 10.0


@dataclass(frozen=True)
class Doubt:
    """The solutions if something is not as the fit took it, which has this `chance`.

    The uncertainty reaches out to them, under the name `term`.
    """

    others: Sequence[Candidate]
    warnings: Sequence[str] = ()
    term: str = "assumed_values"
    chance: float = 1.0


@dataclass(frozen=True)
class Choice:
    """The solution to report, and the others of its kind that the data do not rule out.

    `fits_renamed` says that the same sample with its axes renamed fits too.
    """

    chosen: Candidate
    others: Sequence[Candidate]
    fits_renamed: bool
    doubts: Sequence[Doubt]


def weigh(judge: Judge, given: Sequence[Values] = (), *, briefly: bool = False) -> Choice:
    """Try the sets of assumptions in turn, and choose among all their solutions.

    The `given` starts take the place of the grid. `briefly` tries only the best start, and only the
    plainest sample.
    """
    candidates: list[Candidate] = []
    for assumptions in _sets(judge.problem):
        is_spared = any(_spares(judge, each, assumptions) for each in candidates)
        if not (is_spared or (briefly and assumptions.chance < 1)):
            starts = judge.starts(assumptions, given)
            candidates += judge.solved(assumptions, starts[:1] if briefly else starts)
    return _choose(judge.ranked(candidates))


def _sets(problem: Problem) -> Iterator[Assumptions]:
    """Those of the `_SETS` that mean something for this sample and this instrument."""
    assumed = tuple(problem.model.assumed_values)
    has_wider = any(p.group and p.retry_sd for p in problem.sample(Assumptions()).parameters)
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


def _spares(judge: Judge, candidate: Candidate, looser: Assumptions) -> bool:
    """Whether the candidate leaves nothing for these assumptions to find."""
    own = candidate.assumptions
    if not (set(looser.free) <= set(own.free) and judge.describes_data(candidate, _GOOD_ENOUGH)):
        return False
    # With one or two narrow bands, some high order may fit the stated centres by accident.
    may_be_accident = judge.problem.data.lit.sum() <= 2 and len(centre_shifts(judge.thinned)) > 1
    return not (may_be_accident and own.is_exact and looser == Assumptions())


def _choose(ranked: Sequence[tuple[float, Candidate]]) -> Choice:
    """The candidate with the most evidence, and the others that the data leave open."""
    surprises, candidates = {id(each): own for own, each in ranked}, [each for _, each in ranked]
    alike = [c for c in candidates if _is_of_one_model(c, candidates[0])]
    samples = _by_sample([c for c in alike if c.solution.cost < alike[0].solution.cost + RULED_OUT])
    named = [min(names, key=lambda each: each.preference) for names in samples]
    odds = preference_odds([each.preference for each in named])
    # An exact tie goes to the axis that is nearer to 0°.
    odds += _TIE * np.abs([each.axis_deg for each in named]) / 90
    place = int(np.argmin(np.add(odds, [surprises[id(each)] for each in named])))
    chosen = named.pop(place)
    searched = [c for c in candidates if c.assumptions.free and not chosen.assumptions.free]
    as_good = [c for c in searched if c.solution.cost < chosen.solution.cost + _AS_GOOD]
    return Choice(chosen, named, len(samples[place]) > 1, [Doubt(as_good)])


def _by_sample(candidates: Sequence[Candidate]) -> list[list[Candidate]]:
    """Each solution once, together with those that only give other names to its axes."""
    samples: list[list[Candidate]] = []
    for each in candidates:
        if any(is_same(other, each.start) for names in samples for other in names):
            continue
        if names := next((names for names in samples if _is_renamed(names[0], each)), None):
            names.append(each)
        else:
            samples.append([each])
    return samples


def preference_odds(preferences: Sequence[tuple[float, ...]]) -> Floats:
    """−2 ln of the chance of each solution. The model's ranks have 1, 1/4, 1/9 and so on."""
    ranks = sorted(set(preferences))
    return np.asarray(4 * np.log1p([ranks.index(each) for each in preferences]))


def _is_of_one_model(candidate: Candidate, other: Candidate) -> bool:
    one, two = candidate.assumptions, other.assumptions
    return (one.free, one.is_idealized) == (two.free, two.is_idealized)


def _is_renamed(candidate: Candidate, other: Candidate) -> bool:
    apart_deg = np.abs(wrap_angle_deg(candidate.axis_deg + 90 - other.axis_deg))
    is_turned = bool(apart_deg < _QUARTER_TURN_TOLERANCE_DEG)
    return is_turned and candidate.sample.model.is_same_sample(candidate.scalars, other.scalars)
