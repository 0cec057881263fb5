"""A quartz waveplate with echoes, which varies within a band together with the sample."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.notices import codes
from tests.oracle.berreman import jones, rotation
from thzpol_ophyd.analysis import (
    Calibration,
    build_scan,
    calibrate,
    fit_birefringence,
    measure_mueller,
)
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates, Band, Retarder

FREQUENCY_THZ = np.arange(0.25, 0.41, 0.001)
WEIGHT = np.exp(-4 * np.log(2) * ((FREQUENCY_THZ / 0.331 - 1) / 0.155) ** 2)
ANGLES, STAGE_DEG = np.arange(0.0, 180, 15), np.arange(0.0, 180, 30)
STATED = Retarder(retardance_deg=90, frequency_thz=0.33)
NOISE = 2e-4
PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
ONE, FOUR = (0,), (0, 45, 90, 135)
SAPPHIRE = (0.5, 3.07, 3.39)


def scan_behind(element, analyzers_deg):
    """As a table gives it, with the retarder's angles and no description of the retarder."""
    waveplate = jones(FREQUENCY_THZ, [(4.9, 2.108, 2.155, STAGE_DEG[:, None] + 0.7)])
    analyzers = rotation(np.array(analyzers_deg)).real[..., 0]
    field = np.einsum("ai,rfij,pfj->praf", analyzers, waveplate, element[..., 0])
    intensity = (np.abs(field) ** 2 @ WEIGHT / WEIGHT.sum()).reshape(len(ANGLES), 1, -1)
    states = AnalyzerStates(
        id="mine",
        bands=[Band(frequency_thz=0.33)],
        states=[AnalyzerState.behind_retarder(r, a) for r in STAGE_DEG for a in analyzers_deg],
    )
    noisy = np.random.default_rng(0).normal(intensity, NOISE)
    return build_scan({"angle_deg": ANGLES}, noisy, np.full_like(noisy, NOISE), states)


@cache
def calibration_of(analyzers_deg):
    grid = rotation(ANGLES) @ np.diag([1, 0]) @ rotation(-ANGLES)
    scan = scan_behind(np.repeat(grid[:, None], len(WEIGHT), axis=1), analyzers_deg)
    return calibrate(scan, retarder=STATED)


def plate_scan(plate, analyzers_deg):
    return scan_behind(jones(FREQUENCY_THZ, [(*plate, ANGLES[:, None] + 20)]), analyzers_deg)


@pytest.mark.parametrize("analyzers_deg", [ONE, FOUR])
def test_the_mueller_matrix_lies_within_its_uncertainty(analyzers_deg):
    result = measure_mueller(
        plate_scan(SAPPHIRE, analyzers_deg), calibration=calibration_of(analyzers_deg)
    )
    own = jones(FREQUENCY_THZ, [(*SAPPHIRE, 20)])
    true = np.einsum("f,iab,fbc,jcd,fad->ij", WEIGHT, PAULI, own, PAULI[:3], own.conj()).real
    (band,) = result.bands
    assert (result.describes_data, result.warnings) == (True, ())
    assert np.all(np.abs(band.matrix - true / true[0, 0]) <= 3.5 * np.array(band.matrix_sd) + 1e-12)
    assert np.max(band.matrix_sd) < 0.05


@pytest.mark.parametrize("analyzers_deg", [ONE, FOUR])
def test_a_fit_blames_neither_the_model_nor_the_calibration(analyzers_deg):
    fit = fit_birefringence(
        plate_scan(SAPPHIRE, analyzers_deg),
        calibration=calibration_of(analyzers_deg),
        thickness_mm=0.5,
        n_ordinary=3.07,
        max_delta_n=0.5,
    )
    assert fit.goodness.describes_data
    assert "self_calibrated" not in codes(fit.warnings)
    assert abs(fit.delta_n - 0.32) < 2 * fit.delta_n_total_sd
    assert fit.axis_deg == pytest.approx(20, abs=0.3)


def test_echoes_that_beat_with_the_retarders_are_warned_of():
    scan = plate_scan((4.7, 2.108, 2.155), ONE)
    fit = fit_birefringence(
        scan, calibration=calibration_of(ONE), thickness_mm=4.7, n_ordinary=2.108
    )
    assert any(each.code == "no_matrix_fits" and "retarder" in each for each in fit.warnings)


def test_a_saved_calibration_keeps_its_retarder_and_one_of_format_1_its_id(tmp_path):
    calibration_of(ONE).save(tmp_path / "new.json")
    loaded = Calibration.load(tmp_path / "new.json")
    assert (loaded, loaded.retarder) == (calibration_of(ONE), STATED)
    stored = Path(__file__).parents[1] / "stored" / "format-1" / "runs" / "calibrations"
    Calibration.load(stored / "cal-4c458510.json").save(tmp_path / "old.json")
    old = Calibration.load(tmp_path / "old.json")
    assert (old.id, old.retarder) == ("4c458510", None)
