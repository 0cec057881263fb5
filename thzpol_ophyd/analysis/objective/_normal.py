"""The normal equations of a least-squares step, whose matrix is an arrow of blocks.

Each block is eliminated by itself, which leaves a small system for the shared numbers.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._util.arrays import Floats

# Added to the unit diagonal, since a smaller eigenvalue is lost in the rounding of its sums.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Normal:
    """A symmetric matrix: `shared` (n, n), `own` (blocks, m, m) and `cross` (blocks, m, n)."""

    shared: Floats
    own: Floats
    cross: Floats

    @cached_property
    def diagonal(self) -> Floats:
        return np.append(self.shared.diagonal(), self.own.diagonal(axis1=1, axis2=2))

    def plus_diagonal(self, added: Floats) -> Self:
        (blocks, m, n), shared, own = self.cross.shape, self.shared.copy(), self.own.copy()
        shared.reshape(-1)[:: n + 1] += added[:n]
        own.reshape(blocks, m * m)[:, :: m + 1] += added[n:].reshape(blocks, m)
        changed = replace(self, shared=shared, own=own)
        if not added[n:].any():
            vars(changed)["_blocks"] = self._blocks
        return changed

    def solve(self, right: Floats) -> Floats:
        """The inverse of the matrix times `right`, which is one vector or a column for each."""
        root, coupling, reduced, lengths = self._eliminated
        blocks, m, n = self.cross.shape
        columns = right.reshape(len(right), -1)
        own = root @ columns[n:].reshape(blocks, m, columns.shape[1])
        pull = columns[:n] - coupling.T @ own.reshape(blocks * m, columns.shape[1])
        shared = np.linalg.solve(reduced, pull / lengths[:, None]) / lengths[:, None]
        own = root.mT @ (own - (coupling @ shared).reshape(own.shape))
        return np.append(shared, own).reshape(right.shape)

    @cached_property
    def log_determinant(self) -> float:
        root, _, reduced, lengths = self._eliminated
        of_blocks = -np.log(root.diagonal(axis1=1, axis2=2)).sum()
        return float(np.linalg.slogdet(reduced)[1] + 2 * (np.log(lengths).sum() + of_blocks))

    @cached_property
    def errors(self) -> Floats:
        """(n + m, numbers): the effect of each independent error, if this is an inverse covariance.

        The first n errors reach every block. Each block has its own set of the last m, so those
        give covariances only within a block.
        """
        root, coupling, reduced, lengths = self._eliminated
        blocks, m, n = self.cross.shape
        strength, directions = np.linalg.eigh(reduced)
        shared = directions / np.sqrt(np.maximum(strength, _ROUNDING)) / lengths[:, None]
        followed = -root.mT @ (coupling @ shared).reshape(blocks, m, n)
        own = np.concatenate([followed, root.mT], axis=-1).reshape(blocks * m, n + m)
        return np.vstack([np.hstack([shared, np.zeros((n, m))]), own]).T

    @cached_property
    def variances(self) -> Floats:
        """The diagonal of the inverse."""
        root, coupling, reduced, lengths = self._eliminated
        shared = np.linalg.inv(reduced) / np.outer(lengths, lengths)
        followed = root.mT @ coupling.reshape(self.cross.shape)
        own = np.sum(root**2, axis=1) + np.vecdot(followed @ shared, followed)
        # Rounding can leave a matrix that is all but singular with a negative one.
        return np.asarray(np.abs(np.append(shared.diagonal(), own)))

    @cached_property
    def _blocks(self) -> tuple[Floats, Floats, Floats]:
        """L⁻¹ of each block's LLᵀ, L⁻¹·cross, and what the blocks take from `shared`."""
        blocks, m, n = self.cross.shape
        lengths = np.sqrt(self.diagonal[n:]).reshape(blocks, 1, m)
        scaled = self.own / (lengths * lengths.mT) + _ROUNDING * np.eye(m)
        root = np.linalg.inv(np.linalg.cholesky(scaled)) / lengths
        coupling = (root @ self.cross).reshape(blocks * m, n)
        return root, coupling, coupling.T @ coupling

    @cached_property
    def _eliminated(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The first two of `_blocks`, and what is left of `shared`, scaled by `lengths`."""
        (root, coupling, taken), lengths = self._blocks, np.sqrt(self.shared.diagonal())
        reduced = (self.shared - taken) / np.outer(lengths, lengths)
        return root, coupling, reduced + _ROUNDING * np.eye(len(lengths)), lengths


def independent_errors(covariance: Floats) -> Floats:
    """Rows whose outer products sum to the covariance: each is one independent error's effect."""
    sd = np.sqrt(np.diag(covariance))
    sd = np.where(sd > 0, sd, 1.0)
    variance, directions = np.linalg.eigh(covariance / np.outer(sd, sd))
    return np.asarray((directions * np.sqrt(np.maximum(variance, 0))).T * sd)
