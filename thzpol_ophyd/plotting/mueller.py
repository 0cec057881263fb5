"""What a sample does to light, with no model of it: against frequency, in a series, as maps."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
from matplotlib.axes import Axes

from .._util.bands import is_spectrum
from .elements import draw_values, element_maps_figure, elements_figure
from .figure import (
    FigureOptions,
    ResultFigure,
    chosen_panels,
    finish,
    legend_above,
    new_figure,
    panel_figure,
)
from .lines import draw_spectrum, few_bands, with_band_count
from .maps import draw_sample_map, explain_grey, frame_note, label_bands, show_angles, show_values
from .titles import band_axis, band_labels, panel_name, run_title

if TYPE_CHECKING:
    import xarray as xr

_LABELS = {
    "transmission": "transmission",
    "diattenuation": "diattenuation",
    "diattenuation_axis_deg": "diattenuation axis (°)",
    "retardance_deg": "apparent retardance (°)",
    "retardance_unfolded_deg": "unfolded retardance (°)",
    "retardance_axis_deg": "fast or slow axis (°)",
    "rotation_deg": "rotation (°)",
    "depolarization": "depolarization",
}
# These are measured only where circular light is sent.
_CIRCULAR_LABELS = {
    "circular_diattenuation": "circular diattenuation",
    "depolarization_index": "depolarization index",
}
_REFLECTION_LABELS = {
    "psi_deg": "Ψ (°)",
    "delta_deg": "Δ (°)",
    "transmission": "reflectance",
    "pseudo_n": "pseudo n",
    "pseudo_kappa": "pseudo κ",
    "p_s_mixing": "mixing of p and s",
}
# The marker of each bound points to the side on which the value lies.
_BOUNDS = {
    "diattenuation": {"diattenuation_upper_bound": "v"},
    "retardance_deg": {"retardance_upper_bound_deg": "v", "retardance_lower_bound_deg": "^"},
}
_AXES = ("diattenuation_axis_deg", "retardance_axis_deg")
_MISFIT = "MISFIT: no matrix describes the data"
_LEAST_SPAN = 0.02
_LEAST_SPAN_DEG = 2.0


def _label(name: str, result: "xr.Dataset") -> str:
    if "psi_deg" in result:
        return _REFLECTION_LABELS[name]
    is_fast_axis = name == "retardance_axis_deg" and 4 in result["matrix"].shape[-2:]
    return "fast axis (°)" if is_fast_axis else (_LABELS | _CIRCULAR_LABELS)[name]


def _has_values(result: "xr.Dataset", name: str) -> bool:
    return any(key in result and result[key].count() for key in (name, *_BOUNDS.get(name, ())))


def _quantities(result: "xr.Dataset") -> list[str]:
    """What the figure shows. Fields cannot show a depolarization, and get no empty panel."""
    if "psi_deg" in result:
        # With one kind of light, the mixing is taken to be zero.
        known = (name for name in _REFLECTION_LABELS if name in result)
        return [name for name in known if name.endswith("_deg") or result[name].fillna(0).any()]
    names = [*_LABELS, *(_CIRCULAR_LABELS if result.sizes["column"] == 4 else ())]
    if "jones_re" in result:
        return [name for name in names if "depolariz" not in name and _has_values(result, name)]
    return [name for name in names if name in result]


def _shows_elements(result: "xr.Dataset", elements: bool | None, options: FigureOptions) -> bool:
    """What was asked for, or the kind of the panels that were, or else what suits the data."""
    if elements is not None:
        return elements
    if asked := options.get("panels"):
        return (asked if isinstance(asked, str) else asked[0]).startswith(("m", "elements"))
    if "psi_deg" in result:
        return False
    if "jones_re" in result:
        return not _has_values(result, "retardance_deg")
    return result["matrix"].shape[-2:] == (4, 4) or result.attrs.get("angles") == 1


def _misfit(result: "xr.Dataset") -> str:
    advice = "" if "jones_re" in result else ", so check the calibration"
    return "" if result.attrs["describes_data"] else _MISFIT + advice


def _draw_quantities(result: "xr.Dataset", names: tuple[str, ...], panel: Axes) -> None:
    along, along_label = band_axis(result)
    size = 3.5 if is_spectrum(len(along)) else None
    for index, name in enumerate(names):
        values, colour = result[name].values, f"C{index}"
        for bound, marker in _BOUNDS.get(name, {}).items():
            if np.isfinite(ends := result[bound].values).any():
                values = np.where(np.isnan(ends), values, np.nan)
                label = f"95% {'upper' if marker == 'v' else 'lower'} bound"
                panel.plot(along, ends, marker, color=colour, ms=size, mfc="none", label=label)
                if marker == "v":
                    # An upper bound allows every value down to zero, so the axis shows that.
                    panel.update_datalim([(0, 0)], updatex=False)
        hidden = "_" if len(names) == 1 else ""
        label, sd = hidden + _label(name, result), result[f"{name}_sd"].values
        draw_spectrum(panel, along, values, sd, label, colour, name)
    panel.update_datalim([(each, 0) for each in along], updatey=False)
    panel.autoscale_view()
    panel.set_xlabel(along_label)
    panel.set_ylabel("axis (°)" if names == _AXES else _label(names[0], result))
    if not any(_has_values(result, name) for name in names):
        panel.text(0.5, 0.5, "the data give no value", ha="center", transform=panel.transAxes)
        panel.set_yticks([])
    if names == _AXES:
        legend_above(panel, columns=2)


def _reflection_figure(result: "xr.Dataset", title: str, options: FigureOptions) -> ResultFigure:
    def draw(name: str, panel: Axes) -> None:
        draw_values(result, name, result[name].values, result[f"{name}_sd"].values, panel)
        panel.set_ylabel(_label(name, result))

    shown, names = _quantities(result), list(_REFLECTION_LABELS)
    rows = [
        {panel_name(name): partial(draw, name) for name in row if name in shown}
        for row in (names[:3], names[3:])
    ]
    size = (11, 6.5 if rows[1] else 4)
    return panel_figure(rows, title, options, size_inches=size, misfit=_misfit(result))


def mueller_figure(
    result: "xr.Dataset", *, elements: bool | None = None, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """The elements, or else each quantity, against frequency, from `Mueller.to_dataset()`.

    `elements` is true by default if all 16 were measured or the sample was at rest. Their panels
    are `m00`, `m01` and so on. The others are `transmission`, `diattenuation`, `retardance`,
    `depolarization`, `rotation` and `axes`, and where they were measured `circular_diattenuation`
    and `depolarization_index`. Fields show the quantities by default, with `retardance_unfolded`
    in place of the depolarization. A reflection has `psi`, `delta`, `transmission`, `pseudo_n`,
    `pseudo_kappa` and `p_s_mixing`, where known. Bars and shades are one standard deviation.
    """
    title = run_title(result.attrs)
    if _shows_elements(result, elements, options):
        return elements_figure(result, title, _misfit(result), **options)
    if "psi_deg" in result:
        return _reflection_figure(result, title, options)
    shown = _quantities(result)
    upper, lower, circular = (
        {panel_name(n): partial(_draw_quantities, result, (n,)) for n in names if n in shown}
        for names in (
            ("transmission", "diattenuation", "retardance_deg"),
            ("depolarization", "retardance_unfolded_deg", "rotation_deg"),
            _CIRCULAR_LABELS,
        )
    )
    if {*_AXES} & {*shown}:
        lower["axes"] = partial(_draw_quantities, result, _AXES)
    if "jones_re" in result:
        upper, circular = upper | circular, {}
    rows, size = [upper, lower, circular], (11, 9 if circular else 6)
    return panel_figure(rows, title, options, size_inches=size, misfit=_misfit(result))


def mueller_series_figure(
    series: "xr.Dataset", *, elements: bool | None = None, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """The elements against the variable of `MuellerSeries.to_dataset()`, with a line a band.

    A reflection has the panels that `mueller_figure` gives it, unless `elements` is true.
    """
    title = with_band_count(run_title(series.attrs), series.sizes["frequency_thz"])
    if "psi_deg" in series and not _shows_elements(series, elements, options):
        return _reflection_figure(series, title, options)
    return elements_figure(series, title, _misfit(series), **options)


def mueller_maps_figure(
    result: "xr.Dataset", *, elements: bool | None = None, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """Maps of the elements, or else of each quantity, from `MuellerMaps.to_dataset()`.

    `elements` is as for `mueller_figure`. A quantity has a row with a column for each band, or for
    a few of a spectrum's. The row counts as one panel, named like its quantity without `_deg`.
    """
    if _shows_elements(result, elements, options):
        return element_maps_figure(result, _misfit(result), **options)
    quantities = {panel_name(name): name for name in _quantities(result)}
    places = few_bands(result["matrix"])
    title = run_title(result.attrs) + frame_note(result)
    title = with_band_count(title.removeprefix(", "), result.sizes["frequency_thz"], len(places))
    result = result.isel(frequency_thz=places)
    bands = band_labels(result)
    shown = [quantities[name] for name in chosen_panels(list(quantities), options)]
    size = (3.0 + 1.5 * len(bands), 1.0 + 1.6 * len(shown))
    figure = new_figure(size, options.get("width_mm"), len(shown))
    panels = figure.subplots(len(shown), len(bands), sharex=True, sharey=True, squeeze=False)
    for row, name in zip(panels, shown, strict=True):
        values = result[name].values
        for band, panel in enumerate(row):
            image = draw_sample_map(panel, result)
            image.set_label(_label(name, result))
            panel.set_label(f"{panel_name(name)}, {bands[band]}")
            if name in _AXES:
                show_angles(image, values[..., band], values)
            else:
                least_span = _LEAST_SPAN_DEG if name.endswith("_deg") else _LEAST_SPAN
                show_values(image, values[..., band], least_span, values)
        figure.colorbar(
            image, ax=row, label=_label(name, result).replace("apparent ", "apparent\n")
        )
        row[0].set_ylabel("y (mm)")
    label_bands(panels, bands)
    explain_grey(figure, "the data give no value")
    return finish(figure, title, list(quantities), _misfit(result))
