"""A calibration beside the scan of the polarizer that gave it."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..analysis import Calibration
from .fit import draw_residuals

_ANGLE = "polarizer angle (°)"


def calibration_figure(scan: xr.Dataset, calibration: Calibration) -> Figure:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    (curves, residuals), (gains, errors) = figure.subplots(2, 2)
    angle_deg, measured = scan["angle_deg"].values, scan["intensity"]
    dense_deg = np.linspace(angle_deg.min(), angle_deg.max(), 361)
    signal = np.array([2 * np.mean(band.matrix, axis=0)[0] for band in calibration.bands])[:, None]
    model = calibration.polarizer_intensities(dense_deg) / signal
    analyzers_deg = calibration.analyzers_deg
    for i, band in enumerate(calibration.bands):
        colour = f"C{i}"
        curves.plot(angle_deg, measured.values[:, i] / signal[i], "o", color=colour, ms=3)
        curves.plot(dense_deg, model[:, i], color=colour, lw=0.8)
        label = f"{band.frequency_thz:g} THz"
        gains.plot(analyzers_deg, band.throughput, "o:", color=colour, label=label)
        errors.plot(analyzers_deg, band.errors_deg(analyzers_deg), "o:", color=colour)
    curves.set(xlabel=_ANGLE, ylabel="intensity behind each analyzer (share of the signal)")
    draw_residuals(residuals, (measured - calibration.polarizer_intensities(angle_deg)) / signal)
    residuals.set_xlabel(_ANGLE)
    residuals.set_title("With the source's drift left in", fontsize="medium")
    for axes, label, ideal in ((gains, "throughput", 1), (errors, "angle error (°)", 0)):
        axes.axhline(ideal, color="0.5", lw=0.8)
        axes.set(xlabel="analyzer (°)", ylabel=label, xticks=analyzers_deg)
    figure.legend(*gains.get_legend_handles_labels(), loc="outside lower center", ncols=8)
    figure.suptitle(
        f"Calibration {calibration.id} of wheel {calibration.wheel_id[:60]}: "
        f"input {calibration.input_tilt_deg:.3f}° off horizontal"
        + " (simulated)"
        * bool(calibration.simulated),
        parse_math=False,
    )
    return figure
