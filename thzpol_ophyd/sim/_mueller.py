"""Mueller calculus, in which the bench adds up frequencies and parts of the beam."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.arrays import Floats

# S_i = E† · _PAULI[i] · E, so that S3 = 2 Im(Ex* Ey).
_PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_FROM_PRODUCTS = np.einsum("iab,jcd->adbcij", _PAULI, _PAULI).reshape(16, 16) / 2


def band_mueller(jones: NDArray[np.complex128], weight: Floats) -> Floats:
    """The Mueller matrix of (..., frequencies, 2, 2) Jones matrices, averaged with `weight`."""
    flat = jones.reshape(*jones.shape[:-2], 4)
    products = (flat.conj() * weight[:, None]).swapaxes(-1, -2) @ flat
    lead = products.shape[:-2]
    return np.asarray((products.reshape(*lead, 16) @ _FROM_PRODUCTS).real.reshape(*lead, 4, 4))


def mueller_of(jones: NDArray[np.complex128]) -> Floats:
    """The Mueller matrices of (..., 2, 2) Jones matrices that do not vary across a band."""
    return band_mueller(jones[..., None, :, :], np.ones(1))


def turn(stokes: ArrayLike, angle_deg: ArrayLike) -> Floats:
    """Stokes vectors (last axis) of the same light turned by `angle_deg`."""
    s0, s1, s2, s3 = np.moveaxis(np.asarray(stokes, dtype=np.float64), -1, 0)
    double = 2 * np.radians(angle_deg)
    cos, sin = np.cos(double), np.sin(double)
    return np.stack(np.broadcast_arrays(s0, cos * s1 - sin * s2, sin * s1 + cos * s2, s3), axis=-1)


def turn_matrix(mueller: Floats, angle_deg: ArrayLike) -> Floats:
    """Mueller matrices (last two axes) of the same elements turned by `angle_deg`."""
    # First the rows are turned as Stokes vectors are, and then the columns.
    for _ in range(2):
        mueller = turn(mueller, np.asarray(angle_deg)[..., None]).swapaxes(-1, -2)
    return mueller


def through(mueller: Floats, stokes: ArrayLike, angle_deg: ArrayLike) -> Floats:
    """Light behind an element that is turned by `angle_deg`."""
    return turn(np.matvec(mueller, turn(stokes, np.negative(angle_deg))), angle_deg)
