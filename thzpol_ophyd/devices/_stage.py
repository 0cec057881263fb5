"""A linear or rotary axis."""

import logging
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal

from ophyd import Component, Device, PositionerBase
from ophyd.utils import LimitError

from ..drivers import Clock, HostClock, StageDriver
from ..errors import InputError, InstrumentError
from .core import Job, JobQueue, JobStatus, Reading, Setting, Worker, naming_errors

_LOG = logging.getLogger(__name__)

# Not a multiple of a sector's duration, so that a fly scan's polls fall at every phase of it.
_POLL_S = 0.0171
_GRACE_S = 10.0
_USUAL_TOLERANCE = 0.01


class OutOfLimits(InputError, LimitError):
    """A position outside a stage's limits."""


class StageDevice(Device, PositionerBase):
    """A linear or rotary stage. Its position is `sign` × (the stage's own − `zero`), in `unit`.

    Parameters
    ----------
    limits
        The lowest and highest position allowed. They mark places on the stage, so their numbers
        change when `zero` or `sign` does.
    tolerance, settle_s
        How close to its target a move must end, after waiting for this long. The default is the
        driver's own `tolerance`, or else 0.01.
    queue
        Stages that share one move one after another.

    Attributes
    ----------
    homed
        A signal that is false while the position is not referred to the home position.
    warnings
        A signal with the driver's warnings since the stage was last unstaged, one on each line.
    """

    readback = Component(Reading, ask="_read_position", value=0.0, kind="hinted")
    setpoint = Component(Reading, ask="_read_setpoint", value=0.0)
    zero = Component(Setting, accepts=float, value=0.0, kind="config")
    sign = Component(Setting, accepts=Literal[1, -1], value=1, kind="config")
    homed = Component(Reading, ask="_is_homed", value=False, kind="config")
    warnings = Component(Reading, ask="_list_warnings", value="", kind="omitted")

    precision = 3

    def __init__(
        self,
        driver: StageDriver,
        *,
        name: str,
        unit: str = "mm",
        zero: float = 0.0,
        sign: Literal[1, -1] = 1,
        limits: tuple[float, float] | None = None,
        tolerance: float | None = None,
        settle_s: float = 0.0,
        clock: Clock | None = None,
        queue: JobQueue | None = None,
    ) -> None:
        super().__init__(name=name, labels={"motors"})
        self.driver = driver
        self._unit = unit
        usual_tolerance: float = getattr(driver, "tolerance", _USUAL_TOLERANCE)
        self._tolerance = usual_tolerance if tolerance is None else tolerance
        self.settle_s = settle_s
        self._target: float | None = None
        self._arrived = False
        self._travel: tuple[float, float] | None = None
        self._warnings: list[str] = []
        self._worker = Worker(self, clock or HostClock(), queue)
        self.readback.name = self.name
        self.readback.units = self.setpoint.units = self.zero.units = unit
        self.zero.show(zero)
        self.sign.show(sign)
        self.zero.on_change = self.sign.on_change = self._forget_target
        self._own_soft_limits = [self._to_own(limit) for limit in limits or ()]

    @property
    def egu(self) -> str:
        return self._unit

    @property
    def position(self) -> float:
        return self._read_position()

    @property
    def moving(self) -> bool:
        return self._worker.busy

    @property
    def user_offset(self) -> Setting:
        """`zero`, under the name that the `%wa` magic looks for."""
        return self.zero  # type: ignore[no-any-return]

    @property
    def soft_limits(self) -> tuple[float, float] | None:
        """The configured limits, as positions under the present zero and sign."""
        if not self._own_soft_limits:
            return None
        low, high = sorted(round(self._from_own(own), 9) for own in self._own_soft_limits)
        return low, high

    @property
    def limits(self) -> tuple[float, float]:
        """The stage's travel, narrowed by the configured limits."""
        if self._travel is None:
            with naming_errors(self.name):
                self._travel = self.driver.travel()
        low, high = sorted(map(self._from_own, self._travel))
        soft_low, soft_high = self.soft_limits or (low, high)
        return max(low, soft_low), min(high, soft_high)

    def check_value(self, position: float) -> None:
        if not isinstance(position, Real) or not math.isfinite(position):
            raise InputError(f"{self.name}: the position must be a finite number, not {position!r}")
        low, high = self.limits
        if not low - 1e-9 <= position <= high + 1e-9:
            raise OutOfLimits(
                f"{self.name}: {position:g} {self.egu} is outside its limits, {low:g} to {high:g}"
            )

    def stage(self) -> list[Any]:
        self._require_homed()
        return list(super().stage())

    def unstage(self) -> list[Any]:
        self._warnings = []
        return list(super().unstage())

    def move(self, position: float, wait: bool = True, **kwargs: Any) -> JobStatus:
        """Move, and by default wait for it. Ctrl-C while waiting stops the stage."""
        self.check_value(position)
        self._worker.cancel(success=False)
        if self._is_at(float(position)):
            # The slow stage of a raster is sent to the same place at every pixel.
            (status := JobStatus(self)).set_finished()
        else:
            status = self._worker.submit(lambda job: self.drive(job, float(position)))
        if callback := kwargs.get("moved_cb"):
            status.add_callback(lambda done: callback(done, obj=self))
        if wait:
            status.wait()
        return status

    def home(self, wait: bool = True) -> JobStatus:
        self._worker.cancel(success=False)
        status = self._worker.submit(self._home)
        if wait:
            status.wait()
        return status

    def set_current_position(self, position: float = 0.0) -> None:
        """Choose `zero` so that the present place reads as `position`. The limits stay in place."""
        self.zero.put(self.zero.get() + self.sign.get() * (self.position - position))

    def locate(self) -> dict[str, float]:
        return {"setpoint": self.setpoint.get(), "readback": self.position}

    def stop(self, *, success: bool = False) -> None:
        # The RunEngine says `success` when it merely tidies up after a plan.
        if self._worker.busy:
            self._worker.cancel(success)
        elif not success:
            with naming_errors(self.name):
                self.driver.stop()

    def usual_speed(self) -> float:
        """In `egu` per second."""
        with naming_errors(self.name):
            return self.driver.speed()

    def ramp_s(self, speed: float) -> float:
        """The time that it takes to reach this speed from rest."""
        with naming_errors(self.name):
            return speed / self.driver.acceleration()

    def drive(
        self,
        job: Job,
        target: float,
        speed: float | None = None,
        poll: Callable[[], None] = lambda: None,
    ) -> None:
        """Move within a job, calling `poll` on the way, and check where the stage ended."""
        with naming_errors(self.name):
            if self._is_at(target):
                return
            start = self.position
            self._require_homed()
            self._target, self._arrived = target, False
            own_target = self._to_own(target)
            duration_s = abs(target - start) / (speed or self.driver.speed())
            self._follow(job, lambda: self.driver.start_move(own_target, speed), duration_s, poll)
            job.sleep(self.settle_s)
            if not self._near(reached := self.readback.get(), target):
                raise InstrumentError(
                    self.name, f"the move ended at {reached:g} {self.egu}, short of {target:g}"
                )
            self._arrived = True
            self._set_position(reached)

    def _home(self, job: Job) -> None:
        self._forget_target()
        low, high = self.driver.travel()
        # Homing is slower than moving, and may cross all of the travel.
        self._follow(job, self.driver.start_home, 5 * (high - low) / self.driver.speed())
        if not self.driver.is_homed():
            raise InstrumentError(self.name, "homing ended without finding the home position")

    def _follow(
        self,
        job: Job,
        start: Callable[[], None],
        duration_s: float,
        poll: Callable[[], None] = lambda: None,
    ) -> None:
        manual = getattr(self.driver, "manual", False)
        allowed_s = math.inf if manual else 2 * duration_s + _GRACE_S
        deadline_s = job.clock.now_s() + allowed_s
        try:
            start()
            while self.driver.is_moving():
                if job.clock.now_s() > deadline_s:
                    raise InstrumentError(self.name, f"still moving after {allowed_s:.0f} s")
                poll()
                job.sleep(_POLL_S)
        except BaseException:
            self._halt(job)
            raise
        finally:
            self._take_warnings()

    def _take_warnings(self) -> None:
        for warning in getattr(self.driver, "take_warnings", list)():
            if warning not in self._warnings:
                self._warnings.append(warning)
                _LOG.warning("%s", warning)

    def _list_warnings(self) -> str:
        self._take_warnings()
        return "\n".join(self._warnings)

    def _halt(self, job: Job) -> None:
        """Stop and come to rest, without hiding the error that made it necessary."""
        try:
            self.driver.stop()
            deadline_s = job.clock.now_s() + _GRACE_S
            while self.driver.is_moving() and job.clock.now_s() < deadline_s:
                job.clock.sleep(_POLL_S)
        except Exception as error:
            self.log.info("while stopping: %s", error)

    def _is_homed(self) -> bool:
        with naming_errors(self.name):
            return bool(self.driver.is_homed())

    def _require_homed(self) -> None:
        if not self._is_homed():
            raise InstrumentError(self.name, f"not homed: run `thzpol home {self.name}`")

    def _is_at(self, target: float) -> bool:
        """Whether the last move went to this target, and the stage has stayed there."""
        return self._arrived and target == self._target and self._near(self.position, target)

    def _near(self, position: float, target: float) -> bool:
        return abs(position - target) <= self._tolerance

    def _to_own(self, position: float) -> float:
        return float(self.zero.get() + self.sign.get() * position)

    def _from_own(self, own: float) -> float:
        return float(self.sign.get() * (own - self.zero.get())) + 0.0

    def _read_position(self) -> float:
        with naming_errors(self.name):
            return self._from_own(self.driver.position())

    def _read_setpoint(self) -> float:
        return self._read_position() if self._target is None else self._target

    def _forget_target(self) -> None:
        self._target, self._arrived = None, False

    def __repr__(self) -> str:
        return f"Stage(name={self.name!r}, egu={self.egu!r})"
