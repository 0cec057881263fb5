"""For step 3: what a model reads on a flawless bench, over a grid of its values and at any axis."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Floats, Numbers
from ...optics.models import Values
from ..equation import turned_light
from ._modelled_sample import ModelledSample
from ._oblique_sample import ObliqueSample
from ._pose import between_azimuths
from ._problem import Problem

# These bound the memory.
_ENTRIES_AT_ONCE, _READINGS_AT_ONCE = 50_000, 1_000_000
# A sum of some dozen products is rounded by less than this share of their size.
_ROUNDING = 1e-14
# A sample that wobbles is tabulated at no more incidences than this.
_MOST_INCIDENCES = 12


class Tabulated:
    """The *entries* are the grid's points in a row. Their `shape` is that of the grid."""

    def __init__(self, problem: Problem, sample: ModelledSample, grid: Values) -> None:
        self._problem, self._model = problem, sample.model
        self.shape = np.broadcast_shapes(*map(np.shape, grid.values()))
        if not isinstance(sample, ObliqueSample):
            table = sample.tabulate(grid)
            self._table = table.reshape(-1, *table.shape[-3:])
            return
        self._pose = sample.at_points(problem.data).pose({**sample.defaults, **grid})
        known_deg = np.unique(self._pose.incidence_deg.round(1))
        known_deg = known_deg[:: math.ceil(len(known_deg) / _MOST_INCIDENCES)]
        self._nearest = np.abs(self._pose.incidence_deg[:, None] - known_deg).argmin(axis=1)
        table = np.stack([sample.tabulate({**grid, "incidence_deg": a}) for a in known_deg], -4)
        self._table = table.reshape(-1, *table.shape[-5:])

    def readings(self, entries: NDArray[np.intp], axes_deg: Floats) -> Numbers:
        """(axes, entries, points, bands, states)."""
        problem, table = self._problem, self._table[entries]
        if not problem.data.is_oblique:
            turned_deg = problem.data.angle_deg + axes_deg[:, None, None]
            return problem.response.turning(turned_deg).readings(table)
        at_azimuths = problem.turned_states.readings(self._pose.in_beam(table[:, :, self._nearest]))
        weights = between_azimuths(self._model, self._pose.turn_deg + axes_deg[:, None])
        return np.asarray(np.einsum("apk,ekpbs->aepbs", weights, at_azimuths, optimize=True))

    def chi_squared(self, axes_deg: Floats) -> Floats:
        """(axes, *shape), with each band at its best gain."""
        data = self._problem.data
        weight = data.of_states(data.weight)
        measured = data.as_read(data.intensity) * weight
        sums = self._of_each_reading if data.is_oblique else self._of_normal_matrices
        explained = []
        for along, power in sums(measured, weight, axes_deg):
            along = np.abs(along) if data.coherent else np.maximum(along, 0)
            explained.append(np.sum(along**2 / np.where(power > 0, power, 1.0), axis=1))
        whole = np.concatenate(explained, axis=1 if data.is_oblique else 0)
        return np.asarray(np.vdot(measured, measured).real - whole).reshape(-1, *self.shape)

    def _of_each_reading(
        self, measured: Numbers, weight: Floats, axes_deg: Floats
    ) -> Iterator[tuple[Numbers, Floats]]:
        """Σ model · measured and Σ model², as (axes, gains, entries), for a few entries each."""
        entries, groups = np.arange(len(self._table)), self._problem.data.at_each_incidence
        pieces = math.ceil(len(entries) * len(axes_deg) * weight.size / _READINGS_AT_ONCE)
        for some in np.array_split(entries, min(pieces, len(entries))):
            model = self.readings(some, axes_deg) * weight
            sums = (np.vecdot(each, model).mT @ groups for each in (measured, model))
            along, power = (each.reshape(*model.shape[:2], -1).mT for each in sums)
            yield along, power.real

    def _of_normal_matrices(
        self, measured: Numbers, weight: Floats, axes_deg: Floats
    ) -> Iterator[tuple[Numbers, Floats]]:
        """The same for a few axes at a time. One matrix serves all points, which is far quicker."""
        table, n = self._table, self._table.shape[-1]
        columns = min(self._problem.response.shape[1], n)
        entries = table[..., :columns].reshape(*table.shape[:2], n * columns).swapaxes(0, 1)
        basis = self._problem.turned_states.of_elements(columns) * weight
        normal = np.einsum("epbs,fpbs->bef", basis, basis.conj(), optimize=True)
        overlap = np.einsum("epbs,pbs->be", basis, measured.conj())[..., None]
        # Where a band's readings vanish, rounding would otherwise pass for a perfect fit.
        rounding = _ROUNDING * np.einsum("bee->b", normal)[:, None] * np.vecdot(entries, entries)
        pieces = math.ceil(len(axes_deg) * entries[..., 0].size / _ENTRIES_AT_ONCE)
        for some_deg in np.array_split(axes_deg, pieces):
            turn = turned_light(np.eye(n), some_deg[:, None])
            turn = np.einsum("aij,akl->aikjl", turn, turn[:, :columns, :columns])
            turn = turn.reshape(-1, 1, n * columns, n * columns)
            along = (entries @ (turn.mT @ overlap))[..., 0]
            power = np.einsum("abne,bne->abn", entries @ (turn.mT @ normal @ turn), entries.conj())
            yield along, (power + rounding).real
