"""How long moves and readings take, as far as the devices tell.

These ask the devices, so call them from any thread but the RunEngine's own.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ThzpolError
from ..core import BlockingDevice, is_simulation, naming_errors


@dataclass(frozen=True)
class Duration:
    """A time, and what it leaves out because the devices do not tell."""

    seconds: float = 0.0
    left_out: tuple[str, ...] = ()

    def __add__(self, other: "Duration") -> "Duration":
        names = dict.fromkeys(self.left_out + other.left_out)
        return Duration(self.seconds + other.seconds, tuple(names))

    def __rmul__(self, count: float) -> "Duration":
        return Duration(count * self.seconds, self.left_out)


def is_moved_by_hand(device: Any) -> bool:
    return bool(getattr(getattr(device, "driver", None), "manual", False))


def travel_duration(device: Any, positions: Sequence[Any], from_here: bool = False) -> Duration:
    """The time to go through these positions with a stop at each, from the first or from here."""
    if not from_here and len(set(positions)) < 2:
        return Duration()
    # A device that fails here is named by the move itself.
    with contextlib.suppress(ThzpolError), naming_errors(device.name):
        speed, ramp_s, settle_s = _motion(device)
        if speed > 0:
            start = BlockingDevice(device).value() if from_here else positions[0]
            cruise_s = np.abs(np.diff(positions, prepend=start)) / speed
            cruise_s = cruise_s[cruise_s > 0]
            # A short move never reaches the full speed.
            move_s = np.where(cruise_s > ramp_s, cruise_s + ramp_s, 2 * np.sqrt(cruise_s * ramp_s))
            return Duration(float(np.sum(move_s + settle_s)))
    return Duration(0.0, (f"the moves of {device.name}",))


def reading_duration(device: Any) -> Duration:
    """The time from a detector's trigger to its reading."""
    driver, untold = getattr(device, "driver", None), (f"the readings of {device.name}",)
    with contextlib.suppress(ThzpolError), naming_errors(device.name):
        if hasattr(device, "point_duration"):
            return device.point_duration()  # type: ignore[no-any-return]
        if hasattr(device, "turns") and hasattr(device, "chopper"):
            spin_up = () if device.chopper.running else ("the wheel's spin-up",)
            return Duration(device.turns.get() / device.chopper.turns_per_s.get(), spin_up)
        if driver is not None and hasattr(driver, "settling_time_s"):
            is_known = not getattr(driver, "read_may_block", False)
            return Duration(driver.settling_time_s(), () if is_known else untold)
    return Duration(0.0, untold if hasattr(device, "trigger") else ())


def _motion(device: Any) -> tuple[float, float, float]:
    """A stage's speed or else zero, the time to reach it, and the wait after a move."""
    # The simulated motors of ophyd have a velocity that they do not heed.
    if is_moved_by_hand(device) or is_simulation(type(device)):
        return 0.0, 0.0, 0.0
    if hasattr(device, "usual_speed"):
        speed = device.usual_speed()
        return speed, device.ramp_s(speed), getattr(device, "settle_s", 0.0)

    def told(name: str) -> float:
        signal = getattr(device, name, None)
        return 0.0 if signal is None else float(BlockingDevice(signal).value())

    # A motor record's acceleration is a time.
    ramp_s = told("acceleration_time") or told("acceleration")
    return told("velocity"), ramp_s, getattr(device, "settle_time", None) or 0.0
