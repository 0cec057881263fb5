"""Where an oblique sample stands: from its stages and tilts to the incidence that a model takes.

The beam goes along z, and y is vertical. The incidence and a *yaw* turn the sample about y, and a
*pitch* turns it about x. The sample's own tilt is the one that it has with its stage at 0°.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import diric

from ..._util.arrays import Floats, Numbers
from ...optics.models import TILTS, ModelSetting, Parameter, SampleModel, Values
from ..equation import turned_light

# A reflected beam turns by twice the tilt. At more than the second it would miss any detector, and
# the first is how well it is usually aligned.
_REFLECTION_SD_DEG, _MOST_REFLECTING_TILT_DEG = 0.5, 12.0
# At the first, a holder has lost half of its aperture. At 90° no light enters the sample.
_MOST_TILT_DEG, _GRAZING_DEG = 60.0, 89.0
# The starts, as shares of the largest tilt. A step changes a 3 mm plate's echoes by three radians.
_SEARCHED_SHARES = np.linspace(-0.8, 0.8, 9)
# The grid interpolates between azimuths, which are close enough for terms up to 14θ.
_AZIMUTH_STEP_DEG = 12.0


def tilt_sd_deg(setting: ModelSetting) -> float:
    is_stated = "tilt_sd_deg" in setting.sample.model_fields_set
    is_aligned = setting.geometry.reflection and not is_stated
    return _REFLECTION_SD_DEG if is_aligned else setting.sample.tilt_sd_deg


def tilt_parameters(setting: ModelSetting) -> Iterator[Parameter]:
    sample, sd = setting.sample, tilt_sd_deg(setting)
    is_stated = any(name.startswith(TILTS) for name in sample.parameters)
    # Square to the beam, opposite tilts are alike. So the first yaw that is fitted is positive.
    is_symmetric = setting.geometry.is_straight_through and not is_stated
    most_deg = _MOST_REFLECTING_TILT_DEG if setting.geometry.reflection else _MOST_TILT_DEG
    for tilt, way in product(TILTS, ("yaw", "pitch")):
        label = f"{tilt.removesuffix('_tilt')}'s {way}"
        at_deg = setting.geometry.incidence_deg if way == "yaw" else 0.0
        bounds = max(-most_deg, -_GRAZING_DEG - at_deg), min(most_deg, _GRAZING_DEG - at_deg)
        if is_symmetric and tilt in sample.free:
            bounds, is_symmetric = (0.0, most_deg), False
        own = Parameter(f"{tilt}_{way}_deg", 0.0, "°", bounds, sd, group="tilt", label=label)
        yield own.freed() if tilt in sample.free else own


def tilts_to_try(measured: Sequence[Parameter]) -> Iterator[Sequence[Values]]:
    """For each tilt among these parameters, its starts."""
    bounds = {each.name: each.bounds for each in measured}
    for yaw, pitch in ((f"{tilt}_yaw_deg", f"{tilt}_pitch_deg") for tilt in TILTS):
        if yaw in bounds:
            (low, high), most_deg = bounds[yaw], bounds[pitch][1]
            yield [
                {yaw: yaw_deg, pitch: pitch_deg}
                for yaw_deg, pitch_deg in product(most_deg * _SEARCHED_SHARES, repeat=2)
                if low <= yaw_deg <= high and 0 < np.hypot(yaw_deg, pitch_deg) < most_deg
            ]


class Pose(NamedTuple):
    """Each is (..., points). The holder's 0° lies at `turn_deg` from the plane of incidence.

    That plane lies at `entering_deg` in the frame of the beam that arrives, and at `leaving_deg` in
    that of the beam that leaves.
    """

    incidence_deg: Floats
    turn_deg: Floats
    entering_deg: Floats
    leaving_deg: Floats

    @classmethod
    def of(cls, angle_deg: Floats, incidence_deg: Floats, reflection: bool, tilts: Values) -> Self:
        def tilted(name: str, added_deg: Floats | float = 0.0) -> Floats:
            yaw, pitch = (tilts[f"{name}_{way}_deg"] for way in ("yaw", "pitch"))
            return np.asarray(_about(1, -yaw - added_deg) @ _about(0, pitch))

        # Its columns are the holder's axes, so its last row is the beam as the holder sees it.
        frame = tilted("stage_tilt", incidence_deg) @ _about(2, angle_deg) @ tilted("sample_tilt")
        x, y, z = np.moveaxis(frame[..., 2, :], -1, 0)
        plane, normal = np.arctan2(y, x), frame[..., 2]
        s = np.cos(plane)[..., None] * frame[..., 1] - np.sin(plane)[..., None] * frame[..., 0]
        leaving = np.eye(3)[2] - 2 * z[..., None] * normal * reflection
        across = np.cross(np.eye(3)[1], leaving)
        return cls(
            *np.degrees(
                [
                    np.arctan2(np.hypot(x, y), z),
                    -plane,
                    np.arctan2(-s[..., 0], s[..., 1]),
                    np.arctan2(-np.vecdot(s, across), np.vecdot(s, np.cross(leaving, across))),
                ]
            )
        )

    def in_beam(self, matrix: Numbers) -> Numbers:
        """Matrices for p and s (..., points, bands, n, n) in the frames of the two beams."""
        entering, leaving = (
            turned_light(np.eye(matrix.shape[-1]), each[..., None, None])
            for each in (self.entering_deg, self.leaving_deg)
        )
        return np.asarray(leaving @ matrix @ entering.mT)


def _about(axis: int, angle_deg: Floats) -> Floats:
    """(..., 3, 3): right-handed rotations about x, y or z."""
    angle, first, second = np.radians(angle_deg), (axis + 1) % 3, (axis + 2) % 3
    turn = np.zeros((*np.shape(angle), 3, 3))
    turn[..., axis, axis] = 1
    turn[..., first, first] = turn[..., second, second] = np.cos(angle)
    turn[..., second, first], turn[..., first, second] = np.sin(angle), -np.sin(angle)
    return turn


def azimuths_deg(model: SampleModel) -> Floats:
    """The turns at which an oblique sample is tabulated. They resolve terms up to about 14θ."""
    count = int(model.axis_period_deg / _AZIMUTH_STEP_DEG) | 1 if model.has_axis else 1
    return np.arange(count) * model.axis_period_deg / count


def between_azimuths(model: SampleModel, turn_deg: Floats) -> Floats:
    """(..., azimuths): the weights that give a smooth, periodic function at these turns."""
    known_deg = azimuths_deg(model)
    apart = 2 * np.pi * (turn_deg[..., None] - known_deg) / model.axis_period_deg
    return np.asarray(diric(apart, len(known_deg)))
