"""The fit of a scan together with its bench, whose flaws the evidence chooses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ...optics.models import Values
from ..flaws import Drift, SizedFlaw, solve_with_sizes
from ..objective import NOT_AS_STATED, ONE_MORE_FREEDOM, Objective, Solution, solve
from ._observations import Observations

ObjectiveUnder = Callable[[Sequence[SizedFlaw]], Objective]


@dataclass(frozen=True)
class BenchFit:
    """A solution under the source's `drift` and the `rough` flaws that the bench was found to have.

    The `data` have the noise that is left.
    """

    data: Observations
    solution: Solution
    drift: Drift
    rough: Sequence[SizedFlaw] = ()

    @classmethod
    def of(
        cls, data: Observations, objective: ObjectiveUnder, start: Values, *least: SizedFlaw
    ) -> Self:
        """The `least` flaws begin with the drift. The objective gets the weights of the data."""

        def weighted(flaws: Sequence[SizedFlaw]) -> Objective:
            present = [flaws[0], *(each for each in flaws[1:] if each.is_present)]
            return replace(objective(present), weight=data.weight)

        solution, (drift, *rough) = solve_with_sizes(weighted, start, least)
        assert isinstance(drift, Drift)
        return cls(data, solution, drift, [each for each in rough if each.is_present])

    @property
    def surprise(self) -> float:
        """Against the least noise that the readings may have, so that any two can be compared."""
        objective = replace(self.solution.objective, weight=self.data.with_noise_factor(1).weight)
        solution = (
            self.solution if self.data.noise_factor == 1 else objective.at(self.solution.values)
        )
        return solution.surprise() + ONE_MORE_FREEDOM * len(self.rough)

    def or_rough(self, objective: ObjectiveUnder, dof: float, *least: SizedFlaw) -> Self:
        """This fit, or one with further flaws if it needs those and the evidence is clear."""
        is_enough = self.data.noise_factor == 1 and self.solution.is_within_noise(dof)
        if len(least) == 1 or self.data.noise == "unknown":
            return self
        if is_enough and not any(each.is_present for each in least[1:]):
            return self
        rough = self.of(self.data.with_noise_factor(1), objective, self.solution.values, *least)
        if not (is_enough or rough.surprise + NOT_AS_STATED < self.surprise):
            return self
        if rough.solution.is_within_noise(dof):
            return rough
        # What the flaws leave is noise, as far as it scatters from angle to angle.
        data = self.data.with_noise_factor(min(rough.solution.variance, self.data.noise_factor))
        weighted = replace(rough.solution.objective, weight=data.weight)
        return replace(rough, data=data, solution=solve(weighted, rough.solution.values))
