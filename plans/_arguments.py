"""Checks that plans make before anything moves. Those that ask a device are plan stubs."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from bluesky import plan_stubs as bps
from bluesky.protocols import Checkable, Movable, Readable
from bluesky.utils import MsgGenerator, RunEngineControlException

from thzpol_ophyd.devices.core import PolarimeterDevice, check_stage_unit, unit_of
from thzpol_ophyd.errors import InputError, InstrumentError, ThzpolError

MAX_POINTS = 1_000_000
MAX_POINTS_ON_AXIS = 10_000


def check_detectors(detectors: Sequence[Readable[Any]]) -> None:
    if not isinstance(detectors, list | tuple) or not detectors:
        raise InputError("detectors must be a list, such as [polarimeter]")
    for detector in detectors:
        if not isinstance(detector, Readable):
            raise InputError(f"detectors: {detector!r} cannot be read")


def check_can_be_calibrated(detectors: Sequence[Any]) -> None:
    for detector in detectors:
        if isinstance(detector, PolarimeterDevice) and detector.readout.states.coherent:
            raise InputError(
                f"{detector.name} reads fields, so it takes no calibration; measure the empty beam "
                "as each scan's reference"
            )
        if isinstance(detector, PolarimeterDevice) and not detector.readout.takes_calibration:
            raise InputError(
                f"{detector.name} sends only one kind of light, so the empty beam cannot calibrate "
                "it; give polarizers_deg three angles or more"
            )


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


def check_positions(motor: Any, positions: Iterable[Any]) -> MsgGenerator[None]:
    """Refuse what is not a motor, and any position that the motor refuses."""
    if not (isinstance(motor, Movable) and isinstance(motor, Readable)):
        raise InputError(f"{getattr(motor, 'name', motor)!r} is not a device that moves")
    low, high = yield from travel_limits(motor)
    for position in positions:
        if isinstance(position, Real) and not low <= float(position) <= high:
            raise InputError(
                f"{motor.name} cannot go to {position}: its limits are {low:g} and {high:g}"
            )
        try:
            if isinstance(motor, Checkable):
                yield from call(motor.check_value, position)
        except (ThzpolError, RunEngineControlException):
            raise
        except Exception as error:
            raise InputError(f"{motor.name} cannot go to {position}: {error}") from error


def read_signal(device: Any, *names: str) -> MsgGenerator[float]:
    """Return the value of the first of these signals that the device has, or else zero."""
    signals = (getattr(device, name, None) for name in names)
    signal = next((each for each in signals if isinstance(each, Readable)), None)
    try:
        return 0.0 if signal is None else float((yield from bps.rd(signal)))
    except RunEngineControlException:
        raise
    except Exception as error:
        raise InstrumentError(device.name, f"it cannot be read ({error})") from error


def travel_limits(motor: Any) -> MsgGenerator[tuple[float, float]]:
    """Return the limits of a motor record, which not every motor's `check_value` heeds."""
    low = yield from read_signal(motor, "low_limit_travel")
    high = yield from read_signal(motor, "high_limit_travel")
    # A motor with no limits has them equal.
    return (low, high) if low < high else (-math.inf, math.inf)


def axis_positions(motor: Any, start: float, stop: float, num: int) -> MsgGenerator[list[float]]:
    """Return `num` positions from `start` to `stop`, all within the motor's limits."""
    name = getattr(motor, "name", "motor")
    check_number(f"{name}: start", start)
    check_number(f"{name}: stop", stop)
    check_count(f"{name}: num, the number of points,", num, 1, MAX_POINTS_ON_AXIS)
    if start == stop and num > 1:
        raise InputError(f"{name}: start and stop are both {start:g}, which is a step of zero")
    # Rounded, so that 0.1 × 3 is the same position whichever way the scan runs.
    positions: list[float] = (np.linspace(start, stop, num).round(9) + 0.0).tolist()
    yield from check_positions(motor, (positions[0], positions[-1]))
    return positions


def check_unit(motor: Any, wanted: str) -> MsgGenerator[None]:
    """Refuse a motor that does not move in `wanted`, which is "deg" or "mm"."""
    if described := (yield from call(motor.describe)):
        check_stage_unit(motor.name, unit_of(motor, described), wanted)


def call(method: Callable[..., Any], *arguments: Any) -> MsgGenerator[Any]:
    """Return what a device's method returns, and await it if it is asynchronous.

    In a dry run, nothing can be awaited, and the result is then None.
    """
    if not inspect.iscoroutinefunction(method):
        return method(*arguments)
    futures = yield from bps.wait_for([lambda: method(*arguments)])
    return next(iter(futures)).result() if futures else None
