"""One trace: its time axis and its pulse."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from ..._util.arrays import Floats
from ...errors import InputError

# Slower changes are drift, and faster ones hold little of any pulse.
PULSE_BAND_THZ = (0.08, 3.0)

# Fewer points hold no pulse. The upper limits bound the size of the transforms.
_POINTS, _MAX_WINDOW_PS = (32, 1_000_000), 20_000.0
# A step outside this range was given in another unit: 1 ps resolves only 0.5 THz.
_STEP_PS = (1e-4, 1.0)
# A longer gap could hide a lobe of the pulse, which no spline restores.
_MAX_GAP_STEPS = 5
# Times that are off a straight line by less than this share of a step were only rounded in print.
_ROUNDING_STEPS = 0.11


class EvenSamples(NamedTuple):
    """A trace on an evenly spaced time axis, less its offset."""

    time_ps: Floats
    signal: Floats
    step_ps: float


@dataclass(frozen=True)
class Trace:
    """A terahertz field against rising time.

    `unit` is the size of the signal's unit in SI, if it is known. `read_warnings` are the
    remarks of the file's reader, which every result repeats. `is_reflection` says that the file
    calls it a measurement in reflection.
    """

    time_ps: Floats
    signal: Floats
    name: str = "trace"
    unit: float | None = None
    read_warnings: tuple[str, ...] = ()
    is_reflection: bool = False

    def __post_init__(self) -> None:
        if cause := _fault(self.time_ps, self.signal):
            raise InputError(f"{self.name}: {cause}")

    def reversed(self) -> Self:
        """The trace with its time negated, for a delay line that counts backwards."""
        return replace(self, time_ps=-self.time_ps[::-1], signal=self.signal[::-1])

    @cached_property
    def evenly_sampled(self) -> EvenSamples:
        """The samples on a straight time axis, interpolated only if they lie off it."""
        index = np.arange(len(self.time_ps))
        step_ps, start_ps = np.polyfit(index, self.time_ps, 1)
        time_ps, signal = start_ps + step_ps * index, self.signal
        if np.abs(time_ps - self.time_ps).max() > _ROUNDING_STEPS * step_ps:
            first_ps, last_ps = self.time_ps[[0, -1]]
            time_ps, step_ps = np.linspace(first_ps, last_ps, len(index), retstep=True)
            signal = CubicSpline(self.time_ps, self.signal)(time_ps)
        # A radiated pulse has no mean of its own.
        return EvenSamples(time_ps, signal - signal.mean(), float(step_ps))

    @property
    def top_thz(self) -> float:
        """The highest frequency that the step resolves."""
        return 0.5 / self.evenly_sampled.step_ps

    @cached_property
    def pulse_ps(self) -> float:
        """When the envelope peaks. The largest lobe would not do: it changes with the phase."""
        time_ps, signal, step_ps = self.evenly_sampled
        count = fft.next_fast_len(2 * len(signal))
        frequency_thz = fft.fftfreq(count, step_ps)
        inside = (frequency_thz > PULSE_BAND_THZ[0]) & (frequency_thz < PULSE_BAND_THZ[1])
        envelope = np.abs(fft.ifft(np.where(inside, fft.fft(signal, count), 0)))[: len(signal)]
        return float(time_ps[envelope.argmax()])

    @property
    def middle_ps(self) -> float:
        """The middle of the recorded window."""
        return float(self.time_ps[0] + self.time_ps[-1]) / 2


def _fault(time_ps: Floats, signal: Floats) -> str | None:
    if time_ps.ndim != 1 or time_ps.shape != signal.shape:
        return "time and signal must be one-dimensional and equally long"
    if not _POINTS[0] <= len(signal) <= _POINTS[1]:
        return f"has {len(signal):,} points, but a trace needs {_POINTS[0]} to {_POINTS[1]:,}"
    if not (np.isfinite(time_ps).all() and (np.abs(signal) < 1e100).all()):
        return "holds values that are NaN or infinite"
    steps = np.diff(time_ps)
    step_ps = float(np.median(steps))
    if steps.min() <= 0:
        return f"the time does not rise after {time_ps[steps.argmin()]:g} ps"
    if not _STEP_PS[0] <= step_ps < _STEP_PS[1] or steps.sum() > _MAX_WINDOW_PS:
        return (
            f"steps of {step_ps:.3g} ps over {steps.sum():.4g} ps are not those of a THz trace; "
            "state the time's unit in the header, as in time_fs"
        )
    if steps.max() > _MAX_GAP_STEPS * step_ps:
        return f"rows are missing after {time_ps[steps.argmax()]:g} ps"
    return "the signal never changes" if np.ptp(signal) == 0 else None
