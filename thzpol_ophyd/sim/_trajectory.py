"""Motion in stretches of constant acceleration, which can be asked about its recent past."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_REMEMBERED = 64


class Trajectory:
    """The last stretch lasts for ever. Changes replace one array, so readers need no lock."""

    def __init__(self, time_s: float, position: float) -> None:
        self._stretches = np.array([[time_s, position, 0.0, 0.0]])

    @property
    def steady_from_s(self) -> float:
        return float(self._stretches[-1, 0])

    def state(self, time_s: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Position and velocity."""
        stretches = self._stretches
        index = np.searchsorted(stretches[1:, 0], np.asarray(time_s), side="right")
        start_s, position, velocity, acceleration = stretches[index].T
        elapsed_s = np.maximum(time_s - start_s, 0)
        gained = acceleration * elapsed_s
        return position + (velocity + gained / 2) * elapsed_s, velocity + gained

    def time_at(self, position: NDArray[np.float64]) -> NDArray[np.float64]:
        """When each position is reached, for motion that never turns back."""
        stretches = self._stretches
        index = np.searchsorted(stretches[1:, 1], position, side="left")
        start_s, origin, velocity, acceleration = stretches[index].T
        distance = position - origin
        final = np.sqrt(np.maximum(velocity**2 + 2 * acceleration * distance, 0))
        return np.asarray(start_s + 2 * distance / (velocity + final))

    def replan(
        self,
        time_s: float,
        steps: list[tuple[float, float]],
        final_velocity: float = 0.0,
        final_position: float | None = None,
    ) -> None:
        """From `time_s`, follow `steps` of (duration, acceleration), then hold a velocity."""
        position, velocity = map(float, self.state(time_s))
        kept = self._stretches[self._stretches[:, 0] < time_s][-_REMEMBERED:]
        planned = []
        for duration_s, acceleration in steps:
            planned.append([time_s, position, velocity, acceleration])
            position += (velocity + acceleration * duration_s / 2) * duration_s
            velocity += acceleration * duration_s
            time_s += duration_s
        end = position if final_position is None else final_position
        self._stretches = np.vstack([kept, *planned, [time_s, end, final_velocity, 0.0]])
