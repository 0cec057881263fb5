"""Mueller calculus. Arguments broadcast, and matrices are the last two axes."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Complexes, Floats

# The Stokes values S0 to S3 of a field E are E† σ E, with these four matrices σ.
_PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_JONES_TO_MUELLER = np.einsum("ica,jbd->abcdij", _PAULI, _PAULI).reshape(16, 16) / 2
# Ten products of a Jones matrix's elements are enough, since the other six are their conjugates.
_PAIRS = np.triu_indices(4)
_OF_PAIRS = (_JONES_TO_MUELLER.reshape(4, 4, 16) * (2 - np.eye(4))[..., None])[_PAIRS]


def jones_mueller(jones: ArrayLike) -> Floats:
    """The 4×4 Mueller matrix of a 2×2 Jones matrix.

    >>> jones_mueller([[1, 0], [0, 0]])[0].tolist()
    [0.5, 0.5, 0.0, 0.0]
    """
    entries = np.asarray(jones, dtype=np.complex128)
    each = entries.reshape(-1, 4).T.copy()
    products = each[_PAIRS[0]] * each.conj()[_PAIRS[1]]
    matrices = products.real.T @ _OF_PAIRS.real - products.imag.T @ _OF_PAIRS.imag
    return np.asarray(matrices.reshape(*entries.shape[:-2], 4, 4))


def mueller_changes(jones: Complexes, changes: Complexes) -> Floats:
    """How the Mueller matrix follows these small changes of the Jones matrix."""
    # It is quadratic in the Jones matrix, so this difference is its exact slope.
    return (jones_mueller(jones + changes) - jones_mueller(jones - changes)) / 2


def stokes_changes(field: Complexes, changes: Complexes) -> Floats:
    """(..., 4, changes): how Stokes values follow small changes (..., 2, changes) of a field."""
    return np.asarray(2 * (np.tensordot(field.conj(), _PAULI, (-1, 1)) @ changes).real)


def coherency_matrix(mueller: Floats) -> Complexes:
    """Cloude's Hermitian matrix. For a Jones matrix with the elements j, row by row, it is j·j†."""
    products = mueller.reshape(-1, 16) @ _JONES_TO_MUELLER.conj().T
    return np.asarray(products.reshape(mueller.shape))


def two_axis_mueller(along: ArrayLike, across: ArrayLike, cross: ArrayLike) -> Floats:
    """The Mueller matrix of a plate or a polarizer, in its own frame.

    With field transmissions t1 along its axis and t2 across it, the arguments are ``|t1|²``,
    ``|t2|²`` and the complex ``t1·t2*``. They may be averages over a band.
    """
    along, across, cross = np.broadcast_arrays(along, across, cross)
    matrix = np.zeros((*along.shape, 4, 4))
    matrix[..., 0, 0] = matrix[..., 1, 1] = (along + across) / 2
    matrix[..., 0, 1] = matrix[..., 1, 0] = (along - across) / 2
    matrix[..., 2, 2] = matrix[..., 3, 3] = cross.real
    matrix[..., 2, 3], matrix[..., 3, 2] = cross.imag, -cross.imag
    return matrix


def rotator_mueller(angle_deg: ArrayLike) -> Floats:
    """An element that turns the plane of polarization, from horizontal towards +45°."""
    double = 2 * np.radians(np.asarray(angle_deg, dtype=np.float64))
    matrix = np.zeros((*double.shape, 4, 4))
    matrix[..., 0, 0] = matrix[..., 3, 3] = 1
    matrix[..., 1, 1] = matrix[..., 2, 2] = np.cos(double)
    matrix[..., 2, 1], matrix[..., 1, 2] = np.sin(double), -np.sin(double)
    return matrix


def rotate_mueller(mueller: ArrayLike, angle_deg: ArrayLike) -> Floats:
    """The Mueller matrix of an element that is turned by `angle_deg`."""
    turn = rotator_mueller(angle_deg)
    return np.asarray(turn @ np.asarray(mueller) @ turn.mT)


def stokes_behind(
    mueller: Floats, turned_deg: ArrayLike, input_deg: float = 0.0, input_dolp: float = 1.0
) -> Floats:
    """S0 to S3 behind an element that is turned by `turned_deg`, for an input of unit power.

    The input has no circular part, so `mueller` may lack its last column. Its leading axes
    broadcast against the angle.
    """
    turned = 2 * np.radians(turned_deg)
    entering = 2 * np.radians(input_deg) - turned
    own_frame = (
        mueller[..., 0]
        + mueller[..., 1] * (input_dolp * np.cos(entering))[..., None]
        + mueller[..., 2] * (input_dolp * np.sin(entering))[..., None]
    )
    # Turning back to the laboratory's frame multiplies S1 + iS2 by a phase.
    linear = (own_frame[..., 1] + 1j * own_frame[..., 2]) * np.exp(1j * turned)
    own_frame[..., 1], own_frame[..., 2] = linear.real, linear.imag
    return np.asarray(own_frame)
