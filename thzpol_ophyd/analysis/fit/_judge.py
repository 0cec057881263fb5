"""Solving a model under given assumptions, and judging whether it then describes the data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ...errors import InputError
from ...optics.models import Values
from ..equation import Equation
from ..mueller import MatrixEstimate
from ..objective import FALSE_ALARM, Objective, Solution, Tolerance, solve
from ..scan import GROSS_RMS, HARMLESS_RMS
from ._problem import Assumptions, Candidate, Problem
from ._search import centre_shifts, distinct, search, thinned, with_gains

# Four standard deviations rule a solution out.
RULED_OUT = 16.0
# A wrong model's residuals are smooth in angle and in frequency. They have three independent
# numbers in each band, less the two that were fitted, and no more than a few bands' worth.
MOST_MODEL_ERRORS = 10
# This bounds the time of a fit that finds no good solution.
_MOST_STEPS = 30


class Judge:
    """Judges a model against the best that any Mueller matrix can do, which is the `estimate`.

    What no matrix explains is noise or the bench's doing. Only the rest is the model's.
    """

    def __init__(self, problem: Problem, estimate: MatrixEstimate) -> None:
        free, data = estimate.solution, estimate.data
        self.estimate = estimate
        gains = data.lit.sum() * (1 + data.coherent) * data.at_each_incidence.shape[1]
        if estimate.rank <= gains or problem.response.is_crossed:
            raise InputError(
                "the unknown gain of each band takes up all that these readings show of the "
                "sample's size: measure with the analyzer or the detector at another angle too"
            )
        # The numbers of the matrices that a model must explain, and the χ² of the best matrices.
        self._model_dof = estimate.rank - gains
        self._best_chi_squared = free.chi_squared / free.variance + free.prior_chi_squared.sum()
        # A model need not treat the errors that no matrix explains as the matrices did.
        self._unexplained_dof = 0.0
        if estimate.unexplained:
            places = free.objective.unknowns.index[estimate.unexplained.term]
            self._unexplained_dof = float(free.fixed_by_readings[places].sum())
        limit = (
            free.chi_squared / free.variance
            + self._unexplained_dof
            + self._most_excess(FALSE_ALARM)
        )
        count = min(3 * data.lit.sum() - 2, MOST_MODEL_ERRORS)
        tolerance = Tolerance(float(limit), count)
        if data.noise == "unknown":
            # The model's own residuals may then be noise too, but count as few as its errors do.
            count = estimate.spare_readings + min(self._model_dof, count)
            tolerance = Tolerance.of_noise(count, estimate.rank)
        sized = [each for each in estimate.rough if each is not estimate.unexplained]
        self.problem = replace(
            problem,
            data=replace(data, weight=data.weight / math.sqrt(free.variance)),
            flaws=[*estimate.flaws, estimate.drift, *sized],
            unexplained=estimate.unexplained,
            tolerance=tolerance,
            # Nothing could then tell a flaw of the bench from an error of the model.
            hides_flaws=data.noise == "unknown" and not estimate.spare_readings,
        )
        self._searched: dict[object, list[Candidate]] = {}

    def _most_excess(self, chance: float) -> float:
        return float(
            chdtri(self._model_dof + self._unexplained_dof, chance) - self._unexplained_dof
        )

    @cached_property
    def thinned(self) -> Problem:
        free, data = self.estimate.solution, self.problem.data
        flawless = Equation(self.problem.states, [self.estimate.any_matrix])
        return thinned(
            self.problem, data.intensity - free.predicted + flawless.predict(free.values)
        )

    def starts(self, assumptions: Assumptions, given: Sequence[Values] = ()) -> list[Candidate]:
        """The coarse solutions. Assumptions that differ only in their priors share one search."""
        shifts_centres = not assumptions.is_exact and len(centre_shifts(self.thinned)) > 1
        key = assumptions.free, assumptions.is_idealized, shifts_centres, bool(given)
        if key not in self._searched:
            self._searched[key] = search(self.thinned, assumptions, given)
        return self._searched[key]

    def solved(
        self, assumptions: Assumptions, starts: Sequence[Candidate], rival: Candidate | None = None
    ) -> list[Candidate]:
        """The minima near these starts, the best first, without those that a `rival` rules out.

        Minima that explain the readings are sought first. Failing those, the residuals are allowed
        to exceed the noise. But nothing unusual is assumed only to miss the readings by less.
        """
        if not starts:
            return []
        problem = rival.problem if rival else self.problem.under(assumptions)
        sample = problem.sample(assumptions).near(starts[0].start)
        objective = problem.objective(assumptions, sample)
        of_bench = self.estimate.solution.varied_values
        points = [with_gains(objective, of_bench | each.varied_start) for each in starts]

        found: list[Candidate] = []
        is_settled = False
        if not assumptions.is_exact and problem.data.noise != "unknown":
            solutions = self._explaining(objective, points, rival)
            resized = problem.with_likeliest_unexplained(solutions)
            if resized is not problem:
                near = [each.values for each in solutions]
                solutions = self._explaining(resized.objective(assumptions, sample), near)
            found = [Candidate(resized, assumptions, sample, each) for each in solutions]
            is_settled = assumptions.is_unusual or any(map(self.describes_data, found))
        if not is_settled:
            for point in points:
                most = _ruled_out_by(*filter(self.describes_data, found))
                solution = solve(objective, point, _MOST_STEPS, give_up_above=most)
                if solution.cost < most:
                    found.append(Candidate(problem, assumptions, sample, solution))
        return [c for c in distinct(found) if not (assumptions.is_unusual and self.is_misfit(c))]

    def _explaining(
        self, objective: Objective, starts: Sequence[Values], rival: Candidate | None = None
    ) -> list[Solution]:
        """The minima that have the noise as it is stated. A start is given up once it cannot."""
        data, strict = self.problem.data, replace(objective, tolerance=Tolerance())
        harmless = np.sum((HARMLESS_RMS * data.signal[:, None] * data.weight) ** 2)
        most = self._best_chi_squared + max(self._most_excess(FALSE_ALARM) + RULED_OUT, harmless)
        most = min(most, _ruled_out_by(rival)) if rival else most
        solutions = (solve(strict, each, _MOST_STEPS, give_up_above=most) for each in starts)
        return [
            each
            if each.chi_squared < objective.tolerance.limit
            else solve(objective, each.values, _MOST_STEPS)
            for each in solutions
            if each.cost < most
        ]

    def has_small_residuals(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        if self.problem.data.noise == "unknown":
            return candidate.relative_rms < GROSS_RMS
        excess = candidate.solution.total_chi_squared - self._best_chi_squared
        is_within_noise = excess < self._most_excess(chance)
        return bool(is_within_noise) or candidate.relative_rms < HARMLESS_RMS

    def describes_data(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        """Whether the model explains the data without straying far from what was stated."""
        return self.has_small_residuals(candidate, chance) and candidate.keeps_priors(chance)

    def is_misfit(self, candidate: Candidate) -> bool:
        """The verdict. It overlooks a harmless flaw that only thousands of readings show."""
        solution = candidate.solution
        beyond_noise = solution.total_chi_squared - self._best_chi_squared - self._model_dof
        is_harmless = (
            candidate.relative_rms**2 * beyond_noise < HARMLESS_RMS**2 * solution.chi_squared
        )
        is_small = self.has_small_residuals(candidate) or (
            is_harmless and self.problem.data.noise != "unknown"
        )
        return not (is_small and candidate.keeps_priors())

    def ranked(self, candidates: Sequence[Candidate]) -> list[tuple[float, Candidate]]:
        """The candidates by their surprise, the likeliest first. Any that describe the data win.

        Laplace's approximation needs a model that holds: a wrong one would gain by leaving the
        bench less certain. So where none holds, the volumes of their priors are taken as equal,
        and one that keeps the stated values comes first, since its uncertainty shows the misfit.
        """
        if describing := [*filter(self.describes_data, candidates)]:
            found = [(each.surprise, each) for each in describing]
        else:
            keeping = [*filter(Candidate.keeps_priors, candidates)]
            found = [(each.solution.cost, each) for each in keeping or candidates]
        return sorted(found, key=lambda pair: pair[0])


def _ruled_out_by(*candidates: Candidate) -> float:
    """The cost from which on a solution is of no interest beside these."""
    return min((each.solution.cost for each in candidates), default=math.inf) + RULED_OUT
