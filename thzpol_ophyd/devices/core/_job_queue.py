"""The thread on which a device's jobs run."""

import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue

_Calls = SimpleQueue[tuple[Future[None], Callable[[], None]] | None]


class JobQueue:
    """A queue whose jobs run one after another, even if they belong to several devices.

    It is a `ThreadPoolExecutor(1)` but for Python's exit. That would wait for ever for a user's
    function that blocks, and would refuse the move of an `atexit` function that parks a stage.
    """

    def __init__(self) -> None:
        self._calls: _Calls = SimpleQueue()
        threading.Thread(target=_serve, args=[self._calls], name="device", daemon=True).start()
        weakref.finalize(self, self._calls.put, None).atexit = False

    def put(self, future: Future[None], call: Callable[[], None]) -> None:
        """Make the call in its turn, unless the future is cancelled before that."""
        self._calls.put((future, call))


def _serve(calls: _Calls) -> None:
    while queued := calls.get():
        _run(*queued)
        # Or this thread would keep the device, and thus itself, alive.
        del queued


def _run(future: Future[None], call: Callable[[], None]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            call()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(None)
