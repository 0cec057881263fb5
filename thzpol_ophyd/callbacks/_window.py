"""A figure that follows a scan, redrawn on a timer rather than for each point."""

import logging
import os
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from .._util.atomic import replacing
from ..model import Model
from ._notebook import CellOutput, is_in_notebook

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Drawing holds the interpreter's lock, so it gets at most this share of the time.
_DRAWING_SHARE = 0.1


def has_screen() -> bool:
    """Whether matplotlib can open a window here."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return False
    import matplotlib
    from matplotlib.backends.registry import backend_registry

    has_toolkit = backend_registry.resolve_backend(matplotlib.get_backend())[1] is not None
    if not has_toolkit and not os.getenv("MPLBACKEND") and "ipykernel" not in sys.modules:
        _say_how_to_get_windows()
    return has_toolkit


@cache
def _load_toolkit() -> None:
    """Import what a window needs, which can take over a second, while no point waits for it."""
    if has_screen():
        from matplotlib import pyplot
        from matplotlib.backends.registry import backend_registry

        with suppress(ImportError):  # the display that opens a window will report it
            backend_registry.load_backend_module(pyplot.get_backend())


@cache
def _say_how_to_get_windows() -> None:
    logging.getLogger(__name__).warning(
        "Live windows need a toolkit such as Qt. Install one with: pip install PySide6-Essentials"
    )


class LiveFigure:
    """The part of a live display that owns its figure. Mix it in before `StokesDisplay`.

    The display calls `restart` for a new plot, and `changed` for new data. Its `lay_out` and `draw`
    then run later, on the thread that owns the windows.
    """

    class Options(Model):
        """`snapshot` is a PNG file that follows the scan, with or without a screen."""

        window: bool = True
        snapshot: Path | None = None
        interval_s: float = Field(0.5, gt=0)

    options: Options
    window_title = "thzpol"
    size_inches = (10.0, 6.0)
    figure: "Figure | None" = None
    # As in `StokesDisplay`: further runs or polarimeters are drawn by copies, each in its window.
    copies: Sequence[Any] = ()
    copy_number = 1
    _layout = "constrained"
    _cell: CellOutput | None = None
    _fresh = False
    _changed = False
    _due_s = 0.0

    def lay_out(self, figure: "Figure") -> None:
        raise NotImplementedError

    def draw(self, figure: "Figure") -> None:
        raise NotImplementedError

    def redraw(self, figure: "Figure") -> None:
        """Bring a window up to date. Override this to paint only what has changed."""
        self.draw(figure)
        figure.canvas.draw()

    def restart(self) -> None:
        self._fresh = True

    def changed(self) -> None:
        self._changed = True

    def refresh(self, final: bool = False) -> None:
        for copy in list(self.copies):
            copy.refresh(final)
        if not final and self._wants_window():
            _load_toolkit()
        if not self._changed or not (final or self._fresh or time.monotonic() >= self._due_s):
            return
        self._changed = False
        if fresh := self._fresh:
            self._fresh = False
            self.figure = self._open()
        if (figure := self.figure) is None:
            return
        began_s, began_cpu_s = time.monotonic(), time.thread_time()
        if fresh:
            self.lay_out(figure)
        if figure.canvas.manager is None:
            self.draw(figure)
        else:
            self._draw_in_window(figure, whole=fresh or final)
        if self._cell is not None:
            self._cell.show(figure)
        if path := self.options.snapshot:
            numbered = path.with_stem(f"{path.stem}-{self.copy_number}")
            with replacing(path if self.copy_number == 1 else numbered) as partial:
                figure.savefig(partial, format="png")
        if fresh and self._cell is None:
            # Laying the panels out again would double the cost of each later drawing in a window.
            figure.set_layout_engine("none")
        # The first drawing also imports and opens, so it says nothing of the next.
        took_s = 0.0 if fresh else time.thread_time() - began_cpu_s
        self._due_s = began_s + max(self.options.interval_s, took_s / _DRAWING_SHARE)

    def _draw_in_window(self, figure: "Figure", whole: bool) -> None:
        # In interactive mode, matplotlib would draw the whole figure again after any change.
        on_change, figure.stale_callback = figure.stale_callback, None
        try:
            if whole or not figure.canvas.supports_blit:
                self.draw(figure)
                figure.canvas.draw()
            else:
                self.redraw(figure)
        finally:
            figure.stale_callback, figure.stale = on_change, False

    def _wants_window(self) -> bool:
        on_main_thread = threading.current_thread() is threading.main_thread()
        return self.options.window and on_main_thread and not is_in_notebook()

    def _open(self) -> "Figure | None":
        settings: dict[str, Any] = {"figsize": self.size_inches, "layout": self._layout}
        self._cell = CellOutput() if self.options.window and is_in_notebook() else None
        if self._wants_window() and has_screen():
            from matplotlib import pyplot

            from ..plotting.figure import ResultFigure

            title = self.window_title
            if self.copy_number > 1:
                title += f" {self.copy_number}"
            if pyplot.fignum_exists(title):
                figure = pyplot.figure(title, clear=True)
                figure.set_layout_engine(settings["layout"])
                return figure
            figure = pyplot.figure(title, FigureClass=ResultFigure, **settings)
            figure.show()
            # A new window asks to be drawn, which costs nothing while it is empty.
            figure.canvas.flush_events()
            return figure
        if self.options.snapshot or self._cell:
            from ..plotting.figure import ResultFigure

            return ResultFigure(**settings)
        return None
