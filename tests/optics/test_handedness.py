"""The sign of S3, against the field itself and against py-pol and polanalyser."""

import numpy as np
import polanalyser
import pytest
from py_pol.jones_matrix import Jones_matrix
from py_pol.mueller import Mueller
from py_pol.stokes import Stokes

from thzpol_ophyd import optics

FLIP = np.diag([1, 1, 1, -1])


def test_a_positive_s3_turns_from_0_towards_45_degrees():
    # Behind a quarter-wave plate with its fast axis at 0°, the vertical field is a quarter period
    # late. So the field is (cos ωt, sin ωt), which turns from 0° towards +45°.
    field = optics.retarder_jones(np.pi / 2, 0) @ optics.linear_field(45)
    phase = np.linspace(0, 1, 5)
    x, y = np.real(field[:, None] / field[0] * np.exp(-1j * phase))
    assert np.arctan2(y, x) == pytest.approx(phase)
    assert optics.jones_stokes(field) == pytest.approx([1, 0, 0, 1])


@pytest.mark.parametrize(("retardance_deg", "fast_deg"), [(90, 0), (50, 20), (130, -65)])
def test_other_libraries_differ_in_the_sign_of_s3_alone(retardance_deg, fast_deg):
    retardance, fast = np.radians([retardance_deg, fast_deg])
    jones = optics.retarder_jones(retardance, fast_deg)
    stokes = optics.jones_stokes(jones @ optics.linear_field(45))
    py_pol = Mueller().retarder_linear(R=retardance, azimuth=fast % np.pi)
    py_pol_stokes = py_pol * Stokes().linear_light(azimuth=np.pi / 4)
    conjugated = Mueller().from_Jones(Jones_matrix().from_matrix(jones.conj()))
    assert np.squeeze(conjugated.M) == pytest.approx(np.squeeze(py_pol.M))
    plate = polanalyser.retarder(retardance, fast)
    for matrix, light in [(py_pol.M, py_pol_stokes.M), (plate, plate @ [1, 0, 1, 0])]:
        assert np.squeeze(matrix) == pytest.approx(FLIP @ optics.jones_mueller(jones) @ FLIP)
        assert np.squeeze(light) == pytest.approx(FLIP @ stokes)
