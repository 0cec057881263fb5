"""Raw records: NumPy arrays, and the CSV files of oscilloscopes."""

import itertools
import re
import tokenize
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ._text import MEGABYTE, PathLike, read_head
from ._time_column import counts_rows, even_step, rises
from .delimited import TIME_S, Sheet, SheetChoice, parse_number, read_sheet, squash, stated_unit

_LIMIT_ARRAY_BYTES = 2_000 * MEGABYTE
_LIMIT_TEXT_BYTES = 256 * MEGABYTE
_MIN_SAMPLES = 16
_TIME = re.compile("time|zeit|seconds?$|t[munp]?s?$")
# What Tektronix, Siglent and Rigol call the time between samples.
_INTERVAL = "(?:sample interval|increment|tinc)"
# A stated interval may be rounded. It counts if it is this close, in samples, at the last row.
_MAX_STATED_DRIFT = 0.05


@dataclass(frozen=True)
class RecordFile:
    """The raw records in a file, as (records, samples).

    The sample rate is known only from a time column or an oscilloscope's header. `read_warnings`
    says what the reader left out.
    """

    records: NDArray[Any]
    sample_rate_hz: float | None
    read_warnings: tuple[str, ...] = ()


def read_records(path: PathLike, *, sheet: SheetChoice = None) -> RecordFile:
    """Read a digitizer's or an oscilloscope's records.

    Parameters
    ----------
    path
        A .npy array, or a table with a time column and then one column for each record.
    sheet
        The name or number of the sheet, for a workbook that has several.

    Returns
    -------
    RecordFile
        The records, and their sample rate if the file gives it.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/records.npy", np.zeros((3, 100), np.int16))
    ...     read_records(f"{folder}/records.npy").records.shape
    (3, 100)
    """
    file = Path(path)
    head = read_head(file, _LIMIT_ARRAY_BYTES)
    if not head:
        raise InputError(f"{file}: the file is empty")
    if head.startswith(np.lib.format.MAGIC_PREFIX) or file.suffix.lower() == ".npy":
        found = RecordFile(_read_array(file), None)
    else:
        found = _read_scope_table(read_sheet(file, _LIMIT_TEXT_BYTES, sheet))
    if not len(found.records) or found.records.shape[1] < _MIN_SAMPLES:
        raise InputError(
            f"{file}: holds (records, samples) = {found.records.shape}, "
            f"but a record needs {_MIN_SAMPLES} samples or more"
        )
    return found


def _read_array(file: Path) -> NDArray[Any]:
    try:
        # Mapping checks the stated shape against the file's size, and never unpickles.
        mapped = np.lib.format.open_memmap(file, mode="r")
    except (ValueError, OverflowError, SyntaxError, TypeError, tokenize.TokenError) as error:
        cause = "holds Python objects" if "objects" in str(error) else "is cut off or not .npy"
        raise InputError(f"{file}: {cause}; save an array of numbers with numpy.save") from None
    if mapped.dtype.kind not in "iuf" or not 1 <= mapped.ndim <= 2:
        raise InputError(
            f"{file}: holds {mapped.dtype} of shape {mapped.shape}, "
            "not real numbers as (records, samples)"
        )
    records = np.array(mapped, dtype=mapped.dtype.newbyteorder("="), order="C", ndmin=2)
    if records.dtype.kind == "f" and not np.isfinite(records).all():
        raise InputError(f"{file}: holds values that are NaN or infinite")
    return records.reshape(1, -1) if records.shape[1] == 1 else records


def _read_scope_table(sheet: Sheet) -> RecordFile:
    numeric = sheet.numeric_columns()
    if not numeric:
        raise sheet.error("has no column of numbers")
    length = _setting(sheet, "record length")
    if sheet.ends_in_mid_line and length and len(sheet.values) < length:
        raise sheet.error(f"is cut off after {len(sheet.values):,} of {length:,.0f} samples")
    named = [index for index in numeric if _TIME.match(squash(sheet.name(index)))]
    counters = [i for i in numeric if i not in named and counts_rows(sheet.values[:, i])]
    columns = [index for index in numeric if index not in counters]
    stated_s = _setting(sheet, _INTERVAL)
    may_lack_time = len(columns) == 1 or counters[:1] == numeric[:1] or stated_s
    if not named and may_lack_time:
        clock = columns[0] if len(columns) > 1 and rises(sheet.values[:, columns[0]]) else None
    else:
        clock = (named or columns or numeric)[0]
    signals = [sheet.column(index) for index in columns if index != clock]
    if not signals:
        raise sheet.missing("for the signal, beside the time")
    records = np.array(signals)
    if clock is None or records.shape[1] < _MIN_SAMPLES:
        return RecordFile(records, 1 / stated_s if stated_s else None, tuple(sheet.warnings))
    time_s = sheet.column(clock) * (stated_unit(sheet.name(clock), TIME_S) or 1.0)
    if rises(time_s[::-1]):
        records, time_s = records[:, ::-1].copy(), -time_s
    interval_s = even_step(sheet, time_s)
    if stated_s and abs(stated_s - interval_s) * len(time_s) < _MAX_STATED_DRIFT * interval_s:
        interval_s = stated_s
    return RecordFile(records, 1 / interval_s, tuple(sheet.warnings))


def _setting(sheet: Sheet, name: str) -> float | None:
    """The number after `name` in the lines above the table, or in the cell below it."""
    pattern = rf'{name}"?[ \t]*[,;:=\t ][ \t]*"?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)'
    if found := re.search(pattern, "\n".join(sheet.preamble), re.I):
        return parse_number(found[1])
    rows = [sheet.layout.split(line) for line in sheet.preamble if line.strip()]
    # Above a single column of numbers, the delimiter could not be told from the table.
    rows = [row[0].split(",") if len(row) == 1 else row for row in rows]
    for names, values in itertools.pairwise(rows):
        for each, value in zip(names, values, strict=False):
            if re.fullmatch(name, each, re.I):
                return parse_number(value)
    return None
