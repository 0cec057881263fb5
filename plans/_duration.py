"""Saying how long a plan will take, before it starts."""

import asyncio
import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bluesky.utils import MsgGenerator

from thzpol_ophyd.devices.stepped import Duration, reading_duration, travel_duration

from ._arguments import call

_LOG = logging.getLogger("thzpol_ophyd.plans")

MOUNTING = Duration(0.0, ("the changes of sample",))


def scan_duration(
    detectors: Sequence[Any], points: int, paths: Mapping[Any, Sequence[float]] | None = None
) -> Duration:
    """The time of so many points, and of each motor's way from where it is through its path."""
    readings = [reading_duration(detector) for detector in detectors]
    # The detectors are triggered together.
    point = Duration(max(each.seconds for each in readings), sum(readings, Duration()).left_out)
    moves = (travel_duration(*each, from_here=True) for each in (paths or {}).items())
    return sum(moves, points * point)


def say_duration(estimate: Callable[[], Duration], how: str = "about") -> MsgGenerator[None]:
    """Print and log the estimate, which is made in a thread of its own. A dry run makes none."""
    duration = yield from call(asyncio.to_thread, estimate)
    if duration is None:
        return
    left_out = ", ".join(duration.left_out)
    line = f"The plan will take {how} {_time_text(duration.seconds)}"
    if left_out and duration.seconds:
        line += f", not counting {left_out}"
    elif left_out:
        line = f"The plan's duration is not known: it depends on {left_out}"
    _LOG.info("%s.", line)
    print(f"{line}.\n", end="", file=sys.stderr, flush=True)


def _time_text(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
