"""A simulated time-domain spectrometer."""

import numpy as np
from pydantic import Field

from ..._util.arrays import Floats
from ...drivers import Context, DetectorReading
from ...drivers.teraflash import STEP_PS
from ...model import Model
from .._drivers import SimDriver
from ._pulses import SCAN_S, Antenna


class SimSpectrometer(SimDriver):
    """A spectrometer on the bench, which averages `average` scans of `range_ps`."""

    class Options(Model):
        range_ps: int = Field(100, ge=20, le=200)
        average: int = Field(20, ge=1, le=30_000)
        sensitivity_na: float = Field(1000.0, gt=0)

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self._options, self._antenna = options, Antenna(context)

    def unit(self) -> str:
        return "nA"

    def time_ps(self) -> Floats:
        return STEP_PS * np.arange(round(self._options.range_ps / STEP_PS), dtype=float)

    def settings(self) -> dict[str, float | str]:
        return self._options.model_dump()

    def settling_time_s(self) -> float:
        return self._options.average * SCAN_S

    def clear_overload(self) -> None:
        """No overload is remembered, but the averaging begins here."""
        self.bench.observe()

    def read(self) -> DetectorReading:
        scans_s = self.bench.clock.now_s() + SCAN_S * np.arange(-self._options.average, 0)
        trace_na = self._antenna.trace_na(len(self.time_ps()), scans_s)
        limit_na = self._options.sensitivity_na
        is_clipped = bool(np.abs(trace_na).max() >= limit_na)
        return DetectorReading(np.clip(trace_na, -limit_na, limit_na), is_clipped)
