"""A simulated motor axis with a trapezoidal speed profile."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..drivers import Clock
from ._trajectory import Trajectory


class Axis:
    """It starts homed, at rest at `start`, and reaches ±`reach`. Units are mm or degrees.

    With `draw_error`, each move leaves the load off by a new error, which the motor does not count.
    """

    def __init__(
        self,
        clock: Clock,
        reach: float,
        speed: float,
        acceleration: float,
        start: float = 0.0,
        draw_error: Callable[[], float] | None = None,
    ) -> None:
        self.reach = reach
        self.speed = speed
        self.acceleration = acceleration
        self.homed = True
        self._clock = clock
        self._path = Trajectory(clock.now_s(), start)
        self._draw_error = draw_error
        self._error = Trajectory(clock.now_s(), draw_error()) if draw_error else None

    def position(self) -> float:
        """As the motor counts it."""
        return float(self._path.state(self._clock.now_s())[0])

    def position_at(self, time_s: ArrayLike) -> NDArray[np.float64]:
        """Where the load truly is."""
        counted = self._path.state(time_s)[0]
        return counted + self._error.state(time_s)[0] if self._error else counted

    def is_moving(self) -> bool:
        return self._clock.now_s() < self._path.steady_from_s

    def move_to(self, target: float, speed: float | None = None) -> None:
        now_s = self._clock.now_s()
        braking, at_rest = self._braking(now_s)
        distance = abs(target - at_rest)
        top = min(speed or self.speed, math.sqrt(distance * self.acceleration))
        ramp_s = top / self.acceleration
        cruise_s = max(distance / top - ramp_s, 0.0) if top else 0.0
        push = math.copysign(self.acceleration, target - at_rest)
        steps = [braking, (ramp_s, push), (cruise_s, 0.0), (ramp_s, -push)]
        self._path.replan(now_s, steps, final_position=target)
        if self._error and self._draw_error:
            halfway_s = (self._path.steady_from_s - now_s) / 2
            self._error.replan(now_s, [(halfway_s, 0.0)], final_position=self._draw_error())

    def stop(self) -> None:
        now_s = self._clock.now_s()
        self._path.replan(now_s, [self._braking(now_s)[0]])

    def _braking(self, now_s: float) -> tuple[tuple[float, float], float]:
        """The step that brings the axis to rest, and where that is."""
        position, velocity = map(float, self._path.state(now_s))
        duration_s = abs(velocity) / self.acceleration
        step = (duration_s, -math.copysign(self.acceleration, velocity))
        return step, position + velocity * duration_s / 2
