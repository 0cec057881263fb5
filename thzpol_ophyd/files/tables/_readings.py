"""The intensities or fields in a table's rows, whether the table is wide or long."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.arrays import Floats, Numbers
from ..._util.power_units import linear_power
from ...optics import AnalyzerState
from ..delimited import ARBITRARY, DECIBELS, SIGNAL, squash
from ._grouping import Indices
from ._table import Table

# Patterns for the end of a column's squashed name.
UNCERTAINTY = "sd|std|stdev|sigma|err|error|unc|uncertainty"
UNIT = "|".join((*SIGNAL, *ARBITRARY, *DECIBELS))
POWER = f"power(?:in)?(?:{UNIT})?"

_MAX_INTENSITY = 1e100
_MAX_MISSING_SHARE = 0.5
_LINES_LISTED = 5
# Noise about zero does not take so many of the readings below minus this share of the largest one.
_MAX_NEGATIVE_SHARE, _NOISE_SHARE = 0.05, 0.1
# A squashed line above the table, such as "Unit: dBm" or "All readings in dBm".
_DECIBEL_NOTE = re.compile(
    r"(?:all)?(?:units?|values|readings|intensity|intensities|signal)(?:are)?(?:in)?(db[mw]?)"
)
_NOTE_LENGTH = 200


@dataclass(frozen=True)
class SignalColumn:
    """A column of intensities or of their uncertainties, and the unit that its name states."""

    index: int
    unit: str | None


@dataclass(frozen=True)
class Readings:
    """A table's intensities as (rows, readings in a row), and the states that they belong to.

    A row's readings are those of the states from `first_state` on: all of them in a wide table,
    and one in a long table. Complex ones are fields.
    """

    states: tuple[AnalyzerState, ...]
    first_state: Indices
    intensity: Numbers
    intensity_sd: Floats | None

    @property
    def is_wide(self) -> bool:
        return bool(self.intensity.shape[1] > 1)

    @property
    def are_fields(self) -> bool:
        return np.iscomplexobj(self.intensity)


def read_signals(
    table: Table,
    values: Sequence[SignalColumn],
    spreads: Sequence[SignalColumn],
    *,
    are_fields: bool = False,
) -> tuple[Numbers, Floats | None]:
    """Intensities and any uncertainties, as (rows, columns), on one linear scale.

    With `are_fields`, the two columns of values are the parts of one complex reading.
    """
    notes = (_DECIBEL_NOTE.fullmatch(squash(line[:_NOTE_LENGTH])) for line in table.preamble)
    if not are_fields and (note := next(filter(None, notes), None)):
        values = [replace(each, unit=each.unit or note[1]) for each in values]
    spreads = [
        replace(sd, unit=sd.unit or of.unit) for sd, of in zip(spreads, values, strict=False)
    ]
    # A unit that all share is kept. Mixed ones, such as V and mV, are brought to the base unit.
    is_mixed = len({_unit_size(each) for each in (*values, *spreads)} - {None}) > 1

    def scale(column: SignalColumn) -> float:
        if is_mixed and _unit_size(column) is None:
            raise table.error(f"{table.label(column.index)} needs a unit, as the others differ")
        return (_unit_size(column) or 1.0) if is_mixed else 1.0

    intensity = np.column_stack([_linear(table, each) * scale(each) for each in values])
    if are_fields:
        intensity = intensity[:, :1] + 1j * intensity[:, 1:]
    else:
        _check_powers(table, values, intensity)
    _check_presence(table, values, intensity)
    if not spreads:
        return intensity, None
    sd = np.column_stack([table.column(each.index, gaps=True) for each in spreads])
    table.require(np.asarray(~(sd < 0).any(axis=1)), "an uncertainty is negative")
    for place, each in enumerate(spreads):
        per_decibel = intensity[:, place].real * math.log(10) / 10
        sd[:, place] *= per_decibel if each.unit in DECIBELS else scale(each)
    return intensity, np.where(np.isnan(intensity), np.nan, sd)


def _unit_size(column: SignalColumn) -> float | None:
    return SIGNAL.get(column.unit or "") or DECIBELS.get(column.unit or "")


def _linear(table: Table, column: SignalColumn) -> Floats:
    values = table.column(column.index, gaps=True)
    with np.errstate(over="ignore"):
        return linear_power(values) if column.unit in DECIBELS else values


def _check_powers(table: Table, columns: Sequence[SignalColumn], intensity: Floats) -> None:
    if any(column.unit in DECIBELS for column in columns):
        table.warn(
            "decibels_converted",
            "The intensities in decibels were converted to a linear scale (dBm to mW).",
        )
    read = intensity[~np.isnan(intensity)]
    if (read < -_NOISE_SHARE * read.max(initial=0)).sum() > _MAX_NEGATIVE_SHARE * read.size:
        negative = f"{(read < 0).sum():,} of the {read.size:,} intensities are"
        table.warn(
            "negative_intensity",
            f"{'Every intensity is' if (read < 0).all() else negative} negative, and a power never "
            "is. If they are in dBm, end the columns' names with _dbm. If the detector's output is "
            "negative or has an offset, change their sign or subtract it.",
        )


def _check_presence(table: Table, columns: Sequence[SignalColumn], intensity: Numbers) -> None:
    is_too_large = (np.abs(intensity) >= _MAX_INTENSITY).any(axis=1)
    table.require(np.asarray(~is_too_large), "an intensity is too large")
    is_missing = np.isnan(intensity)
    for column, missing in zip(columns, is_missing.T, strict=False):
        if missing.mean() > _MAX_MISSING_SHARE:
            cause = f"{table.label(column.index)}: this value and most others are missing"
            raise table.error(cause, int(missing.argmax()))
    if count := int(is_missing.sum()):
        rows = np.flatnonzero(is_missing.any(axis=1))
        lines = ", ".join(str(table.line_numbers[row]) for row in rows[:_LINES_LISTED])
        where = f"line {lines}" if len(rows) == 1 else f"lines {lines}"
        if len(rows) > _LINES_LISTED:
            where += " and others"
        subject = (
            "One reading is missing, and was"
            if count == 1
            else f"{count:,} readings are missing, and were"
        )
        table.warn("readings_missing", f"{subject} left out ({where}).")


def divided_by_power(table: Table, readings: Readings) -> Readings:
    """The readings over those of a power monitor, if the table has a column `power`."""
    if (found := table.take(POWER)) is None:
        return readings
    unit = squash(table.name(found[0])).removeprefix("power").removeprefix("in")
    power = table.settings(found[0], _linear(table, SignalColumn(found[0], unit)))[:, None]
    table.require(power[:, 0] > 0, f"{table.label(found[0])}: the power must be above zero")
    table.warn(
        "divided_by_monitor",
        f"The intensities were divided by the {table.label(found[0])}, as a monitor of the "
        "source. If it is anything else, give it another name.",
    )
    if readings.are_fields:
        power = np.sqrt(power)
    sd = None if readings.intensity_sd is None else readings.intensity_sd / power
    return replace(readings, intensity=readings.intensity / power, intensity_sd=sd)
