"""For step 7: what a result records and says of its assumptions."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...optics import Passband
from ...optics.models import TILTS
from ..equation import Equation
from ..flaws import Flaw, StrayLight
from ._candidate import Candidate
from ._modelled_sample import PASSBAND_GROUPS
from ._paper import aolp_swing_deg
from ._pose import tilt_sd_deg
from ._problem import Problem
from ._results import BandFit, Fit
from ._setup import Assumptions
from ._step7_budget import SD_PER_95, Budget

_OF_FIELDS = (
    "The fields' common size and phase are free at each frequency, so only the differences between "
    "the polarizations count."
)


def with_assumptions(outline: Fit, problem: Problem, best: Candidate | None) -> Fit:
    """The outline with the readings' own numbers, and with what the fit finally assumed."""
    data, response = problem.data, problem.response
    sample = best.sample if best else problem.modelled(Assumptions(is_exact=True))
    is_idealized = bool(best and best.assumptions.is_idealized)
    is_paper = is_idealized and not problem.may_lose_echoes
    passbands = sample.passbands.states.passbands if is_idealized else response.states.passbands
    is_calibrated = problem.measured_passbands is not None
    nominal = f"each nominally {' or '.join(dict.fromkeys(map(_kind, passbands)))}"
    origin = "from the calibration's standards" if is_calibrated else nominal
    notes = [
        *sample.model.assumptions(),
        *_geometry_notes(problem),
        _OF_FIELDS if data.coherent else f"Passbands: {origin}.",
        *(response.calibration.assumed if response.calibration else ()),
    ]
    assumed = {
        "axis_label": sample.model.axis_label,
        "bandwidth": [None if each.curve else each.bandwidth for each in passbands],
        "echoes": sample.model.setting.echoes,
        "reference_thz": sample.model.reference_thz,
        "passbands_calibrated": is_calibrated,
        "coherent": data.coherent,
    }
    if data.incidence_deg is not None:
        assumed["incidence_deg"] = np.unique(data.incidence_deg).tolist()
        assumed["reflection"] = problem.setting.geometry.reflection
    light = data.light(response.instrument)
    # The paper's measure means something only for a sample that turns straight in the beam.
    swings_deg = aolp_swing_deg(light.aolp_deg, response.tilt_deg)
    swings_deg = np.where(data.is_oblique, np.nan, swings_deg).tolist()
    return replace(
        outline,
        bands=tuple(map(BandFit, response.states.frequencies_thz, swings_deg)),
        assumed=outline.assumed | assumed,
        notes=tuple(notes),
        model_change="The model was CHANGED to the paper's ideal retarder" if is_paper else "",
    )


def _geometry_notes(problem: Problem) -> Iterator[str]:
    if (incidence_deg := problem.data.incidence_deg) is None:
        return
    ends = dict.fromkeys(f"{each:g}°" for each in (incidence_deg.min(), incidence_deg.max()))
    way = "Reflection" if problem.setting.geometry.reflection else "Transmission"
    stated = problem.setting.sample.parameters
    tilts = "".join(f", {k} = {v:g}" for k, v in stated.items() if k.startswith(TILTS))
    yield (
        f"{way} at an incidence of {' to '.join(ends)}{tilts}. A tilt that is not fitted is taken "
        f"as known to {tilt_sd_deg(problem.setting):g}°."
    )


def _kind(passband: Passband) -> str:
    if passband.curve:
        return "a measured curve"
    return f"a Gaussian of width {passband.bandwidth:g}" if passband.bandwidth else "one frequency"


def budget_notes(best: Candidate, main: Budget) -> Iterator[str]:
    """What the uncertainty rests on, and the advice for its largest term."""
    model, problem = best.sample.model, best.problem
    if model.varies_with_frequency(best.sample.measured):
        yield f"What varies with frequency is quoted at {model.reference_thz:g} THz."
    if best.assumptions.is_wide:
        yield "The sample absorbs or disperses more than a clear crystal, so wider priors are used."
    if StrayLight.term in main.systematic:
        stated = problem.modelled(Assumptions()).parameters
        share = next(each for each in stated if each.name == StrayLight.term)
        most = np.mean(share.value) + SD_PER_95 * (share.sd or 0.0)
        yield f"Less than {most:.1%} of the light is taken to pass beside the sample."
    of_passbands = math.hypot(*(main.systematic.get(term, 0.0) for term in PASSBAND_GROUPS))
    if problem.measured_passbands is None and of_passbands > main.total_sd / 2:
        yield (
            f"The passbands are not calibrated, and their centres are taken as known to "
            f"{problem.response.states.centre_sd:.1%}. Calibrating them with silicon wafers would "
            "help. If you know them better, so would a smaller `centre_sd` under [wheel]."
        )
    terms = main.statistical | main.systematic
    largest = max(terms, key=lambda term: terms[term])
    equation = best.solution.objective.model
    assert isinstance(equation, Equation)
    flaws = [each for each in (*equation.parts, *best.sample.flaws) if isinstance(each, Flaw)]
    if advice := next((f.advice for f in reversed(flaws) if f.term == largest and f.advice), ""):
        yield advice
