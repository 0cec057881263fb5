"""Reading a table of intensities or fields into the labelled form."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...dataset import GENERATOR, INCIDENCE, build_scan
from ...errors import InputError
from ...optics import PAPER_WHEEL, AnalyzerStates, Wheel, as_states
from .._text import MEGABYTE, PathLike
from ..delimited import ANGLE_DEG, Sheet, SheetChoice, read_sheet, squash
from ._further import read_further
from ._generator import read_generator
from ._grouping import Indices, group_means, group_numbers, in_order_of_appearance, repeat_numbers
from ._long import ANALYZER, has_field_columns, has_intensity_column, read_long
from ._notes import REFERENCE_VARIABLES, SCAN_ATTRS, damaged_note, read_notes
from ._polarimeter import (
    TablePolarimeter,
    find_polarimeter,
    read_bands,
    take_single_frequency,
    with_detector,
)
from ._positions import read_incidence, read_point_numbers, read_stages
from ._readings import Readings, divided_by_power
from ._references import KNOWN_STOKES, read_known_states, read_standards
from ._repeats import warn_if_repeats_disagree
from ._table import Table
from ._variables import DERIVED, RECORDED, variable_for
from ._wide import MIN_ANALYZERS, analyzer_columns, read_wide

if TYPE_CHECKING:
    import xarray as xr

_LIMIT_BYTES = 256 * MEGABYTE
_MAX_READINGS = 64_000_000
# A table that has fewer of its points' readings than this share does not say which belong together.
_LEAST_FILLED = 0.4
_STAGES = (*GENERATOR, INCIDENCE, "angle_deg", "y_mm", "x_mm")


@dataclass(frozen=True)
class _Variables:
    """What a table says in each row besides its intensities.

    Rows belong to one point if they agree in `axes`, in `identity` and in their number as a repeat.
    With `is_list`, the points stay a list even where they would fill a grid.
    """

    axes: dict[str, Floats]
    identity: dict[str, Floats]
    readings: dict[str, Floats]
    fixed: dict[str, float]
    is_list: bool
    units: dict[str, str]


def read_table(
    path: PathLike,
    wheel: Wheel | AnalyzerStates | None = None,
    *,
    sheet: SheetChoice = None,
    by: str | None = None,
    detector_axis_deg: float | None = None,
) -> xr.Dataset:
    """Read a wide or long table of intensities, or a long one of fields, from any polarimeter.

    Parameters
    ----------
    path
        Delimited text or an .xlsx workbook. The manual's page on files describes the columns.
    wheel
        The polarimeter that lends its id, passbands and spectra if the table has its analyzer
        states and bands. By default it is the paper's wheel. An exported table names its own.
    sheet
        The name or number of the sheet, for a workbook that has several.
    by
        A further column over which repeats are never averaged, whatever its name.
    detector_axis_deg
        The one direction that the detector sees, if it is polarized as a horn or an antenna is.
        In a table of fields, `angle_deg` is then always the sample's angle.

    Returns
    -------
    xarray.Dataset
        The scan in the labelled form, without Stokes values. Its attribute `read_warnings` says
        what was left out or assumed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> rows = "angle_deg,analyzer_deg,intensity\\n0,0,1\\n0,60,0.25\\n0,120,0.25\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "light.csv")
    ...     _ = path.write_text(rows)
    ...     scan = read_table(path)
    >>> scan["intensity"].dims, scan["intensity"].values.tolist()
    (('angle_deg', 'frequency_thz', 'analyzer_deg'), [[[1.0, 0.25, 0.25]]])
    """
    return scan_from_sheet(read_sheet(path, _LIMIT_BYTES, sheet), wheel, by, detector_axis_deg)


def scan_from_sheet(
    sheet: Sheet, wheel: Wheel | AnalyzerStates | None, by: str | None, axis_deg: float | None
) -> xr.Dataset:
    """What `read_table` makes of a table, which need not have come from a file."""
    if not math.isfinite(axis_deg or 0):
        raise InputError(f"detector_axis_deg must be a finite number, not {axis_deg}")
    table = Table(**vars(sheet))
    table.require_header_fits()
    notes = read_notes(table)
    recorded = _recorded_polarimeter(table, notes)
    known = recorded or wheel or PAPER_WHEEL
    recorded_states = as_states(recorded) if recorded else None
    incidence = read_incidence(table, is_export="axes" in notes)
    analyzers = len(analyzer_columns(table))
    if has_field_columns(table) or (has_intensity_column(table) and analyzers < MIN_ANALYZERS):
        readings = read_long(table, recorded_states, axis_deg)
    elif table.find(ANALYZER, ANGLE_DEG) and not analyzers:
        raise table.missing("intensity")
    else:
        readings = read_wide(table, [as_states(known), PAPER_WHEEL.states])
    readings = divided_by_power(table, readings)
    readings, generator = read_generator(table, readings, as_states(known), notes.get("axes"), by)
    is_spectrum = (not recorded and take_single_frequency(table)) or readings.are_fields
    bands, band = read_bands(table, recorded_states, is_spectrum=is_spectrum)
    # A spectrum was not measured through filters, even if it has their frequencies.
    lender = known if recorded or as_states(known).reads_spectra or not is_spectrum else None
    # A calibration holds for a whole polarimeter, so a band whose rows were deleted stays as NaN.
    polarimeter = find_polarimeter(
        table, bands, readings, lender, keep_all_bands=bool(notes.get("calibration"))
    )
    if polarimeter.kept_bands is None and (notes.get("calibration") or "reference_time_s" in notes):
        raise table.error("its bands or analyzers are not those of the polarimeter in its # lines")
    if polarimeter.kept_bands is None and not recorded and known != PAPER_WHEEL:
        table.warn(
            "other_polarimeter",
            f"The table's bands or analyzer angles are not those of the polarimeter {known.id!r}, "
            "so none of that one's settings are used, such as its passbands or its detector's "
            "axis. To use them, configure the table's own frequencies and angles.",
        )
    described = with_detector(
        polarimeter.described, axis_deg, is_spectrum=is_spectrum, coherent=readings.are_fields
    )
    polarimeter = replace(polarimeter, described=described)
    variables = _read_variables(table, notes, band, readings, generator | incidence, by)
    scan = _build(table, variables, polarimeter, band, readings)
    units = variables.units | notes.get("units", {})
    return _with_notes(scan, table, notes | {"units": units}, polarimeter)


def _recorded_polarimeter(table: Table, notes: dict[str, Any]) -> Wheel | AnalyzerStates | None:
    if "wheel" in notes:
        return Wheel.parse(notes["wheel"], f"{table.path}: the wheel in its header")
    if "states" in notes:
        return AnalyzerStates.parse(notes["states"], f"{table.path}: the states in its header")
    return None


def _read_variables(
    table: Table,
    notes: dict[str, Any],
    band: Indices,
    readings: Readings,
    beam: dict[str, Floats],
    by: str | None,
) -> _Variables:
    """`beam` has the angles of the generator and of incidence, which are axes only if they vary."""
    recorded_axes = notes.get("axes")
    stages, fixed = read_stages(table, recorded_axes)
    identity = read_known_states(table)
    # Beside a scanned angle, a thickness and an index only describe the sample.
    if not any(np.ptp(values) > 0 for values in (*stages.values(), beam.get(INCIDENCE, 0))):
        identity |= read_standards(table)
    fixed |= {name: each[0] for name, each in beam.items() if not np.ptp(each)}
    turning = {name: each for name, each in beam.items() if np.ptp(each)}
    is_list = bool(identity) or "point" in (recorded_axes or ())
    if (is_list or not stages) and (point := read_point_numbers(table)) is not None:
        identity["point"] = point
    stages = turning | stages
    recorded = _take_recorded(table, is_export=recorded_axes is not None)
    names = _further_names(table, notes.get("variables", {}))
    axes = {
        name: table.settings(index)
        for index, name in names.items()
        if name in (recorded_axes or ())
    }
    further = read_further(
        table,
        {index: name for index, name in names.items() if name not in axes},
        [*axes.values(), *stages.values(), *identity.values()],
        [band, readings.first_state],
        by=by,
        is_export=recorded_axes is not None,
    )
    axes = further.axes | axes | stages
    if readings.is_wide and not (axes or beam or identity or readings.first_state.any()):
        raise table.missing("angle_deg, or x_mm and y_mm, or point")
    is_list |= bool(axes) and "point" in identity
    return _Variables(axes, identity, further.readings | recorded, fixed, is_list, further.units)


def _take_recorded(table: Table, *, is_export: bool) -> dict[str, Floats]:
    """A run's own readings. A user's column of the same name that holds text is passed over."""
    recorded = {}
    for index in table.remaining():
        if squash(table.name(index)) in map(squash, DERIVED):
            table.taken.add(index)
    for name in (*RECORDED, "repeats") if is_export else RECORDED:
        if (found := table.take(squash(name))) and found[0] not in table.faults:
            recorded[name] = table.column(found[0], gaps=True)
    return recorded


def _further_names(table: Table, recorded_names: dict[str, str]) -> dict[int, str]:
    names: dict[int, str] = {}
    for index in table.remaining():
        header = table.name(index)
        name = recorded_names.get(header) or variable_for(header, index)
        names[index] = f"{name}_{index + 1}" if name in names.values() else name
    return names


def _build(
    table: Table,
    variables: _Variables,
    polarimeter: TablePolarimeter,
    band: Indices,
    readings: Readings,
) -> xr.Dataset:
    place = group_numbers(len(band), [*variables.axes.values(), *variables.identity.values()])
    # The n-th reading of a band and state at a place belongs to the n-th point there.
    cell = group_numbers(len(band), [place, band, readings.first_state])
    point, first_rows = in_order_of_appearance(
        group_numbers(len(band), [place, repeat_numbers(cell)])
    )
    shape = (len(first_rows), len(polarimeter.described.bands), len(readings.states))
    _check_filling(table, shape, place, cell, readings)
    state = readings.first_state[:, None] + np.arange(readings.intensity.shape[1])
    where = point[:, None], polarimeter.band_places[band, None], polarimeter.state_places[state]

    def by_point(rows: Numbers) -> Numbers:
        gathered = np.full(shape, np.nan, rows.dtype)
        gathered[where] = rows
        return gathered

    axes = {name: values[first_rows] for name, values in variables.axes.items()}
    identity = {name: values[first_rows] for name, values in variables.identity.items()}
    numbers = _whole_if_possible(identity.pop("point", np.zeros(len(first_rows))))
    known_stokes = [identity.pop(name) for name in KNOWN_STOKES if name in identity]
    per_point = {name: group_means(point, values) for name, values in variables.readings.items()}
    intensity = by_point(readings.intensity)
    intensity_sd = None if readings.intensity_sd is None else by_point(readings.intensity_sd)
    try:
        scan = build_scan(
            {} if variables.is_list else axes or {"point": numbers},
            intensity,
            intensity_sd,
            polarimeter.described,
            per_point=per_point | identity,
            keep_repeats=bool(axes.keys() - set(_STAGES)),
        )
    except InputError as error:
        raise table.error(str(error)) from None
    scan["repeats"] = scan["repeats"].fillna(0).astype(np.int64)
    # An export counts repeats too, but holds only their means.
    if scan["repeats"].max() > 1 and len(first_rows) > place.max() + 1:
        warn_if_repeats_disagree(table, place[first_rows], intensity, intensity_sd)
    if variables.is_list:
        scan = scan.assign_coords({name: ("point", values) for name, values in axes.items()})
        # A point's number is all that joins its readings at the generator's settings.
        is_label = len(np.unique(numbers)) == len(numbers) or axes.keys() & GENERATOR
        if "point" in variables.identity and is_label:
            scan = scan.assign_coords(point=numbers)
    if known_stokes:
        scan["known_stokes"] = ("point", "stokes"), np.column_stack(known_stokes)
    return scan.assign_coords(variables.fixed)


def _whole_if_possible(numbers: Floats) -> np.ndarray:
    is_whole = not (numbers % 1).any() and np.abs(numbers).max() < 2**53
    return numbers.astype(np.int64) if is_whole else numbers


def _check_filling(
    table: Table, shape: tuple[int, int, int], place: Indices, cell: Indices, readings: Readings
) -> None:
    """Refuse a table whose rows do not add up to whole points, and warn of a few absent ones."""
    _, bands, states = shape
    expected = (int(place.max()) + 1) * bands * states
    present = (int(cell.max()) + 1) * readings.intensity.shape[1]
    if not readings.is_wide and present <= _LEAST_FILLED * expected and present < expected:
        raise table.error(
            f"has readings for only {present / expected:.1%} of its positions, bands and analyzer "
            "states; the rows of one point must have the same position, so give the positions "
            "that were requested, and not read-backs"
        )
    if math.prod(shape) > _MAX_READINGS:
        raise table.error(
            f"too large: its points, bands and analyzer states number {shape}, "
            f"and the limit of their product is {_MAX_READINGS:,}"
        )
    if present < expected:
        table.warn(
            "readings_missing",
            f"Some positions lack a row for a band or an analyzer state: {expected - present:,} "
            f"of {expected:,} readings are absent, and were left out.",
        )


def _with_notes(
    scan: xr.Dataset, table: Table, notes: dict[str, Any], polarimeter: TablePolarimeter
) -> xr.Dataset:
    """Add what an exported table says above its rows, for the bands that it still has."""
    scan.attrs |= {k: notes[k] for k in SCAN_ATTRS if k in notes and k not in ("wheel", "states")}
    scan.attrs["read_warnings"] = list(
        dict.fromkeys([*notes.get("read_warnings", ()), *table.warnings])
    )
    kept = polarimeter.kept_bands or []
    for key in (name for name in REFERENCE_VARIABLES if name in notes):
        try:
            values = np.array(notes[key], dtype=np.float64)
            if key == "reference_time_s":
                scan[key] = "reference", values
            else:
                scan[key] = ("reference", *scan["intensity"].dims[-2:]), values[:, kept]
        except (ValueError, TypeError, IndexError):
            raise damaged_note(table, key) from None
    for name, unit in notes["units"].items():
        if name in scan.variables:
            scan.variables[name].attrs["units"] = unit
    return scan
