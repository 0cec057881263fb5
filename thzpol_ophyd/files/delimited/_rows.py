"""The lines below the header as columns of numbers, without the rows that are no data."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Floats
from ...errors import InputError
from ._cells import AMBIGUOUS_MARK, is_missing, is_number, parse_number, parse_quantity
from ._layout import Layout, holds_cells
from ._names import name_words, squash
from ._sheet import Fault, Sheet
from ._units import UNITS

_SUMMARY = re.compile(
    r"means?|averages?|avg|medians?|sums?|totals?|std(?:ev|dev)?|sd|standarddeviation"
    r"|min(?:imum)?|max(?:imum)?|mittelwert|summe|moyenne"
)
_MAX_SUMMARY_ROWS = 8
# A last row with no label holds the means if so many columns agree, to this share of their range.
_MEANS_COLUMNS = 3
_MEANS_TOLERANCE = 2e-3
_MEANS_MIN_ROWS = 6
# The last number is compared with those in so many rows above it, if they have enough decimals.
_COMPARED_ROWS = (10, 200)
_MIN_COMPARED_DECIMALS = 3


def parse_rows(path: Path, lines: list[str], layout: Layout) -> Sheet:
    """The table in a file's lines, without any closing rows of text or of means."""
    numbers = np.flatnonzero(list(map(holds_cells, lines[layout.start :]))) + layout.start + 1
    sheet = Sheet(path, layout, lines, layout.names, np.empty((0, 0)), numbers)
    if sheet.ends_in_mid_line and _last_number_is_cut(sheet):
        cause = "the file seems cut off within its last number; if it is whole, end that line"
        raise sheet.error(f"{cause} with a line break", -1)
    end = len(numbers) - _count_summary_rows(sheet)
    sheet.line_numbers, summary = numbers[:end], numbers[end:].tolist()
    cells = _data_rows(sheet, sheet.cells(range(layout.most_cells + 1)))
    sheet.values = np.column_stack([_numbers(sheet, *column) for column in enumerate(cells)])
    _require_whole_rows(sheet)
    if _ends_with_means(sheet.values):
        summary.insert(0, sheet.line_numbers[-1])
        sheet.values, sheet.line_numbers = sheet.values[:-1], sheet.line_numbers[:-1]
        sheet.faults = {i: f for i, f in sheet.faults.items() if f.row < len(sheet.values)}
    if summary:
        sheet.warn(
            "summary_left_out",
            f"The table closes with a summary, such as a row of means, from line {summary[0]} on. "
            "It was left out.",
        )
    names = sheet.header[: layout.width]
    if not all(map(is_number, names)) and (number := next(filter(is_number, names), None)):
        sheet.warn(
            "header_assumed",
            f"The line above the table was taken as its header, although it holds {number}. "
            "If it is a row of data, correct it.",
        )
    return sheet


def _last_rows(sheet: Sheet, count: int) -> list[list[str]]:
    return [sheet.row(row) for row in range(len(sheet.line_numbers))[-count:]]


def _last_number_is_cut(sheet: Sheet) -> bool:
    """Whether the last cell has clearly fewer digits than every one above it."""
    fewest, most = _COMPARED_ROWS
    cells = [row[-1] for row in _last_rows(sheet, most)]
    if len(cells) < fewest or not all(map(is_number, cells[:-1])):
        return False
    *above, last = (len(re.sub(r"^[-+]?\d*", "", cell)) for cell in cells)
    slack = 0 if min(above) == max(above) else 1
    return min(above) > _MIN_COMPARED_DECIMALS and last < min(above) - slack


def _count_summary_rows(sheet: Sheet) -> int:
    """How many of the last rows start with a word such as `mean`, which no earlier row does."""
    starts = (next(filter(None, row), "") for row in _last_rows(sheet, 4 * _MAX_SUMMARY_ROWS))
    labels = [(name_words(cell) or [""])[0] for cell in starts]
    count = 0
    while count < min(_MAX_SUMMARY_ROWS, len(labels) - 1):
        last = labels[-1 - count]
        if not _SUMMARY.fullmatch(last) or labels.count(last) > 1:
            break
        count += 1
    return count


def _ends_with_means(values: Floats) -> bool:
    if len(values) < _MEANS_MIN_ROWS or values.shape[1] < _MEANS_COLUMNS:
        return False
    above, last = values[:-1], values[-1]
    agreeing = 0
    for index in np.flatnonzero(np.isfinite(last)):
        column = above[np.isfinite(above[:, index]), index]
        if len(column) and (spread := np.ptp(column)):
            if abs(column.mean() - last[index]) > _MEANS_TOLERANCE * spread:
                return False
            agreeing += 1
    return agreeing >= _MEANS_COLUMNS


def _data_rows(sheet: Sheet, cells: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """The table without notes beside it, text below it, and the headers of joined files."""
    names = sheet.layout.names
    width = max(sheet.layout.width, len(names))
    # An empty cell is NaN, which does not equal itself.
    is_filled = np.array([column == column for column in cells])
    beside = np.argwhere(is_filled[width:].T).tolist()
    noted = [(row, gap) for row, gap in beside if is_number(str(cells[width + gap][row]))]
    # A note starts with an empty cell or with text. A number there is one cell too many.
    if (row := next((row for row, gap in noted if not gap), None)) is not None:
        raise sheet.error(f"{len(sheet.row(row))} cells, where others have {width}", row)
    plain = [index for index in range(width) if cells[index].dtype.kind in "iuf"]
    is_data = np.asarray(is_filled[plain].any(axis=0))
    text_rows = []
    for row in np.flatnonzero(~is_data).tolist():
        texts = sheet.row(row)[:width]
        is_data[row] = any(is_number(text) or parse_quantity(text) for text in texts)
        is_header = bool(names) and tuple(texts[: len(names)]) == names
        if any(texts) and not (is_data[row] or is_header):
            text_rows.append(row)
    if not is_data.any():
        raise InputError(f"{sheet.path}: has no rows of numbers")
    if text_rows:
        row = text_rows[0]
        text = " ".join(sheet.row(row)[:width]).strip()[:40]
        if is_data[row:].any():
            raise sheet.error(f"text among the numbers: {text!r}; start a comment with #", row)
        sheet.warn(
            "text_left_out",
            f"Line {sheet.line_numbers[row]} ({text!r}) and any lines after it hold no numbers, "
            "and were left out. If they are data, correct them.",
        )
    if noted:
        sheet.warn(
            "note_left_out",
            f"The numbers beside the table, as in line {sheet.line_numbers[noted[0][0]]}, were "
            "taken for a note and not read.",
        )
    sheet.line_numbers = sheet.line_numbers[is_data]
    return [column[is_data] for column in cells[:width]]


def _require_whole_rows(sheet: Sheet) -> None:
    """Refuse a row that ends before a column in which other rows have numbers."""
    filled = np.flatnonzero(~np.isnan(sheet.values[:, : sheet.layout.width]).all(axis=0))
    for row in np.flatnonzero(np.isnan(sheet.values[:, filled[-1:]])).tolist():
        if (count := len(sheet.row(row))) <= filled[-1]:
            cause = f"only {count} of {sheet.values.shape[1]} cells; a value is missing"
            raise sheet.error(f"{cause} or the file is cut off", row)


def _numbers(sheet: Sheet, index: int, cells: NDArray[Any]) -> Floats:
    """A column's numbers. The sheet gets its first fault, and the unit that its cells state."""
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    marks = sheet.layout.decimal_marks
    numbers, unit, has_bare_numbers = {}, "", False
    texts = [str(cell).strip() if cell == cell else "" for cell in cells.tolist()]
    for text in dict.fromkeys(texts):
        cause = ""
        if (number := parse_number(text)) is not None:
            numbers[text], has_bare_numbers = number, has_bare_numbers or not is_missing(text)
            if marks and (mark := AMBIGUOUS_MARK.fullmatch(text)) and mark[1] not in marks:
                cause = "is ambiguous beside the file's other decimal mark; use only one"
        elif quantity := parse_quantity(text):
            unit = unit or quantity[1]
            if unit == quantity[1]:
                numbers[text] = quantity[0]
            else:
                cause = "has another unit than the cells above"
        elif not is_missing(text):
            cause = "is not a number"
        if cause and index not in sheet.faults:
            sheet.faults[index] = Fault(texts.index(text), f"{text[:40]!r} {cause}")
    if unit and not _add_unit(sheet, index, unit, is_in_every_cell=not has_bare_numbers):
        cause = f"the cell's unit ({unit}) is not the column's; state one unit, in its name"
        row = next(row for row, text in enumerate(texts) if parse_quantity(text))
        sheet.faults.setdefault(index, Fault(row, cause))
    return np.array([numbers.get(text, np.nan) for text in texts])


def _add_unit(sheet: Sheet, index: int, unit: str, *, is_in_every_cell: bool) -> bool:
    """Make the column's name state the unit of its cells. Return whether the two agree."""
    name = sheet.header[index] if index < len(sheet.header) else ""
    stated = (name_words(name) or [""])[-1]
    is_stated = squash(name).endswith(unit) and stated not in UNITS - {unit}
    if is_stated or (unit == "deg" and stated.startswith("deg")):
        return True
    if not name or stated in UNITS or not (is_in_every_cell or unit == "deg"):
        return False
    sheet.header = (*sheet.header[:index], f"{name} ({unit})", *sheet.header[index + 1 :])
    return True
