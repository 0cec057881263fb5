"""Step 5: the candidate with the most evidence, and the others that the data leave open."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...optics import wrap_angle_deg
from ._candidate import RULED_OUT, Candidate, is_same
from ._judge import Judge

# A solution fits as well within two standard deviations.
_AS_GOOD = 4.0
# A difference within the accuracy of the solver.
_TIE = 0.1
# Twice what tells two solutions apart, since the axes of both are uncertain.
_QUARTER_TURN_TOLERANCE_DEG = 10.0


@dataclass(frozen=True)
class Choice:
    """The solution to report, and the `others` of its kind that the data do not rule out.

    `fits_renamed` says that the same sample with its axes renamed fits too. Those in
    `with_searched_values` fit as well, by searching for a value that the chosen one assumes.
    """

    chosen: Candidate
    others: Sequence[Candidate]
    fits_renamed: bool
    with_searched_values: Sequence[Candidate]


def choose(judge: Judge, candidates: Sequence[Candidate]) -> Choice:
    surprises = ranked(judge, candidates)
    first = next(iter(surprises))
    alike = [c for c in surprises if _is_of_one_model(c, first)]
    samples = _by_sample([c for c in alike if c.solution.cost < first.solution.cost + RULED_OUT])
    named = [min(names, key=lambda each: each.preference) for names in samples]
    odds = preference_odds([each.preference for each in named])
    # An exact tie goes to the axis that is nearer to 0°.
    odds += _TIE * np.abs([each.axis_deg for each in named]) / 90
    place = int(np.argmin(odds + [surprises[each] for each in named]))
    chosen = named.pop(place)
    searched = [c for c in surprises if c.assumptions.free and not chosen.assumptions.free]
    as_good = [c for c in searched if c.solution.cost < chosen.solution.cost + _AS_GOOD]
    return Choice(chosen, named, len(samples[place]) > 1, as_good)


def ranked(judge: Judge, candidates: Sequence[Candidate]) -> dict[Candidate, float]:
    """The candidates with their surprise, the likeliest first. Any that describe the data win.

    Laplace's approximation needs a model that holds: a wrong one would gain by leaving the bench
    less certain. So where none holds, the volumes of their priors are taken as equal, and one that
    keeps the stated values comes first, since its uncertainty shows the misfit.
    """
    if describing := [*filter(judge.describes_data, candidates)]:
        surprises = {each: each.surprise for each in describing}
    else:
        keeping = [*filter(Candidate.keeps_priors, candidates)]
        surprises = {each: each.solution.cost for each in keeping or candidates}
    return dict(sorted(surprises.items(), key=lambda pair: pair[1]))


def _is_of_one_model(candidate: Candidate, other: Candidate) -> bool:
    one, two = candidate.assumptions, other.assumptions
    return (one.free, one.is_idealized) == (two.free, two.is_idealized)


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


def _is_renamed(candidate: Candidate, other: Candidate) -> bool:
    apart_deg = np.abs(wrap_angle_deg(candidate.axis_deg + 90 - other.axis_deg))
    is_turned = bool(apart_deg < _QUARTER_TURN_TOLERANCE_DEG)
    return is_turned and candidate.sample.model.is_same_sample(candidate.scalars, other.scalars)


def preference_odds(preferences: Sequence[tuple[float, ...]]) -> Floats:
    """−2 ln of the chance of each solution. The model's ranks have 1, 1/4, 1/9 and so on."""
    ranks = sorted(set(preferences))
    return np.asarray(4 * np.log1p([ranks.index(each) for each in preferences]))
