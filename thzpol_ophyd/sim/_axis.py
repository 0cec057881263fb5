"""A simulated motor axis with a trapezoidal speed profile."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..drivers import Clock
from ._trajectory import Trajectory


class Axis:
    """It starts homed, at rest at `start`, and reaches ±`reach`. Units are mm or degrees."""

    def __init__(
        self, clock: Clock, reach: float, speed: float, acceleration: float, start: float = 0.0
    ) -> None:
        self.reach = reach
        self.speed = speed
        self.acceleration = acceleration
        self.homed = True
        self._clock = clock
        self._path = Trajectory(clock.now_s(), start)

    def position(self) -> float:
        return float(self.position_at(self._clock.now_s()))

    def position_at(self, time_s: ArrayLike) -> NDArray[np.float64]:
        return self._path.state(time_s)[0]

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

    def stop(self) -> None:
        now_s = self._clock.now_s()
        self._path.replan(now_s, [self._braking(now_s)[0]])

    def _braking(self, now_s: float) -> tuple[tuple[float, float], float]:
        """The step that brings the axis to rest, and where that is."""
        position, velocity = map(float, self._path.state(now_s))
        duration_s = abs(velocity) / self.acceleration
        step = (duration_s, -math.copysign(self.acceleration, velocity))
        return step, position + velocity * duration_s / 2
