"""Lines with uncertainties that stay readable for any number of points and bands."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._util.arrays import Floats

_MOST_BARS = 60
_MOST_BANDS = 12
_CYCLE_COLOURS = 10


def draw_line(
    panel: Axes, x: Floats, y: Floats, sd: Floats, label: str, colour: Any = "C0"
) -> None:
    """Points with error bars, or a line in a shade where the bars would touch each other."""
    if len(x) <= _MOST_BARS:
        panel.errorbar(x, y, sd, fmt="o-", ms=3.5, lw=1, capsize=2, color=colour, label=label)
    else:
        panel.plot(x, y, lw=1, color=colour, label=label)
        shade = f"_{label}, with its uncertainty"
        panel.fill_between(x, y - sd, y + sd, color=colour, alpha=0.25, lw=0, label=shade)
    panel.grid(True, alpha=0.3)


def spread_bands(count: int, most: int = _MOST_BANDS) -> list[int]:
    """The indices of all bands, or of `most` that are spread evenly over them."""
    return [round(index) for index in np.linspace(0, count - 1, min(count, most))]


def with_band_count(title: str, count: int, most: int = _MOST_BANDS) -> str:
    """The title, which also says so if only some of the bands are drawn."""
    return ", ".join(filter(None, (title, f"{most} of {count:,} bands" if count > most else "")))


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
