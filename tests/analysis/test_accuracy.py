"""A few of the benchmark's trials on a bench that is not the fit's own model.

So few plates cannot confirm the benchmark's shares, so the limits here are wider than its targets.
"""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import _trials
from tests.oracle.berreman import rotation
from tests.oracle.real_bench import Plate
from tests.oracle.rough_bench import GROUND_FACES, ROUGH, STRAY_LIGHT, Flaws, RoughInstrument
from tests.oracle.tables import HALF_TURN_DEG
from thzpol_ophyd.analysis import fit_birefringence
from thzpol_ophyd.errors import InputError


def test_with_seven_wafers():
    score = _trials.score(_trials.real_plate, plates=8, instruments=2)
    assert score.median_error < 1.5e-4
    assert score.error_of_90_percent < 3e-4
    assert score.covered >= 7 / 8
    assert score.median_sd < 4e-4
    assert score.misfits == 0


def test_on_a_rough_bench_the_flaws_are_found_and_no_good_plate_is_a_misfit():
    score = _trials.score(_trials.real_plate, plates=3, instruments=1, flaws=ROUGH)
    assert score.error_of_90_percent < 6e-4
    assert score.median_sd < 5e-4
    assert (score.covered, score.misfits) == (1, 0)
    _, calibration = _trials.calibrated(0, flaws=ROUGH)
    assert calibration.flaws.keys() == {"stage_angles", "band_drift", "input_leak"}
    assert calibration.flaws["stage_angles"] == pytest.approx(np.radians(0.2), rel=0.5)
    assert "errors of the stage's angle of about 0.2°" in " ".join(str(calibration).split())
    assert not calibration.warnings


@pytest.mark.parametrize(
    ("flaws", "term"),
    [
        (Flaws(sector_centre_sd=0.003), "sector_centres"),
        (Flaws(wedge_loss=0.01), "wedge"),
        (Flaws(humidity_walk=0.003), "band_drift"),
        (Flaws(stage_sd_deg=0.2), "stage_angles"),
        (Flaws(input_leak=0.01), "input_leak"),
        (GROUND_FACES, "roughness"),
        (STRAY_LIGHT, "stray_light"),
    ],
)
def test_each_flaw_is_in_the_budget_under_its_own_name(flaws, term):
    bench, plate = RoughInstrument(0, flaws=flaws), Plate.seeded(1)
    scan = bench.plate_scan(plate)
    # A clean calibration of the same instrument leaves the flaw to the scan itself.
    fit = fit_birefringence(scan, calibration=_trials.calibrated(0)[1])
    assert abs(fit.delta_n - plate.delta_n) < 2 * fit.delta_n_total_sd < 8e-4
    assert (fit.statistical | fit.systematic)[term] > 0
    assert not fit.warnings


def test_a_lab_shrinks_a_term_by_stating_what_it_knows():
    bench, calibration = _trials.calibrated(0)
    scan, known = bench.plate_scan(Plate.seeded(1)), {"roughness_um2_sd": 0, "stray_light_sd": 0}
    unsure, sure = (
        fit_birefringence(scan, calibration=calibration, parameters=p) for p in ({}, known)
    )
    assert unsure.systematic.keys() - sure.systematic.keys() == {"roughness", "stray_light"}
    assert sure.delta_n_total_sd < 0.9 * unsure.delta_n_total_sd


@pytest.mark.parametrize(("seed", "warned"), [(7103, []), (6, ["doubtful_absorption"])])
def test_an_absorption_that_was_not_stated_is_fitted_or_warned_of(seed, warned):
    bench, calibration = _trials.calibrated(0, flaws=ROUGH)
    plate = replace(Plate.seeded(seed), absorption_per_cm=(20, 20))
    fit = fit_birefringence(bench.plate_scan(plate), calibration=calibration)
    assert [each.code for each in fit.warnings] == warned
    assert warned or "wider priors" in str(fit.notes)
    assert abs(fit.delta_n - plate.delta_n) < 2 * fit.delta_n_total_sd


def test_a_thick_plate_that_absorbs_most_of_the_light_is_found_once_that_is_free():
    bench, calibration = _trials.calibrated(0)
    plate = replace(Plate.seeded(8021), absorption_per_cm=(60, 60))
    fit = fit_birefringence(bench.plate_scan(plate), calibration=calibration, free=["absorption"])
    assert fit.goodness.describes_data
    assert abs(fit.delta_n) == pytest.approx(plate.delta_n, abs=2 * fit.delta_n_total_sd)


def test_much_light_beside_the_sample_is_named():
    plate, calibration = Plate.seeded(2), _trials.calibrated(0)[1]
    scan = RoughInstrument(0, flaws=Flaws(bypass=0.1)).plate_scan(plate)
    fit = fit_birefringence(scan, calibration=calibration)
    assert fit.warnings[0].code == "doubtful_value"
    assert "--free stray-light" in fit.warnings[0]
    freed = fit_birefringence(scan, calibration=calibration, free=["stray_light"])
    assert freed.delta_n == pytest.approx(plate.delta_n, abs=2 * freed.delta_n_total_sd)


def test_a_stressed_lens_behind_the_sample_is_named_and_the_sample_is_not_blamed():
    (bench, calibration), plate = _trials.calibrated(0), Plate.seeded(1)
    lens = rotation(30.0) @ np.diag([1, np.exp(0.1j)]) @ rotation(-30.0)
    element, attrs = lens @ plate.jones(HALF_TURN_DEG), {"sample": plate.stated}
    scan = bench.scan({"angle_deg": HALF_TURN_DEG}, element, [7], attrs=attrs)
    codes = {each.code for each in fit_birefringence(scan, calibration=calibration).warnings}
    assert {code.removeprefix("misfit_") for code in codes} - {"not_unique"} == {"fixed_element"}


def test_an_error_of_no_known_kind_widens_the_uncertainty_and_is_named_as_the_benchs():
    (bench, calibration), plate = _trials.calibrated(0), Plate.seeded(1)
    clean = bench.plate_scan(plate)
    phases = np.random.default_rng(0).uniform(0, 7, (4, 4))
    ripple = 0.003 * np.cos(3 * np.radians(clean["angle_deg"].values)[:, None, None] + phases)
    scans = clean, clean.assign(intensity=clean["intensity"] * (1 + ripple))
    before, after = (fit_birefringence(scan, calibration=calibration) for scan in scans)
    assert after.delta_n_total_sd > before.delta_n_total_sd
    assert abs(after.delta_n - plate.delta_n) < 2 * after.delta_n_total_sd
    assert "between its analyzer states" in str(after.notes)
    assert not after.warnings


def test_the_cause_of_a_misfit_is_named_with_its_value():
    bench, calibration = _trials.calibrated(0)
    scan = bench.plate_scan(replace(Plate.seeded(3), thickness_error_mm=0.06))
    warning = fit_birefringence(scan, calibration=calibration).warnings[0]
    assert warning.code == "misfit_thickness"
    found_mm = float(re.search(r"\(([\d.]+) mm\)", warning)[1])
    assert found_mm == pytest.approx(Plate.seeded(3).thickness_mm, abs=0.005)


@pytest.mark.parametrize("flaws", [Flaws(), Flaws(wedge_loss=0.01), ROUGH])
def test_an_isotropic_plate_gets_a_bound_while_the_source_drifts(flaws):
    bench, calibration = _trials.calibrated(0, flaws=flaws if flaws == ROUGH else None)
    plate = replace(Plate.seeded(1), delta_n=0.0, absorption_per_cm=(0.0, 0.0), tilt_deg=0.0)
    scan = RoughInstrument(bench.seed, flaws=flaws).plate_scan(plate)
    scan["intensity"] *= np.linspace(0.99, 1.01, len(HALF_TURN_DEG))[:, None, None]
    fit = fit_birefringence(scan, calibration=calibration)
    assert [each.code for each in fit.warnings] == ["no_birefringence"]
    assert fit.delta_n_upper_bound < 3e-3


def test_with_the_polarizer_only():
    score = _trials.score(_trials.real_plate, plates=5, instruments=5, wafers=False)
    assert score.error_of_90_percent < 1.5e-3
    assert (score.covered, score.misfits) == (1, 0)


def test_filters_that_may_be_lopsided_are_warned_of_until_the_lab_knows_better():
    plate = Plate.seeded(1)
    bench, calibration = _trials.calibrated(0, "fano", wafers=False)
    scan = bench.plate_scan(plate)
    fit = fit_birefringence(scan, calibration=calibration)
    (warning,) = (each for each in fit.warnings if each.code == "doubtful_passbands")
    foretold = float(re.search(r"off by about ([\d.]+\d)", warning)[1])
    assert abs(fit.delta_n - plate.delta_n) == pytest.approx(foretold, rel=0.5)
    assert fit.systematic["filter_asymmetry"] > 0
    for known in (
        fit_birefringence(scan, calibration=calibration, parameters={"asymmetry_sd": 0}),
        fit_birefringence(scan, calibration=_trials.calibrated(0, "fano")[1]),
    ):
        assert "doubtful_passbands" not in [each.code for each in known.warnings]
        assert "filter_asymmetry" not in known.systematic
    admitted = fit_birefringence(scan, calibration=calibration, parameters={"asymmetry_sd": 0.1})
    assert admitted.delta_n == fit.delta_n
    assert admitted.delta_n == pytest.approx(plate.delta_n, abs=2 * admitted.delta_n_total_sd)
    # The oracle's filters have this asymmetry.
    stated = fit_birefringence(scan, calibration=calibration, parameters={"asymmetry": -0.08})
    assert stated.delta_n == pytest.approx(plate.delta_n, abs=stated.delta_n_total_sd)
    with pytest.raises(InputError, match="wafers measured it"):
        fit_birefringence(scan, calibration=_trials.calibrated(0)[1], parameters={"skew_sd": 0})


def test_a_rough_bench_makes_no_outliers_and_does_not_hide_a_slip_of_the_pen():
    bench, calibration = _trials.calibrated(1, flaws=ROUGH)
    # At its first point, two bands of this scan have drifted apart by 1%.
    scan = bench.plate_scan(Plate.seeded(1))
    assert not fit_birefringence(scan, calibration=calibration).warnings
    scan["intensity"][5, 0, 0] *= 1.1
    (warning,) = fit_birefringence(scan, calibration=calibration).warnings
    assert warning.code == "outliers_left_out"
    assert "at 50° and 0.23 THz" in warning


@pytest.mark.parametrize("family", ["two-pole", "water"])
def test_other_filters_under_another_source(family):
    score = _trials.score(_trials.real_plate, 2, 1, family=family, other_source=True)
    assert score.error_of_90_percent < 3e-4
    assert score.misfits == 0


def test_a_filter_of_no_known_shape_leaves_the_truth_in_the_interval():
    score = _trials.score(_trials.real_plate, 4, 2, 1000, family="fringes", other_source=True)
    assert (score.covered, score.misfits) == (1, 0)


@pytest.mark.parametrize("trial", [_trials.wrong_thickness, _trials.rotator])
def test_a_wrong_sample_is_a_misfit(trial):
    assert _trials.score(trial, plates=2, instruments=2).misfits == 1


def test_a_lossy_plate_is_right_once_its_absorption_is_stated():
    bench, calibration = _trials.calibrated(0)
    plate = replace(Plate.seeded(9), absorption_per_cm=(5.0, 4.8))
    scan = bench.plate_scan(plate)
    assert "taken to be clear" in " ".join(fit_birefringence(scan, calibration=calibration).notes)
    stated = fit_birefringence(scan, calibration=calibration, parameters={"alpha_per_cm": 0.5})
    assert stated.delta_n == pytest.approx(plate.delta_n, abs=2 * stated.delta_n_total_sd)
    assert "taken to be clear" not in " ".join(stated.notes)


def test_a_sign_that_rests_on_the_assumed_passbands_is_called_so():
    bench, calibration = _trials.calibrated(1000, "two-pole", wafers=False, other_source=True)
    plate = Plate.seeded(1010)
    fit = fit_birefringence(bench.plate_scan(plate), calibration=calibration)
    assert abs(fit.delta_n) == pytest.approx(plate.delta_n, abs=2 * fit.delta_n_total_sd)
    assert fit.delta_n > 0 or "flat top can reverse it" in " ".join(fit.notes)


def test_where_everything_is_known_exactly():
    assert _trials.score(_trials.known_exactly, 3, 3, wafers=False).error_of_90_percent < 3e-5
