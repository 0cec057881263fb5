"""A solution of a problem under some assumptions, and when two such solutions are the same."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ...optics import wrap_angle_deg
from ...optics.models import Values
from ..objective import FALSE_ALARM, Solution
from ._modelled_sample import ModelledSample
from ._problem import Problem
from ._setup import Assumptions

# Four standard deviations rule a solution out.
RULED_OUT = 16.0
# Two solutions are one if they agree within this angle, and in each parameter within this share or
# this many standard deviations.
_SAME_AXIS_DEG, _SAME_SHARE, _SAME_SD = 5.0, 0.005, 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    problem: Problem
    assumptions: Assumptions
    sample: ModelledSample
    solution: Solution

    @cached_property
    def scalars(self) -> dict[str, float]:
        """The sample's parameters, each as its mean over the bands that have light."""
        values, lit = self.solution.values, self.problem.data.lit
        return {
            p.name: float(values[p.name][lit].mean() if p.per_band else values[p.name][0])
            for p in self.sample.parameters
        }

    @cached_property
    def results(self) -> dict[str, float]:
        """`scalars`, and what the model derives from them for the whole sample."""
        return self.scalars | self.derived(self.scalars)

    def derived(self, scalars: Values) -> dict[str, float]:
        model = self.sample.model
        values = model.band_values(np.array(model.reference_thz), scalars) if model.derived else {}
        return {each.name: float(values[each.name]) for each in model.derived}

    @property
    def axis_deg(self) -> float:
        return self.wrapped_deg(self.solution.values["axis_deg"][0])

    def wrapped_deg(self, angle_deg: float) -> float:
        """The angle within half of the sample's period, which is mostly ±90°."""
        periods = self.sample.model.axis_period_deg / 180
        return float(wrap_angle_deg(angle_deg / periods) * periods)

    def sample_under(self, assumptions: Assumptions) -> ModelledSample:
        return self.problem.modelled(assumptions).near(self.start)

    @property
    def start(self) -> dict[str, float]:
        """The values that say which solution this is, from which another fit can start."""
        return self.scalars | {"axis_deg": self.axis_deg}

    @property
    def varied_start(self) -> dict[str, float]:
        """`start` without what was held, which other assumptions may hold at another value."""
        varied = self.solution.objective.unknowns.index
        return {k: v for k, v in self.start.items() if k in varied}

    @cached_property
    def surprise(self) -> float:
        """−2 ln of the candidate's probability, up to a constant."""
        return self.solution.surprise() - 2 * math.log(self.assumptions.chance)

    def keeps_priors(self, chance: float = FALSE_ALARM) -> bool:
        """Whether the stated values moved no further than their priors allow.

        Their χ² has as many degrees of freedom as the readings fix of them.
        """
        index = self.solution.objective.unknowns.index
        stated = [
            index[p.name] for p in self.sample.parameters if p.is_nuisance and p.name in index
        ]
        if not stated:
            return True
        places = np.concatenate(stated)
        dof = max(self.solution.fixed_by_readings[places].sum(), 1.0)
        return bool(self.solution.prior_chi_squared[places].sum() < chdtri(dof, chance))

    @property
    def relative_rms(self) -> float:
        return self.problem.data.relative_rms(self.solution.differences)

    @property
    def preference(self) -> tuple[float, ...]:
        return self.sample.model.preference(self.scalars)


def is_same(candidate: Candidate, values: Values) -> bool:
    solution = candidate.solution
    if candidate.sample.model.has_axis:
        apart_deg = abs(candidate.wrapped_deg(candidate.axis_deg - values["axis_deg"]))
        if apart_deg > _SAME_AXIS_DEG and apart_deg > _SAME_SD * solution.sd("axis_deg")[0]:
            return False
    # A model that misses the data says little about where its other minima lie, so the uncertainty
    # here is that of the noise alone.
    return all(
        math.isclose(
            candidate.scalars[each.name],
            np.mean(values.get(each.name, each.value)),
            rel_tol=_SAME_SHARE,
            abs_tol=_SAME_SD * solution.sd(each.name).max() / math.sqrt(solution.variance),
        )
        for each in candidate.sample.measured
    )


def distinct(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Each solution once, with the least cost first."""
    kept: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: each.solution.cost):
        if not any(is_same(other, each.start) for other in kept):
            kept.append(each)
    return kept
