"""The Jacobian of an objective, by finite differences, with no column for each band or point."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ._normal import Normal
from ._unknowns import Unknowns

# Near the square root of a double's precision, where rounding and curvature cost the same.
_RELATIVE_STEP = 1e-7
# Readings that are predicted in one call. It bounds the memory.
_READINGS_AT_ONCE = 500_000


class Jacobian:
    """How each weighted reading changes with each unknown.

    A band's readings depend only on that band's value of a parameter, so one trial steps all bands
    at once, and likewise all points. Trials stand along a leading axis of the values, so that one
    call predicts many. Each of the `costly` sets of names gets a call of its own, which spares the
    other parameters that work.

    The slopes stand as (numbers, blocks, rows, states), where the rows are the points if the bands
    are the blocks, or else the reverse. The number of a block or a row has only its own readings.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        predict: Callable[[Values], Floats],
        costly: Sequence[Collection[str]],
        values: Values,
        predicted: Floats,
        weight: Floats,
    ) -> None:
        self._unknowns = unknowns
        shape, n = self._in_blocks(weight).shape, unknowns.shared_count
        of_rows = [
            unknowns.index[each.name].reshape(shape[1], -1).T
            for each in unknowns.shared
            if (getattr(each, "per_point", False) if unknowns.by_band else each.per_band)
        ]
        # Where the numbers of each row, and the other shared ones, stand among the unknowns.
        self._row_places = np.vstack([np.zeros((0, shape[1]), np.intp), *of_rows])
        self._common_places = np.setdiff1d(np.arange(n), self._row_places)
        self._common = np.zeros((len(self._common_places), *shape))
        self._of_rows = np.empty((len(self._row_places), *shape))
        self._own = np.empty((unknowns.own_count, *shape))
        for trials in _batches(unknowns, costly, max(_READINGS_AT_ONCE // weight.size, 1)):
            stepped = {name: np.repeat(values[name][None], len(trials), 0) for name, _ in trials}
            steps = np.empty((len(trials), 1, 1, 1))
            for trial, (name, number) in enumerate(trials):
                steps[trial] = step = _RELATIVE_STEP * max(np.abs(values[name]).max(), 1.0)
                stepped[name][trial].reshape(len(values[name]), -1)[:, number] += step
            slopes = (predict({**values, **stepped}) - predicted) * (weight / steps)
            for (name, number), slope in zip(trials, self._in_blocks(slopes), strict=True):
                places = unknowns.index[name].reshape(len(values[name]), -1)[:, number]
                if places[0] >= n:
                    self._own[places[0] - n] = slope
                elif (is_row := self._row_places[:, 0] == places[0]).any():
                    self._of_rows[is_row] = slope
                elif len(columns := self._common_places.searchsorted(places)) == 1:
                    self._common[columns] = slope
                else:
                    # A joint prior has made a parameter of the blocks a shared one.
                    self._common[columns, np.arange(len(columns))] = slope

    def normal(self, factor: float) -> Normal:
        """JᵀJ, times a factor."""
        (m, blocks, rows, states), n = self._own.shape, self._unknowns.shared_count
        at, at_rows = self._common_places, self._row_places.T
        common = self._common.reshape(len(at), blocks, rows * states)
        own = self._own.reshape(m, blocks, rows * states).swapaxes(0, 1)
        flat = common.reshape(len(at), blocks * rows * states)
        shared, cross = np.zeros((n, n)), np.empty((blocks, m, n))
        shared[at[:, None], at], cross[..., at] = flat @ flat.T, own @ common.transpose(1, 2, 0)
        if at_rows.size:
            # As (blocks, rows, numbers, states), which needs no copy.
            of_row, of_all = (each.transpose(1, 2, 0, 3) for each in (self._of_rows, self._common))
            with_common = (of_row @ of_all.mT).sum(axis=0)
            shared[at_rows[..., None], at_rows[:, None]] = (of_row @ of_row.mT).sum(axis=0)
            shared[at_rows[..., None], at] = shared[at, at_rows[..., None]] = with_common
            with_own = self._own.transpose(1, 2, 0, 3) @ self._of_rows.transpose(1, 2, 3, 0)
            cross[..., at_rows] = with_own.swapaxes(1, 2)
        return Normal(shared * factor, own @ own.mT * factor, cross * factor)

    def times(self, change: Floats) -> Floats:
        """J·change: how the weighted readings (points, bands, states) follow a change."""
        shared, own = self._unknowns.split(change)
        moved = np.tensordot(shared[self._common_places], self._common, 1)
        moved += np.einsum("kr,kbrs->brs", shared[self._row_places], self._of_rows)
        return self._in_blocks(moved + np.einsum("bk,kbrs->brs", own, self._own))

    def transposed_times(self, readings: Floats) -> Floats:
        """Jᵀ·readings. Any axes before (points, bands, states) become the last."""
        each = self._in_blocks(readings)
        shared = np.empty((self._unknowns.shared_count, *each.shape[:-3]))
        shared[self._common_places] = np.tensordot(self._common, each, ([1, 2, 3], [-3, -2, -1]))
        shared[self._row_places] = np.einsum("kbrs,...brs->kr...", self._of_rows, each)
        own = np.einsum("kbrs,...brs->bk...", self._own, each)
        return np.concatenate([shared, own.reshape(-1, *shared.shape[1:])])

    def _in_blocks(self, readings: Floats) -> Floats:
        return readings.swapaxes(-3, -2) if self._unknowns.by_band else readings


def _batches(
    unknowns: Unknowns, costly: Sequence[Collection[str]], most: int
) -> Iterator[list[tuple[str, int]]]:
    """Lists of trials, each of which steps one number of one parameter."""
    batches: dict[int, list[tuple[str, int]]] = {}
    for name, places in unknowns.index.items():
        which = next((i for i, names in enumerate(costly) if name in names), -1)
        batches.setdefault(which, []).extend((name, i) for i in range(places[0].size))
    for trials in batches.values():
        yield from (trials[first : first + most] for first in range(0, len(trials), most))
