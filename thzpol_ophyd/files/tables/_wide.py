"""Wide tables, which have a column for each analyzer angle: `i0`, `i45` and so on."""

import re
from collections.abc import Sequence

import numpy as np

from ...optics import AnalyzerState, AnalyzerStates
from ..delimited import squash
from ._readings import UNCERTAINTY, UNIT, Readings, SignalColumn, read_signals
from ._table import Table

ANALYZER_COLUMN = re.compile(
    rf"i(?:ntensity)?(?P<minus>m)?(?P<angle>\d{{1,3}}(?:\.\d+)?)(?:deg)?"
    rf"(?P<sd>{UNCERTAINTY})?(?:in)?(?P<unit>{UNIT})?"
)
MIN_ANALYZERS = 3
# pandas calls a second column i45 "i45.1", which must not pass for another analyzer.
MIN_SEPARATION_DEG = 1.0

_DASH = re.compile(r"\s*i(?:ntensity)?[\s_(]*[-−–]", re.I)
_DECIMALS = 6


def column_name(analyzer_deg: float) -> str:
    return f"i{round(analyzer_deg, _DECIMALS) + 0.0:.9g}"


def analyzer_columns(table: Table) -> dict[int, re.Match[str]]:
    names = enumerate(map(squash, table.names))
    return {index: match for index, name in names if (match := ANALYZER_COLUMN.fullmatch(name))}


def read_wide(table: Table, known: Sequence[AnalyzerStates]) -> Readings:
    """The readings by rising angle. Only a part of a `known` polarimeter's columns is refused."""
    values, spreads = _find_columns(table)
    angles = sorted(values)
    _require_all_analyzers(table, angles, known)
    if spreads and (lacking := [angle for angle in angles if angle not in spreads]):
        raise table.missing(f"{column_name(lacking[0])}_sd", "; give all uncertainties or none")
    signals = read_signals(
        table, [values[a] for a in angles], [spreads[a] for a in angles if spreads]
    )
    states = tuple(map(AnalyzerState.linear, angles))
    return Readings(states, np.zeros(len(table.values), np.intp), *signals)


def _find_columns(table: Table) -> tuple[dict[float, SignalColumn], dict[float, SignalColumn]]:
    """The columns of intensities and of uncertainties, by analyzer angle."""
    names, found = table.names, analyzer_columns(table)
    dashed = {index for index in found if _DASH.match(names[index])}
    values: dict[float, SignalColumn] = {}
    spreads: dict[float, SignalColumn] = {}
    for index, match in found.items():
        # In I-0, I-45, I-90 the dash only separates. In i0, i45, i-45 it is a sign.
        is_negative = match["minus"] or (index in dashed and len(dashed) < len(found))
        angle = (-1 if is_negative else 1) * float(match["angle"]) + 0.0
        by_angle = spreads if match["sd"] else values
        for other, twin in by_angle.items():
            if abs(other - angle) < MIN_SEPARATION_DEG:
                raise table.error(
                    f"the columns {names[twin.index]!r} and {names[index]!r} are the same "
                    "analyzer twice; put repeats in rows of their own"
                )
        by_angle[angle] = SignalColumn(index, match["unit"])
        table.taken.add(index)
    return values, spreads


def _require_all_analyzers(
    table: Table, angles: list[float], known: Sequence[AnalyzerStates]
) -> None:
    for polarimeter in known:
        own = [round(angle, _DECIMALS) for angle in polarimeter.analyzers_deg]
        if set(angles) == set(own):
            break
        if set(angles) < set(own) and not polarimeter.has_retarder:
            lacking = ", ".join(column_name(angle) for angle in own if angle not in angles)
            advice = "; if the wheel has only these, set analyzers_deg under [wheel]"
            raise table.missing(lacking, advice if len(angles) >= MIN_ANALYZERS else "")
    if len(angles) < MIN_ANALYZERS:
        raise table.missing("for a third analyzer, such as i90")
