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
    and a calibration takes it out. A second pass mirrors the first in time, so that the two visits
    of any stop of a band lie equally far from the same moment.
    """

    def __init__(self, mounts: Sequence[Mount], band: Any, settings: SteppedConfig) -> None:
        self.mounts = mounts
        self.steps = list(itertools.product(*(mount.angles_deg for mount in mounts)))
        self.positions = settings.selector_positions or (0.0,)
        self.passes = 2 if settings.up_and_down else 1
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
        bands, steps = len(self.positions), self.passes * len(self.steps)
        turns = sum(a != b for path in self._paths() for a, b in itertools.pairwise(path))
        return "band" if steps * bands + turns < bands * turns + bands else "optics"

    def travel(self, inner_loop: str) -> Duration:
        """The time of all the moves from the start of one point to that of the next."""
        tuning = travel_duration(self._band, [*self.positions, self.positions[0]])
        stages = (mount.blocking.device for mount in self.mounts)
        turning = sum(map(travel_duration, stages, self._paths()), Duration())
        if inner_loop == "optics":
            return tuning + len(self.positions) * turning
        # Between two steps the source flies back, but where a pass ends it goes on like the optics.
        ends = travel_duration(self._band, self._closed(self.positions))
        return turning + ends + self.passes * (len(self.steps) - 1) * tuning

    def visit(self, job: Job, inner_loop: str) -> Iterator[tuple[int, int, int]]:
        """Move to each stop, and give the index of its pass, of its position and of its step."""
        last_position = None
        last_step: Sequence[float | None] = [None] * len(self.mounts)
        for way, position, step in self._stops(inner_loop):
            if position != last_position and self._band is not None:
                BlockingDevice(self._band).move(job, self.positions[position])
            for mount, deg, last_deg in zip(self.mounts, self.steps[step], last_step, strict=True):
                if deg != last_deg:
                    mount.turn(job, deg)
            last_position, last_step = position, self.steps[step]
            yield way, position, step

    def _stops(self, inner_loop: str) -> Iterator[tuple[int, int, int]]:
        positions, steps = range(len(self.positions)), range(len(self.steps))
        # With the optics inside, each band has both its passes before the next.
        for together in [positions] if inner_loop == "band" else zip(positions):
            stops = [(position, step) for step in steps for position in together]
            for way in range(self.passes):
                yield from ((way, *stop) for stop in (stops[::-1] if way else stops))

    def _closed(self, path: Sequence[Any]) -> list[Any]:
        """The path, and the way back to its start."""
        return [*path, *(path[::-1] if self.passes == 2 else path[:1])]

    def _paths(self) -> list[tuple[float, ...]]:
        """The angles of each mount through all the steps, and back to the first."""
        return list(zip(*self._closed(self.steps), strict=True))
