"""Writing columns as CSV, or as the other kind of table that the file's ending names."""

import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._util.file_endings import TABLE_ENDINGS, require_ending
from ...errors import InputError
from .._text import PathLike, write_bytes, write_lines
from ._workbook import MAX_ROWS

_ROWS_AT_ONCE = 10_000
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_columns(
    path: PathLike, comments: Iterable[str], columns: Mapping[str, ArrayLike]
) -> None:
    """A table with every digit of each number, and empty cells for NaN. A column may hold text.

    A workbook does not get the comments.
    """
    require_ending(target := Path(path), TABLE_ENDINGS)
    if target.suffix.lower() == ".xlsx":
        _write_workbook(target, columns)
        return
    delimiter = "\t" if target.suffix.lower() == ".tsv" else ","
    header = delimiter.join(map(_text_cell, columns))
    rows = _rows([np.asarray(column) for column in columns.values()], delimiter)
    write_lines(target, itertools.chain(comments, [header], rows))


def _write_workbook(target: Path, columns: Mapping[str, ArrayLike]) -> None:
    import pandas as pd

    arrays = {_plain_cell(name): np.asarray(column) for name, column in columns.items()}
    table = pd.DataFrame(
        {
            k: [*map(_plain_cell, v.tolist())] if v.dtype.kind in "UO" else v
            for k, v in arrays.items()
        }
    )
    if len(table) >= MAX_ROWS:
        raise InputError(f"{target}: {len(table):,} rows are too many for a workbook; save a .csv")
    with pd.ExcelWriter(book := io.BytesIO(), engine="openpyxl") as writer:
        table.to_excel(writer, index=False)
        for cell in itertools.chain.from_iterable(writer.book.worksheets[0].rows):
            # openpyxl takes text such as =A1 for a formula, and #N/A for an error.
            if cell.data_type in ("f", "e"):
                cell.data_type, cell.quotePrefix = "s", True
    write_bytes(target, [book.getvalue()])


def _rows(columns: list[NDArray[Any]], delimiter: str) -> Iterator[str]:
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns]
        yield from map(delimiter.join, zip(*cells, strict=True))


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind in "UO":
        cells = map(_plain_cell, values.tolist())
        return [_text_cell(cell) if isinstance(cell, str) else repr(cell) for cell in cells]
    return ["" if cell == "nan" else cell for cell in map(repr, values.astype(float).tolist())]


def _plain_cell(value: Any) -> Any:
    """A number as it is, and all else as text without the characters that a workbook refuses."""
    if type(value) in (int, float, bool):
        return value
    return _UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", "" if value is None else str(value))


def _text_cell(text: str) -> str:
    """Text on one line, in a form that a spreadsheet does not take for a formula."""
    text = " ".join(_plain_cell(text).split())
    if text.startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"#') else text
