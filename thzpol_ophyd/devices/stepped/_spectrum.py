"""The axis of a detector that reads a trace or a sweep, and the frequencies that it gives."""

from typing import Any

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...errors import InputError, InstrumentError
from ..core import BlockingDevice

AXES = ("time_ps", "frequency_thz")
# Where a usual time-domain spectrometer has signal.
_TRACE_RANGE_THZ = (0.1, 3.0)
# An axis that moves by less than this share of its step was only rounded differently.
_ROUNDING_STEPS = 1e-3


class SpectralAxis:
    """The delays `NAME_time_ps` or the frequencies `NAME_frequency_thz` of a detector's samples.

    Attributes
    ----------
    frequency_thz
        The rising frequencies within `range_thz`. Those of a trace are 1/window apart.
    """

    def __init__(self, detector: BlockingDevice, range_thz: tuple[float, float] | None) -> None:
        self._detector = detector
        self._key, self.values = self._ask()
        self.is_time = self._key.endswith("time_ps")
        values, name = self.values, detector.name
        if values.ndim != 1 or len(np.unique(values[np.isfinite(values)])) < max(len(values), 2):
            raise InputError(f"{self._key} must be a list of two or more different, finite numbers")
        if self.is_time:
            from ...analysis.tds import Trace

            # This refuses delays that are not those of a trace, before anything moves.
            Trace(values, values, self._key)
        self._step = float(np.ptp(values)) / (len(values) - 1)
        # A trace does not resolve the phase at its last frequency.
        found = np.fft.rfftfreq(len(values), self._step)[:-1].round(9) if self.is_time else values
        low, high = range_thz or (_TRACE_RANGE_THZ if self.is_time else (0.0, np.inf))
        rising = np.argsort(found)
        self._kept = rising[(found[rising] >= low) & (found[rising] <= high)]
        self.frequency_thz = kept = found[self._kept]
        if not (len(kept) and kept[0] >= 0.01 and kept[-1] <= 10):
            raise InputError(
                f"{name} gives {found.min():.4g} to {found.max():.4g} THz; check the unit of "
                f"{self._key}, or state a frequency_range_thz that holds some of them"
            )

    def check(self, samples: int | None = None) -> None:
        """Refuse an axis that has changed, or that does not have this many `samples`."""
        now, then = self._ask()[1], self.values
        if now.shape != then.shape or not np.allclose(now, then, 0, _ROUNDING_STEPS * self._step):
            raise InstrumentError(
                self._detector.name,
                f"{self._key} has changed from {_summary(then)} to {_summary(now)}; put the "
                "instrument's setting back, or make the polarimeter anew",
            )
        if samples not in (None, len(then)):
            cause = f"it read {samples} values, and {self._key} has {len(then)}"
            raise InstrumentError(self._detector.name, cause)

    def spectra(self, readings: Numbers) -> tuple[Numbers, Floats]:
        """(..., frequencies) from (..., samples), and the noise (...) that a trace shows itself."""
        if not self.is_time:
            return readings[..., self._kept], np.full(readings.shape[:-1], np.nan)
        from ...analysis.tds import trace_spectra

        return trace_spectra(self.values, readings, self.frequency_thz)

    def _ask(self) -> tuple[str, Floats]:
        blocking = self._detector
        for method in ("read_configuration", "read"):
            told: dict[str, Any] = blocking.call(getattr(blocking.device, method, dict))
            for key in (f"{blocking.name}_{axis}" for axis in AXES):
                if key in told:
                    return key, np.array(told[key]["value"], float, ndmin=1)
        raise InputError(
            f"{blocking.name} reads an array, so it needs {blocking.name}_time_ps or "
            f"{blocking.name}_frequency_thz in its readings or its configuration"
        )


def _summary(axis: Floats) -> str:
    return f"{len(axis)} values" + (f" ({axis[0]:g} to {axis[-1]:g})" if len(axis) else "")
