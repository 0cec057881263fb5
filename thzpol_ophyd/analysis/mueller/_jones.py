"""What a result lists of a Jones matrix, which fields give, and of its Mueller matrix."""

import numpy as np

from ..._util.arrays import Complexes, Flags, Floats
from ...errors import Notice
from ...optics import Geometry, jones_mueller, mueller_changes
from .._result_dataset import listed_bands
from ._quantities import of_any_matrix
from ._unfolding import Unfolded


def jones_quantities(
    frequency_thz: Floats,
    is_symmetric: bool,
    jones: Complexes,
    errors: Complexes,
    scale_sd: Floats | float,
    geometry: Geometry,
) -> tuple[dict[str, Floats], Unfolded]:
    """As `quantities`, for matrices (..., bands, 2, 2) and their errors (errors, ..., 2, 2).

    One that was taken to be symmetric says nothing of a rotation, or of circular light.
    """
    errors, shape = _fewest(errors), jones.shape[:-2]
    # A mirror's half wave is no retardance that grows with frequency.
    unfolded = Unfolded.of(frequency_thz, jones * (np.nan if geometry.reflection else 1), errors)
    jones, errors = jones.reshape(-1, 2, 2), errors.reshape(len(errors), -1, 2, 2)
    matrix = np.moveaxis(jones_mueller(jones), 0, -1)
    changes = mueller_changes(jones, errors).transpose(2, 3, 0, 1)
    found = of_any_matrix(matrix, changes, scale_sd, geometry)
    unseen = ("depolariz", "rotation", "circular") if is_symmetric else ("depolariz",)
    found = {k: each for k, each in found.items() if not any(word in k for word in unseen)}
    # A field is fully polarized, so these hold by construction and have no uncertainty.
    found |= {"depolarization": 0 * matrix[0, 0], "depolarization_index": 1 + 0 * matrix[0, 0]}
    parts = {"re": jones.real, "im": jones.imag, "sd": np.linalg.norm(errors, axis=0) / np.sqrt(2)}
    found |= {f"jones_{name}": np.moveaxis(each, 0, -1) for name, each in parts.items()}
    found = {name: each.reshape(*each.shape[:-1], *shape) for name, each in found.items()}
    found["retardance_unfolded_deg"] = unfolded.retardance_deg
    found["retardance_unfolded_deg_sd"] = unfolded.retardance_deg_sd
    return found, unfolded


def doubtful_order(frequency_thz: Floats, is_doubtful: Flags) -> Notice:
    return Notice(
        "order_doubtful",
        f"The unfolded retardance at {listed_bands(frequency_thz, is_doubtful)} may be off by "
        "whole turns, or have its axes swapped, since its slope against frequency does not settle "
        "that. Measure more frequencies, and lower ones.",
    )


def _fewest(errors: Complexes) -> Complexes:
    """Eight errors for each matrix, which give it the same covariance as all of these do."""
    parts = np.ascontiguousarray(errors.reshape(len(errors), -1, 4).swapaxes(0, 1)).view(float)
    fewer = np.asarray(np.linalg.qr(np.nan_to_num(parts), mode="r")).view(complex)
    return fewer.swapaxes(0, 1).reshape(-1, *errors.shape[1:])
