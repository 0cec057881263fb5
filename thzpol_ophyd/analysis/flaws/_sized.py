"""Flaws whose size nobody states. The evidence of a scan chooses it, and may choose none."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Self, TypeVar

from ..._util.arrays import Floats
from ...optics import AnalyzerStates
from ...optics.models import Parameter, Values
from ..objective import ABSENT_SD, ONE_MORE_FREEDOM, Objective, Solution, Unknown, solve
from ._flaw import Flaw

# The sizes to choose from, as shares of the power or in radians. The evidence hardly tells apart
# two that differ by less than a factor of three. The first is a flaw that is absent.
_SIZES = (ABSENT_SD, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)


@dataclass(frozen=True)
class TurningScan:
    """What the flaws of a rough bench are made from. `time` runs from −1 to 1."""

    states: AnalyzerStates
    angle_deg: Floats
    time: Floats
    intensity: Floats


@dataclass(frozen=True)
class SizedFlaw(Flaw):
    """Its one parameter has the name `term` and the prior `size`, which is at most `most_size`.

    That is `count` numbers, or one if that is 0, for the whole scan or `per_band` or `per_point`.
    """

    size: float = field(default=ABSENT_SD, kw_only=True)
    most_size = _SIZES[-1]
    per_band = per_point = False

    @property
    def count(self) -> int:
        return 0

    @cached_property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        return [
            self.unknown(self.term, self.count, per_band=self.per_band, per_point=self.per_point)
        ]

    @property
    def sizes(self) -> Mapping[str, float]:
        """The priors, by the names of the parameters."""
        return {self.term: self.size}

    @property
    def is_present(self) -> bool:
        return max(self.sizes.values()) > ABSENT_SD

    @property
    def description(self) -> str:
        """In a few words, what a bench with this flaw has."""
        return f"the flaw `{self.term}`"

    def resized(self, sizes: Mapping[str, float]) -> Self:
        return replace(self, size=sizes[self.term])

    def unknown(self, name: str, count: int, **kind: bool) -> Unknown:
        sd = 0.0 if self.sizes[name] == ABSENT_SD else self.sizes[name]
        return Unknown(name, sd=sd, group=self.term, size=count, **kind)  # type: ignore[arg-type]


_Sized = TypeVar("_Sized", bound=SizedFlaw)


def solve_with_sizes(
    objective: Callable[[Sequence[SizedFlaw]], Objective], start: Values, least: Sequence[SizedFlaw]
) -> tuple[Solution, list[SizedFlaw]]:
    """The minimum under the sizes with the most evidence, among those no smaller than the `least`.

    So a flaw that a bench does not have costs no precision, and one that it has is allowed for.
    """
    most = {name: flaw.most_size for flaw in least for name in flaw.sizes}
    widest = solve(objective([flaw.resized(most) for flaw in least]), start)
    lowest = {name: size for flaw in least for name, size in flaw.sizes.items()}
    sizes, values = _likeliest([widest], lowest, most), widest.values
    del widest  # Its slopes take as much memory as those of the next solution.
    sized = [flaw.resized(sizes) for flaw in least]
    return solve(objective(sized), values), sized


def likeliest_size(flaw: _Sized, solutions: Sequence[Solution]) -> _Sized:
    """The flaw at its own size or less, whichever gives one of its solutions the most evidence."""
    return flaw.resized(_likeliest(solutions, dict.fromkeys(flaw.sizes, ABSENT_SD), flaw.sizes))


def _likeliest(
    solutions: Sequence[Solution], least: Mapping[str, float], most: Mapping[str, float]
) -> dict[str, float]:
    """It climbs from size to size, judging each by the slopes of the solution that it suits."""

    def sizes(places: tuple[int, ...]) -> dict[str, float]:
        pairs = zip(least, places, strict=True)
        return {name: max(min(_SIZES[place], most[name]), least[name]) for name, place in pairs}

    @cache
    def of_sizes(*chosen: float) -> float:
        present = sum(size > ABSENT_SD for size in chosen)
        sds = dict(zip(least, chosen, strict=True))
        return min(each.surprise(sds) for each in solutions) + ONE_MORE_FREEDOM * present

    def surprise(places: tuple[int, ...]) -> float:
        return of_sizes(*sizes(places).values())

    def near(places: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        yield places
        for i, place in enumerate(places):
            # One flaw can stand in for another, so each may also be given up whole.
            for other in (0, max(place - 1, 0), min(place + 1, len(_SIZES) - 1)):
                yield (*places[:i], other, *places[i + 1 :])

    best = min(((place,) * len(least) for place in range(len(_SIZES))), key=surprise)
    while (better := min(near(best), key=surprise)) != best:
        best = better
    return sizes(best)
