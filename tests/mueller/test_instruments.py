import numpy as np
import pytest

from tests.mueller.samples import composed, random_properties, rasters
from tests.oracle.real_bench import Instrument, Plate
from thzpol_ophyd.analysis import calibrate, measure_mueller
from thzpol_ophyd.errors import InputError

WOOD = {
    "transmission": 0.3,
    "diattenuation": 0.35,
    "diattenuation_axis_deg": 20,
    "retardance_deg": 80,
    "retardance_axis_deg": 20,
    "rotation_deg": 0,
    "depolarization": 0,
}


def test_an_uncalibrated_instrument_is_named_and_a_calibrated_one_is_within_its_uncertainty():
    bench = Instrument(1, curvature=0)
    scan = bench.plate_scan(Plate(1.0, 0.047))
    raw = measure_mueller(scan)
    assert (raw.describes_data, raw.warnings[-1].code) == (False, "self_calibrated")
    calibrated = measure_mueller(scan, calibration=calibrate(bench.polarizer_scan()))
    assert calibrated.describes_data
    for before, after in zip(raw.bands, calibrated.bands, strict=True):
        assert abs(before.rotation_deg) < 3 * before.rotation_deg_sd
        assert abs(after.rotation_deg) < 3 * after.rotation_deg_sd < before.rotation_deg_sd


def test_a_run_keeps_its_result_and_has_the_empty_beams_transmission(make_lab, thzpol, tmp_path):
    lab = make_lab(power=True)
    assert np.isnan(measure_mueller(lab.turn(0, 150, 6)).bands[0].transmission)
    lab.calibrate()
    scan = lab.turn(0, 170, 18, reference=lab.holder)
    printed = thzpol("mueller", "last", "--catalog", tmp_path / "runs", "--json").json
    assert (printed["simulated"], printed["describes_data"]) == (True, True)
    assert lab.store.annotations(scan.uid).mueller["bands"] == printed["bands"]
    # At 0.37 THz a 1 mm quartz plate's two axes pass 0.781 and 0.755 of the light.
    band = printed["bands"][2]
    assert band["transmission"] == pytest.approx(0.768, abs=0.01)
    assert band["retardance_deg"] == pytest.approx(22.0, abs=0.5)


def test_maps_find_the_centre_and_give_each_spot_its_own_sample():
    def matrices_at(spots):
        is_wood = np.abs(spots - (4 + 2j)) < 5
        each = np.where(is_wood[:, None, None], composed(**WOOD), composed(rotation_deg=5))
        return np.repeat(each[:, None], 4, axis=1)

    scans = rasters(matrices_at, (0, 60, 120), 25, np.random.default_rng(0), centre_mm=1 - 1j)
    result = measure_mueller(scans)
    assert result.centre_mm == pytest.approx((1, -1), abs=0.15)
    wood, beside = (result.maps.sel(x_mm=x, y_mm=2) for x in (4, -5))
    for name, value in WOOD.items():
        assert (np.abs(wood[name] - value) < 4 * wood[f"{name}_sd"]).all(), name
    assert wood.retardance_axis_deg_sd.max() < 0.2
    assert beside.rotation_deg.values == pytest.approx([5] * 4, abs=0.05)
    assert beside.retardance_upper_bound_deg.max() < 5
    assert result.maps.transmission.sel(x_mm=-12, y_mm=12).isnull().all()
    assert result.warnings == ()
    assert max(map(len, repr(result).splitlines())) <= 100


@pytest.mark.parametrize("change_of_power", [0, 0.02])
def test_the_pixels_intervals_hold(change_of_power):
    random = np.random.default_rng(1)
    truths = [random_properties(random) for _ in range(4)]
    matrices = np.array([composed(**truth) for truth in truths])
    # Half and quarter turns land on pixels, so only the raster at 45° is interpolated.
    scans = rasters(lambda spots: np.tile(matrices, (len(spots), 1, 1, 1)), (0, 45, 90), 15, random)
    scans[1]["intensity"] = scans[1].intensity * (1 + change_of_power)
    result = measure_mueller(scans, centre_mm=(0, 0))
    held = []
    for name in truths[0]:
        error = result.maps[name].values - [truth[name] for truth in truths]
        held += list((np.abs(error) < 1.96 * result.maps[f"{name}_sd"].values)[np.isfinite(error)])
    assert 0.9 < np.mean(held) <= (1 if change_of_power else 0.99)
    assert bool(result.warnings) == bool(change_of_power)


def test_rasters_at_two_angles_are_refused():
    scans = rasters(
        lambda s: np.tile(np.eye(4), (len(s), 4, 1, 1)), (0, 45), 3, np.random.default_rng(0)
    )
    with pytest.raises(InputError, match=r"3 angles .* have 2"):
        measure_mueller(scans)
