"""What follows from all 16 elements, and what fewer of them must own up to."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.dataset.beamline import ROTATING_RETARDER
from tests.mueller.samples import composed, random_properties, rotation_scan
from tests.notices import codes
from tests.oracle.generator import Bench, any_sample, faraday, mueller_of, two_axes
from thzpol_ophyd.analysis import measure_mueller
from thzpol_ophyd.analysis.mueller import decompose
from thzpol_ophyd.dataset import build_scan

EXACT = 1e-7 * np.eye(16).reshape(4, 4, 16)


def at_rest(matrices, seed=0):
    """The result for four matrices, one in each band, on a flawless bench with noise."""
    bench = Bench(seed, most_error_deg=0)
    # A reading is linear in the matrix, so 16 Jones matrices give the response to any.
    basis = bench.random.normal(size=(1, 16, 1, 2, 2, 2)) @ [1, 1j]
    shares = np.linalg.solve(mueller_of(basis).reshape(16, 16).T, np.reshape(matrices, (4, 16)).T)
    exact = np.einsum("kb,kbs->bs", shares, bench.exact(basis) / bench.power)[None]
    readings = bench.random.normal(exact, 1e-4)
    return measure_mueller(build_scan({}, readings, np.full(exact.shape, 1e-4), bench.states))


def turning(matrix, states=ROTATING_RETARDER):
    narrow = [band.model_copy(update={"bandwidth": 0.0}) for band in states.bands]
    states = states.model_copy(update={"bands": tuple(narrow)})
    matrices = [matrix] * len(states.bands)
    return measure_mueller(rotation_scan(matrices, np.random.default_rng(1), states=states))


def test_the_decomposition_of_any_matrix_agrees_with_py_pol():
    from py_pol.mueller import Mueller

    random = np.random.default_rng(0)
    matrices = np.concatenate([mueller_of(any_sample(random)) for _ in range(10)])
    peer = Mueller().from_matrix(np.moveaxis(matrices, 0, -1))
    retarder, diattenuator, depolarizer = (
        part.M / part.M[0, 0] for part in peer.analysis.decompose_polar(decomposition="PRD")
    )
    ours = decompose(np.moveaxis(matrices, 0, -1), EXACT[..., None] * np.ones(len(matrices)))
    theirs = {
        "total_diattenuation": np.linalg.norm(diattenuator[0, 1:], axis=0),
        "circular_diattenuation": diattenuator[0, 3],
        "total_retardance_deg": np.degrees(np.arccos(np.trace(retarder) / 2 - 1)),
        "mean_depolarization": 1 - np.abs(np.trace(depolarizer) - 1) / 3,
        "depolarizer_polarizance": np.linalg.norm(depolarizer[1:, 0], axis=0),
        "polarizance": peer.parameters.polarizance(),
    }
    for name, values in theirs.items():
        assert ours[name] == pytest.approx(values, abs=1e-6), name
    for i in range(len(matrices)):
        own = {n: ours[n][i] for n in ("retardance_deg", "retardance_axis_deg", "rotation_deg")}
        assert composed(**own) == pytest.approx(retarder[..., i], abs=1e-6)


@given(st.integers(0, 10**6), st.floats(0.3, 1), st.floats(1, 179.9))
def test_the_decomposition_holds_for_any_retardance_and_uneven_depolarization(
    seed, circular_kept, retardance_deg
):
    truth = random_properties(np.random.default_rng(seed)) | {"retardance_deg": retardance_deg}
    found = decompose(np.diag([1, 1, 1, circular_kept]) @ composed(**truth), EXACT)
    del truth["transmission"]
    truth["circular_depolarization"] = 1 - circular_kept * (1 - truth["depolarization"])
    assert {name: float(found[name]) for name in truth} == pytest.approx(truth, abs=1e-4)


def test_a_half_wave_plate_keeps_its_axis():
    plates = [composed(retardance_deg=d, retardance_axis_deg=25) for d in (175, 179.5, 180, 185)]
    near, nearer, half, beyond = at_rest(plates).bands
    assert [near.retardance_deg, nearer.retardance_deg] == pytest.approx([175, 179.5], abs=0.1)
    assert 179.8 < half.retardance_lower_bound_deg < 180
    assert half.retardance_axis_deg % 90 == pytest.approx(25, abs=0.05)
    assert (beyond.retardance_deg, beyond.retardance_axis_deg) == pytest.approx((175, -65), abs=0.3)


def test_circular_diattenuation_and_retardance_are_no_depolarization():
    ellipticity_deg = np.degrees(np.arcsin(0.6)) / 2
    for band in at_rest([0.5 * mueller_of(faraday(20, ellipticity_deg)[None])] * 4).bands:
        assert band.circular_diattenuation == pytest.approx(band.matrix[0][3])
        assert abs(band.circular_diattenuation) == pytest.approx(0.6, abs=2e-3)
        assert band.circular_retardance_deg == pytest.approx(40, abs=0.2)
        assert (band.depolarization, band.depolarization_index) == pytest.approx((0, 1), abs=3e-3)


def test_the_nearest_jones_matrix_is_that_of_a_sample_which_has_one():
    jones = any_sample(np.random.default_rng(2))[:1]
    for band, truth in zip(at_rest(mueller_of(jones)).bands, jones[0], strict=True):
        largest = truth.flat[np.abs(truth).argmax()]
        truth = truth * abs(largest) / largest / np.sqrt(np.sum(np.abs(truth) ** 2) / 2)
        found = np.add(band.nearest_jones_re, np.multiply(1j, band.nearest_jones_im))
        assert np.all(np.abs(found - truth) < 3.5 * np.array(band.nearest_jones_sd))
        assert np.max(band.nearest_jones_sd) < 3e-3
        assert band.is_physical


def test_a_matrix_that_no_sample_has_is_called_unphysical():
    result = at_rest([np.diag([1, 0.9, 0.9, 0.5])] * 4)
    assert codes(result.warnings) == ["not_physical"]
    assert [band.least_eigenvalue for band in result.bands] == pytest.approx([-0.075] * 4, abs=1e-3)
    assert not result.describes_data


def test_every_quantitys_intervals_hold():
    random, held = np.random.default_rng(3), {}
    for seed in range(40):
        matrices = mueller_of(any_sample(random))
        truth = decompose(np.moveaxis(matrices, 0, -1), EXACT[..., None] * np.ones(4))
        found = at_rest(matrices, seed).to_dataset()
        for name in (name for name in truth if f"{name}_sd" in truth):
            pulls = ((found[name] - truth[name]) / found[f"{name}_sd"]).values
            held.setdefault(name, []).extend(np.abs(pulls[np.isfinite(pulls)]) < 1.96)
    assert len(held) > 12
    assert all(0.88 < np.mean(each) <= 0.995 for each in held.values()), held


def test_linear_input_reads_m30_as_circular_diattenuation():
    result = turning(0.5 * mueller_of(faraday(0, np.degrees(np.arcsin(0.6)) / 2)[None]))
    for band in result.bands:
        assert abs(band.circular_diattenuation) == pytest.approx(0.6, abs=3e-3)
        assert band.depolarization == pytest.approx(0, abs=3e-3)
    assert not result.warnings


def test_linear_input_corrects_for_uneven_depolarization_and_says_so():
    result = turning(np.diag([1, 0.8, 0.8, 0.6]) @ composed(retardance_deg=60))
    assert result.bands[0].retardance_deg == pytest.approx(60, abs=0.3)
    assert codes(result.warnings) == ["uneven_depolarization"]


def test_a_diffuser_before_a_grid_contradicts_the_decomposition():
    grid = mueller_of(two_axes(1, 3**-0.5, 20)[None])
    result = turning(grid @ np.diag([1, 0.5, 0.5, 0.5]), Bench(0, "analyzer").states)
    assert "decomposition_contradicted" in codes(result.warnings)
