"""The verdict on a fit's chosen solution: whether it describes the data, and if not, why not."""

from collections.abc import Iterator
from dataclasses import replace

from ...errors import Notice
from ..scan import NOISE_UNKNOWN
from ._choice import Choice
from ._diagnosis import freed_cause, misfit_warning, no_cause, other_model
from ._doubts import doubts
from ._isotropic import isotropic_candidate
from ._judge import Judge
from ._other_geometry import (
    JudgeOf,
    fixed_element_warning,
    has_fixed_element,
    other_beam,
    tilted_in_holder,
    tilted_stage,
)
from ._problem import Candidate
from ._report import Report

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
# With fewer degrees of freedom, over one fit in ten understates the noise by a factor of two.
_LEAST_NOISE_DOF = 4


def verdict(judge: Judge, choice: Choice, judge_of: JudgeOf) -> Report:
    """`judge_of` reads the scan anew, for a sample that stood otherwise than was stated."""
    best, problem = choice.chosen, judge.problem
    warnings: list[str] = [*_about_assumptions(best)]
    has_element = has_fixed_element(judge)
    if has_element and (tilt := tilted_stage(judge, judge_of)):
        # What seemed to be the fault of the bench was that of the tilt.
        problem = replace(problem, data=problem.data.with_noise_factor(1))
        warnings.append(misfit_warning(judge, best, tilt))
        return Report(problem, warnings, judge, choice, is_misfit=True)

    warnings += _about_readings(judge, best)
    is_misfit = judge.is_misfit(best)
    if has_element and judge.estimate.is_suspect and not other_model(judge, best):
        # With that cause found, no other is blamed on the sample.
        warnings.append(fixed_element_warning(judge, best))
    elif is_misfit:
        warnings.append(misfit_warning(judge, best, _cause(judge, best, judge_of)))
    elif isotropic := isotropic_candidate(best):
        return Report(problem, warnings, judge, isotropic=isotropic)
    else:
        choice = replace(choice, doubts=[*choice.doubts, *doubts(judge, best)])
        warnings += (each for doubt in choice.doubts for each in doubt.warnings)
    return Report(problem, warnings, judge, choice, is_misfit=is_misfit)


def _cause(judge: Judge, best: Candidate, judge_of: JudgeOf) -> Notice:
    """Why the model misses."""
    return (
        other_model(judge, best)
        or other_beam(judge, best, judge_of)
        or freed_cause(judge, best)
        or tilted_in_holder(judge, judge_of)
        or no_cause(judge, best)
    )


def _about_readings(judge: Judge, best: Candidate) -> Iterator[Notice]:
    data, response = judge.problem.data, judge.problem.response
    yield from judge.estimate.warnings(response)
    if data.noise == "unknown" and best.solution.dof < _LEAST_NOISE_DOF:
        yield NOISE_UNKNOWN
    yield from data.outlier_warnings(best.solution.residuals, response.states)


def _about_assumptions(best: Candidate) -> Iterator[Notice]:
    assumptions, assumed = best.assumptions, best.problem.model.assumed_values
    names = " and ".join(assumed)
    if assumptions.is_idealized:
        yield NO_ECHOES_WARNING if best.problem.may_lose_echoes else IDEALIZED_WARNING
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
