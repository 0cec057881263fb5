"""Fitted parameters, the retardance or Faraday angles against a temperature, a time or a field."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from matplotlib.axes import Axes

from .._util.bands import is_spectrum
from ..dataset import scan_unit
from .figure import MISFIT, FigureOptions, ResultFigure, panel_figure
from .lines import coloured_bands, draw_bands, draw_spectrum, with_band_count
from .titles import axis_label, band_axis, band_labels, run_title

if TYPE_CHECKING:
    import xarray as xr

_LABELS = {"delta_n": "Δn", "axis_deg": "axis (°)"}
_MAX_PANELS = 4


def series_figure(fits: "xr.Dataset", **options: Unpack[FigureOptions]) -> ResultFigure:
    """A panel for each parameter of `fit_groups`, under its name, with the misfits marked.

    Thick bars are the statistical uncertainty, and thin ones include the systematic terms. Without
    the option `panels`, the first four parameters are drawn.
    """
    names = fits.attrs["parameters"] or ["delta_n"]
    names = names if options.get("panels") else names[:_MAX_PANELS]
    rows = [{name: partial(_draw_parameter, fits, name)} for name in names]
    misfits = int((~fits["describes_data"]).sum())
    return panel_figure(
        rows,
        run_title(fits.attrs),
        options,
        size_inches=(7.0, 1.6 + 2.2 * len(names)),
        misfit=f"{MISFIT} at {misfits} of {fits['describes_data'].size} values" if misfits else "",
    )


def _draw_parameter(fits: "xr.Dataset", name: str, panel: Axes) -> None:
    by = str(fits["describes_data"].dims[0])
    along, is_misfit = fits[by].values, ~fits["describes_data"].values
    values, sd, total_sd, bound = (
        fits[key].values if key in fits else np.full(len(along), np.nan)
        for key in (name, f"{name}_sd", f"{name}_total_sd", f"{name}_upper_bound")
    )
    values = np.where(np.isnan(bound), values, np.nan)
    panel.errorbar(along, values, sd, fmt="o-", ms=4, lw=1, elinewidth=2.5, label="statistical")
    if np.isfinite(total_sd).any():
        label = "with systematic terms"
        panel.errorbar(
            along, values, total_sd, ls="", elinewidth=0.8, capsize=3, label=label, c="C0"
        )
    if np.isfinite(bound).any():
        panel.plot(along, bound, "v", color="C0", fillstyle="none", label="95% upper bound")
    if np.isfinite(values[is_misfit]).any():
        panel.plot(along[is_misfit], values[is_misfit], "x", color="C3", ms=10, label="misfit")
    panel.update_datalim([(each, 0) for each in along], updatey=False)
    panel.autoscale_view()
    panel.set_xlabel(axis_label(by, scan_unit(fits, by)))
    panel.set_ylabel(_LABELS.get(name) or axis_label(name, scan_unit(fits, name)))
    panel.grid(alpha=0.3)


def retardance_figure(trace: "xr.Dataset", **options: Unpack[FigureOptions]) -> ResultFigure:
    """Each band's retardance with its uncertainty as a shade, and its bounds as triangles."""
    rows = [{"retardance": partial(_draw_retardance, trace)}]
    title = with_band_count(run_title(trace.attrs), trace.sizes["frequency_thz"])
    return panel_figure(rows, title, options, size_inches=(7.0, 4.5))


def _draw_retardance(trace: "xr.Dataset", panel: Axes) -> None:
    against = str(trace["retardance_deg"].dims[0])
    along = trace[against].values
    for index, name, colour in coloured_bands(band_labels(trace)):
        band = trace.isel(frequency_thz=index)
        style: dict[str, Any] = {"color": colour}
        values, sd = band["retardance_deg"].values, band["retardance_deg_sd"].values
        panel.plot(along, values, ".-", label=name, **style)
        shade = f"_{name}, with its uncertainty"
        panel.fill_between(along, values - sd, values + sd, alpha=0.25, lw=0, label=shade, **style)
        for side, marker in (("upper", "v"), ("lower", "^")):
            bound, label = band[f"retardance_{side}_bound_deg"].values, f"_{name}, {side} bound"
            panel.plot(along, bound, marker, fillstyle="none", ms=4, label=label, **style)
    panel.set(xlabel=axis_label(against, scan_unit(trace, against)), ylabel="retardance (°)")
    panel.grid(alpha=0.3)


def faraday_figure(angles: "xr.Dataset", **options: Unpack[FigureOptions]) -> ResultFigure:
    """The angles of `FaradaySeries.values` against the field, with a line for each band.

    The panels are `rotation`, `rotation_odd` and `rotation_even`, and the same three of the
    `ellipticity` where that was measured. A spectrum adds `rotation_slope` and `ellipticity_slope`,
    against frequency.
    """
    shown = ("rotation", "ellipticity") if angles["ellipticity_deg"].count() else ("rotation",)
    rows = [
        {name: partial(_draw_angle, angles, name) for name in (each, f"{each}_odd", f"{each}_even")}
        for each in shown
    ]
    if is_spectrum(angles.sizes["frequency_thz"]):
        rows.append({f"{each}_slope": partial(_draw_slope, angles, each) for each in shown})
    title = with_band_count(run_title(angles.attrs), angles.sizes["frequency_thz"])
    return panel_figure(rows, title, options, size_inches=(12, 1.0 + 3.0 * len(rows)))


def _draw_slope(angles: "xr.Dataset", name: str, panel: Axes) -> None:
    (along, label), by = band_axis(angles), str(angles["rotation_deg"].dims[0])
    values, sd = (angles[f"{name}_slope_deg{end}"].values for end in ("", "_sd"))
    draw_spectrum(panel, along, values, sd, f"_{name} slope", "k")
    panel.set(xlabel=label, ylabel=axis_label(name, f"° per {scan_unit(angles, by) or 'unit'}"))
    panel.set_title("odd in the field, in every band", fontsize="medium")


def _draw_angle(angles: "xr.Dataset", name: str, panel: Axes) -> None:
    values, sd = angles[f"{name}_deg"], angles[f"{name}_deg_sd"]
    by = str(values.dims[0])
    draw_bands(panel, angles[by].values, values.values, sd.values, band_labels(angles))
    angle, _, part = name.partition("_")
    panel.set(xlabel=axis_label(by, scan_unit(angles, by)), ylabel=f"{angle} (°)")
    panel.set_title(f"{part} in the field" if part else "as measured", fontsize="medium")
