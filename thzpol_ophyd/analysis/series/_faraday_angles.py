"""The rotation and the ellipticity that a sample gives, at each value of a series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...errors import InputError
from ...optics import jones_mueller, mueller_changes, wrap_angle_deg
from ..equation import linear_light
from ..flaws import Drift
from ..instrument import CalibrationSource, KnownResponse, require_stokes_values
from ..mueller import (
    STEP,
    assumed_response,
    assumptions,
    assumptions_of_fields,
    estimate_matrices,
    linear_jones,
    origin_of,
)
from ..scan import Observations, observe_sample, with_calibration


@dataclass(frozen=True)
class Point:
    """The `matrices` (bands, rows, columns) at one field, and the effects of all their `errors`.

    Those in `shared_errors` are the instrument's, which all points have in common. If the readings
    fix no whole matrix, `beam` is the only light that was sent. `noise_dof` is what the noise was
    estimated from, if the point alone has too few readings for that.
    """

    matrices: Floats
    errors: Floats
    shared_errors: dict[str, Floats]
    beam: Floats | None
    noise_dof: int | None
    of_instrument: str
    origin: dict[str, Any]
    warnings: list[str]

    @classmethod
    def of(cls, scan: xr.Dataset, calibration: CalibrationSource | None) -> Self:
        scan, calibration, warnings = with_calibration(scan, calibration)
        response = assumed_response(scan, calibration)
        data, _ = observe_sample(scan, response, "a Faraday series", 1)
        if data.coherent:
            return cls._of_fields(data, response, origin_of(scan, calibration), warnings)
        estimate = estimate_matrices(data, response, Drift(data.time))
        return cls(
            np.where(data.lit[:, None, None], estimate.matrices, np.nan),
            estimate.errors,
            estimate.errors_of_instrument(),
            None if estimate.fixes_matrices else _only_beam(data, response),
            estimate.spare_readings if estimate.data.noise == "unknown" else None,
            assumptions(scan, response, False, estimate.is_self_calibrated)[0],
            origin_of(scan, calibration),
            [*warnings, *estimate.data.warnings, *estimate.warnings(response)],
        )

    @classmethod
    def _of_fields(
        cls,
        data: Observations,
        response: KnownResponse,
        origin: dict[str, Any],
        warnings: list[str],
    ) -> Self:
        require_stokes_values(response)
        jones, *errors = linear_jones(data, response)
        of_noise, of_flaws = (mueller_changes(jones, each) for each in errors)
        is_whole = np.ptp(data.angle_deg) or response.instrument.fixes_a_matrix
        spare = int(data.used.sum() - (8 if is_whole else 4) * data.lit.sum())
        return cls(
            jones_mueller(jones),
            np.concatenate([of_noise, of_flaws]),
            {"alignment": of_flaws},
            None if is_whole else _only_beam(data, response),
            spare if data.noise == "unknown" else None,
            assumptions_of_fields(response, False)[0],
            origin,
            [*warnings, *data.warnings],
        )

    @property
    def has_all_elements(self) -> bool:
        return self.beam is None and self.matrices.shape[1:] == (4, 4)

    def angles_deg(self, matrices: Floats) -> Floats:
        """(..., 2, bands): both angles, with the windows' effect in them."""
        if self.beam is None:
            m = np.moveaxis(matrices / matrices[..., :1, :1], (-2, -1), (0, 1))
            turn = np.arctan2(m[2, 1] - m[1, 2], m[1, 1] + m[2, 2])
            circular = np.mean([*m[3:, 0], *m[0, 3:]] or [np.nan * turn], axis=0)
            latitude = np.arcsin(np.clip(circular, -1, 1))
        else:
            _, s1, s2, *s3 = np.moveaxis(matrices @ self.beam, -1, 0)
            turn = np.angle((s1 + 1j * s2) / complex(*self.beam[1:3]))
            latitude = np.arctan2(s3[0] if s3 else np.nan, np.hypot(s1, s2))
        return np.asarray(np.degrees(np.stack([turn, latitude], axis=-2)) / 2)


def _only_beam(data: Observations, response: KnownResponse) -> Floats:
    """The Stokes values in the frame of a sample that got only one kind of light."""
    if response.states.has_generator or np.ptp(data.angle_deg):
        raise InputError("the readings at one of the fields do not fix a Mueller matrix")
    beam = linear_light(response.tilt_deg - data.angle_deg[0], response.input_dolp)
    return beam[0, : response.shape[1]]


@dataclass(frozen=True)
class Angles:
    """The rotation and the ellipticity of many points, or of sums of them, as (points, 2, bands).

    `shared_errors` is (points, errors, 2, bands), and cancels in a difference.
    """

    deg: Floats
    own_variance: Floats
    shared_errors: Floats

    @classmethod
    def of(
        cls, points: Sequence[Point], field: Floats, rule: Callable[[Floats], Floats] | None
    ) -> Self:
        """The `rule` gives the angles of matrices, in place of each point's own `angles_deg`."""
        absent = {name: 0 * v for each in points for name, v in each.shared_errors.items()}
        found = []
        for point in points:
            shared = (absent | point.shared_errors).values()
            steps = np.concatenate([0 * point.errors[:1], point.errors, *shared]) * STEP
            stepped = (rule or point.angles_deg)(point.matrices + steps)
            changes = np.nan_to_num(wrap_angle_deg(stepped[1:] - stepped[0]) / STEP)
            of_all, of_shared = np.split(changes, [len(point.errors)])
            own = np.sum(of_all**2, axis=0) - np.sum(of_shared**2, axis=0)
            found.append((wrap_angle_deg(stepped[0]), np.maximum(own, 0), of_shared))
        angles_deg, variance, shared_errors = map(np.array, zip(*found, strict=True))
        # A rotation is known only modulo 180°, so it is followed outwards from no field.
        order = np.argsort(np.abs(field), kind="stable")
        for side in (order[field[order] >= 0], order[field[order] <= 0]):
            for rotation_deg in angles_deg[:, 0].T:
                known = side[np.isfinite(rotation_deg[side])]
                rotation_deg[known] = np.unwrap(rotation_deg[known], period=180)
        if any(each.noise_dof is not None for each in points):
            variance[:] = variance.mean(axis=0)
        return cls(angles_deg, variance, shared_errors)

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
