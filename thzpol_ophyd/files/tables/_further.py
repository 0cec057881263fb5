"""A table's further columns: conditions that were set, such as a temperature, and readings.

Rows at one position are repeats, and are averaged. A condition that differs between them makes
them different measurements, so it becomes an axis. A counter, a time stamp or a drifting monitor
differs between them too, and must not.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Floats
from ..delimited import Sheet, name_words, squash
from ._columns import filled_down, is_written_in_blocks, numbered, with_one_unit
from ._grouping import Indices, group_numbers, group_ranges, scattered_levels

_COUNTER = re.compile(
    r"(?:repeat|repetition|rep|replicate|run|trial|scan|sweep|pass|cycle|iteration|measurement"
    r"|index|idx|row|point|unnamed|)(?:no|nr|n|num|number|id|index|count|\d+)?"
)
_STAMP_WORDS = {"date", "datetime", "timestamp", "stamp", "epoch", "unix", "utc"}
_TIME_WORDS = {"time", "elapsed", "clock", "zeit", "s", "ms", "sec", "seconds", "min", "minutes"}
_MONITOR_WORDS = {"monitor", "humidity", "rh", "ambient", "room", "lab", "dark", "ref", "reference"}

# "Nearly all" of the repeats, or of an axis's range.
_NEARLY_ALL = 0.9
# Levels that differ by more than this share of their size are no drift.
_MAX_DRIFT_STEP = 0.1
# Nor is a smooth change of more than this share between repeats.
_MAX_DRIFT = 0.25
# A change is smooth if it takes this many rows or more.
_RAMP_ROWS = 4
_MIN_ROWS_PER_LEVEL = 3
# In a table of few rows, 0, 1, 2 and so on may well be volts.
_MAX_NUMBERED_SETTINGS = 12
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
    def words(self) -> set[str]:
        return set(name_words(self.header))

    @property
    def is_counter(self) -> bool:
        """Whether it holds whole numbers, and is named as a counter or numbers every row."""
        is_whole = not np.nan_to_num(self.values % 1).any()
        is_named = bool(_COUNTER.fullmatch(squash(self.header)))
        return is_whole and (
            is_named
            or bool(
                (np.diff(self.values) == 1).all()
                and self.values[0] in (0, 1)
                and len(self.values) > _MAX_NUMBERED_SETTINGS
            )
        )

    @property
    def is_time(self) -> bool:
        # A capital T is a temperature.
        return bool(self.words & _TIME_WORDS) or self.header == "t"


def read_further(
    sheet: Sheet,
    names: dict[int, str],
    positions: Sequence[NDArray[Any]],
    band_and_state: Sequence[Indices],
    *,
    is_export: bool,
) -> FurtherColumns:
    """Sort the columns in `names` into axes and readings, given what else tells the rows apart.

    An exported table names its axes, so it has further ones only if rows were added to it.
    """
    found = [each for index, name in names.items() if (each := _column(sheet, index, name))]
    further = FurtherColumns(units={each.name: each.unit for each in found if each.unit})
    is_scanned = any(np.ptp(values) > 0 for values in positions)
    rows = _Rows([*positions, *band_and_state])
    # A set temperature has fewer values than its thermometer's reading, and is the better axis.
    candidates = [] if is_export and not rows.has_repeats else found
    for column in sorted(candidates, key=lambda column: len(np.unique(column.values))):
        if (levels := _as_condition(column, rows, is_scanned)) is not None:
            further.axes[column.name] = levels
            rows = _Rows([*rows.coordinates, levels])
            sheet.warn(_axis_warning(column, levels))
    others = [column for column in found if column.name not in further.axes]
    _warn_of_averaging(sheet, [c for c in others if rows.share_differing(_without_gaps(c.values))])
    band_or_state = group_numbers(len(sheet.values), band_and_state)
    for column in others:
        # A column such as the wavelength describes the band, and not the point.
        values = _without_gaps(column.values)
        follows_band = np.ptp(values) > 0 and not group_ranges(band_or_state, values).any()
        if column.header and not column.labels and not follows_band:
            further.readings[column.name] = column.values
    return further


def _column(sheet: Sheet, index: int, name: str) -> _Column | None:
    """The column as numbers if it mostly holds numbers, or else as text. An empty one is None."""
    values = np.where(np.isinf(sheet.values[:, index]), np.nan, sheet.values[:, index])
    labels: list[str] = []
    unit = ""
    if index in sheet.faults and (stated := with_one_unit(sheet.text_column(index))):
        values, unit = stated
    elif index in sheet.faults and index not in sheet.numeric_columns():
        labels, values = numbered(sheet.text_column(index))
    is_empty = np.isnan(values)
    if is_empty.all():
        return None
    if is_written_in_blocks(values):
        values = filled_down(values)
    elif _is_empty_for_one_scan(values):
        # A first or last scan with no entry, such as one without a sample, differs from the others.
        texts = [text or "an empty cell" for text in sheet.text_column(index)]
        labels, values = numbered(texts)
    return _Column(name, sheet.name(index), values, labels, unit)


def _is_empty_for_one_scan(values: Floats) -> bool:
    """Whether the column is empty in its first or last rows, and holds long blocks elsewhere."""
    is_empty = np.isnan(values)
    stated = values[~is_empty]
    shortest = min(is_empty.sum(), len(stated) / _count_blocks(stated))
    return bool(_count_blocks(is_empty * 1.0) == 2 and shortest >= _MIN_ROWS_PER_LEVEL)


def _without_gaps(values: Floats) -> Floats:
    filled = filled_down(values)
    return np.where(np.isnan(filled), values[~np.isnan(values)][0], filled)


class _Rows:
    """A table's rows, told apart by `coordinates`. Rows that agree in them all are repeats."""

    def __init__(self, coordinates: Sequence[NDArray[Any]]) -> None:
        self.coordinates = coordinates
        self._cell = group_numbers(len(coordinates[0]), coordinates)
        self._is_repeated = np.bincount(self._cell) > 1
        self.has_repeats = bool(self._is_repeated.any())

    def differences(self, values: Floats) -> Floats:
        """How far the values differ within each set of repeats."""
        return group_ranges(self._cell, values)[self._is_repeated]

    def share_differing(self, values: Floats) -> float:
        """The share of the sets of repeats within which the values differ."""
        return float((self.differences(values) > 0).mean()) if self.has_repeats else 0.0

    def are_whole_scans(self, level: Indices) -> bool:
        """Whether each level's rows are whole passes over the scan. One may have stopped early."""
        pairs = np.unique(level * len(level) + self._cell)
        passes = np.bincount(level) / np.bincount(pairs // len(level))
        is_whole = np.abs(passes - passes.round()) < 1 - _NEARLY_ALL
        for values in self.coordinates:
            is_whole &= group_ranges(level, values) >= _NEARLY_ALL * np.ptp(values)
        return bool(is_whole.sum() >= max(2, len(is_whole) - 1))


def _as_condition(column: _Column, rows: _Rows, is_scanned: bool) -> Floats | None:
    """The column's value for each row if it is a condition of the measurement, or else None."""
    values = _without_gaps(column.values)
    is_stamp = column.words & _STAMP_WORDS or (column.labels and column.is_time)
    is_monitor = bool(column.words & _MONITOR_WORDS)
    if column.is_counter or is_stamp or (is_monitor and not is_scanned) or not np.ptp(values):
        return None
    if _labels_whole_scans(values, rows):
        return values
    is_sparse = np.isnan(column.values).mean() > 1 - _NEARLY_ALL
    if is_monitor or is_sparse or column.is_time:
        return None
    levels = None if column.labels else scattered_levels(values)
    if levels is not None and (
        _labels_whole_scans(levels, rows) or _steps_between_repeats(levels, rows, is_text=False)
    ):
        return levels
    if _steps_between_repeats(values, rows, is_text=bool(column.labels)):
        return values
    return values if not column.labels and _ramps(values, rows) else None


def _count_blocks(values: Floats) -> int:
    return 1 + int(np.count_nonzero(np.diff(values)))


def _labels_whole_scans(values: Floats, rows: _Rows) -> bool:
    """Whether the scan was made anew for each value. A flickering last digit does not count."""
    distinct, level = np.unique(values, return_inverse=True)
    is_orderly = _count_blocks(values) < 2 * len(distinct)
    separates = rows.share_differing(values) >= _NEARLY_ALL
    return (is_orderly or separates) and rows.are_whole_scans(level)


def _steps_between_repeats(values: Floats, rows: _Rows, *, is_text: bool) -> bool:
    """Whether repeats differ by steps too wide for drift, even if only part of the scan does."""
    distinct, counts = np.unique(values, return_counts=True)
    sizes = np.maximum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    is_wide = is_text or bool((np.diff(distinct) > _MAX_DRIFT_STEP * sizes).all())
    share = rows.share_differing(values)
    separates = share >= _NEARLY_ALL or (share > 0 and _count_blocks(values) == len(distinct))
    return is_wide and separates and counts.min() >= _MIN_ROWS_PER_LEVEL


def _ramps(values: Floats, rows: _Rows) -> bool:
    """Whether the values change smoothly and widely from one repeat to the next, as in cooling."""
    if not len(differences := rows.differences(values)):
        return False
    change = np.median(differences)
    is_smooth = _RAMP_ROWS * np.abs(np.diff(values)).mean() < change
    return bool(is_smooth and change > _MAX_DRIFT * np.abs(values).mean())


def _axis_warning(column: _Column, levels: Floats) -> str:
    distinct = np.unique(levels)
    shown = [
        f"{value:g} for {column.labels[int(value)]:.40}" if column.labels else f"{value:g}"
        for value in distinct[:_VALUES_LISTED]
    ]
    listed = ", ".join(shown) + (f" and {len(distinct) - len(shown):,} more") * (
        len(distinct) > len(shown)
    )
    is_evened = not np.array_equal(levels, _without_gaps(column.values))
    return (
        f"The column {column.name} tells the table's measurements apart, so it is a further axis "
        f"with the {'mean ' * is_evened}values {listed}. Delete it to average over it."
    )


def _warn_of_averaging(sheet: Sheet, differing: Sequence[_Column]) -> None:
    if names := [column.name for column in differing if column.header]:
        sheet.warn(
            f"Rows at the same position were taken as repeats, although they differ in "
            f"{', '.join(names):.200}. Each such column seems to be a counter, a time stamp or a "
            "drifting reading. If one is a condition that was set, give it one value for each scan."
        )
