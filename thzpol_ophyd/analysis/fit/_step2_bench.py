"""Step 2: the bench, from a fit with no model, and the measure that this gives for any model."""

import math
from dataclasses import replace

from ...errors import InputError
from ..equation import Equation
from ..flaws import Drift
from ..mueller import MatrixEstimate, estimate_matrices
from ..objective import Tolerance
from ._judge import Gap, Judge
from ._problem import REFERENCED_SD, Problem

# A sample that is not quite flat or centred changes the power by about this share as it turns. No
# model has that, so a fit takes the source as no steadier than this.
_LEAST_JITTER_SD = 0.01
# A wrong model's residuals are smooth in angle and in frequency. They have three independent
# numbers in each band, less the two that were fitted, and no more than a few bands' worth.
MOST_MODEL_ERRORS = 10


def fit_bench(problem: Problem) -> Judge:
    """Fit the best matrices. Every model is then given the noise and the flaws that they needed."""
    data, response = problem.data, problem.response
    jitter_sd = _LEAST_JITTER_SD if data.source_power is None else REFERENCED_SD
    least_drift = Drift.of(data.time, response.states, jitter_sd)
    estimate = estimate_matrices(data, response, least_drift, problem.waveplate_variation)
    free, data = estimate.solution, estimate.data

    gains = data.lit.sum() * (1 + data.coherent) * data.at_each_incidence.shape[1]
    if estimate.rank <= gains or response.is_crossed:
        raise InputError(
            "the unknown gain of each band takes up all that these readings show of the "
            "sample's size: measure with the analyzer or the detector at another angle too"
        )
    gap = Gap.of(estimate, gains)

    sized = [each for each in estimate.rough if each is not estimate.unexplained]
    problem = replace(
        problem,
        data=replace(data, weight=data.weight / math.sqrt(free.variance)),
        flaws=[*estimate.flaws, estimate.drift, *sized],
        unexplained=estimate.unexplained,
        tolerance=_tolerance(estimate, gap),
        # Nothing could then tell a flaw of the bench from an error of the model.
        hides_flaws=data.noise == "unknown" and not estimate.spare_readings,
    )
    flawless = Equation(problem.turned_states, [estimate.any_matrix]).predict(free.values)
    return Judge(problem, problem.coarse(data.intensity - free.predicted + flawless), estimate, gap)


def _tolerance(estimate: MatrixEstimate, gap: Gap) -> Tolerance:
    """From which χ² on the residuals count as the model's own errors, and as how many."""
    free, data = estimate.solution, estimate.data
    count = min(3 * data.lit.sum() - 2, MOST_MODEL_ERRORS)
    if data.noise == "unknown":
        # The model's own residuals may then be noise too, but count as few as its errors do.
        count = estimate.spare_readings + min(gap.model_dof, count)
        return Tolerance.of_noise(count, estimate.rank)
    return Tolerance(free.chi_squared / free.variance + gap.unexplained_dof + gap.most(), count)
