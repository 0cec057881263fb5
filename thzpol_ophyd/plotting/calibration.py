"""A calibration: the scan that gave it, each state's response, and the measured passbands."""

from functools import partial
from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._util.arrays import Floats
from ..analysis import Calibration
from ..analysis.instrument import MeasuredPassbands, passband_profiles
from .figure import DrawPanel, FigureOptions, ResultFigure, panel_figure
from .titles import band_label

_PANEL_INCHES = (5.5, 3.5)
_MAX_TICKS = 16
_LEAST_RESPONSE = 1e-3


def calibration_figure(
    scan: xr.Dataset | None, calibration: Calibration, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """The panels `throughput` and `states`, with `scan` and `residuals` if there is a scan.

    Measured passbands add the panels `passbands` and `tails`.
    """
    rows: list[dict[str, DrawPanel]] = []
    if scan is not None:
        rows.append({n: partial(_draw_scan, scan, calibration, n) for n in ("scan", "residuals")})
    rows.append({n: partial(_draw_states, calibration, n) for n in ("throughput", "states")})
    if measured := calibration.passbands:
        rows.append({n: partial(_draw_passbands, measured, n) for n in ("passbands", "tails")})
    simulated = ", SIMULATED" if calibration.simulated else ""
    title = (
        f"Calibration {calibration.id} of {calibration.wheel_id[:60]}{simulated}: "
        f"input {calibration.input_tilt_deg:z.3f}° off horizontal"
    )
    width, height = _PANEL_INCHES
    return panel_figure(rows, title, options, size_inches=(2 * width, len(rows) * height + 0.6))


def _draw_scan(scan: xr.Dataset, calibration: Calibration, panel: str, axes: Axes) -> None:
    matrices = np.array([band.matrix for band in calibration.bands])
    signal = 2 * matrices[..., 0].mean(axis=-1, keepdims=True)
    if "known_stokes" in scan:
        known = scan["known_stokes"].values[:, None, : matrices.shape[-1]]
        signal = signal * np.nanmax(known[..., 0])
        linear = np.matvec(matrices, known)
        expected = dense = linear * (1 + (calibration.detector_curvature or 0.0) * linear)
        place = dense_place = np.arange(len(known), dtype=np.float64)
        label = "known state"
    else:
        place, label = scan["angle_deg"].values, "polarizer angle (°)"
        dense_place = np.linspace(place.min(), place.max(), 361)
        expected, dense = map(calibration.polarizer_intensities, (place, dense_place))
    measured = scan["intensity"].values
    for i, size in enumerate(signal):
        band = band_label(calibration.bands[i].frequency_thz or 0)
        names = [f"_{band}, {state}" for state in calibration.state_labels]
        if panel == "scan":
            curves, values = dense[:, i] / size, measured[:, i] / size
            axes.plot(dense_place, curves, c=f"C{i}", lw=0.7, label=[f"{n}, model" for n in names])
        else:
            values = 100 * (measured - expected)[:, i] / size
        axes.plot(place, values, "o", color=f"C{i}", ms=2.5, label=names)
        axes.plot([], [], color=f"C{i}", label=band)
    if panel == "scan":
        axes.set(xlabel=label, ylabel="intensity (share of the signal)")
    else:
        axes.axhline(0, color="0.5", lw=0.8)
        axes.set(xlabel=label, ylabel="residual (% of signal)")
        axes.set_title("With the source's drift left in", fontsize="medium")


def _draw_states(calibration: Calibration, panel: str, axes: Axes) -> None:
    """Each state's throughput, or its angle error, its response to S3 or else its contrast."""
    is_plain = calibration.has_plain_analyzers
    count, columns = np.shape(calibration.bands[0].matrix)
    place = np.array(calibration.analyzers_deg) if is_plain else np.arange(count)
    for i, band in enumerate(calibration.bands):
        matrix = np.array(band.matrix)
        values: Floats
        if panel == "throughput":
            label, values = "throughput", np.asarray(band.throughput)
        elif is_plain:
            label, values = "angle error (°)", band.errors_deg(place)
        elif columns == 4:
            label, values = "response to S3 (over that to S0)", matrix[:, 3] / matrix[:, 0].mean()
        else:
            label, values = "contrast", np.hypot(matrix[:, 1], matrix[:, 2]) / matrix[:, 0]
        axes.plot(place, values, "o:", color=f"C{i}", label=band_label(band.frequency_thz or 0))
    axes.axhline(int(panel == "throughput"), color="0.5", lw=0.8)
    axes.set(xlabel="analyzer (°)" if is_plain else "state", ylabel=label)
    if count <= _MAX_TICKS and is_plain:
        axes.set_xticks(place)
    elif count <= _MAX_TICKS:
        labels = [name[:20] for name in calibration.state_labels]
        axes.set_xticks(place, labels, rotation=90, parse_math=False)


def _draw_passbands(measured: MeasuredPassbands, panel: str, axes: Axes) -> None:
    nominal_thz = measured.states.frequencies_thz
    for i, band in enumerate(passband_profiles(measured)):
        name, colour = band_label(nominal_thz[i]), f"C{i}"
        low, high = band.response - 2 * band.response_sd, band.response + 2 * band.response_sd
        axes.plot(band.frequency_thz, band.response, color=colour, lw=1, label=name)
        shade = f"_{name}, 95% interval"
        axes.fill_between(band.frequency_thz, low, high, fc=colour, alpha=0.25, lw=0, label=shade)
        if panel == "passbands":
            axes.axvline(nominal_thz[i], color=colour, ls=":", lw=1)
            reach, label = 2 * band.centre_thz_sd, f"_{name}, centroid"
            axes.errorbar(band.centre_thz, 1.08, xerr=reach, fmt="v", color=colour, label=label)
    lowest_thz, highest_thz = min(nominal_thz), max(nominal_thz)
    if panel == "passbands":
        axes.set(xlim=(0.7 * lowest_thz, 1.3 * highest_thz), ylim=(0, 1.15))
        axes.set_title("Nominal centres (dotted) and centroids (▼)", fontsize="medium")
    else:
        axes.set(xlim=(0.3 * lowest_thz, 2.2 * highest_thz), yscale="log")
        axes.set_ylim(_LEAST_RESPONSE, 1.5)
        axes.set_title("The tails; the shading is the 95% interval", fontsize="medium")
    axes.set(xlabel="frequency (THz)", ylabel="effective passband")
