"""Bluesky devices made of any Python object's getter and setter."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from ophyd import Component, Device

from ...drivers import DetectorReading, HostClock
from ...errors import InputError, InstrumentError
from ..core import Job, JobStatus, Reading, Worker, full_turn, naming_errors
from ._detector import DetectorDevice

_POLL_S = 0.05
# A stage that rests this long at whole turns from its target has a read-back that wraps. One that
# counts its turns would have moved on by then.
_WRAPPED_AFTER_S = 1.0


def as_detector(
    get: Callable[[], ArrayLike],
    *,
    name: str,
    units: str = "V",
    time_ps: ArrayLike | Callable[[], ArrayLike] | None = None,
    frequency_thz: ArrayLike | Callable[[], ArrayLike] | None = None,
    is_complex: bool | None = None,
    settle_s: float = 0.0,
    is_overloaded: Callable[[], Any] | None = None,
    simulated: bool = False,
) -> DetectorDevice:
    """Make a Bluesky detector of a function that returns one number, a trace or a sweep.

    Parameters
    ----------
    get
        Returns the reading, such as `lambda: lock_in.magnitude`. It may block.
    name, units
        The reading's data key and its unit. A polarimeter converts dBm, dBW and dB to a power.
    time_ps, frequency_thz
        The delays of a trace, or the frequencies of a sweep. Give a function that asks the
        instrument for them, and a polarimeter notices if they change.
    is_complex
        Whether `get` returns complex fields, in which a delay is e^{+iφ}. If a sweep does not say,
        `get` is called once now.
    settle_s
        How long each trigger waits before it calls `get`.
    is_overloaded
        Returns whether the reading that was just taken is overloaded. It is also called before
        the wait, which clears an instrument's latched flag.
    simulated
        Marks the runs of a polarimeter with this detector as simulated.

    Returns
    -------
    DetectorDevice

    Examples
    --------
    >>> meter = as_detector(lambda: 0.25, name="meter", units="W")
    >>> meter.trigger().wait()
    >>> meter.read()["meter"]["value"]
    0.25
    """
    _require_callable(name, get=get, is_overloaded=is_overloaded or bool)
    if time_ps is not None and frequency_thz is not None:
        raise InputError(f"{name}: give time_ps for a trace or frequency_thz for a sweep, not both")
    driver = _FunctionDetector(
        name, get, is_overloaded or bool, units, settle_s, simulated, is_complex
    )
    for key, axis in {"time_ps": time_ps, "frequency_thz": frequency_thz}.items():
        if axis is not None:
            setattr(driver, key, axis if callable(axis) else lambda axis=axis: axis)
    return DetectorDevice(driver, name=name)


def as_stage(
    get: Callable[[], float],
    set: Callable[[float], Any],
    *,
    name: str,
    units: str = "deg",
    tolerance: float = 0.01,
    timeout_s: float = 120.0,
    stop: Callable[[], Any] | None = None,
    simulated: bool = False,
) -> "FunctionStage":
    """Make a Bluesky positioner of a function that reads a position and one that sets it.

    Parameters
    ----------
    get
        Returns the position.
    set
        Takes the target. It may return at once, or when the move has ended.
    name, units
        The position's data key and its unit.
    tolerance, timeout_s
        A move ends when `get` is this near to the target, and fails after this long. An angle
        may also rest for a second at whole turns from the target, since some read-backs wrap.
    stop
        Stops a move, on a pause or a failure. It may be called while `set` still blocks, and again
        once that has returned.
    simulated
        Marks the runs of a polarimeter with this stage as simulated.

    Returns
    -------
    FunctionStage

    Examples
    --------
    >>> angles = [0.0]
    >>> mount = as_stage(lambda: angles[-1], angles.append, name="mount")
    >>> mount.set(45).wait()
    >>> mount.position
    45.0
    """
    _require_callable(name, get=get, set=set, stop=stop or bool)
    functions = _StageFunctions(get, set, stop or bool, simulated)
    return FunctionStage(
        functions, name=name, units=units, tolerance=tolerance, timeout_s=timeout_s
    )


@dataclass
class _FunctionDetector:
    """The driver of `as_detector`."""

    name: str
    get: Callable[[], Any]
    is_overloaded: Callable[[], Any]
    units: str
    settle_s: float
    simulated: bool
    is_complex: bool | None
    read_may_block = True

    def identity(self) -> str:
        return f"Python function {getattr(self.get, '__qualname__', '')}".strip()

    def unit(self) -> str:
        return self.units

    def settings(self) -> dict[str, float | str]:
        return {"settle_s": float(self.settle_s)}

    def settling_time_s(self) -> float:
        return self.settle_s

    def clear_overload(self) -> None:
        self.is_overloaded()

    def read(self) -> DetectorReading:
        value = self.get()
        if not (np.ndim(value) or np.iscomplexobj(value)):
            value = _number(self.name, value)
        return DetectorReading(value, bool(self.is_overloaded()))

    def close(self) -> None:
        """The instrument stays open, because it belongs to the caller."""


@dataclass(frozen=True)
class _StageFunctions:
    """The driver of `as_stage`."""

    get: Callable[[], float]
    set: Callable[[float], Any]
    stop: Callable[[], Any]
    simulated: bool


class FunctionStage(Device):
    """A positioner whose moves are calls of Python functions. `as_stage` makes one."""

    readback = Component(Reading, ask="_read_position", value=0.0, kind="hinted")
    setpoint = Component(Reading, ask="_read_setpoint", value=0.0)

    def __init__(
        self, driver: _StageFunctions, *, name: str, units: str, tolerance: float, timeout_s: float
    ) -> None:
        super().__init__(name=name, labels={"motors"})
        self.driver = driver
        self.readback.name = name
        self.egu = self.readback.units = self.setpoint.units = units
        self._tolerance = tolerance
        self._timeout_s = timeout_s
        self._target: float | None = None
        self._worker = Worker(self, HostClock())

    @property
    def position(self) -> float:
        return self._read_position()

    def set(self, position: float) -> JobStatus:
        target = _number(self.name, position)
        self.stop(success=False)
        self._target = target
        return self._worker.submit(lambda job: self._move(job, target))

    def stop(self, *, success: bool = False) -> None:
        if self._worker.busy:
            # A setter that blocks returns only when the stage is at rest.
            with naming_errors(self.name):
                self._worker.cancel(success, unblock=self.driver.stop)

    def _move(self, job: Job, target: float) -> None:
        deadline_s = job.clock.now_s() + self._timeout_s
        try:
            self.driver.set(target)
            self._await_arrival(job, target, deadline_s)
        except BaseException:
            # A failure to stop must not hide the error that made it necessary.
            with contextlib.suppress(Exception):
                self.driver.stop()
            raise

    def _await_arrival(self, job: Job, target: float, deadline_s: float) -> None:
        elsewhere_s = job.clock.now_s()
        while abs((position := self.readback.get()) - target) > self._tolerance:
            now_s = job.clock.now_s()
            if abs(math.remainder(position - target, full_turn(self.egu))) <= self._tolerance:
                if now_s > elsewhere_s + _WRAPPED_AFTER_S:
                    return
            elif (elsewhere_s := now_s) > deadline_s:
                raise InstrumentError(
                    self.name,
                    f"after {self._timeout_s:g} s it is at {position:g} {self.egu}, not at "
                    f"{target:g}; check the stage, or raise tolerance or timeout_s",
                )
            job.sleep(_POLL_S)

    def _read_position(self) -> float:
        with naming_errors(self.name):
            return _number(self.name, self.driver.get())

    def _read_setpoint(self) -> float:
        return self._read_position() if self._target is None else self._target

    def __repr__(self) -> str:
        return f"FunctionStage(name={self.name!r}, egu={self.egu!r})"


def _require_callable(name: str, **functions: object) -> None:
    for argument, function in functions.items():
        if not callable(function):
            raise InputError(
                f"{name}: {argument} must be a function, such as `lambda: instrument.value`, "
                f"not {function!r:.60}"
            )


def _number(name: str, value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InstrumentError(name, f"{value!r:.60} is not a finite number")
