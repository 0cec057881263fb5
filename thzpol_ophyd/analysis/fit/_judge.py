"""What step 2 hands on: the measure by which the later steps judge a candidate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..mueller import MatrixEstimate
from ..objective import FALSE_ALARM
from ..scan import GROSS_RMS, HARMLESS_RMS
from ._candidate import RULED_OUT, Candidate
from ._problem import Problem


@dataclass(frozen=True)
class Gap:
    """By how much the χ² of a true model may exceed `best_chi_squared`, that of the best matrices.

    A model must explain `model_dof` numbers of the matrices. It need not treat the errors that no
    matrix explains as the matrices did, and those are `unexplained_dof` more.
    """

    best_chi_squared: float
    model_dof: int
    unexplained_dof: float

    @classmethod
    def of(cls, estimate: MatrixEstimate, gains: int) -> "Gap":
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


@dataclass(frozen=True)
class Judge:
    """Judges a model against the best that any Mueller matrix can do, which is the `estimate`.

    What no matrix explains is noise or the bench's doing. Only the rest is the model's. `problem`
    has that bench. In the `coarse` one, its flaws are taken out of the readings.
    """

    problem: Problem
    coarse: Problem
    estimate: MatrixEstimate
    gap: Gap

    def describes_data(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        """The test while the fit searches: the residuals are noise, and the stated values hold."""
        return self._has_small_residuals(candidate, chance) and candidate.keeps_priors(chance)

    def _has_small_residuals(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        if self.problem.data.noise == "unknown":
            return candidate.relative_rms < GROSS_RMS
        is_within_noise = self.gap.left_by(candidate) < self.gap.most(chance)
        return bool(is_within_noise) or candidate.relative_rms < HARMLESS_RMS

    def is_misfit(self, candidate: Candidate) -> bool:
        """The test for a warning, which also pardons a flaw that only very many readings show."""
        beyond_noise = self.gap.left_by(candidate) - self.gap.model_dof
        is_harmless = self.problem.data.noise != "unknown" and (
            candidate.relative_rms**2 * beyond_noise
            < HARMLESS_RMS**2 * candidate.solution.chi_squared
        )
        is_small = self._has_small_residuals(candidate) or is_harmless
        return not (is_small and candidate.keeps_priors())

    @property
    def hopeless_cost(self) -> float:
        """The solver gives up above this cost, since `describes_data` could no longer hold."""
        data = self.problem.data
        harmless = np.sum((HARMLESS_RMS * data.signal[:, None] * data.weight) ** 2)
        return float(self.gap.best_chi_squared + max(self.gap.most() + RULED_OUT, harmless))
