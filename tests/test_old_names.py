"""A program on the inner parts of the second release's analysis gets that release's answers.

They were recorded by running this file with the release, commit 2f65540, on `PYTHONPATH`.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from thzpol_ophyd.analysis import Calibration, fit, instrument, scan
from thzpol_ophyd.dataset import scan_states
from thzpol_ophyd.optics import PAPER_WHEEL, AnalyzerStates, Sample
from thzpol_ophyd.optics.models import ModelSetting

STORED = Path(__file__).parent / "stored"
RECORDED = STORED / "format-2" / "inner-answers.json"
CALIBRATION = Calibration.load(STORED / "format-2" / "calibration.json")
QUARTZ = Sample(thickness_mm=1, n_ordinary=2.1)
STEPPED = AnalyzerStates(
    id="stepped",
    bands=[{"frequency_thz": 0.25, "bandwidth": 0.1}, {"frequency_thz": 0.35}],
    states=[{"label": f"r{a}", "analyzer_deg": 10, "retarder_deg": a} for a in range(0, 150, 30)],
    retarder={"frequency_thz": 0.3, "fast_axis_deg": 5},
    detector_axis_deg=30,
)


def sizes(response):
    """Sums of squares over the modes, whose signs and order differ between machines."""
    patterns = response.patterns(np.array([10.0, 50.0]), np.full(len(response.matrix), 0.7))
    modes = (response.modes, response.tilt_modes_deg, response.dolp_modes, response.curvature_modes)
    return [
        response.without_modes().stokes_matrix[-1],
        [response.tilt_deg, response.input_dolp],
        [response.causes.count(cause) for cause in sorted(set(response.causes))],
        *(np.linalg.norm(each, axis=0) for each in modes),
        np.linalg.norm(patterns, axis=-1),
    ]


def calibrated_response():
    return sizes(instrument.known_response(CALIBRATION.passbands.states, CALIBRATION))


def loosened_response():
    return sizes(instrument.loosened(instrument.known_response(PAPER_WHEEL, None)))


def dispersive_retarder():
    response = instrument.loosened(instrument.known_response(STEPPED, None))
    bare = STEPPED.model_copy(update={"retarder": None})
    known = CALIBRATION.model_copy(update={"retarder": STEPPED.retarder})
    return [
        *sizes(instrument.with_dispersion_errors(response, STEPPED)),
        instrument.phase_responses(STEPPED, response.matrix),
        np.linalg.norm(instrument.phase_spreads(STEPPED), axis=1),
        instrument.phase_factors(instrument.with_known_retarder(bare, known), np.array([0.2, 0.4])),
        [instrument.UNKNOWN_VARIATION, scan.FALSE_ALARM],
    ]


def passbands():
    answers = []
    for measured, as_stated in ((None, False), (None, True), (CALIBRATION.passbands, True)):
        states = measured.states if measured else STEPPED
        model = instrument.PassbandModel(states, 2.0, measured, as_stated=as_stated)
        values = model.stated_values
        centres_thz, weights = model.centroids_thz(values), model.weights(values)
        variance = (model.frequencies_thz(values) - model.at_nodes(centres_thz)) ** 2
        answers += [centres_thz, model.average(weights, variance[..., None]), model.is_fixed]
        answers.append(weights[model.band_of_node == 0].max())
    return answers


def uncertain_plate():
    forward = fit.forward_model(ModelSetting(QUARTZ, (0.25, 0.35)), STEPPED, uncertain=True)
    flaws = {"tilt_diattenuation_45": [0.02], "depolarization": [0.1, 0.2], "decoherence": [0.05]}
    values = forward.defaults | {k: np.array(v) for k, v in (flaws | {"delta_n": [0.05]}).items()}
    factors = instrument.phase_factors(STEPPED, forward.passbands.frequencies_thz(values))
    slopes = forward.slopes(values, ["delta_n", "bandwidth", "decoherence"])
    return [
        forward.mueller(values),
        forward.covariances(values, factors),
        *(slopes[name] for name in sorted(slopes)),
        [each.sd or 0 for each in sorted(forward.parameters, key=lambda each: each.name)],
    ]


def exact_plate():
    states = CALIBRATION.passbands.states
    setting = ModelSetting(QUARTZ, tuple(states.frequencies_thz))
    made = fit.forward_model(setting, states, CALIBRATION.passbands, uncertain=False)
    forward = fit.ForwardModel(made.model, made.passbands, made.parameters)
    table = forward.tabulate(
        {"delta_n": np.linspace(0, 0.1, 300).reshape(2, -1), "thickness_mm": 2}
    )
    return [table[:, -1], forward.changed("delta_n", value=0.03).mueller({}), len(forward.measured)]


def plate_with_nothing_to_fit():
    fixed = {"delta_n": 0.04, "delta_n_sd": 0, "thickness_mm_sd": 0, "n_ordinary_sd": 0}
    sample = QUARTZ.model_copy(update={"parameters": fixed})
    forward = fit.forward_model(ModelSetting(sample, (0.25, 0.35)), STEPPED, uncertain=False)
    return [forward.mueller({}), len(forward.measured)]


PROGRAMS = (
    calibrated_response,
    loosened_response,
    dispersive_retarder,
    passbands,
    uncertain_plate,
    exact_plate,
    plate_with_nothing_to_fit,
)


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_released_program_gets_the_releases_answers(program):
    recorded = json.loads(RECORDED.read_text())[program.__name__]
    for found, expected in zip(program(), recorded, strict=True):
        assert np.array(found, float) == pytest.approx(np.array(expected), rel=1e-5, abs=1e-7)


def test_a_response_has_the_errors_that_a_calibration_keeps_by_band():
    from tests.oracle import many_bands  # The release has no such module.

    calibration = Calibration.load(STORED / "format-3" / "calibration.json")
    response = instrument.known_response(scan_states(many_bands.plate_scan(2)), calibration)
    modes = response.modes[np.array(response.causes) == "calibration"]
    expected = calibration.independent_errors().matrices_sd
    assert np.linalg.norm(modes, axis=0)[..., :3] == pytest.approx(expected)


def test_old_code_is_loaded_only_when_it_is_asked_for():
    program = "import sys, thzpol_ophyd.analysis.fit; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert [name for name in loaded if "_old_names." in name] == ["thzpol_ophyd._old_names._table"]


if __name__ == "__main__":
    answers = {p.__name__: [np.array(a, float).round(9).tolist() for a in p()] for p in PROGRAMS}
    RECORDED.write_text(json.dumps(answers) + "\n")
