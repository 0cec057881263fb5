"""The Jacobian of an objective, by finite differences, with no column for each band or point."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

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
        self._shape, n = self._in_blocks(weight).shape, unknowns.shared_count
        self.shared = np.zeros((n, *self._shape))
        self.own = np.empty((unknowns.own_count, *self._shape))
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
                    self.own[places[0] - n] = slope
                elif len(places) == 1:
                    self.shared[places[0]] = slope
                else:
                    # It has a value for each point where the bands are the blocks, or the reverse.
                    # A joint prior also makes a parameter of the blocks a shared one.
                    self._spread(name, places, slope)

    def normal(self, factor: float) -> Normal:
        """JᵀJ, times a factor."""
        blocks, size = self._unknowns.blocks, self._shape[1] * self._shape[2]
        shared = self.shared.reshape(len(self.shared), blocks, size)
        own = self.own.reshape(len(self.own), blocks, size).swapaxes(0, 1)
        flat = shared.reshape(len(shared), blocks * size)
        return Normal(
            flat @ flat.T * factor, own @ own.mT * factor, own @ shared.transpose(1, 2, 0) * factor
        )

    def times(self, change: Floats) -> Floats:
        """J·change: how the weighted readings (points, bands, states) follow a change."""
        shared, own = self._unknowns.split(change)
        moved = np.tensordot(shared, self.shared, 1) + np.einsum("bk,kbps->bps", own, self.own)
        return self._in_blocks(moved)

    def transposed_times(self, readings: Floats) -> Floats:
        """Jᵀ·readings. Any axes before (points, bands, states) become the last."""
        each = self._in_blocks(readings)
        shared = np.tensordot(self.shared, each, ([1, 2, 3], [-3, -2, -1]))
        own = np.einsum("kbps,...bps->bk...", self.own, each)
        return np.concatenate([shared, own.reshape(-1, *shared.shape[1:])])

    def _in_blocks(self, readings: Floats) -> Floats:
        return readings.swapaxes(-3, -2) if self._unknowns.by_band else readings

    def _spread(self, name: str, places: NDArray[np.intp], slope: Floats) -> None:
        is_per_band = next(each.per_band for each in self._unknowns.shared if each.name == name)
        axis = 0 if is_per_band == self._unknowns.by_band else 1
        columns = np.moveaxis(self.shared, axis + 1, 1)
        columns[places, np.arange(len(places))] = np.moveaxis(slope, axis, 0)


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
