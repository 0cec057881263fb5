"""The simulated wheel's motion, and the triggers that its sensor gives."""

import math

import numpy as np
from numpy.typing import NDArray

from ..drivers import Clock
from ._trajectory import Trajectory

_TURNS_PER_S2 = 20.0


class Rotor:
    """Progress is counted in sectors, and a trigger comes at each whole number.

    Faults: `backwards`, `lose_trigger`, `add_trigger`, `lose_every`, `speed_error`, and a slow
    `ramp` for a drifting speed.
    """

    def __init__(self, clock: Clock, sector_count: int, start_sector: float) -> None:
        self.backwards = False
        self.lose_every = 0
        # The share by which the next `start` misses its speed, as a wheel that does not lock does.
        self.speed_error = 0.0
        self._clock = clock
        self._sector_count = sector_count
        self._path = Trajectory(clock.now_s(), start_sector)
        self._lost: list[int] = []
        self._extra: list[float] = []

    def start(self, turns_per_s: float) -> None:
        target = turns_per_s * (1 + self.speed_error)
        self.ramp(target, abs(target - self.turns_per_s()) / _TURNS_PER_S2)

    def stop(self) -> None:
        self.start(0.0)

    def ramp(self, turns_per_s: float, duration_s: float) -> None:
        change = (turns_per_s - self.turns_per_s()) * self._sector_count
        steps = [(duration_s, change / duration_s)] if duration_s else []
        self._path.replan(self._clock.now_s(), steps, turns_per_s * self._sector_count)

    def turns_per_s(self) -> float:
        return float(self._path.state(self._clock.now_s())[1]) / self._sector_count

    def progress(self, time_s: NDArray[np.float64] | float) -> NDArray[np.float64]:
        return self._path.state(time_s)[0]

    def lose_trigger(self, sectors_ahead: int = 5) -> None:
        self._lost.append(self._next_edge() + sectors_ahead)

    def add_trigger(self, sectors_ahead: float = 5.5) -> None:
        self._extra.append(self._next_edge() + sectors_ahead)

    def triggers(self, after_s: float, until_s: float, limit: int) -> NDArray[np.float64]:
        """The times of the first `limit` triggers in that interval."""
        low, high = float(self.progress(after_s)), float(self.progress(until_s))
        first = math.floor(low) + 1
        edges = np.arange(first, min(math.floor(high) + 1, first + 2 * limit + len(self._lost)))
        if self._lost:
            edges = np.setdiff1d(edges, self._lost)
        if self.lose_every:
            edges = edges[edges % self.lose_every != 0]
        extra = [place for place in self._extra if low < place <= high]
        return self._path.time_at(np.sort(np.append(edges, extra))[:limit])

    def _next_edge(self) -> int:
        return math.floor(self.progress(self._clock.now_s())) + 1
