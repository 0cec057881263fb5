"""The Mueller matrices of many pixels at once.

All pixels that were seen at the same angles share one linear map from their Stokes vectors to
their matrices, and so do the errors of the instrument. That makes the work a few matrix products.
"""

import numpy as np

from ..._util.arrays import Floats
from ..equation import ELEMENTS, light_behind
from ..scan import DARK_SD
from ._decomposition import with_fourth_row
from ._quantities import quantities

# Typical values are taken from at most this many pixels.
PROBE_PIXELS = 2000
# The instrument's errors are the same in every pixel, so this many standard deviations are allowed.
_INSTRUMENT_SDS = 2.0
# An error mode below this share of the noise is dropped.
_NEGLIGIBLE_MODE = 0.2
# So that the arrays of one chunk stay in the processor's cache.
_PIXELS_PER_CHUNK = 1024


class PixelSolver:
    """The linear maps for the pixels of one band that were seen with this light at these angles.

    Matrices are flattened row by row. `gain_errors[k]` is the change of a 4×3 matrix's estimate
    per unit change of the source's power in raster k.
    """

    def __init__(self, angles_deg: Floats, sent: Floats, rows: int) -> None:
        # The Stokes vectors as (angles, rows, 12), per entry of a 4×3 matrix.
        light = light_behind(ELEMENTS, sent, angles_deg)[:, :rows].T
        inverse = np.linalg.pinv(light[..., : 3 * rows].reshape(-1, 3 * rows))
        self.inverse = inverse.reshape(3 * rows, -1, rows)
        self.gain_errors = np.einsum("eai,aif->aef", self.inverse, light)

    def noise_errors(self, noise_shape: Floats) -> Floats:
        """(entries, errors) at unit noise, from the (angles, components, states) of the rasters."""
        errors = np.einsum("eai,ais->eas", self.inverse, noise_shape).reshape(len(self.inverse), -1)
        directions, sizes, _ = np.linalg.svd(errors, full_matrices=False)
        return np.asarray(directions * sizes)

    def instrument_errors(self, stokes_effects: Floats) -> Floats:
        """(errors, entries, 12), from their effects (errors, 12, angles, rows) on Stokes values."""
        return np.asarray(np.einsum("eai,kfai->kef", self.inverse, stokes_effects))


def _power_sd(
    solver: PixelSolver,
    stokes: Floats,
    level: Floats,
    noise_errors: Floats,
    instrument_errors: Floats,
) -> float:
    """How much the source's power may have differed between the rasters, as a share of it.

    A change of power looks like a depolarizer that also polarizes, which few samples are. Whatever
    the typical pixel shows of that beyond its noise and the instrument's errors is counted as an
    uncertainty.
    """
    matrix = np.tensordot(solver.inverse, stokes, 2).reshape(-1, 3, stokes.shape[-1])
    is_lit = matrix[0, 0] > 10 * DARK_SD * level
    if not is_lit.any():
        return 0.0
    matrix, level = matrix[..., is_lit], level[is_lit]

    def excess_polarizance(m: Floats) -> Floats:
        return np.asarray(m[1:3, 0] / m[0, 0] - (m[1:3, 1:] * m[0, 1:]).sum(axis=1) / m[0, 0] ** 2)

    def response_to(errors: Floats) -> Floats:
        step = 1e-4
        moved = matrix[:, :, None] + step * errors.reshape(len(matrix), 3, *errors.shape[1:])
        changes = (excess_polarizance(moved) - excess_polarizance(matrix)[:, None]) / step
        return np.asarray(np.sum(changes**2, axis=(0, 1)))

    entries = with_fourth_row(matrix).reshape(12, -1)
    by_power = response_to(solver.gain_errors.swapaxes(0, 1) @ entries)
    by_noise = response_to(noise_errors[..., None] * level)
    if len(instrument_errors):
        by_noise += response_to(_INSTRUMENT_SDS * instrument_errors.swapaxes(0, 1) @ entries)
    # The median of a squared vector in a plane is ln 2 times its mean.
    squares = np.sum(excess_polarizance(matrix) ** 2, axis=0) / np.log(2)
    return float(np.sqrt(max(np.median((squares - by_noise) / np.maximum(by_power, 0.1)), 0.0)))


def _strongest(modes: Floats, least: float) -> Floats:
    """Fewer modes with the same covariance, without those that are weaker than `least`."""
    _, sizes, directions = np.linalg.svd(modes.reshape(len(modes), -1), full_matrices=False)
    kept = (sizes[:, None] * directions)[sizes > least]
    return np.asarray(kept.reshape(-1, *modes.shape[1:]))


def solve_pixels(
    solver: PixelSolver, pixels: Floats, noise_shape: Floats, instrument_errors: Floats
) -> tuple[dict[str, Floats], float]:
    """The quantities of pixels given as (angles, components + 1, pixels), and `_power_sd`."""
    stokes, level = pixels[:, :-1], np.sqrt(np.mean(pixels[:, -1] ** 2, axis=0))
    rows, count = stokes.shape[1:]
    noise = solver.noise_errors(noise_shape)
    probe = slice(None, None, -(-count // PROBE_PIXELS))
    power_sd = _power_sd(solver, stokes[..., probe], level[probe], noise, instrument_errors)
    matrix = np.tensordot(solver.inverse, stokes, 2).reshape(rows, 3, count)
    is_dark = matrix[0, 0] < DARK_SD * np.linalg.norm(noise[0]) * level
    matrix[..., is_dark] = np.nan
    least = _NEGLIGIBLE_MODE * np.min(level / matrix[0, 0], where=~is_dark, initial=1.0)
    modes = _strongest(np.concatenate([instrument_errors, power_sd * solver.gain_errors]), least)
    by_entry = modes.swapaxes(0, 1).reshape(-1, 12)
    chunks = []
    for first in range(0, count, _PIXELS_PER_CHUNK):
        own, own_level = (
            matrix[..., first : first + _PIXELS_PER_CHUNK],
            level[first : first + _PIXELS_PER_CHUNK],
        )
        errors = noise[..., None] * own_level
        if len(modes):
            systematic = by_entry @ with_fourth_row(own).reshape(12, -1)
            errors = np.concatenate([errors, systematic.reshape(3 * rows, len(modes), -1)], axis=1)
        chunks.append(quantities(own, errors.reshape(rows, 3, -1, len(own_level)), 0.0))
    return {
        name: np.concatenate([c[name] for c in chunks], axis=-1) for name in chunks[0]
    }, power_sd
