"""The one reader of delimited text and workbooks, on which every format of rows is built.

It finds the table in a file as people save it, and knows nothing of what the columns mean.
"""

from ._cells import AMBIGUOUS_MARK, is_missing, parse_number, parse_quantity
from ._names import name_words, squash, stated_unit
from ._read import read_sheet, read_text_rows
from ._sheet import Sheet
from ._units import (
    ANGLE_DEG,
    ARBITRARY,
    DECIBELS,
    FREQUENCY_THZ,
    LENGTH_MM,
    SIGNAL,
    TIME_S,
    UNITS,
)
from ._workbook import SheetChoice, is_workbook
from ._write import write_columns

__all__ = [
    "AMBIGUOUS_MARK",
    "ANGLE_DEG",
    "ARBITRARY",
    "DECIBELS",
    "FREQUENCY_THZ",
    "LENGTH_MM",
    "SIGNAL",
    "TIME_S",
    "UNITS",
    "Sheet",
    "SheetChoice",
    "is_missing",
    "is_workbook",
    "name_words",
    "parse_number",
    "parse_quantity",
    "read_sheet",
    "read_text_rows",
    "squash",
    "stated_unit",
    "write_columns",
]
