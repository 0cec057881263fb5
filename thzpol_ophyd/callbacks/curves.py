"""Live curves of a scan along one axis."""

from typing import TYPE_CHECKING

import numpy as np

from ..plotting.titles import run_title
from ._display import Point, StokesDisplay
from ._window import LiveFigure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A scan without an axis, such as an endless `count`, shows its latest points.
_MAX_POINTS = 2000


class LiveCurves(LiveFigure, StokesDisplay):  # type: ignore[misc]
    window_title = "thzpol curves"
    size_inches = (11.0, 6.5)

    def begin(self) -> None:
        if len(self.axes) <= 1:
            self._rows: dict[int, tuple[object, ...]] = {}
            self._axis = next(iter(self.axes), "point")
            self._heading = (self.wheel, run_title(self.start))
            self.restart()

    def show(self, point: Point) -> None:
        if len(self.axes) <= 1:
            position = point.position.get(self._axis, point.seq_num)
            self._rows[point.seq_num] = (
                position,
                point.intensity,
                point["dolp"],
                point["aolp_deg"],
            )
            if not self.axes:
                self._rows.pop(point.seq_num - _MAX_POINTS, None)
            self.changed()

    def lay_out(self, figure: "Figure") -> None:
        from ..plotting.curves import CurvesView

        wheel, title = self._heading
        self._view = CurvesView(figure, wheel, self._axis)
        figure.suptitle(title, parse_math=False)

    def draw(self, figure: "Figure") -> None:
        if rows := list(self._rows.values()):
            self._view.show(
                *(np.array(column, dtype=np.float64) for column in zip(*rows, strict=True))
            )
