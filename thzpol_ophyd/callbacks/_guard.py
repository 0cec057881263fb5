"""Passing documents to the live displays, so that none of them can end a scan."""

import logging
import os
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ._display import Document, StokesDisplay
from ._notebook import is_in_notebook, reserve_output
from ._window import LiveFigure

_LOG = logging.getLogger(__name__)


class Displays:
    """Passes documents to callbacks by name. One that fails is named, and rests until the next run.

    With `THZPOL_DEBUG` set, its error is raised instead.
    """

    def __init__(self, callbacks: Mapping[str, Callable[[str, Document], Any]]) -> None:
        self.callbacks = dict(callbacks)
        self._failed: set[str] = set()
        self._drawing = threading.RLock()
        self._is_drawing = False

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._failed.clear()
            if self._draws_in_notebook():
                reserve_output()
        for label, callback in self.callbacks.items():
            self._guard(label, partial(callback, name, document))
            if name == "stop" and isinstance(callback, StokesDisplay):
                # One that failed has not seen the run end.
                callback.forget(document["run_start"])
        if name == "stop" and self._draws_in_notebook():
            # Each run's picture stays, so it must be finished before the plan's next run begins.
            self.refresh(final=True)

    def refresh(self, final: bool = False) -> None:
        """Let callbacks draw. This is called often, on the thread that owns the windows."""
        with self._drawing:
            if self._is_drawing:
                return  # a window that is opening serves its events, and this may be one
            self._is_drawing = True
            try:
                for label, callback in self.callbacks.items():
                    if refresh := getattr(callback, "refresh", None):
                        self._guard(label, partial(refresh, final))
            finally:
                self._is_drawing = False

    def close(self) -> None:
        self._failed.clear()
        for label, callback in self.callbacks.items():
            if close := getattr(callback, "close", None):
                self._guard(label, close)

    def _draws_in_notebook(self) -> bool:
        callbacks: list[object] = list(self.callbacks.values())
        figures = [each for each in callbacks if isinstance(each, LiveFigure)]
        return any(each.options.window for each in figures) and is_in_notebook()

    def _guard(self, label: str, call: Callable[[], Any]) -> None:
        if label in self._failed:
            return
        try:
            call()
        except Exception as error:
            if os.environ.get("THZPOL_DEBUG"):
                raise
            self._failed.add(label)
            _LOG.warning(
                "The callback %r failed, and is off for this run (%s: %s). The scan goes on. "
                "Mend the cause, or turn it off under [callbacks].",
                label, type(error).__name__, error, exc_info=True,
            )  # fmt: skip
