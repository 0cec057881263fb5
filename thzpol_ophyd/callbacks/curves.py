"""Live curves of any scan that is not an image."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..keys import RecordedPolarimeter
from ..plotting.titles import axis_label, position_text
from ._display import Point, StokesDisplay
from ._window import LiveFigure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An endless scan, such as a `count`, shows its latest points.
_MAX_POINTS = 2000
_MAX_LEGEND_ENTRIES = 8
# Fixed ranges, since the noise outside a spectrum's band would otherwise set them.
_RANGES = {"dolp": (-0.05, 1.1), "aolp_deg": (-95.0, 95.0), "ellipticity_deg": (-50.0, 50.0)}


class _SpectraView:
    """One point against frequency: the intensity in each state, and the polarization."""

    def __init__(self, figure: "Figure", device: RecordedPolarimeter, measures_s3: bool) -> None:
        self._names = list(_RANGES)[: 2 + measures_s3] if device.has_stokes else []
        panels = figure.subplots(1 + len(self._names), sharex=True, squeeze=False)[:, 0]
        along, labels = np.array(device.states.frequencies_thz), device.states.labels
        self._lines = [panels[0].plot(along, np.nan * along, label=each)[0] for each in labels]
        for panel, name in zip(panels[1:], self._names, strict=True):
            self._lines += panel.plot(along, np.nan * along, "k", lw=1)
            panel.set(ylabel=axis_label(name), ylim=_RANGES[name])
            panel.grid(alpha=0.3)
        self._intensities = panels[0]
        panels[0].set(ylabel="intensity", yscale="log")
        panels[-1].set(xlabel="frequency (THz)", xlim=(along.min(), along.max()))
        if len(labels) <= _MAX_LEGEND_ENTRIES:
            panels[0].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

    def show(self, point: Point) -> None:
        spectra = (*point.intensity.T, *(point[name] for name in self._names))
        for line, values in zip(self._lines, spectra, strict=True):
            line.set_ydata(values)
        if (peak := np.nanmax(point.intensity, initial=0)) > 0:
            self._intensities.set_ylim(1e-6 * peak, 2 * peak)


class LiveCurves(LiveFigure, StokesDisplay):  # type: ignore[misc]
    """Curves against the fastest axis, or against time if the plan moves nothing.

    In a grid of several axes, such as temperature and angle, it shows the present sweep. Of a
    spectrum it shows the latest point, against frequency.
    """

    window_title = "thzpol curves"
    size_inches = (11.0, 6.5)

    def begin(self) -> None:
        self._changed = False
        if self.is_image:
            return
        self._further = ("dop", "ellipticity_deg") if self.measures_s3 else ()
        self._points: dict[int, Point] = {}
        self._axis = self.scan_axes[-1] if self.scan_axes else None
        self._slower = self.scan_axes[:-1] if "shape" in self.start else ()
        self._sweep_length = self.start["shape"][-1] if self._slower else None
        self.restart()

    def show(self, point: Point) -> None:
        if self.is_image:
            return
        is_new_sweep = self._sweep_length and (point.seq_num - 1) % self._sweep_length == 0
        if is_new_sweep or self.is_spectrum:
            self._points = {}
        self._points[point.seq_num] = point
        if self._axis is None:
            self._points.pop(point.seq_num - _MAX_POINTS, None)
        self.changed()

    def lay_out(self, figure: "Figure") -> None:
        from ..plotting.curves import CurvesView

        axis, unit = (self._axis.name, self._axis.unit) if self._axis else ("time_s", "s")
        self._view: CurvesView | _SpectraView = (
            _SpectraView(figure, self.device, self.measures_s3)
            if self.is_spectrum
            else CurvesView(figure, self.wheel, axis, unit=unit, further=self._further)
        )
        self._heading = figure.suptitle(self.title, parse_math=False)

    def draw(self, figure: "Figure") -> None:
        if not (points := list(self._points.values())):
            return
        axis, last, named = self._axis, points[-1], self._slower
        if isinstance(self._view, _SpectraView):
            self._view.show(last)
            named = self.scan_axes
        else:
            values: dict[str, Any] = {
                name: np.array([point[name] for point in points])
                for name in ("dolp", "aolp_deg", *self._further)
            }
            self._view.show(
                np.array([p.position[axis.name] if axis else p.time_s for p in points]),
                np.array([point.intensity for point in points]),
                **values,
            )
        place = (position_text(a.name, last.position[a.name], a.unit) for a in named)
        self._heading.set_text(", ".join((self.title, *place)))
