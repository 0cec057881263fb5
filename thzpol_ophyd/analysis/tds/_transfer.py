"""A sample's trace over its reference: the delay, the band with signal, and the phase."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import hilbert

from ..._util.arrays import Complexes, Floats
from ...errors import InputError, Notice
from ._spectrum import Gate, Spectrum, frequency_grid, gated_spectrum, whole_spectrum
from ._trace import PULSE_BAND_THZ, Trace

Pair = tuple[Trace, Trace]

TOP_THZ = 10.0
# A spectrum counts where it stands this many times above its noise.
MIN_SIGNAL_TO_NOISE = 10.0

# Between two traces the delay line may drift by this much, so that a film seems to lead.
_DRIFT_PS = 0.3
_MIN_ROOM_PS = 1.0
DELAY_STEP_PS = 0.02
# Wide enough to bridge a water line, and narrow enough to follow any dispersion.
_SMOOTHING_THZ = 0.015
# Below the spectrum's peak, drift is larger than the noise floor. This share of the peak is not.
_LOW_EDGE = 0.05
_MIN_BAND_THZ = 0.05
# The least reach, from the band's low end, of the line that is drawn back to zero frequency.
_INTERCEPT_REACH_THZ = 0.15
# A slip of the phase is over within this range, in which dispersion adds under half a turn.
_SLIP_WIDTH_THZ = 0.1
# Between two traces the source may drift, but by less than this factor.
_MAX_TRANSMISSION = 1.1
# Points for each fringe of the latest echo that the window can hold.
_POINTS_PER_FRINGE = 16
_MAX_POINTS = 200_000


@dataclass(frozen=True)
class Transfer:
    """The transfer function: the sample's spectrum over the reference's.

    `band` is the range of frequencies with signal, and `above_noise` is that without its dips.

    `phase_offset_rad` is what is left at zero frequency, and near zero for a plain plate.
    """

    amplitude: Floats
    phase_rad: Floats
    band: NDArray[np.bool_]
    above_noise: NDArray[np.bool_]
    phase_offset_rad: float
    reference_amplitude: Floats
    reference_start_thz: float


def find_delay_ps(reference: Trace, sample: Trace) -> float:
    """The peak of the envelope of the traces' cross-correlation."""
    span_ps = float(np.ptp(reference.time_ps) + np.ptp(sample.time_ps))
    tops = [PULSE_BAND_THZ[1], reference.top_thz, sample.top_thz]
    frequency_thz = frequency_grid(1 / span_ps, tops)
    spectra = [whole_spectrum(trace, frequency_thz) for trace in (reference, sample)]
    inside = frequency_thz > PULSE_BAND_THZ[0]
    for trace, spectrum in zip((reference, sample), spectra, strict=True):
        level = smoothed(np.abs(spectrum.field), frequency_thz)[inside]
        if not (level > MIN_SIGNAL_TO_NOISE * spectrum.noise).any():
            raise InputError(f"{trace.name}: no pulse stands above the noise")
    cross = spectra[1].field * spectra[0].field.conj() * inside
    count = fft.next_fast_len(int(span_ps / DELAY_STEP_PS))
    lag_ps = fft.fftfreq(count, 1 / span_ps)[np.abs(fft.fft(cross, count)).argmax()]
    delay_ps = float(lag_ps) + sample.middle_ps - reference.middle_ps
    if delay_ps < -_DRIFT_PS:
        raise InputError(
            f"{sample.name} arrives {-delay_ps:.2f} ps before its reference {reference.name}: "
            "are the files swapped (the reference comes first), or does time run backwards "
            "(add or drop Trace.reversed())?"
        )
    return delay_ps


def widest_gate(reference: Trace, sample: Trace, delay_ps: float) -> Gate:
    """All the time around the pulse that both traces cover."""
    rooms = [
        (pulse_ps - float(trace.time_ps[0]), float(trace.time_ps[-1]) - pulse_ps)
        for trace, pulse_ps in (
            (reference, reference.pulse_ps),
            (sample, reference.pulse_ps + delay_ps),
        )
    ]
    for trace, room in zip((reference, sample), rooms, strict=True):
        if min(room) < _MIN_ROOM_PS:
            raise InputError(f"{trace.name}: the pulse is cut off by the edge of the time window")
    before_ps, after_ps = map(min, *rooms)
    return Gate(before_ps, after_ps, min(10.0, after_ps / 5))


def smoothed(values: Floats, frequency_thz: Floats) -> Floats:
    step_thz = frequency_thz[1] - frequency_thz[0]
    return np.asarray(gaussian_filter1d(values, _SMOOTHING_THZ / step_thz))


def run_around(holds: NDArray[np.bool_], index: int) -> NDArray[np.bool_]:
    """The unbroken run of true values that includes `index`."""
    breaks = np.cumsum(~holds)
    return np.asarray(holds & (breaks == breaks[index]))


def signal_band(spectrum: Spectrum, frequency_thz: Floats, lowest_thz: float) -> NDArray[np.bool_]:
    """Where the spectrum, with its narrow lines bridged, stands above the noise."""
    level = smoothed(np.abs(spectrum.field), frequency_thz) * (frequency_thz >= lowest_thz)
    peak = int(level.argmax())
    floor = np.full_like(level, MIN_SIGNAL_TO_NOISE * spectrum.noise)
    floor[:peak] = np.maximum(floor[:peak], _LOW_EDGE * level[peak])
    return run_around(level > floor, peak)


def transfer(pair: Pair, delay_ps: float, gate: Gate, frequency_thz: Floats) -> Transfer:
    """The transfer function of a (reference, sample) pair, with its phase unwrapped."""
    reference, sample = pair
    # Each is timed from its own pulse, which takes the bulk delay out of the phase.
    air = gated_spectrum(reference, frequency_thz, reference.pulse_ps, gate)
    through = gated_spectrum(sample, frequency_thz, reference.pulse_ps + delay_ps, gate)
    # The gate must hold a period.
    lowest_thz = max(PULSE_BAND_THZ[0], 0.75 / gate.after_ps)
    air_band = signal_band(air, frequency_thz, lowest_thz)
    band = air_band & signal_band(through, frequency_thz, lowest_thz)
    above_noise = band.copy()
    for spectrum in (air, through):
        above_noise &= np.abs(spectrum.field) > MIN_SIGNAL_TO_NOISE / 2 * spectrum.noise
    if not above_noise.any() or np.ptp(frequency_thz[above_noise]) < _MIN_BAND_THZ:
        raise InputError(f"{sample.name} and {reference.name} share no band above their noise")

    # The smoothed phase is unwrapped, so that noise in a narrow dip cannot slip a turn.
    cross = through.field * air.field.conj()
    guide = smoothed(cross.real, frequency_thz) + 1j * smoothed(cross.imag, frequency_thz)
    phase_rad = np.unwrap(np.angle(guide)) + np.angle(cross * guide.conj())
    # The phase is known only to a multiple of 2π, which must vanish at zero frequency.
    edge_thz = frequency_thz[above_noise][1]
    low = above_noise & (frequency_thz <= edge_thz + max(edge_thz, _INTERCEPT_REACH_THZ))
    weight = np.sqrt(np.abs(cross[low]))
    intercept_rad = np.polyfit(frequency_thz[low], phase_rad[low], 1, w=weight / weight.max())[1]
    whole_turns_rad = 2 * np.pi * round(intercept_rad / (2 * np.pi))
    return Transfer(
        amplitude=np.abs(through.field / air.field),
        phase_rad=phase_rad - whole_turns_rad + 2 * np.pi * frequency_thz * delay_ps,
        band=band,
        above_noise=above_noise,
        phase_offset_rad=float(intercept_rad - whole_turns_rad),
        reference_amplitude=np.abs(air.field),
        reference_start_thz=float(frequency_thz[air_band][0]),
    )


def lost_order_thz(found: Transfer, frequency_thz: Floats) -> float | None:
    """The lowest frequency above which the phase may be off by whole turns, if there is one.

    The phase slips in a deep absorption line whose centre is lost in the noise, or whose ringing is
    cut off. A plate's phase follows from its amplitude (Kramers-Kronig), except for a smooth
    remainder. A line that was followed leaves that remainder smooth, and a slip makes a step in it.
    """
    band_thz, log_amplitude = frequency_thz[found.band], np.log(found.amplitude[found.band])
    if band_thz[0] - found.reference_start_thz > _INTERCEPT_REACH_THZ:
        # The line lies below the band, across the way back to zero frequency.
        return float(band_thz[0])
    count, width = len(band_thz), round(_SLIP_WIDTH_THZ / (band_thz[1] - band_thz[0]))
    causal_rad = hilbert(np.pad(log_amplitude, count, "edge")).imag[count:-count]
    remainder_rad = found.phase_rad[found.band] - causal_rad
    remainder_rad -= np.median(np.diff(remainder_rad)) * np.arange(count)
    # The median keeps steps, and takes out the spikes of narrow lines that were bridged.
    remainder_rad = median_filter(remainder_rad, width, mode="nearest")
    slips = np.abs(remainder_rad[width:] - remainder_rad[:-width]) > np.pi
    if not slips.any():
        return None
    first_slip = np.flatnonzero(run_around(slips, int(slips.argmax())))
    return float(band_thz[first_slip + width // 2].mean())


def gain_warnings(transmission: float, sample: str, reference: str) -> list[str]:
    """No sample amplifies, so one that seems to was compared with the wrong trace."""
    if transmission <= _MAX_TRANSMISSION:
        return []
    return [
        Notice(
            "transmission_above_one",
            f"{sample} has {transmission:.3g} times the field of {reference}, so its transmission "
            "and absorption are wrong. Check that the reference was taken through air, with the "
            "same gain.",
        )
    ]


def with_common_phase_order(found: Sequence[Transfer]) -> list[Transfer]:
    """Give all phases the multiple of 2π of the one that extrapolates closest to zero.

    Two axes share most of their dispersion, so their offsets at zero frequency are alike.
    """
    smallest_rad = min((each.phase_offset_rad for each in found), key=abs)
    settled = []
    for each in found:
        slip_rad = 2 * np.pi * round((each.phase_offset_rad - smallest_rad) / (2 * np.pi))
        offset_rad = each.phase_offset_rad - slip_rad
        settled.append(
            replace(each, phase_rad=each.phase_rad - slip_rad, phase_offset_rad=offset_rad)
        )
    return settled


def read_warnings(pairs: Sequence[Pair]) -> tuple[str, ...]:
    """The remarks that were made on reading the traces, each once."""
    return tuple(dict.fromkeys(t for pair in pairs for trace in pair for t in trace.read_warnings))


def frequency_limits_thz(pairs: Sequence[Pair]) -> list[float]:
    """The upper limits of frequency: the method's, and each trace's."""
    return [TOP_THZ, *(trace.top_thz for pair in pairs for trace in pair)]


def field_transmission(pairs: Sequence[Pair]) -> tuple[Floats, list[Complexes]]:
    """Measure the complex field transmission of samples, with their echoes.

    Parameters
    ----------
    pairs
        A (reference, sample) pair of traces for each sample.

    Returns
    -------
    The frequencies in THz, and each sample's transmission, in which a delay is e^{+iφ}. The
    frequencies are close enough to interpolate amplitude and unwrapped phase.

    Examples
    --------
    >>> time_ps = np.arange(0, 40, 0.05)
    >>> pulse = lambda at_ps: np.gradient(np.exp(-(((time_ps - at_ps) / 0.3) ** 2)))
    >>> pair = Trace(time_ps, pulse(10)), Trace(time_ps, 0.8 * pulse(12))
    >>> frequency_thz, (field,) = field_transmission([pair])
    >>> round(float(np.median(abs(field))), 3)
    0.8
    """
    delays_ps = [find_delay_ps(*pair) for pair in pairs]
    gates = [widest_gate(*pair, delay) for pair, delay in zip(pairs, delays_ps, strict=True)]
    # The same gate for all, so that no axis has an echo that the other lacks.
    gate = min(gates, key=lambda each: each.after_ps)
    gate = Gate(min(each.before_ps for each in gates), gate.after_ps, gate.fall_ps)
    longest_ps = max(gate.before_ps, gate.after_ps, *delays_ps)
    step_thz = max(1 / (_POINTS_PER_FRINGE * longest_ps), TOP_THZ / _MAX_POINTS)
    frequency_thz = frequency_grid(step_thz, frequency_limits_thz(pairs))
    found = [transfer(p, d, gate, frequency_thz) for p, d in zip(pairs, delays_ps, strict=True)]
    band = shared_band([each.band for each in found])
    fields = [(each.amplitude * np.exp(1j * each.phase_rad))[band] for each in found]
    return frequency_thz[band], fields


def shared_band(bands: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    shared = np.all(bands, axis=0)
    if shared.sum() < 2:
        raise InputError("the samples share no band above their noise")
    return np.asarray(shared)
