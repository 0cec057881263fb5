"""How live windows are drawn while a RunEngine runs, and what Ctrl-C does in our own."""

import asyncio
import contextlib
import signal
import sys
import threading
import weakref
from collections.abc import Iterator
from types import FrameType
from typing import Any

from bluesky import RunEngine
from bluesky.run_engine import TransitionError  # type: ignore[attr-defined]
from bluesky.utils import DuringTask

from ..callbacks import Displays, has_screen

_TICK_S = 0.04
# So many presses mean that the engine hangs, and Python's own interrupt is the way out.
_PRESSES_TO_BREAK = 5


class DrawingTask(DuringTask):
    """The task that draws on the thread that called the RunEngine, while the plan runs."""

    def __init__(self, displays: Displays) -> None:
        self._displays = displays

    def block(self, blocking_event: threading.Event) -> None:
        ended = False
        while not ended:
            ended = blocking_event.wait(_TICK_S)
            self._displays.refresh(final=ended)
            _serve_windows()


class HostDrawing:
    """A callback that lets displays draw in a RunEngine whose waiting task is not ours.

    Without a screen they draw as documents come. With Qt they draw on its main thread, as
    Bluesky's own plots do. Any other window is drawn when the plan ends or pauses.
    """

    def __init__(self, displays: Displays) -> None:
        self._displays = displays
        self._refresh: Any = lambda name, document: displays.refresh()
        if has_screen():
            self._refresh = _on_qt_thread(displays)

    def __call__(self, name: str, document: dict[str, Any]) -> None:
        if self._refresh is not None and name in ("event", "event_page"):
            self._refresh("event", document)

    @contextlib.contextmanager
    def around_plan(self, engine: RunEngine) -> Iterator[None]:
        try:
            yield
        finally:
            self._displays.refresh(final=True)


def _on_qt_thread(displays: Displays) -> Any:
    import matplotlib
    from bluesky.callbacks.mpl_plotting import QtAwareCallback

    class Refresh(QtAwareCallback):
        def event(self, document: Any) -> Any:
            displays.refresh()

    refresh_class: Any = Refresh
    is_main = threading.current_thread() is threading.main_thread()
    return refresh_class() if is_main and "qt" in matplotlib.get_backend().lower() else None


def _serve_windows() -> None:
    windows = getattr(sys.modules.get("matplotlib._pylab_helpers"), "Gcf", None)
    if windows and threading.current_thread() is threading.main_thread():
        for manager in windows.get_all_fig_managers():
            manager.canvas.flush_events()


def end_loop_with(engine: RunEngine) -> None:
    """Bluesky never ends an engine's event loop, and PyVISA fails once 1,024 files are open."""

    def end(loop: asyncio.AbstractEventLoop, thread: threading.Thread) -> None:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()

    # The engine may be collected on the loop's own thread, which cannot wait for itself.
    ending = threading.Thread(target=end, args=(engine.loop, engine._th), daemon=True)  # noqa: SLF001
    weakref.finalize(engine, ending.start).atexit = False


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
