"""The bench through raw records, against values that it had no part in."""

import numpy as np
import pytest

from tests.oracle import tables
from thzpol_ophyd import plans
from thzpol_ophyd.analysis import fit_birefringence, fit_paper
from thzpol_ophyd.figures import noise_of

HALF = {"thickness_mm": 0.5, "n_ordinary": 2.108, "delta_n": 0.05}
SWING_DEG = [0.8253, 1.7116, 2.1595, 2.6623]
DOLP_AT_45 = [0.97109, 0.94080, 0.92577, 0.90911]


def test_the_ideal_bench_gives_the_papers_swing(thzpol, folder):
    plate = "[[simulation.plates]]\nthickness_mm = 1.0\nn_ordinary = 2.108\ndelta_n = 0.05"
    (folder / "ideal.toml").write_text(f"[simulation]\nideal = true\n{plate}")
    assert thzpol("rotation", "--config", "ideal.toml", "--json").json["scan_id"] == 1
    fit = thzpol("fit", "last", "--method", "paper", "--json").json
    assert [band["delta_aolp_deg"] for band in fit["bands"]] == pytest.approx(SWING_DEG, abs=0.01)
    assert fit["delta_n"] == pytest.approx(0.05, abs=1e-4)
    full = thzpol("fit", "last", "--json").json
    assert (full["delta_n"], full["assumed"]["echoes"]) == (pytest.approx(0.05, abs=1e-5), False)
    assert "idealized" in full["warning_codes"]


@pytest.mark.parametrize(("thickness_mm", "axis_deg"), [(3.2, 0), (2.0, 17)])
def test_any_ideal_plate_gives_the_closed_forms_swing(make_lab, thickness_mm, axis_deg):
    plate = {**HALF, "thickness_mm": thickness_mm, "axis_deg": axis_deg}
    fit = fit_paper(make_lab(ideal=True, plates=[plate]).turn(), thickness_mm=thickness_mm)
    cos = np.cos(2 * np.pi * np.array(tables.BANDS_THZ) * thickness_mm * 0.05 / tables.C_MM_THZ)
    double = 2 * np.radians(np.arange(0, 91, 10) + axis_deg)[:, None]
    s1, s2 = np.cos(double) ** 2 + np.sin(double) ** 2 * cos, np.sin(2 * double) * (1 - cos) / 2
    expected_deg = np.ptp(np.degrees(np.arctan2(s2, s1)) / 2, axis=0)
    assert [band.delta_aolp_deg for band in fit.bands] == pytest.approx(expected_deg, abs=0.01)


def test_with_echoes_it_agrees_with_tmm_and_the_full_fit_beats_the_papers(make_lab):
    scan = make_lab(flaws=False).turn()
    ratio = (scan.intensity / scan.intensity.mean(("angle_deg", "analyzer_deg"))).values
    expected = tables.slab(scan.angle_deg.values)
    assert ratio == pytest.approx(expected / expected.mean((0, 2), keepdims=True), abs=3e-3)
    assert fit_birefringence(scan).delta_n == pytest.approx(0.047, abs=2e-4)
    assert fit_paper(scan).delta_n - 0.047 == pytest.approx(5.2e-3, abs=5e-4)


@pytest.mark.parametrize("record_length", [4000, 200_000])
def test_the_papers_contrast_and_noise(make_lab, record_length):
    lab = make_lab({"devices": {"digitizer": {"record_length": record_length}}}, flaws=False)
    (uid,) = lab.RE(plans.noise_scan(lab.polarimeter, holder=lab.holder))
    noise, _ = noise_of(lab.store, uid)
    assert noise["contrast_db"][0] == pytest.approx(97, abs=0.7)
    assert all(81 <= each <= 87 for each in noise["contrast_db"][2::4])
    counts = 24 * np.divide(noise["sd_v"], noise["mean_v"])
    assert counts[[1, 9]] == pytest.approx([10, 6], abs=0.5)
    assert lab.holder.part.get() == "sample"


def test_a_seed_repeats_a_run(make_lab):
    first, again, other = (make_lab(seed=seed).turn(num=2).intensity.values for seed in (5, 5, 6))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_flaws_spoil_a_run_until_it_is_calibrated(make_lab):
    lab = make_lab()
    assert np.abs(lab.turn(num=2).aolp_deg - 0.5).max() > 0.5
    calibration = lab.calibrate()
    assert (calibration.input_tilt_deg, calibration.warnings) == (pytest.approx(0.5, abs=0.015), ())
    fit = fit_birefringence(lab.turn(0, 180, 19))
    assert (fit.delta_n, fit.warnings) == (pytest.approx(0.047, abs=1.5e-4), ())


def test_a_late_record_sees_a_turned_analyzer(make_lab):
    lab = make_lab(ideal=True, plates=[])
    lab.digitizer.trigger_delay_s.put(lab.digitizer.trigger_delay_s.get() + 1 / 3600)
    assert lab.turn(num=1).aolp_deg.values == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize(
    ("second_deg", "angle_deg", "dolp"), [(0, 45, DOLP_AT_45), (0, 0, [1] * 4), (90, 45, [1] * 4)]
)
def test_images_of_the_papers_stacks(make_lab, second_deg, angle_deg, dolp):
    lab = make_lab(ideal=True, plates=[HALF, {**HALF, "axis_deg": second_deg}])
    edge_mm = 7.5 / np.cos(np.radians(angle_deg))
    image = lab.run(lab.raster((0, 0, 1), (0, edge_mm, 2), angle_deg)).isel(y_mm=0)
    assert image.dolp[0].values == pytest.approx(dolp, abs=0.002)
    assert image.aolp_deg[0].values == pytest.approx(0, abs=0.01)
    assert (image.dolp[1] < 0.985).all()


def test_edges_blur_with_the_wavelength(make_lab):
    lab = make_lab(power=True, ideal=True, specimen="opaque")
    image = lab.run(lab.raster((0, 0, 1), (14, 0, 71), 0)).isel(y_mm=0)
    share = image.s0 / image.s0.sel(x_mm=14)
    # A knife edge one standard deviation, or half a 1/e² radius, past the beam's centre.
    for band, radius_mm in ((0, 2.607), (3, 1.462)):
        assert np.interp(7.5 + radius_mm / 2, share.x_mm, share[:, band]) == pytest.approx(
            0.841, abs=0.01
        )
    assert image.dolp.sel(x_mm=0).isnull().all()


def test_a_sample_from_maps(make_lab, tmp_path):
    axis_mm = np.linspace(-20, 20, 41)
    delta_n = np.tile(np.where(axis_mm > 0, 0.05, 0), (41, 1))
    np.savez(
        tmp_path / "m.npz", x_mm=axis_mm, y_mm=axis_mm, thickness_mm=1, delta_n=delta_n, axis_deg=45
    )
    lab = make_lab(power=True, ideal=True, specimen="maps", specimen_file=tmp_path / "m.npz")
    image = lab.run(lab.raster((0, 0, 1), (-10, 10, 2), 0))
    assert image.dolp.values[0] == pytest.approx(np.array([[1] * 4, DOLP_AT_45]), abs=1e-3)
