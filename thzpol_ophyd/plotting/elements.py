"""The elements of a Mueller matrix in their usual grid, as lines and as maps."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
from matplotlib.axes import Axes

from .._util.arrays import Floats
from .._util.bands import spread_bands
from ..dataset import scan_unit
from ..optics import Band
from .figure import (
    FigureOptions,
    ResultFigure,
    chosen_panels,
    finish,
    new_figure,
    panel_figure,
    panels_across,
    share_legend,
)
from .lines import draw_bands, draw_spectrum, few_bands, with_band_count
from .maps import draw_sample_map, explain_grey, frame_note
from .titles import axis_label, band_axis, band_labels, run_title

if TYPE_CHECKING:
    import xarray as xr

_LEAST_SPAN = 0.02
# A narrower panel has no room for numbers of its own, so all panels then share one scale.
_LEAST_PANEL_MM = 35.0
_MOST_MAPPED_BANDS = 4
_LEAST_GRID_MM = 80.0
_NORMALIZED = "element / m00"


def _elements(result: "xr.Dataset") -> dict[str, tuple[str, Floats, Floats]]:
    """Each element's heading, values and sd by name. A known transmission stands for m00."""
    matrix, sd = result["matrix"].values, result["matrix_sd"].values
    elements = {
        f"m{i}{j}": (f"m{i}{j}", matrix[..., i, j], sd[..., i, j])
        for i, j in np.ndindex(matrix.shape[-2:])
    }
    if np.isfinite(transmission := result["transmission"].values).any():
        heading = "reflectance" if "psi_deg" in result else "transmission"
        elements["m00"] = heading, transmission, result["transmission_sd"].values
    return elements


def draw_values(result: "xr.Dataset", name: str, values: Floats, sd: Floats, panel: Axes) -> None:
    """Values of a matrix against the bands, or those of a series against its variable."""
    if values.ndim == 1:
        along, label = band_axis(result)
        draw_spectrum(panel, along, values, sd, f"_{name}", "C0", name)
    else:
        by = str(result["matrix"].dims[0])
        label = axis_label(by, scan_unit(result, by))
        draw_bands(panel, result[by].values, values, sd, band_labels(result))
    panel.set_xlabel(label)


def _draw_element(
    result: "xr.Dataset", heading: str, values: Floats, sd: Floats, panel: Axes
) -> None:
    draw_values(result, heading, values, sd, panel)
    if (known := values[np.isfinite(values)]).size:
        ends = known.mean() + np.array([-0.5, 0.5]) * _LEAST_SPAN
        panel.update_datalim(np.column_stack([ends, ends]), updatex=False)
    panel.set_title(heading, fontsize="medium")
    panel.set_ylabel(_NORMALIZED if heading[0] == "m" else heading)


def elements_figure(
    result: "xr.Dataset", title: str, misfit: str, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """The panels `m00`, `m01` and so on, against the bands or else against a series' variable."""
    drawers = {n: partial(_draw_element, result, *each) for n, each in _elements(result).items()}
    names = chosen_panels(list(drawers), options)
    rows, columns = result["matrix"].shape[-2:]
    size, width_mm = (1.0 + 2.6 * columns, 1.0 + 1.9 * rows), options.get("width_mm")
    if options.get("panels"):
        grid = [{n: draw for n, draw in drawers.items() if n[1] == str(i)} for i in range(rows)]
        return panel_figure(grid, title, options, size_inches=size, misfit=misfit)
    figure = new_figure(size, width_mm, rows)
    is_narrow = panels_across(columns, width_mm, _LEAST_PANEL_MM) < columns
    panels = figure.subplots(rows, columns, sharex=True, sharey=is_narrow)
    for name, panel in zip(names, panels.flat, strict=True):
        panel.set_label(name)
        panel.ticklabel_format(useOffset=False)
        drawers[name](panel)
        panel.xaxis.label.set_visible(panel in panels[-1])
        panel.yaxis.label.set_visible(False)
    figure.supylabel(_NORMALIZED, fontsize="medium")
    share_legend(figure)
    return finish(figure, title, names, misfit)


def element_maps_figure(
    result: "xr.Dataset", misfit: str, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """A grid of maps for each band, on one scale. Each grid is a panel, as `elements-230ghz`."""
    known = np.nan_to_num(result["frequency_thz"].values)
    names = [f"elements-{Band(frequency_thz=each).label}" if each else "elements" for each in known]
    shown = [names.index(name) for name in chosen_panels(names, options)]
    title = (run_title(result.attrs) + frame_note(result)).removeprefix(", ")
    if not options.get("panels"):
        few = few_bands(result["matrix"])
        shown = [few[index] for index in spread_bands(len(few), _MOST_MAPPED_BANDS)]
        title = with_band_count(title, len(names), len(shown))
        # `--each-panel` saves a file for each of the figure's names.
        names = [names[index] for index in few]
    rows, columns = result["matrix"].shape[-2:]
    across = panels_across(min(len(shown), 2), options.get("width_mm"), _LEAST_GRID_MM)
    down = -(-len(shown) // across)
    size = (across * (0.8 + 1.2 * columns), down * (1.2 + 1.2 * rows))
    figure = new_figure(size, options.get("width_mm"))
    elements, bands = _elements(result), band_labels(result)
    for band, part in zip(shown, figure.subfigures(down, across, False).flat, strict=False):
        panels = part.subplots(rows, columns, sharex=True, sharey=True)
        for (name, (heading, values, _)), panel in zip(elements.items(), panels.flat, strict=True):
            image = draw_sample_map(panel, result, "RdBu_r")
            image.set(array=values[..., band], clim=(-1, 1), label=heading)
            panel.set(label=f"{name}, {bands[band]}", xlabel="x (mm)", ylabel="y (mm)")
            panel.set_title(heading, fontsize="small", pad=3)
            panel.label_outer()
        part.suptitle(bands[band], fontsize="medium")
        part.colorbar(image, ax=panels, label=_NORMALIZED, location="bottom", aspect=40, pad=0.02)
    explain_grey(figure, "the data give no value")
    return finish(figure, title, names, misfit)
