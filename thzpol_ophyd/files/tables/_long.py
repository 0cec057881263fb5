"""Long tables, which have one reading in a row, and columns that say which state it is of."""

import re

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerState, AnalyzerStates
from ..delimited import ANGLE_DEG, DECIBELS, Sheet, squash, stated_unit
from ._columns import Columns, is_written_in_blocks, numbered
from ._grouping import Indices, group_numbers, scattered_levels
from ._positions import ANGLE, read_angles
from ._readings import UNCERTAINTY, UNIT, Readings, SignalColumn, read_signals

INTENSITY = "(?:light)?(?:intensity|signal)"
ANALYZER = "analy[sz]er(?:angle)?"
RETARDER = "(?:retarder|waveplate|qwp)(?:angle)?"
CHANNEL = "channel"
FIELD_PARTS = {"field_re": "fieldre(?:al)?", "field_im": "fieldim(?:ag(?:inary)?)?"}

_MAX_STATES = 10_000
# States are told apart to so many decimals of a degree, as their labels are.
_DECIMALS = 3
# Angles that differ by less than this are read-backs of one setting, if the others are far off.
_MAX_SCATTER_DEG = 0.5


def has_intensity_column(columns: Columns) -> bool:
    return columns.sheet.find(_with_unit(INTENSITY), {}) is not None


def has_field_columns(columns: Columns) -> bool:
    lacking = [n for n, part in FIELD_PARTS.items() if not columns.sheet.find(_with_unit(part), {})]
    if len(lacking) == 1:
        raise columns.sheet.missing(lacking[0], "; a field needs both of its parts")
    return not lacking


def read_long(
    columns: Columns, recorded: AnalyzerStates | None, detector_axis_deg: float | None
) -> Readings:
    """The readings. `recorded` is the polarimeter that an exported table describes."""
    sheet, are_fields = columns.sheet, has_field_columns(columns)
    values = _take_signal(columns, INTENSITY)
    spread = _take_signal(columns, f"(?:{INTENSITY})?(?:{UNCERTAINTY})")
    if are_fields:
        if unused := " and the ".join(sheet.label(each.index) for each in (*values, *spread)):
            sheet.warn(
                "intensity_left_out",
                f"The table has fields, so the {unused} was not read. To analyse intensities, "
                "delete the columns field_re and field_im. A field's uncertainty is field_sd.",
            )
        values = [each for part in FIELD_PARTS.values() for each in _take_signal(columns, part)]
        spread = _take_signal(columns, f"field(?:{UNCERTAINTY})")
        if any(each.unit in DECIBELS for each in (*values, *spread)):
            raise sheet.error("the real and imaginary parts of a field cannot be in decibels")
    states, state = _read_states(columns, recorded, detector_axis_deg, are_fields)
    _require_few_states(sheet, len(states))
    return Readings(states, state, *read_signals(sheet, values, spread, are_fields=are_fields))


def first_rows_of_states(sheet: Sheet, state: Indices) -> list[int]:
    _require_few_states(sheet, state.max() + 1)
    return [*np.unique(state, return_index=True)[1]]


def _require_few_states(sheet: Sheet, count: int) -> None:
    if count > _MAX_STATES:
        raise sheet.error(f"has {count:,} analyzer states; the limit is {_MAX_STATES:,}")


def _with_unit(pattern: str) -> str:
    return f"{pattern}(?:(?:in)?(?:{UNIT}))?"


def _take_signal(columns: Columns, pattern: str) -> list[SignalColumn]:
    """The column, if there is one, as a list."""
    if (found := columns.take(_with_unit(pattern))) is None:
        return []
    stated = re.fullmatch(f"{pattern}(?:in)?({UNIT})", squash(columns.sheet.name(found[0])))
    return [SignalColumn(found[0], stated[1] if stated else None)]


def _read_states(
    columns: Columns, recorded: AnalyzerStates | None, axis_deg: float | None, are_fields: bool
) -> tuple[tuple[AnalyzerState, ...], Indices]:
    """The table's states, and each row's index among them."""
    sheet = columns.sheet
    analyzer, retarder = columns.take(ANALYZER, ANGLE_DEG), columns.take(RETARDER, ANGLE_DEG)
    if (recorded or not (analyzer or retarder)) and (channel := columns.take(CHANNEL)):
        return _read_channels(columns, channel[0], recorded)
    turns_the_sample = are_fields and axis_deg is not None and sheet.find(ANGLE, ANGLE_DEG)
    if not (analyzer or retarder or turns_the_sample):
        analyzer = _take_only_angle(columns, are_fields)
    # With no analyzer before it, a polarized detector is its own.
    analyzer_deg = np.full(len(sheet.values), axis_deg or 0.0, float)
    if analyzer:
        analyzer_deg = _as_set(columns, analyzer[0], read_angles(columns, *analyzer))
    elif axis_deg is None:
        sheet.warn(
            "analyzer_assumed",
            "The table has no column analyzer_deg, so the analyzer was taken to be at 0°. "
            "If it was not, add that column, or give --detector-axis-deg.",
        )
    retarder_deg = read_optic(columns, *retarder) if retarder else analyzer_deg * np.nan
    state = group_numbers(len(analyzer_deg), [retarder_deg, analyzer_deg])
    rows = first_rows_of_states(sheet, state)
    states = tuple(
        AnalyzerState.at(analyzer_deg=a, retarder_deg=None if np.isnan(r) else r)
        for r, a in zip(retarder_deg[rows].tolist(), analyzer_deg[rows].tolist(), strict=True)
    )
    return states, state


def _read_channels(
    columns: Columns, index: int, recorded: AnalyzerStates | None
) -> tuple[tuple[AnalyzerState, ...], Indices]:
    labels, numbers = numbered(columns.sheet.text_column(index))
    # An apostrophe keeps a label such as +45 from being a formula in a spreadsheet.
    labels = [label.removeprefix("'") for label in labels]
    described = {state.label: state for state in recorded.states} if recorded else {}
    # Sorted, so that a calibration holds for a table that lists the channels in another order.
    ordered = sorted(set(labels), key=lambda label: (len(label), label))
    states = tuple(described.get(label) or AnalyzerState(label=label) for label in ordered)
    place = {label: number for number, label in enumerate(ordered)}
    places = np.array([place[label] for label in labels], np.intp)
    return states, places[columns.settings(index, numbers).astype(np.intp)]


def _take_only_angle(columns: Columns, are_fields: bool) -> tuple[int, float | None] | None:
    """In a table of intensity against one angle, as for Malus's law, it is the analyzer's."""
    sheet = columns.sheet
    found = sheet.find(ANGLE, ANGLE_DEG)
    stated = {i: stated_unit(sheet.name(i), ANGLE_DEG) for i in columns.remaining()}
    angles = {i: unit for i, unit in stated.items() if unit} | dict([found] if found else [])
    if len(angles) != 1:
        if are_fields:
            return None
        raise sheet.missing("analyzer_deg or channel")
    ((index, unit_deg),) = angles.items()
    columns.take_index(index)
    remedy = "add a column analyzer_deg"
    if are_fields:
        remedy = "give the detector's direction as --detector-axis-deg, with the name angle_deg"
    sheet.warn(
        "angle_taken_as_analyzer",
        f"The {sheet.label(index)} is the table's only angle, so it was taken as the analyzer's. "
        f"If it is the sample's, {remedy}.",
    )
    return index, unit_deg


def read_optic(columns: Columns, index: int, unit_deg: float | None) -> Floats:
    """An optic's angle in each row, or NaN where it is out of the beam."""
    values = columns.sheet.column(index, gaps=True)
    if is_written_in_blocks(values):
        values = columns.settings(index)
    elif np.isnan(values).any():
        columns.sheet.warn(
            "retarder_taken_as_absent",
            f"Where the {columns.sheet.label(index)} is empty, that optic was taken to be out "
            "of the beam.",
        )
    angle_deg = read_angles(columns, index, unit_deg, values).copy()
    stated = ~np.isnan(angle_deg)
    angle_deg[stated] = _as_set(columns, index, angle_deg[stated])
    return angle_deg


def _as_set(columns: Columns, index: int, angle_deg: Floats) -> Floats:
    """The angles that were set, where the column holds read-backs that scatter about them."""
    levels = scattered_levels(angle_deg)
    if levels is not None and (scatter := np.abs(levels - angle_deg).max()) < _MAX_SCATTER_DEG:
        columns.sheet.warn(
            "angles_scatter",
            f"The angles in the {columns.sheet.label(index)} scatter by up to {scatter:.2g}° about "
            f"{len(np.unique(levels))} settings. The mean of each setting was used.",
        )
        angle_deg = levels
    return np.asarray(angle_deg.round(_DECIMALS) + 0.0)
