"""Index, absorption and birefringence of a plate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._util.arrays import Complexes, Floats
from ..._util.plain import with_codes
from ..._util.result import Result, Table, number_text
from ...errors import InputError, Notice
from ...optics import C_MM_THZ, retardance_rad
from ._spectrum import frequency_grid, whole_spectrum
from ._transfer import (
    DELAY_STEP_PS,
    SHORTEST_GATE_PS,
    Pair,
    Transfer,
    find_delay_ps,
    gain_warnings,
    lost_order_thz,
    read_warnings,
    shared_band,
    transfer,
    widest_gate,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Echoes = Literal["auto", "gate", "model"]

# Several times finer than the longest automatic gate resolves.
_STEP_THZ = 0.005
# An earlier echo overlaps the pulse's own tail, so that no gate can part them.
_EARLIEST_GATED_ECHO_PS = 5.0
# A broadband pulse is over sooner: after this many periods of its strongest frequency.
_PULSE_PERIODS = 10.0
# Where the gate ends, as a share of the echo's delay.
_GATE_END = 0.8
# Later on, a trace holds little but the spectrometer's own reflections, which make ripple.
_LONGEST_GATE_PS = 30.0
# Newton's method needs a few steps, and the rest allow for those that are cut short.
_NEWTON_STEPS = 60
# No plate that passes a pulse has a larger index, or is thicker.
_MAX_INDEX, _MAX_THICKNESS_MM = 20.0, 100.0
# Even the lightest foams exceed air's index by this. Less points to µm that were given as mm,
# unless the number is so small that no film of that many µm could be measured.
_MIN_EXCESS_INDEX, _THINNEST_FILM_UM = 0.005, 5.0
# No solid plate comes this close to air.
_FOAM_INDEX = 1.02
# Round frequencies, and the bands of the paper's wheel.
_PRINTED_THZ = (0.1, 0.15, 0.2, 0.23, 0.33, 0.37, 0.41, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)


@dataclass(frozen=True)
class SampleSpectrum:
    """The index and absorption of one sample, or one axis, against frequency.

    `transmission` is the ratio of field amplitudes (Eq 1), and `alpha_per_cm` is for power.
    `echoes` says whether they were gated out, of `transmission` too, or modelled. `gate_ps` is how
    much of each trace was used after its pulse.
    """

    name: str
    reference: str
    n: Floats
    alpha_per_cm: Floats
    transmission: Floats
    delay_ps: float
    echoes: Literal["gate", "model"]
    gate_ps: float


@dataclass(frozen=True, repr=False)
class MaterialSpectra(Result):
    """The optical constants along one axis of a plate, or along two.

    `source` is the amplitude of the first reference, with a peak of 1.
    """

    frequency_thz: Floats
    samples: tuple[SampleSpectrum, ...]
    thickness_mm: float
    source: Floats
    warnings: tuple[str, ...]

    @property
    def delta_n(self) -> Floats | None:
        """The second axis's index less the first's (Eq 9)."""
        return self.samples[1].n - self.samples[0].n if len(self.samples) > 1 else None

    @property
    def retardance_deg(self) -> Floats | None:
        if (delta_n := self.delta_n) is None:
            return None
        return np.degrees(retardance_rad(self.frequency_thz, self.thickness_mm, delta_n))

    def to_dict(self) -> dict[str, Any]:
        """The result's values by name. Its spectra stay numpy arrays."""
        return with_codes(asdict(self)) | {
            "delta_n": self.delta_n,
            "retardance_deg": self.retardance_deg,
        }

    def columns(self) -> dict[str, Floats]:
        """For a table: `n_1`, `n_2` and so on, by sample."""
        columns = {"frequency_thz": self.frequency_thz}
        for number, sample in enumerate(self.samples, 1):
            columns[f"n_{number}"] = sample.n
            columns[f"alpha_per_cm_{number}"] = sample.alpha_per_cm
            columns[f"field_transmission_{number}"] = sample.transmission
        both = {"delta_n": self.delta_n, "retardance_deg": self.retardance_deg}
        return columns | {name: values for name, values in both.items() if values is not None}

    def plot(self, **options: Any) -> "Figure":
        """Transmission, index and absorption, and for two axes also Δn and the retardance."""
        from ...plotting.tds import material_figure

        return material_figure(self, **options)

    def summary(self) -> list[str | Table]:
        frequency_thz = self.frequency_thz
        lines: list[str | Table] = [
            f"Time-domain spectroscopy of a sample of {self.thickness_mm:g} mm, with signal from "
            f"{frequency_thz[0]:g} to {frequency_thz[-1]:g} THz"
        ]
        for number, sample in enumerate(self.samples, 1):
            echoes = f"gated at {sample.gate_ps:.1f} ps" if sample.echoes == "gate" else "modelled"
            lines.append(
                f"{number}: {sample.name}, over {sample.reference}; "
                f"delay {sample.delay_ps:.2f} ps, echoes {echoes}"
            )
        columns = self.columns()
        header = [name.replace("frequency_thz", "THz").replace("field_", "") for name in columns]
        shown = sorted({int(abs(frequency_thz - wanted).argmin()) for wanted in _PRINTED_THZ})
        rows = [[number_text(each[row], ".4f") for each in columns.values()] for row in shown]
        return [*lines, Table(header, rows)]


def measure_material(
    pairs: Sequence[Pair],
    thickness_mm: float,
    *,
    echoes: Echoes = "auto",
    gate_ps: float | None = None,
) -> MaterialSpectra:
    """Measure a plate's index and absorption against frequency, and Δn if it has two axes.

    Parameters
    ----------
    pairs
        One (reference, sample) pair of traces, or one for each of two axes.
    thickness_mm
        The plate's thickness, at most 100 mm.
    echoes
        Whether the plate's echoes are gated out or modelled. "auto" gates those that come late.
    gate_ps
        How much of each trace to keep after its pulse. Giving it gates the echoes.

    Returns
    -------
    The spectra, which print as a table and have `warnings`, `to_dict()` and `plot()`.

    Notes
    -----
    Traces may differ in window, step and offset. The bulk delay is taken out before the phase is
    unwrapped, and the phase's multiple of 2π is fixed by extrapolating to zero frequency. The phase
    is compared with the one that follows from the absorption (Kramers-Kronig), to find a slip.

    The noise is taken far above the pulse's band. If a broadband pulse has signal there too, it is
    taken from the quiet times around the pulse. With so short a pulse, echoes that come within 5 ps
    are gated out too. Results end at 10 THz.

    A thickness that gives an index within 0.005 of air's is refused, because it is probably in µm.
    So is a dotTHz measurement whose `mode` is a reflection.

    Examples
    --------
    >>> from thzpol_ophyd.analysis.tds import Trace
    >>> time_ps = np.arange(0, 40, 0.05)
    >>> pulse = lambda at_ps: np.gradient(np.exp(-(((time_ps - at_ps) / 0.3) ** 2)))
    >>> spectra = measure_material([(Trace(time_ps, pulse(10)), Trace(time_ps, pulse(12)))], 1.0)
    >>> round(float(np.median(spectra.samples[0].n)), 3)
    1.6
    """
    if len(pairs) not in (1, 2):
        raise InputError(f"give one or two pairs of reference and sample, not {len(pairs)}")
    if not 0 < thickness_mm < math.inf:
        raise InputError(f"thickness_mm must be above zero, not {thickness_mm}")
    if gate_ps is not None and (echoes == "model" or not gate_ps >= SHORTEST_GATE_PS):
        raise InputError(
            f"gate_ps is {SHORTEST_GATE_PS:g} or more, and cannot go with modelled echoes"
        )
    if reflected := [sample.name for _, sample in pairs if sample.is_reflection]:
        raise InputError(
            f"{reflected[0]} was measured in reflection, as its file's mode says, and this "
            "analysis needs a pulse that went through the sample"
        )
    delays_ps = [find_delay_ps(*pair) for pair in pairs]
    _require_plausible_thickness(thickness_mm, max(delays_ps))
    grid_thz = frequency_grid(_STEP_THZ, chain(*pairs))

    gates = [widest_gate([pair], [delay]) for pair, delay in zip(pairs, delays_ps, strict=True)]
    echo_ps = 2 * (max(min(delays_ps), 0) + thickness_mm / C_MM_THZ)
    is_late = echoes == "auto" and echo_ps >= _pulse_length_ps(pairs, grid_thz)
    is_gated = is_late or echoes == "gate" or gate_ps is not None
    if is_gated:
        end_ps = gate_ps or min(max(_GATE_END * echo_ps, SHORTEST_GATE_PS), _LONGEST_GATE_PS)
        gates = [gate.shortened(end_ps) for gate in gates]

    found = [transfer(*each, grid_thz) for each in zip(pairs, delays_ps, gates, strict=True)]
    # Two axes share most of their dispersion, so their offsets at zero frequency are alike.
    offset_rad = min((each.phase_offset_rad for each in found), key=abs)
    found = [each.with_offset_near(offset_rad) for each in found]
    solve = _single_pass if is_gated else _with_echoes
    n, alpha_per_cm = np.stack([solve(each, thickness_mm) for each in found], axis=1)
    band = shared_band([*(each.above_noise for each in found), *np.isfinite(alpha_per_cm)])

    samples = tuple(
        SampleSpectrum(
            name=sample.name,
            reference=reference.name,
            n=n[i, band],
            alpha_per_cm=alpha_per_cm[i, band],
            transmission=found[i].amplitude[band],
            delay_ps=delays_ps[i],
            echoes="gate" if is_gated else "model",
            gate_ps=gates[i].after_ps,
        )
        for i, (reference, sample) in enumerate(pairs)
    )
    warnings = read_warnings(chain(*pairs))
    for spectrum, each in zip(samples, found, strict=True):
        warnings += _warnings(spectrum, each, thickness_mm)
    source = found[0].air.amplitude[band]
    return MaterialSpectra(
        grid_thz[band], samples, thickness_mm, source / source.max(), tuple(warnings)
    )


def _pulse_length_ps(pairs: Sequence[Pair], grid_thz: Floats) -> float:
    """How late an echo must come for a gate to part it from the pulse."""
    peak_thz = min(grid_thz[whole_spectrum(air, grid_thz).amplitude.argmax()] for air, _ in pairs)
    length_ps = _PULSE_PERIODS / peak_thz
    return float(np.clip(length_ps, SHORTEST_GATE_PS / _GATE_END, _EARLIEST_GATED_ECHO_PS))


def _single_pass(found: Transfer, thickness_mm: float) -> tuple[Floats, Floats]:
    """Eq 8, and the absorption that is left after the loss at two surfaces."""
    n = 1 + found.phase_rad / retardance_rad(found.air.frequency_thz, thickness_mm, 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return n, -20 / thickness_mm * np.log(found.amplitude * (n + 1) ** 2 / (4 * n))


def _with_echoes(found: Transfer, thickness_mm: float) -> tuple[Floats, Floats]:
    """Solve the slab's transmission for its complex index. NaN where Newton's method fails."""
    vacuum_rad = retardance_rad(found.air.frequency_thz, thickness_mm, 1.0)
    measured = np.log(found.amplitude) + 1j * found.phase_rad

    def residual(index: Complexes) -> Complexes:
        # In logarithms, which keep the whole turns of the phase.
        reflectance = ((index - 1) / (index + 1)) ** 2
        round_trip = reflectance * np.exp(2j * index * vacuum_rad)
        surfaces = np.log(1 - reflectance) - np.log(1 - round_trip)
        return np.asarray(surfaces + 1j * (index - 1) * vacuum_rad - measured)

    index = np.maximum(1 + found.phase_rad / vacuum_rad, 1).astype(np.complex128)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            left = residual(index)
            step = left * 1e-7 / (residual(index + 1e-7) - left)
            # A longer step could reach the next fringe.
            index -= step / np.maximum(1, np.abs(step) * np.maximum(vacuum_rad, 0.5) / 0.25)
        index[~(np.abs(residual(index)) < 1e-8)] = complex(np.nan, np.nan)
    return index.real, 20 * index.imag * vacuum_rad / thickness_mm


def _require_plausible_thickness(thickness_mm: float, delay_ps: float) -> None:
    """Refuse a thickness that makes the pulse's delay into an index that no solid has."""
    excess_index = delay_ps * C_MM_THZ / thickness_mm
    means = (
        f"a delay of {delay_ps:.4g} ps in {thickness_mm:g} mm means an index of "
        f"{1 + excess_index:.5g}"
    )
    if 1 + excess_index > _MAX_INDEX:
        raise InputError(f"{means}; check the thickness, and that the traces share one time axis")
    thin_as_air = thickness_mm >= _THINNEST_FILM_UM and 0 < excess_index < _MIN_EXCESS_INDEX
    if thickness_mm > _MAX_THICKNESS_MM or (thin_as_air and delay_ps > DELAY_STEP_PS / 2):
        raise InputError(
            f"{means}. If the thickness is {thickness_mm:g} µm, give thickness_mm as "
            f"{thickness_mm / 1000:g}; the most that it can be is {_MAX_THICKNESS_MM:g}"
        )


def _warnings(sample: SampleSpectrum, found: Transfer, thickness_mm: float) -> Iterator[str]:
    yield from gain_warnings(float(np.median(sample.transmission)), sample.name, sample.reference)
    index = np.median(sample.n)
    if np.allclose(sample.transmission, 1, rtol=0, atol=1e-9):
        yield Notice(
            "same_as_reference",
            f"{sample.name} is the same trace as its reference. Check the files.",
        )
    elif index < 1:
        yield Notice(
            "index_below_one",
            f"{sample.name} has an index below 1. Check whether the delay drifted, the files are "
            "swapped, or time runs backwards (add or drop Trace.reversed()).",
        )
    elif index < _FOAM_INDEX:
        yield Notice(
            "index_of_foam",
            f"{sample.name} has an index of {index:.4f}, as only a foam has. Check that the "
            "thickness is in mm, and that the reference was taken through air.",
        )
    if abs(found.phase_offset_rad) > math.pi / 2:
        yield Notice(
            "phase_offset",
            f"The phase of {sample.name} is {found.phase_offset_rad:.1f} rad at zero frequency, so "
            "n is uncertain. Check whether the signal is inverted, or the sample no plain plate.",
        )
    if lost_thz := lost_order_thz(found):
        yield Notice(
            "phase_lost",
            f"The phase of {sample.name} cannot be followed through the dip in its transmission "
            f"near {lost_thz:.2f} THz. From there on, n may be off by whole turns of the phase, "
            f"each of which is {C_MM_THZ / (lost_thz * thickness_mm):.2g} at that frequency. "
            "A thinner sample, or drier air, makes an absorption line shallower.",
        )
