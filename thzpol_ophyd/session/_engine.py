"""What the session changes in the RunEngine: live windows, Ctrl-C, and baseline readings."""

import asyncio
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

from bluesky import RunEngine
from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.run_engine import TransitionError  # type: ignore[attr-defined]
from bluesky.utils import DuringTask, MsgGenerator

from ..callbacks import Displays

_TICK_S = 0.04
# So many presses mean that the engine hangs, and Python's own interrupt is the way out.
_PRESSES_TO_BREAK = 5


class DrawingTask(DuringTask):
    """Draws on the thread that called the RunEngine, while the plan runs on another."""

    def __init__(self, displays: Displays) -> None:
        self._displays = displays

    def block(self, blocking_event: threading.Event) -> None:
        ended = False
        while not ended:
            ended = blocking_event.wait(_TICK_S)
            self._displays.refresh(final=ended)
            _serve_windows()


def _serve_windows() -> None:
    windows = getattr(sys.modules.get("matplotlib._pylab_helpers"), "Gcf", None)
    if windows and threading.current_thread() is threading.main_thread():
        for manager in windows.get_all_fig_managers():
            manager.canvas.flush_events()


def _ignore_late_statuses(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A pause cancels Bluesky's wait for a status, which then trips over it with a traceback."""
    is_late = isinstance(context.get("exception"), asyncio.InvalidStateError)
    if not (is_late and "_status_object_completed" in context["message"]):
        loop.default_exception_handler(context)


@contextlib.contextmanager
def pause_at_once(engine: RunEngine) -> Iterator[None]:
    """The first Ctrl-C pauses and stops the stages. Bluesky's own would let a move finish."""
    engine.loop.set_exception_handler(_ignore_late_statuses)
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    presses = 0

    def pause() -> None:
        with contextlib.suppress(TransitionError):
            engine.request_pause()

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal presses
        presses += 1
        if presses >= _PRESSES_TO_BREAK:
            raise KeyboardInterrupt
        # The request waits for the engine's thread, which a signal handler must not.
        threading.Thread(target=pause, daemon=True).start()

    before = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def with_baseline(device: Any, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
    """As Bluesky's `baseline_wrapper`, which keeps every message of a plan in memory to its end."""

    def read(run: Any) -> MsgGenerator[Any]:
        reading = bps.trigger_and_read([device], name="baseline")
        yield from reading if run is None else bpp.set_run_key_wrapper(reading, run)

    reply, error = None, None
    while True:
        try:
            message = plan.send(reply) if error is None else plan.throw(error)
        except StopIteration as end:
            return end.value
        error = None
        try:
            if message.command == "close_run":
                yield from read(message.run)
            reply = yield message
            if message.command == "open_run":
                yield from read(message.run)
        except GeneratorExit:
            plan.close()
            raise
        except BaseException as raised:
            error = raised
