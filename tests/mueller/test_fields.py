"""Every analysis of fields, against closed forms that share no code with it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.notices import codes
from tests.oracle.fields import C_MM_THZ, along_axes, noisy, plate, readings, scan_of, turn
from thzpol_ophyd.analysis import (
    calibrate,
    fit_birefringence,
    fit_groups,
    fit_maps,
    follow_retardance,
    measure_faraday,
    measure_mueller,
    stokes_warnings,
    with_stokes,
)
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import AnalyzerState

THZ = np.arange(0.2, 1.6, 0.04).round(4)
ANGLES = np.arange(0.0, 180.0, 20.0)
ANALYZERS = [-45.0, 0.0, 45.0]


def turning(jones, analyzers=ANALYZERS, thz=THZ, sd=1e-3, seed=0, detector_deg=0.0):
    field = noisy(readings(jones, ANGLES, analyzers, detector_deg), sd, np.random.default_rng(seed))
    return scan_of({"angle_deg": ANGLES}, field, thz, analyzers, detector_deg, sd)


def jones_of(result):
    return (result["jones_re"] + 1j * result["jones_im"]).values


@given(st.floats(-89, 89), st.floats(-44, 44), st.sampled_from([None, 0.0, 88.75]))
def test_two_analyzers_give_s3_with_no_retarder(azimuth_deg, ellipticity_deg, detector_deg):
    own = np.array([np.cos(np.radians(ellipticity_deg)), 1j * np.sin(np.radians(ellipticity_deg))])
    jones = np.outer(turn(azimuth_deg) @ own, [1, 0])[None]
    field = readings(jones, [0], [45, 135], detector_deg)
    light = with_stokes(scan_of({}, field, [0.3], [45, 135], detector_deg)).squeeze()
    assert light["ellipticity_deg"] == pytest.approx(ellipticity_deg, abs=1e-6)
    assert light["aolp_deg"] == pytest.approx(azimuth_deg, abs=1e-6)
    assert light["s0"] == pytest.approx(1)


@pytest.mark.parametrize("is_stated", [True, False])
def test_the_uncertainty_of_the_light_is_its_scatter(is_stated):
    analyzers, random = np.arange(0, 360, 20.0), np.random.default_rng(1)
    field = noisy(readings(plate(np.full(1, 0.8)), np.zeros(2000), analyzers, 30), 0.01, random)
    light = with_stokes(scan_of({}, field, [0.8], analyzers, 30, 0.01 if is_stated else None))
    for name in ("s0", "s3", "dolp", "aolp_deg", "ellipticity_deg"):
        assert light[name].std() == pytest.approx(float(light[f"{name}_sd"].mean()), rel=0.06)


@pytest.mark.parametrize("power", [False, True])
@pytest.mark.parametrize("stated_deg", [None, 70.0])
def test_a_polarized_detector_is_named_unless_it_is_stated(power, stated_deg):
    analyzers = np.arange(0, 180, 20.0)
    field = readings(plate(THZ, axis_deg=40), ANGLES, analyzers, 70)
    field = noisy(field, 1e-3, np.random.default_rng(0))
    values = abs(field) ** 2 if power else field
    scan = scan_of({"angle_deg": ANGLES}, values, THZ, analyzers, stated_deg)
    for warnings in (stokes_warnings(with_stokes(scan)), measure_mueller(scan).warnings):
        named = [each for each in warnings if each.code == "polarized_detector"]
        assert ["about 70.0°" in each for each in named] == ([] if stated_deg else [True])


def test_any_jones_matrix_comes_back_within_its_uncertainty():
    random = np.random.default_rng(2)
    jones = noisy(np.zeros((len(THZ), 2, 2)), 0.4, random)
    result = measure_mueller(turning(jones))
    found = result.to_dataset()
    assert result.describes_data
    assert np.abs(jones_of(found) - jones).max() < 0.005
    assert (np.abs(jones_of(found) - jones) < 5 * found["jones_sd"]).all()
    # The power of light along x, from the first row of the Mueller matrix.
    passed = found["transmission"] * (1 + found["matrix"][:, 0, 1])
    assert passed.values == pytest.approx(np.sum(abs(jones[:, :, 0]) ** 2, axis=1), abs=0.01)


def test_a_generator_gives_the_jones_matrix_of_a_sample_at_rest():
    jones, pairs = plate(THZ) @ turn(7.0), [(p, a) for p in (-45, 0, 45) for a in (0, 90)]
    field = [readings(jones, [0], [a], beam_deg=p) * np.cos(np.radians(p)) for p, a in pairs]
    states = [AnalyzerState.at(polarizer_deg=p, analyzer_deg=a) for p, a in pairs]
    scan = scan_of({}, np.concatenate(field, -1), THZ, (), sd=1e-4, states=states)
    assert jones_of(measure_mueller(scan).to_dataset()) == pytest.approx(jones, abs=1e-6)


@pytest.mark.parametrize("analyzers", [[0.0], ANALYZERS])
@pytest.mark.parametrize("lowest_thz", [0.1, 1.2])
def test_the_retardance_is_unfolded_about_the_true_fast_axis(analyzers, lowest_thz):
    thz = np.arange(lowest_thz, 1.6, 0.01).round(4)
    result = measure_mueller(turning(plate(thz, 8, 1.5, 0.1, -65, passes=1), analyzers, thz))
    found = result.to_dataset()
    truth_deg = 360 * thz * 8 * 0.1 / C_MM_THZ
    assert found["retardance_unfolded_deg"].values == pytest.approx(truth_deg, abs=0.5)
    assert found["retardance_deg"].max() <= 180
    assert result.fast_axis_deg == pytest.approx(-65, abs=0.1)
    assert not result.warnings
    assert ("Jxy is taken to equal Jyx" in str(result.assumed)) == (len(analyzers) == 1)
    assert found["rotation_deg"].isnull().all() == (len(analyzers) == 1)


@pytest.mark.parametrize("strength", [0.004, 0.02])
def test_each_side_of_an_absorption_line_gets_its_own_order(strength):
    thz = np.arange(0.1, 2.0, 0.01).round(4)
    slow = np.sqrt(1.6**2 + strength / (1 - thz**2 - 0.005j * thz))
    phase = 2 * np.pi * thz * 5 / C_MM_THZ
    result = measure_mueller(turning(along_axes(1, np.exp(1j * phase * (slow - 1.5)), 30), thz=thz))
    found = result.to_dataset()["retardance_unfolded_deg"].values
    is_clear = abs(thz - 1) > 0.05
    assert found[is_clear] == pytest.approx(np.degrees(phase * (slow.real - 1.5))[is_clear], abs=2)


def test_an_order_that_the_slope_leaves_open_is_warned_of():
    thz = np.arange(0.5, 0.6, 0.01).round(4)
    half_wave = along_axes(1, np.exp(1j * (np.pi - 0.02 + 0 * thz)))
    assert codes(measure_mueller(turning(half_wave, thz=thz)).warnings) == ["order_doubtful"]


@pytest.mark.parametrize(("analyzers", "passes"), [(ANALYZERS, 40), ([0.0], 1)])
def test_a_fit_sees_through_delay_jitter_and_misalignment(analyzers, passes):
    random = np.random.default_rng(3)
    field = readings(plate(THZ, 2.0, passes=passes), ANGLES, np.add(analyzers, 0.3), 0.8, -0.4)
    delay_ps = random.normal(0, 0.005, (len(ANGLES), 1, len(analyzers))) + 17.3
    field = noisy(7 * field * np.exp(2j * np.pi * THZ[:, None] * delay_ps), 7e-3, random)
    scan = scan_of({"angle_deg": ANGLES}, field, THZ, analyzers, 0.0)
    fit = fit_birefringence(scan, thickness_mm=2.003, n_ordinary=2.11)
    assert abs(fit.delta_n - 0.047) < 2.5 * fit.delta_n_total_sd < 4e-4
    assert abs(fit.axis_deg - 20) < 2.5 * fit.axis_deg_sd
    assert fit.columns()["delta_n"] == pytest.approx([0.047] * len(THZ), abs=1e-3)
    assert codes(fit.warnings) == (["no_echoes"] if passes == 1 else [])


def test_other_models_fit_fields_or_say_why_not():
    rotator = turning(turn(12 * THZ).astype(complex))
    fit = fit_birefringence(rotator, model="rotator")
    assert fit.fitted["rotation_deg"] == pytest.approx(12 * fit.assumed["reference_thz"], abs=0.1)
    as_plate = fit_birefringence(rotator, thickness_mm=1, n_ordinary=2.1)
    assert "misfit_rotation" in codes(as_plate.warnings)
    grid = fit_birefringence(turning(along_axes(1, 0.05j * THZ, 33)), model="wire-grid")
    assert grid.axis_deg == pytest.approx(33, abs=0.1)
    assert grid.fitted["leak_phase_deg"] == pytest.approx(90, abs=1)
    with pytest.raises(InputError, match="no Jones matrix"):
        fit_birefringence(rotator, model="depolarizer")


def test_an_isotropic_plate_gets_an_upper_bound():
    fit = fit_birefringence(turning(plate(THZ, delta_n=0)), thickness_mm=1, n_ordinary=2.108)
    assert 0 < fit.delta_n_upper_bound < 3e-4


def test_the_empty_beam_is_divided_out_with_its_drifting_delay():
    def source(time_s):
        return (3 - THZ) * np.exp(2j * np.pi * THZ * (5 + 0.01 * time_s[:, None]))

    time_s, ends_s, jones = np.arange(1.0, 10.0), np.array([0.0, 10.0]), plate(THZ)
    field = readings(jones, ANGLES, ANALYZERS, 0) * source(time_s)[..., None]
    empty = readings(np.eye(2), [0], ANALYZERS, 0) * source(ends_s)[..., None]
    scan = scan_of({"angle_deg": ANGLES}, field, THZ, ANALYZERS, 0.0, 1e-4)
    dims = ("reference", *scan["intensity"].dims[1:])
    parts = {"intensity": abs(empty) ** 2, "field_re": empty.real, "field_im": empty.imag}
    scan = scan.assign({f"reference_{name}": (dims, each) for name, each in parts.items()})
    scan = scan.assign(time_s=("angle_deg", time_s), reference_time_s=("reference", ends_s))
    assert jones_of(measure_mueller(scan).to_dataset()) == pytest.approx(jones, abs=1e-6)
    power = np.sum(abs(jones[:, :, 0]) ** 2, axis=1)
    assert with_stokes(scan)["transmission"][0].values == pytest.approx(power)

    scan["reference_field_re"][0, 3] = np.nan
    result = measure_mueller(scan)
    assert codes(result.warnings) == ["dark_band"]
    assert jones_of(result.to_dataset())[4:] == pytest.approx(jones[4:], abs=1e-6)


def test_series_of_fields():
    values, random = np.array([-2.0, -1.0, 0.0, 1.0, 2.0]), np.random.default_rng(4)
    thz = THZ[::4]

    def at_rest(matrices):
        field = np.concatenate([readings(each, [0], ANALYZERS, 0) for each in matrices])
        return scan_of({"field_t": values}, noisy(field, 1e-4, random), thz, ANALYZERS, 0.0, 1e-4)

    faraday = measure_faraday(at_rest([turn(3 * b + 0 * thz) for b in values]), thickness_mm=1)
    odd_deg, sd_deg = (faraday.values[f"rotation_odd_deg{end}"].values[3:] for end in ("", "_sd"))
    assert (abs(odd_deg - 3 * values[3:, None]) < 3 * sd_deg).all()
    assert sd_deg.max() < 0.02
    cell = at_rest([along_axes(1, np.exp(1j * (1 + 0.4 * b + 0 * thz)), 40) for b in values])
    trace = follow_retardance(cell, axis_deg=40).values["retardance_deg"]
    assert trace.values == pytest.approx(np.degrees(1 + 0.4 * values[:, None] + 0 * thz), abs=0.1)

    field = [readings(plate(thz, delta_n=each), ANGLES, ANALYZERS, 0) for each in (0.04, 0.05)]
    positions = {"heater": np.repeat([1, 2], len(ANGLES)), "angle_deg": np.tile(ANGLES, 2)}
    scan = scan_of(positions, noisy(np.concatenate(field), 1e-4, random), thz, ANALYZERS, 0.0)
    fits = fit_groups(scan, "heater", thickness_mm=1, n_ordinary=2.108)
    assert fits["delta_n"].values == pytest.approx([0.04, 0.05], abs=1e-4)
    assert measure_mueller(scan).to_dataset()["jones_re"].shape == (2, len(thz), 2, 2)


@pytest.mark.parametrize("analyzers", [[0.0], ANALYZERS])
def test_maps_of_fields(analyzers):
    thz, random = THZ[::2], np.random.default_rng(5)
    y_mm, x_mm = np.mgrid[-1:2, -1:2].reshape(2, -1)
    jones, rasters = plate(thz, 6.0, passes=1), []
    for angle_deg in (0, 60, 120):
        field = noisy(readings(jones, np.full(9, angle_deg), analyzers, 0), 1e-4, random)
        scan = scan_of({"y_mm": y_mm, "x_mm": x_mm}, field, thz, analyzers, 0.0, 1e-4)
        rasters.append(with_stokes(scan.assign_coords(angle_deg=angle_deg)))
    result = measure_mueller(rasters, centre_mm=(0, 0))
    centre = result.maps.sel(x_mm=0, y_mm=0)
    assert ("rotation (°)" in str(result)) == (len(analyzers) > 1)
    assert jones_of(centre) == pytest.approx(jones, abs=1e-3)
    truth_deg = 360 * thz * 6 * 0.047 / C_MM_THZ
    assert centre["retardance_unfolded_deg"].values == pytest.approx(truth_deg, abs=0.1)
    options = {"centre_mm": (0, 0), "thickness_mm": 6.0, "n_ordinary": 2.108}
    if len(analyzers) == 1:
        with pytest.raises(InputError, match="two directions"):
            fit_maps(rasters, **options)
    else:
        assert fit_maps(rasters, **options, max_delta_n=0.1)["delta_n"][1, 1] == pytest.approx(
            0.047, abs=1e-4
        )


def test_a_calibration_uses_the_powers_and_says_so():
    analyzers, thz = [0.0, 60.0, 120.0], THZ[:2]
    grid = turning(along_axes(1, 0 * thz), analyzers, thz, 1e-5, detector_deg=None)
    scan = turning(plate(thz), analyzers, thz, 1e-5, detector_deg=None)
    result = measure_mueller(scan, calibration=calibrate(grid))
    assert "phase_unused" in codes(result.warnings)
    assert result.shape == (3, 3)


def test_readings_that_cannot_show_the_model_are_refused_or_warned_of():
    crossed = turning(plate(THZ), [90.0], detector_deg=90.0)
    with pytest.raises(InputError, match="unknown gain"):
        fit_birefringence(crossed, thickness_mm=1, n_ordinary=2.108)
    rotator = turning(turn(12 * THZ).astype(complex), [0.0])
    assert "not_determined" in codes(fit_birefringence(rotator, model="rotator").warnings)


def test_a_plate_is_seen_with_no_stated_noise_and_no_spare_reading():
    pairs = [(p, a) for p in (-45, 45) for a in (-45, 45)]
    field = np.concatenate([readings(plate(THZ), [0], [a], 0, p) for p, a in pairs], -1)
    states = [AnalyzerState.at(polarizer_deg=p, analyzer_deg=a) for p, a in pairs]
    scan = scan_of({}, noisy(field, 1e-3, np.random.default_rng(0)), THZ, (), 0.0, states=states)
    fit = fit_birefringence(scan, thickness_mm=1, n_ordinary=2.108)
    assert abs(fit.delta_n - 0.047) < 2 * fit.delta_n_total_sd < 2e-3


def test_noise_is_no_fault_of_the_bench_but_swapped_analyzers_are():
    field = noisy(readings(plate(THZ), ANGLES, ANALYZERS, 0), 0.05, np.random.default_rng(0))
    for order, expected in (([0, 1, 2], False), ([1, 0, 2], True)):
        scan = scan_of({"angle_deg": ANGLES}, field[..., order], THZ, ANALYZERS, 0.0)
        assert ("no_matrix_fits" in codes(measure_mueller(scan).warnings)) == expected


def test_weak_fields_and_high_frequencies_keep_their_retardance():
    thz = np.arange(0.2, 3.0, 0.2).round(4)
    result = measure_mueller(turning(plate(thz, passes=1), thz=thz, sd=0.15)).to_dataset()
    assert result["jones_re"].notnull().all()
    found = measure_mueller(turning(plate(thz, passes=1), thz=thz)).to_dataset()["retardance_deg"]
    assert found.values == pytest.approx(360 * thz * 0.047 / C_MM_THZ, abs=0.3)


def test_the_spare_analyzer_tells_noise_from_a_sample_that_changes_quickly():
    volts, thz = np.arange(5.0), THZ[:1]
    cells = [along_axes(1, np.exp(1j * (0.5 + 0.5 * v + 0 * thz)), 45) for v in volts]
    field = np.concatenate([readings(each, [0], ANALYZERS, 0) for each in cells])
    scan = scan_of(
        {"volts": volts}, noisy(field, 1e-4, np.random.default_rng(0)), thz, ANALYZERS, 0
    )
    found = follow_retardance(scan, axis_deg=45).values["retardance_deg"].values[:, 0]
    assert found == pytest.approx(np.degrees(0.5 + 0.5 * volts), abs=0.1)
