"""The Mueller matrices of many pixels at once.

All pixels that were seen in the same rasters share one linear map from their readings to their
matrices, and so do the errors of the instrument. That makes the work a few matrix products.
"""

import numpy as np

from ..._util.arrays import Floats
from ...optics import Geometry
from ..instrument import KnownResponse
from ..scan import DARK_SD
from ._estimate import MOST_INFLATION, mueller_basis
from ._factors import completed
from ._quantities import quantities

# Typical values are taken from at most this many pixels.
PROBE_PIXELS = 2000
# The instrument's errors are the same in every pixel, so this many standard deviations are allowed.
_INSTRUMENT_SDS = 2.0
# An error below this share of the noise adds 2% to the uncertainty, and is dropped.
_NEGLIGIBLE_MODE = 0.2
# So that the arrays of one chunk stay in the processor's cache.
_ELEMENTS_PER_CHUNK = 27_000


class PixelSolver:
    """The linear maps for the pixels of one band that were seen in the same rasters.

    `effects` is (1 + errors, 16, rasters, components): what each element of a matrix gives, and how
    each error of the instrument changes that. Matrices are flattened row by row. A *mode* is the
    change of the measured elements by one error, per unit of each of the 16.
    """

    def __init__(self, effects: Floats, response: KnownResponse, geometry: Geometry) -> None:
        self._shape, self._has_generator = response.shape, response.states.has_generator
        places = np.arange(16).reshape(4, 4)[: self._shape[0], : self._shape[1]].ravel()
        basis, self._geometry = mueller_basis(response).reshape(-1, len(places)).T, geometry
        design = effects[0, places].reshape(len(places), -1).T @ basis
        is_enough = design.shape[0] >= design.shape[1]
        self.fixes_a_matrix = is_enough and bool(np.linalg.cond(design) < MOST_INFLATION)
        self._inverse = (basis @ np.linalg.pinv(design)).reshape(len(places), *effects.shape[2:])
        self._power_modes = np.einsum("eai,fai->aef", self._inverse, effects[0])
        self._instrument_modes = np.einsum("eai,kfai->kef", self._inverse, effects[1:])
        # What the calibration knows of the response to the elements that cannot be measured.
        self._bias = self._power_modes.sum(axis=0) - basis @ basis.T @ np.eye(16)[places]

    def solve(self, pixels: Floats, noise_shape: Floats) -> tuple[dict[str, Floats], float]:
        """The quantities of pixels given as (rasters, components + 1, pixels), and `_power_sd`.

        `noise_shape` (rasters, components, states) turns the pixels' noise into errors.
        """
        level, count = np.sqrt(np.mean(pixels[:, -1] ** 2, axis=0)), pixels.shape[-1]
        noise = np.einsum("eai,ais->ase", self._inverse, noise_shape)
        noise = _strongest(noise.reshape(-1, len(self._inverse)), 0.0).T
        matrix = np.tensordot(self._inverse, pixels[:, :-1], 2).reshape(*self._shape, count)
        if np.abs(self._bias).max() > 1 / MOST_INFLATION**2:
            matrix -= (self._bias @ completed(matrix).reshape(16, -1)).reshape(matrix.shape)
        probe = slice(None, None, -(-count // PROBE_PIXELS))
        power_sd = self._power_sd(matrix[..., probe], level[probe], noise)
        is_dark = matrix[0, 0] < DARK_SD * np.linalg.norm(noise[0]) * level
        matrix[..., is_dark] = np.nan
        least = _NEGLIGIBLE_MODE * np.min(level / matrix[0, 0], where=~is_dark, initial=1.0)
        modes, chunks = _strongest(self.shared_modes(power_sd), least), []
        for first in range(0, count, step := _ELEMENTS_PER_CHUNK // len(noise)):
            own, errors = (
                matrix[..., first : first + step],
                noise[..., None] * level[first : first + step],
            )
            if len(modes):
                errors = np.hstack([errors, modes.swapaxes(0, 1) @ completed(own).reshape(16, -1)])
            errors = errors.reshape(*self._shape, -1, own.shape[-1])
            chunks.append(quantities(own, errors, 0.0, self._geometry))
        return {name: np.concatenate([c[name] for c in chunks], -1) for name in chunks[0]}, power_sd

    def shared_modes(self, power_sd: float) -> Floats:
        """Those of the errors that all pixels have in common."""
        return np.concatenate([self._instrument_modes, power_sd * self._power_modes])

    def _power_sd(self, matrix: Floats, level: Floats, noise: Floats) -> float:
        """How much the source's power may have differed between the rasters, as a share of it.

        A change of power looks like a depolarizer that also polarizes, which few samples are.
        Whatever the typical pixel shows of that beyond its noise and the instrument's errors is
        counted as an uncertainty. Behind a generator, each raster has a whole matrix of its own.
        """
        is_lit = matrix[0, 0] > 10 * DARK_SD * level
        if self._has_generator or self._geometry.reflection or not is_lit.any():
            return 0.0
        matrix, level = matrix[..., is_lit], level[is_lit]

        def excess_polarizance(m: Floats) -> Floats:
            return np.asarray(
                m[1:3, 0] / m[0, 0] - (m[1:3, 1:] * m[0, 1:]).sum(axis=1) / m[0, 0] ** 2
            )

        def response_to(errors: Floats) -> Floats:
            step = 1e-4
            moved = matrix[:, :, None] + step * errors.reshape(*self._shape, *errors.shape[1:])
            changes = (excess_polarizance(moved) - excess_polarizance(matrix)[:, None]) / step
            return np.asarray(np.sum(changes**2, axis=(0, 1)))

        whole = completed(matrix).reshape(16, -1)
        by_power = response_to(self._power_modes.swapaxes(0, 1) @ whole)
        by_noise = response_to(noise[..., None] * level)
        by_noise += response_to(_INSTRUMENT_SDS * self._instrument_modes.swapaxes(0, 1) @ whole)
        # The median of a squared vector in a plane is ln 2 times its mean.
        squares = np.sum(excess_polarizance(matrix) ** 2, axis=0) / np.log(2)
        return float(np.sqrt(max(np.median((squares - by_noise) / np.maximum(by_power, 0.1)), 0.0)))


def _strongest(modes: Floats, least: float) -> Floats:
    """Fewer modes with the same covariance, without those that are no stronger than `least`."""
    _, sizes, directions = np.linalg.svd(modes.reshape(len(modes), -1), full_matrices=False)
    kept = (sizes[:, None] * directions)[sizes > least]
    return np.asarray(kept.reshape(-1, *modes.shape[1:]))
