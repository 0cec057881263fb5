"""The result of a fit: data, model, residuals, and each band's own result."""

import math
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._util.arrays import Floats
from .._util.bands import is_spectrum, spread_bands
from ..analysis import Fit, scan_calibration, with_stokes
from ..dataset import INCIDENCE, scan_geometry
from ..errors import InputError
from .figure import (
    MISFIT,
    DrawPanel,
    FigureOptions,
    ResultFigure,
    explain_bars,
    legend_above,
    panel_figure,
)
from .lines import (
    MOST_SPECTRA,
    draw_readings,
    draw_shaded,
    draw_spectra,
    draw_spectrum,
    with_band_count,
)
from .titles import (
    axis_label,
    band_axis,
    band_label,
    band_labels,
    panel_name,
    position_text,
    run_title,
)

_MARKERS = "os^v<>Dp"
_FREQUENCY = "frequency (THz)"
# A step this large is the jump of an angle from 90° to −90°, across which no line is drawn.
_JUMP_DEG = 90

# Frequencies in THz, Δn there, and perhaps its standard deviation.
_Measured = tuple[ArrayLike, ...]
_Rows = tuple[dict[str, DrawPanel], dict[str, DrawPanel]]


def result_figure(
    fit: Fit, tds: _Measured | None = None, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """The figure of a fit, with the paper's method beside it if the fit holds that too."""
    if fit.scan is None:
        raise InputError("this fit does not hold its scan, so it cannot be drawn")
    full, paper = (fit, fit.paper) if fit.method == "full" else (None, fit)
    return fit_figure(fit.scan, full, paper, tds, **options)


def fit_figure(
    scan: xr.Dataset,
    full: Fit | None,
    paper: Fit | None = None,
    tds: _Measured | None = None,
    **options: Unpack[FigureOptions],
) -> ResultFigure:
    """The data with their standard deviations, the model, the residuals and each band's result.

    The panels are `transmission`, `dolp`, `aolp`, `ellipticity` where S3 is measured, `residuals`
    and `spectrum`. A sample at rest has its `readings` by state in place of the first four.
    The curves run over the sample's angle or the incidence, whichever has more values. A spectrum
    is drawn against frequency, at a few of the angles. `tds` is frequencies in THz, Δn there and
    perhaps its standard deviation, from time-domain spectroscopy.
    """
    drawn, results = _panels_at_rest(scan, full) or _panels_by_angle(scan, full)
    if full and full.curves is not None and is_spectrum(len(full.bands)):
        results["residuals"] = partial(_draw_residual_spectrum, full.curves["residual"])
    if full and full.parameters and next(iter(full.parameters)) != "delta_n":
        results["spectrum"] = partial(_draw_main_parameter, fit=full)
    else:
        frequency_thz = scan["frequency_thz"].values
        results["spectrum"] = lambda axes: _draw_delta_n(axes, frequency_thz, full, paper, tds)
    title = ": ".join(filter(None, (run_title(scan.attrs), _headline(full or paper))))
    misfit = MISFIT if full and full.goodness and not full.goodness.describes_data else ""
    size = (12, 7.5 if drawn else 4.5)
    rows, note = [drawn, results], partial(_explain_bars, full, paper)
    return panel_figure(rows, title, options, size_inches=size, misfit=misfit, annotate=note)


def _explain_bars(full: Fit | None, paper: Fit | None, figure: ResultFigure) -> None:
    shown = {panel.get_label() for panel in figure.axes}
    parts = {
        "The data's bars are the noise only.": shown - {"readings", "residuals", "spectrum"},
        "The fit's ± is the whole uncertainty.": full,
        "The paper's method has only that of the noise.": paper and "spectrum" in shown,
    }
    explain_bars(figure, " ".join(text for text, applies in parts.items() if applies))


def _moving(curves: xr.Dataset | xr.DataArray) -> list[str]:
    """The angles in which the points differ. The one with the most values is first."""
    counts = {n: len(np.unique(curves[n])) for n in ("angle_deg", INCIDENCE) if n in curves.coords}
    return sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])


def _abscissa(curves: xr.Dataset | xr.DataArray) -> str:
    return next(iter(_moving(curves)), "angle_deg")


def _panels_at_rest(scan: xr.Dataset, fit: Fit | None) -> _Rows | None:
    """The readings and the residuals by state, or None if the fit has curves to show."""
    if fit is None or fit.solution is None or (curves := fit.curves) is None:
        return None
    if _moving(curves) or (is_spectrum(len(fit.bands)) and curves["dolp"].count()):
        return None
    data, predicted = fit.solution.problem.data, fit.solution.solution.predicted
    measured = np.where(data.used, data.intensity, np.nan) / data.signal[:, None]
    model = np.where(data.lit[:, None], predicted, np.nan) / data.signal[:, None]

    def draw(as_residuals: bool, axes: Axes) -> None:
        shown: Any = measured, model
        if data.coherent:
            read, expected = map(data.as_read, shown)
            shown = (abs(read - expected), 0) if as_residuals else (abs(read), abs(expected))
        draw_readings(shown[0], shown[1], band_labels(scan), as_residuals, axes)
        if data.coherent and not as_residuals:
            axes.set_ylabel("field's size (share of the signal)")

    return {"readings": partial(draw, False)}, {"residuals": partial(draw, True)}


def _panels_by_angle(scan: xr.Dataset, fit: Fit | None) -> _Rows:
    curves = fit.curves if fit else None
    if curves is None:
        curves = scan if "dolp" in scan else with_stokes(scan, scan_calibration(scan))
    drawn: dict[str, DrawPanel] = {}
    # Behind one analyzer, fields give no Stokes values.
    if curves["s0"].count():
        # At rest, S0 over its mean would be 1 in every band.
        if _moving(curves) or "transmission" in curves or curves.attrs.get("s0_is_transmission"):
            power = "reflectance" if scan_geometry(scan).reflection else "transmission"
            drawn["transmission"] = partial(_draw_transmission, curves, power)
        for name in ("dolp", "aolp_deg", "ellipticity_deg"):
            if name in curves:
                drawn[panel_name(name)] = partial(_draw_curves, curves, name)
    if "residual" not in curves:
        return drawn, {}
    return drawn, {"residuals": partial(draw_residuals, residual=curves["residual"])}


def draw_residuals(axes: Axes, residual: xr.DataArray) -> None:
    """Shares of the signal over (angle, band, state), with a colour for each band."""
    states = residual[residual.dims[-1]].values.tolist()
    names = [state if isinstance(state, str) else f"I{state:g}" for state in states]
    keys = []
    for i, name in enumerate(names):
        marker = _MARKERS[i % len(_MARKERS)]
        style: dict[str, Any] = {"marker": marker, "ls": "", "ms": 3.5, "mfc": "none"}
        for band, frequency_thz in enumerate(residual["frequency_thz"].values):
            percent, label = 100 * residual.values[:, band, i], band_label(frequency_thz)
            along = residual[_abscissa(residual)].values
            axes.plot(along, percent, color=f"C{band}", label=f"_{label}, {name}", **style)
        keys += axes.plot([], [], color="0.3", **style)
    axes.axhline(0, color="0.5", lw=0.8)
    axes.set(xlabel=axis_label(_abscissa(residual)), ylabel="residual (% of signal)")
    if len(states) <= len(_MARKERS):
        legend_above(axes, keys, names, columns=4)


def _draw_residual_spectrum(residual: xr.DataArray, axes: Axes) -> None:
    """The residuals of each band, over all its angles and states."""
    sizes, others = 100 * abs(residual), ("angle_deg", residual.dims[-1])
    summed = {"largest": (sizes.max(others), "0.7"), "rms": ((sizes**2).mean(others) ** 0.5, "k")}
    for name, (values, colour) in summed.items():
        axes.plot(values["frequency_thz"].values, values.values, color=colour, lw=1, label=name)
    axes.set(xlabel=_FREQUENCY, ylabel="residual (% of signal)", yscale="log")
    legend_above(axes, columns=2)


def _draw_each_band(
    axes: Axes, frequency_thz: ArrayLike, values: ArrayLike, sd: ArrayLike, label: str, **style: Any
) -> None:
    x, y, sd = (np.asarray(each, float) for each in (frequency_thz, values, sd))
    if is_spectrum(len(x)):
        draw_spectrum(axes, x, y, sd, label, style["color"])
    else:
        axes.errorbar(x, y, sd, capsize=3, label=label, **style)


def _headline(fit: Fit | None) -> str:
    if fit is None:
        return "Δn not found"
    # A misfit has a line of its own in the title.
    result = fit.headline.partition(" (misfit")[0]
    axis = "" if fit.axis_deg is None else f", axis at {fit.axis_deg:z.1f}°"
    method = ", by the paper's method, ± noise only" if fit.method == "paper" else ""
    return result + axis + method


def _draw_main_parameter(axes: Axes, fit: Fit) -> None:
    """A model without Δn shows its first parameter, as each band gives it."""
    name, estimate = next(iter(fit.parameters.items()))
    values, sd = (
        [band.fitted.get(key, math.nan) for band in fit.bands] for key in (name, f"{name}_sd")
    )
    frequency_thz = [band.frequency_thz for band in fit.bands]
    _draw_each_band(axes, frequency_thz, values, sd, "_each band", fmt="o", color="k")
    label = estimate.label.partition(",")[0]
    axes.set(xlabel=_FREQUENCY, ylabel=f"{label} ({estimate.unit})" if estimate.unit else label)


def _draw_transmission(curves: xr.Dataset, label: str, axes: Axes) -> None:
    """Without a reading of the empty beam, S0 is drawn as a share of each band's mean."""
    if "transmission" in curves:
        _draw_curves(curves, "transmission", axes)
    elif curves.attrs.get("s0_is_transmission"):
        _draw_curves(curves, "s0", axes)
    else:
        names = [name for name in ("s0", "s0_sd", "model_s0") if name in curves]
        _draw_curves(curves[names] / curves["s0"].mean("angle_deg"), "s0", axes)
        label += " / its mean"
    axes.set_ylabel(label)


def _draw_spectra(curves: xr.Dataset, name: str, axes: Axes) -> None:
    texts = [[position_text(n, each) for each in curves[n].values] for n in _moving(curves)]
    angles = [*map(", ".join, zip(*texts, strict=True))] or ["measured"] * len(curves["angle_deg"])
    sd = curves.get(f"{name}_sd", np.nan * curves[name])
    draw_spectra(axes, curves, curves[name].values, sd.values, angles, name)
    if has_model := f"model_{name}" in curves:
        for index in spread_bands(len(angles), MOST_SPECTRA):
            model, label = (
                _without_jumps(curves[f"model_{name}"][index]),
                f"_{angles[index]}, model",
            )
            axes.plot(
                band_axis(curves)[0], model, "k", dashes=(3, 3), lw=0.8, zorder=3, label=label
            )
    legend = "model dashed" if has_model else ""
    heading = with_band_count(legend, len(angles), MOST_SPECTRA, "angles")
    axes.set_title(heading, fontsize="medium")
    axes.set_ylabel(axis_label(name))


def _without_jumps(model: xr.DataArray) -> Floats:
    return np.where(np.abs(np.diff(model, prepend=np.nan)) > _JUMP_DEG, np.nan, model)


def _draw_curves(curves: xr.Dataset, name: str, axes: Axes) -> None:
    if is_spectrum(curves.sizes["frequency_thz"]):
        _draw_spectra(curves, name, axes)
        return
    has_model, against = f"model_{name}" in curves, _abscissa(curves)
    for band, frequency_thz in enumerate(curves["frequency_thz"].values):
        label, colour = band_label(frequency_thz), f"C{band}"
        axes.errorbar(
            curves[against].values,
            curves[name].values[:, band],
            curves[f"{name}_sd"].values[:, band] if f"{name}_sd" in curves else None,
            fmt="o" if has_model else "o:",
            color=colour,
            ms=3.5,
            elinewidth=1,
            label=label,
        )
        if has_model:
            axes.plot(*_model_line(curves, name, band), c=colour, lw=1, label=f"_{label}, model")
    axes.set(xlabel=axis_label(against), ylabel=axis_label(name))


def _model_line(curves: xr.Dataset, name: str, band: int) -> tuple[Floats, Floats]:
    """The model against the abscissa, in one piece for each value of the other angle."""
    angles = [curves[f"model_{each}"].values for each in _moving(curves) or ["angle_deg"]]
    order = np.lexsort(angles)
    along, model = angles[0][order], curves[f"model_{name}"].values[order, band]
    ends = [np.abs(np.diff(model)) > _JUMP_DEG, *(np.diff(each[order]) for each in angles[1:])]
    gaps = np.flatnonzero(np.any(ends, axis=0)) + 1
    return np.insert(along, gaps, np.nan), np.insert(model, gaps, np.nan)


def _draw_delta_n(
    axes: Axes,
    frequency_thz: ArrayLike,
    full: Fit | None,
    paper: Fit | None,
    tds: _Measured | None,
) -> None:
    low, high = 0.8 * np.min(frequency_thz), 1.15 * np.max(frequency_thz)
    if tds is not None:
        at_thz, delta_n, spread, *_ = np.broadcast_arrays(*tds, np.nan)
        # The spectrum may lie wholly above the bands, and must still be seen.
        high = max(high, np.quantile(at_thz, 0.05))
        shown = (at_thz >= min(low, np.quantile(at_thz, 0.95))) & (at_thz <= high)
        # Its sign only says which of the two axes was measured first.
        sign = np.sign(np.nanmedian(delta_n)) * (-1 if full and full.delta_n < 0 else 1)
        measured = at_thz[shown], sign * delta_n[shown], spread[shown]
        draw_shaded(axes, *measured, "time-domain spectroscopy", "C9", 1.5)
    for fit, label, style in ((paper, "the paper's method", "s"), (full, "each band", "o")):
        if fit is None:
            continue
        values, sd = np.array([(band.delta_n, band.quoted_sd) for band in fit.bands]).T
        if np.isfinite(values).any():
            colour = "k" if fit is full else "C6"
            _draw_each_band(axes, frequency_thz, values, sd, label, fmt=style, ms=5, color=colour)
            axes.axhline(fit.delta_n, color=colour, lw=0.8, ls="--")
    if full and full.delta_n_upper_bound is not None:
        allowed = full.delta_n_upper_bound
        axes.fill_between([low, high], 0, allowed, color="0.85", zorder=0.9, label="allowed (95%)")
    elif full and math.isfinite(full.delta_n):
        spread = full.delta_n + full.delta_n_total_sd * np.array([-1, 1])
        axes.fill_between([low, high], *spread, color="0.88", zorder=0.9, label="all bands")
    axes.update_datalim([(low, 0), (high, 0)], updatey=False)
    axes.set(xlabel=_FREQUENCY, ylabel="Δn")
    axes.use_sticky_edges = False
    axes.margins(x=0, y=0.1)
    if axes.get_legend_handles_labels()[0]:
        legend_above(axes, columns=2)
