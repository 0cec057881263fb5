import json

import numpy as np
import pytest

from tests.oracle import tables
from thzpol_ophyd.analysis import (
    Calibration,
    calibrate,
    calibration_warnings,
    fit_birefringence,
    with_stokes,
)
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import write_table
from thzpol_ophyd.optics import PAPER_WHEEL, Wheel

ANGLES = np.arange(0.0, 181, 5)
RNG = np.random.default_rng(1)
GAIN = RNG.uniform(0.95, 1.05, (4, 4))
BEAM = {"analyzers_deg": tables.ANALYZERS_DEG + RNG.uniform(-1.5, 1.5, (4, 4)), "input_deg": 0.5}
POLARIZER = GAIN * tables.polarizer(ANGLES, **BEAM)


@pytest.fixture(scope="module")
def calibration(scan_of):
    return calibrate(scan_of(POLARIZER, ANGLES))


def test_matrices_and_tilt_within_their_stated_covariance(calibration):
    double = 2 * np.radians(BEAM["analyzers_deg"])
    true = GAIN[..., None] * np.stack([np.ones((4, 4)), np.cos(double), np.sin(double)], -1) / 2
    errors = np.append(calibration.matrices(PAPER_WHEEL) - true, calibration.input_tilt_deg - 0.5)
    assert np.abs(errors / np.sqrt(np.diag(calibration.covariance))).max() < 4
    assert np.abs(errors).max() < 0.01
    assert [band.condition_number for band in calibration.bands] == pytest.approx(
        np.linalg.cond(true), abs=0.01
    )
    assert calibration.warnings == ()


def test_it_mends_the_stokes_values(calibration, scan_of):
    scan = scan_of(GAIN * tables.retarder(tables.HALF_TURN_DEG, delta_n=0, **BEAM))
    assert np.abs(with_stokes(scan).aolp_deg - 0.5).max() > 0.5
    assert np.abs(with_stokes(scan, calibration).aolp_deg - 0.5).max() < 0.03


def test_a_detector_that_saturates_is_corrected(scan_of):
    def saturated(intensity):
        return intensity * (1 - 0.03 * intensity)

    calibration = calibrate(scan_of(saturated(POLARIZER), ANGLES))
    sd = np.sqrt(calibration.covariance[-1][-1])
    assert calibration.detector_curvature == pytest.approx(-0.03, abs=4 * sd)
    assert sd < 5e-4
    assert calibration.warnings == ()
    beam = GAIN * tables.retarder(tables.HALF_TURN_DEG, delta_n=0, **BEAM)
    assert with_stokes(scan_of(saturated(beam)), calibration).dolp.values == pytest.approx(
        1, abs=2e-3
    )
    in_other_units = with_stokes(scan_of(5 * saturated(beam)), calibration)
    assert calibration_warnings(in_other_units)[0].code == "beyond_calibrated_range"
    (warning,) = calibrate(scan_of(POLARIZER * (1 - 0.2 * POLARIZER), ANGLES)).warnings
    assert warning.code == "detector_nonlinear"


def test_it_describes_itself(calibration):
    assert len(repr(calibration)) < 800
    assert calibration.id in str(calibration) and "<table>" in calibration._repr_html_()
    assert json.loads(json.dumps(calibration.to_dict()))["input_tilt_sd_deg"] < 0.01
    assert calibration.plot().axes[0].get_ylabel() == "throughput"


@pytest.mark.parametrize("rows", [[0, 9, 18], [0, 1, 2, 3], [0, 18, 36, 17, 19]])
def test_angles_that_cannot_fix_the_matrix(scan_of, rows):
    with pytest.raises(InputError, match="angles"):
        calibrate(scan_of(POLARIZER[rows], ANGLES[rows]))


@pytest.mark.parametrize("thickness_mm", [0.5, 1.0, 2.0, 4.0, 9.0])
def test_a_plate_is_no_polarizer(scan_of, thickness_mm):
    with pytest.raises(InputError, match="no scan of a polarizer"):
        calibrate(scan_of(tables.slab(ANGLES, thickness_mm=thickness_mm), ANGLES))


def test_wires_are_not_the_axis(scan_of):
    with pytest.raises(InputError, match="across the wires"):
        calibrate(scan_of(POLARIZER, ANGLES + 90))


def test_it_never_crosses_wheels_or_from_simulated_to_real(calibration, scan_of):
    other = Wheel(**{**PAPER_WHEEL.model_dump(), "id": "spare"})
    with pytest.raises(InputError, match=r"'paper-18', not 'spare'"):
        fit_birefringence(
            scan_of(tables.slab(tables.HALF_TURN_DEG), wheel=other), calibration=calibration
        )
    with pytest.raises(InputError, match="simulated bench"):
        calibration.model_copy(update={"simulated": True}).check(PAPER_WHEEL, {"uid": "real run"})


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"input_tilt_deg": 0', '"input_tilt_deg": 1'), "checksum"),
        (lambda text: text.replace('"format": 3', '"format": 4'), "newer"),
        (lambda text: json.dumps({"bands": []}), "not a calibration"),
    ],
)
def test_a_damaged_file_is_refused_by_name(calibration, tmp_path, damage, words):
    calibration.save(path := tmp_path / "wheel.json")
    assert Calibration.load(path) == calibration
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"wheel.json.*{words}"):
        Calibration.load(path)


def test_from_tables_on_the_command_line(thzpol, scan_of, folder):
    write_table(scan_of(POLARIZER, ANGLES), "polarizer.csv")
    write_table(scan_of(GAIN * tables.slab(tables.HALF_TURN_DEG, **BEAM)), "plate.csv")
    made = thzpol("calibrate", "polarizer.csv", "--save", "c.json", "--out", ".", "--json").json
    assert np.shape([band["matrix"] for band in made["bands"]]) == (4, 4, 3)
    fit = thzpol("fit", "plate.csv", "--calibration", "c.json", "--json").json
    assert (fit["delta_n"], fit["warnings"]) == (pytest.approx(0.047, abs=1e-4), [])
    thzpol("calibrate", "polarizer.csv", "--save", "polarizer.csv").refused("overwritten")
