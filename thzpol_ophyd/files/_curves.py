"""Measured curves: a filter's passband, or the spectrum of a source or a detector."""

import numpy as np

from .._util.arrays import Floats
from .._util.power_units import linear_power
from ..optics import Curve
from ._frequency import find_frequency, in_terahertz
from ._text import MEGABYTE, PathLike
from .delimited import DECIBELS, Sheet, SheetChoice, name_words, read_sheet, write_columns

_LIMIT_BYTES = 32 * MEGABYTE
# Every run records its curves.
_MAX_POINTS = 10_000
# Values below zero are noise if they stay within this share of the peak.
_MAX_NOISE = 0.2


def read_curve(path: PathLike, *, sheet: SheetChoice = None) -> Curve:
    """Read a spectrum, in intensity.

    Parameters
    ----------
    path
        A table of frequency and intensity. A column named as a field or an amplitude is squared,
        and one in dB or % is converted. Noise below zero is set to zero.
    sheet
        The name or number of the sheet, for a workbook that has several.

    Returns
    -------
    Curve
        The intensity over rising frequency.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "filter.csv")
    ...     _ = path.write_text("Frequency (GHz),Transmission (dB)\\n350,-10\\n370,0\\n390,-10\\n")
    ...     curve = read_curve(path)
    >>> curve.frequency_thz, curve.value
    ((0.35, 0.37, 0.39), (0.1, 1.0, 0.1))
    """
    table = read_sheet(path, _LIMIT_BYTES, sheet)
    numeric = table.numeric_columns()
    if len(numeric) != 2:
        table.require_header_fits()
    found = find_frequency(table)
    if found is None and table.names:
        raise table.missing("frequency_thz")
    index, unit_thz = found or (min(numeric, default=0), 1.0)
    frequency_thz = in_terahertz(table, table.column(index), unit_thz)
    value = _intensity(table, _value_column(table, [i for i in numeric if i != index]))
    if len(value) > _MAX_POINTS:
        raise table.error(f"too large: a curve may have {_MAX_POINTS:,} points")
    order = table.rising_order(frequency_thz, "frequency")
    points = {"frequency_thz": frequency_thz[order].tolist(), "value": value[order].tolist()}
    curve = Curve.parse(points, str(table.path))
    table.log_warnings()
    return curve


def _value_column(sheet: Sheet, candidates: list[int]) -> int:
    if len(candidates) > 1:
        # The first column may only number the rows.
        candidates = [i for i in candidates if i or (np.diff(sheet.values[:, i]) != 1).any()]
    if len(candidates) != 1:
        candidates = [
            index
            for index, name in enumerate(sheet.names)
            if name_words(name)[:1] in (["intensity"], ["value"])
        ]
    if len(candidates) != 1:
        advice = "; a curve needs that one column of numbers beside the frequency"
        raise sheet.missing("intensity", advice)
    return candidates[0]


def _intensity(sheet: Sheet, index: int) -> Floats:
    value, words = sheet.column(index), set(name_words(sheet.name(index)))
    if words & DECIBELS.keys():
        with np.errstate(over="ignore"):
            return linear_power(value)
    sheet.require(
        value >= -_MAX_NOISE * max(value.max(), 0),
        "the value is negative, by more than noise explains; if it is in dB, say so in the header",
    )
    value = np.maximum(value, 0) / (100 if "%" in sheet.name(index) else 1)
    return value**2 if words & {"field", "amplitude"} else value


def write_curve(curve: Curve, path: PathLike) -> None:
    """CSV that `read_curve` reads back."""
    write_columns(path, (), {"frequency_thz": curve.frequency_thz, "intensity": curve.value})
