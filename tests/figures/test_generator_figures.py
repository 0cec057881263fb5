"""The figures of a polarimeter with a generator, against the truth of a simulated bench."""

import numpy as np
import pandas as pd
import pytest

from tests.oracle.generator import BANDS_THZ, Bench, any_sample, faraday, mueller_of, two_axes
from thzpol_ophyd.analysis import calibrate, fit_birefringence, measure_faraday, measure_mueller
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.plotting.mueller import mueller_figure, mueller_series_figure

BANDS = np.array(BANDS_THZ)
SAMPLE = any_sample(np.random.default_rng(0))
FIELD = np.array([-2.0, -1, 0, 1, 2])
ODD_DEG = np.outer(FIELD, 10 * BANDS)
EVEN_DEG = np.outer(FIELD**2, np.full(4, 0.3))
FILM = faraday(ODD_DEG + EVEN_DEG, ODD_DEG / 5 + 0.5)[None]


@pytest.fixture
def bench():
    return Bench(1, noise=1e-5)


@pytest.fixture(scope="module")
def calibration():
    return calibrate(Bench(1, noise=1e-5).empty_beam())


def drawn(figure):
    return pd.DataFrame(figure.columns())


def as_shown(mixture):
    """The true elements over m00, with the transmission in its place."""
    matrix = mueller_of(mixture)
    shown = matrix / matrix[..., :1, :1]
    shown[..., 0, 0] = matrix[..., 0, 0]
    return shown


def test_the_grid_shows_each_element_in_its_place(bench, calibration):
    scan = bench.scan(SAMPLE).assign_attrs(simulated=True, sample={"name": "$x^$"})
    result = measure_mueller(scan, calibration=calibration)
    figure = result.plot(width_mm=85)
    table = drawn(figure)
    assert table.y.to_numpy() == pytest.approx(as_shown(SAMPLE).reshape(4, 16).T.ravel(), abs=2e-3)
    m03 = table[table.panel == "m03"]
    assert list(m03.x) == list(BANDS_THZ)
    assert list(m03.y_error) == pytest.approx([band.matrix_sd[0][3] for band in result.bands])
    corner = figure.axes[3]
    assert (corner.get_title(), corner.get_subplotspec().get_geometry()) == ("m03", (4, 4, 3, 3))
    assert (figure.axes[0].get_title(), figure.get_suptitle()) == (
        "transmission",
        "$x^$, SIMULATED",
    )
    circular = drawn(result.plot(panels="circular_diattenuation")).y
    assert list(circular) == pytest.approx(as_shown(SAMPLE)[:, 0, 3], abs=2e-3)
    with pytest.raises(InputError, match="no panel 'm04', but only m00"):
        result.plot(panels="m04")


def test_fewer_elements_have_their_grid_only_at_rest_or_on_request():
    angle_deg = np.arange(0.0, 180, 30)
    plate = two_axes(1, np.exp(3j * BANDS), angle_deg[:, None])[None]
    turned = measure_mueller(Bench(2, "analyzer", 0).scan(plate, {"angle_deg": angle_deg}))
    quantities = ("transmission", "diattenuation", "retardance", "depolarization", "rotation")
    assert turned.plot().panel_names == (*quantities, "axes")
    assert turned.plot(elements=True).panel_names[-2:] == ("m21", "m22")
    at_rest = measure_mueller(Bench(2, "input retarder", 0).scan(SAMPLE)).to_dataset()
    at_rest.attrs["angles"] = 1
    assert mueller_figure(at_rest).panel_names[-2:] == ("m22", "m23")
    assert "fast axis (°)" in set(drawn(mueller_figure(at_rest, elements=False)).series)


def test_thousands_of_wavelengths_are_a_line_in_a_shade(bench, calibration):
    few = measure_mueller(bench.scan(SAMPLE), calibration=calibration).to_dataset()
    many = few.isel(frequency_thz=np.arange(2000) % 4)
    many = many.assign_coords(wavelength_nm=("frequency_thz", np.arange(400.0, 2400)))
    figure = mueller_figure(many, panels="m12")
    shade = drawn(figure).dropna()
    assert (figure.axes[0].containers, set(shade.x_label)) == ([], {"wavelength (nm)"})
    expected = [many.wavelength_nm, many.matrix[:, 1, 2], many.matrix_sd[:, 1, 2]]
    assert pytest.approx(np.array(expected)) == shade[["x", "y", "y_error"]].to_numpy().T

    series = mueller_series_figure(many.expand_dims(time_s=[0.0, 1]), panels="m12")
    names = list(drawn(series).series.unique())
    assert (names[0], names[-1], len(names)) == ("400 nm", "2399 nm", 12)
    assert series.get_suptitle() == "12 of 2,000 bands"


def test_a_series_has_a_line_for_each_band(bench, calibration):
    series = measure_mueller(bench.scan(FILM, {"$b^$": FIELD}), calibration=calibration)
    table = drawn(series.plot())
    line = table[(table.panel == "m21") & (table.series == "0.33 THz")]
    assert (len(table), list(line.x), set(line.x_label)) == (320, list(FIELD), {r"\$b^\$"})
    assert list(line.y) == pytest.approx(as_shown(FILM)[:, 2, 2, 1], abs=2e-3)


def test_the_maps_of_the_elements_share_a_scale(bench, calibration):
    y_mm, x_mm = (each.ravel() for each in np.mgrid[0:2, 0:3].astype(float))
    film = faraday(np.outer(40 * y_mm, BANDS), np.outer(20 * x_mm, BANDS))[None]
    maps = measure_mueller(bench.scan(film, {"y_mm": y_mm, "x_mm": x_mm}), calibration=calibration)
    figure = maps.plot(panels="elements-330ghz")
    table, truth = drawn(figure), as_shown(film)[:, 2]
    assert table.value.to_numpy() == pytest.approx(truth.reshape(6, 16).T.ravel(), abs=2e-3)
    assert (list(table.x[:6]), table.panel[6]) == (list(x_mm), "m01, 0.33 THz")
    assert {image.get_clim() for panel in figure.axes for image in panel.images} == {(-1, 1)}
    table = drawn(maps.plot(panels=["circular_diattenuation", "depolarization_index"]))
    values = table[table.panel.str.endswith("0.33 THz")].value
    assert list(values) == pytest.approx([*truth[:, 0, 3], *np.ones(6)], abs=2e-3)


def test_a_faraday_series_shows_its_odd_and_even_parts(bench, calibration):
    series = measure_faraday(bench.scan(FILM, {"field_t": FIELD}), calibration=calibration)
    table = drawn(series.plot())
    for angle, odd, even in (("rotation", ODD_DEG, EVEN_DEG), ("ellipticity", ODD_DEG / 5, 0.5)):
        for part, truth in (("", odd + even), ("_odd", odd), ("_even", even + 0 * odd)):
            rows, sd = table[table.panel == angle + part], series.values[f"{angle}{part}_deg_sd"]
            assert list(rows.y) == pytest.approx(truth.T.ravel(), abs=0.01)
            assert list(rows.y_error) == pytest.approx(sd.values.T.ravel())
    linear = measure_faraday(Bench(2, "analyzer", 0).scan(FILM, {"field_t": FIELD}))
    assert linear.plot().panel_names == ("rotation", "rotation_odd", "rotation_even")


def test_a_calibration_shows_its_optics_and_its_empty_beam(bench, calibration):
    assert calibration.plot().panel_names == ("retardances", "offsets", "identity")
    table = drawn(calibration.plot(scan := bench.empty_beam()))
    by_panel = {name: rows.y.to_numpy() for name, rows in table.groupby("panel")}
    assert by_panel["retardances"] == pytest.approx(bench.retardance_deg.ravel(), abs=0.05)
    assert by_panel["offsets"] == pytest.approx(bench.offsets_deg[1:].ravel(), abs=0.05)
    largest = [np.abs(band.empty_beam - np.eye(4)).max() for band in calibration.bands]
    assert by_panel["identity"][4:] == pytest.approx(largest)
    readings = scan["intensity"].values[0, 0]
    assert by_panel["scan"][:36] == pytest.approx(readings / readings.mean() / 2, abs=1e-4)
    assert 1e-4 < np.std(by_panel["residuals"]) < 2e-3


def test_a_fit_at_rest_shows_its_readings_by_state(bench, calibration):
    plate = two_axes(1, np.exp(2j * np.pi * 0.05 * BANDS / 0.299792458), 25)[None]
    ideal = {"thickness_mm": 1, "n_ordinary": 2.1, "echoes": False, "bandwidth": 0}
    scan = bench.scan(plate)
    figure = fit_birefringence(scan, calibration=calibration, max_delta_n=0.08, **ideal).plot()
    assert figure.panel_names == ("readings", "residuals", "spectrum")
    lines = {key: rows.y.to_numpy() for key, rows in drawn(figure).groupby(["panel", "series"])}
    measured, model = lines["readings", "0.38 THz"], lines["readings", "0.38 THz, model"]
    truth = bench.exact(plate)[3]
    assert model / model.sum() == pytest.approx(truth / truth.sum(), abs=1e-5)
    assert np.ptp(measured / scan["intensity"].values[0, 3]) < 1e-4
    assert lines["residuals", "0.38 THz"] == pytest.approx(100 * (measured - model))
