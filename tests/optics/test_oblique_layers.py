"""The layers' solver at any incidence, against pyElli and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracle import peer
from thzpol_ophyd.optics import Incidence, jones_mueller
from thzpol_ophyd.optics._stack import layers_jones, with_carriers
from thzpol_ophyd.optics._waves import Layer

THZ = np.array([0.2, 0.55, 1.3])
INDEX = st.builds(complex, st.floats(1, 4), st.sampled_from([0, 0.002, 0.05]))
ANGLE = st.floats(-90, 90) | st.sampled_from([0.0, 90.0])
LAYER = st.tuples(st.floats(0.001, 0.1), INDEX, INDEX | st.none(), ANGLE, ANGLE)


def ours(layers, incidence_deg, reflection=False, turn_deg=0.0, prism=1.0):
    at = Incidence(incidence_deg, turn_deg, reflection)
    return layers_jones([Layer(*each) for each in layers], THZ, at, prism)


@given(st.lists(LAYER, min_size=1, max_size=5), st.floats(-80, 80) | st.just(0.0), st.booleans())
def test_random_stacks_agree_with_pyelli(layers, incidence_deg, reflection):
    expected = peer.jones(THZ, layers, incidence_deg, reflection)
    assert ours(layers, incidence_deg, reflection) == pytest.approx(expected, abs=1e-9)


@given(LAYER, st.floats(0, 40), ANGLE, INDEX)
def test_a_turned_layer_between_a_prism_and_a_substrate(layer, incidence_deg, turn_deg, substrate):
    layer = (layer[0] / 5, *layer[1:])
    turned = (*layer[:3], layer[3] + turn_deg, layer[4])
    expected = peer.jones(THZ, [turned], incidence_deg, True, prism=3.4, substrate=substrate)
    layers = [layer, (0.5, substrate, None, 0, 0, True)]
    # At a critical angle, both solvers keep only half of their digits.
    assert ours(layers, incidence_deg, True, turn_deg, 3.4) == pytest.approx(expected, abs=1e-6)


def test_a_mirror_reverses_the_frame():
    mirror = ours([(1.0, with_carriers(1, 1e12, 0, THZ))], 0.0, reflection=True)
    assert jones_mueller(mirror[0]) == pytest.approx(np.diag([1, 1, -1, -1]), abs=1e-4)


@pytest.mark.parametrize("extraordinary", [None, 1.01])
def test_a_thick_metal_and_a_wide_evanescent_gap_do_not_overflow(extraordinary):
    metal, crystal = with_carriers(1, 4e7, 20, THZ), (1.0, 2.1, 2.15, 30, 20)
    gap = ours([(100.0, 1.0, extraordinary, 10), crystal], 40.0, True, prism=3.4)
    assert gap @ gap.conj().mT == pytest.approx(np.tile(np.eye(2), (3, 1, 1)), abs=1e-9)
    coated = ours([crystal, (100.0, metal)], 50.0, True)
    assert coated == pytest.approx(
        peer.jones(THZ, [crystal], 50.0, True, substrate=metal), abs=1e-9
    )
    assert not ours([crystal, (100.0, metal)], 50.0).any()


def test_a_thick_plate_passes_what_fresnels_formulas_give_for_its_two_faces():
    outside, n = np.radians(60), 3.4175
    inside = np.arcsin(np.sin(outside) / n)
    reflected = np.array([np.tan(outside - inside) / np.tan(outside + inside), 0.0])
    reflected[1] = np.sin(outside - inside) / np.sin(outside + inside)
    passed = ours([(5.0, n, None, 0, 0, True)], 60.0)
    assert np.abs(passed[0]) == pytest.approx(np.diag(1 - reflected**2))
