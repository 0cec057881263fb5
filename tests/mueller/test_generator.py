"""Polarimeters with a generator: their calibration from the empty beam, and what they measure."""

import numpy as np
import pandas as pd
import pytest

from tests.notices import codes
from tests.oracle.generator import BANDS_THZ, Bench, any_sample, faraday, mueller_of, two_axes
from thzpol_ophyd.analysis import Calibration, calibrate, measure_mueller
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table
from thzpol_ophyd.optics import Retarder

SHAPES = {
    "dual retarder": (4, 4),
    "input retarder": (3, 4),
    "polarizer": (3, 3),
    "polarizer, then retarder": (4, 3),
}


def errors_and_sds(result, mixture):
    """Of every measured element but the first."""
    rows, columns = result.shape
    truth = mueller_of(mixture)[:, :rows, :columns]
    found = result.to_dataset()
    errors = found["matrix"].values - truth / truth[:, :1, :1]
    return [each.reshape(len(truth), -1)[:, 1:] for each in (errors, found["matrix_sd"].values)]


def test_the_empty_beam_gives_each_bands_retardances_and_offsets():
    bench = Bench(1)
    calibration = calibrate(bench.empty_beam())
    for i, band in enumerate(calibration.bands):
        retardances = [band.input_retardance_deg, band.retardance_deg]
        assert retardances == pytest.approx(bench.retardance_deg[:, i, 0], abs=0.05)
        offsets = [band.offsets_deg[name] for name in ("input_retarder", "retarder", "analyzer")]
        assert offsets == pytest.approx(bench.offsets_deg[1:, i, 0], abs=0.03)
        assert band.distance_from_identity[1] < 2e-3
    assert not calibration.warnings


@pytest.mark.parametrize(
    "options",
    [{}, {"is_rough": True}, {"bandwidth": 0.15, "retardances_deg": (110, 110)}],
    ids=["plain", "rough", "broad bands"],
)
def test_all_16_elements_are_within_2e_3_and_their_intervals_hold(options):
    # In a broad band, the result must also allow for a sample that varies across it.
    pulls, is_broad = [], "bandwidth" in options
    for seed in range(3):
        bench = Bench(seed, **options)
        calibration = calibrate(bench.empty_beam())
        for _ in range(2):
            sample = any_sample(bench.random)
            result = measure_mueller(bench.scan(sample), calibration=calibration)
            errors, sds = errors_and_sds(result, sample)
            assert result.describes_data and not result.warnings
            assert all(band.is_physical for band in result.bands)
            transmission = mueller_of(sample)[:, :1, 0]
            assert np.abs(errors * transmission).max() < (5e-3 if is_broad else 2e-3)
            pulls.append(errors / sds)
    assert np.mean(np.abs(pulls) < 1.96) > 0.9
    assert np.std(pulls) > (0.1 if is_broad else 0.7)


@pytest.mark.parametrize("scheme", list(SHAPES)[1:])
@pytest.mark.parametrize("is_rough", [False, True])
def test_fewer_optics_give_fewer_elements_and_say_which(scheme, is_rough):
    pulls = []
    for seed in range(3):
        bench = Bench(seed, scheme, is_rough=is_rough)
        sample = any_sample(bench.random)
        result = measure_mueller(bench.scan(sample), calibration=calibrate(bench.empty_beam()))
        assert result.shape == SHAPES[scheme]
        assert "({}×{} elements)".format(*SHAPES[scheme]) in str(result)
        pulls.append(np.divide(*errors_and_sds(result, sample)))
    assert np.mean(np.abs(pulls) < 1.96) > 0.85


def test_a_calibration_is_the_same_from_its_file(tmp_path):
    bench = Bench(2)
    calibration, scan = calibrate(bench.empty_beam()), bench.scan(any_sample(bench.random))
    calibration.save(tmp_path / "empty.json")
    assert Calibration.load(tmp_path / "empty.json") == calibration
    assert measure_mueller(scan, calibration=tmp_path / "empty.json").bands[0].matrix == (
        measure_mueller(scan, calibration=calibration).bands[0].matrix
    )


def test_a_sample_in_the_beam_is_not_taken_for_the_empty_beam():
    bench = Bench(3)
    plate = two_axes(1, np.full((1, 4), np.exp(2j)), 30)
    with pytest.raises(InputError, match="no empty beam"):
        calibrate(bench.scan(plate))


def test_without_its_calibration_a_flawed_bench_is_named():
    bench = Bench(4, most_error_deg=3)
    sample = any_sample(bench.random)
    result = measure_mueller(bench.scan(sample))
    assert "self_calibrated" in codes(result.warnings)
    assert np.mean(np.abs(np.divide(*errors_and_sds(result, sample))) < 1.96) > 0.85


def test_a_series_has_a_matrix_for_each_value():
    bench, kelvin = Bench(5), np.array([4.0, 77.0, 300.0])
    turning = faraday(np.outer(kelvin / 10, np.ones(4)))[None]
    scan = bench.scan(turning, {"cryostat": kelvin})
    series = measure_mueller(scan, calibration=calibrate(bench.empty_beam()))
    found = series.to_dataset()
    assert found["matrix"].dims == ("cryostat", "frequency_thz", "row", "column")
    assert found["matrix"].values == pytest.approx(mueller_of(turning), abs=2e-3)
    assert found["rotation_deg"].values[:, 0] == pytest.approx(kelvin / 10, abs=0.03)
    assert len(pd.DataFrame(series.columns())) == len(kelvin) * len(BANDS_THZ)


@pytest.mark.parametrize("scheme", ["dual retarder", "polarizer"])
def test_one_raster_gives_each_pixel_its_own_matrix(scheme):
    bench, (y_mm, x_mm) = Bench(6, scheme), np.indices((6, 7)).reshape(2, -1)
    pixels = np.stack([any_sample(bench.random) for _ in x_mm], axis=1)
    scan = bench.scan(pixels, {"y_mm": y_mm, "x_mm": x_mm})
    maps = measure_mueller(scan, calibration=calibrate(bench.empty_beam())).maps
    rows, columns = SHAPES[scheme]
    truth = mueller_of(pixels).reshape(6, 7, 4, 4, 4)[..., :rows, :columns]
    errors = (maps["matrix"].values - truth / truth[..., :1, :1])[..., 1:, :]
    assert 0.9 < np.mean(np.abs(errors) < 1.96 * maps["matrix_sd"].values[..., 1:, :]) < 0.99


def test_a_real_instrument_agrees_with_its_authors(shared_data):
    """The dual-retarder spectropolarimeter of Ella James, University of Alabama in Huntsville."""
    folder = shared_data / "mueller-uah"
    calibration = calibrate(read_table(folder / "air.csv"), retarder=Retarder(retardance_deg=90))
    result = measure_mueller(read_table(folder / "vortex-plate.csv"), calibration=calibration)
    found = result.to_dataset().swap_dims(frequency_thz="wavelength_nm")
    theirs = pd.read_csv(folder / "authors-matrices.csv").query("sample == 'vortex-plate'")
    found = found.sel(wavelength_nm=theirs["wavelength_nm"].values)
    # Their S3 has the opposite sign.
    hand = np.diag([1, 1, 1, -1])
    errors = found["matrix"].values - hand @ theirs.values[:, 2:].reshape(-1, 4, 4) @ hand
    errors = errors.astype(float)
    assert np.sqrt(np.mean(errors**2)) < 0.02
    assert np.abs(errors).max() < 0.08
    # Residuals of 4% of the mean reading give the elements errors of that order.
    assert 0.02 < np.sqrt(np.mean(found["matrix_sd"].values ** 2)) < 0.06
    assert found["depolarization_index"].sel(wavelength_nm=528) == pytest.approx(0.603, abs=0.04)


def test_a_waveplate_whose_axes_are_swapped_is_refused():
    scan = Bench(7, most_error_deg=2).empty_beam()
    with pytest.raises(InputError, match="fast axes"):
        calibrate(scan, input_retarder=Retarder(retardance_deg=90, fast_axis_deg=90))


@pytest.mark.parametrize("states_noise", [True, False])
def test_slips_of_the_pen_are_left_out_of_a_calibration_and_of_a_matrix(states_noise):
    bench = Bench(8)
    sample = any_sample(bench.random)
    empty = bench.empty_beam(states_noise=states_noise)
    scan = bench.scan(sample, states_noise=states_noise)
    empty["intensity"].values[..., 1, 7] += 0.3
    scan["intensity"].values[..., 2, [3, 20]] += 0.05
    calibration = calibrate(empty)
    result = measure_mueller(scan, calibration=calibration)
    assert codes(calibration.warnings) == ["outliers_left_out"]
    assert codes(result.warnings) == ["outliers_left_out"] * 2
    errors, sds = errors_and_sds(result, sample)
    assert np.abs(errors / sds).max() < 4 and sds.max() < 5e-3


def long_table(path, bench, mixture, edit=lambda table: table):
    angles = pd.DataFrame([state.angles_deg for state in bench.states.states])
    readings = bench.scan(mixture)["intensity"].values.reshape(len(BANDS_THZ), -1)
    bands = zip(BANDS_THZ, readings, strict=True)
    table = pd.concat(angles.assign(frequency_thz=f, intensity=each) for f, each in bands)
    edit(table.reset_index(drop=True)).to_csv(path, index=False)
    return read_table(path)


def without_a_state(table):
    return table[table["input_retarder_deg"] != 50]


@pytest.mark.parametrize(
    ("of_air", "of_sample", "warned"),
    [
        (pd.DataFrame.copy, without_a_state, []),
        (without_a_state, pd.DataFrame.copy, ["not_calibrated"]),
        (pd.DataFrame.copy, lambda t: t.assign(retarder_deg=t["retarder_deg"] % 360), []),
        (pd.DataFrame.copy, lambda t: t.drop(columns="polarizer_deg"), []),
        (pd.DataFrame.copy, lambda t: t[t["frequency_thz"] < 0.25], []),
        (lambda t: t[t["frequency_thz"] < 0.25], pd.DataFrame.copy, ["not_calibrated"]),
        (
            pd.DataFrame.copy,
            lambda t: t.eval("retarder_deg = retarder_deg + 0.003"),
            ["angles_scatter"],
        ),
    ],
)
def test_two_tables_need_not_list_the_same_states(tmp_path, of_air, of_sample, warned):
    bench = Bench(9, most_error_deg=5)
    sample, empty = any_sample(bench.random), np.tile(np.eye(2), (1, 4, 1, 1))
    air = long_table(tmp_path / "air.csv", bench, empty, of_air)
    calibration = calibrate(air, retarder=Retarder(retardance_deg=90))
    scan = long_table(tmp_path / "sample.csv", bench, sample, of_sample)
    result = measure_mueller(scan, calibration=calibration)
    truth = mueller_of(sample)[0]
    assert result.bands[0].matrix == pytest.approx(truth / truth[0, 0], abs=4e-3)
    assert codes(result.warnings) == warned


def test_a_band_in_which_the_plates_are_half_waves_does_not_cost_the_others():
    bench = Bench(10, most_error_deg=2, bandwidth=1e-3, retardances_deg=(142, 142))
    calibration = calibrate(bench.empty_beam())
    assert [band.frequency_thz for band in calibration.bands] == list(BANDS_THZ[:3])
    assert codes(calibration.warnings) == ["not_calibrated"]
    assert len(measure_mueller(bench.empty_beam(), calibration=calibration).bands) == 3
    readings = calibration.plot(bench.empty_beam()).axes[0]
    assert len(readings.get_legend_handles_labels()[1]) == 3
