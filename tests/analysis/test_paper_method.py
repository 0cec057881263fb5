import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracle import tables
from thzpol_ophyd.analysis import fit_paper

ANGLES = np.arange(0.0, 91, 10)


@given(st.floats(0.01, 0.16), st.floats(-44, 44))
def test_exact_for_the_papers_model_at_the_measured_angles(scan_of, delta_n, axis_deg):
    fit = fit_paper(scan_of(tables.retarder(ANGLES + axis_deg, delta_n=delta_n), ANGLES, noise=0))
    assert [band.delta_n for band in fit.bands] == pytest.approx([delta_n] * 4, rel=1e-4)


@pytest.mark.parametrize(
    ("bandwidth", "expected"),
    [
        (0, [0.0771, 0.0540, 0.0612, 0.0583]),
        (0.10, [0.0675, 0.0498, 0.0511, 0.0519]),
        (0.15, [0.0588, 0.0498, 0.0497, 0.0505]),
        (0.20, [0.0525, 0.0502, 0.0499, 0.0501]),
    ],
)
def test_it_takes_echoes_for_birefringence(scan_of, bandwidth, expected):
    fit = fit_paper(scan_of(tables.slab(ANGLES, bandwidth=bandwidth), ANGLES, noise=0))
    assert [band.delta_n for band in fit.bands] == pytest.approx(expected, abs=1e-4)


def test_it_says_when_the_retardance_is_beyond_its_range(scan_of):
    fit = fit_paper(scan_of(tables.retarder(ANGLES, 4.0, 0.06), ANGLES), thickness_mm=4)
    assert np.isnan([band.delta_n for band in fit.bands]).tolist() == [False, True, True, True]
    assert fit.delta_n == pytest.approx(0.06, abs=1e-4)
    assert fit.warnings[0].code == "beyond_papers_range"
