"""The source's power, which changes during a scan."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...optics import AnalyzerStates
from ...optics.models import Parameter, Values
from ..objective import ABSENT_SD, ONE_MORE_FREEDOM, Objective, Solution, Unknown, solve
from ._flaw import Flaw

# The sizes that the evidence chooses from, as shares of the power. It hardly tells apart two that
# differ by less than a factor of three. The first is a steady source.
_SIZES = (ABSENT_SD, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
# The wander is a sum of Legendre polynomials in time. Term k has the size 1/k², as for a smooth
# curve, so those after the sixth are under 2% of the first.
_WANDER_TERMS = 6
# A field's size drifts by about this share of its phase in radians: a spectrometer's by 0.5% with
# 5 fs at 1 THz, and a network analyzer's by 0.02 dB with 0.5°.
_SIZE_PER_PHASE = 0.2


@dataclass(frozen=True)
class Drift(Flaw):
    """The power wanders as `time` goes from −1 to 1, and has a jitter that is new at each point."""

    time: Floats
    jitter_sd: float = ABSENT_SD
    wander_sd: float = ABSENT_SD

    term = "drift"
    advice = "The source's power varies: let it settle, or measure the empty beam more often."

    @classmethod
    def of(cls, time: Floats, states: AnalyzerStates, jitter_sd: float = ABSENT_SD) -> "Drift":
        """The least drift of a polarimeter with these states."""
        if not states.coherent:
            return Drift(time, jitter_sd)
        frequency_thz = np.nan_to_num(states.frequencies_thz, nan=1.0)
        per_band = frequency_thz / frequency_thz.mean()
        return _FieldDrift(time, jitter_sd, per_band=per_band, states=len(states.states))

    @cached_property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        return self._parameters(0, _WANDER_TERMS)

    def _parameters(self, jitters: int, wanders: int) -> list[Parameter]:
        jitter_sd, wander_sd = (
            0.0 if sd == ABSENT_SD else sd for sd in (self.jitter_sd, self.wander_sd)
        )
        return [
            Unknown("jitter", sd=jitter_sd, group=self.term, per_point=True, size=jitters),
            Unknown("wander", sd=wander_sd, group=self.term, size=wanders),
        ]

    @cached_property
    def _curves(self) -> Floats:
        order = np.arange(1, _WANDER_TERMS + 1)
        return (np.polynomial.legendre.legvander(self.time, _WANDER_TERMS)[:, 1:] / order**2).T

    @property
    def power_wander_sd(self) -> float:
        return self.wander_sd

    def power(self, values: Values) -> Floats:
        """(..., points): the power over its mean."""
        return np.asarray(1 + values["jitter"] + values["wander"][..., 0, :] @ self._curves)

    def reading(self, reading: Floats, values: Values) -> Floats:
        return np.asarray(reading * self.power(values)[..., None, None])


@dataclass(frozen=True, kw_only=True)
class _FieldDrift(Drift):
    """A field drifts in its size and in its delay, and each state's trace has a jitter of its own.

    A delay counts as its phase at the mean frequency. `per_band` is each frequency over that.
    """

    per_band: Floats
    states: int

    advice = "The delay may drift from one trace to the next. A further analyzer would show that."

    @cached_property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        return self._parameters(2 * self.states, 2 * _WANDER_TERMS)

    def _changes(self, values: Values) -> Floats:
        """(2, ..., points, states): those of the logarithm of the size, and of the phase."""
        jitter, wander = (np.split(values[name], 2, -1) for name in ("jitter", "wander"))
        pairs = zip(jitter, wander, strict=True)
        size, phase = (own + (terms @ self._curves).mT for own, terms in pairs)
        return np.array([_SIZE_PER_PHASE * size, phase])

    @property
    def power_wander_sd(self) -> float:
        return 2 * _SIZE_PER_PHASE * self.wander_sd

    def power(self, values: Values) -> Floats:
        return np.asarray(np.exp(2 * self._changes(values)[0].mean(axis=-1)))

    def reading(self, reading: Numbers, values: Values) -> Numbers:
        size, phase = self._changes(values)[..., None, :]
        return np.asarray(reading * np.exp(size + 1j * self.per_band[:, None] * phase))


def solve_with_drift(
    objective: Callable[[Drift], Objective], start: Values, least: Drift
) -> tuple[Solution, Drift]:
    """The minimum under the drift with the most evidence, among those no smaller than `least`.

    So a steady source costs no precision, and one that is not is allowed for.
    """
    widest = solve(objective(replace(least, jitter_sd=_SIZES[-1], wander_sd=_SIZES[-1])), start)
    drift, values = _likeliest(widest, least), widest.values
    del widest  # Its slopes take as much memory as those of the next solution.
    return solve(objective(drift), values), drift


def _likeliest(widest: Solution, least: Drift) -> Drift:
    """It climbs from size to size, judging each by the slopes of the one solution."""

    @cache
    def surprise(sizes: tuple[float, float]) -> float:
        varying = sum(size > ABSENT_SD for size in sizes)
        return (
            widest.surprise({"jitter": sizes[0], "wander": sizes[1]}) + ONE_MORE_FREEDOM * varying
        )

    def near(jitter: int, wander: int) -> Iterator[tuple[int, int]]:
        # Either can stand in for the other, so one may also be given up whole.
        yield from ((jitter, wander), (0, wander), (jitter, 0))
        yield from ((min(max(jitter + step, 0), last), wander) for step in (-1, 1))
        yield from ((jitter, min(max(wander + step, 0), last)) for step in (-1, 1))

    def sizes(places: tuple[int, int]) -> tuple[float, float]:
        return max(_SIZES[places[0]], least.jitter_sd), max(_SIZES[places[1]], least.wander_sd)

    last = len(_SIZES) - 1
    best = min(((i, i) for i in range(len(_SIZES))), key=lambda each: surprise(sizes(each)))
    while (better := min(near(*best), key=lambda each: surprise(sizes(each)))) != best:
        best = better
    return replace(least, jitter_sd=sizes(best)[0], wander_sd=sizes(best)[1])
