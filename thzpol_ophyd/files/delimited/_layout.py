"""Finding the table in a text: its delimiter, its header, and where its numbers start."""

import csv
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from ._cells import AMBIGUOUS_MARK, is_number, resembles_number
from ._names import name_words, squash
from ._units import UNITS

SPACES = " "
# Commas come last, because they may be decimal marks.
_DELIMITERS = ("\t", ";", "|", SPACES, ",")
# A spreadsheet's error values, such as #N/A, are cells and not comments.
_COMMENT = re.compile(r"""[\s"]*(?:#(?![A-Z/0]+[!?]|N/A|##+(?:[,;\t]))|%|//|!)+""")
_BLANK = re.compile(r"""[\s,;|"]*|[\s|:+=-]{3,}""")
# So many full rows in succession are the table, and not numbers in its title.
_RUN_LINES = 3
# The header is at most so many lines above the table.
_HEADER_REACH = 8
_DELIMITER_SAMPLE_LINES = 100


@dataclass(frozen=True)
class Layout:
    """Where a table stands in a text, and how its cells are separated.

    `start` is the index of the first line of numbers. `names` is empty without a header.
    `most_cells` also counts a note beside the table. `decimal_marks` are those that the first
    rows use beyond doubt.
    """

    delimiter: str
    start: int
    width: int
    names: tuple[str, ...]
    most_cells: int
    decimal_marks: set[str]

    def split(self, line: str) -> list[str]:
        return split_cells(line, self.delimiter)


def holds_cells(line: str) -> bool:
    """Whether the line is neither blank nor a comment."""
    return line[:1].isdigit() or not (_BLANK.fullmatch(line) or _COMMENT.match(line))


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def without_comment(line: str) -> str:
    return line if '"' in line else line.partition(" # ")[0]


def find_layout(lines: Sequence[str]) -> Layout | None:
    """The layout of the first lines of a file, or None if they hold no rows of numbers."""
    filled = {i: without_comment(line) for i, line in enumerate(lines) if holds_cells(line)}
    if not filled:
        return None
    delimiter = _find_delimiter(list(filled.values()))
    rows = {i: split_cells(line, delimiter) for i, line in filled.items()}
    if not (columns := _number_columns(list(rows.values()))):
        return None
    start = _find_start(rows, columns)
    body = [row for index, row in rows.items() if index >= start]
    width = _find_width(body, max(columns))
    names = _without_side_note(_find_names(lines[:start], delimiter, width), width)
    if len(names) == width - 1 and _has_row_names(filled[start], body):
        names = ("", *names)
    numbers = (c for row in body for c in row if is_number(c) and not AMBIGUOUS_MARK.fullmatch(c))
    marks = {"," if c.rfind(",") > c.rfind(".") else "." for c in numbers if "." in c or "," in c}
    most_cells = max(len(names), *(len(_trim(row)) for row in body))
    return Layout(delimiter, start, width, names, most_cells, marks)


def _number_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns that hold the table's numbers, and not just a setting or a note beside it."""
    counts = Counter(index for row in rows for index, cell in enumerate(row) if is_number(cell))
    most = max(counts.values(), default=0)
    return sorted(index for index, count in counts.items() if 2 * count > most)


def _find_start(rows: dict[int, list[str]], columns: Sequence[int]) -> int:
    """The first row of data. One with a typing error counts, so that the error is reported."""
    line_indices = list(rows)
    cells = [[row[i] for i in columns if i < len(row)] for row in rows.values()]
    counts = [_count_numbers(row) for row in cells]
    sizes = [len(row) for row in rows.values()]
    usual = statistics.mode(reversed([count for count in counts if count]))
    is_full = [count >= usual for count in counts]
    runs = (k for k in range(len(counts)) if all(is_full[k : k + _RUN_LINES]))
    first = next(runs, is_full.index(True))
    size = sizes[first]
    # A stray number in a title is no data, but full rows above a line of text are.
    first = next((k for k in range(first) if is_full[k] and sizes[k] == size > 2), first)

    def is_damaged_row(k: int) -> bool:
        row = rows[line_indices[k]]
        # Dashes alone are a row of units, for columns that have none.
        if sizes[k] == size and all(map(resembles_number, cells[k])) and any(map(squash, cells[k])):
            return True
        if k:
            is_below_header = not counts[k - 1] and sizes[k - 1] == size
        else:
            # The header may be a comment, as Menlo and numpy.savetxt write it.
            is_below_header = line_indices[0] > 0 and line_indices[1] == line_indices[0] + 1
        starts_like_data = is_number(row[0]) or is_below_header
        is_mostly_numbers = counts[k] > 1 and 2 * counts[k] > sum(map(bool, row))
        return bool(counts[k]) and ((starts_like_data and sizes[k] == size) or is_mostly_numbers)

    while first and is_damaged_row(first - 1):
        first -= 1
    return line_indices[first]


def _find_width(body: Sequence[list[str]], last_number_column: int) -> int:
    """The usual number of cells. Past the numbers, an empty column sets a note off."""
    width = statistics.mode(len(_trim(row)) for row in body)
    for index in range(last_number_column + 1, width):
        if not any(row[index] for row in body if index < len(row)):
            return index
    return width


def _without_side_note(names: tuple[str, ...], width: int) -> tuple[str, ...]:
    """The header up to its first empty cell past the table."""
    return names[: names.index("", width)] if "" in names[width:] else names


def _has_row_names(first_line: str, body: Sequence[list[str]]) -> bool:
    """Whether each row starts with its name or number, which R's header leaves out."""
    names = [row[0] for row in body]
    is_only_quoted_cell = first_line.lstrip().startswith('"') and not first_line.endswith('"')
    counts_from_one = names == [str(number + 1) for number in range(len(names))]
    return len(set(names)) == len(names) and (is_only_quoted_cell or counts_from_one)


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _trim(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that gives the most numbers."""
    sample = lines[-_DELIMITER_SAMPLE_LINES:]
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
    for split, group in product((_split_names, _split_otherwise), (plain, numbered, bare)):
        fitting = [names for line in group if (names := split(line, delimiter, width))]
        if len(fitting) > 1 and all(squash(unit) in UNITS for unit in fitting[0] if squash(unit)):
            units = fitting[0] + [""] * len(fitting[1])
            return tuple(map(_with_unit, fitting[1], units))
        if fitting:
            return tuple(fitting[0])
    return tuple(_trim(split_cells(plain[0], delimiter))) if plain else ()


def _with_unit(name: str, unit: str) -> str:
    return name if squash(name).endswith(squash(unit)) else f"{name} {unit}"


def _split_otherwise(line: str, delimiter: str, width: int) -> list[str]:
    """The names in a header with another delimiter than its rows, as `numpy.savetxt` may write."""
    for other in (each for each in _DELIMITERS if each != delimiter):
        names = _split_names(line, other, width)
        # A title has words and settings have numbers, so with spaces a name must state its unit.
        has_unit = any(UNITS.intersection(name_words(name)[1:]) for name in names)
        is_plain = other != SPACES and not any(" " in name for name in names)
        if len(names) == width and (has_unit or is_plain) and all(n[:1].isalpha() for n in names):
            return names
    return []


def _split_names(line: str, delimiter: str, width: int) -> list[str]:
    """A name for each column, or none. Between spaces, a name may itself hold spaces."""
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
