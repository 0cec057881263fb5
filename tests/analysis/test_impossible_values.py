"""Values that nothing checks, or that no sample can give, are named."""

import numpy as np
import pytest

from tests.notices import codes
from thzpol_ophyd.analysis import fit_birefringence, measure_mueller
from thzpol_ophyd.dataset import build_scan
from thzpol_ophyd.files import read_table
from thzpol_ophyd.optics import PAPER_WHEEL, stokes_behind, two_axis_mueller


def intensities(angle_deg):
    waves = 0.047 * np.array(PAPER_WHEEL.frequencies_thz) / 0.299792458
    plate = two_axis_mueller(1, 1, np.exp(2j * np.pi * waves))
    light = stokes_behind(plate, angle_deg[:, None])[..., :3]
    return np.matvec(PAPER_WHEEL.states.nominal_matrices(), light)


def test_a_mistyped_frequency_is_named_and_does_not_sway_the_fit(tmp_path):
    angle_deg = np.arange(0, 180, 20)
    rows = [
        [angle, frequency_thz, *values]
        for angle, bands in zip(angle_deg, intensities(angle_deg), strict=True)
        for frequency_thz, values in zip(PAPER_WHEEL.frequencies_thz, bands, strict=True)
    ]
    rows[5][1] *= 10
    header = "angle_deg,frequency_thz,i0,i45,i90,i135"
    np.savetxt(tmp_path / "scan.csv", rows, delimiter=",", header=header, comments="")
    scan = read_table(tmp_path / "scan.csv")
    fit = fit_birefringence(scan, thickness_mm=1, echoes=False, bandwidth=0)
    assert fit.delta_n == pytest.approx(0.047, abs=1e-5)
    assert any(each.code == "sparse_band" and "3.3 THz" in each for each in fit.warnings)


@pytest.mark.parametrize("gain", [1.0, 1.2])
def test_light_that_is_more_than_fully_polarized_gets_a_warning(gain):
    angle_deg = np.array([0, 60, 120])
    values = intensities(angle_deg)
    mean = values.mean(axis=-1, keepdims=True)
    values = mean + gain * (values - mean)
    scan = build_scan({"angle_deg": angle_deg}, values, np.full_like(values, 1e-4), PAPER_WHEEL)
    result = measure_mueller(scan)
    assert result.describes_data == (gain == 1)
    assert ("negative_depolarization" in codes(result.warnings)) == (gain > 1)
