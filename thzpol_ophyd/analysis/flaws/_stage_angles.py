"""A stage that does not stand quite where it was said to, as when it is set by hand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._sized import SizedFlaw, TurningScan


@dataclass(frozen=True)
class StageAngles(SizedFlaw):
    """Each point's angle has an error of its own, in radians."""

    term = "stage_angles"
    advice = "The stage's angles are uncertain: use a motor, or record them with an encoder."
    most_size = 3e-2
    is_statistical = per_point = True

    @property
    def description(self) -> str:
        return f"errors of the stage's angle of about {np.degrees(self.size):.1g}°"

    def turn(self, angle_deg: Floats, values: Values) -> Floats:
        return np.asarray(angle_deg + np.degrees(values[self.term]))


def of_rough_bench(scan: TurningScan) -> Iterator[SizedFlaw]:
    yield StageAngles()
