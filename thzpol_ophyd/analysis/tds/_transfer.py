"""A sample's trace over its reference: the delay, the band with signal, and the phase."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter
from scipy.signal import hilbert

from ..._util.arrays import Complexes, Flags, Floats
from ...errors import InputError, Notice
from ._spectrum import (
    MIN_SIGNAL_TO_NOISE,
    TOP_THZ,
    Gate,
    Spectrum,
    frequency_grid,
    gated_spectrum,
    run_around,
    smoothed,
    whole_spectrum,
)
from ._trace import PULSE_BAND_THZ, Trace

Pair = tuple[Trace, Trace]

# The delay only places the gate, and the phase gives what is left of it.
DELAY_STEP_PS = 0.02
# Between two traces the delay line may drift by this much, so that a film seems to lead.
DRIFT_PS = 0.3
# A pulse lasts about this long on each side of its peak, so no gate is shorter.
SHORTEST_GATE_PS = 1.0
# A band of a few times the smoothing's width may be no more than a peak of the noise.
_MIN_BAND_THZ = 0.05
# The least reach, from the band's low end, of the line that is drawn back to zero frequency.
_INTERCEPT_REACH_THZ = 0.15
# A slip of the phase is over within this range, in which dispersion adds under half a turn.
_SLIP_WIDTH_THZ = 0.1
# Between two traces the source may drift, but by less than this factor.
_MAX_TRANSMISSION = 1.1
# Points for each fringe of the latest echo that the window can hold, and a bound on the memory.
_POINTS_PER_FRINGE, _MAX_POINTS = 16, 200_000


@dataclass(frozen=True)
class Transfer:
    """The transfer function: the sample's spectrum over the reference's.

    `band` is the range of frequencies with signal, and `above_noise` is that without its dips.
    `air_band` is that of the reference's spectrum, `air`, alone. `phase_offset_rad` is what is left
    at zero frequency, and near zero for a plain plate.
    """

    air: Spectrum
    amplitude: Floats
    phase_rad: Floats
    phase_offset_rad: float
    band: Flags
    above_noise: Flags
    air_band: Flags

    def with_offset_near(self, offset_rad: float) -> Self:
        """The same, with the phase's unknown multiple of 2π chosen for that offset."""
        turns_rad = 2 * np.pi * round((self.phase_offset_rad - offset_rad) / (2 * np.pi))
        return replace(
            self,
            phase_rad=self.phase_rad - turns_rad,
            phase_offset_rad=self.phase_offset_rad - turns_rad,
        )


def find_delay_ps(reference: Trace, sample: Trace) -> float:
    """The peak of the envelope of the traces' cross-correlation."""
    span_ps = float(np.ptp(reference.time_ps) + np.ptp(sample.time_ps))
    frequency_thz = frequency_grid(1 / span_ps, (reference, sample), PULSE_BAND_THZ[1])
    air, through = whole_spectrum(reference, frequency_thz), whole_spectrum(sample, frequency_thz)
    inside = frequency_thz > PULSE_BAND_THZ[0]
    for trace, spectrum in ((reference, air), (sample, through)):
        if not (spectrum.level[inside] > MIN_SIGNAL_TO_NOISE * spectrum.noise).any():
            raise InputError(f"{trace.name}: no pulse stands above the noise")
    cross = np.where(inside, through.field * air.field.conj(), 0)
    count = fft.next_fast_len(int(span_ps / DELAY_STEP_PS))
    lag_ps = fft.fftfreq(count, 1 / span_ps)[np.abs(fft.fft(cross, count)).argmax()]
    delay_ps = float(lag_ps) + sample.middle_ps - reference.middle_ps
    if delay_ps < -DRIFT_PS:
        raise InputError(
            f"{sample.name} arrives {-delay_ps:.2f} ps before its reference {reference.name}: "
            "are the files swapped (the reference comes first), or does time run backwards "
            "(add or drop Trace.reversed())?"
        )
    return delay_ps


def widest_gate(pairs: Sequence[Pair], delays_ps: Sequence[float]) -> Gate:
    """All the time around the pulse that all traces cover."""
    before_ps = after_ps = np.inf
    for (reference, sample), delay_ps in zip(pairs, delays_ps, strict=True):
        for trace, late_ps in ((reference, 0.0), (sample, delay_ps)):
            first_ps, last_ps = (trace.time_ps[[0, -1]] - (reference.pulse_ps + late_ps)).tolist()
            before_ps, after_ps = min(before_ps, -first_ps), min(after_ps, last_ps)
            if min(before_ps, after_ps) < SHORTEST_GATE_PS:
                raise InputError(
                    f"{trace.name}: the pulse is cut off by the edge of the time window"
                )
    # The fall is short, so that it keeps the echoes whole.
    return Gate(before_ps, after_ps, min(10.0, after_ps / 5))


def transfer(pair: Pair, delay_ps: float, gate: Gate, frequency_thz: Floats) -> Transfer:
    """The transfer function of a (reference, sample) pair, with its phase unwrapped."""
    reference, sample = pair
    # Each is timed from its own pulse, which takes the bulk delay out of the phase.
    air = gated_spectrum(reference, frequency_thz, reference.pulse_ps, gate)
    through = gated_spectrum(sample, frequency_thz, reference.pulse_ps + delay_ps, gate)
    air_band = air.signal_band(gate.lowest_thz)
    band = air_band & through.signal_band(gate.lowest_thz)
    signal_to_noise = np.minimum(air.amplitude / air.noise, through.amplitude / through.noise)
    above_noise = band & (signal_to_noise > MIN_SIGNAL_TO_NOISE / 2)
    if not above_noise.any() or np.ptp(frequency_thz[above_noise]) < _MIN_BAND_THZ:
        raise InputError(f"{sample.name} and {reference.name} share no band above their noise")

    # The smoothed phase is unwrapped, so that noise in a narrow dip cannot slip a turn.
    cross = through.field * air.field.conj()
    guide = smoothed(cross, frequency_thz)
    phase_rad = np.unwrap(np.angle(guide)) + np.angle(cross * guide.conj())
    # The phase is known only to a multiple of 2π, which must vanish at zero frequency.
    edge_thz = frequency_thz[above_noise][1]
    low = above_noise & (frequency_thz <= edge_thz + max(edge_thz, _INTERCEPT_REACH_THZ))
    weight = np.sqrt(np.abs(cross[low]))
    intercept_rad = np.polyfit(frequency_thz[low], phase_rad[low], 1, w=weight / weight.max())[1]
    return Transfer(
        air=air,
        amplitude=np.abs(through.field / air.field),
        phase_rad=phase_rad + 2 * np.pi * frequency_thz * delay_ps,
        phase_offset_rad=float(intercept_rad),
        band=band,
        above_noise=above_noise,
        air_band=air_band,
    ).with_offset_near(0.0)


def lost_order_thz(found: Transfer) -> float | None:
    """The lowest frequency above which the phase may be off by whole turns, if there is one.

    The phase slips in a deep absorption line whose centre is lost in the noise, or whose ringing is
    cut off. A plate's phase follows from its amplitude (Kramers-Kronig), except for a smooth
    remainder. A line that was followed leaves that remainder smooth, and a slip makes a step in it.
    """
    frequency_thz = found.air.frequency_thz
    band_thz, log_amplitude = frequency_thz[found.band], np.log(found.amplitude[found.band])
    if band_thz[0] - frequency_thz[found.air_band][0] > _INTERCEPT_REACH_THZ:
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


def gain_warnings(transmission: float, sample: str, reference: str) -> Iterator[Notice]:
    """No sample amplifies, so one that seems to was compared with the wrong trace."""
    if transmission > _MAX_TRANSMISSION:
        yield Notice(
            "transmission_above_one",
            f"{sample} has {transmission:.3g} times the field of {reference}, so its transmission "
            "and absorption are wrong. Check that the reference was taken through air, with the "
            "same gain.",
        )


def read_warnings(traces: Iterable[Trace]) -> list[str]:
    """The remarks that were made on reading the traces, each once."""
    return list(dict.fromkeys(text for trace in traces for text in trace.read_warnings))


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
    # The same gate for all, so that no axis has an echo that the other lacks.
    gate = widest_gate(pairs, delays_ps)
    longest_ps = max(gate.before_ps, gate.after_ps, *delays_ps)
    step_thz = max(1 / (_POINTS_PER_FRINGE * longest_ps), TOP_THZ / _MAX_POINTS)
    frequency_thz = frequency_grid(step_thz, chain(*pairs))
    found = [transfer(p, d, gate, frequency_thz) for p, d in zip(pairs, delays_ps, strict=True)]
    band = shared_band([each.band for each in found])
    fields = [(each.amplitude * np.exp(1j * each.phase_rad))[band] for each in found]
    return frequency_thz[band], fields


def shared_band(bands: Sequence[Flags]) -> Flags:
    shared = np.all(bands, axis=0)
    if shared.sum() < 2:
        raise InputError("the samples share no band above their noise")
    return np.asarray(shared)
