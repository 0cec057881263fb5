"""A calibration: the scan that gave it, the response of its states or optics, and passbands."""

from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._util.arrays import Floats
from .._util.bands import is_spectrum
from ..analysis import BandCalibration, Calibration
from ..analysis.instrument import MeasuredPassbands, passband_profiles
from ..analysis.scan import with_calibration
from ..dataset import as_points
from .figure import DrawPanel, FigureOptions, ResultFigure, legend_above, panel_figure
from .lines import (
    MOST_SPECTRA,
    coloured_bands,
    draw_readings,
    draw_spectra,
    draw_spectrum,
    few_bands,
    with_band_count,
)
from .titles import band_axis, band_label, band_labels

_PANEL_INCHES = (5.5, 3.5)
_MAX_TICKS = 16
_LEAST_RESPONSE = 1e-3
_GENERATOR_LABELS = {
    "retardances": "retardance (°)",
    "offsets": "offset (°)",
    "identity": "distance from the identity",
}
# These differ from the colours of the first four bands.
_COLOURS = {
    "polarizer": "C8",
    "input_retarder": "C4",
    "retarder": "C9",
    "analyzer": "C5",
    "largest": "C7",
}

# Values with their standard deviations, by name.
_Estimates = dict[str, tuple[float | None, float | None]]


def calibration_figure(
    scan: xr.Dataset | None, calibration: Calibration, **options: Unpack[FigureOptions]
) -> ResultFigure:
    """The panels `throughput` and `states`, with `scan` and `residuals` if there is a scan.

    With a generator, `retardances`, `offsets` and `identity` stand in place of the first two.
    Measured passbands add the panels `passbands` and `tails`.
    """
    rows = (_generator_rows if calibration.has_generator else _analyzer_rows)(scan, calibration)
    if measured := calibration.passbands:
        rows.append({n: partial(_draw_passbands, measured, n) for n in ("passbands", "tails")})
    simulated = ", SIMULATED" if calibration.simulated else ""
    title = f"Calibration {calibration.id} of {calibration.wheel_id[:60]}{simulated}"
    if not calibration.has_generator:
        title += f": input {calibration.input_tilt_deg:z.3f}° off horizontal"
    width, height = _PANEL_INCHES
    return panel_figure(rows, title, options, size_inches=(2 * width, len(rows) * height + 0.6))


def _analyzer_rows(scan: xr.Dataset | None, calibration: Calibration) -> list[dict[str, DrawPanel]]:
    rows: list[dict[str, DrawPanel]] = []
    if scan is not None:
        rows.append({n: partial(_draw_scan, scan, calibration, n) for n in ("scan", "residuals")})
    return [*rows, {n: partial(_draw_states, calibration, n) for n in ("throughput", "states")}]


def _bands_of(calibration: Calibration) -> xr.Dataset:
    bands = calibration.bands
    coords = {"frequency_thz": [band.frequency_thz or 0.0 for band in bands]}
    if bands[0].wavelength_nm:
        coords["wavelength_nm"] = [band.wavelength_nm or np.nan for band in bands]
    return xr.Dataset(coords={name: ("frequency_thz", each) for name, each in coords.items()})


def _generator_rows(
    scan: xr.Dataset | None, calibration: Calibration
) -> list[dict[str, DrawPanel]]:
    bands, spectrum = calibration.bands, _bands_of(calibration)
    by_band = [_optics(band) for band in bands]
    optics: dict[str, DrawPanel] = {
        name: partial(_draw_optics, spectrum, [each[name] for each in by_band], label)
        for name, label in _GENERATOR_LABELS.items()
        if by_band[0][name]
    }
    if scan is None:
        return [optics]
    matrices = np.array([band.matrix for band in bands])
    linear = matrices @ np.eye(4).ravel()
    expected = linear * (1 + (calibration.detector_curvature or 0.0) * linear)
    signal = 2 * expected.mean(axis=-1, keepdims=True)
    measured = as_points(with_calibration(scan, calibration)[0])["intensity"].values
    draw = partial(draw_readings, measured / signal, expected[None] / signal, band_labels(spectrum))
    return [{"scan": partial(draw, False), "residuals": partial(draw, True)}, optics]


def _optics(band: BandCalibration) -> dict[str, _Estimates]:
    """What each of a generator's panels shows of one band."""
    plates = {
        "input_retarder": (band.input_retardance_deg, band.input_retardance_deg_sd),
        "retarder": (band.retardance_deg, band.retardance_deg_sd),
    }
    offsets, sds = band.offsets_deg or {}, band.offsets_deg_sd or {}
    rms, largest = band.distance_from_identity or (None, None)
    return {
        "retardances": {name: each for name, each in plates.items() if each[0] is not None},
        "offsets": {name: (each, sds.get(name)) for name, each in offsets.items()},
        "identity": {"rms": (rms, None), "largest": (largest, None)},
    }


def _draw_optics(spectrum: xr.Dataset, by_band: list[_Estimates], label: str, axes: Axes) -> None:
    along, along_label = band_axis(spectrum)
    for name in by_band[0]:
        values, sd = np.array([each.get(name, (None, None)) for each in by_band], float).T
        draw_spectrum(axes, along, values, sd, name.replace("_", " "), _COLOURS.get(name, "k"))
    axes.set(xlabel=along_label, ylabel=label)
    legend_above(axes, columns=2)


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
    shown = few_bands(scan["intensity"])
    for colour, i in enumerate(shown):
        size = signal[i]
        style: dict[str, Any] = {"color": f"C{colour}"}
        band = band_label(calibration.bands[i].frequency_thz or 0)
        names = [f"_{band}, {state}" for state in calibration.state_labels]
        if panel == "scan":
            curves, values = dense[:, i] / size, measured[:, i] / size
            axes.plot(dense_place, curves, lw=0.7, label=[f"{n}, model" for n in names], **style)
        else:
            values = 100 * (measured - expected)[:, i] / size
        axes.plot(place, values, "o", ms=2.5, label=names, **style)
        axes.plot([], [], label=band, **style)
    if panel == "scan":
        axes.set(xlabel=label, ylabel="intensity (share of the signal)")
        axes.set_title(with_band_count("", len(signal), len(shown)), fontsize="medium")
    else:
        axes.axhline(0, color="0.5", lw=0.8)
        axes.set(xlabel=label, ylabel="residual (% of signal)")
        axes.set_title("With the source's drift left in", fontsize="medium")


def _draw_states(calibration: Calibration, panel: str, axes: Axes) -> None:
    """Each state's throughput, or its angle error, its response to S3 or else its contrast."""
    is_plain = calibration.has_plain_analyzers
    count, columns = np.shape(calibration.bands[0].matrix)
    place = np.array(calibration.analyzers_deg) if is_plain else np.arange(count)
    by_band = []
    for band in calibration.bands:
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
        by_band.append(values)
    axes.axhline(int(panel == "throughput"), color="0.5", lw=0.8, zorder=2.1)
    if is_spectrum(len(by_band)):
        by_state = np.transpose(by_band)
        names = [f"{each:g}°" if is_plain else f"state {each}" for each in place]
        draw_spectra(axes, _bands_of(calibration), by_state, np.nan * by_state, names)
        axes.set_ylabel(with_band_count(label, count, MOST_SPECTRA, "states"))
        legend_above(axes, columns=3)
        return
    for i, (band, values) in enumerate(zip(calibration.bands, by_band, strict=True)):
        axes.plot(place, values, "o:", color=f"C{i}", label=band_label(band.frequency_thz or 0))
    axes.set(xlabel="analyzer (°)" if is_plain else "state", ylabel=label)
    if count <= _MAX_TICKS and is_plain:
        axes.set_xticks(place)
    elif count <= _MAX_TICKS:
        labels = [name[:20] for name in calibration.state_labels]
        axes.set_xticks(place, labels, rotation=90, parse_math=False)


def _draw_passbands(measured: MeasuredPassbands, panel: str, axes: Axes) -> None:
    nominal_thz = measured.states.frequencies_thz
    profiles = passband_profiles(measured)
    for i, name, colour in coloured_bands(list(map(band_label, nominal_thz))):
        band = profiles[i]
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
