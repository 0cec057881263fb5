"""Plans that make an image: step by step, on the fly, at several angles."""

import itertools
import math
import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from thzpol_ophyd.devices import ForeignSweep, RowFlyer, StageDevice
from thzpol_ophyd.devices.core import position_key
from thzpol_ophyd.devices.stepped import Duration, travel_duration
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.keys import STAGE_AXES

from ._arguments import (
    MAX_POINTS,
    axis_positions,
    check_detectors,
    check_number,
    check_positions,
    check_unit,
    read_signal,
    travel_limits,
)
from ._duration import say_duration, scan_duration
from .stubs import Metadata, PerStep, measure_at, scan_metadata, staged_run


@dataclass(frozen=True)
class Raster:
    """A checked raster. `done` holds the (slow, fast) positions that an earlier part measured."""

    detectors: Sequence[Any]
    slow: Any
    fast: Any
    slow_mm: list[float]
    fast_mm: list[float]
    snake: bool
    fly: bool
    rotation: Any
    angle_deg: float | None
    done: frozenset[tuple[float, float]] = frozenset()

    @property
    def axes(self) -> dict[str, Any]:
        """The slow and the fast motor, by the name of its axis: its role's, or else its own key."""
        roles = next((d.readout.roles for d in self.detectors if hasattr(d, "readout")), None)
        named = {(roles or {role: role}).get(role): STAGE_AXES[role] for role in STAGE_AXES}
        return {named.get(m.name) or position_key(m): m for m in (self.slow, self.fast)}

    def rows(self) -> list[tuple[float, list[float]]]:
        """Each slow position, with the fast ones to measure there in their order."""
        rows = []
        for index, slow_mm in enumerate(self.slow_mm):
            along = self.fast_mm[::-1] if self.snake and index % 2 else self.fast_mm
            if left := [mm for mm in along if (slow_mm, mm) not in self.done]:
                rows.append((slow_mm, left))
        return rows

    def metadata(self) -> Metadata:
        arguments = {"snake": self.snake, "fly": self.fly}
        count = len(self.slow_mm) * len(self.fast_mm) - len(self.done)
        ours = scan_metadata("raster_scan", self.detectors, self.axes, count, arguments)
        ours["hints"]["gridding"] = "rectilinear_nonsequential" if self.done else "rectilinear"
        grid = (self.slow_mm, self.fast_mm)
        return {
            **ours,
            "shape": [len(axis) for axis in grid],
            "extents": [[axis[0], axis[-1]] for axis in grid],
            "snaking": [False, self.snake],
            "grid": dict(zip(self.axes, grid, strict=True)),
            **({} if self.angle_deg is None else {"angle_deg": self.angle_deg}),
        }

    def flyer(self) -> MsgGenerator[RowFlyer | None]:
        if not self.fly:
            return None
        sweep = None if isinstance(self.fast, StageDevice) else (yield from _sweep(self.fast))
        return RowFlyer(self.detectors, self.slow, self.fast, self.fast_mm, sweep=sweep)

    def plan(self, md: Metadata | None, per_step: PerStep | None = None) -> MsgGenerator[str]:
        flyer = yield from self.flyer()
        turning = [] if self.rotation is None else [self.rotation]

        def body() -> MsgGenerator[None]:
            for stage in turning:
                yield from bps.checkpoint()
                yield from bps.mv(stage, self.angle_deg)
            if flyer is not None:
                yield from bps.declare_stream(flyer, name="primary", collect=True)
                yield from _fly_rows(flyer, self.rows())
                return
            for slow_mm, along in self.rows():
                for fast_mm in along:
                    step = {self.slow: slow_mm, self.fast: fast_mm}
                    yield from measure_at(self.detectors, step, per_step)

        staged = [*self.detectors, self.slow, self.fast, *turning]
        return (yield from staged_run(staged, body(), self.metadata(), md))


def say_raster_duration(rasters: Sequence[Raster]) -> MsgGenerator[None]:
    """Say how long these rasters will take, which differ only in their angle."""
    raster = rasters[0]
    flyer, rows = (yield from raster.flyer()), len(rasters) * raster.rows()
    paths = {raster.slow: [slow_mm for slow_mm, _ in rows]}
    if raster.rotation is not None:
        paths[raster.rotation] = [each.angle_deg or 0.0 for each in rasters]

    def estimate() -> Duration:
        if flyer is None:
            path = [fast_mm for _, along in rows for fast_mm in along]
            return scan_duration(raster.detectors, len(path), paths | {raster.fast: path})
        sweeps = [part for _, along in rows for part in flyer.stretches(along)]
        ends = [(flyer.run_up_mm(part), flyer.run_up_mm(part[::-1])) for part in sweeps]
        speed, ramp_s = flyer.speed_mm_per_s, flyer.ramp_s
        total = scan_duration(raster.detectors, 0, paths | {raster.fast: [ends[0][0]]})
        total += Duration(sum(abs(last - first) / speed + ramp_s for first, last in ends))
        returns = Counter((last, first) for (_, last), (first, _) in itertools.pairwise(ends))
        return sum((n * travel_duration(raster.fast, way) for way, n in returns.items()), total)

    yield from say_duration(estimate)


def _sweep(motor: Any) -> MsgGenerator[ForeignSweep]:
    """Read what a fly raster must know of an ophyd or ophyd-async motor."""
    if not isinstance(getattr(motor, "velocity", None), Movable):
        raise InputError(f"a fly raster cannot sweep {motor.name}, which has no velocity to set")
    yield from check_unit(motor, "mm")
    # A motor that moves at once has a velocity of zero.
    speed = (yield from read_signal(motor, "velocity")) or math.inf
    acceleration_s = yield from read_signal(motor, "acceleration_time", "acceleration")
    limits = yield from travel_limits(motor)
    low, high = getattr(motor, "limits", None) or limits
    if low < high:
        limits = max(low, limits[0]), min(high, limits[1])
    return ForeignSweep(motor, speed=speed, acceleration_s=acceleration_s, limits=limits)


def _fly_rows(flyer: RowFlyer, rows: list[tuple[float, list[float]]]) -> MsgGenerator[None]:
    sweeps = [(slow_mm, part) for slow_mm, along in rows for part in flyer.stretches(along)]
    next_slow = [slow_mm for slow_mm, _ in sweeps[1:]]
    for (slow_mm, stretch_mm), next_slow_mm in itertools.zip_longest(sweeps, next_slow):
        yield from bps.checkpoint()
        yield from bps.mv(flyer.slow, slow_mm, flyer.fast, flyer.run_up_mm(stretch_mm))
        yield from bps.prepare(flyer, stretch_mm, next_slow_mm, wait=True)
        yield from bps.kickoff(flyer, wait=True)
        yield from bps.complete(flyer, wait=True)
        yield from bps.collect(flyer, name="primary", return_payload=False)
    yield from bps.checkpoint()


def checked_raster(
    detectors: Sequence[Any],
    slow: tuple[Any, float, float, int],
    fast: tuple[Any, float, float, int],
    snake: bool,
    fly: bool,
    rotation: Any,
    angle_deg: float | None,
) -> MsgGenerator[Raster]:
    """Check every argument and limit. `slow` and `fast` are (motor, start, stop, num)."""
    check_detectors(detectors)
    slow_mm = yield from axis_positions(*slow)
    fast_mm = yield from axis_positions(*fast)
    if slow[0] is fast[0]:
        raise InputError("a raster needs two different stages")
    if (count := len(slow_mm) * len(fast_mm)) > MAX_POINTS:
        raise InputError(f"a raster of {count:,} pixels is above the limit of {MAX_POINTS:,}")
    if (rotation is None) != (angle_deg is None):
        raise InputError("give both rotation and angle_deg, or neither")
    if rotation is not None:
        check_number("angle_deg", angle_deg)
        yield from check_positions(rotation, [angle_deg])
        yield from check_unit(rotation, "deg")
    return Raster(detectors, slow[0], fast[0], slow_mm, fast_mm, snake, fly, rotation, angle_deg)


def raster_scan(
    detectors: Sequence[Readable],  # type: ignore[type-arg]
    slow_motor: Movable,  # type: ignore[type-arg]
    slow_start: float,
    slow_stop: float,
    slow_num: int,
    fast_motor: Movable,  # type: ignore[type-arg]
    fast_start: float,
    fast_stop: float,
    fast_num: int,
    *,
    snake: bool = True,
    fly: bool = False,
    rotation: Movable | None = None,  # type: ignore[type-arg]
    angle_deg: float | None = None,
    per_step: PerStep | None = None,
    md: Metadata | None = None,
) -> MsgGenerator[str]:
    """Image the sample. The axes are given as in `grid_scan`, the slow one first.

    Parameters
    ----------
    detectors
        Such as `[polarimeter]`.
    slow_motor, fast_motor
        Usually `y` and `x`.
    slow_start, slow_stop, fast_start, fast_stop
        The first and last position on each axis, in mm.
    slow_num, fast_num
        The number of positions on each axis.
    snake
        Run every second row backwards.
    fly
        Sweep each row at constant speed, with one turn of the wheel for each pixel.
    rotation, angle_deg
        The rotation stage, and the angle to which it turns first.
    per_step
        Replaces `bluesky.plan_stubs.one_nd_step` in a step raster.
    md
        Metadata, which wins over the plan's own.
    """
    if fly and per_step is not None:
        raise InputError("a fly raster has no steps, so it takes no per_step")
    slow = (slow_motor, slow_start, slow_stop, slow_num)
    fast = (fast_motor, fast_start, fast_stop, fast_num)
    raster = yield from checked_raster(detectors, slow, fast, snake, fly, rotation, angle_deg)
    yield from say_raster_duration([raster])
    return (yield from raster.plan(md, per_step))


def raster_at_angles(
    detectors: Sequence[Readable],  # type: ignore[type-arg]
    rotation: Movable,  # type: ignore[type-arg]
    angles_deg: list[float],
    slow_motor: Movable,  # type: ignore[type-arg]
    slow_start: float,
    slow_stop: float,
    slow_num: int,
    fast_motor: Movable,  # type: ignore[type-arg]
    fast_start: float,
    fast_stop: float,
    fast_num: int,
    *,
    snake: bool = True,
    fly: bool = False,
    md: Metadata | None = None,
) -> MsgGenerator[list[str]]:
    """Make the same raster at each sample angle, as runs that share a `series` id.

    Parameters
    ----------
    rotation, angles_deg
        The rotation stage, and its angles. The other arguments are those of `raster_scan`.
    """
    if not hasattr(angles_deg, "__len__") or len(angles_deg) == 0:
        raise InputError("angles_deg must be a list of at least one angle")
    slow = (slow_motor, slow_start, slow_stop, slow_num)
    fast = (fast_motor, fast_start, fast_stop, fast_num)
    rasters = []
    for angle in angles_deg:
        raster = yield from checked_raster(detectors, slow, fast, snake, fly, rotation, angle)
        rasters.append(raster)
    yield from say_raster_duration(rasters)
    series = {"series": str(uuid.uuid4()), **(md or {})}
    uids = []
    for raster in rasters:
        uids.append((yield from raster.plan(series)))
    return uids
