"""Birefringent windows around a sample, which scale even the part that is odd in the field.

With windows W and V, the Jones matrix is V·F·W. Its ratio to that at another field is V·F·V⁻¹, with
the difference of the two Faraday angles in F. That is the same turn of Poincaré's sphere as F
alone, about another axis. So all 16 elements give the angles whatever the windows are.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._util.arrays import Complexes, Floats
from ...errors import Notice
from ...optics import coherency_matrix
from ..mueller import plane_parts
from ._faraday_angles import Point

# The turn's axis is drawn to that of a bare sample until the turn exceeds so many times its noise.
_CLEAR_SD = 5.0
# Windows are warned of if they may scale the odd part by more than this share.
_NOTABLE_SCALE = 0.01


def without_windows(
    points: Sequence[Point], weakest: Point, odd: Floats
) -> Callable[[Floats], Floats]:
    """The rule for the angles of 4×4 matrices: those of the `weakest` field, plus the change.

    `odd` has the weights that give the odd part of the points' values.
    """
    reference = _jones(weakest.matrices)
    # The adjugate, which is the inverse but for a factor.
    inverse = np.trace(reference, axis1=-2, axis2=-1)[:, None, None] * np.eye(2) - reference

    def quaternion(matrices: Floats) -> tuple[Complexes, Complexes]:
        """The cosine of the complex angle, and its sine times the axis, both with one factor."""
        (a, b), (c, d) = np.moveaxis(_jones(matrices) @ inverse, (-2, -1), (0, 1))
        return a + d, np.stack([1j * (a - d), 1j * (b + c), c - b])

    cos, sin = quaternion(np.array([each.matrices for each in points]))
    turns = np.nan_to_num(odd) @ np.nan_to_num(cos * sin / (cos**2 + np.sum(sin**2, axis=0)))
    noise = np.sum((weakest.errors / weakest.matrices[:, :1, :1]) ** 2, axis=0).mean(axis=(1, 2))
    axis = np.sum(turns * turns[2].conj(), axis=1)
    axis[2] += _CLEAR_SD**2 * noise
    axis /= axis[2] * np.sqrt(np.sum((axis / axis[2]) ** 2, axis=0))

    def angles_deg(matrices: Floats) -> Floats:
        cos, sin = quaternion(matrices)
        angle = np.arctan(np.einsum("ib,i...b->...b", axis, sin) / cos)
        change = np.stack([angle.real, np.arctan(np.tanh(angle.imag))], axis=-2)
        return np.asarray(weakest.angles_deg(weakest.matrices) + np.degrees(change))

    return angles_deg


def _jones(matrices: Floats) -> Complexes:
    """The nearest Jones matrices, each with a factor of its own. They are NaN in a dark band."""
    vectors = np.linalg.eigh(coherency_matrix(np.nan_to_num(matrices)))[1][..., -1]
    return np.asarray(vectors.reshape(*matrices.shape[:-2], 2, 2) + 0 * matrices[..., :1, :1])


def window_warnings(weakest: Point) -> Iterator[Notice]:
    """With fewer than 16 elements, a retardance shows and cannot be corrected."""
    if weakest.beam is not None:
        return
    parts = plane_parts(np.moveaxis(weakest.matrices[:, 1:, 1:], 0, -1))
    retardance = 2 * np.arctan(np.sqrt(np.nanmax(np.hypot(*parts[2:]) / np.hypot(*parts[:2]))))
    # Two equal windows, each with half of the retardance, scale it most.
    if (scale := 1 / np.cos(retardance / 2) - 1) > _NOTABLE_SCALE:
        yield Notice(
            "birefringent_windows",
            f"The sample and its windows retard by {np.degrees(retardance):.0f}°. If some of that "
            f"lies before the sample and some behind it, the odd part may be off by {scale:.0%}. A "
            "retarder in each arm would correct that.",
        )
