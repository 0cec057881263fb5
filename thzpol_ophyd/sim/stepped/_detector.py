"""A simulated detector that gives one reading at a time."""

import numpy as np
from pydantic import Field

from ...drivers import Context, DetectorReading
from ...model import Model
from .._drivers import SimDriver
from ._optics import DetectorInput


class SimDetector(SimDriver):
    """A detector on the bench that averages for `averaging_s` and overloads at `range_v`."""

    class Options(Model):
        averaging_s: float = Field(0.1, gt=0, le=3600)
        range_v: float = Field(1.0, gt=0)

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self._options = options
        self._input = DetectorInput(context)

    def unit(self) -> str:
        return "V"

    def settings(self) -> dict[str, float | str]:
        return self._options.model_dump()

    def settling_time_s(self) -> float:
        return self._options.averaging_s

    def clear_overload(self) -> None:
        """No overload is remembered, but the averaging begins here."""
        self._input.note_positions()

    def read(self) -> DetectorReading:
        averaging_s, range_v = self._options.averaging_s, self._options.range_v
        middle_s = np.array([self._input.clock.now_s() - averaging_s / 2])
        value_v = float(self._input.signal_v(middle_s)[0]) + self._input.noise_v(averaging_s)
        return DetectorReading(min(value_v, range_v), overloaded=value_v >= range_v)
