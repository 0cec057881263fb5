"""From a file to a `Sheet`."""

import re
from collections.abc import Collection
from itertools import zip_longest
from pathlib import Path

from ...errors import InputError
from .._text import PathLike, read_head, read_text
from ._cells import is_number
from ._layout import Layout, find_layout, holds_cells, split_cells, without_comment
from ._names import squash
from ._rows import parse_rows
from ._sheet import Sheet
from ._workbook import SheetChoice, is_workbook, workbook_text

_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_LAYOUT_LINES = 400
# The notes above an exported spectrum may fill most of the largest file.
_MAX_PREAMBLE_LINES = 64_000
_MAX_LINE_CHARACTERS = 30_000
_MAX_COLUMNS = 1_000
_MAX_ROW_LINES = 50
# A quote alone in a cell is a ditto mark.
_OPENS_A_CELL = re.compile(r"""(?:^|[,;|\t]) *"(?![,;|\t])(?:[^"]|"")*$""")
_CLOSES_A_CELL = re.compile(r"""(?:[^"]|"")*" *(?:$|[,;|\t])""")


def read_sheet(path: PathLike, limit_bytes: int, sheet: SheetChoice = None) -> Sheet:
    """Read delimited text or a sheet of an .xlsx workbook, whatever the file is called."""
    file = Path(path)
    text = _text(file, limit_bytes, sheet)
    layout = _layout(file, text)
    lines = text.split("\n")
    if " # " in text:
        lines[layout.start :] = map(without_comment, lines[layout.start :])
    return parse_rows(file, lines, layout)


def read_text_rows(
    path: PathLike, limit_bytes: int, sheet: SheetChoice = None, *, names: Collection[str] = ()
) -> tuple[list[str], dict[int, list[str]]]:
    """The header of a table that may hold no numbers, and each row's cells by its line number.

    The header decides the delimiter. It is the first line with a cell whose squashed text is among
    `names`, or else the first line that is no comment.
    """
    file = Path(path)
    lines = dict(enumerate(_text(file, limit_bytes, sheet).split("\n"), 1))
    filled = [number for number, line in lines.items() if holds_cells(line)][:_LAYOUT_LINES]
    if not filled:
        raise InputError(f"{file}: has only comments")
    marks = {n: next((mark for mark in "\t;" if mark in lines[n]), ",") for n in filled}
    cells_of = {n: split_cells(lines[n], marks[n]) for n in filled}
    texts = (n for n in filled if all(not is_number(cell) for cell in cells_of[n]))
    named = [n for n in texts if any(squash(cell) in names for cell in cells_of[n])]
    # A title such as "Sample" has fewer cells than the header below it.
    first = max(named, key=lambda n: sum(map(bool, cells_of[n])), default=filled[0])
    delimiter, header, rows = marks[first], cells_of[first], {}
    for number, line in lines.items():
        if number <= first or line.startswith(("# ", "```")):
            continue
        cells = split_cells(line, delimiter)
        if any(cell and not name for name, cell in zip_longest(header, cells)):
            raise InputError(
                f"{file}, line {number}: a cell stands in a column without a name; is a name "
                "missing in the header, or are commas also decimal marks?"
            )
        if any(cells):
            rows[number] = [*cells, *[""] * len(header)][: len(header)]
    return header, rows


def _text(file: Path, limit_bytes: int, sheet: SheetChoice) -> str:
    head = read_head(file, limit_bytes)
    if head.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(f"{file}: is a binary .xls or a locked workbook; save it as .xlsx or CSV")
    if sheet is not None and not is_workbook(head):
        raise InputError(f"{file}: is no workbook, so it has no sheet {sheet!r}")
    text = workbook_text(file, sheet) if is_workbook(head) else read_text(file, limit_bytes)
    if not text or text.isspace():
        raise InputError(f"{file}: the {'file' if sheet is None else 'sheet'} is empty")
    return _with_whole_rows(text) if '"' in text else text


def _with_whole_rows(text: str) -> str:
    """Join the lines of a quoted cell, as a spreadsheet writes one that has a line break in it.

    Empty lines take the place of the joined ones, so that every row keeps its line number.
    """
    lines = text.split("\n")
    for first, line in enumerate(lines):
        if line.count('"') % 2 and _OPENS_A_CELL.search(line) and holds_cells(line):
            for last in range(first + 1, min(first + _MAX_ROW_LINES, len(lines))):
                row = " ".join(lines[first : last + 1])
                if row.count('"') % 2 == 0:
                    if _CLOSES_A_CELL.match(lines[last]):
                        lines[first : last + 1] = [row, *[""] * (last - first)]
                    break
    return "\n".join(lines)


def _layout(file: Path, text: str) -> Layout:
    """Judge by the first lines alone, so that a large file of something else is refused at once."""
    first, filled = [], 0
    for line in text.split("\n", _MAX_PREAMBLE_LINES)[:_MAX_PREAMBLE_LINES]:
        first.append(line)
        if len(line) > _MAX_LINE_CHARACTERS:
            raise InputError(
                f"{file}, line {len(first)}: too long for a row of a table "
                f"(over {_MAX_LINE_CHARACTERS:,} characters)"
            )
        filled += holds_cells(line)
        if filled == _LAYOUT_LINES:
            break
    layout = find_layout(first)
    if layout is None:
        raise InputError(f"{file}: has no rows of numbers; it is empty, cut off or not a table")
    if layout.most_cells > _MAX_COLUMNS:
        raise InputError(f"{file}: too large: over {_MAX_COLUMNS:,} columns")
    return layout
