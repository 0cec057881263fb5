"""Single cells of a table: numbers as people spell them."""

import re
from functools import lru_cache

from ._names import squash
from ._units import UNITS

_PLAIN = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?|nan|inf)", re.I | re.A)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'’\u00a0\u202f])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", re.A)
# Such as 1,234 or 1.234: a fraction in one country, and over a thousand in the next.
AMBIGUOUS_MARK = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# Typeset minus signs, and the full-width digits of East Asian keyboards.
_TO_ASCII = str.maketrans("−–－＋．０１２３４５６７８９", "---+.0123456789")
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([°º˚]|[^\W\d_]{1,11})")
# What R, pandas, spreadsheets and people write where there is no value.
_MISSING = re.compile(r"|-+|[–—?]|n\.?/?a\.?|nan|null|none|missing|#N/A|#[A-Z/0]+[!?]", re.I)
_MAX_STRAY_LETTERS = 2
_DATE_OR_TIME = re.compile(r"\d+([-/.])\d+\1\d{2,4}(?:[T\s].*)?|\d+:\d\d.*")


def parse_number(cell: str) -> float | None:
    """The number in a cell, with either decimal mark, or None if it holds anything else."""
    text = cell.strip() if cell.isascii() else cell.strip().translate(_TO_ASCII)
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    elif not _PLAIN.fullmatch(text):
        return None
    return float(text.lower().replace(",", ".").replace("d", "e"))


# The search for the table asks about the same cells several times.
@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def parse_quantity(cell: str) -> tuple[float, str] | None:
    """The number and the unit in a cell such as `10°` or `230 GHz`, or None."""
    if not (parts := _WITH_UNIT.fullmatch(cell)):
        return None
    number, unit = parse_number(parts[1]), squash(parts[2].replace("˚", "°"))
    return (number, unit) if number is not None and unit in UNITS else None


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says that there is no value, as `NA` and `#N/A` do."""
    return bool(_MISSING.fullmatch(cell))


def resembles_number(cell: str) -> bool:
    """Whether the cell is a number, perhaps with a typing error such as `O.25`, or lacks one."""
    if is_number(cell) or (cell and is_missing(cell)):
        return True
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    return letters < min(digits, _MAX_STRAY_LETTERS + 1) and not _DATE_OR_TIME.fullmatch(cell)
