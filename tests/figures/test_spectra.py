"""Figures and tables of many bands, against the closed forms of a coherent polarimeter."""

import numpy as np
import pandas as pd
import pytest

from tests.oracle.fields import C_MM_THZ, along_axes, noisy, plate, readings, scan_of, turn
from thzpol_ophyd.analysis import (
    calibrate,
    fit_birefringence,
    follow_retardance,
    measure_faraday,
    measure_mueller,
    with_stokes,
)
from thzpol_ophyd.files import read_birefringence, write_spectra, write_table
from thzpol_ophyd.plotting.compare import compare_figure
from thzpol_ophyd.plotting.curves import curves_figure
from thzpol_ophyd.plotting.figure import new_figure
from thzpol_ophyd.plotting.lines import draw_spectrum
from thzpol_ophyd.plotting.maps import maps_figure

THZ = np.linspace(0.2, 1.6, 41).round(4)
ANGLES = np.arange(0.0, 180.0, 20.0)
ANALYZERS = [-45.0, 0.0, 45.0]
FIELD_T = np.arange(-2.0, 3.0)
PLATE = plate(THZ, 4.0, passes=1)
KNOWN = {"thickness_mm": 4.0, "n_ordinary": 2.108, "echoes": False, "max_delta_n": 0.1}
SD = 1e-4


def measured(positions, field, analyzers=ANALYZERS, thz=THZ, power=False):
    field = noisy(field, SD, np.random.default_rng(0))
    values = abs(field) ** 2 if power else field
    return with_stokes(scan_of(positions, values, thz, analyzers, sd=SD))


def turning(jones=PLATE, analyzers=ANALYZERS, angles=ANGLES, **options):
    return measured({"angle_deg": angles}, readings(jones, angles, analyzers), analyzers, **options)


def at_rest(matrices):
    field = np.concatenate([readings(each, [0], ANALYZERS) for each in matrices])
    return measured({"field_t": FIELD_T}, field)


def raster(angle_deg):
    y_mm, x_mm = np.mgrid[-1:2, -1:2].reshape(2, -1)
    field = readings(PLATE, np.full(9, angle_deg), ANALYZERS)
    return measured({"y_mm": y_mm, "x_mm": x_mm}, field).assign_coords(angle_deg=angle_deg)


def true_dolp(angle_deg):
    x, y = readings(PLATE, [angle_deg], [0, 90])[0].T
    return abs(x**2 + y**2) / (abs(x) ** 2 + abs(y) ** 2)


def drawn(figure):
    assert max(figure.get_size_inches()) < 14
    return pd.DataFrame(figure.columns()).set_index(["panel", "series"]).sort_index(kind="stable")


@pytest.mark.parametrize("power", [False, True])
def test_a_scan_is_drawn_against_frequency_with_its_uncertainty(power):
    scan = turning(power=power)
    figure = curves_figure(scan)
    shade = drawn(figure).loc["dolp", "40°, with its uncertainty"]
    assert figure.get_suptitle() == "6 of 9 points"
    assert list(shade.x) == list(THZ)
    assert list(shade.y) == pytest.approx(true_dolp(40), abs=2e-3)
    assert list(shade.y_error) == pytest.approx(scan["dolp_sd"].sel(angle_deg=40).values)


def test_powers_with_no_stated_noise_get_the_shade_of_their_scatter():
    analyzers = np.arange(0.0, 180.0, 10.0)
    power = abs(readings(PLATE, [40], analyzers)) ** 2
    power += np.random.default_rng(0).normal(0, 0.01, power.shape)
    scan = scan_of({"angle_deg": [40]}, power, THZ, analyzers, sd=0.01)
    stated = with_stokes(scan)["dolp_sd"].values[0]
    table = drawn(curves_figure(with_stokes(scan.drop_vars("intensity_sd"))))
    shade = table.loc["dolp", "DoLP, with its uncertainty"]
    assert np.mean(shade.y_error / stated) == pytest.approx(1, abs=0.08)


def test_a_misfit_of_fields_advises_no_calibration():
    field = readings(PLATE, ANGLES, ANALYZERS) * np.linspace(1, 3, len(ANGLES))[:, None, None] ** 2
    field[::2] *= -1
    title = measure_mueller(measured({"angle_deg": ANGLES}, field)).plot().get_suptitle()
    assert ("MISFIT" in title, "calibration" in title) == (True, False)


@pytest.mark.parametrize("analyzers", [[0.0], ANALYZERS])
def test_fields_show_the_unfolded_retardance_and_no_empty_panel(analyzers):
    figure = measure_mueller(turning(analyzers=analyzers)).plot()
    unfolded = drawn(figure).loc["retardance_unfolded", "unfolded retardance (°)"]
    assert list(unfolded.y) == pytest.approx(360 * THZ * 4 * 0.047 / C_MM_THZ, abs=0.2)
    assert "depolarization" not in figure.panel_names
    assert ("rotation" in figure.panel_names) == (len(analyzers) > 1)


@pytest.mark.parametrize("analyzers", [[0.0], ANALYZERS])
def test_a_fit_shows_delta_n_and_the_residuals_with_or_without_stokes_values(analyzers):
    scan = turning(analyzers=analyzers)
    fit = fit_birefringence(scan, **KNOWN)
    table = drawn(figure := fit.plot())
    shade = table.loc["spectrum", "each band, with its uncertainty"]
    assert list(shade.y) == pytest.approx([0.047] * len(THZ), abs=1e-4)
    assert list(shade.y_error) == pytest.approx(fit.columns()["delta_n_sd"])
    assert 0.005 < table.loc["residuals", "rms"].y.median() < 0.05
    if len(analyzers) == 1:
        assert figure.panel_names == ("residuals", "spectrum")
        assert curves_figure(scan).panel_names == ("intensities",)
    else:
        assert list(table.loc["dolp", "40°, model"].y) == pytest.approx(true_dolp(40), abs=2e-3)


def test_a_few_bands_lie_over_a_saved_spectrum_and_its_uncertainty(thzpol, folder):
    write_spectra({"frequency_thz": THZ, "delta_n": 0.047 + 0 * THZ}, "plain.csv")
    assert read_birefringence("plain.csv").delta_n_sd is None
    columns = {"frequency_thz": THZ, "delta_n": -0.047 + 0 * THZ, "delta_n_sd": 1e-3 * THZ}
    write_spectra(columns, "tds.csv")
    write_table(turning(PLATE[2:10:2], thz=THZ[2:10:2]), "few.csv")
    sample = "--thickness-mm", "4", "--n-ordinary", "2.108"
    assert thzpol("fit", "few.csv", *sample, "--tds", "tds.csv", "--out", ".", "--csv").status == 0
    table = pd.read_csv("fit-figure.csv")
    shade = table[table.series == "time-domain spectroscopy, with its uncertainty"]
    assert len(shade) > 4
    assert list(shade.y) == pytest.approx([0.047] * len(shade))
    assert list(shade.y_error) == pytest.approx(list(1e-3 * shade.x))


def test_noise_leaves_the_scale_alone_and_a_weakly_known_peak_does_not():
    y, sd = np.zeros(len(THZ)), np.full(len(THZ), 0.01)
    y[[10, -1]], sd[[10, -1]] = (5.0, -100.0), (0.1, 100.0)
    panel = new_figure((4, 3)).subplots()
    draw_spectrum(panel, THZ, y, sd, "", "k")
    panel.margins(0)
    assert panel.get_ylim() == pytest.approx((-0.01, 5.1))


def test_maps_show_a_few_bands_that_have_values():
    rasters = [raster(angle_deg) for angle_deg in (0, 60, 120)]
    rasters[0]["dolp"][..., 20:] = np.nan
    figure = maps_figure(rasters[0], panels="dolp")
    assert figure.get_suptitle().endswith("4 of 41 bands")
    assert drawn(figure).value.to_numpy()[::9] == pytest.approx(true_dolp(0)[2:20:5], abs=2e-3)
    maps = measure_mueller(rasters, centre_mm=(0, 0)).plot(panels="retardance_unfolded")
    assert len(drawn(maps)) == len(drawn(compare_figure(rasters[:1], panels="dolp"))) == 4 * 9


def test_spectra_and_a_few_bands_are_compared_at_their_nearest_points():
    few = turning(PLATE[:3], thz=THZ[:3], angles=ANGLES + 1).assign_attrs(sample="few")
    table = drawn(compare_figure([turning().assign_attrs(sample="many"), few], panels="dolp"))
    assert list(table.loc["dolp, 20° to 21°", "many"].y) == pytest.approx(true_dolp(20), abs=2e-3)
    assert list(table.loc["dolp, 20° to 21°", "few"].y) == pytest.approx(
        true_dolp(21)[:3], abs=2e-3
    )


def test_series_list_some_bands_and_say_so():
    faraday = measure_faraday(at_rest([turn(3 * b * THZ) for b in FIELD_T]))
    slope = drawn(faraday.plot()).loc["rotation_slope", "rotation slope"]
    assert list(slope.y) == pytest.approx(3 * THZ, abs=0.02)
    cell = at_rest([along_axes(1, np.exp(1j * THZ * (1 + 0.2 * b)), 40) for b in FIELD_T])
    trace = follow_retardance(cell, axis_deg=40)
    assert trace.plot().get_suptitle() == "12 of 41 bands"
    positions = {"heater": np.repeat([1, 2], len(ANGLES)), "angle_deg": np.tile(ANGLES, 2)}
    series = measure_mueller(
        measured(positions, readings(PLATE, positions["angle_deg"], ANALYZERS))
    )
    for result in (faraday, trace, series):
        assert "13 of its 41 bands" in result.summary()[0]
        assert "1.6 THz" in str(result)
        assert "0.235 THz" not in str(result)


def test_a_calibration_shows_each_state_against_frequency():
    thz, analyzers, throughput = THZ[:16], np.arange(0, 180, 45.0), np.array([1.1, 0.9, 1, 1])
    field = readings(along_axes(1, 0 * thz), ANGLES, analyzers) * np.sqrt(throughput)
    scan = measured({"angle_deg": ANGLES}, field, analyzers, thz, power=True)
    calibration = calibrate(scan)
    line = drawn(calibration.plot(scan)).loc["throughput", "45°"]
    assert list(line.x) == list(thz)
    assert list(line.y) == pytest.approx([0.9] * 16, abs=2e-3)
    assert len(calibration.summary()[1].rows) == 13


def test_stokes_prints_some_bands_and_saves_all(thzpol, folder):
    write_table(turning(angles=ANGLES[1:3]), "scan.csv")
    printed = thzpol("stokes", "scan.csv", "--save", "all.csv", "--out", ".", "--csv")
    assert "13 of its 41 bands" in printed.out
    assert len(printed.out.splitlines()) < 2 * 13 + 5
    truth = np.concatenate([true_dolp(20), true_dolp(40)])
    assert list(pd.read_csv("all.csv").dolp) == pytest.approx(truth, abs=2e-3)
    assert set(pd.read_csv("stokes-figure.csv").x) == set(THZ)
    assert len(thzpol("stokes", "scan.csv", "--json").json["rows"]) == 2 * len(THZ)
