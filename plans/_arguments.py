"""Checks that plans make before anything moves."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from bluesky.protocols import Checkable, Movable, Readable

from thzpol_ophyd.errors import InputError

MAX_POINTS = 1_000_000
MAX_POINTS_ON_AXIS = 10_000


def check_detectors(detectors: Sequence[Readable[Any]]) -> None:
    if not isinstance(detectors, list | tuple) or not detectors:
        raise InputError("detectors must be a list, such as [polarimeter]")
    for detector in detectors:
        if not isinstance(detector, Readable):
            raise InputError(f"detectors: {detector!r} cannot be read")


def check_number(name: str, value: object, positive: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if positive and float(value) <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}")


def check_count(name: str, value: object, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def check_positions(motor: Movable[Any], positions: Iterable[Any]) -> None:
    if not (isinstance(motor, Movable) and isinstance(motor, Readable)):
        raise InputError(f"{motor!r} is not a device that moves")
    if isinstance(motor, Checkable):
        for position in positions:
            motor.check_value(position)


def axis_positions(motor: Movable[Any], start: float, stop: float, num: int) -> list[float]:
    """`num` positions from `start` to `stop`, all within the motor's limits."""
    name = getattr(motor, "name", "motor")
    check_number(f"{name}: start", start)
    check_number(f"{name}: stop", stop)
    check_count(f"{name}: num, the number of points,", num, 1, MAX_POINTS_ON_AXIS)
    if start == stop and num > 1:
        raise InputError(f"{name}: start and stop are both {start:g}, which is a step of zero")
    # Rounded, so that 0.1 × 3 is the same position whichever way the scan runs.
    positions: list[float] = (np.linspace(start, stop, num).round(9) + 0.0).tolist()
    check_positions(motor, (positions[0], positions[-1]))
    return positions
