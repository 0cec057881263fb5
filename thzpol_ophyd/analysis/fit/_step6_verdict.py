"""Step 6: whether the chosen solution describes the data, and if not, why not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from scipy.special import chdtri

from ...errors import Notice
from ..objective import FALSE_ALARM, solve
from ..scan import NOISE_UNKNOWN
from ._candidate import Candidate
from ._judge import Judge
from ._problem import with_gains
from ._step3_starts import Search
from ._step5_choice import Choice
from ._step6_doubts import Doubt, doubts
from ._step6_fixed_element import fixed_element_warning, has_fixed_element
from ._step6_geometry import other_beam, tilted_in_holder, tilted_stage
from ._step6_other_model import other_model
from ._step6_sentences import about_assumptions, misfit_warning
from ._step6_stated_values import no_cause, wrong_stated_value

# With fewer degrees of freedom, over one fit in ten understates the noise by a factor of two.
_LEAST_NOISE_DOF = 4
# A sample with an axis has two more numbers than one without: a size and that axis.
_AXIS_DETECTED = float(chdtri(2, FALSE_ALARM))


@dataclass(frozen=True)
class Verdict:
    """The `choice`, and all that is to be said of it. An `isotropic` solution takes its place."""

    choice: Choice
    warnings: Sequence[str]
    is_misfit: bool = False
    isotropic: Candidate | None = None
    doubts: Sequence[Doubt] = ()


def reach_verdict(judge: Judge, search: Search, choice: Choice) -> Verdict:
    best, data = choice.chosen, judge.problem.data
    has_element = has_fixed_element(judge)
    if has_element and (tilt := tilted_stage(judge)):
        # What seemed to be the fault of the bench, or further noise, was that of the tilt.
        warnings: list[str] = [*about_assumptions(best), misfit_warning(judge, best, tilt)]
        return Verdict(choice, [*data.with_noise_factor(1).warnings, *warnings], is_misfit=True)

    warnings = [*data.warnings, *about_assumptions(best), *_about_readings(judge, best)]
    is_misfit = judge.is_misfit(best)
    if has_element and judge.estimate.is_suspect and not other_model(judge, best):
        # With that cause found, no other is blamed on the sample.
        return Verdict(choice, [*warnings, fixed_element_warning(judge, best)], is_misfit)

    if is_misfit:
        cause = (
            other_model(judge, best)
            or other_beam(judge, best)
            or wrong_stated_value(judge, search, best)
            or tilted_in_holder(judge, search)
            or no_cause(judge, best)
        )
        return Verdict(choice, [*warnings, misfit_warning(judge, best, cause)], is_misfit=True)

    if isotropic := _isotropic(best):
        return Verdict(choice, warnings, isotropic=isotropic)

    found = doubts(judge, search, best)
    return Verdict(choice, [*warnings, *(w for each in found for w in each.warnings)], doubts=found)


def _about_readings(judge: Judge, best: Candidate) -> Iterator[Notice]:
    data, response = judge.problem.data, judge.problem.response
    yield from judge.estimate.warnings(response)
    if data.noise == "unknown" and best.solution.dof < _LEAST_NOISE_DOF:
        yield NOISE_UNKNOWN
    yield from data.outlier_warnings(best.solution.residuals, response.states)


def _isotropic(best: Candidate) -> Candidate | None:
    """The fit of an isotropic sample, if the best solution is not clearly better than that.

    Such a sample may still scatter, or stand tilted.
    """
    problem, sample = best.problem, best.sample_under(best.assumptions)
    if (values := sample.model.isotropic_values) is None:
        return None
    held = (p for p in sample.parameters if p.name != "depolarization" and p.group != "tilt")
    sample = sample.holding({p.name: values.get(p.name, p.value) for p in held})
    objective = problem.objective(best.assumptions, sample)
    # Compared by their cost and not their evidence, since an isotropic sample shows no priors.
    most = best.solution.cost + _AXIS_DETECTED
    of_bench = {k: v for k, v in best.solution.varied_values.items() if k not in best.start}
    solution = solve(objective, with_gains(objective, of_bench), give_up_above=most)
    return replace(best, sample=sample, solution=solution) if solution.cost < most else None
