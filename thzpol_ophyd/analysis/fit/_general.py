"""The fit of any sample model to a scan, in the steps of docs/fit-method.md."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import INCIDENCE, moving_positions
from ...errors import Notice
from ...optics import rotate_mueller
from ...optics.models import Values
from ..flaws import Drift, dispersion_correction, ways_to_vary
from ..instrument import has_dispersive_retarder
from ..mueller import estimate_matrices
from ..scan import MIN_ANGLES, NOISE_UNKNOWN, observe_sample
from ._diagnosis import (
    misfit_warning,
    named_cause,
    no_cause,
    other_model,
    ranked_causes,
)
from ._doubts import doubtful_absorption, doubtful_thickness
from ._evidence import Choice, Judge
from ._isotropic import cancels, isotropic_candidate
from ._other_geometry import (
    JudgeOf,
    fixed_element_warning,
    has_fixed_element,
    other_beam,
    tilted_in_holder,
    tilted_stage,
)
from ._paper import CANCELLING
from ._problem import REFERENCED_SD, Assumptions, Candidate, Problem, Setup
from ._report import Report
from ._search import search, thinned, with_gains

IDEALIZED_WARNING = Notice(
    "idealized",
    "Of the two plate models, only the paper's ideal retarder describes these data, so that was "
    "fitted. It has no echoes, and one frequency in each band. No real plate is like that, so "
    "check where the data came from.",
)
NO_ECHOES_WARNING = Notice(
    "no_echoes",
    "The data show none of the sample's echoes, so those were taken to lie beyond a trace's window "
    "or its gate, or to pass beside the detector.",
)
# A sample that is not quite flat or centred changes the power by about this share as it turns. No
# model has that, so a fit takes the source as no steadier than this.
_LEAST_JITTER_SD = 0.01
# With fewer degrees of freedom, over one fit in ten understates the noise by a factor of two.
_LEAST_NOISE_DOF = 4


def fit_model(scan: xr.Dataset, setup: Setup, starts: Sequence[Values]) -> Report:
    """All that the scan says of the setup's sample. `starts` spare the search if they fit."""
    problem = _observed(scan, setup)
    if cancels(problem.sample(Assumptions(is_exact=True))):
        return Report(problem, [CANCELLING])
    judge = _judge(problem)

    # 3 and 4. The starts, and the candidate with the most evidence.
    choice = judge.weigh(starts)
    if starts and not judge.describes_data(choice.chosen):
        choice = judge.weigh()

    # 5. Whether it describes the data, and why not.
    best, estimate, response = choice.chosen, judge.estimate, setup.response
    warnings = [*_about_assumptions(choice)]

    def judge_of(other: Setup) -> Judge:
        return _judge(_observed(scan, other))

    has_element = has_fixed_element(judge)
    if has_element and (tilt := tilted_stage(judge, judge_of)):
        # What seemed to be the fault of the bench was that of the tilt.
        problem = replace(judge.problem, data=judge.problem.data.with_noise_factor(1))
        warnings.append(misfit_warning(judge, best, tilt))
        return Report(problem, warnings, judge, choice, is_misfit=True)
    warnings += estimate.warnings(response)
    if estimate.data.noise == "unknown" and best.solution.dof < _LEAST_NOISE_DOF:
        warnings.append(NOISE_UNKNOWN)
    warnings += judge.problem.data.outlier_warnings(best.solution.residuals, response.states)
    is_misfit = judge.is_misfit(best)
    if has_element and estimate.is_suspect and not other_model(judge, best):
        # With that cause found, no other is blamed on the sample.
        warnings.append(fixed_element_warning(judge, best))
    elif is_misfit:
        warnings.append(misfit_warning(judge, best, _cause(judge, best, judge_of)))
    elif isotropic := isotropic_candidate(best):
        return Report(judge.problem, warnings, judge, isotropic=isotropic)
    elif doubt := doubtful_thickness(judge, best) or doubtful_absorption(judge, best):
        choice = replace(choice, unassumed=[*choice.unassumed, *doubt.others])
        warnings += doubt.warnings
    # 6. The numbers and their uncertainty.
    return Report(judge.problem, warnings, judge, choice, is_misfit=is_misfit)


def _cause(judge: Judge, best: Candidate, judge_of: JudgeOf) -> Notice:
    """Why the model misses."""
    if cause := other_model(judge, best) or other_beam(judge, best, judge_of):
        return cause
    ranked = ranked_causes(judge, best)
    return (
        named_cause(judge, ranked)
        or tilted_in_holder(judge, judge_of)
        or no_cause(judge, best, ranked)
    )


def _observed(scan: xr.Dataset, setup: Setup) -> Problem:
    # 1. The readings and their noise. An axis shows only if the sample turns, or the light does.
    must_turn = setup.model.has_axis and not setup.response.instrument.fixes_a_matrix
    is_oblique = setup.setting.is_oblique
    # At an angle, p and s differ, which shows an axis at rest to light that has both.
    least = (
        MIN_ANGLES if must_turn and not (is_oblique and setup.response.states.has_generator) else 1
    )
    least = 1 if INCIDENCE in moving_positions(scan) else least
    data, _ = observe_sample(scan, setup.response, "a fit", least, is_oblique=is_oblique)
    return Problem.of(setup, data)


def _judge(problem: Problem) -> Judge:
    # 2. The bench, from the best Mueller matrices.
    data, response, variation = problem.data, problem.response, None
    if has_dispersive_retarder(response.states) and not data.is_oblique:
        problem, variation = _without_retarder_dispersion(problem)
    jitter_sd = _LEAST_JITTER_SD if data.source_power is None else REFERENCED_SD
    drift = Drift.of(data.time, response.states, jitter_sd)
    return Judge(problem, estimate_matrices(problem.data, response, drift, variation))


def _about_assumptions(choice: Choice) -> Iterator[Notice]:
    assumptions, assumed = choice.chosen.assumptions, choice.chosen.problem.model.assumed_values
    names = " and ".join(assumed)
    if assumptions.is_idealized:
        yield NO_ECHOES_WARNING if choice.chosen.problem.may_lose_echoes else IDEALIZED_WARNING
    elif assumptions.free:
        yield Notice(
            "value_searched",
            f"The sample's {names} is not known, so it was searched for in the echoes. Give it if "
            "you know it.",
        )
    elif assumed:
        yield assumed_warning(names, " and ".join(assumed.values()))


def assumed_warning(name: str, what: str) -> Notice:
    return Notice(
        "value_assumed",
        f"The sample's {name} is not known, so {what} is assumed. Give it for any other material.",
    )


def _without_retarder_dispersion(problem: Problem) -> tuple[Problem, Floats]:
    """The readings that retarders of even retardance in each band would give.

    The correction is small, so a rough solution gives it well enough.
    """
    data, response, exact = problem.data, problem.response, Assumptions(is_exact=True)
    rough = search(thinned(problem, data.intensity), exact)[0]
    sample, objective = problem.sample(exact), problem.objective(exact)
    values = objective.at(with_gains(objective, rough.start)).values
    ways = ways_to_vary(response.states, sample.passbands.frequencies_thz(values))
    mean = sample.mueller(values)[:, :1, :1]
    varying = rotate_mueller(
        sample.mean(sample.passbands.weights(values) * ways, values) / mean, rough.axis_deg
    )
    added, variation = dispersion_correction(response, data.angle_deg, varying, rough.relative_rms)
    added *= mean[..., 0] * np.exp(values["log_gain"])[:, None] * data.used
    return replace(problem, data=replace(data, intensity=data.intensity - added)), variation
