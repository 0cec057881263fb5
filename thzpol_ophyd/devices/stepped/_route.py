"""The order in which a stepped polarimeter visits its bands and the steps of its optics."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from ...config import SteppedConfig
from ..core import BlockingDevice, Job
from ._duration import Duration, is_moved_by_hand, travel_duration
from ._mount import Mount


class Route:
    """Every step of the `mounts`, at every position of the `band` selector, which may be None.

    Each goes through its positions in the same order every time, so that backlash is the same too,
    and a calibration takes it out.
    """

    def __init__(self, mounts: Sequence[Mount], band: Any, settings: SteppedConfig) -> None:
        self.mounts = mounts
        self.steps = list(itertools.product(*(mount.angles_deg for mount in mounts)))
        self.positions = settings.selector_positions or (0.0,)
        self.has_bands = bool(settings.frequency_thz)
        self._band = band
        self._settings = settings

    def inner_loop(self) -> str:
        """The loop that is run through more often: "band" if that moves less, or else "optics"."""
        if self._settings.inner_loop:
            return self._settings.inner_loop
        # Only a tunable source is set to the frequency itself.
        if (
            len(self.positions) == 1
            or self._settings.band_positions
            or is_moved_by_hand(self._band)
        ):
            return "optics"
        if any(is_moved_by_hand(mount.blocking.device) for mount in self.mounts):
            return "band"
        travel = {loop: self.travel(loop) for loop in ("optics", "band")}
        if not travel["band"].left_out:
            return min(travel, key=lambda loop: travel[loop].seconds)
        bands, steps = len(self.positions), len(self.steps)
        turns = sum(a != b for path in self._paths() for a, b in itertools.pairwise(path))
        return "band" if steps * bands + turns < bands * turns + bands else "optics"

    def travel(self, inner_loop: str) -> Duration:
        """The time of all the moves from the start of one point to that of the next."""
        tuning = travel_duration(self._band, [*self.positions, self.positions[0]])
        stages = (mount.blocking.device for mount in self.mounts)
        turning = sum(map(travel_duration, stages, self._paths()), Duration())
        if inner_loop == "band":
            return turning + len(self.steps) * tuning
        return tuning + len(self.positions) * turning

    def visit(self, job: Job, inner_loop: str) -> Iterator[tuple[int, int]]:
        """Move to each stop, and give the index of its position and that of its step."""
        stops = itertools.product(range(len(self.positions)), range(len(self.steps)))
        last_position = None
        last_step: Sequence[float | None] = [None] * len(self.mounts)
        for position, step in sorted(stops, key=lambda stop: stop[inner_loop == "band"]):
            if position != last_position and self._band is not None:
                BlockingDevice(self._band).move(job, self.positions[position])
            for mount, deg, last_deg in zip(self.mounts, self.steps[step], last_step, strict=True):
                if deg != last_deg:
                    mount.turn(job, deg)
            last_position, last_step = position, self.steps[step]
            yield position, step

    def _paths(self) -> list[tuple[float, ...]]:
        """The angles of each mount through all the steps, and back to the first."""
        return list(zip(*self.steps, self.steps[0], strict=True))
