"""The light that calibrates a polarimeter: behind a turning polarizer, or in known states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._util.arrays import Flags, Floats
from ...errors import InputError
from ...optics import stokes_behind, two_axis_mueller
from ...optics.models import Parameter, Values
from ..equation import Part, linear_light
from ..instrument import without_curvature
from ..scan import MAX_ANGLES, MIN_ANGLES, Observations, count_distinct, observe, observe_points

# What a wire grid may pass across its axis: in field and in phase, in quadrature, and in power.
LEAK_SDS = {"polarizer_leak": 0.02, "polarizer_leak_quadrature": 0.05, "polarizer_leak_power": 1e-3}
# A steady drift looks much like a tilt of the beam, so it is allowed for even if it does not show.
_LEAST_WANDER_SD = 0.01
# Known states do not show the beam that a sample will meet. It is about this well aligned.
_UNSEEN_TILT_SD_DEG = 0.5
# A state that passes less of the light shows mostly the leak and the noise.
_MIN_PASSED = 0.01
# Beyond this, a known state that is off by 1% changes the calibration by its own size.
_MAX_STATES_CONDITION = 100.0
# Known states with less circular polarization than this count as linear.
_LEAST_CIRCULAR = 0.1
# A reference polarimeter reads a degree of polarization a little above 1, but never this much.
_MAX_DEGREE = 1.2
_IDEAL_POLARIZER = two_axis_mueller(1.0, 0.0, 0.0)


class _LeakingPolarizer(Part):
    parameters = tuple(Parameter(name, sd=sd, per_band=True) for name, sd in LEAK_SDS.items())

    def sample(self, matrix: Floats, values: Values) -> Floats:
        in_phase, quadrature, power = (values[name] for name in LEAK_SDS)
        return two_axis_mueller(1.0, power, in_phase + 1j * quadrature)


@dataclass(frozen=True)
class KnownLight:
    """Light that the user gives as the Stokes vectors `sent` (points, 4)."""

    sent: Floats
    angle_deg: Floats
    parts: Sequence[Part] = ()
    name: str = "known states"
    advice: str = "Check the dark level, and the states' power and angles."
    assumed: tuple[str, ...] = (
        "The beam before a sample is fully polarized, and horizontal to within "
        f"{_UNSEEN_TILT_SD_DEG}°, which known states cannot show.",
    )
    unseen_tilt_sd_deg: float = _UNSEEN_TILT_SD_DEG
    least_wander_sd: float = 0.0
    shows_beam: bool = False

    @property
    def columns(self) -> int:
        """The number of Stokes values whose effect this light shows."""
        return 4 if (np.abs(self.sent[:, 3]) > _LEAST_CIRCULAR * self.sent[:, 0]).any() else 3

    def starts(self) -> tuple[Floats, Floats]:
        """Beams (tilt, unpolarized share), one of them near the answer, and the light of each."""
        return np.zeros((1, 2)), self.sent[None]

    def check_spread(self, points: Flags, matrix: str) -> None:
        """Refuse these points if they cannot fix the matrix that is named."""
        vectors = self.sent[points, : self.columns]
        if len(vectors) < self.columns or np.linalg.cond(vectors) > _MAX_STATES_CONDITION:
            raise InputError(
                f"these known states cannot fix {matrix}: it needs linear states at three well "
                "spread angles, and for S3 also a circular or elliptical one"
            )


@dataclass(frozen=True)
class TurningPolarizer(KnownLight):
    """The beam, behind a leaking polarizer in the sample's place."""

    parts: Sequence[Part] = (_LeakingPolarizer(),)
    name: str = "a turning polarizer"
    advice: str = "Check the dark level and the polarizer's mount."
    assumed: tuple[str, ...] = ()
    unseen_tilt_sd_deg: float = 0.0
    least_wander_sd: float = _LEAST_WANDER_SD
    shows_beam: bool = True

    def starts(self) -> tuple[Floats, Floats]:
        tilts_deg = sorted(np.arange(-80.0, 91.0, 10.0), key=abs)
        beams = [(tilt_deg, share) for share in (0.0, 0.4, 0.8) for tilt_deg in tilts_deg]
        light = [
            stokes_behind(_IDEAL_POLARIZER, self.angle_deg, t, 1 - share) for t, share in beams
        ]
        return np.array(beams), np.array(light)

    def check_spread(self, points: Flags, matrix: str) -> None:
        _check_angles(self.angle_deg[points], matrix)


def known_light(scan: xr.Dataset) -> tuple[Observations, KnownLight]:
    """The scan's usable values, and the light that they saw."""
    if "known_stokes" in scan:
        data = observe_points(scan, "a calibration")
        vectors = _checked_vectors(scan["known_stokes"].values)[data.index]
        return data, KnownLight(vectors, data.angle_deg)
    if "thickness_mm" in scan and "angle_deg" not in scan.dims:
        raise InputError(
            "these are readings behind known plates: give them as the `standards`, beside a scan "
            "of a polarizer"
        )
    data = observe(scan, "a calibration")
    return data, TurningPolarizer(linear_light(0.0, 1.0), data.angle_deg)


def observe_again(scan: xr.Dataset, curvature: float) -> tuple[Observations, KnownLight]:
    """The same, but with the noise and any outliers judged as for a linear detector.

    A curved response adds harmonics to a rotation scan, which would otherwise count as noise.
    """
    raw = scan["intensity"]
    data, light = known_light(
        scan.assign(intensity=raw.copy(data=without_curvature(raw, curvature)[0]))
    )
    return replace(data, intensity=np.where(data.used, raw.values[data.index], 0.0)), light


def _checked_vectors(known: Floats) -> Floats:
    vectors = np.pad(known, ((0, 0), (0, 4 - known.shape[1])))
    possible = np.linalg.norm(vectors[:, 1:], axis=1) <= _MAX_DEGREE * vectors[:, 0]
    if not (possible := possible & np.isfinite(vectors).all(axis=1)).all():
        first = int(np.argmin(possible))
        raise InputError(
            f"known state {first + 1} is ({', '.join(f'{s:g}' for s in vectors[first])}), which "
            "is no Stokes vector: all four values are needed, in the same unit as S0"
        )
    return vectors


def check_calibration_angles(angles_deg: ArrayLike) -> None:
    """Refuse polarizer angles that cannot fix a matrix, before any is measured."""
    angles = np.ravel(np.asarray(angles_deg, dtype=np.float64))
    if not np.isfinite(angles).all() or len(angles) > MAX_ANGLES:
        raise InputError(f"a calibration takes up to {MAX_ANGLES:,} angles, all finite")
    _check_angles(angles, "the matrix")


def _check_angles(angle_deg: Floats, matrix: str) -> None:
    states = stokes_behind(_IDEAL_POLARIZER, angle_deg)[:, :3]
    passing = states[:, 0] > _MIN_PASSED
    if (
        count_distinct(angle_deg[passing]) < MIN_ANGLES
        or np.linalg.cond(states[passing]) > _MAX_STATES_CONDITION
    ):
        raise InputError(
            f"these angles cannot fix {matrix}: it needs {MIN_ANGLES} that are well spread and "
            "pass light, such as 0° to 180° in 5° steps"
        )
