"""Plans that turn a sample, or a polarizer in its place."""

from collections.abc import Sequence
from typing import Any

from bluesky import plans as bp
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from thzpol_ophyd.devices import PolarimeterDevice
from thzpol_ophyd.errors import InputError

from ._arguments import (
    MAX_POINTS_ON_AXIS,
    axis_positions,
    check_count,
    check_detectors,
    check_positions,
    check_unit,
)
from .stubs import (
    Metadata,
    PerStep,
    measure_at,
    scan_metadata,
    staged_run,
    take_reference,
    with_part,
)


def rotation_scan(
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
    per_step
        Replaces `bluesky.plan_stubs.one_nd_step`.
    md
        Metadata, which wins over the plan's own.
    """
    check_detectors(detectors)
    angles_deg = yield from axis_positions(motor, start, stop, num)
    yield from check_unit(motor, "deg")
    if reference is not None:
        yield from check_positions(reference, ["nothing"])
    arguments: dict[str, Any] = {"start": start, "stop": stop, "num": num}
    ours = scan_metadata("rotation_scan", detectors, {"angle_deg": motor}, num, arguments)
    ours |= {"shape": [num], "extents": [[angles_deg[0], angles_deg[-1]]]}

    def body() -> MsgGenerator[None]:
        if reference is not None:
            yield from take_reference(detectors, reference)
        for angle_deg in angles_deg:
            yield from measure_at(detectors, {motor: angle_deg}, per_step)
        if reference is not None:
            yield from take_reference(detectors, reference)

    return (yield from staged_run([*detectors, motor], body(), ours, md))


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
    all_states = [d.readout.states for d in detectors if isinstance(d, PolarimeterDevice)]
    ours: Metadata = {"plan_name": "calibration_scan", "calibration": {}, **(md or {})}
    if any(states.has_generator for states in all_states):
        check_count("repeats", repeats, 1, MAX_POINTS_ON_AXIS)
        count = bp.count(detectors, repeats, md={"sample": {"name": "empty beam"}, **ours})
        return (yield from with_part(holder, "nothing", count, md))  # type: ignore[no-any-return]
    if motor is None:
        raise InputError("without a generator, a calibration needs the rotation stage")
    check_calibration_angles((yield from axis_positions(motor, start, stop, num)))
    for states in all_states:
        check_calibration_size(states, num)
    yield from check_unit(motor, "deg")
    ours = {"sample": {"name": "polarizer"}, **ours}
    scan = rotation_scan(detectors, motor, start, stop, num, md=ours)
    return (yield from with_part(holder, "polarizer", scan, md))  # type: ignore[no-any-return]
