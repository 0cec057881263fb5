"""A table's further columns: axes, such as a temperature that was set, and readings.

Rows at one position are repeats. A column that tells the repeats of a scan apart is an axis, unless
it is named as a counter or a time.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Floats
from .._text import first_few
from ..delimited import squash
from ._grouping import (
    Indices,
    group_means,
    group_numbers,
    group_ranges,
    repeat_numbers,
    scattered_levels,
)
from ._table import Table, filled_down, is_written_in_blocks, numbered, with_one_unit

# The manual's list. pandas and R leave their row numbers without a name.
_COUNTER = re.compile(
    r"(?:repeat|repetition|rep|replicate|run|trial|pass|cycle|iteration|index|idx|row|line|point|)"
    r"(?:no|nr|num|number|id|index|count)?|unnamed\d*"
)
_TIME = re.compile(
    r"(?:elapsed|unix)?(?:time|t|elapsed|date|datetime|timestamp|stamp|clock|epoch)"
    r"(?:in)?(?:s|sec|seconds|ms|min|minutes|h|hours|utc)?"
)
# "Nearly all" of the repeats, or of an axis's range.
_NEARLY_ALL = 0.9
_VALUES_LISTED = 6


@dataclass
class FurtherColumns:
    """The further columns by name, with a value for each row."""

    axes: dict[str, Floats] = field(default_factory=dict)
    readings: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Column:
    """One further column. One of text has `labels`, and their numbers as its values."""

    name: str
    header: str
    values: Floats
    labels: Sequence[str] = ()
    unit: str = ""

    @property
    def without_gaps(self) -> Floats:
        return filled_down(self.values)

    @property
    def is_time(self) -> bool:
        # A capital T is a temperature.
        return bool(_TIME.fullmatch(squash(self.header))) and self.header != "T"


def read_further(
    table: Table,
    names: dict[int, str],
    positions: Sequence[NDArray[Any]],
    band_and_state: Sequence[Indices],
    *,
    by: str | None,
    is_export: bool,
) -> FurtherColumns:
    """Sort the columns in `names` into axes and readings, given what else tells the rows apart.

    An exported table names its axes, so it has further ones only if rows were added to it.
    """
    found = [each for index, name in names.items() if (each := _column(table, index, name))]
    further = FurtherColumns(units={each.name: each.unit for each in found if each.unit})
    band_or_state = group_numbers(len(table.values), band_and_state)
    rows = _Rows(positions, band_and_state)
    # A set temperature has fewer values than its thermometer's reading, and is the better axis.
    ranked = sorted(found, key=lambda c: (c.name != by, c.is_time, len(np.unique(c.values))))
    for column in [] if is_export and not rows.is_repeated.any() else ranked:
        if (values := _as_axis(column, rows, is_chosen=column.name == by)) is not None:
            further.axes[column.name] = values
            rows = _Rows([*rows.positions, values], band_and_state)
            if column.name != by or column.labels:
                table.warn("further_axis", _axis_warning(column, values))
    others = [column for column in found if column.header and column.name not in further.axes]
    if differing := [c.name for c in others if rows.differ_in(c.without_gaps).any()]:
        table.warn(
            "repeats_averaged",
            f"Rows at the same position were taken as repeats, although they differ in "
            f"{', '.join(differing):.200}. Each such column is named as a counter or a time, or "
            "changes within a scan. To keep its values apart, name it in --by or --against.",
        )
    for column in (column for column in others if not column.labels):
        # A column such as the wavelength describes the band, and not the point.
        values = column.without_gaps
        if not np.ptp(values) or group_ranges(band_or_state, values).any():
            further.readings[column.name] = column.values
    return further


def _column(table: Table, index: int, name: str) -> _Column | None:
    """The column as numbers if it mostly holds numbers, or else as text. An empty one is None."""
    values = np.where(np.isinf(table.values[:, index]), np.nan, table.values[:, index])
    labels: list[str] = []
    unit = ""
    if index in table.faults and (stated := with_one_unit(table.text_column(index))):
        values, unit = stated
    elif index in table.faults and index not in table.numeric_columns():
        labels, values = numbered(table.text_column(index))
    if np.isnan(values).all():
        return None
    if is_written_in_blocks(values):
        values = filled_down(values)
    elif _is_empty_for_one_scan(values):
        # A first or last scan with no entry, such as one without a sample, differs from the others.
        labels, values = numbered([text or "an empty cell" for text in table.text_column(index)])
    return _Column(name, table.name(index), values, labels, unit)


def _is_empty_for_one_scan(values: Floats) -> bool:
    """Whether the column is empty in its first or last rows, and holds long blocks elsewhere."""
    is_empty = np.isnan(values)
    stated = values[~is_empty]
    shortest = min(is_empty.sum(), len(stated) / _count_blocks(stated))
    return bool(_count_blocks(is_empty) == 2 and shortest > 2)


def _count_blocks(values: NDArray[Any]) -> int:
    return 1 + int(np.count_nonzero(np.diff(values)))


def _moves(positions: Iterable[NDArray[Any]]) -> bool:
    return any(len(np.unique(each)) > 1 for each in positions)


class _Rows:
    """A table's rows. Repeats agree in position, band and state, and so share a cell."""

    def __init__(self, positions: Sequence[NDArray[Any]], band_and_state: Sequence[Indices]):
        self.positions = positions
        self._coordinates = [*positions, *band_and_state]
        self._cell = group_numbers(len(band_and_state[0]), self._coordinates)
        self.is_repeated = np.bincount(self._cell) > 1

    def differ_in(self, values: Floats) -> NDArray[np.bool_]:
        """For each set of repeats, whether it has several of these values."""
        return group_ranges(self._cell, values)[self.is_repeated] > 0

    def has_a_scan_for_each(self, values: Floats) -> bool:
        """Whether the scan, or a part of it, was made anew for each value."""
        distinct, level = np.unique(values, return_inverse=True)
        differ, blocks = self.differ_in(values), _count_blocks(values)
        separates = differ.sum() > _NEARLY_ALL * len(differ)
        levels, cells = np.divmod(np.unique(level * len(level) + self._cell), len(level))
        # Scans that cover different ranges still share several positions.
        is_shared = (np.bincount(cells) == len(distinct))[self._cell]
        overlap = _moves(each[is_shared] for each in self.positions)
        # Or each begins where an earlier one has been. A reading drifts while the scan moves on.
        begin_anew = repeat_numbers(self._cell)[1:][np.diff(values) != 0].all()
        if separates and blocks == len(distinct) and (overlap or begin_anew):
            return True
        passes = np.bincount(level) / np.bincount(levels)
        is_whole = np.abs(passes - passes.round()) < 1 - _NEARLY_ALL
        for each in self._coordinates:
            is_whole &= group_ranges(level, each) >= _NEARLY_ALL * np.ptp(each)
        # Positions that were read back never repeat exactly, and then only the rows' order tells.
        is_in_turn = blocks < 2 * len(distinct)
        return bool(is_whole.sum() >= max(2, len(distinct) - 1) and (separates or is_in_turn))

    def has_a_range_for_each_pass(self, values: Floats) -> bool:
        """Whether the scan was repeated, and no two passes overlap in the values, as in cooling."""
        repeat = repeat_numbers(self._cell)
        order = np.argsort(values)
        gaps = np.diff(values[order])[np.diff(repeat[order]) != 0]
        is_most_of_scan = 2 * self.is_repeated.sum() > len(self.is_repeated)
        return bool(is_most_of_scan and len(gaps) == repeat.max() and gaps.all())

    def one_for_each_point(self, values: Floats) -> Floats:
        """The values, or each point's mean if they would part the bands and states of a point."""
        point = group_numbers(len(values), [*self.positions, repeat_numbers(self._cell)])
        repeat = repeat_numbers(group_numbers(len(values), [self._cell, values]))
        parted = group_numbers(len(values), [*self.positions, values, repeat])
        return group_means(point, values)[point] if parted.max() > point.max() else values


def _as_axis(column: _Column, rows: _Rows, *, is_chosen: bool) -> Floats | None:
    """The column's value for each row if it is an axis, or else None."""
    values = column.without_gaps
    # Where nothing else moves, there is no scan to repeat, and the table is one over time.
    is_scan = not column.labels and not _moves(rows.positions)
    is_listed = _COUNTER.fullmatch(squash(column.header)) or (column.is_time and not is_scan)
    if not np.ptp(values) or (is_listed and not is_chosen):
        return None
    # A thermometer's readings scatter about the temperatures that were set.
    for levels in (values, None if column.labels else scattered_levels(values)):
        if levels is not None and rows.has_a_scan_for_each(levels):
            return levels
    if is_chosen and rows.differ_in(values).any():
        return values if column.labels else rows.one_for_each_point(values)
    is_ramp = not column.labels and not column.is_time and rows.has_a_range_for_each_pass(values)
    return rows.one_for_each_point(values) if is_ramp else None


def _axis_warning(column: _Column, values: Floats) -> str:
    texts = [
        f"{value:g} for {column.labels[int(value)]:.40}" if column.labels else f"{value:g}"
        for value in np.unique(values)
    ]
    kind = "values" if np.array_equal(values, column.without_gaps) else "mean values"
    return (
        f"The column {column.name} tells the table's measurements apart, so it is a further axis "
        f"with the {kind} {first_few(texts, _VALUES_LISTED)}. Delete it to average over it."
    )
