"""The source's power, which changes during a scan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...optics import AnalyzerStates
from ...optics.models import Parameter, Values
from ..objective import ABSENT_SD
from ._sized import SizedFlaw

# The wander is a sum of Legendre polynomials in time. Term k has the size 1/k², as for a smooth
# curve, so those after the sixth are under 2% of the first.
_WANDER_TERMS = 6
# A field's size drifts by about this share of its phase in radians: a spectrometer's by 0.5% with
# 5 fs at 1 THz, and a network analyzer's by 0.02 dB with 0.5°.
_SIZE_PER_PHASE = 0.2


@dataclass(frozen=True)
class Drift(SizedFlaw):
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
        over_mean = frequency_thz / frequency_thz.mean()
        return _FieldDrift(time, jitter_sd, over_mean=over_mean, states=len(states.states))

    @cached_property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        return self._parameters(0, _WANDER_TERMS)

    def _parameters(self, jitters: int, wanders: int) -> list[Parameter]:
        return [self.unknown("jitter", jitters, per_point=True), self.unknown("wander", wanders)]

    @property
    def sizes(self) -> Mapping[str, float]:
        return {"jitter": self.jitter_sd, "wander": self.wander_sd}

    def resized(self, sizes: Mapping[str, float]) -> Self:
        return replace(self, jitter_sd=sizes["jitter"], wander_sd=sizes["wander"])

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

    A delay counts as its phase at the mean frequency. `over_mean` is each frequency over that.
    """

    over_mean: Floats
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
        return np.asarray(reading * np.exp(size + 1j * self.over_mean[:, None] * phase))
