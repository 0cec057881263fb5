"""All that a result lists of a Mueller matrix."""

import numpy as np

from ..._util.arrays import Floats
from ...optics import Geometry, coherency_matrix
from ._decomposition import decompose
from ._ellipsometry import ellipsometry
from ._vector import only, variance

# No error moves an eigenvalue by more than its own size, so three times the errors' rms is safe.
_UNPHYSICAL_SD = 3.0


def quantities(
    matrix: Floats, errors: Floats, scale_sd: Floats | float, geometry: Geometry
) -> dict[str, Floats]:
    """The normalized matrix, the transmission and the decomposition, each with its `_sd`.

    The arrays are as for `decompose`, with one last axis. `scale_sd` is the relative uncertainty of
    the empty beam.
    """
    found = of_any_matrix(matrix, errors, scale_sd, geometry)
    if matrix.shape[:2] != (4, 4):
        return found
    with np.errstate(divide="ignore", invalid="ignore"):
        return found | _of_all_elements(*_normalized(matrix, errors))


def _normalized(matrix: Floats, errors: Floats) -> tuple[Floats, Floats]:
    normalized = matrix / matrix[0, 0]
    return normalized, (errors - normalized[:, :, None] * errors[0, 0]) / matrix[0, 0]


def of_any_matrix(
    matrix: Floats, errors: Floats, scale_sd: Floats | float, geometry: Geometry
) -> dict[str, Floats]:
    """The normalized matrix, the transmission, the decomposition, and a reflection's Ψ and Δ."""
    found = decompose(matrix, errors)
    if geometry.reflection:
        found |= ellipsometry(matrix, errors, geometry.incidence_deg)
    with np.errstate(divide="ignore", invalid="ignore"):
        normalized, changes = _normalized(matrix, errors)
        own = {
            "matrix": normalized,
            "matrix_sd": np.sqrt(np.einsum("ijk...,ijk...->ij...", changes, changes)),
            "transmission": matrix[0, 0],
            "transmission_sd": np.sqrt(variance(errors[0, 0]) + (matrix[0, 0] * scale_sd) ** 2),
        }
    return own | found


def _of_all_elements(m: Floats, errors: Floats) -> dict[str, Floats]:
    """The depolarization index of Gil and Bernabeu, and Cloude's sum of four Jones matrices.

    Those are the eigenvectors of the coherency matrix. A physical one has no negative eigenvalue.
    """
    # Noise adds to the sum of squares, which matters where that is near zero.
    of_noise = np.einsum("ijk...,ijk...->...", errors, errors)
    square = np.maximum(np.sum(m**2, axis=(0, 1)) - 1 - of_noise, 0) / 3
    square_sd = 2 / 3 * np.sqrt(variance(np.einsum("ij...,ijk...->k...", m, errors)))
    index = np.sqrt(square)
    shares, vectors = np.linalg.eigh(coherency_matrix(np.nan_to_num(np.moveaxis(m, -1, 0))) / 2)
    strongest, largest = vectors[..., -1], shares[:, -1:]
    # A Jones matrix has no phase of its own, so its largest element is made positive.
    place = np.abs(strongest).argmax(axis=1)[:, None]
    strongest = strongest * np.exp(-1j * np.angle(np.take_along_axis(strongest, place, 1)))

    # First-order perturbation, for each of the 16 elements and then for each error.
    of_elements = coherency_matrix(np.eye(16).reshape(16, 4, 4)) / 2
    pulled = vectors.conj().mT @ np.tensordot(strongest, of_elements, (1, 2)).mT
    gaps = np.hstack([largest - shares[:, :-1], 2 * largest])
    slopes = vectors @ (pulled / gaps[..., None])
    turn = np.take_along_axis(slopes.imag / np.abs(strongest)[..., None], place[..., None], 1)
    slopes -= 1j * strongest[..., None] * turn
    moved = np.hstack([slopes.real, slopes.imag]) @ np.moveaxis(errors, -1, 0).reshape(
        len(index), 16, -1
    )
    jones_sd = np.sqrt(np.sum(moved.reshape(len(index), 2, 4, -1) ** 2, axis=(1, 3)))
    jones, jones_sd = (
        (each * np.sqrt(2 * largest)).T.reshape(2, 2, -1) for each in (strongest, jones_sd)
    )
    return only(
        np.isfinite(index),
        depolarization_index=index,
        depolarization_index_sd=np.sqrt(square + square_sd) - index,
        least_eigenvalue=shares[:, 0],
        is_physical=shares[:, 0] > -_UNPHYSICAL_SD * np.sqrt(of_noise) / 2,
        nearest_jones_re=jones.real,
        nearest_jones_im=jones.imag,
        nearest_jones_sd=jones_sd,
        nearest_jones_share=largest[:, 0],
    )
