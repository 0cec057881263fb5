"""Maps of a sample's own properties."""

from functools import partial
from typing import Unpack

import xarray as xr
from matplotlib.axes import Axes

from .figure import MISFIT, FigureOptions, ResultFigure, panel_figure
from .maps import draw_sample_map, explain_grey, frame_note, hatch_pixels, show_angles, show_values
from .titles import band_label, run_title

# The least ranges of the colours, as shares of the parameter's largest value.
_LEAST_SPAN, _LEAST_SD_SPAN = 0.05, 1e-4
_LEAST_SPAN_DEG = 1.0


def material_maps_figure(maps: xr.Dataset, **options: Unpack[FigureOptions]) -> ResultFigure:
    """The result of `fit_maps`. Undecided pixels are grey, and those of a misfit are hatched too.

    The panels are the parameter under its own name, such as `delta_n`, its whole `uncertainty`, the
    `retardance` in the last band where the model has one, and the `axis`, which is dotted where it
    may be the other one. All are in the sample's frame.
    """
    top, name, unit = (
        maps.isel(frequency_thz=-1),
        maps.attrs["parameter"],
        maps.attrs["parameter_unit"],
    )
    label = maps.attrs["parameter_label"] + (f" ({unit})" if unit else "")
    typical = float(abs(maps[name]).fillna(0).max()) or 1.0
    band = band_label(float(top["frequency_thz"]))
    described = {
        name: (name, label, _LEAST_SPAN * typical),
        "uncertainty": (f"{name}_total_sd", f"whole ± of {label}", _LEAST_SD_SPAN * typical),
        "retardance": ("retardance_deg", f"single-pass retardance, {band} (°)", _LEAST_SPAN_DEG),
        "axis": ("axis_deg", f"{maps.attrs['axis_label'].lower()} (°)", 0.0),
    }
    drawn = [(key, partial(_draw, top, *each)) for key, each in described.items() if each[0] in top]
    hatched = "the model does not fit" if _is_misfit(maps).any() else ""
    angles = ", ".join(f"{angle:g}°" for angle in maps.attrs["angles_deg"])
    source = f"from rasters at {angles}{frame_note(maps)}"
    return panel_figure(
        [dict(drawn[:2]), dict(drawn[2:])],
        ": ".join(filter(None, (run_title(maps.attrs), source))),
        options,
        size_inches=(10.5, 8.0),
        misfit="" if maps.attrs["describes_data"] else MISFIT,
        annotate=partial(explain_grey, meaning="undecided", hatched=hatched),
    )


def _is_misfit(maps: xr.Dataset) -> xr.DataArray:
    return maps["mask"] == list(maps.attrs["mask_reasons"]).index("model misfit")


def _draw(maps: xr.Dataset, name: str, label: str, least_span: float, panel: Axes) -> None:
    image = draw_sample_map(panel, maps)
    # A legend cannot show a mesh, and passes over a label that begins with an underscore.
    image.set_label(label if panel.images else f"_{label}")
    mark = partial(hatch_pixels, panel, maps["x_mm"].values, maps["y_mm"].values, of_maps=maps)
    if name == "axis_deg":
        show_angles(image, maps[name].values)
        mark(maps["axis_is_fast_or_slow"].values, dotted_as="the axis may be 90° off")
    else:
        show_values(image, maps[name].values, least_span)
    mark(_is_misfit(maps).values)
    panel.set(xlabel="x (mm)", ylabel="y (mm)")
    panel.figure.colorbar(image, ax=panel, format="%.4g", label=label)
