"""Writing a scan as a table that reads back whole."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._util.file_endings import require_ending
from ...dataset import FIELD_VARIABLES, INCIDENCE, as_points, scan_dims, scan_positions, scan_states
from ...errors import InputError
from ...optics import OPTICS, AnalyzerStates
from .._text import PathLike
from ..delimited import write_columns
from ._notes import REFERENCE_VARIABLES, SCAN_ATTRS, note_lines
from ._references import KNOWN_STOKES
from ._variables import DERIVED, RECORDED, column_for
from ._wide import MIN_ANALYZERS, MIN_SEPARATION_DEG, column_name

if TYPE_CHECKING:
    import xarray as xr

# With their uncertainties, more analyzers would come near the limit on a table's columns.
_MAX_WIDE_ANALYZERS = 400
_MAX_WIDE_DEG = 1000
_OWN_COLUMNS = ("point", INCIDENCE, "angle_deg", "y_mm", "x_mm", "repeats", *RECORDED)


def write_table(scan: xr.Dataset, path: PathLike) -> None:
    """Write a scan as CSV, with its Stokes values, its further variables and their units.

    The table is wide if it holds intensities behind plain analyzers, and otherwise long. Lines
    that start with # hold the sample, the polarimeter and the calibration for `read_table`.
    A reading whose name has a meaning in a table, such as a monitor `I0`, becomes `reading_I0`.

    Parameters
    ----------
    scan
        Any polarimeter's scan in the labelled form.
    path
        The file to write. An older one is replaced only once the new one is whole.

    Examples
    --------
    >>> import tempfile
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.files import read_table
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> positions, light = {"cryostat": [80, 300]}, np.ones((2, 4, 4))
    >>> scan = build_scan(positions, light, None, PAPER_WHEEL, units={"cryostat": "K"})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(scan, f"{folder}/scan.csv")
    ...     cryostat = read_table(f"{folder}/scan.csv")["cryostat"]
    >>> cryostat.values.tolist(), cryostat.units
    ([80.0, 300.0], 'K')
    """
    # A workbook would lack the lines that describe the polarimeter.
    require_ending(Path(path), (".csv", ".tsv", ".txt"))
    states = scan_states(scan)
    points = as_points(_with_stokes_if_known(scan, states))
    is_wide = _fits_wide_table(states)
    is_measured = np.isfinite(points["intensity"].values)
    # The point and band of each row, and in a long table its state.
    rows = (is_measured.any(axis=-1) if is_wide else is_measured).nonzero()
    if not len(rows[0]):
        raise InputError("the scan has no measured points to write")
    axes = list(dict.fromkeys([*scan_dims(scan), *scan_positions(scan)]))
    still = [str(name) for name, each in points.coords.items() if _is_numbers(each, ())]
    readings = [str(name) for name, each in points.items() if _is_numbers(each, ("point",))]
    headers = {n: n if n in _OWN_COLUMNS else column_for(n) for n in (*still, *axes, *readings)}

    def per_point(names: list[str]) -> dict[str, NDArray[Any]]:
        size = points.sizes["point"]
        return {headers[n]: np.broadcast_to(points[n].values, size)[rows[0]] for n in names}

    columns = per_point([*still, *axes])
    for name in ("frequency_thz", "wavelength_nm") if states.frequency_known else ():
        if name in points.coords and points[name].dims == ("frequency_thz",):
            columns[name] = points[name].values[rows[1]]
    columns |= (_wide_columns if is_wide else _long_columns)(points, states, rows)
    if "known_stokes" in points:
        columns.update(zip(KNOWN_STOKES, points["known_stokes"].values[rows[0]].T, strict=False))
    columns |= {name: points[name].values[rows[:2]] for name in DERIVED if name in points}
    columns |= per_point(readings)
    write_columns(path, _comment_lines(scan, axes, headers), columns)


def _with_stokes_if_known(scan: xr.Dataset, states: AnalyzerStates) -> xr.Dataset:
    """Labelled channels, or a retarder of unknown retardance, give none without a calibration."""
    from ...analysis import scan_calibration, with_stokes
    from ...analysis.instrument import response_of

    if "s0" in scan:
        return scan
    if (calibration := scan_calibration(scan)) is None:
        try:
            response_of(states, None)
        except InputError:
            return scan
    return with_stokes(scan, calibration)


def _is_numbers(variable: xr.DataArray, dims: tuple[str, ...]) -> bool:
    return variable.dims == dims and variable.dtype.kind in "biuf"


def _fits_wide_table(states: AnalyzerStates) -> bool:
    """Whether the states are plain analyzers whose columns' names would read back as they are."""
    angles = np.sort(states.analyzers_deg)
    return bool(
        not (states.coherent or states.has_retarder or states.has_generator)
        and MIN_ANALYZERS <= len(angles) <= _MAX_WIDE_ANALYZERS
        and np.diff(angles).min() >= MIN_SEPARATION_DEG
        and 0 <= angles[-1] <= np.abs(angles).max() < _MAX_WIDE_DEG
    )


def _wide_columns(
    points: xr.Dataset, states: AnalyzerStates, rows: tuple[NDArray[np.intp], ...]
) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {}
    for variable, suffix in (("intensity", ""), ("intensity_sd", "_sd")):
        values = points[variable].values[rows]
        if not np.isnan(values).all():
            names = (column_name(angle) + suffix for angle in states.analyzers_deg)
            columns.update(zip(names, values.T, strict=True))
    return columns


def _long_columns(
    points: xr.Dataset, states: AnalyzerStates, rows: tuple[NDArray[np.intp], ...]
) -> dict[str, NDArray[Any]]:
    numbers = {
        name: np.array([state.angles_deg[name] for state in states.states], dtype=float)[rows[2]]
        for name in reversed(OPTICS)
    }
    readings = FIELD_VARIABLES if states.coherent else ("intensity", "intensity_sd")
    numbers |= {name: points[name].values[rows] for name in readings if name in points}
    stated = {name: values for name, values in numbers.items() if not np.isnan(values).all()}
    return {"channel": np.array(states.labels)[rows[2]], **stated}


def _comment_lines(scan: xr.Dataset, axes: list[str], headers: dict[str, str]) -> list[str]:
    notes = {key: scan.attrs[key] for key in SCAN_ATTRS if scan.attrs.get(key) not in (None, [])}
    notes["axes"] = axes
    notes["variables"] = {header: name for name, header in headers.items() if header != name}
    units = {str(n): str(v.attrs["units"]) for n, v in scan.variables.items() if "units" in v.attrs}
    notes["units"] = units
    notes |= {key: scan[key].values for key in REFERENCE_VARIABLES if key in scan}
    origin = "SIMULATED data" if scan.attrs.get("simulated") else "Data"
    lines = [f"# {origin} from thzpol-ophyd. Keep the # lines: a fit reads them."]
    # With no delimiter or quote in it, each line stays one cell of a spreadsheet.
    lines += [
        re.sub(r'[\s,;"]+', " ", f"# The unit of {headers.get(name, name)} is {unit}.")
        for name, unit in units.items()
        if name not in _OWN_COLUMNS
    ]
    return [*lines, *note_lines(notes)]
