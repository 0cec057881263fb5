"""Live maps of a raster."""

import time
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ..plotting.titles import run_title
from ._display import Document, Point, StokesDisplay
from ._window import LiveFigure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTITIES = ("s0", "dolp", "aolp_deg")


class LiveMaps(LiveFigure, StokesDisplay):  # type: ignore[misc]
    """S0, DoLP and AoLP in each band, for our rasters and for `grid_scan` over x and y."""

    window_title = "thzpol maps"
    size_inches = (13.0, 8.5)
    _active = False

    def begin(self) -> None:
        grid = self._grid()
        self._active = grid is not None
        if grid is not None:
            self._y_mm, self._x_mm = grid
            self._frequencies_thz = self.wheel.frequencies_thz
            shape = (len(_QUANTITIES), len(self._y_mm), len(self._x_mm), len(self.wheel.bands))
            self._values = np.full(shape, np.nan)
            self._title, self._status = run_title(self.start), ""
            self.restart()

    def show(self, point: Point) -> None:
        if not self._active:
            return
        row = np.abs(self._y_mm - point.position["y_mm"]).argmin()
        column = np.abs(self._x_mm - point.position["x_mm"]).argmin()
        self._values[:, row, column] = [point[quantity] for quantity in _QUANTITIES]
        left = self.start.get("num_points", point.seq_num) - point.seq_num
        left_s = (time.time() - self.start["time"]) / point.seq_num * left
        self._status = f": {tqdm.format_interval(max(left_s, 0))} left"
        self.changed()

    def end(self, stop: Document) -> None:
        if self._active:
            self._status = "" if stop["exit_status"] == "success" else ": ended early"
            self.changed()

    def lay_out(self, figure: "Figure") -> None:
        from ..plotting.maps import MapsView

        self._view = MapsView(figure, self._x_mm, self._y_mm, self._frequencies_thz)
        self._shown = self._values
        self._heading = figure.suptitle("", parse_math=False)

    def draw(self, figure: "Figure") -> None:
        self._view.show(*self._shown.copy())
        self._heading.set_text(self._title + self._status)

    def _grid(self) -> list[NDArray[np.float64]] | None:
        if set(self.axes) != {"y_mm", "x_mm"}:
            return None
        grid = self.start.get("grid")
        if grid is None and self.start.get("plan_name") == "grid_scan":
            motors = zip(
                self.start["motors"], self.start["extents"], self.start["shape"], strict=True
            )
            grid = {f"{motor}_mm": np.linspace(a, b, count) for motor, (a, b), count in motors}
        return None if grid is None else [np.unique(grid[axis]) for axis in ("y_mm", "x_mm")]
