"""Maps of S0, DoLP and AoLP in each band, as in Fig 7 of the paper."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from .._util.arrays import Complexes, Floats
from .._util.sample_frame import first_angle_deg, in_sample_frame
from ..dataset import scan_dims
from ..errors import InputError
from ..optics import wrap_angle_deg
from .curves import circular_quantities
from .figure import FigureOptions, ResultFigure, add_legend, chosen_panels, finish, new_figure
from .lines import few_bands, with_band_count
from .titles import axis_label, band_label, panel_name, position_text, run_title

if TYPE_CHECKING:
    import xarray as xr

Image = AxesImage | QuadMesh | PathCollection

SIZE_INCHES = (13.0, 8.5)
# A grey that none of the maps' colour scales holds.
_MASKED = "0.6"
_HATCHED: dict[str, Any] = {"fc": _MASKED, "ec": "k", "lw": 0, "hatch": "/////"}
_DOTTED: dict[str, Any] = {"fc": "none", "ec": "k", "lw": 0, "hatch": ".."}
# A white line with black sides shows on every colour, and on hatching.
_OUTLINE: dict[str, Any] = {"fc": "none", "ec": "w", "lw": 0.7, "zorder": 3}
_OUTLINE["path_effects"] = [withStroke(linewidth=2.0, foreground="k")]
_CYCLE = colormaps["hsv"].with_extremes(bad=_MASKED)
# For a range of directions whose two ends differ.
_ARC = colormaps["Spectral_r"].with_extremes(bad=_MASKED)
# Each quantity's colours, and the least range that they span, so that noise does not fill them.
_STYLES = {
    "s0": ("inferno", 0.0),
    "dolp": ("viridis", 0.02),
    "aolp_deg": ("hsv", 2.0),
    "dop": ("viridis", 0.02),
    "ellipticity_deg": ("Spectral_r", 2.0),
}
# The least range of S0, as a share of the brightest pixel.
_LEAST_S0_SPAN = 0.05


def _edges(centres: Floats, other: Floats) -> Floats:
    """Pixel boundaries. A single row or column is as wide as the other axis's pixels."""
    if len(centres) == 1:
        half = abs(other[1] - other[0]) / 2 if len(other) > 1 else 0.5
        return np.array([centres[0] - half, centres[0] + half])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


def draw_map(panel: Axes, x_mm: Floats, y_mm: Floats, colours: str | Colormap = "viridis") -> Image:
    """An empty map on ascending axes. Fill it with `set_array`; NaN shows as grey."""
    x_edges, y_edges = _edges(x_mm, y_mm), _edges(y_mm, x_mm)
    empty = np.full((len(y_mm), len(x_mm)), np.nan)
    cmap = colormaps.get_cmap(colours).with_extremes(bad=_MASKED)
    image: Image
    if all(np.allclose(np.diff(e), e[1] - e[0]) for e in (x_edges, y_edges)):
        extent = (x_edges[0], x_edges[-1], y_edges[0], y_edges[-1])
        image = panel.imshow(empty, cmap, origin="lower", extent=extent, interpolation="nearest")
    else:
        image = panel.pcolormesh(x_edges, y_edges, empty, cmap=cmap)
    elongation = np.ptp(x_edges) / np.ptp(y_edges)
    panel.set_aspect("equal" if 0.2 < elongation < 5 else "auto")
    image.set_clim(0, 1)
    return image


def label_bands(panels: np.ndarray, bands: Sequence[str], x_label: str = "x (mm)") -> None:
    """Head each column of a grid of panels with its band, and label the axis below it."""
    for top, bottom, band in zip(panels[0], panels[-1], bands, strict=True):
        top.set_title(band, fontsize="medium")
        bottom.set_xlabel(x_label)


def _corners(maps: "xr.Dataset") -> Complexes:
    x_mm, y_mm = maps["x_mm"].values, maps["y_mm"].values
    return in_sample_frame(maps, _edges(x_mm, y_mm), _edges(y_mm, x_mm))


def draw_sample_map(panel: Axes, maps: "xr.Dataset", colours: str = "viridis") -> Image:
    """An empty map as from `draw_map`, of the sample turned back to 0° and with its outline."""
    x_mm, y_mm = maps["x_mm"].values, maps["y_mm"].values
    if first_angle_deg(maps):
        corners, cmap = _corners(maps), colormaps[colours].with_extremes(bad=_MASKED)
        empty = np.full((len(y_mm), len(x_mm)), np.nan)
        image: Image = panel.pcolormesh(
            corners.real, corners.imag, empty, cmap=cmap, rasterized=True
        )
        image.set_clim(0, 1)
        panel.set_aspect("equal")
    else:
        image = draw_map(panel, x_mm, y_mm, colours)
    if "on_sample" in maps and min(len(x_mm), len(y_mm)) > 1:
        at_mm, share = in_sample_frame(maps, x_mm, y_mm), maps["on_sample"].values
        lines: Any = contour_generator(at_mm.real, at_mm.imag, share).lines(0.5)
        if lines:
            outline = Path.make_compound_path(*map(Path, lines))
            panel.add_artist(PathPatch(outline, label="_the sample's outline", **_OUTLINE))
    return image


def frame_note(maps: "xr.Dataset") -> str:
    """The end of a title, which says so if the picture is not as the stages saw it."""
    return ", turned back to 0°" if first_angle_deg(maps) else ""


def hatch_pixels(
    panel: Axes,
    x_mm: Floats,
    y_mm: Floats,
    is_hatched: np.ndarray,
    *,
    of_maps: "xr.Dataset | None" = None,
    dotted_as: str = "",
) -> None:
    """Hatch some of a map's grey pixels. `is_hatched` is (y, x).

    `of_maps` puts them in that sample's frame. With `dotted_as`, they get dots of that meaning.
    """
    rows, columns = np.nonzero(is_hatched)
    if not len(rows):
        return
    corners = _edges(x_mm, y_mm) + 1j * _edges(y_mm, x_mm)[:, None]
    corners = corners if of_maps is None else _corners(of_maps)
    at = corners[np.add.outer(rows, [0, 0, 1, 1]), np.add.outer(columns, [0, 1, 1, 0])]
    pixels = Path.make_compound_path_from_polys(np.stack([at.real, at.imag], axis=-1))
    style = {**_DOTTED, "label": f"_{dotted_as}"} if dotted_as else _HATCHED
    panel.add_artist(PathPatch(pixels, **style))


def explain_grey(figure: ResultFigure, meaning: str, hatched: str = "") -> None:
    """Say below the maps what their grey pixels are, if they have any, and what their marks are."""
    maps = [each for panel in figure.axes for each in (*panel.images, *panel.collections)]
    arrays = (each.get_array() for each in maps)
    has_grey = any(values is not None and np.ma.is_masked(values) for values in arrays)
    keys = {meaning: Patch(color=_MASKED)} if has_grey else {}
    keys |= {hatched: Patch(**_HATCHED)} if hatched else {}
    marks = (each for panel in figure.axes for each in panel.patches if each.get_label())
    keys |= {str(each.get_label())[1:]: each for each in marks}
    if keys:
        add_legend(figure, list(keys.values()), list(keys))


def _draw_dots(panel: Axes, colours: str) -> Image:
    cmap = colormaps.get_cmap(colours).with_extremes(bad=_MASKED)
    panel.set_aspect("equal")
    return panel.scatter([], [], c=[], cmap=cmap, vmin=0, vmax=1, linewidths=0, plotnonfinite=True)


def _set_scale(image: Image, low: float, high: float, tolerance: float) -> None:
    if np.abs(np.subtract(image.get_clim(), (low, high))).max() > tolerance * (high - low):
        image.set_clim(low, high)


def show_values(
    image: Image,
    values: Floats,
    least_span: float,
    among: Floats | None = None,
    tolerance: float = 0.0,
) -> None:
    """Fill a map, with colours that span its values, and at least `least_span`.

    Maps that share a colour scale give all of their values as `among`. The present scale is kept if
    its ends are within `tolerance` of the new ones, as a share of the range.
    """
    image.set_array(values)
    among = values if among is None else among
    if (known := among[np.isfinite(among)]).size:
        low, high = np.percentile(known, [0.5, 99.5])
        margin = max(least_span - (high - low), 0) / 2
        _set_scale(image, low - margin, high + margin, tolerance)


def show_angles(
    image: Image, angle_deg: Floats, among: Floats | None = None, tolerance: float = 0.0
) -> None:
    """Fill a map of directions, with a range about their mean: ±1° at least, ±90° at most.

    `among` and `tolerance` are as for `show_values`.
    """
    among = angle_deg if among is None else among
    known = among[np.isfinite(among)]
    centre, reach = 0.0, 1.0
    if known.size:
        centre = round(float(np.degrees(np.angle(np.exp(2j * np.radians(known)).sum()))) / 2)
        reach = max(float(np.percentile(np.abs(wrap_angle_deg(known - centre)), 99.5)), reach)
    if reach > 45:
        centre, reach = 0.0, 90.0
    image.set_array(centre + wrap_angle_deg(angle_deg - centre))
    if image.get_cmap() is not (colours := _CYCLE if reach == 90 else _ARC):
        image.set_cmap(colours)
    _set_scale(image, centre - reach, centre + reach, tolerance)


class MapsView:
    """A row for each quantity and a column for each band. The bands share each row's colours.

    `further` names more rows, such as `dop`, and `only` names all the rows. With `as_dots`, the
    points lie on no grid: `x_mm` and `y_mm` are then the positions of each, and `move_dots`
    replaces them. `s0_unit` is empty for a calibrated S0, which is a share of the calibration's
    beam. `scale_tolerance` is the `tolerance` of `show_values`.
    """

    scale_tolerance = 0.0

    def __init__(
        self,
        figure: Figure,
        x_mm: Floats,
        y_mm: Floats,
        frequencies_thz: Sequence[float],
        *,
        further: Sequence[str] = (),
        only: Sequence[str] = (),
        as_dots: bool = False,
        s0_unit: str = "",
    ) -> None:
        names = only or ("s0", "dolp", "aolp_deg", *further)
        panels = figure.subplots(
            len(names), len(frequencies_thz), sharex=True, sharey=True, squeeze=False
        )
        self._images: dict[str, list[Image]] = {}
        self._panels = list(panels.flat)
        self._bars: dict[Axes, Image] = {}
        for row, name in zip(panels, names, strict=True):
            colours = _STYLES[name][0]
            self._images[name] = [
                _draw_dots(panel, colours) if as_dots else draw_map(panel, x_mm, y_mm, colours)
                for panel in row
            ]
            label = f"S0 ({s0_unit or 'relative'})" if name == "s0" else axis_label(name)
            last = self._images[name][-1]
            self._bars[figure.colorbar(last, ax=row, format="%.3g", label=label).ax] = last
            for panel, image, band in zip(row, self._images[name], frequencies_thz, strict=True):
                panel.set_label(f"{panel_name(name)}, {band_label(band)}")
                image.set_label(label)
            row[0].set_ylabel(axis_label("y_mm"))
        label_bands(panels, [band_label(frequency) for frequency in frequencies_thz])
        if as_dots:
            self.move_dots(x_mm, y_mm)

    @property
    def maps(self) -> list[Image]:
        """What each panel shows, row by row."""
        return [image for row in self._images.values() for image in row]

    def colour_scales(self) -> dict[Axes, tuple[tuple[float, float], str]]:
        """The limits and the colours' name, for the axes of each colour bar."""
        return {bar: (image.get_clim(), image.get_cmap().name) for bar, image in self._bars.items()}

    def limits_mm(self) -> tuple[float, ...]:
        """The ends of the x and y axes, which all panels share."""
        return tuple(self._panels[0].axis())

    def move_dots(self, x_mm: Floats, y_mm: Floats) -> None:
        """Set the positions of points that lie on no grid."""
        places = np.column_stack([x_mm, y_mm])
        # Dots that together cover about one panel, in square points.
        area = float(np.clip(12_000 / max(len(places), 1), 1, 60))
        for panel, image in zip(self._panels, self.maps, strict=True):
            if isinstance(image, PathCollection):
                image.set_offsets(places)
                image.set_sizes([area])
                panel.update_datalim(places)
                panel.autoscale_view()

    def show(self, s0: Floats, dolp: Floats, aolp_deg: Floats, **further: Floats) -> None:
        """Draw the values. Each is (y, x, bands), or (points, bands) for dots."""
        quantities = {"s0": s0, "dolp": dolp, "aolp_deg": aolp_deg, **further}
        for name, images in self._images.items():
            values, least_span = quantities[name], _STYLES[name][1]
            if name == "s0":
                least_span = _LEAST_S0_SPAN * float(np.nanmax(s0, initial=1e-12))
            for band, image in enumerate(images):
                if name == "aolp_deg":
                    show_angles(image, values[..., band], values, self.scale_tolerance)
                else:
                    show_values(image, values[..., band], least_span, values, self.scale_tolerance)


def is_image(scan: "xr.Dataset") -> bool:
    """Whether `maps_figure` can draw the scan: one raster, or a list of points over x and y."""
    if scan_dims(scan) != ("point",):
        return set(scan_dims(scan)) == {"y_mm", "x_mm"}
    return all(name in scan.coords and np.ptp(scan[name].values) > 0 for name in ("y_mm", "x_mm"))


def at_angle(scan: "xr.Dataset") -> str:
    """The end of an image's title, which gives the sample's angle if it is known."""
    angles_deg = np.unique(scan.coords.get("angle_deg", np.empty(0)))
    return f", at {position_text('angle_deg', angles_deg[0])}" if len(angles_deg) == 1 else ""


def maps_figure(scan: "xr.Dataset", **options: Unpack[FigureOptions]) -> ResultFigure:
    """The figure of a raster that has its Stokes values. Points on no grid are drawn as dots.

    Each of the panels `s0`, `dolp` and `aolp` is a row of all bands, or of a few of a spectrum's.
    Where S3 was measured, `dop` and `ellipticity` follow.
    """
    if not is_image(scan):
        dims = ", ".join(scan_dims(scan))
        raise InputError(f"maps need a scan over y_mm and x_mm, and this one is over {dims}")
    as_dots, bands = scan_dims(scan) == ("point",), few_bands(scan["dolp"])
    title = run_title(scan.attrs) + at_angle(scan)
    title = with_band_count(title, scan.sizes["frequency_thz"], len(bands))
    scan = scan.isel(frequency_thz=bands)
    scan = scan if as_dots else scan.transpose("y_mm", "x_mm", ...)
    further = circular_quantities(scan)
    quantities = {panel_name(name): name for name in ("s0", "dolp", "aolp_deg", *further)}
    shown = [quantities[name] for name in chosen_panels(list(quantities), options)]
    width = min(SIZE_INCHES[0], 2.0 + 3.0 * scan.sizes["frequency_thz"])
    figure = new_figure((width, 0.7 + 2.6 * len(shown)), options.get("width_mm"), len(shown))
    view = MapsView(
        figure,
        scan["x_mm"].values,
        scan["y_mm"].values,
        scan["frequency_thz"].values.tolist(),
        only=shown,
        as_dots=as_dots,
        s0_unit="" if scan.attrs.get("calibration") else scan["intensity"].attrs.get("units", ""),
    )
    view.show(**{name: scan[name].values for name in ("s0", "dolp", "aolp_deg", *further)})
    explain_grey(figure, "not measured, or without light")
    return finish(figure, title, list(quantities))
