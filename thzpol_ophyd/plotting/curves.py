"""Intensities, transmission and polarization along a scan, as in Fig 5d and 5e of the paper."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._util.arrays import Floats
from .._util.bands import is_spectrum
from ..dataset import abscissa, as_points, has_fields, moving_positions, scan_states, scan_unit
from ..optics import AnalyzerStates, Wheel
from .figure import DrawPanel, FigureOptions, ResultFigure, explain_bars, panel_figure
from .lines import MOST_SPECTRA, draw_spectra, with_band_count
from .titles import axis_label, band_label, panel_name, position_text, run_title

if TYPE_CHECKING:
    import xarray as xr

SIZE_INCHES = (11.0, 6.5)
# What a polarimeter shows only if it measures S3.
CIRCULAR_QUANTITIES = ("dop", "ellipticity_deg")
_MAX_LEGEND_ENTRIES = 8
_PANELS_PER_ROW = 3
_BANDS_PER_ROW = 4
# With fewer readings than this beyond the Stokes values, their scatter says little of the noise.
_LEAST_SPARE_READINGS = 3


class CurvesView:
    """A live view, with each band's normalized intensities above and the polarization below.

    `further` names more quantities to draw after DoLP and AoLP, such as `dop`. With
    `ellipticity_deg` among them, the polarization ellipse of one point is drawn too.
    """

    def __init__(
        self,
        figure: Figure,
        wheel: Wheel | AnalyzerStates,
        axis: str,
        *,
        unit: str = "",
        further: Sequence[str] = (),
    ) -> None:
        states = wheel.states if isinstance(wheel, Wheel) else wheel
        self._axis, self._unit = axis, unit
        quantities = ("dolp", "aolp_deg", *further)
        count = len(quantities) + ("ellipticity_deg" in further)
        rows = -(-count // _PANELS_PER_ROW)
        upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(2, 1 + 2 * rows)).flat
        above = upper.subplots(1, len(states.bands), sharey=True, squeeze=False)[0]
        below = [lower.add_subplot(rows, -(-count // rows), i + 1) for i in range(count)]
        bands = [band_label(frequency) for frequency in states.frequencies_thz]
        self._intensities = [
            _intensity_lines(panel, band, states.labels)
            for panel, band in zip(above, bands, strict=True)
        ]
        above[0].set_ylabel("normalized intensity")
        if len(states.labels) <= _MAX_LEGEND_ENTRIES:
            above[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        self._lines = {}
        for panel, name in zip(below, quantities, strict=False):
            panel.set_ylabel(axis_label(name))
            self._lines[name] = [panel.plot([], [], "o-", ms=4, label=band)[0] for band in bands]
        lower.legend(handles=self._lines["dolp"], loc="outside right center", frameon=False)
        self._ellipse = _Ellipses(below.pop(), bands) if count > len(quantities) else None
        self._panels = [*above, *below]
        for panel in self._panels:
            panel.set_xlabel(axis_label(axis, unit))
            panel.grid(alpha=0.3)
            panel.ticklabel_format(useOffset=False)

    def show(
        self,
        position: Floats,
        intensity: Floats,
        dolp: Floats,
        aolp_deg: Floats,
        **further: Floats,
    ) -> None:
        """Draw the points. `intensity` is (points, bands, states), and the others (points, bands).

        Lines join them by rising position. The ellipse is that of the last point.
        """
        joined = np.argsort(position, kind="stable")
        along, share = position[joined], _normalized(intensity, dolp)
        values = {"dolp": dolp, "aolp_deg": aolp_deg, **further}
        for band, lines in enumerate(self._intensities):
            for state, line in enumerate(lines):
                line.set_data(along, share[joined, band, state])
            for name, by_band in self._lines.items():
                by_band[band].set_data(along, values[name][joined, band])
        for panel in self._panels:
            panel.relim()
            panel.autoscale_view()
        if self._ellipse is not None:
            place = position_text(self._axis, position[-1], self._unit)
            self._ellipse.show(aolp_deg[-1], values["ellipticity_deg"][-1], place)


def _intensity_lines(panel: Axes, band: str, state_labels: Sequence[str]) -> list[Line2D]:
    """An empty line for each analyzer state, in other colours than those of the first bands."""
    panel.set_title(band, fontsize="medium")
    hidden = "_" if len(state_labels) > _MAX_LEGEND_ENTRIES else ""
    return [
        panel.plot([], [], ".-", color=f"C{4 + index}", label=hidden + label.capitalize())[0]
        for index, label in enumerate(state_labels)
    ]


def _normalized(intensity: Floats, dolp: Floats) -> Floats:
    """Each intensity over twice its band's mean, and NaN where there is no light."""
    with np.errstate(invalid="ignore", divide="ignore"):
        share: Floats = intensity / (2 * intensity.mean(axis=-1, keepdims=True))
    share[np.isnan(dolp)] = np.nan
    return share


class _Ellipses:
    """The polarization ellipse of each band. A dashed one has S3 < 0."""

    def __init__(self, panel: Axes, bands: Sequence[str]) -> None:
        self._panel = panel
        self._lines = [panel.plot([], [], label=f"_{band}")[0] for band in bands]
        panel.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
        panel.set(xlabel="horizontal field (dashed: S3 < 0)", ylabel="vertical field")
        panel.grid(alpha=0.3)

    def show(self, aolp_deg: Floats, ellipticity_deg: Floats, place: str) -> None:
        phase = np.linspace(0, 2 * np.pi, 73)
        angles = np.radians([aolp_deg, ellipticity_deg]).T
        for line, (azimuth, ellipticity) in zip(self._lines, angles, strict=True):
            upright = np.cos(ellipticity) * np.cos(phase) + 1j * np.sin(ellipticity) * np.sin(phase)
            field = upright * np.exp(1j * azimuth)
            line.set_data(field.real, field.imag)
            line.set_linestyle("--" if ellipticity < 0 else "-")
        self._panel.set_title(f"ellipse at {place}", fontsize="medium", parse_math=False)


def joining_order(scan: "xr.Dataset") -> list[int]:
    """The order in which lines join the points of `as_points(scan)`, with -1 between two sweeps."""
    points = as_points(scan)
    order = np.arange(points.sizes["point"])
    slower = [points[dim].values for dim in scan["intensity"].dims[:-3]]
    if slower:
        order = np.insert(order, np.flatnonzero(np.diff(slower, axis=1).any(axis=0)) + 1, -1)
    return [int(index) for index in order]


class _ScanPanels:
    """The panels of a finished scan, against one of its variables."""

    def __init__(self, scan: "xr.Dataset", axis: str) -> None:
        self._points, self._axis, self._unit = as_points(scan), axis, scan_unit(scan, axis)
        self._order = np.array(joining_order(scan), dtype=int)
        self._along = np.where(self._order < 0, np.nan, self._points[axis].values[self._order])
        self._states = scan_states(scan)
        self.bands = [band_label(frequency) for frequency in self._states.frequencies_thz]

    def intensities(self, band: int, panel: Axes) -> None:
        share = _normalized(self._points["intensity"].values, self._points["dolp"].values)
        lines = _intensity_lines(panel, self.bands[band], self._states.labels)
        for state, line in enumerate(lines):
            line.set_data(self._along, share[self._order, band, state])
        panel.relim()
        panel.autoscale_view()
        self._label(panel, "normalized intensity")

    def quantity(self, name: str, panel: Axes) -> None:
        self._draw(panel, name, np.ones(len(self.bands)))
        self._label(panel, axis_label(name))

    def relative_transmission(self, panel: Axes) -> None:
        mean = self._points["s0"].mean("point").values
        self._draw(panel, "s0", np.where(mean > 0, mean, np.nan))
        self._label(panel, "transmission / its mean")

    def ellipse(self, panel: Axes) -> None:
        """The ellipses of the most elliptical point."""
        ellipses, ellipticity_deg = _Ellipses(panel, self.bands), self._points["ellipticity_deg"]
        if self._points.sizes["point"]:
            point = self._points.isel(
                point=np.abs(ellipticity_deg.fillna(0).values).sum(1).argmax()
            )
            place = position_text(self._axis, point[self._axis].item(), self._unit)
            ellipses.show(point["aolp_deg"].values, point["ellipticity_deg"].values, place)

    def _draw(self, panel: Axes, name: str, scale: Floats) -> None:
        values = self._points[name].values[self._order] / scale
        has_sd = f"{name}_sd" in self._points
        sd = self._points[f"{name}_sd"].values[self._order] / scale if has_sd else np.nan * values
        for band, label in enumerate(self.bands):
            panel.errorbar(
                self._along, values[:, band], sd[:, band], fmt="o-", ms=3.5, lw=1, label=label
            )

    def _label(self, panel: Axes, ylabel: str) -> None:
        panel.set(xlabel=axis_label(self._axis, self._unit), ylabel=ylabel)
        panel.grid(alpha=0.3)


def circular_quantities(scan: "xr.Dataset") -> list[str]:
    """Those that the scan has. Fields are wholly polarized, so their DoP says nothing."""
    return [n for n in CIRCULAR_QUANTITIES if n in scan and not (n == "dop" and has_fields(scan))]


def _with_scatter_as_noise(scan: "xr.Dataset") -> "xr.Dataset":
    """Intensities that state no uncertainty get that of their scatter about the Stokes values."""
    # The live views use this module too, and the analysis is slow to import.
    from ..analysis import scan_calibration, with_stokes
    from ..analysis.instrument import response_of

    spare = scan["intensity"].count(scan["intensity"].dims[-1:]) - 3 - ("s3" in scan)
    if has_fields(scan) or scan["s0_sd"].count() or spare.max() < _LEAST_SPARE_READINGS:
        return scan
    states, calibration = scan_states(scan), scan_calibration(scan)
    matrix = response_of(states, calibration and calibration.for_states(states)).matrix
    unexplained = scan["mismatch"] * scan["s0"] * matrix[..., 0].mean(axis=-1)
    sd = (unexplained / spare.where(spare > 0) ** 0.5).broadcast_like(scan["intensity"])
    return with_stokes(scan.assign(intensity_sd=sd), calibration)


def _spectra_figure(scan: "xr.Dataset", axis: str, options: FigureOptions) -> ResultFigure:
    scan = _with_scatter_as_noise(scan)
    points, axes = as_points(scan), dict.fromkeys([*moving_positions(scan)[:-1], axis])
    texts = ([position_text(a, v, scan_unit(scan, a)) for v in points[a].values] for a in axes)
    places = [", ".join(each).replace("$", r"\$") for each in zip(*texts, strict=True)]

    def draw(name: str, panel: Axes) -> None:
        values, label = points[name].values, axis_label(name)
        sd = points.get(f"{name}_sd", np.nan * points[name]).values
        if name == "intensity":
            label = "intensity, mean of the states"
            values, sd = values.mean(axis=-1), np.linalg.norm(sd, axis=-1) / sd.shape[-1]
        draw_spectra(panel, points, values, sd, places if len(places) > 1 else [f"_{label}"], name)
        panel.set_ylabel(label)

    drawn = [("intensities", partial(draw, "intensity"))]
    for name in ("transmission", "dolp", "aolp_deg", *circular_quantities(scan)):
        if name in points and points[name].count():
            drawn.append((panel_name(name), partial(draw, name)))
    half = -(-len(drawn) // 2)
    title = with_band_count(run_title(scan.attrs), len(places), MOST_SPECTRA, "points")
    rows = [dict(drawn[:half]), dict(drawn[half:])]
    return panel_figure(rows, title, options, size_inches=SIZE_INCHES, annotate=explain_bars)


def curves_figure(
    scan: "xr.Dataset", against: str | None = None, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """The figure of a scan that has its Stokes values, with bars of one standard deviation.

    The panels are `intensities-230ghz` and so on, `transmission`, `dolp` and `aolp`. Where S3
    was measured, `dop`, `ellipticity` and the most elliptical point's `ellipse` follow. Without a
    reading of the empty beam, the transmission is drawn as a share of its mean. A scan with several
    axes has a line for each sweep of the last one. A spectrum is drawn against frequency instead,
    with one panel of `intensities`, and a line in a shade for each of a few points.

    Parameters
    ----------
    scan
        The labelled form of a run or a table.
    against
        The axis or reading to put along the horizontal axis, in place of the scan's last axis.
    **options
        `panels` and `width_mm`.
    """
    axis = abscissa(scan, against)
    has_no_stokes = has_fields(scan) and not scan["s0"].count()
    if is_spectrum(scan.sizes["frequency_thz"]) or has_no_stokes:
        return _spectra_figure(scan, axis, options)
    panels = _ScanPanels(scan, axis)
    labels = [band.label for band in scan_states(scan).bands]
    bands = np.arange(len(labels))
    rows: list[dict[str, DrawPanel]] = [
        {f"intensities-{labels[band]}": partial(panels.intensities, band) for band in part}
        for part in np.array_split(bands, -(-len(bands) // _BANDS_PER_ROW))
    ]
    for names in (("transmission", "dolp", "aolp_deg"), CIRCULAR_QUANTITIES):
        rows.append({panel_name(n): partial(panels.quantity, n) for n in names if n in scan})
    rows[-2] = {"transmission": panels.relative_transmission} | rows[-2]
    if "ellipticity_deg" in scan:
        rows[-1]["ellipse"] = panels.ellipse
    size = (12.0, 1.0 + 2.9 * sum(map(bool, rows)))
    return panel_figure(
        rows, run_title(scan.attrs), options, size_inches=size, annotate=explain_bars
    )
