"""Finding the rows of a table that belong together."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Floats

Indices = NDArray[np.intp]

# Values scatter about separate levels if the gaps are so many times as wide as any level.
_GAP_PER_WIDTH = 5


def group_numbers(row_count: int, columns: Iterable[NDArray[Any]]) -> Indices:
    """A number for each row, which rows share if they agree in all of these columns."""
    import pandas as pd

    # The zeros make one group of all rows if there is no column.
    keys = pd.DataFrame(dict(enumerate([np.zeros(row_count, np.intp), *columns])), copy=False)
    return np.array(keys.groupby(list(keys), dropna=False).ngroup(), np.intp)


def in_order_of_appearance(group: Indices) -> tuple[Indices, Indices]:
    """The groups numbered anew as they first appear, and the first row of each."""
    _, first_rows, index = np.unique(group, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_rows))[index], np.sort(first_rows)


def repeat_numbers(group: Indices) -> Indices:
    """For each row, how many earlier rows are in its group."""
    order = np.argsort(group, kind="stable")
    repeat = np.empty_like(group)
    repeat[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return repeat


def group_means(group: Indices, values: Floats) -> Floats:
    """The mean of each group's values that are not NaN. Equal values keep every digit."""
    known = ~np.isnan(values)
    base = np.full(group.max() + 1, np.nan)
    base[group[known]] = values[known]
    excess = np.bincount(group, np.where(known, values - base[group], 0))
    return np.asarray(base + excess / np.maximum(np.bincount(group, known), 1))


def group_ranges(group: Indices, values: NDArray[Any]) -> Floats:
    """The largest less the smallest value in each group."""
    highest, lowest = np.full(group.max() + 1, -np.inf), np.full(group.max() + 1, np.inf)
    np.maximum.at(highest, group, values)
    np.minimum.at(lowest, group, values)
    return highest - lowest


def scattered_levels(values: Floats) -> Floats | None:
    """Each value's level, if the values scatter closely about a few, as read-backs do."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    if len(gaps) < 2:
        return None
    widest_first = np.sort(gaps)[::-1]
    ratios = (widest_first[:-1] / widest_first[1:])[: len(distinct) // 2]
    least_gap = widest_first[ratios.argmax()]
    level = np.searchsorted(distinct[1:][gaps >= least_gap], values, side="right")
    if not 0 < _GAP_PER_WIDTH * group_ranges(level, values).max() <= least_gap:
        return None
    # Digits far below the gaps between the levels are only scatter.
    decimals = 3 - int(np.floor(np.log10(least_gap)))
    return np.asarray(group_means(level, values).round(decimals)[level] + 0.0)
