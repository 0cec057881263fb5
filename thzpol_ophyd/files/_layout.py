"""Finding the table in a text: its delimiter, its header, and where its numbers start."""

import csv
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from ._cells import UNITS, parse_number, squash

SPACES = " "
# Commas come last, because they may be decimal marks.
_DELIMITERS = ("\t", ";", "|", SPACES, ",")
# A spreadsheet's error values, such as #N/A, are cells and not comments.
_COMMENT = re.compile(r"""[\s"]*(?:#(?![A-Z/0]+[!?]|N/A|##+(?:[,;\t]))|%|//|!)+""")
_BLANK = re.compile(r"""[\s,;|"]*|[\s|:+=-]{3,}""")
_RUN_LINES = 3
_HEADER_REACH = 8


@dataclass(frozen=True)
class Layout:
    """`start` is the index of the first line of numbers. `names` is empty without a header."""

    delimiter: str
    start: int
    width: int
    names: tuple[str, ...]


def holds_cells(line: str) -> bool:
    return line[:1].isdigit() or not (_BLANK.fullmatch(line) or _COMMENT.match(line))


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def without_remark(line: str) -> str:
    return line if '"' in line else line.partition(" # ")[0]


def find_layout(lines: Sequence[str]) -> Layout | None:
    """The layout of the first lines of a file, or None if they hold no rows of numbers."""
    filled = {i: without_remark(line) for i, line in enumerate(lines) if holds_cells(line)}
    if not filled:
        return None
    delimiter = _find_delimiter(list(filled.values()))
    rows = {i: split_cells(line, delimiter) for i, line in filled.items()}
    counts = {i: _count_numbers(row) for i, row in rows.items()}
    if not any(counts.values()):
        return None
    start = _find_start(rows, counts)
    width = statistics.mode(len(_trim(row)) for index, row in rows.items() if index >= start)
    return Layout(delimiter, start, width, _find_names(lines[:start], delimiter, width))


def _find_start(rows: dict[int, list[str]], counts: dict[int, int]) -> int:
    """The first row of data. One with a typing error counts, so that the error is reported."""
    usual = statistics.mode(reversed([count for count in counts.values() if count]))
    order = list(rows)
    whole = [counts[index] >= usual for index in order]
    runs = (k for k in range(len(order)) if all(whole[k : k + _RUN_LINES]))
    at = next(runs, whole.index(True))
    size = len(rows[order[at]])
    # A stray number in a title is no data, but whole rows above a line of text are.
    for k, index in enumerate(order[:at]):
        if whole[k] and len(rows[index]) == size and size > 2:
            at = k
            break
    while at and counts[order[at - 1]]:
        row, count = rows[order[at - 1]], counts[order[at - 1]]
        if at > 1:
            below_header = not counts[order[at - 2]] and len(rows[order[at - 2]]) == size
        else:
            # The header may be a comment, as Menlo and numpy.savetxt write it.
            below_header = order[0] > 0 and order[1] == order[0] + 1
        leads = parse_number(row[0]) is not None or below_header
        if not ((leads and len(row) == size) or (count > 1 and 2 * count > sum(map(bool, row)))):
            break
        at -= 1
    return order[at]


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _trim(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _find_delimiter(lines: Sequence[str]) -> str:
    sample = lines[-100:]
    rows = {d: [split_cells(line, d) for line in sample] for d in _DELIMITERS}
    numbers = {d: sum(map(_count_numbers, rows[d])) for d in _DELIMITERS}
    # Where tabs separate the cells, "run 1" in a column of notes must not count for spaces.
    tabbed = [row for row in rows["\t"] if _count_numbers(row) > 1]
    mixed = any(1 < len(c.split()) == _count_numbers(c.split()) for row in tabbed for c in row)
    if tabbed and not mixed and 2 * numbers["\t"] > numbers[SPACES]:
        return "\t"
    best = max(_DELIMITERS, key=numbers.__getitem__)
    return best if any(len(row) > 1 for row in rows[best]) else SPACES


def _find_names(above: Sequence[str], delimiter: str, width: int) -> tuple[str, ...]:
    """The nearest line that names every column; a comment only if no plain line does."""
    nearest = [line for line in reversed(above) if not _BLANK.fullmatch(line)]
    plain = [line for line in nearest if holds_cells(line)][:_HEADER_REACH]
    comments = [line for line in nearest if not holds_cells(line)][:_HEADER_REACH]
    bare = [_COMMENT.sub("", line, count=1) for line in comments]
    # A first column may be called "#".
    numbered = [line for line in comments if split_cells(line, delimiter)[0] == "#"]
    for group in (plain, numbered, bare):
        fitting = [names for line in group if (names := _split_names(line, delimiter, width))]
        if len(fitting) > 1 and all(squash(unit) in UNITS for unit in fitting[0] if squash(unit)):
            units = fitting[0] + [""] * len(fitting[1])
            return tuple(map(_with_unit, fitting[1], units))
        if fitting:
            return tuple(fitting[0])
    return tuple(_trim(split_cells(plain[0], delimiter))) if plain else ()


def _with_unit(name: str, unit: str) -> str:
    return name if squash(name).endswith(squash(unit)) else f"{name} {unit}"


def _split_names(line: str, delimiter: str, width: int) -> list[str]:
    if delimiter != SPACES:
        names = _trim(split_cells(line, delimiter))
        # A last column, for notes, may be empty in most rows.
        if len(names) >= width:
            return names
    ways = (
        split_cells(line, SPACES),
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"(?<![\s/])\s+(?![\s(\[/])", line.strip()),
        re.split(r"(?<=[)\]])\s+", line.strip()),
        _trim(split_cells(line, ",")),
    )
    return next((names for names in ways if len(names) == width and delimiter == SPACES), [])
