"""Long tables, which have one reading in a row, and columns that say which state it is of."""

import re

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerState, AnalyzerStates
from ..delimited import ANGLE_DEG, DECIBELS, squash, stated_unit
from ._grouping import Indices, group_numbers, scattered_levels
from ._positions import ANGLE, read_angles
from ._readings import UNCERTAINTY, UNIT, Readings, SignalColumn, read_signals
from ._table import Table, is_written_in_blocks, numbered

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


def has_intensity_column(table: Table) -> bool:
    return table.find(_with_unit(INTENSITY), {}) is not None


def has_field_columns(table: Table) -> bool:
    lacking = [n for n, part in FIELD_PARTS.items() if not table.find(_with_unit(part), {})]
    if len(lacking) == 1:
        raise table.missing(lacking[0], "; a field needs both of its parts")
    return not lacking


def read_long(
    table: Table, recorded: AnalyzerStates | None, detector_axis_deg: float | None
) -> Readings:
    """The readings. `recorded` is the polarimeter that an exported table describes."""
    are_fields = has_field_columns(table)
    values = _take_signal(table, INTENSITY)
    spread = _take_signal(table, f"(?:{INTENSITY})?(?:{UNCERTAINTY})")
    if are_fields:
        if unused := " and the ".join(table.label(each.index) for each in (*values, *spread)):
            table.warn(
                "intensity_left_out",
                f"The table has fields, so the {unused} was not read. To analyse intensities, "
                "delete the columns field_re and field_im. A field's uncertainty is field_sd.",
            )
        values = [each for part in FIELD_PARTS.values() for each in _take_signal(table, part)]
        spread = _take_signal(table, f"field(?:{UNCERTAINTY})")
        if any(each.unit in DECIBELS for each in (*values, *spread)):
            raise table.error("the real and imaginary parts of a field cannot be in decibels")
    states, state = _read_states(table, recorded, detector_axis_deg, are_fields)
    _require_few_states(table, len(states))
    return Readings(states, state, *read_signals(table, values, spread, are_fields=are_fields))


def first_rows_of_states(table: Table, state: Indices) -> list[int]:
    _require_few_states(table, state.max() + 1)
    return [*np.unique(state, return_index=True)[1]]


def _require_few_states(table: Table, count: int) -> None:
    if count > _MAX_STATES:
        raise table.error(f"has {count:,} analyzer states; the limit is {_MAX_STATES:,}")


def _with_unit(pattern: str) -> str:
    return f"{pattern}(?:(?:in)?(?:{UNIT}))?"


def _take_signal(table: Table, pattern: str) -> list[SignalColumn]:
    """The column, if there is one, as a list."""
    if (found := table.take(_with_unit(pattern))) is None:
        return []
    stated = re.fullmatch(f"{pattern}(?:in)?({UNIT})", squash(table.name(found[0])))
    return [SignalColumn(found[0], stated[1] if stated else None)]


def _read_states(
    table: Table, recorded: AnalyzerStates | None, axis_deg: float | None, are_fields: bool
) -> tuple[tuple[AnalyzerState, ...], Indices]:
    """The table's states, and each row's index among them."""
    analyzer, retarder = table.take(ANALYZER, ANGLE_DEG), table.take(RETARDER, ANGLE_DEG)
    if (recorded or not (analyzer or retarder)) and (channel := table.take(CHANNEL)):
        return _read_channels(table, channel[0], recorded)
    turns_the_sample = are_fields and axis_deg is not None and table.find(ANGLE, ANGLE_DEG)
    if not (analyzer or retarder or turns_the_sample):
        analyzer = _take_only_angle(table, are_fields)
    # With no analyzer before it, a polarized detector is its own.
    analyzer_deg = np.full(len(table.values), axis_deg or 0.0, float)
    if analyzer:
        analyzer_deg = _as_set(table, analyzer[0], read_angles(table, *analyzer))
    elif axis_deg is None:
        table.warn(
            "analyzer_assumed",
            "The table has no column analyzer_deg, so the analyzer was taken to be at 0°. "
            "If it was not, add that column, or give --detector-axis-deg.",
        )
    retarder_deg = read_optic(table, *retarder) if retarder else np.full_like(analyzer_deg, np.nan)
    state = group_numbers(len(analyzer_deg), [retarder_deg, analyzer_deg])
    rows = first_rows_of_states(table, state)
    states = tuple(
        AnalyzerState.at(analyzer_deg=a, retarder_deg=None if np.isnan(r) else r)
        for r, a in zip(retarder_deg[rows].tolist(), analyzer_deg[rows].tolist(), strict=True)
    )
    return states, state


def _read_channels(
    table: Table, index: int, recorded: AnalyzerStates | None
) -> tuple[tuple[AnalyzerState, ...], Indices]:
    labels, numbers = numbered(table.text_column(index))
    # An apostrophe keeps a label such as +45 from being a formula in a spreadsheet.
    labels = [label.removeprefix("'") for label in labels]
    described = {state.label: state for state in recorded.states} if recorded else {}
    # Sorted, so that a calibration holds for a table that lists the channels in another order.
    ordered = sorted(set(labels), key=lambda label: (len(label), label))
    states = tuple(described.get(label) or AnalyzerState(label=label) for label in ordered)
    place = {label: number for number, label in enumerate(ordered)}
    places = np.array([place[label] for label in labels], np.intp)
    return states, places[table.settings(index, numbers).astype(np.intp)]


def _take_only_angle(table: Table, are_fields: bool) -> tuple[int, float | None] | None:
    """In a table of intensity against one angle, as for Malus's law, it is the analyzer's."""
    found = table.find(ANGLE, ANGLE_DEG)
    stated = {i: stated_unit(table.name(i), ANGLE_DEG) for i in table.remaining()}
    angles = {i: unit for i, unit in stated.items() if unit} | dict([found] if found else [])
    if len(angles) != 1:
        if are_fields:
            return None
        raise table.missing("analyzer_deg or channel")
    ((index, unit_deg),) = angles.items()
    table.taken.add(index)
    remedy = "add a column analyzer_deg"
    if are_fields:
        remedy = "give the detector's direction as --detector-axis-deg, with the name angle_deg"
    table.warn(
        "angle_taken_as_analyzer",
        f"The {table.label(index)} is the table's only angle, so it was taken as the analyzer's. "
        f"If it is the sample's, {remedy}.",
    )
    return index, unit_deg


def read_optic(table: Table, index: int, unit_deg: float | None) -> Floats:
    """An optic's angle in each row, or NaN where it is out of the beam."""
    values = table.column(index, gaps=True)
    if is_written_in_blocks(values):
        values = table.settings(index)
    elif np.isnan(values).any():
        table.warn(
            "retarder_taken_as_absent",
            f"Where the {table.label(index)} is empty, that optic was taken to be out of the beam.",
        )
    angle_deg = read_angles(table, index, unit_deg, values).copy()
    stated = ~np.isnan(angle_deg)
    angle_deg[stated] = _as_set(table, index, angle_deg[stated])
    return angle_deg


def _as_set(table: Table, index: int, angle_deg: Floats) -> Floats:
    """The angles that were set, where the column holds read-backs that scatter about them."""
    levels = scattered_levels(angle_deg)
    if levels is not None and (scatter := np.abs(levels - angle_deg).max()) < _MAX_SCATTER_DEG:
        table.warn(
            "angles_scatter",
            f"The angles in the {table.label(index)} scatter by up to {scatter:.2g}° about "
            f"{len(np.unique(levels))} settings. The mean of each setting was used.",
        )
        angle_deg = levels
    return np.asarray(angle_deg.round(_DECIMALS) + 0.0)
