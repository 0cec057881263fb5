"""Maps of a sample's own properties."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .maps import draw_map, show_angles, show_values
from .titles import run_title


def material_maps_figure(maps: xr.Dataset) -> Figure:
    """The result of `fit_maps`. Masked pixels are grey."""
    figure = Figure(figsize=(10.0, 8.0), layout="constrained")
    top = maps.isel(frequency_thz=-1)
    typical = abs(float(maps["delta_n"].fillna(0).max())) or 1.0
    panels = {
        "delta_n": ("Δn", 0.05 * typical),
        "delta_n_sd": ("uncertainty of Δn", 1e-5),
        "retardance_deg": (f"retardance at {float(top['frequency_thz']):g} THz (°)", 1.0),
        "axis_deg": ("ordinary axis (°)", 0.0),
    }
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for panel, (name, (title, least_span)) in zip(np.ravel(grid), panels.items(), strict=True):
        image = draw_map(panel, maps["x_mm"].values, maps["y_mm"].values)
        if name == "axis_deg":
            show_angles(image, top[name].values)
        else:
            show_values(image, top[name].values, least_span)
        panel.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
        figure.colorbar(image, ax=panel, format="%.3g")
    angles = ", ".join(f"{angle:g}°" for angle in maps.attrs["angles_deg"])
    figure.suptitle(f"{run_title(maps.attrs)}: from {angles}; grey is undecided", parse_math=False)
    return figure
