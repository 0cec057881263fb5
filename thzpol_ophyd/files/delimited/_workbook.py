"""Excel workbooks, as the text that saving their table with tabs would give."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from ...errors import InputError
from .._text import MEGABYTE, check_size
from ._cells import is_number

# A sheet's name, or its number counted from 1.
SheetChoice = str | int | None

_ZIP_SIGNATURE = b"PK\x03\x04"
_LIMIT_UNPACKED_BYTES = 100 * MEGABYTE
MAX_ROWS = 1_048_576
_MAX_CELLS = 20_000_000


def is_workbook(head: bytes) -> bool:
    """Whether a file that starts with these bytes may be an .xlsx workbook."""
    return head.startswith(_ZIP_SIGNATURE)


def workbook_text(path: Path, sheet: SheetChoice) -> str:
    """The chosen sheet, or else the only one with numbers. Row numbers become line numbers."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(path, unpacked, _LIMIT_UNPACKED_BYTES)
        sheets = _read_sheets(path)
    except InputError:
        raise
    # openpyxl passes on whatever zipfile, zlib or its XML parser raises.
    except Exception as error:
        raise InputError(f"{path}: is cut off, damaged or not an .xlsx workbook") from error
    rows = _only_table(path, sheets) if sheet is None else _chosen(path, sheets, str(sheet))
    width = max(map(len, rows), default=0)
    return "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in rows)


def _only_table(path: Path, sheets: dict[str, list[list[str]]]) -> list[list[str]]:
    tables = {name: rows for name, rows in sheets.items() if sum(map(_is_numeric, rows)) > 1}
    if len(tables) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, tables))} all hold numbers; "
            "choose one by giving its name as `sheet`"
        )
    return next(iter(tables.values()), None) or max(sheets.values(), key=len, default=[])


def _chosen(path: Path, sheets: dict[str, list[list[str]]], wanted: str) -> list[list[str]]:
    for name, rows in sheets.items():
        if name.strip().casefold() == wanted.strip().casefold():
            return rows
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return list(sheets.values())[int(wanted) - 1]
    raise InputError(
        f"{path}: has no sheet {wanted!r}; its sheets are {', '.join(map(repr, sheets))}"
    )


def _read_sheets(path: Path) -> dict[str, list[list[str]]]:
    import openpyxl

    sheets: dict[str, list[list[str]]] = {}
    # Given a name instead of a file, openpyxl would go by its extension.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book: Any = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            # Some programs record a wrong extent, at which a read-only sheet would stop.
            sheet.reset_dimensions()
            rows = sheets[sheet.title] = []
            width = 0
            for row in sheet.iter_rows(values_only=True):
                rows.append([_cell_text(cell) for cell in row])
                width = max(width, len(row))
                if len(rows) > MAX_ROWS or len(rows) * width > _MAX_CELLS:
                    raise InputError(f"{path}: too large: a sheet of over {_MAX_CELLS:,} cells")
    return sheets


def _cell_text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())


def _is_numeric(row: list[str]) -> bool:
    return sum(map(is_number, row)) > 1
