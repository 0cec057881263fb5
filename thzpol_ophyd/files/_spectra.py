"""Tables over frequency: a sample's two axes, and its birefringence from TDS."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.arrays import Floats
from ..optics import Material
from ._frequency import find_frequency, in_terahertz
from ._text import MEGABYTE, PathLike
from .delimited import ANGLE_DEG, Sheet, SheetChoice, read_sheet, write_columns

_LIMIT_BYTES = 32 * MEGABYTE


@dataclass(frozen=True)
class MeasuredAxes:
    """A sample's complex field transmission along two axes, over air. A delay is e^{+iφ}."""

    frequency_thz: Floats
    first: NDArray[np.complex128]
    second: NDArray[np.complex128]


@dataclass(frozen=True)
class MeasuredBirefringence:
    """A sample's Δn over frequency: the second axis's index less the first's."""

    frequency_thz: Floats
    delta_n: Floats
    delta_n_sd: Floats | None = None


def write_spectra(columns: Mapping[str, ArrayLike], path: PathLike) -> None:
    """Named columns of equal length, as CSV or, by the name's ending, as .tsv or .xlsx."""
    write_columns(path, (), columns)


def read_axes(path: PathLike, *, sheet: SheetChoice = None) -> MeasuredAxes:
    """The transmission along a sample's two axes, as `write_axes` writes it."""
    table, frequency_thz, order = _read_spectra(path, sheet)
    axes: list[np.ndarray] = []
    for axis in ("first", "second"):
        amplitude, _ = _named(table, f"{axis}_amplitude")
        phase, unit_deg = _named(table, f"{axis}_phase", ANGLE_DEG)
        table.require(amplitude >= 0, f"{axis}_amplitude is negative")
        if unit_deg is None:
            raise table.missing(f"{axis}_phase_rad")
        axes.append((amplitude * np.exp(1j * phase * (unit_deg / ANGLE_DEG["rad"])))[order])
    return MeasuredAxes(frequency_thz, *axes)


def write_axes(axes: MeasuredAxes, path: PathLike) -> None:
    """CSV with the amplitude and the unwrapped phase along each axis."""
    columns = {"frequency_thz": axes.frequency_thz}
    for name, field in (("first", axes.first), ("second", axes.second)):
        columns[f"{name}_amplitude"] = np.abs(field)
        columns[f"{name}_phase_rad"] = np.unwrap(np.angle(field))
    write_columns(path, ["# Field transmission over air. A delay is a positive phase."], columns)


def read_birefringence(path: PathLike, *, sheet: SheetChoice = None) -> MeasuredBirefringence:
    """Δn over frequency, as `thzpol tds` or `thzpol fit` writes it with `--save`."""
    table, frequency_thz, order = _read_spectra(path, sheet)
    sd = _named(table, "delta_n_sd")[0][order] if table.find("deltansd", {}) else None
    return MeasuredBirefringence(frequency_thz, _named(table, "delta_n")[0][order], sd)


def read_material(path: PathLike, *, sheet: SheetChoice = None) -> Material:
    """The indices and absorption that `thzpol tds --save` wrote, as a material for a sample.

    The first sample in the file is the ordinary axis, and a second one the extraordinary axis.
    """
    table, frequency_thz, order = _read_spectra(path, sheet)
    axes = ("1", "2" if table.find("n2", {}) else "1")
    n, alpha = (
        [_named(table, f"{name}_{axis}")[0][order] for axis in axes]
        for name in ("n", "alpha_per_cm")
    )
    columns = {
        "frequency_thz": frequency_thz,
        "n_ordinary": n[0],
        "delta_n": n[1] - n[0],
        # Noise makes a clear material's absorption come out slightly negative.
        "alpha_ordinary_per_cm": np.maximum(alpha[0], 0),
        "alpha_extraordinary_per_cm": np.maximum(alpha[1], 0),
    }
    described = {"name": table.path.name, "source": "time-domain spectroscopy"}
    return Material.parse(described | {k: v.tolist() for k, v in columns.items()}, str(table.path))


def _read_spectra(path: PathLike, choice: SheetChoice) -> tuple[Sheet, Floats, NDArray[np.intp]]:
    """The table, its rising frequencies in THz, and the order of the rows that gives them."""
    sheet = read_sheet(path, _LIMIT_BYTES, choice)
    sheet.require_header_fits()
    if (found := find_frequency(sheet)) is None:
        raise sheet.missing("frequency_thz")
    frequency_thz = in_terahertz(sheet, sheet.column(found[0]), found[1])
    order = sheet.rising_order(frequency_thz, "frequency")
    sheet.log_warnings()
    return sheet, frequency_thz[order], order


def _named(
    sheet: Sheet, name: str, units: Mapping[str, float] | None = None
) -> tuple[Floats, float | None]:
    found = sheet.find(name.replace("_", "").replace("delta", "(?:delta|δ)"), units or {})
    if found is None:
        raise sheet.missing(name)
    return sheet.column(found[0]), found[1]
