"""Using any Bluesky device from a worker thread, whether it is of ophyd or of ophyd-async."""

import asyncio
import concurrent.futures
import inspect
import time
from collections.abc import Callable, Iterable
from typing import Any

from bluesky.run_engine import get_bluesky_event_loop
from bluesky.utils import maybe_await

from ...errors import InputError, InstrumentError, ThzpolError
from ._describing import position_key
from ._jobs import Job, check_current_job, naming_errors

_CALL_TIMEOUT_S = 30.0
_CANCEL_POLL_S = 0.05
_POLL_S = 0.0171


def merge_results(results: Iterable[Any]) -> Any:
    """Merge what several devices' `read` or `describe` returned into one dictionary.

    If any result is awaitable, as those of ophyd-async are, so is the merged one. The RunEngine
    takes either.
    """
    results = list(results)
    if not any(map(inspect.isawaitable, results)):
        return {key: value for result in results for key, value in result.items()}

    async def merged() -> Any:
        return merge_results([await maybe_await(result) for result in results])

    return merged()


class BlockingDevice:
    """A view of any Bluesky device whose methods wait for their result.

    Use it from any thread but the RunEngine's own. An ophyd-async device is called in `loop`,
    which by default is that of the newest RunEngine. Every failure names the device.
    """

    def __init__(self, device: Any, loop: asyncio.AbstractEventLoop | None = None) -> None:
        self.device = device
        self.name: str = device.name
        self._loop = loop
        self.is_async = any(
            # `AsyncStatus.wrap` hides a coroutine function in a plain one.
            inspect.iscoroutinefunction(inspect.unwrap(getattr(device, method)))
            for method in ("read", "set", "trigger")
            if hasattr(device, method)
        )
        self._key: str | None = None

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call a method of the device or of one of its signals. A status is not waited for."""

        async def in_loop() -> Any:
            result = method(*arguments)
            return await result if inspect.iscoroutine(result) else result

        with naming_errors(self.name):
            if not self.is_async:
                return method(*arguments)
            loop = self._loop or get_bluesky_event_loop()
            if loop is None:
                raise InputError(f"{self.name} is asynchronous, so create a RunEngine first")
            future = asyncio.run_coroutine_threadsafe(in_loop(), loop)
            deadline_s = time.monotonic() + _CALL_TIMEOUT_S
            while not concurrent.futures.wait([future], _CANCEL_POLL_S).done:
                # Whoever cancels this job holds up the loop until the job has ended. The call is
                # still made after that, so a motor is stopped all the same.
                check_current_job()
                if time.monotonic() > deadline_s:
                    raise InstrumentError(self.name, f"no answer within {_CALL_TIMEOUT_S:g} s")
            return future.result()

    def read(self) -> dict[str, Any]:
        """The present value of each data key."""
        return {key: each["value"] for key, each in self.call(self.device.read).items()}

    def describe(self) -> dict[str, Any]:
        return dict(self.call(self.device.describe))

    @property
    def key(self) -> str:
        """The data key of the device's value."""
        self._key = self._key or position_key(self.device, self.describe())
        return self._key

    def value(self) -> Any:
        """A motor's position, or a detector's last reading."""
        return self.read()[self.key]

    def trigger(self, job: Job) -> None:
        """Take a new reading, if the device needs a trigger for that."""
        while hasattr(self.device, "trigger"):
            if self.wait(job, self.call(self.device.trigger)):
                return

    def move(self, job: Job, target: Any, poll: Callable[[], None] = lambda: None) -> None:
        """Move, and call `poll` on the way. A cancelled job stops the device."""
        try:
            while not self.wait(job, self.call(self.device.set, target), poll):
                pass
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        if hasattr(self.device, "stop"):
            self.call(self.device.stop)

    def wait(self, job: Job, status: Any, poll: Callable[[], None] = lambda: None) -> bool:
        """Wait for one of the device's statuses, and raise if it failed.

        Returns whether the work was done. A RunEngine that pauses may reach the device before it
        reaches this job, and the work that it cuts short is then neither done nor a failure.
        """
        # The device keeps real time, also where the job's clock is a simulation's.
        pause_s = _POLL_S / 16
        while not status.done:
            poll()
            job.cancelled.wait(pause_s)
            job.check()
            pause_s = min(2 * pause_s, _POLL_S)
        if not status.success:
            error = status.exception()
            if isinstance(error, ThzpolError):
                raise error
            raise InstrumentError(self.name, f"{type(error).__name__}: {error}")
        job.check()
        return not getattr(status, "was_cut_short", False)
