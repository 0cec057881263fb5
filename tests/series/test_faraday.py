"""Samples that stand still: a Faraday series, and fits of sample models."""

import numpy as np
import pytest

from tests.notices import codes
from tests.oracle import berreman
from tests.oracle.generator import BANDS_THZ, Bench, faraday, two_axes
from thzpol_ophyd.analysis import (
    calibrate,
    fit_birefringence,
    fit_groups,
    fit_maps,
    measure_faraday,
    with_stokes,
)
from thzpol_ophyd.errors import InputError

TESLA = np.linspace(-2, 2, 9)
DEG_PER_TESLA = np.array([3.0, 4.0, 5.0, 6.0])


def film(tesla, ellipticity_per_tesla=0.5):
    return faraday(np.outer(tesla, DEG_PER_TESLA), ellipticity_per_tesla * tesla[:, None])[None]


@pytest.mark.parametrize("scheme", ["dual retarder", "input retarder", "polarizer"])
def test_the_odd_part_is_the_films_and_the_even_part_the_windows(scheme):
    bench, window = Bench(1, scheme), faraday(1.5) @ two_axes(1, np.exp(0.05j), 30)
    scan = bench.scan(0.8 * window @ film(TESLA), {"field_t": TESLA})
    series = measure_faraday(scan, thickness_mm=0.5, calibration=calibrate(bench.empty_beam()))
    found = series.values
    assert found["rotation_odd_deg"].values == pytest.approx(
        np.outer(TESLA, DEG_PER_TESLA), abs=0.02
    )
    assert found["rotation_even_deg"].values == pytest.approx(1.5, abs=0.05)
    verdet = np.radians(DEG_PER_TESLA) / 0.5e-3
    assert found["verdet_rad_per_t_m"].values == pytest.approx(verdet, rel=2e-3)
    slope = found["ellipticity_slope_deg"].values
    assert np.isnan(slope).all() if scheme == "polarizer" else slope == pytest.approx(0.5, abs=0.01)
    assert not series.warnings


@pytest.mark.parametrize("axes_deg", [(0, 0), (10, 100), (-20, 35)])
@pytest.mark.parametrize("tesla", [TESLA, np.array([-10.0, 10.0])])
def test_all_16_elements_see_through_any_windows(axes_deg, tesla):
    before, behind = (two_axes(1, 0.9 * np.exp(0.9j), each) for each in axes_deg)
    scan = Bench(9, most_error_deg=0).scan(behind @ film(tesla, 0.1) @ before, {"field_t": tesla})
    series = measure_faraday(scan, thickness_mm=0.002, thickness_sd_mm=0)
    found = series.values
    assert found["rotation_slope_deg"].values == pytest.approx(DEG_PER_TESLA, abs=0.02)
    assert found["ellipticity_slope_deg"].values == pytest.approx(0.1, abs=0.02)
    assert all(found["verdet_rad_per_t_m_sd"] < 0.01 * found["verdet_rad_per_t_m"])
    assert not series.warnings


def test_with_fewer_elements_birefringent_windows_are_warned_of():
    window = two_axes(1, np.exp(0.4j), 0)
    scan = Bench(9, "polarizer", 0).scan(window @ film(TESLA) @ window, {"field_t": TESLA})
    assert "birefringent_windows" in codes(measure_faraday(scan).warnings)


@pytest.mark.parametrize("scheme", ["dual retarder", "retarder", "analyzer"])
@pytest.mark.parametrize("strength", [0, 1])
def test_the_intervals_hold(scheme, strength):
    pulls = []
    for seed in range(5):
        bench = Bench(seed, scheme, most_error_deg=0)
        found = measure_faraday(bench.scan(film(strength * TESLA), {"field_t": TESLA})).values
        errors = found["rotation_odd_deg"] - np.outer(strength * TESLA, DEG_PER_TESLA)
        pulls.append((errors / found["rotation_odd_deg_sd"]).values[TESLA > 0])
    assert 0.75 < np.std(pulls) < 1.25


def test_a_rotation_is_followed_beyond_a_quarter_turn_in_any_unit():
    bench, gauss = Bench(2, "analyzer", most_error_deg=0), np.linspace(-2e5, 2e5, 21)
    scan = bench.scan(film(gauss / 1e4, 0), {"magnet_gauss": gauss})
    found = measure_faraday(scan, thickness_mm=1).values
    assert found["rotation_deg"].values[-1] == pytest.approx(20 * DEG_PER_TESLA, abs=0.05)
    assert found["verdet_rad_per_t_m"].values == pytest.approx(
        np.radians(DEG_PER_TESLA) * 1e3, 1e-3
    )


@pytest.mark.parametrize("states_noise", [True, False])
@pytest.mark.parametrize("readback_sd", [0, 1e-4])
def test_a_loop_of_hysteresis_is_odd_and_has_no_one_slope(readback_sd, states_noise):
    bench, tesla = Bench(3, "analyzer", most_error_deg=0), np.append(TESLA, TESLA[::-1])
    saturating = np.tanh(4 * (tesla + np.repeat([-0.3, 0.3], len(TESLA))))
    read = {"field_t": bench.random.normal(tesla, readback_sd)}
    scan = bench.scan(faraday(2) @ film(saturating, 0), read, states_noise=states_noise)
    # Values that all differ make a sorted axis, so only the time keeps the sweep's order.
    if readback_sd:
        scan["time_s"] = "field_t", np.argsort(read["field_t"]).astype(float)
    series = measure_faraday(scan)
    assert series.values["rotation_even_deg"].values == pytest.approx(2, abs=0.02)
    assert "not_linear_in_field" in codes(series.warnings)


def test_a_field_of_one_sign_is_warned_of_and_a_single_one_refused():
    bench, tesla = Bench(4, "analyzer", most_error_deg=0), np.array([-1e-3, 1.0, 2.0])
    series = measure_faraday(bench.scan(faraday(2) @ film(tesla), {"field_t": tesla}))
    assert series.values["rotation_slope_deg"].values == pytest.approx(DEG_PER_TESLA, abs=0.02)
    assert codes(series.warnings) == ["field_not_reversed"]
    assert "verdet_rad_per_t_m" not in series.values
    with pytest.raises(InputError, match="field_t"):
        measure_faraday(bench.scan(film(tesla[:1]), {"field_t": tesla[:1]}), "field_t")


@pytest.mark.parametrize("scheme", ["dual retarder", "analyzer"])
def test_a_rotator_at_rest_is_fitted_at_each_field(scheme):
    bench = Bench(5, scheme, most_error_deg=0)
    scan = bench.scan(0.7 * faraday(np.outer(TESLA[::4], [5] * 4))[None], {"field_t": TESLA[::4]})
    series = fit_groups(scan, "field_t", model="rotator")
    assert series["rotation_deg"].values == pytest.approx([-10, 0, 10], abs=0.04)
    assert series["describes_data"].all()


@pytest.mark.parametrize("scheme", ["dual retarder", "polarizer"])
def test_a_plate_at_rest_gives_its_birefringence(scheme):
    bench = Bench(6, scheme)
    quartz = berreman.jones(np.array(BANDS_THZ), [(1.0, 2.108, 2.155, 20.0)])[None]
    fit = fit_birefringence(
        bench.scan(quartz),
        thickness_mm=1,
        n_ordinary=2.108,
        calibration=calibrate(bench.empty_beam()),
    )
    assert fit.delta_n == pytest.approx(0.047, abs=min(2.5 * fit.delta_n_total_sd, 5e-4))
    assert not fit.warnings


def test_one_raster_behind_a_generator_has_no_blind_spots():
    bench, axes_deg = Bench(7), np.arange(0.0, 180, 15)
    plates = berreman.jones(np.array(BANDS_THZ), [(1.0, 2.108, 2.155, axes_deg[:, None])])
    scan = bench.scan(plates[None], {"y_mm": 0 * axes_deg, "x_mm": axes_deg})
    scan = with_stokes(scan, calibrate(bench.empty_beam()))
    maps = fit_maps(scan, thickness_mm=1, n_ordinary=2.108)
    assert maps["delta_n"].values == pytest.approx(0.047, abs=2e-4)
    assert (maps["axis_deg"].values[0] + 1) % 180 - 1 == pytest.approx(axes_deg, abs=0.1)


def test_the_number_of_a_run_is_no_field():
    bench = Bench(8, most_error_deg=0)
    with pytest.raises(InputError, match="name the field"):
        measure_faraday([bench.empty_beam(), bench.empty_beam()])
