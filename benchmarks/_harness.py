"""Timing and peak memory of one call, and the row that sets it beside its peer."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float | None = None


@dataclass(frozen=True)
class Row:
    """`figure` is what the target speaks of; by default, how many times faster than the peer."""

    name: str
    size: str
    ours: Cost | None = None
    peer_name: str = ""
    peer: Cost | None = None
    target: str = ""
    figure: str = ""


def race(calls: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, Cost]:
    """Each call's median time, and its peak allocation in one more call before those.

    They take turns, so that a machine whose speed wanders treats them alike.
    """
    peak_mb, times_s = {}, {name: [] for name in calls}
    for name, call in calls.items():
        tracemalloc.start()
        call()
        peak_mb[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            times_s[name].append(time.perf_counter() - start)
    return {name: Cost(statistics.median(times_s[name]), peak_mb[name]) for name in calls}


def measure(call: Callable[[], object], rounds: int = 5) -> Cost:
    return race({"": call}, rounds)[""]
