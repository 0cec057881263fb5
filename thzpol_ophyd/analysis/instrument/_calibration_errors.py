"""A calibration's uncertainty as independent errors, which take room in proportion to its bands."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._util.arrays import Floats


@dataclass(frozen=True)
class CalibrationErrorRows:
    """The effect of one standard deviation of each independent error.

    A row of `shared` runs over the matrices' entries, then the tilt, and then any curvature. `own`
    is (bands, errors, a matrix's entries): each band has these errors by itself. The matrices have
    the `shape` (bands, states, columns).
    """

    shared: Floats
    own: Floats
    shape: tuple[int, ...]

    @property
    def _entries(self) -> int:
        return int(np.prod(self.shape))

    @property
    def shared_matrices(self) -> Floats:
        return self.shared[:, : self._entries].reshape(len(self.shared), *self.shape)

    @property
    def own_matrices(self) -> Floats:
        return self.own.reshape(*self.own.shape[:2], *self.shape[1:])

    @property
    def tilt_deg(self) -> Floats:
        return self.shared[:, self._entries]

    @property
    def curvature(self) -> Floats:
        return np.asarray(self.shared[:, self._entries + 1 :].sum(axis=1))

    @property
    def matrices_sd(self) -> Floats:
        variance = np.sum(self.shared_matrices**2, axis=0) + np.sum(self.own_matrices**2, axis=1)
        return np.asarray(np.sqrt(variance))

    def covariance(self) -> Floats:
        covariance = self.shared.T @ self.shared
        for band, own in enumerate(self.own):
            entries = slice(band * own.shape[1], (band + 1) * own.shape[1])
            covariance[entries, entries] += own.T @ own
        return np.asarray(covariance)

    def with_matrices(self, shared: Floats, own: Floats) -> Self:
        """The same errors with other effects on the matrices, such as some of their columns."""
        flat = shared.reshape(len(shared), -1)
        return type(self)(
            np.hstack([flat, self.shared[:, self._entries :]]),
            own.reshape(*own.shape[:2], shared[0, 0].size),
            shared.shape[1:],
        )
