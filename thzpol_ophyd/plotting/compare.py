"""Several runs in one figure, on common scales."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from matplotlib.lines import Line2D

from .._util.bands import is_spectrum
from .._util.result import with_sd
from ..dataset import abscissa, as_points, scan_dims, scan_unit
from ..errors import InputError
from .curves import joining_order
from .figure import (
    FigureOptions,
    ResultFigure,
    add_legend,
    chosen_panels,
    explain_bars,
    finish,
    new_figure,
    panels_across,
)
from .lines import draw_spectrum, few_bands, with_band_count
from .maps import at_angle, draw_map, label_bands, show_angles, show_values
from .titles import axis_label, band_label, panel_name, position_text, run_title

if TYPE_CHECKING:
    import xarray as xr

MAX_SCANS = 10
_MARKERS = "osD^v<>PXh"
_QUANTITIES = ("dolp", "aolp_deg")
_RASTER = ("y_mm", "x_mm")
_LEAST_DOLP_SPAN = 0.02
_LEAST_MAP_MM = 25.0
_MOST_POINTS = 3


def _axes_of(scan: "xr.Dataset") -> tuple[str, ...]:
    return _RASTER if scan_dims(scan) == _RASTER else (abscissa(scan),)


def _has_spectra(scan: "xr.Dataset") -> bool:
    return is_spectrum(scan.sizes["frequency_thz"])


def _nearest(values: "xr.DataArray", wanted: Sequence[float]) -> list[int]:
    return [int(np.nanargmin(abs(values.values - each))) for each in wanted]


def compare_figure(
    scans: Sequence["xr.Dataset"],
    fits: Sequence[Mapping[str, Any] | None] = (),
    **options: Unpack[FigureOptions],
) -> ResultFigure:
    """DoLP and AoLP, band by band, of scans that have the same axes.

    Curves are laid over each other, and rasters stand side by side. `fits` adds each scan's Δn to
    its name. Each of the panels `dolp` and `aolp` holds all bands, as do `transmission` and
    `ellipticity` for curves that have them. Spectra are drawn against frequency at a few points,
    and their rasters in a few bands.
    """
    if not 1 <= len(scans) <= MAX_SCANS:
        raise InputError(f"one figure compares at most {MAX_SCANS} runs, not {len(scans)}")
    axes = _axes_of(scans[0])
    for scan in scans:
        if _axes_of(scan) != axes:
            kinds = "; ".join(f"{run_title(s.attrs)}: {', '.join(_axes_of(s))}" for s in scans)
            raise InputError(f"runs are compared along one common axis, or as rasters ({kinds})")
    names = [_name(scan, fits[i] if i < len(fits) else None) for i, scan in enumerate(scans)]
    leading = [scan for scan in scans if not _has_spectra(scan)] or scans[:1]
    bands = sorted({f for s in leading for f in s["frequency_thz"].values[few_bands(s["dolp"])]})
    further = ("transmission", "ellipticity_deg") if len(axes) == 1 else ()
    present = [*_QUANTITIES, *(name for name in further if any(name in scan for scan in scans))]
    quantities = {panel_name(name): name for name in present}
    shown = [quantities[name] for name in chosen_panels(list(quantities), options)]
    if len(axes) == 1:
        figure = _curves(scans, names, bands, shown, options.get("width_mm"))
    else:
        figure = _maps(scans, names, bands, shown, options.get("width_mm"))
    return finish(figure, "", list(quantities))


def _name(scan: "xr.Dataset", fit: Mapping[str, Any] | None) -> str:
    name = run_title(scan.attrs) or str(scan.attrs.get("uid", ""))[:8]
    if not fit:
        return name
    if (fit.get("goodness") or {}).get("describes_data") is False:
        return f"{name}: misfit, the model does not describe the data"
    delta_n, sd = fit.get("delta_n"), fit.get("delta_n_total_sd") or fit.get("delta_n_sd")
    if isinstance(delta_n, float) and fit.get("delta_n_upper_bound") is None:
        is_whole = fit.get("delta_n_total_sd") and fit.get("method") != "paper"
        return f"{name}: Δn = {with_sd(delta_n, sd)}{'' if is_whole or not sd else ' (noise only)'}"
    return f"{name}: {fit['headline']}" if fit.get("headline") else name


def _curves(
    scans: Sequence["xr.Dataset"],
    names: list[str],
    bands: list[float],
    quantities: list[str],
    width_mm: float | None,
) -> ResultFigure:
    axis = abscissa(scans[0])
    unit = scan_unit(scans[0], axis)
    headings, x_label = list(map(band_label, bands)), axis_label(axis, unit)
    if has_spectra := any(map(_has_spectra, scans)):
        headings, scans = _at_few_points(scans, axis, unit)
        x_label = "frequency (THz)"
    size = (max(8.0, 2.8 * len(headings)), 1.0 + 2.25 * len(quantities) + 0.22 * len(scans))
    figure = new_figure(size, width_mm, len(quantities) + (len(scans) + 2) // 4)
    panels = figure.subplots(
        len(quantities), len(headings), sharex=True, sharey="row", squeeze=False
    )
    handles = []
    for index, (scan, name) in enumerate(zip(scans, names, strict=True)):
        style: dict[str, Any] = {"color": f"C{index}", "marker": _MARKERS[index], "ms": 4, "lw": 1}
        style["marker"] = "" if _has_spectra(scan) else style["marker"]
        handles.append(Line2D([], [], **style))
        if has_spectra:
            _draw_spectra(panels, scan, quantities, name, style)
            continue
        points, order = as_points(scan), np.array(joining_order(scan), dtype=int)
        along = np.where(order < 0, np.nan, points[axis].values[order])
        for band in scan["frequency_thz"].values.tolist():
            for row, quantity in zip(panels, quantities, strict=True):
                if quantity in points:
                    values, sd = (
                        points[key].sel(frequency_thz=band).values[order] if key in points else None
                        for key in (quantity, f"{quantity}_sd")
                    )
                    row[bands.index(band)].errorbar(along, values, sd, label=name, **style)
    label_bands(panels, headings, x_label)
    for row, quantity in zip(panels, quantities, strict=True):
        row[0].set_ylabel(axis_label(quantity))
        for panel, heading in zip(row, headings, strict=True):
            panel.set_label(f"{panel_name(quantity)}, {heading}")
            panel.grid(alpha=0.3)
            panel.ticklabel_format(useOffset=False)
    add_legend(figure, handles, names)
    explain_bars(figure)
    return figure


def _at_few_points(
    scans: Sequence["xr.Dataset"], axis: str, unit: str
) -> tuple[list[str], list["xr.Dataset"]]:
    """Each scan at the points nearest to a few of the first one's, and where those points lie."""
    first = np.unique(as_points(scans[0])[axis])
    parts = np.array_split(first, min(len(first), _MOST_POINTS))
    wanted = [part[len(part) // 2] for part in parts]
    chosen = [each.isel(point=_nearest(each[axis], wanted)) for each in map(as_points, scans)]
    places = np.sort([each[axis].values for each in chosen], axis=0)[[0, -1]].T
    ends = (dict.fromkeys(position_text(axis, end, unit) for end in each) for each in places)
    return [" to ".join(each).replace("$", r"\$") for each in ends], chosen


def _draw_spectra(
    panels: np.ndarray,
    points: "xr.Dataset",
    quantities: list[str],
    name: str,
    style: dict[str, Any],
) -> None:
    along = points["frequency_thz"].values
    for row, quantity in zip(panels, quantities, strict=True):
        if quantity in points:
            sds = points.get(f"{quantity}_sd", np.nan * points[quantity]).values
            for panel, values, sd in zip(row, points[quantity].values, sds, strict=True):
                if _has_spectra(points):
                    draw_spectrum(panel, along, values, sd, name, style["color"], quantity)
                else:
                    panel.errorbar(along, values, sd, label=name, ls="", **style)


def _maps(
    scans: Sequence["xr.Dataset"],
    names: list[str],
    bands: list[float],
    quantities: list[str],
    width_mm: float | None,
) -> ResultFigure:
    across = panels_across(len(quantities), width_mm, _LEAST_MAP_MM * len(bands))
    down = len(quantities) // across
    size = (2 + 1.8 * across * len(bands), (0.5 + 2.0 * down) * len(scans))
    figure = new_figure(size, width_mm, down * len(scans))
    shown = [
        scan[quantities].isel(frequency_thz=_nearest(scan["frequency_thz"], bands))
        if _has_spectra(scan)
        else scan[quantities].reindex(frequency_thz=bands)
        for scan in scans
    ]
    among = {q: np.concatenate([each[q].values.ravel() for each in shown]) for q in quantities}
    rows = figure.subfigures(len(scans), 1, squeeze=False)[:, 0]
    for row, scan, own, name in zip(rows, scans, shown, names, strict=True):
        title = with_band_count(name + at_angle(scan), scan.sizes["frequency_thz"], len(bands))
        labels = list(map(band_label, own["frequency_thz"].values))
        row.suptitle(title, parse_math=False, fontsize="medium")
        panels = row.subplots(down, across * len(bands), sharex=True, sharey=True, squeeze=False)
        for group, quantity in zip(panels.reshape(-1, len(bands)), quantities, strict=True):
            maps = own[quantity].transpose("frequency_thz", ...)
            for panel, band, values in zip(group, labels, maps.values, strict=True):
                image = draw_map(panel, scan["x_mm"].values, scan["y_mm"].values)
                image.set_label(axis_label(quantity))
                if quantity == "aolp_deg":
                    show_angles(image, values, among[quantity])
                else:
                    show_values(image, values, _LEAST_DOLP_SPAN, among[quantity])
                panel.set_label(f"{panel_name(quantity)}, {band}, {name}")
            row.colorbar(image, ax=group, label=axis_label(quantity), shrink=0.8)
        label_bands(panels, labels * across)
        for panel in panels[:, 0]:
            panel.set_ylabel(axis_label("y_mm"))
    return figure
