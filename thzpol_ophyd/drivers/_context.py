"""What a driver is told about the session that builds it."""

import time
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar, cast

from ..config import Config

T = TypeVar("T")


class Clock(Protocol):
    """The time that drivers and devices share. A simulation may run faster than the wall's."""

    def now_s(self) -> float: ...

    def sleep(self, duration_s: float) -> None: ...


class HostClock:
    def now_s(self) -> float:
        # `monotonic` ticks only every 16 ms on Windows before Python 3.13.
        return time.perf_counter()

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0))


class VirtualClock:
    """Time that passes only by sleeping, and then at once. For set-ups that are all simulated."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)


@dataclass(frozen=True)
class Context:
    """`name` is the device's, such as `rotation`. With `unattended`, nobody answers a prompt."""

    config: Config
    name: str = ""
    clock: Clock = field(default_factory=HostClock)
    unattended: bool = False
    _shared: dict[Hashable, Any] = field(default_factory=dict)
    _closers: ExitStack = field(default_factory=ExitStack)

    @property
    def unit(self) -> str:
        """The unit in which a stage of this name moves."""
        return "deg" if self.name == "rotation" else "mm"

    def named(self, name: str) -> Self:
        """The context of another device in the same session."""
        return replace(self, name=name)

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """One object for each key and session, such as a connection that several axes use.

        If it has a `close` method, the session calls that at its end.
        """
        if key not in self._shared:
            built = self._shared[key] = build()
            if close := getattr(built, "close", None):
                self._closers.callback(close)
        return cast(T, self._shared[key])

    def close(self) -> None:
        self._closers.close()
        self._shared.clear()
