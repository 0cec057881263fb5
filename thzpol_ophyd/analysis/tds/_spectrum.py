"""The spectrum of a trace through a time window, its noise floor, and its band with signal."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import zoom_fft

from ..._util.arrays import Complexes, Flags, Floats
from ._trace import PULSE_BAND_THZ, Trace

# Few pulses have signal above this, and a low-pass filter may hide the noise there.
TOP_THZ = 10.0
# A spectrum counts where it stands this many times above its noise, so its phase is within 0.1 rad.
MIN_SIGNAL_TO_NOISE = 10.0

# A gate's edge takes a few periods of the pulse, so that it spreads little drift into the band.
_EDGE_PS = 3.0
# Ahead of the pulse, a longer gate would add only noise.
_RUN_UP_PS = 10.0
# A shortened gate falls over this share of its time behind the pulse.
_FALL = 0.375
# Frequencies within 1 MHz of an even grid are transformed as that grid, which is far faster.
_EVEN_THZ = 1e-6
# The noise floor is taken from this share of the top frequency up to it, far above most pulses.
_NOISE_BAND_START = 0.6
# A short gate is padded to this, so that the noise band holds enough points for a median.
_MIN_NOISE_POINTS = 256
# A floor this many times above the noise between the pulses is the pulse's own spectrum.
_BROADBAND_RATIO = 5.0
# A gate's own edges leak this share of the spectrum's peak, also where there is no noise.
_GATE_LEAK = 1e-4
# Wide enough to bridge a water line, and narrow enough to follow any dispersion.
_SMOOTHING_THZ = 0.015
# Below the spectrum's peak, drift is larger than the noise floor. This share of the peak is not.
_LOW_EDGE = 0.05


@dataclass(frozen=True)
class Gate:
    """A time window from `before_ps` ahead of a pulse to `after_ps` behind it, with soft edges."""

    before_ps: float
    after_ps: float
    fall_ps: float

    def weight(self, since_pulse_ps: Floats) -> Floats:
        rise = (since_pulse_ps + self.before_ps) / min(_EDGE_PS, self.before_ps / 2)
        fall = (self.after_ps - since_pulse_ps) / self.fall_ps
        return np.asarray(np.sin(np.pi / 2 * np.clip(np.minimum(rise, fall), 0, 1)) ** 2)

    def shortened(self, end_ps: float) -> "Gate":
        after_ps = min(self.after_ps, end_ps)
        return Gate(min(self.before_ps, max(after_ps, _RUN_UP_PS)), after_ps, _FALL * after_ps)

    @property
    def lowest_thz(self) -> float:
        """The gate must hold most of a period."""
        return max(PULSE_BAND_THZ[0], 0.75 / self.after_ps)


@dataclass(frozen=True)
class Spectrum:
    """A trace's Fourier transform, with e^{+iωt}, and the median magnitude of its noise."""

    frequency_thz: Floats
    field: Complexes
    noise: float

    @property
    def amplitude(self) -> Floats:
        return np.abs(self.field)

    @property
    def sd(self) -> float:
        """The noise of the real part, and of the imaginary part. Magnitudes follow Rayleigh."""
        return float(self.noise / np.sqrt(np.log(4)))

    def delayed(self, delay_ps: float) -> Complexes:
        return np.asarray(self.field * np.exp(2j * np.pi * self.frequency_thz * delay_ps))

    @property
    def level(self) -> Floats:
        """The amplitude with its narrow lines bridged."""
        return smoothed(self.amplitude, self.frequency_thz)

    def signal_band(self, lowest_thz: float = PULSE_BAND_THZ[0]) -> Flags:
        """The range around the peak in which the level stands above the noise."""
        level = np.where(self.frequency_thz >= lowest_thz, self.level, 0.0)
        peak = int(level.argmax())
        holds = level > MIN_SIGNAL_TO_NOISE * self.noise
        holds[:peak] &= level[:peak] > _LOW_EDGE * level[peak]
        return run_around(holds, peak)


def smoothed(values: NDArray[Any], frequency_thz: Floats) -> NDArray[Any]:
    step_thz = frequency_thz[1] - frequency_thz[0]
    return np.asarray(gaussian_filter1d(values, _SMOOTHING_THZ / step_thz))


def run_around(holds: Flags, index: int) -> Flags:
    """The unbroken run of true values that includes `index`."""
    breaks = np.cumsum(~holds)
    return np.asarray(holds & (breaks == breaks[index]))


def frequency_grid(step_thz: float, traces: Iterable[Trace], top_thz: float = TOP_THZ) -> Floats:
    """Whole multiples of the step, from the first up to the last that all traces resolve."""
    top_thz = min(top_thz, *(trace.top_thz for trace in traces))
    return np.round(step_thz * np.arange(1, int(top_thz / step_thz) + 1), 12)


def gated_spectrum(trace: Trace, frequency_thz: Floats, pulse_ps: float, gate: Gate) -> Spectrum:
    """The spectrum at these frequencies, with time counted from `pulse_ps`.

    The frequencies are free, so that traces of any window and step can be divided.
    """
    time_ps, signal, step_ps = trace.evenly_sampled
    weight = gate.weight(time_ps - pulse_ps)
    inside = np.flatnonzero(weight)
    gated = (signal * weight)[inside] * step_ps
    first, last, count = frequency_thz[0], frequency_thz[-1], len(frequency_thz)
    if count > 1 and np.abs(np.linspace(first, last, count) - frequency_thz).max() <= _EVEN_THZ:
        field = zoom_fft(gated, [first, last], count, fs=1 / step_ps, endpoint=True).conj()
    else:
        turn = np.exp(2j * np.pi * frequency_thz * step_ps)
        field = np.asarray(np.polyval(gated[::-1], turn), np.complex128)
    field *= np.exp(2j * np.pi * frequency_thz * (time_ps[inside[0]] - pulse_ps))

    amplitude = np.abs(fft.rfft(gated, max(len(gated), _MIN_NOISE_POINTS)))
    floor = np.median(amplitude[_noise_band(trace, len(amplitude))])
    quiet_floor = _noise_between_pulses(trace) * np.linalg.norm(weight) * step_ps
    if floor > _BROADBAND_RATIO * quiet_floor:
        floor = quiet_floor
    noise = float(max(floor, _GATE_LEAK * amplitude.max()))
    return Spectrum(frequency_thz, field.astype(np.complex128), noise)


def whole_spectrum(trace: Trace, frequency_thz: Floats) -> Spectrum:
    """The spectrum of all that was recorded, with time counted from the middle of the trace."""
    half_ps = float(np.ptp(trace.time_ps)) / 2
    gate = Gate(half_ps, half_ps, min(_EDGE_PS, half_ps / 2))
    return gated_spectrum(trace, frequency_thz, trace.middle_ps, gate)


def _noise_band(trace: Trace, count: int) -> Flags:
    frequency_thz, top_thz = np.linspace(0, trace.top_thz, count), min(trace.top_thz, TOP_THZ)
    return np.asarray((frequency_thz > _NOISE_BAND_START * top_thz) & (frequency_thz <= top_thz))


def _noise_between_pulses(trace: Trace) -> float:
    """The median magnitude that one sample's noise adds to the spectrum in the noise band.

    Noise fills the whole trace, whereas a broadband pulse is short. So the median over time of the
    band's envelope shows the noise alone, even where the pulse has signal in that band.
    """
    signal = trace.evenly_sampled.signal
    count = fft.next_fast_len(max(2 * len(signal), _MIN_NOISE_POINTS), real=True)
    spectrum = fft.rfft(signal, count)
    band = _noise_band(trace, len(spectrum))
    window = np.zeros(len(spectrum))
    window[band] = np.hanning(band.sum() + 2)[1:-1]
    if not window.any():
        return np.inf
    envelope = np.abs(fft.ifft(spectrum * window, count))[: len(signal)]
    return float(np.median(envelope) * np.sqrt(count) / np.linalg.norm(window))
