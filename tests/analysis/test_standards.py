"""The passbands from silicon wafers."""

from dataclasses import replace

import numpy as np
import pytest

from tests.notices import codes
from tests.oracle import tables
from tests.oracle.real_bench import FREQUENCY_THZ, WAFERS_MM, Instrument, Plate
from thzpol_ophyd import plans
from thzpol_ophyd.analysis import (
    Calibration,
    build_scan,
    calibrate,
    calibrate_passbands,
    fit_birefringence,
    recommended_wafers_mm,
)
from thzpol_ophyd.analysis.instrument import passband_profiles
from thzpol_ophyd.config import load_config
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import write_table
from thzpol_ophyd.optics import Band, Wheel
from thzpol_ophyd.sim import Bench

BENCH = Instrument(3)


@pytest.fixture(scope="module")
def plain():
    return calibrate(BENCH.polarizer_scan())


def centres(calibration):
    return np.array([(band.centre_thz, band.centre_thz_sd) for band in calibration.bands]).T


def assert_centroids(calibration, bench, most_sd=0.01):
    found, sd = centres(calibration)
    assert np.all(np.abs(found - bench.centroids_thz) < 3 * sd)
    assert np.all(sd < most_sd * found)


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        ("resonant", "a resonance"),
        ("gaussian", "a Gaussian"),
        ("two-pole", "a flat-topped filter"),
        ("side-lobe", "a resonance with a side lobe"),
        ("fano", "a resonance with asymmetry or a leak"),
        ("water", "a resonance with water's lines"),
    ],
)
def test_wafers_give_the_centroid_the_width_and_the_shape(plain, family, shape):
    bench = Instrument(3, family)
    calibration = calibrate_passbands(bench.wafers(), plain)
    assert_centroids(calibration, bench)
    assert (calibration.passbands.shape, calibration.warnings) == (shape, ())
    for true, found in zip(bench.passbands, passband_profiles(calibration.passbands), strict=True):
        width_thz = np.mean(true > true.max() / 2) * np.ptp(FREQUENCY_THZ)
        assert found.bandwidth * found.centre_thz == pytest.approx(width_thz, abs=0.003)
        curve = np.interp(FREQUENCY_THZ, found.frequency_thz, found.response)
        assert np.abs(curve - true / true.max()).max() < 0.06


def test_a_measured_curve_is_the_prior(plain):
    """The filters' curves lack the source's spectrum, which three wafers then supply."""
    bench = Instrument(3, "side-lobe")
    wafers = bench.wafers([0.1, 0.3, 0.525], wheel=bench.wheel_with(bench.filters))
    calibration = calibrate_passbands(wafers, plain)
    assert_centroids(calibration, bench, most_sd=0.02)
    assert (calibration.passbands.shape, calibration.warnings) == ("the stated curve", ())


def test_wafers_give_the_frequency_of_a_continuous_wave():
    wheel = Wheel(id="cw", bands=[Band(frequency_thz=0.3, bandwidth=0)])
    angles_deg, thickness_mm = np.arange(0, 180, 10), np.array([0, 0.2, 0.3, 0.525])
    polarizer = build_scan(
        {"angle_deg": angles_deg}, tables.polarizer(angles_deg)[:, :1], None, wheel
    )
    passed = np.abs([tables.tmm_field(0.306, [3.4175], [d]) for d in thickness_mm]) ** 2
    columns = {"thickness_mm": thickness_mm, "n_ordinary": np.full(4, 3.4175)}
    wafers = build_scan(
        {}, passed[:, None, None] * [1, 0.5, 0, 0.5], None, wheel, per_point=columns
    )
    calibration = calibrate(polarizer, standards=wafers)
    (band,) = calibration.bands
    assert (band.centre_thz, band.bandwidth) == pytest.approx((0.306, 0), abs=2e-4)
    assert len(calibration.plot().axes) == 4
    with pytest.raises(InputError, match="as the `standards`"):
        calibrate(wafers)


def test_it_says_what_a_small_set_leaves_open(plain):
    few, seven = (calibrate_passbands(BENCH.wafers(d), plain) for d in ([0.525, 1.0], WAFERS_MM))
    assert_centroids(few, BENCH, most_sd=0.05)
    assert np.all(centres(few)[1] > centres(seven)[1])
    text = " ".join(str(few).split())
    assert "far tails" in text and "0.1, 0.2, 0.3, 0.4, 0.675 mm would add" in text
    assert "would add" not in str(seven)
    higher = Wheel(id="high", bands=[Band(frequency_thz=0.8)])
    assert recommended_wafers_mm(higher)[-1] == 0.5


def test_an_unsteady_source_widens_the_interval(plain):
    wafers = BENCH.wafers()
    power = np.random.default_rng(0).normal(1, 0.005, 8)[:, None, None]
    calibration = calibrate_passbands(wafers.assign(intensity=wafers.intensity * power), plain)
    assert_centroids(calibration, BENCH, most_sd=0.03)
    assert calibration.warnings == ()


def test_a_mislabelled_wafer_is_warned_of_until_good_standards_replace_it(plain):
    wafers = BENCH.wafers()
    mislabelled = wafers.assign(thickness_mm=wafers.thickness_mm + 0.01 * (wafers.point == 3))
    spoilt = calibrate_passbands(mislabelled, plain)
    assert spoilt.warnings[0].code == "standards_misfit"
    assert calibrate_passbands(wafers, spoilt).warnings == ()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda scan: scan.isel(point=slice(1, None)), "empty beam"),
        (lambda scan: scan.isel(point=[0]), "from 1 to"),
        (lambda scan: scan.drop_vars("n_ordinary"), "need n_ordinary"),
        (lambda scan: scan.assign(thickness_mm=1000 * scan.thickness_mm), "between 0 and 20"),
        (lambda scan: scan.assign(n_ordinary=0 * scan.n_ordinary + 1.5), "no passbands near"),
        (lambda scan: scan.assign_attrs(wheel={**scan.wheel, "id": "spare"}), "not 'spare'"),
    ],
)
def test_standards_that_cannot_serve(plain, change, words):
    with pytest.raises(InputError, match=words):
        calibrate_passbands(change(BENCH.wafers()), plain)


def test_from_tables_without_uncertainties_on_the_command_line(thzpol, folder):
    write_table(BENCH.polarizer_scan(), "polarizer.csv")
    wafers = BENCH.wafers()
    rows = [
        f"{d},3.4175,{f},{','.join(map(str, values))}"
        for d, bands in zip(wafers.thickness_mm.values, wafers.intensity.values, strict=True)
        for f, values in zip(wafers.frequency_thz.values, bands, strict=True)
    ]
    header = "thickness_mm,n_ordinary,frequency_thz,i0,i45,i90,i135"
    (folder / "wafers.csv").write_text("\n".join([header, *rows]))
    command = "calibrate", "polarizer.csv", "--standards", "wafers.csv", "--save"
    made = thzpol(*command, "c.json", "--out", ".", "--json").json
    assert [band["centre_thz"] for band in made["bands"]] == pytest.approx(
        BENCH.centroids_thz, rel=0.005
    )
    assert (made["warnings"], Calibration.load("c.json").id) == ([], made["id"])
    thzpol(*command, "wafers.csv").refused("overwritten")


def test_the_plan_asks_for_each_wafer_and_later_runs_use_the_passbands(make_lab):
    lab = make_lab(power=True, analyse=True)
    with pytest.raises(InputError, match="thickness_mm"):
        lab.RE(plans.standards_scan([lab.polarimeter], lab.holder, [0.1, -1]))
    lab.RE(plans.calibration_scan([lab.polarimeter], lab.rotation, lab.holder))
    scan = lab.run(plans.standards_scan([lab.polarimeter], lab.holder, [0.2, 0.3, 0.525]))
    assert scan.thickness_mm.values.tolist() == [0, 0.2, 0.3, 0.525, 0]
    assert lab.holder.part.get() == "sample"
    recorded = Calibration.parse(lab.turn(0, 180, 7).attrs["calibration"], "the run's")
    assert recorded.passbands.standards_mm == (0.2, 0.3, 0.525)
    # This bench has exactly the stated passbands.
    assert centres(recorded)[0] == pytest.approx([0.23, 0.33, 0.37, 0.41], rel=0.005)


def test_a_doubt_raises_the_uncertainty_however_far_off_its_solution_is():
    scan = Bench(load_config({"simulation": {"flaws": False}})).quick_scan(range(0, 181, 10))
    fit = fit_birefringence(scan, thickness_mm=1.45, n_ordinary=2.108)
    assert "doubtful_thickness" in codes(fit.warnings)
    assert abs(fit.delta_n - 0.047) < 2 * fit.delta_n_total_sd


def test_without_wafers_a_thickness_that_is_off_by_a_fringe_is_warned_of():
    bench, plate = Instrument(1), Plate.seeded(4)
    scan = bench.plate_scan(replace(plate, thickness_error_mm=0.1 * plate.thickness_mm))
    fit = fit_birefringence(scan, calibration=calibrate(bench.polarizer_scan()))
    assert "doubtful_thickness" in codes(fit.warnings)
    assert abs(fit.delta_n - plate.delta_n) < 2 * fit.delta_n_total_sd
