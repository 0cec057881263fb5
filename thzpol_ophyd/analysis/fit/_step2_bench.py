"""Step 2: the bench, from a fit with no model, and the measure that this gives for any model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ...errors import InputError
from ..equation import Equation
from ..flaws import Drift
from ..mueller import MatrixEstimate, estimate_matrices
from ..objective import FALSE_ALARM, Tolerance
from ..scan import GROSS_RMS, HARMLESS_RMS
from ._candidate import RULED_OUT, Candidate
from ._problem import REFERENCED_SD, Problem

# A sample that is not quite flat or centred changes the power by about this share as it turns. No
# model has that, so a fit takes the source as no steadier than this.
_LEAST_JITTER_SD = 0.01
# A wrong model's residuals are smooth in angle and in frequency. They have three independent
# numbers in each band, less the two that were fitted, and no more than a few bands' worth.
MOST_MODEL_ERRORS = 10


def fit_bench(problem: Problem) -> "Judge":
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
    gap = _Gap.of(estimate, gains)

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
    flawless = Equation(problem.states, [estimate.any_matrix]).predict(free.values)
    return Judge(problem, problem.coarse(data.intensity - free.predicted + flawless), estimate, gap)


@dataclass(frozen=True)
class _Gap:
    """By how much the χ² of a true model may exceed `best_chi_squared`, that of the best matrices.

    A model must explain `model_dof` numbers of the matrices. It need not treat the errors that no
    matrix explains as the matrices did, and those are `unexplained_dof` more.
    """

    best_chi_squared: float
    model_dof: int
    unexplained_dof: float

    @classmethod
    def of(cls, estimate: MatrixEstimate, gains: int) -> "_Gap":
        free, unexplained_dof = estimate.solution, 0.0
        if estimate.unexplained:
            places = free.objective.unknowns.index[estimate.unexplained.term]
            unexplained_dof = float(free.fixed_by_readings[places].sum())
        best_chi_squared = free.chi_squared / free.variance + free.prior_chi_squared.sum()
        return cls(best_chi_squared, estimate.rank - gains, unexplained_dof)

    def most(self, chance: float = FALSE_ALARM) -> float:
        """The gap that noise exceeds with this chance."""
        return float(chdtri(self.model_dof + self.unexplained_dof, chance) - self.unexplained_dof)

    def left_by(self, candidate: Candidate) -> float:
        return candidate.solution.total_chi_squared - self.best_chi_squared


def _tolerance(estimate: MatrixEstimate, gap: _Gap) -> Tolerance:
    """From which χ² on the residuals count as the model's own errors, and as how many."""
    free, data = estimate.solution, estimate.data
    count = min(3 * data.lit.sum() - 2, MOST_MODEL_ERRORS)
    if data.noise == "unknown":
        # The model's own residuals may then be noise too, but count as few as its errors do.
        count = estimate.spare_readings + min(gap.model_dof, count)
        return Tolerance.of_noise(count, estimate.rank)
    return Tolerance(free.chi_squared / free.variance + gap.unexplained_dof + gap.most(), count)


@dataclass(frozen=True)
class Judge:
    """Judges a model against the best that any Mueller matrix can do, which is the `estimate`.

    What no matrix explains is noise or the bench's doing. Only the rest is the model's. `problem`
    has that bench. In the `coarse` one, its flaws are taken out of the readings.
    """

    problem: Problem
    coarse: Problem
    estimate: MatrixEstimate
    gap: _Gap

    def describes_data(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        """Whether the model explains the data without straying far from what was stated."""
        return self._has_small_residuals(candidate, chance) and candidate.keeps_priors(chance)

    def _has_small_residuals(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        if self.problem.data.noise == "unknown":
            return candidate.relative_rms < GROSS_RMS
        is_within_noise = self.gap.left_by(candidate) < self.gap.most(chance)
        return bool(is_within_noise) or candidate.relative_rms < HARMLESS_RMS

    def is_misfit(self, candidate: Candidate) -> bool:
        """The opposite, but it overlooks a harmless flaw that only thousands of readings show."""
        beyond_noise = self.gap.left_by(candidate) - self.gap.model_dof
        is_harmless = self.problem.data.noise != "unknown" and (
            candidate.relative_rms**2 * beyond_noise
            < HARMLESS_RMS**2 * candidate.solution.chi_squared
        )
        is_small = self._has_small_residuals(candidate) or is_harmless
        return not (is_small and candidate.keeps_priors())

    @property
    def hopeless_cost(self) -> float:
        """No solution that costs more, under the noise as it is stated, describes the data."""
        data = self.problem.data
        harmless = np.sum((HARMLESS_RMS * data.signal[:, None] * data.weight) ** 2)
        return float(self.gap.best_chi_squared + max(self.gap.most() + RULED_OUT, harmless))
