"""Timing and peak memory of one call, and the row that sets it beside its peer."""

import time
import tracemalloc
from collections.abc import Callable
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


def measure(call: Callable[[], object], repeats: int = 5) -> Cost:
    """The best time of `repeats`, and the peak allocation of one more call before them."""
    tracemalloc.start()
    call()
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times_s.append(time.perf_counter() - start)
    return Cost(min(times_s), peak_mb)
