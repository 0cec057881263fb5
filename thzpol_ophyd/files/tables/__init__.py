"""Tables of intensities or fields, to and from the labelled form."""

from ._read import read_table, scan_from_sheet
from ._write import write_table

__all__ = ["read_table", "scan_from_sheet", "write_table"]
