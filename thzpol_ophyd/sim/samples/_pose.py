"""How the simulated sample stands in the beam, with the tilts of its stage and its holder."""

import math
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...config import SimulatedTilt, Simulation
from ...errors import InputError
from ._scattering import rotation

_REAL_TILT_DEG = 2.0


@dataclass(frozen=True)
class Pose:
    """The angle of incidence as it is set, the rotation stage's angle, and the detector's side."""

    incidence_deg: float = 0.0
    angle_deg: float = 0.0
    reflection: bool = False


SQUARE = Pose()


@dataclass(frozen=True)
class Ray:
    """The true angle of incidence, in a plane that lies at `azimuth_deg` in the sample's frame.

    `entering` takes the beam's field to that plane's p and s, and `leaving` takes it back. The
    beam's frames count as turned with the rotation stage.
    """

    angle_deg: float
    azimuth_deg: float
    entering: Floats
    leaving: Floats


def true_tilt(simulation: Simulation) -> SimulatedTilt:
    """The sample's tilt in its holder, which turns with the stage. A real bench always has one."""
    if simulation.sample_tilt or not simulation.is_real_bench:
        return simulation.sample_tilt or SimulatedTilt(angle_deg=0)
    rng = np.random.default_rng([simulation.flaws_seed, *b"tilt"])
    return SimulatedTilt(angle_deg=_REAL_TILT_DEG, azimuth_deg=rng.uniform(0, 180))


def true_ray(simulation: Simulation, pose: Pose) -> Ray:
    holder, stage = true_tilt(simulation), simulation.stage_tilt or SimulatedTilt(angle_deg=0)
    # The columns of each frame are its horizontal, its vertical and the beam's direction.
    to_sample = (
        _tilted(holder.angle_deg, holder.azimuth_deg)
        @ _turned(-pose.angle_deg)
        @ _tilted(stage.angle_deg, stage.azimuth_deg)
    )
    source = to_sample @ _tilted(pose.incidence_deg)
    x, y, z = source[:, 2]
    if z < 1e-6:
        raise InputError(
            f"the beam misses the simulated sample's face at {pose.incidence_deg:g}° of incidence"
        )
    angle_deg, azimuth_deg = (
        math.degrees(math.atan2(math.hypot(x, y), z)),
        math.degrees(math.atan2(y, x)),
    )
    leaving = entering = _roll(source, _turned(azimuth_deg) @ _tilted(angle_deg))
    if pose.reflection:
        detector = to_sample @ _tilted(180 - pose.incidence_deg)
        # A reflected p points the other way along the face, so that its frame is right-handed.
        leaving = _roll(detector, _turned(azimuth_deg) @ _tilted(180 - angle_deg)) * [-1, 1]
    turned = rotation(pose.angle_deg)
    return Ray(angle_deg, azimuth_deg, entering.T @ turned, turned.T @ leaving)


def check_pose(simulation: Simulation, pose: Pose) -> None:
    """Refuse what knows only normal incidence, anywhere else."""
    if not (pose.incidence_deg or pose.reflection or simulation.prism_index):
        return
    named = [
        key
        for key in ("ideal", "model", "wire_grid", "faraday", "rotator")
        if getattr(simulation, key)
    ]
    if simulation.specimen not in ("plates", "opaque"):
        named.append(f'specimen = "{simulation.specimen}"')
    if named:
        raise InputError(
            f"simulation.{named[0]} knows only a beam that passes straight through; in reflection, "
            "at oblique incidence or behind a prism, simulate plates without it"
        )


def _turned(angle_deg: float) -> Floats:
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _tilted(angle_deg: float, azimuth_deg: float = 0.0) -> Floats:
    """The rotation that leans z towards that azimuth."""
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    turned = _turned(azimuth_deg)
    return np.asarray(turned @ [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]] @ turned.T)


def _roll(arm: Floats, wave: Floats) -> Floats:
    """The rotation from a wave's frame to an arm's, if the least turn brings it into the arm."""
    (xx, xy), (yx, yy) = (arm.T @ wave)[:2, :2]
    return rotation(math.degrees(math.atan2(yx - xy, xx + yy)))
