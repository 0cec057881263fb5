"""A time-domain trace in a table: which column is the time, and which the signal."""

import re
from typing import TYPE_CHECKING

import numpy as np

from .._util.arrays import Floats
from ..errors import Notice
from ._time_column import counts_rows, even_step
from .delimited import LENGTH_MM, SIGNAL, TIME_S, Sheet, name_words, squash, stated_unit

if TYPE_CHECKING:
    from ..analysis.tds import Trace

_TIME = re.compile("(?:optical|abs|rel)?(?:time|delay|zeit)|xaxis|t(?:[fpn]?s)?$")
_POSITION = re.compile(
    r"position|distance|displacement|encoder|microns?|millimet|micromet"
    r"|(?:\b|delay|stage|[xz])(?:pos|mm|um|nm|inch|steps|counts)\b"
)
_COUNTER = re.compile("index|idx|row|no|nr|sequence|point")
# No spectrometer steps by less than this many ps, so such times are seconds.
_SECONDS_BELOW = 1e-9
# If more than this share of the times repeat the one before, they were rounded in print.
_ROUNDED_SHARE = 0.05
_MIN_ROUNDED_ROWS = 32
_UNIT_REACH_LINES = 3


def trace_from_sheet(sheet: Sheet, *, reference_column: bool) -> "Trace":
    """The table's signal or, with `reference_column`, the reference that it stores beside it."""
    from ..analysis.tds import Trace

    names = [squash(sheet.name(index)) for index in range(sheet.values.shape[1])]
    numeric = sheet.numeric_columns()
    if len(numeric) < 2:
        raise sheet.error("a trace needs two columns of numbers: time and signal")
    clock = _find_time(sheet, names, numeric)
    time_ps = _without_rounding(sheet, _time_ps(sheet, clock))
    order = sheet.rising_order(time_ps, "time")
    # Row numbers and the stage's counts never turn back, as a signal does.
    steps = np.diff(sheet.values[order], axis=0)
    others = [i for i in numeric if i != clock and not _only_counts(sheet, i)]
    if not others:
        raise sheet.missing("for the signal", "; the other one only counts the rows or the travel")
    signals = [i for i in others if (steps[:, i] > 0).any() and (steps[:, i] < 0).any()] or others
    signals.sort(key=lambda index: names[index].startswith("ref"))
    index = signals[0]
    if reference_column and len(signals) > 1:
        index = next((i for i in signals if names[i].startswith("ref")), signals[1])
    name = sheet.path.name + (f" (column {index + 1})" if len(signals) > 1 else "")
    unit = stated_unit(sheet.name(index), SIGNAL)
    warnings = tuple(Notice(each.code, f"{sheet.path.name}: {each}") for each in sheet.warnings)
    return Trace(time_ps[order], sheet.column(index)[order], name, unit, warnings)


def _only_counts(sheet: Sheet, index: int) -> bool:
    """Whether the column numbers the rows, or follows the stage."""
    values = sheet.values[:, index]
    return counts_rows(values) or (_is_position(sheet.name(index)) and _runs_one_way(values))


def _find_time(sheet: Sheet, names: list[str], numeric: list[int]) -> int:
    """The column that is named as the time, or else the first that runs one way.

    A row counter or a stage's position is taken only if no other column runs one way.
    """
    positions = [index for index in numeric if _is_position(sheet.name(index))]
    if named := [i for i in numeric if _TIME.match(names[i]) and i not in positions]:
        return named[0]
    clock = min(
        (index for index in numeric if _runs_one_way(sheet.values[:, index])),
        key=lambda index: (counts_rows(sheet.values[:, index]), index in positions),
        default=numeric[0],
    )
    if names[numeric[0]].startswith("freq") or names[clock].startswith("freq"):
        raise sheet.error("holds a spectrum, not a trace over time")
    if _COUNTER.fullmatch(names[clock]) and counts_rows(sheet.values[:, clock]):
        raise sheet.missing("for the time", f"; {sheet.label(clock)} only counts the rows")
    return clock


def _runs_one_way(column: Floats) -> bool:
    """Whether the values get somewhere, as a time does even with a few rows out of order."""
    steps = np.diff(column[np.isfinite(column)])
    return bool(abs(steps.sum()) > np.abs(steps).sum() / 2)


def _is_position(name: str) -> bool:
    """Whether a column's name states a length, or calls it a position and states no time."""
    words = name_words(name)
    is_called_so = bool(_POSITION.search(" ".join(words))) and not stated_unit(name, TIME_S)
    return is_called_so or bool(stated_unit(name, LENGTH_MM))


def _time_ps(sheet: Sheet, clock: int) -> Floats:
    time, name = sheet.column(clock), sheet.name(clock)
    if _is_position(name):
        raise sheet.error(
            f"column {name} is a stage position; convert it to a delay in ps, and name it time_ps. "
            "For light that goes there and back, 1 mm is 6.671 ps"
        )
    unit_s = stated_unit(name, TIME_S) or _unit_above(sheet)
    if unit_s is None and len(time) > 1 and np.ptp(time) / (len(time) - 1) < _SECONDS_BELOW:
        unit_s = 1.0
    if unit_s is None and (doubt := _doubt_of_picoseconds(sheet, clock)):
        sheet.warn(
            "time_column_assumed",
            f"The {sheet.label(clock)} was taken as the time in ps, although {doubt}. "
            "Give the table a header that names the time and its unit, as time_ps does.",
        )
    return time * ((unit_s or 1e-12) / 1e-12)


def _doubt_of_picoseconds(sheet: Sheet, clock: int) -> str | None:
    """What speaks against reading a column that has no unit as ps."""
    name = sheet.name(clock)
    if name and (not _TIME.match(squash(name)) or "stage" in squash(name)):
        return "it is not named as a time"
    if not name and counts_rows(sheet.values[:, clock]):
        return "it goes up by 1 in each row, as if it only counted them"
    before = [sheet.values[:, index] for index in sheet.numeric_columns() if index < clock]
    if not name and not all(map(_runs_one_way, before)):
        return "the time usually comes before the signal"
    if any(_POSITION.match(words[0]) for words in _axis_lines(sheet)):
        return "a line above the table speaks of a position"
    return None


def _axis_lines(sheet: Sheet) -> list[list[str]]:
    """The words of the lines just above the table, nearest first, after any word `axis`."""
    lines = [words for line in sheet.preamble if (words := name_words(line))]
    nearest = reversed(lines[-_UNIT_REACH_LINES:])
    return [
        words[words.index("axis") + 1 :] if "axis" in words[:-1] else words for words in nearest
    ]


def _unit_above(sheet: Sheet) -> float | None:
    """The time's unit in a line above the table, such as `Horizontal axis: Time [fs]`."""
    for words in _axis_lines(sheet):
        if len(words) > 1 and words[0] in ("time", "delay", "t"):
            return next((TIME_S[word] for word in words[1:3] if word in TIME_S), None)
    return None


def _without_rounding(sheet: Sheet, time_ps: Floats) -> Floats:
    """Evenly spaced times in place of ones that are printed with too few digits to differ."""
    if len(time_ps) < _MIN_ROUNDED_ROWS or (np.diff(time_ps) == 0).mean() <= _ROUNDED_SHARE:
        return time_ps
    direction = 1 if time_ps[-1] > time_ps[0] else -1
    step_ps = direction * even_step(sheet, direction * time_ps)
    sheet.warn(
        "times_rounded",
        "The times are printed with too few digits to differ, so they were taken as evenly "
        f"spaced by {abs(step_ps):.6g} ps.",
    )
    return np.asarray(time_ps.mean() + step_ps * (np.arange(len(time_ps)) - (len(time_ps) - 1) / 2))
