import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.dataset.beamline import ROTATING_RETARDER
from tests.mueller.samples import (
    ANGLES_DEG,
    composed,
    mueller_of,
    random_properties,
    rotation_scan,
    turn,
    two_axes,
)
from tests.oracle import berreman
from thzpol_ophyd.analysis import measure_mueller
from thzpol_ophyd.analysis.mueller import decompose
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import write_table
from thzpol_ophyd.optics import PAPER_WHEEL

C_MM_THZ = 0.299792458
BANDS_THZ = PAPER_WHEEL.frequencies_thz


def pulls(band, truth):
    return {n: (getattr(band, n) - value) / getattr(band, f"{n}_sd") for n, value in truth.items()}


def layers(f, *stack):
    return np.diag(berreman.jones(np.array([f]), [(*layer, 0) for layer in stack], 0)[0])


def wood(f):
    kappa = np.array([0.3, 0.5]) * (f / 0.3) ** 1.5 * C_MM_THZ / (4 * np.pi * f)
    return layers(f, (3, *(np.array([1.30, 1.37]) + 1j * kappa)))


# The field transmissions of two axes, then a rotation in degrees and a depolarization.
SAMPLES = {
    "wood": lambda f: (wood(f), 0, 0),
    "chiral": lambda f: ((0.8, 0.8), 12 * f / 0.3, 0),
    "chiral quartz": lambda f: (layers(f, (1, 2.108, 2.155)), 2 * f / 0.3, 0),
    "scatterer": lambda f: ((0.6, 0.6), 0, 0.15 * (f / 0.3) ** 2),
    "dispersive": lambda f: (layers(f, (2, 1.5, 1.55 + (f - 0.23) / 3.6)), 0, 0),
    "liquid crystal": lambda f: (
        layers(f, (1, 1.95, 1.95), (0.3, 1.58, 1.72), (1, 1.95, 1.95)),
        0,
        0,
    ),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_that_are_no_clear_plate_give_their_closed_forms(name):
    parts = [SAMPLES[name](f) for f in BANDS_THZ]
    matrices = [
        np.diag([1, *[1 - loss] * 3]) @ mueller_of(turn(rotation) @ two_axes(*fields, 20))
        for fields, rotation, loss in parts
    ]
    result = measure_mueller(rotation_scan(matrices, np.random.default_rng(1)))
    assert (result.describes_data, result.warnings) == (True, ())
    for band, (fields, rotation, loss) in zip(result.bands, parts, strict=True):
        a, b = np.abs(fields) ** 2
        truth = {"transmission": (a + b) / 2, "rotation_deg": rotation, "depolarization": loss}
        if a == b:
            assert np.isnan([band.retardance_deg, band.diattenuation_axis_deg]).all()
            assert (band.retardance_upper_bound_deg < 5, band.diattenuation < 2e-3) == (True, True)
        else:
            truth["diattenuation"] = abs(a - b) / (a + b)
            truth["diattenuation_axis_deg"] = 20 if a > b else -70
            truth["retardance_deg"] = abs(np.angle(fields[1] / fields[0], deg=True))
            truth["retardance_axis_deg"] = 20
        assert max(map(abs, pulls(band, truth).values())) < 4, pulls(band, truth)
        assert band.rotation_deg_sd < 0.1


def test_a_wire_grid_gives_its_extinction_or_a_bound_and_no_retardance():
    leaks = [0.0, 0.01, 0.03, 0.2]
    matrices = [mueller_of(two_axes(0.99, leak, 20)) for leak in leaks]
    perfect, _, good, poor = measure_mueller(
        rotation_scan(matrices, np.random.default_rng(2))
    ).bands
    assert perfect.extinction_ratio_lower_bound > 1000
    assert np.isnan([perfect.extinction_ratio, perfect.retardance_deg, perfect.rotation_deg]).all()
    assert perfect.diattenuation_axis_deg == pytest.approx(20, abs=0.03)
    assert good.extinction_ratio == pytest.approx(33**2, rel=0.4)
    assert poor.extinction_ratio == pytest.approx(4.95**2, rel=0.01)


@pytest.mark.parametrize("states", [PAPER_WHEEL.states, ROTATING_RETARDER], ids=["3x3", "4x3"])
def test_a_half_wave_plate_has_a_lower_bound(states):
    matrices = [composed(retardance_deg=180)] * len(states.bands)
    band = measure_mueller(rotation_scan(matrices, np.random.default_rng(3), states=states)).bands[
        0
    ]
    assert 175 < band.retardance_lower_bound_deg < 180


def test_s3_gives_the_fourth_row_and_tells_the_fast_axis():
    matrices = [composed(retardance_deg=60, retardance_axis_deg=axis) for axis in (20, -70)]
    result = measure_mueller(
        rotation_scan(matrices, np.random.default_rng(4), states=ROTATING_RETARDER)
    )
    assert [band.retardance_axis_deg for band in result.bands] == pytest.approx([20, -70], abs=0.1)
    assert result.bands[0].matrix == pytest.approx(matrices[0][:, :3], abs=1e-3)


def exactly_decomposed(matrix, rows):
    return decompose(matrix[:rows, :3], 1e-7 * np.eye(3 * rows).reshape(rows, 3, -1))


@given(st.integers(0, 10**6), st.sampled_from([3, 4]))
def test_the_decomposition_undoes_the_composition(seed, rows):
    truth = random_properties(np.random.default_rng(seed))
    # With S3, a polarizance that the linear diattenuation leaves over is read as a circular one.
    polarizing = np.eye(4) + np.outer([0, 0.05, -0.03, 0.02], [rows == 3, 0, 0, 0])
    found = exactly_decomposed(polarizing @ composed(**truth), rows)
    del truth["transmission"]
    assert {name: float(found[name]) for name in truth} == pytest.approx(truth, abs=1e-6)


def test_the_decomposition_agrees_with_py_pol():
    from py_pol.mueller import Mueller

    random = np.random.default_rng(0)
    # py-pol needs a depolarizer whose three eigenvalues are not exactly equal.
    split = np.diag(1 - 1e-6 * np.arange(4))
    matrices = split @ [composed(**random_properties(random)) for _ in range(8)]
    for rows in (3, 4):
        peer = Mueller().from_matrix(np.moveaxis(matrices, 0, -1))
        parts = peer.analysis.decompose_polar(decomposition="PRD")
        retarders, diattenuators, depolarizers = (
            np.moveaxis(p.M / p.M[0, 0], -1, 0) for p in parts
        )
        for index, matrix in enumerate(matrices):
            ours = exactly_decomposed(matrix, rows)
            retarder = {
                n: ours[n] for n in ("retardance_deg", "retardance_axis_deg", "rotation_deg")
            }
            assert composed(**retarder) == pytest.approx(retarders[index], abs=1e-5)
            diattenuator = {n: ours[n] for n in ("diattenuation", "diattenuation_axis_deg")}
            assert composed(**diattenuator) == pytest.approx(diattenuators[index], abs=1e-5)
            kept = np.diag(depolarizers[index])[1:].mean()
            assert ours["depolarization"] == pytest.approx(1 - kept, abs=1e-5)


@pytest.mark.parametrize("source", ["steady", "jumping", "drifting", "steady, with S3"])
def test_nine_in_ten_to_99_in_100_of_the_95_percent_intervals_hold(source):
    random, held = np.random.default_rng(5), []
    states = ROTATING_RETARDER if "S3" in source else PAPER_WHEEL.states
    for _ in range(160 // len(states.bands)):
        truths = [random_properties(random) for _ in states.bands]
        steps = random.normal(0, 1, len(ANGLES_DEG))
        power = {"jumping": 1 + 0.02 * steps, "drifting": 1 + 0.003 * steps.cumsum()}.get(source, 1)
        scan = rotation_scan([composed(**t) for t in truths], random, power=power, states=states)
        for band, truth in zip(measure_mueller(scan).bands, truths, strict=True):
            held.append([abs(pull) < 1.96 for pull in pulls(band, truth).values()])
    assert 0.9 < np.mean(held) < 0.99
    # The bands share the source, so the transmissions are too few independent trials to judge.
    assert np.mean(held, axis=0)[1:].min() > 0.88


def test_too_few_angles_are_refused():
    scan = rotation_scan([composed()] * 4, np.random.default_rng(6), [0.0, 90.0, 180.0])
    with pytest.raises(InputError, match=r"needs 3 .* has 2"):
        measure_mueller(scan)


def test_swapped_analyzers_are_a_misfit_and_not_a_sample():
    scan = rotation_scan([composed(retardance_deg=60)] * 4, np.random.default_rng(7))
    scan["intensity"] = scan.intensity.copy(data=scan.intensity.values[..., [0, 2, 1, 3]])
    result = measure_mueller(scan)
    assert not result.describes_data
    assert "no matrix describes" in str(result).splitlines()[0]
    assert "MISFIT" in result.plot().get_suptitle()


def test_the_command_prints_saves_and_draws(thzpol, folder):
    scan = rotation_scan([composed(0.5, rotation_deg=9)] * 4, np.random.default_rng(8))
    write_table(scan.assign_attrs(sample={"name": "<b>"}), folder / "scan.csv")
    outcome = thzpol("mueller", "scan.csv", "--save", "m.csv", "--out", ".", "--json")
    band = outcome.json["bands"][0]
    assert (band["rotation_deg"], band["transmission"]) == pytest.approx((9, 0.5), rel=3e-3)
    assert (band["retardance_deg"], np.shape(band["matrix_sd"])) == (None, (3, 3))
    assert max(map(len, outcome.err.splitlines())) <= 100
    assert "m21_sd" in (folder / "m.csv").read_text()
    assert (folder / "mueller.png").exists()
    result = measure_mueller(scan)
    assert "&lt; " in result._repr_html_()
    json.dumps(result.to_dict(), allow_nan=False)
