"""A callback that reports, after each run, where the light was least linearly polarized."""

import math

from pydantic import Field

from thzpol_ophyd.callbacks import Point, StokesDisplay
from thzpol_ophyd.model import Model


class LeastPolarized(StokesDisplay):
    class Options(Model):
        frequency_thz: float = Field(0.41, gt=0)

    def begin(self) -> None:
        distances = [abs(f - self.options.frequency_thz) for f in self.wheel.frequencies_thz]
        self._band = distances.index(min(distances))
        self._least = math.inf
        self._position: dict[str, float] = {}

    def show(self, point: Point) -> None:
        # A dark point's DoLP is NaN, and never compares as less.
        if (dolp := point["dolp"][self._band]) < self._least:
            self._least, self._position = dolp, point.position

    def end(self, stop: dict) -> None:
        if self._position:
            place = ", ".join(f"{axis} = {value:g}" for axis, value in self._position.items())
            frequency_thz = self.wheel.frequencies_thz[self._band]
            print(f"Least DoLP at {frequency_thz:g} THz: {self._least:.3f}, at {place}")
