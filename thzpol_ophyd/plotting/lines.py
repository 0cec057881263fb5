"""Lines with uncertainties that stay readable for any number of points and bands."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._util.arrays import Floats
from .._util.bands import MANY_BANDS, is_spectrum, spread_bands
from .titles import band_axis

if TYPE_CHECKING:
    import xarray as xr

__all__ = [
    *("coloured_bands", "draw_bands", "draw_line", "draw_readings", "draw_shaded", "draw_spectra"),
    *("draw_spectrum", "few_bands", "is_spectrum", "spread_bands", "with_band_count"),
]

MOST_SPECTRA = 6
_FEW_BANDS = 4
_MOST_BARS = 60
_CYCLE_COLOURS = 10
# A point is poorly known if its uncertainty is this many times the median one.
_POORLY_KNOWN = 5.0
_SIGNIFICANT_SD = 5.0
_JUMP_DEG = 60.0


def draw_line(
    panel: Axes, x: Floats, y: Floats, sd: Floats, label: str, colour: Any = "C0"
) -> None:
    """Points with error bars, or a line in a shade where the bars would touch each other."""
    if len(x) <= _MOST_BARS:
        panel.errorbar(x, y, sd, fmt="o-", ms=3.5, lw=1, capsize=2, color=colour, label=label)
    else:
        draw_shaded(panel, x, y, sd, label, colour, 1)
    panel.grid(True, alpha=0.3)


def draw_shaded(
    panel: Axes, x: Floats, y: Floats, sd: Floats, label: str, colour: Any, width: float
) -> None:
    # A line would not show a point that has no neighbour.
    is_gap = np.pad(np.isnan(y), 1, constant_values=True)
    alone = np.flatnonzero(is_gap[:-2] & is_gap[2:]).tolist()
    form = ".-" if alone else "-"
    panel.plot(x, y, form, markevery=alone, ms=2, lw=width, color=colour, label=label)
    shade = f"_{label.lstrip('_')}, with its uncertainty"
    panel.fill_between(x, y - sd, y + sd, color=colour, alpha=0.25, lw=0, label=shade)


def draw_spectrum(
    panel: Axes, x: Floats, y: Floats, sd: Floats, label: str, colour: Any, quantity: str = ""
) -> None:
    """A quantity against the bands: a line in a shade if they are many, or else points with bars.

    The noise of a spectrum's weak parts does not widen the panel's scale. If the name of the
    `quantity` is that of a direction, no line joins its jumps from one end of its range to another.
    """
    if not is_spectrum(len(x)):
        draw_line(panel, x, y, sd, label, colour)
        return
    if quantity.endswith(("aolp_deg", "axis_deg", "delta_deg")):
        jumps = np.flatnonzero(np.abs(np.diff(y)) > _JUMP_DEG) + 1
        x, y, sd = (np.insert(each, jumps, np.nan) for each in (x, y, sd))
    limits = panel.dataLim.frozen()
    draw_shaded(panel, x, y, sd, label, colour, 0.7)
    if (known := np.isfinite(y + sd)).any():
        panel.dataLim.set(limits)
        stands_out = np.abs(y - np.median(y[known])) > _SIGNIFICANT_SD * sd
        sets_scale = stands_out | (sd <= _POORLY_KNOWN * np.median(sd[known]))
        panel.update_datalim(np.column_stack([x, x]), updatey=False)
        for edge in (y - sd, y + sd):
            panel.update_datalim(np.column_stack([x, edge])[sets_scale])
    panel.grid(True, alpha=0.3)


def draw_spectra(
    panel: Axes,
    result: "xr.Dataset",
    y: Floats,
    sd: Floats,
    names: Sequence[str],
    quantity: str = "",
) -> None:
    """A spectrum for each name, or for a few spread over them. `y` and `sd` are (names, bands)."""
    along, label = band_axis(result)
    for colour, index in enumerate(spread_bands(len(names), MOST_SPECTRA)):
        draw_spectrum(panel, along, y[index], sd[index], names[index], f"C{colour}", quantity)
    panel.set_xlabel(label)


def few_bands(values: "xr.DataArray") -> list[int]:
    """The indices of all bands, or of a few of a spectrum's that have values, inside its ends."""
    if not is_spectrum(count := values.sizes["frequency_thz"]):
        return list(range(count))
    known = np.flatnonzero(values.count(set(values.dims) - {"frequency_thz"}).values)
    known = known if len(known) else np.arange(count)
    return [int(known[place]) for place in spread_bands(len(known), _FEW_BANDS, inside=True)]


def with_band_count(title: str, count: int, most: int = MANY_BANDS, of: str = "bands") -> str:
    """The title, which also says so if only some of the bands are drawn."""
    return ", ".join(filter(None, (title, f"{most} of {count:,} {of}" if count > most else "")))


def coloured_bands(bands: Sequence[str]) -> Iterator[tuple[int, str, Any]]:
    """The index, the name and the colour of each band that is drawn. No colour comes twice."""
    shown = spread_bands(len(bands))
    colours = colormaps["turbo"](np.linspace(0, 1, len(shown))).tolist()
    for index, colour in zip(shown, colours, strict=True):
        yield index, bands[index], f"C{index}" if len(bands) <= _CYCLE_COLOURS else tuple(colour)


def draw_bands(panel: Axes, x: Floats, y: Floats, sd: Floats, bands: Sequence[str]) -> None:
    """A line for each band. `y` and `sd` are (points, bands)."""
    for index, band, colour in coloured_bands(bands):
        draw_line(panel, x, y[:, index], sd[:, index], band, colour)


def draw_readings(
    measured: Floats, model: Floats, bands: Sequence[str], as_residuals: bool, panel: Axes
) -> None:
    """Shares of the signal, given as (points, bands, states), against the number of the state."""
    states = np.arange(measured.shape[-1])
    values = 100 * (measured - model) if as_residuals else measured
    for index, band, colour in coloured_bands(bands):
        along = np.tile(states, len(values))
        panel.plot(along, values[:, index].ravel(), "o", ms=3, color=colour, label=band)
        if not as_residuals:
            panel.plot(states, model[:, index].mean(0), lw=0.7, c=colour, label=f"_{band}, model")
    panel.axhline(0, color="0.5", lw=0.8)
    panel.locator_params(axis="x", integer=True)
    label = "residual (% of signal)" if as_residuals else "intensity (share of the signal)"
    panel.set(xlabel="state", ylabel=label)
    heading = "" if as_residuals else "The readings (points) and the model (lines)"
    panel.set_title(with_band_count(heading, len(bands)), fontsize="medium")
