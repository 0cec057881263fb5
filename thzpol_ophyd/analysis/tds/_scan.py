"""The spectra of a scan's traces, which share a time origin so that their phases compare."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Complexes, Floats
from ...errors import InputError, Notice
from ._spectrum import (
    MIN_SIGNAL_TO_NOISE,
    Gate,
    Spectrum,
    frequency_grid,
    gated_spectrum,
    whole_spectrum,
)
from ._trace import Trace
from ._transfer import DRIFT_PS, SHORTEST_GATE_PS, read_warnings, widest_gate

# A trace with less than this share of the strongest one's field may peak at an echo, or in noise.
_STRONG = 0.3
# A peak is an echo if it has this share of the main pulse's field, and comes this long after it.
_ECHO, _PULSE_PS = 0.05, 3.0
# The multiples of this are among the frequencies, whatever the gate.
_LONGEST_STEP_THZ = 0.05


def trace_spectra(
    time_ps: ArrayLike, traces: ArrayLike, frequency_thz: ArrayLike
) -> tuple[Complexes, Floats]:
    """The fields (..., bands) of whole traces (..., samples), and the noise (...) of each part.

    Phases count from zero on the time axis, so they also hold when the window moves. A flat trace
    has no field and no noise, and one with a NaN gives NaN.
    """
    time_ps, frequency_thz = np.asarray(time_ps, float), np.asarray(frequency_thz, float)
    traces = np.asarray(traces, float)
    sd = np.zeros(traces.shape[:-1])
    fields = np.zeros((*sd.shape, len(frequency_thz)), np.complex128)
    for index in np.ndindex(sd.shape):
        if not np.isfinite(traces[index]).all():
            fields[index], sd[index] = complex(np.nan, np.nan), np.nan
        elif np.ptp(traces[index]):
            trace = Trace(time_ps, traces[index])
            if frequency_thz.max() > trace.top_thz:
                raise InputError(f"the trace's step resolves only up to {trace.top_thz:.3g} THz")
            spectrum = whole_spectrum(trace, frequency_thz)
            fields[index], sd[index] = spectrum.delayed(trace.middle_ps), spectrum.sd
    return fields, sd


def scan_spectra(
    traces: Sequence[Trace], references: Sequence[Trace], gate_ps: float | None
) -> tuple[Floats, Complexes, Floats, list[str]]:
    """The frequencies with signal, each field and its noise (references last), and warnings.

    The strong traces place one gate for all, which ends `gate_ps` after the last of their pulses.
    The references get the same gate around their own pulse, as in `transfer`.
    """
    if gate_ps is not None and not gate_ps >= SHORTEST_GATE_PS:
        raise InputError(f"gate_ps is {SHORTEST_GATE_PS:g} or more")
    strong = _strong_by_arrival(traces)
    last, air = strong[-1], _strong_by_arrival(references or traces)[-1]
    pairs = [(last, each) for each in traces] + [(air, each) for each in references]
    gate = widest = widest_gate(pairs, [0.0] * len(pairs))
    if gate_ps is not None:
        gate = widest.shortened(gate_ps)
        before_ps = min(widest.before_ps, gate.before_ps + last.pulse_ps - strong[0].pulse_ps)
        gate = Gate(before_ps, gate.after_ps, gate.fall_ps)
    # Frequencies that are closer than the inverse of the gate's length would share their noise.
    parts = max(1, int(_LONGEST_STEP_THZ * (gate.before_ps + gate.after_ps) + 0.75))
    frequency_thz = frequency_grid(_LONGEST_STEP_THZ / parts, [*traces, *references])
    spectra = [gated_spectrum(each, frequency_thz, guide.pulse_ps, gate) for guide, each in pairs]

    through = _envelope(spectra[: len(traces)])
    source = _envelope(spectra[len(traces) :] or spectra)
    is_above_noise = through.level > MIN_SIGNAL_TO_NOISE * through.noise
    if not len(inside := np.flatnonzero(source.signal_band(gate.lowest_thz) & is_above_noise)):
        names = " and ".join(dict.fromkeys([last.name, air.name]))
        raise InputError(f"{names}: no band stands above the noise")
    band = slice(inside[0], inside[-1] + 1)
    fields = [
        each.delayed(guide.pulse_ps - air.pulse_ps)[band]
        for each, (guide, _) in zip(spectra, pairs, strict=True)
    ]
    warnings = read_warnings([*traces, *references])
    if (lead_ps := air.pulse_ps - last.pulse_ps) > DRIFT_PS:
        text = (
            f"{last.name} arrives {lead_ps:.2f} ps before its reference {air.name}. If time runs "
            "backwards, add or drop --reverse-time, or every phase has the wrong sign."
        )
        warnings.append(Notice("sample_before_reference", text))
    if gate_ps is None and (late := _peaking_at_echoes(traces, last)):
        lag_ps = late[0].pulse_ps - last.pulse_ps
        text = (
            f"The largest peak of {late[0].name} is an echo, {lag_ps:.1f} ps after the main pulse, "
            "and the fields include it. For the first surface or the first pass alone, end the "
            "traces before any echo with --gate-ps."
        )
        warnings.append(Notice("echoes_kept", text))
    return frequency_thz[band], np.array(fields), np.array([s.sd for s in spectra]), warnings


def _strong_by_arrival(traces: Sequence[Trace]) -> list[Trace]:
    least = _STRONG * max(np.ptp(each.signal) for each in traces)
    return sorted((t for t in traces if np.ptp(t.signal) >= least), key=lambda t: t.pulse_ps)


def _peaking_at_echoes(traces: Sequence[Trace], last: Trace) -> list[Trace]:
    """An echo can pass an analyzer that stops the main pulse only if its polarization differs."""
    least = _ECHO * np.ptp(last.signal)
    return [
        t for t in traces if t.pulse_ps > last.pulse_ps + _PULSE_PS and np.ptp(t.signal) > least
    ]


def _envelope(spectra: Sequence[Spectrum]) -> Spectrum:
    """The strongest field at each frequency, which no crossed analyzer can dim."""
    strongest = np.max([each.amplitude for each in spectra], axis=0)
    return Spectrum(spectra[0].frequency_thz, strongest, max(each.noise for each in spectra))
