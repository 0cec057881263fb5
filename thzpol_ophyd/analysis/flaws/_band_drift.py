"""A power that drifts in each band by itself, as it does with the air's humidity."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._sized import SizedFlaw, TurningScan

# The further terms of a walk hold less than a twentieth of its size.
_MOST_TERMS = 48


@dataclass(frozen=True)
class BandDrift(SizedFlaw):
    """A random walk, which goes as far as `size` while `time` goes from −1 to 1."""

    time: Floats

    term = "band_drift"
    advice = "The bands drift apart: purge the beam's path with dry air, or scan faster."
    most_size = 3e-2
    is_statistical = per_band = True

    @property
    def count(self) -> int:
        return len(self._curves)

    @property
    def description(self) -> str:
        return f"a drift of about {100 * self.size:.2g}% that differs between the bands"

    @cached_property
    def _curves(self) -> Floats:
        """Karhunen and Loève's terms of a walk about its mean."""
        waves = np.pi * np.arange(1, min(len(self.time), _MOST_TERMS) + 1)[:, None]
        return np.asarray(np.sqrt(2) * np.cos(waves * (self.time + 1) / 2) / waves)

    def reading(self, reading: Floats, values: Values) -> Floats:
        return np.asarray(reading * (1 + values[self.term] @ self._curves).mT[..., None])


def of_rough_bench(scan: TurningScan) -> Iterator[SizedFlaw]:
    if len(scan.states.bands) > 1:
        yield BandDrift(scan.time)
