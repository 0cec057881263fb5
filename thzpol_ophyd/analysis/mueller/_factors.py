"""The factors of Lu and Chipman's decomposition, as smooth functions of a Mueller matrix.

M = depolarizer · retarder · diattenuator (JOSA A 13, 1106, 1996). The *block* is the lower right
part of depolarizer · retarder. Rows and columns are the first axes here, which is faster for maps.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ._vector import DETECTED_SD, TINY, variance

# Each step makes the error of a trace at least nine times smaller.
_TRACE_STEPS = 8


class Split(NamedTuple):
    """The diattenuator's vector, the depolarizer's polarizance, and the block."""

    diattenuation: Floats
    polarizance: Floats
    block: Floats


def product(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij...,jk...->ik...", left, right))


def applied(matrix: Floats, vector: Floats) -> Floats:
    return np.asarray(np.einsum("ij...,j...->i...", matrix, vector))


def cross(one: Floats, two: Floats) -> Floats:
    return np.stack([one[j] * two[k] - one[k] * two[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def cofactors(block: Floats) -> Floats:
    return np.stack([cross(block[j], block[k]) for j, k in ((1, 2), (2, 0), (0, 1))])


def padded(array: Floats, *sizes: int) -> Floats:
    """The array with zeros, up to these sizes of its first axes."""
    whole = np.zeros((*sizes, *array.shape[len(sizes) :]))
    whole[tuple(map(slice, array.shape[: len(sizes)]))] = array
    return whole


def split(m: Floats, circular: Floats | None = None) -> Split:
    """The matrix `m`, whose first element is 1, without its diattenuator.

    A matrix of 4 rows and 3 columns may be told the `circular` diattenuation that it lacks.
    """
    d, p, inner = m[0, 1:], m[1:, 0], m[1:, 1:]
    along, squares = applied(inner, d), variance(d) + (0 if circular is None else circular**2)
    root = np.sqrt(np.maximum(1 - squares, 1e-12))
    if circular is not None:
        # The missing column, for a depolarizer that does not polarize, and treats all light alike.
        normal = cross(*(inner - p[:, None] * d / (1 + root)).swapaxes(0, 1))
        normal /= variance(normal) ** 0.25 + TINY
        along = along + circular * (normal + circular * p / (1 + root))
    shared = (along / (1 + root) - p) / root
    return Split(d, (p - along) / root**2, (inner + shared[:, None] * d) / root)


def circular_diattenuation(m: Floats) -> Floats:
    """What m03 must be, if a sample that shows only 4×3 elements polarizes by diattenuation alone.

    The three columns below the first row then span a volume in proportion to it.
    """
    p, first, second = m[1:].swapaxes(0, 1)
    kept = (variance(first) + variance(second) + 2 * variance(p)) / (2 + variance(m[0, 1:]))
    volume = np.sum(p * cross(first, second), axis=0)
    return np.asarray(np.clip(volume / (np.sqrt(kept) * (kept - variance(p)) + TINY), -1, 1))


def plane_parts(block: Floats) -> Floats:
    """The block's first 2×2 part, as the sum of a rotation and a reflection: two plane vectors.

    With retardance δ, its axis θ and then a rotation ρ, they have the lengths cos²(δ/2) and
    sin²(δ/2), and the angles 2ρ and 4θ + 2ρ (Swami et al., Opt. Express 14, 9324, 2006).
    """
    (a, b), (c, d) = block[:2, :2]
    return np.asarray(np.stack([a + d, c - b, a - d, c + b]) / 2)


class Retarder(NamedTuple):
    """A rotation of Poincaré's sphere as a unit quaternion, and the polarization that is `kept`.

    That is the trace of the depolarizer's block, and then its last element.
    """

    quaternion: Floats
    quaternion_errors: Floats
    kept: Floats
    kept_errors: Floats


def nearest_retarder(block: Floats, errors: Floats) -> Retarder:
    """The polar decomposition of a block, whose errors are (rows, columns, errors, ...).

    It is Markley's closed form (J. Astronaut. Sci. 41, 261, 1993), which needs no third row or
    column. A block whose determinant is clearly negative has a negative depolarizer.
    """
    block, errors = padded(block, 3, 3), padded(errors, 3, 3)
    minors = cofactors(block)
    determinant = np.sum(block[0] * minors[0], axis=0)
    of_determinant = variance(np.einsum("ijk...,ij...->k...", errors, minors))
    sign = np.where(determinant < -DETECTED_SD * np.sqrt(of_determinant), -1.0, 1.0)
    block, determinant = block * sign, determinant * sign
    squares, of_minors = (np.sum(each**2, axis=(0, 1)) for each in (block, minors))
    trace = np.sqrt(3 * squares)
    for _ in range(_TRACE_STEPS):
        pairs = np.sqrt(np.maximum(of_minors + 2 * determinant * trace, 0))
        trace = np.sqrt(squares + 2 * pairs)
    cubed = product(product(block, block.swapaxes(0, 1)), block)
    turn = ((pairs + squares) * block + trace * minors - cubed) / (pairs * trace - determinant)

    # An error turns the retarder by a small vector, and changes the symmetric depolarizer.
    depolarizer = product(block, turn.swapaxes(0, 1))
    moved = product(errors, (turn * sign).swapaxes(0, 1)[:, :, None])
    stiffness = np.multiply.outer(np.eye(3), trace) - depolarizer
    twist = applied(
        (cofactors(stiffness) / (pairs * trace - determinant))[:, :, None], _axial(moved)
    )
    last = moved[2, 2] - depolarizer[2, 0] * twist[1] + depolarizer[2, 1] * twist[0]
    q = _quaternion(turn)
    of_q = np.concatenate(
        [-applied(q[None, 1:, None], twist), q[0] * twist + cross(twist, q[1:, None])]
    )
    kept = np.stack([trace, depolarizer[2, 2]])
    return Retarder(q, of_q / 2, kept, np.stack([np.trace(moved), last]))


def _axial(matrix: Floats) -> Floats:
    return np.stack([matrix[k, j] - matrix[j, k] for j, k in ((1, 2), (2, 0), (0, 1))])


def _quaternion(turn: Floats) -> Floats:
    """Each row of 4·q·qᵀ is linear in the rotation, and the longest gives q best."""
    trace, axial = np.trace(turn), _axial(turn)
    lower = turn + turn.swapaxes(0, 1) + np.multiply.outer(np.eye(3), 1 - trace)
    rows = np.concatenate([[[1 + trace, *axial]], np.concatenate([axial[:, None], lower], axis=1)])
    q = np.take_along_axis(rows, np.einsum("ii...->i...", rows).argmax(axis=0)[None, None], 0)[0]
    return np.asarray(q / np.copysign(np.sqrt(variance(q)), q[0]))


def completed(matrix: Floats) -> Floats:
    """The matrix as (4, 4, ...), with what was not measured guessed from its retarder.

    The guess says how much a slight response to S3 matters, or a trace of it in the input. From 3×3
    elements it may have the wrong sign.
    """
    rows, columns = matrix.shape[:2]
    if rows == columns == 4:
        return matrix
    with np.errstate(divide="ignore", invalid="ignore"):
        d, _, block = split(matrix / matrix[0, 0])
        d, block = padded(d, 3), padded(block, 3, 3)
        if rows == columns:
            parts = plane_parts(block)
            # Its length is sin δ, and its angle is twice the retarder's axis.
            sine = 2 * np.sqrt((parts[2] + 1j * parts[3]) * (parts[0] - 1j * parts[1]))
            block[2, :2] = -sine.imag, sine.real
        # A rotation's third row or column is the cross product of the other two.
        minors = cofactors(block)
        block += minors / (np.sum(minors**2, axis=(0, 1)) ** 0.25 + TINY)
        root, along = np.sqrt(np.maximum(1 - variance(d), 0)), applied(block, d)
        whole = np.zeros((4, 4, *matrix.shape[2:]))
        whole[1:, 0], whole[1:, 1:] = along, root * block + along[:, None] * d / (1 + root)
    whole = np.clip(np.nan_to_num(whole), -1, 1) * matrix[0, 0]
    whole[:rows, :columns] = matrix
    return np.asarray(whole)
