import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import analyzer_matrix, polarization

FOUR = (0, 45, 90, 135)


def malus(analyzers_deg, aolp_deg, dolp):
    return dolp * np.cos(np.radians(np.subtract(analyzers_deg, aolp_deg))) ** 2 + (1 - dolp) / 2


@given(
    st.sampled_from([FOUR, (0, 60, 120), (10, 50, 75, 130, 170)]),
    st.floats(-89.9, 89.9),
    st.floats(0.01, 1.1),
)
def test_any_light_behind_any_analyzers(analyzers_deg, aolp_deg, dolp):
    light = polarization(3 * malus(analyzers_deg, aolp_deg, dolp), analyzer_matrix(analyzers_deg))
    assert (light.s0, light.dolp, light.aolp_deg) == pytest.approx((3, dolp, aolp_deg), abs=1e-9)
    assert light.mismatch < 1e-12


def test_vertical_light_is_at_plus_90():
    assert polarization([0, 0.5, 1, 0.5], analyzer_matrix(FOUR)).aolp_deg == 90


def test_darkness_has_no_polarization():
    light = polarization([[0] * 4, [0.01, 0, -0.01, 0.02]], analyzer_matrix(FOUR), 0.01)
    assert np.isnan([light.dolp, light.aolp_deg]).all()


def test_the_mismatch_is_the_papers_identity():
    assert polarization([1, 0.6, 0, 0.5], analyzer_matrix(FOUR)).mismatch == pytest.approx(
        0.1 / 1.05
    )


def test_uncertainties_match_the_scatter():
    sd, true = np.array([1, 2, 3, 4]) * 1e-3, malus(FOUR, 25, 0.7)
    noisy = polarization(
        np.random.default_rng(0).normal(true, sd, (20_000, 4)), analyzer_matrix(FOUR)
    )
    stated = polarization(true, analyzer_matrix(FOUR), sd)
    for name in ("s0", "s1", "s2", "dolp", "aolp_deg"):
        assert getattr(noisy, name).std() == pytest.approx(getattr(stated, f"{name}_sd"), rel=0.03)


@pytest.mark.parametrize("analyzers_deg", [(0, 90), (0, 90, 180), (0, 0.1, 0.2)])
def test_angles_that_cannot_fix_the_light(analyzers_deg):
    with pytest.raises(InputError, match="cannot fix"):
        analyzer_matrix(analyzers_deg)
