"""Live maps of a scan over x and y."""

from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from .._util.arrays import Floats
from ._display import Document, Point, StokesDisplay
from ._window import LiveFigure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTITIES = ("s0", "dolp", "aolp_deg")
# A colour bar is slow to draw, so during a scan it changes only by over this share of its range.
_SCALE_TOLERANCE = 0.1
_BANDS_OF_SPECTRUM = 3
# The colour bars take a fifth of the width, and leave half of that blank.
_MARGINS = {"left": 0.06, "right": 1.07, "bottom": 0.06, "top": 0.92, "wspace": 0.1, "hspace": 0.12}


class _Pixels:
    """The values of a raster, each in the planned pixel that is nearest to its position."""

    def __init__(self, y_mm: Floats, x_mm: Floats, value_shape: tuple[int, int]) -> None:
        self.y_mm, self.x_mm = np.unique(y_mm), np.unique(x_mm)
        self._values = np.full((len(self.y_mm), len(self.x_mm), *value_shape), np.nan)

    def add(self, point: Point, values: Floats) -> None:
        row = np.abs(self.y_mm - point.position["y_mm"]).argmin()
        column = np.abs(self.x_mm - point.position["x_mm"]).argmin()
        self._values[row, column] = values

    def snapshot(self) -> tuple[Floats, Floats, Floats]:
        return self.x_mm, self.y_mm, self._values.copy()


class _Dots:
    """The values of points that lie on no grid, as in a spiral."""

    def __init__(self) -> None:
        self._rows: dict[int, tuple[float, float, Floats]] = {}

    def add(self, point: Point, values: Floats) -> None:
        self._rows[point.seq_num] = (point.position["x_mm"], point.position["y_mm"], values)

    def snapshot(self) -> tuple[Floats, Floats, Floats]:
        x_mm, y_mm, values = zip(*list(self._rows.values()), strict=True)
        return np.array(x_mm), np.array(y_mm), np.array(values)


class LiveMaps(LiveFigure, StokesDisplay):  # type: ignore[misc]
    """Maps of S0, DoLP and AoLP in each band, and of DoP and ellipticity where S3 is measured.

    Of a spectrum it shows three bands.
    """

    window_title = "thzpol maps"
    size_inches = (13.0, 8.5)
    # Measuring every label would double the wait for the first pixel.
    _layout = "none"

    def begin(self) -> None:
        self._changed = False
        self._has_points = self._has_ended = False

    def show(self, point: Point) -> None:
        if not (self.is_image and self.device.has_stokes):
            return
        if is_first := not self._has_points:
            self._further = ("dop", "ellipticity_deg") if self.measures_s3 else ()
            self._names = (*_QUANTITIES, *self._further)
            self._bands = self.shown_bands(_BANDS_OF_SPECTRUM)
            self._image, self._has_points = self._empty_image(point), True
        self._image.add(point, np.array([point[name][self._bands] for name in self._names]))
        left = (self.start.get("num_points") or point.seq_num) - point.seq_num
        left_s = point.time_s / point.seq_num * left
        self._status = f": {tqdm.format_interval(max(left_s, 0))} left"
        if is_first:
            self.restart()
        self.changed()

    def end(self, stop: Document) -> None:
        self._has_ended = True
        if self._has_points:
            self._status = "" if stop["exit_status"] == "success" else ": ended early"
            self.changed()

    def lay_out(self, figure: "Figure") -> None:
        from ..plotting.maps import MapsView
        from ._repaint import Repainter

        # The next run may begin while this one is still being drawn.
        self._shown = (self._image, self._names)
        x_mm, y_mm, _ = self._image.snapshot()
        figure.subplots_adjust(**_MARGINS)
        self._view = MapsView(
            figure,
            x_mm,
            y_mm,
            np.take(self.wheel.frequencies_thz, self._bands).tolist(),
            further=self._further,
            as_dots=isinstance(self._image, _Dots),
            s0_unit=self.stokes_unit,
        )
        self._heading = figure.suptitle("", parse_math=False)
        self._repainter = Repainter(figure, [self._heading, *self._view.colour_scales()])

    def draw(self, figure: "Figure") -> None:
        image, names = self._shown
        x_mm, y_mm, values = image.snapshot()
        if isinstance(image, _Dots):
            self._view.move_dots(x_mm, y_mm)
        self._view.scale_tolerance = 0.0 if self._has_ended else _SCALE_TOLERANCE
        self._view.show(**{name: values[..., index, :] for index, name in enumerate(names)})
        self._heading.set_text(self.title + self._status)

    def redraw(self, figure: "Figure") -> None:
        view = self._view
        self._repainter.note_extents()
        scales, limits_mm = view.colour_scales(), view.limits_mm()
        self.draw(figure)
        if view.limits_mm() != limits_mm:
            figure.canvas.draw()
        else:
            bars = [bar for bar, scale in view.colour_scales().items() if scale != scales[bar]]
            self._repainter.repaint([*view.maps, *bars, self._heading])

    def _empty_image(self, first: Point) -> _Pixels | _Dots:
        axes = {axis.name: axis for axis in self.scan_axes}
        if "shape" not in self.start or not (axes["y_mm"].planned and axes["x_mm"].planned):
            return _Dots()
        planned = []
        for axis in (axes["y_mm"], axes["x_mm"]):
            origin_mm = first.position[axis.name] - axis.planned[0] if axis.is_relative else 0.0
            planned.append(origin_mm + np.array(axis.planned))
        return _Pixels(planned[0], planned[1], (len(self._names), len(self._bands)))
