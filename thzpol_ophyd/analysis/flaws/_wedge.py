"""A loss that comes once in a turn, as when a wedge steers the beam. A sample's own come twice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._sized import SizedFlaw, TurningScan


@dataclass(frozen=True)
class Wedge(SizedFlaw):
    """A part of the loss is the same in all bands, and a part grows as the frequency's square."""

    angle_deg: Floats
    frequency_thz: Floats

    term = "wedge"
    advice = "The sample steers the beam as it turns: centre it, or use a piece with no wedge."

    @property
    def count(self) -> int:
        return len(self._losses)

    @property
    def description(self) -> str:
        return f"a loss of about {100 * self.size:.2g}% that comes once in a turn"

    @cached_property
    def _losses(self) -> Floats:
        angle, growth = np.radians(self.angle_deg), self.frequency_thz / self.frequency_thz.mean()
        return np.array(
            [np.outer(wave(angle), growth**power) for wave in (np.cos, np.sin) for power in (0, 2)]
        )

    def at_angles(self, angle_deg: Floats) -> "Wedge":
        return replace(self, angle_deg=angle_deg)

    def reading(self, reading: Floats, values: Values) -> Floats:
        loss = np.tensordot(values[self.term][..., 0, :], self._losses, 1)
        return np.asarray(reading * np.exp(-loss)[..., None])


def of_rough_bench(scan: TurningScan) -> Iterator[SizedFlaw]:
    yield Wedge(scan.angle_deg, np.nan_to_num(scan.states.frequencies_thz, nan=1.0))
