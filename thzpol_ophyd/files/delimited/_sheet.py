"""A file as columns of numbers, with errors that name its lines."""

import contextlib
import io
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Flags, Floats
from ..._util.power_units import is_scpi_overload
from ...errors import InputError, Notice
from ._layout import SPACES, Layout, holds_cells, split_cells, without_comment
from ._names import squash

_log = logging.getLogger(__name__)


class Fault(NamedTuple):
    """A cell that cannot be read: its row, and why not."""

    row: int
    cause: str


class Body(NamedTuple):
    """The lines that hold a table's cells, and the number of each in the file."""

    path: Path
    lines: Sequence[str]
    line_numbers: Sequence[int]
    delimiter: str

    def split(self, line: str) -> list[str]:
        return split_cells(without_comment(line), self.delimiter)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return zip(self.line_numbers, map(self.split, self.lines), strict=True)

    def error(self, line_number: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line_number}: {cause}")


@dataclass
class Sheet:
    """The table in a file: rows of numbers, with NaN for every other cell.

    `faults` has the first unreadable cell of each column, which is an error only if that column
    is used. `warnings` gathers sentences on what the readers left out or assumed.
    """

    path: Path
    layout: Layout
    lines: Sequence[str]
    header: tuple[str, ...]
    values: Floats
    line_numbers: NDArray[np.intp]
    faults: dict[int, Fault] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of_columns(cls, path: Path, columns: Mapping[str, Floats]) -> "Sheet":
        """The table as it would be read if these columns were saved."""
        names, values = tuple(columns), np.transpose([*columns.values()])
        layout = Layout(",", 0, len(names), names, len(names), set())
        return cls(path, layout, (), names, values, np.arange(len(values)) + 2)

    @property
    def preamble(self) -> Sequence[str]:
        return self.lines[: self.layout.start]

    @property
    def body(self) -> Body:
        below = enumerate(self.lines[self.layout.start :], self.layout.start + 1)
        rows = {number: line for number, line in below if holds_cells(line)}
        return Body(self.path, [*rows.values()], [*rows], self.layout.delimiter)

    @property
    def ends_in_mid_line(self) -> bool:
        return holds_cells(self.lines[-1])

    @property
    def names(self) -> tuple[str, ...]:
        """The header, if it names every column."""
        return self.header if len(self.header) >= self.values.shape[1] else ()

    def name(self, index: int) -> str:
        return self.names[index] if self.names else ""

    def error(self, cause: str, row: int | None = None) -> InputError:
        where = self.path if row is None else f"{self.path}, line {self.line_numbers[row]}"
        return InputError(f"{where}: {cause}")

    def require(self, holds: Flags, cause: str) -> None:
        """Refuse the first row for which `holds` is false."""
        if not holds.all():
            raise self.error(cause, int(np.argmin(holds)))

    def warn(self, code: str = "other", sentence: str | None = None) -> None:
        """Add a warning. A sentence that comes alone has the code `other`."""
        self.warnings.append(Notice("other", code) if sentence is None else Notice(code, sentence))

    def log_warnings(self) -> None:
        """For a format whose result has no place for them."""
        for sentence in self.warnings:
            _log.warning("%s: %s", self.path, sentence)

    def label(self, index: int) -> str:
        """How a message names the column."""
        return f"column {self.name(index)[:40] or index + 1}"

    def column(self, index: int, *, gaps: bool = False) -> Floats:
        """The numbers in a column. With `gaps`, a missing or overloaded one is NaN, no error."""
        label = self.label(index)
        if index in self.faults:
            row, cause = self.faults[index]
            raise self.error(f"{label}: {cause}", row)
        values = self.values[:, index]
        self.require(~np.isinf(values), f"{label}: the value is infinite")
        if (is_overload := is_scpi_overload(values)).any():
            cause = f"{label} holds 9.9e37, by which an instrument reports an overload"
            if not gaps:
                raise self.error(cause, int(is_overload.argmax()))
            self.warn("overload", f"The {cause}. That counts as a missing reading.")
            values = np.where(is_overload, np.nan, values)
        if not gaps:
            self.require(~np.isnan(values), f"{label}: the value is missing (empty or NaN)")
        return values

    def row(self, row: int) -> list[str]:
        """The cells of a row as they were written."""
        return self.layout.split(self.lines[self.line_numbers[row] - 1])

    def text_column(self, index: int) -> list[str]:
        """The cells of a column as they were written."""
        return [cell.strip() if cell == cell else "" for cell in self.cells([index], str)[0]]

    def cells(self, columns: Sequence[int], dtype: type | None = None) -> list[NDArray[Any]]:
        """These columns, with NaN in empty cells. One with more than plain numbers stays text."""
        import pandas as pd

        delimiter = self.layout.delimiter
        rows = [self.lines[number - 1] for number in self.line_numbers.tolist()]
        if delimiter == SPACES:
            rows = [row if row.isascii() and '"' not in row else _quoted(row) for row in rows]
        # Under a header of our own, rows may have fewer or more cells than are asked for.
        header = delimiter.join(map(str, range(max(columns) + 1)))
        # Before 3.1, pandas gets a number's last digit wrong unless it is asked not to.
        exact: dict[str, Any] = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
        with contextlib.suppress(pd.errors.ParserError):
            table = pd.read_csv(
                io.BytesIO("\n".join([header, *rows]).encode()),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                decimal="," if self.layout.decimal_marks == {","} else ".",
                usecols=list(columns),
                dtype=dtype,
                index_col=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
                **exact,
            )
            if len(table) == len(rows):
                return [column.to_numpy() for _, column in table.items()]
        row = next((row for row, line in enumerate(rows) if line.count('"') % 2), None)
        raise self.error("a quote is not closed, or the file is cut off", row)

    def rising_order(self, values: Floats, what: str) -> NDArray[np.intp]:
        """The rows in the order of `values`, of which none may stand twice."""
        order = np.argsort(values, kind="stable")
        if len(order) < 2:
            raise self.error("has only one row of numbers; is it cut off?")
        if (repeated := np.diff(values[order]) == 0).any():
            raise self.error(f"this {what} stands twice", int(order[1:][repeated].min()))
        return order

    def numeric_columns(self) -> list[int]:
        """Those in which most rows hold a number."""
        return np.flatnonzero((~np.isnan(self.values)).mean(axis=0) > 0.5).tolist()

    def find(self, pattern: str, units: Mapping[str, float]) -> tuple[int, float | None] | None:
        """The column whose squashed name is `pattern`, and the size of the unit that it states."""
        whole = re.compile(f"(?:{pattern})(?:(?:in)?(?P<unit>{'|'.join(units)}))?")
        found = [
            (i, m) for i, name in enumerate(self.names) if (m := whole.fullmatch(squash(name)))
        ]
        found = [(i, match) for i, match in found if match["unit"]] or found
        if len(found) > 1:
            first, second = (self.names[index] for index, _ in found[:2])
            raise self.error(f"the columns {first!r} and {second!r} mean the same; keep one")
        return (found[0][0], units.get(found[0][1]["unit"])) if found else None

    def missing(self, name: str, advice: str = "") -> InputError:
        """The error for a column that the table lacks."""
        present = ", ".join(filter(None, self.header))
        seen = f"the header has {present:.200}" if present else "there is no header line"
        return self.error(f"missing column {name} ({seen}){advice}")

    def require_header_fits(self) -> None:
        if self.header and not self.names:
            row = int(np.argmax((~np.isnan(self.values[:, len(self.header) :])).any(axis=1)))
            raise self.error(
                f"more cells than the header has names ({', '.join(self.header):.80}); "
                "is a column's name missing, or are commas also decimal marks?",
                row,
            )


def _quoted(row: str) -> str:
    """The row for pandas, which would not split at a no-break space, nor pass a ditto mark."""
    return " ".join(f'"{cell}"' for cell in split_cells(row, SPACES))
