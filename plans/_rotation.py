"""Plans that turn a sample, or a polarizer in its place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from bluesky import plans as bp
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from thzpol_ophyd.devices import PolarimeterDevice
from thzpol_ophyd.devices.stepped import Duration
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.keys import STAGE_AXES

from ._arguments import (
    MAX_POINTS_ON_AXIS,
    axis_positions,
    check_can_be_calibrated,
    check_count,
    check_detectors,
    check_positions,
    check_unit,
)
from ._duration import MOUNTING, say_duration, scan_duration
from ._order import interleaved
from .stubs import (
    Metadata,
    PerStep,
    measure_at,
    scan_metadata,
    staged_run,
    take_reference,
    with_part,
)


@dataclass(frozen=True)
class Rotation:
    """A checked scan of the stage with this `role`. `arguments` are its start, stop and num."""

    detectors: Sequence[Any]
    motor: Any
    angles_deg: list[float]
    reference: Any
    arguments: Metadata
    role: str = "rotation"

    def duration(self, scans: int = 1) -> Duration:
        points = len(self.angles_deg) + (0 if self.reference is None else 2)
        path = {self.motor: scans * self.angles_deg}
        duration = scan_duration(self.detectors, scans * points, path)
        return duration if self.reference is None else duration + MOUNTING

    def plan(self, md: Metadata | None, per_step: PerStep | None = None) -> MsgGenerator[str]:
        detectors, motor, angles_deg = self.detectors, self.motor, self.angles_deg
        axes, num = {STAGE_AXES[self.role]: motor}, len(angles_deg)
        ours = scan_metadata(f"{self.role}_scan", detectors, axes, num, self.arguments)
        is_falling = self.arguments["stop"] < self.arguments["start"]
        ends = sorted((min(angles_deg), max(angles_deg)), reverse=is_falling)
        ours |= {"shape": [num], "extents": [ends]}

        def body() -> MsgGenerator[None]:
            if self.reference is not None:
                yield from take_reference(detectors, self.reference)
            for angle_deg in angles_deg:
                yield from measure_at(detectors, {motor: angle_deg}, per_step)
            if self.reference is not None:
                yield from take_reference(detectors, self.reference)

        return (yield from staged_run([*detectors, motor], body(), ours, md))


def checked_rotation(
    detectors: Sequence[Any],
    motor: Any,
    start: float,
    stop: float,
    num: int,
    reference: Any = None,
    interleave: bool = False,
) -> MsgGenerator[Rotation]:
    """Check every argument and limit."""
    check_detectors(detectors)
    angles_deg = yield from axis_positions(motor, start, stop, num)
    yield from check_unit(motor, "deg")
    if reference is not None:
        yield from check_positions(reference, ["nothing"])
    arguments = {"start": start, "stop": stop, "num": num}
    if interleave:
        angles_deg, arguments["interleave"] = interleaved(angles_deg), True
    return Rotation(detectors, motor, angles_deg, reference, arguments)


def rotation_scan(
    detectors: Sequence[Readable],  # type: ignore[type-arg]
    motor: Movable,  # type: ignore[type-arg]
    start: float,
    stop: float,
    num: int,
    *,
    reference: Movable | None = None,  # type: ignore[type-arg]
    interleave: bool = False,
    per_step: PerStep | None = None,
    md: Metadata | None = None,
) -> MsgGenerator[str]:
    """Turn the sample, and measure at evenly spaced angles.

    Parameters
    ----------
    detectors
        Such as `[polarimeter]`.
    motor
        The rotation stage.
    start, stop
        The first and last angle, in degrees.
    num
        The number of angles.
    reference
        The holder. With it, the empty beam is measured before and after the scan.
    interleave
        Visit the angles in up to four sweeps there and back, so that a slow drift does not look
        like the sample. The stage's backlash then counts, since it arrives from both sides.
    per_step
        Replaces `bluesky.plan_stubs.one_nd_step`.
    md
        Metadata, which wins over the plan's own.
    """
    scan = yield from checked_rotation(detectors, motor, start, stop, num, reference, interleave)
    yield from say_duration(scan.duration)
    return (yield from scan.plan(md, per_step))


def incidence_scan(
    detectors: Sequence[Readable],  # type: ignore[type-arg]
    motor: Movable,  # type: ignore[type-arg]
    start: float,
    stop: float,
    num: int,
    *,
    reference: Movable | None = None,  # type: ignore[type-arg]
    per_step: PerStep | None = None,
    md: Metadata | None = None,
) -> MsgGenerator[str]:
    """Measure at evenly spaced angles of incidence, which are fitted together.

    Parameters
    ----------
    detectors
        Such as `[polarimeter]`.
    motor
        The incidence stage. In reflection, the detector's arm must follow it.
    start, stop
        The first and last angle of incidence, in degrees.
    num
        The number of angles.
    reference
        The holder. With it, the empty beam is measured before and after a scan in transmission.
    per_step
        Replaces `bluesky.plan_stubs.one_nd_step`.
    md
        Metadata, which wins over the plan's own.
    """
    checked = yield from checked_rotation(detectors, motor, start, stop, num, reference)
    if abs(widest_deg := max(start, stop, key=abs)) >= 90:
        raise InputError(
            f"an angle of incidence lies between -90° and 90°, and not at {widest_deg:g}°"
        )
    scan = replace(checked, role="incidence")
    yield from say_duration(scan.duration)
    return (yield from scan.plan(md, per_step))


def calibration_scan(
    detectors: Sequence[Readable],  # type: ignore[type-arg]
    motor: Movable | None,  # type: ignore[type-arg]
    holder: Movable,  # type: ignore[type-arg]
    start: float = 0.0,
    stop: float = 180.0,
    num: int = 37,
    *,
    repeats: int = 3,
    md: Metadata | None = None,
) -> MsgGenerator[str]:
    """Turn a polarizer in the sample's place. The session makes a calibration of the run.

    A polarimeter with a generator measures the empty beam instead, and the sample stays at rest.
    Either way the beam passes straight through, so put the arms of a reflecting set-up in line.

    Parameters
    ----------
    detectors
        Such as `[polarimeter]`.
    motor
        The rotation stage. At 0° the polarizer must pass horizontal light. With a generator it
        is not used, and may be None.
    holder
        Mounts the polarizer or nothing, and afterwards what was there before.
    start, stop
        The first and last angle, in degrees.
    num
        The number of angles.
    repeats
        How often the empty beam is measured, with a generator.
    md
        Metadata, which wins over the plan's own.
    """
    from thzpol_ophyd.analysis.calibration import check_calibration_angles, check_calibration_size

    check_detectors(detectors)
    check_can_be_calibrated(detectors)
    all_states = [d.readout.states for d in detectors if isinstance(d, PolarimeterDevice)]
    ours: Metadata = {"plan_name": "calibration_scan", "calibration": {}, **(md or {})}
    if any(states.has_generator for states in all_states):
        check_count("repeats", repeats, 1, MAX_POINTS_ON_AXIS)
        yield from say_duration(lambda: scan_duration(detectors, repeats) + MOUNTING)
        count = bp.count(detectors, repeats, md={"sample": {"name": "empty beam"}, **ours})
        return (yield from with_part(holder, "nothing", count, md))  # type: ignore[no-any-return]
    if motor is None:
        raise InputError("without a generator, a calibration needs the rotation stage")
    rotation = yield from checked_rotation(detectors, motor, start, stop, num)
    check_calibration_angles(rotation.angles_deg)
    for states in all_states:
        check_calibration_size(states, num)
    yield from say_duration(lambda: rotation.duration() + MOUNTING)
    scan = rotation.plan({"sample": {"name": "polarizer"}, **ours})
    return (yield from with_part(holder, "polarizer", scan, md))  # type: ignore[no-any-return]
