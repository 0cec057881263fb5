"""A table, whose readers take its columns one by one."""

import re
import statistics
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._util.arrays import Floats
from ..delimited import Sheet, is_missing, parse_number

_NUMBER_AND_UNIT = re.compile(r"(.*?[\d.])\s*([^\d\s.,][^\d]{0,11})?")


@dataclass
class Table(Sheet):
    """A sheet, and which of its columns have been given a meaning so far."""

    taken: set[int] = field(default_factory=set)

    def take(
        self, pattern: str, units: Mapping[str, float] | None = None
    ) -> tuple[int, float | None] | None:
        """As `find`, for a column that has no meaning yet. It then has one."""
        found = self.find(pattern, units or {})
        if found is None or found[0] in self.taken:
            return None
        self.taken.add(found[0])
        return found

    def remaining(self) -> list[int]:
        return [index for index in range(len(self.names)) if index not in self.taken]

    def settings(self, index: int, values: Floats | None = None) -> Floats:
        """A value for every row, from a column that may state it only once for each block of rows.

        `values` stands in for the column's own numbers.
        """
        values = self.column(index, gaps=True) if values is None else values
        if is_written_in_blocks(values):
            self.warn(
                "blocks_filled",
                f"The {self.label(index)} has a value only in the first row of each block of "
                "rows. That value was used for the whole block.",
            )
            return filled_down(values)
        cause = f"{self.label(index)}: the value is missing (empty, NaN or an overload)"
        self.require(~np.isnan(values), cause)
        return values


def numbered(texts: Sequence[str]) -> tuple[list[str], Floats]:
    """The different texts in order of appearance, and each one's number. An empty one is NaN."""
    # Texts that look the same are the same, whichever spaces and accents they are written with.
    plain = {text: " ".join(unicodedata.normalize("NFC", text).split()) for text in set(texts)}
    texts = [plain[text] for text in texts]
    numbers = {text: number for number, text in enumerate(dict.fromkeys(filter(None, texts)))}
    return list(numbers), np.array([numbers.get(text, np.nan) for text in texts], dtype=float)


def with_one_unit(texts: Sequence[str]) -> tuple[Floats, str] | None:
    """The numbers and their unit, if all cells are such as `80 K`. A missing one is NaN."""
    numbers, units = dict.fromkeys(filter(is_missing, set(texts)), np.nan), set()
    for text in set(texts) - numbers.keys():
        parts = _NUMBER_AND_UNIT.fullmatch(text)
        if parts is None or (number := parse_number(parts[1])) is None:
            return None
        numbers[text] = number
        units.add(parts[2])
    units.discard(None)
    return (np.array([numbers[text] for text in texts]), units.pop()) if len(units) == 1 else None


def is_written_in_blocks(values: Floats) -> bool:
    """Whether the gaps are regular, as merged cells leave them. A lost value makes a long block."""
    stated = np.flatnonzero(~np.isnan(values))
    if not len(stated) or stated[0] or len(stated) == len(values):
        return False
    lengths = np.diff(stated, append=len(values)).tolist()
    usual = min(statistics.multimode(lengths[:-1] or lengths))
    return bool(max(lengths) == usual)


def filled_down(values: Floats) -> Floats:
    """Each NaN replaced by the last value above it, or at the top by the first one below."""
    import pandas as pd

    return np.array(pd.Series(values).ffill().bfill())
