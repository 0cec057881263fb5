"""The rotation and the ellipticity that a sample gives, at each value of a series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...errors import InputError
from ...optics import wrap_angle_deg
from ..equation import turned
from ..flaws import Drift
from ..instrument import CalibrationSource
from ..mueller import assumed_response, assumptions, estimate_matrices
from ..scan import observe_sample, with_calibration

# Derivatives are differences over this share of a standard deviation.
_STEP = 0.01


@dataclass(frozen=True)
class Point:
    """The two angles in degrees as (2, bands), and the variance that is this point's alone.

    `shared_errors` has the effects of the instrument's errors, which all points have in common.
    """

    angles_deg: Floats
    variance: Floats
    shared_errors: dict[str, Floats]
    is_noise_known: bool
    assumed: list[str]
    warnings: list[str]


def measured_point(scan: xr.Dataset, calibration: CalibrationSource | None) -> Point:
    scan, calibration, warnings = with_calibration(scan, calibration)
    response = assumed_response(scan, calibration)
    data, _ = observe_sample(scan, response, "a Faraday series", 1)
    estimate = estimate_matrices(data, response, Drift(data.time))
    if not estimate.fixes_matrices and (response.states.has_generator or np.ptp(data.angle_deg)):
        raise InputError("the readings at one of the fields do not fix a Mueller matrix")
    entering = turned(response.sent.T, -data.angle_deg[:1])[: response.shape[1], 0]

    def angles_deg(matrix: Floats) -> Floats:
        doubled = _of_matrix(matrix) if estimate.fixes_matrices else _of_beam(matrix, entering)
        return np.where(data.lit, np.degrees(np.stack(doubled, axis=-2)) / 2, np.nan)

    def changes(errors: Floats) -> Floats:
        moved = angles_deg(estimate.matrices + _STEP * errors) - angles_deg(estimate.matrices)
        return np.nan_to_num(wrap_angle_deg(moved) / _STEP)

    shared = {name: changes(each) for name, each in estimate.errors_of_instrument().items()}
    of_shared = sum(np.sum(each**2, axis=0) for each in shared.values())
    source = "the Mueller matrix" if estimate.fixes_matrices else "the beam behind the sample"
    assumed = [
        assumptions(scan, response, False, estimate.is_self_calibrated)[0],
        f"The angles are those of {source}, windows included.",
    ]
    if not response.shows_handedness:
        assumed.append("The ellipticity needs a retarder, before the sample or behind it.")
    return Point(
        angles_deg(estimate.matrices),
        np.maximum(np.sum(changes(estimate.errors) ** 2, axis=0) - of_shared, 0),
        shared,
        estimate.data.noise != "unknown",
        assumed,
        [*warnings, *data.warnings, *estimate.warnings(response)],
    )


def _of_matrix(matrix: Floats) -> tuple[Floats, Floats]:
    """Twice the angles. The sine of the second is m30, or m03, or the mean of both."""
    m = np.moveaxis(matrix / matrix[..., :1, :1], (-2, -1), (0, 1))
    circular = [*m[3:, 0], *m[0, 3:]] or [np.nan * m[0, 0]]
    turn = np.arctan2(m[2, 1] - m[1, 2], m[1, 1] + m[2, 2])
    return turn, np.arcsin(np.clip(np.mean(circular, axis=0), -1, 1))


def _of_beam(matrix: Floats, entering: Floats) -> tuple[Floats, Floats]:
    """Twice the angles, of the only beam that was sent."""
    _, s1, s2, *s3 = np.moveaxis(matrix @ entering, -1, 0)
    turn = np.angle((s1 + 1j * s2) / complex(*entering[1:3]))
    return turn, np.arctan2(s3[0] if s3 else np.nan, np.hypot(s1, s2))


@dataclass(frozen=True)
class Angles:
    """The angles of many points, or of sums of them, as (points, 2, bands).

    `shared_errors` is (points, errors, 2, bands), and cancels in a difference.
    """

    deg: Floats
    own_variance: Floats
    shared_errors: Floats

    @classmethod
    def of(cls, points: Sequence[Point], field: Floats) -> Self:
        angles_deg = np.array([each.angles_deg for each in points])
        # A rotation is known only modulo 180°, so it is followed from the weakest field outwards.
        order = np.argsort(field, kind="stable")
        for rotation_deg in angles_deg[:, 0].T:
            if len(known := order[np.isfinite(rotation_deg[order])]):
                added_deg = np.unwrap(rotation_deg[known], period=180) - rotation_deg[known]
                rotation_deg[known] += added_deg - added_deg[np.abs(field[known]).argmin()]
        variance = np.array([each.variance for each in points])
        if not all(each.is_noise_known for each in points):
            variance[:] = variance.mean(axis=0)
        absent = {name: 0 * v for each in points for name, v in each.shared_errors.items()}
        none = np.zeros((0, *angles_deg.shape[1:]))
        shared = [np.concatenate([none, *(absent | p.shared_errors).values()]) for p in points]
        return cls(angles_deg, variance, np.array(shared))

    @property
    def sd_deg(self) -> Floats:
        variance = self.own_variance + np.sum(self.shared_errors**2, axis=1)
        return np.where(np.isnan(self.deg), np.nan, np.sqrt(variance))

    def summed(self, weights: Floats) -> "Angles":
        """A sum for each row of weights. It is NaN if it needs an angle that is."""
        lacks_some = np.tensordot(weights != 0, np.isnan(self.deg), 1)
        return Angles(
            np.where(lacks_some, np.nan, np.tensordot(weights, np.nan_to_num(self.deg), 1)),
            np.tensordot(weights**2, self.own_variance, 1),
            np.tensordot(weights, self.shared_errors, 1),
        )
