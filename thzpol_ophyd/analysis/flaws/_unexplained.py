"""Whatever else a bench does: small errors of each analyzer state, which are smooth in the angle.

Only a part of such errors is of a kind that no sample can cause. That part shows their size, and
the rest is taken to be as large. So they widen the uncertainty, and are not held against a model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._sized import SizedFlaw, TurningScan

# A sample's own terms go up to 4θ. Anything faster is as good as noise.
_HARMONICS = np.arange(1, 5)
# An error of the light's field changes a reading as its root, and even a dark one by this share.
_DARK_SHARE = 0.1
# The cost grows as the cube of the states, so more than these go without.
_MOST_STATES = 24


@dataclass(frozen=True)
class Unexplained(SizedFlaw):
    """`intensity` has the readings (points, bands, states). `size` is a share of the largest."""

    angle_deg: Floats
    intensity: Floats

    term = "unexplained"
    advice = "The bench has errors of no known kind: calibrate again, and look for standing waves."
    most_size = 1e-2
    per_band = True

    @property
    def count(self) -> int:
        return len(self._waves) * int(self.intensity.shape[-1])

    @property
    def description(self) -> str:
        return f"errors of about {100 * self.size:.2g}% between its analyzer states"

    @cached_property
    def _waves(self) -> Floats:
        turn = np.outer(_HARMONICS, np.radians(self.angle_deg))
        waves = np.vstack([np.ones(len(self.angle_deg)), np.cos(turn), np.sin(turn)])
        return np.asarray(waves / np.sqrt(1 + len(_HARMONICS)))

    @cached_property
    def _scale(self) -> Floats:
        largest = np.abs(self.intensity).max(axis=(0, 2), keepdims=True)
        return np.asarray(np.sqrt(largest * (np.abs(self.intensity) + _DARK_SHARE**2 * largest)))

    def reading(self, reading: Floats, values: Values) -> Floats:
        amounts = values[self.term].reshape(*values[self.term].shape[:-1], -1, len(self._waves))
        return np.asarray(reading + np.moveaxis(amounts @ self._waves, -1, -3) * self._scale)


def of_rough_bench(scan: TurningScan) -> Iterator[SizedFlaw]:
    if not scan.states.coherent and len(scan.states.states) <= _MOST_STATES:
        yield Unexplained(scan.angle_deg, scan.intensity)
