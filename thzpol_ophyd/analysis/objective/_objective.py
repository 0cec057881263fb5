"""An objective is readings, a model that predicts them, and priors. A solution is a point of it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.special import chdtri

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values
from ._normal import Normal
from ._slopes import Jacobian
from ._unknowns import JointPrior, Unknowns

# The chance at which a χ² counts as too large: a false alarm once in 10,000 scans.
FALSE_ALARM = 1e-4
# −2 ln of that chance. It is the surprise of a bench, or of noise, that is not as it was stated.
NOT_AS_STATED = -2 * math.log(FALSE_ALARM)
# −2 ln of the odds against a flaw that a bench need not have. It is the price of a parameter in
# Akaike's criterion, and settles the tie where the readings say nothing of that flaw.
ONE_MORE_FREEDOM = 2.0
# The prior of a flaw that is absent, as a share of the signal.
ABSENT_SD = 1e-9


class Predictor(Protocol):
    """`costly` has sets of parameters that are slow to vary. See `Jacobian`."""

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    @property
    def costly(self) -> Sequence[Collection[str]]: ...

    @property
    def joint_prior(self) -> JointPrior | None: ...

    def predict(self, values: Values) -> Floats:
        """The readings as (..., points, bands, states). Leading axes of the values broadcast."""


@dataclass(frozen=True)
class Tolerance:
    """What a χ² above `limit` is laid to: `count` independent errors, of a size that is not known.

    At their likeliest size, the cost grows only as the logarithm of the excess. So residuals that
    no parameter can remove widen the uncertainty, and do not drag the parameters from their priors.
    Parameters take up `fitted` further errors of that size. Only the evidence counts those.
    """

    limit: float = math.inf
    count: float = 1.0
    fitted: float = 0.0

    @classmethod
    def of_noise(cls, dof: float, fitted: float = 0.0) -> Self:
        """Any excess is noise that was understated in every reading."""
        return cls(max(dof, 1.0), max(dof, 1.0), fitted)

    def excess(self, chi_squared: float) -> float:
        return max(chi_squared - self.limit, 0.0)

    def variance(self, chi_squared: float) -> float:
        """The factor by which the readings' variance is raised."""
        return 1 + self.excess(chi_squared) / self.count

    def cost(self, chi_squared: float) -> float:
        return min(chi_squared, self.limit) + self.count * math.log(self.variance(chi_squared))


@dataclass(frozen=True)
class Objective:
    """`measured` and `weight` (1/sd, or 0 for a reading left out) are (points, bands, states).

    The parameters that are `held` stay at their defaults.
    """

    measured: Floats
    weight: Floats
    model: Predictor
    tolerance: Tolerance = field(default_factory=Tolerance)
    held: Collection[str] = ()

    @cached_property
    def unknowns(self) -> Unknowns:
        points, bands, _ = self.weight.shape
        parameters = [
            replace(p, sd=0.0) if p.name in self.held else p for p in self.model.parameters
        ]
        return Unknowns(parameters, points, bands, self.model.joint_prior)

    def at(self, values: Values) -> "Solution":
        unknowns = self.unknowns
        return Solution(self, np.clip(unknowns.pack(values), unknowns.lower, unknowns.upper))


@dataclass(frozen=True)
class Solution:
    """A point of an objective, usually a minimum. Each property is computed when it is needed."""

    objective: Objective
    point: Floats

    @cached_property
    def values(self) -> dict[str, Floats]:
        return self.objective.unknowns.unpack(self.point)

    @property
    def varied_values(self) -> dict[str, Floats]:
        """A start for another objective, in which what is fixed here has that one's defaults."""
        return {name: self.values[name] for name in self.objective.unknowns.index}

    @cached_property
    def predicted(self) -> Floats:
        return self.objective.model.predict(self.values)

    @property
    def differences(self) -> Floats:
        """Measured less predicted."""
        return np.asarray(self.objective.measured - self.predicted)

    @cached_property
    def residuals(self) -> Floats:
        """The differences in units of each reading's noise."""
        return np.asarray(self.differences * self.objective.weight)

    @cached_property
    def chi_squared(self) -> float:
        """That of the readings alone."""
        return float(np.vdot(self.residuals, self.residuals))

    @cached_property
    def prior_chi_squared(self) -> Floats:
        """The share of each unknown."""
        unknowns = self.objective.unknowns
        departure = self.point - unknowns.means
        return np.asarray(departure * unknowns.prior_pull(departure, unknowns.prior_sd))

    @property
    def total_chi_squared(self) -> float:
        """That of the readings, against their noise as it was stated, and that of the priors."""
        return self.chi_squared + float(self.prior_chi_squared.sum())

    @property
    def cost(self) -> float:
        """What the solver minimises: −2 ln of the likelihood times the prior."""
        return float(self.objective.tolerance.cost(self.chi_squared) + self.prior_chi_squared.sum())

    @property
    def variance(self) -> float:
        """The factor by which the residuals raise the readings' variance."""
        return self.objective.tolerance.variance(self.chi_squared)

    @cached_property
    def jacobian(self) -> Jacobian:
        model, unknowns = self.objective.model, self.objective.unknowns
        weight = self.objective.weight
        return Jacobian(unknowns, model.predict, model.costly, self.values, self.predicted, weight)

    @cached_property
    def normal(self) -> Normal:
        """The inverse of the covariance."""
        return self._normal(self.variance)

    @cached_property
    def downhill(self) -> Floats:
        """Half the cost's gradient, with the other sign."""
        return self.downhill_at(self)

    @property
    def most_gain(self) -> float:
        """By how much `total_chi_squared` could fall, if the model were linear and unbounded."""
        normal = self.normal if self.variance == 1 else self._normal(1.0)
        downhill = self._downhill(self, 1.0)
        return float(downhill @ normal.solve(downhill))

    def surprise(self, sds: Mapping[str, float] | None = None) -> float:
        """−2 ln of the evidence, in Laplace's approximation: the less, the more probable.

        It is the cost, and a price for the share of the priors' volume that the readings rule out.
        With `sds`, it is what this would be at the minimum under priors of those other widths, as
        far as the model is linear. That needs no further prediction.
        """
        unknowns, cost, normal = self.objective.unknowns, self.cost, self.normal
        prior_sd = unknowns.with_sds(sds or {})
        if sds:
            stiffer = prior_sd**-2 - unknowns.prior_sd**-2
            normal = normal.plus_diagonal(stiffer)
            step = normal.solve(self.downhill - stiffer * (self.point - unknowns.means))
            moved, departure = self.jacobian.times(step), self.point + step - unknowns.means
            cost += float(np.vdot(moved, moved - 2 * self.residuals)) / self.variance
            cost += float(departure @ unknowns.prior_pull(departure, prior_sd))
            cost -= float(self.prior_chi_squared.sum())
        of_priors = 2 * np.log(prior_sd).sum() - np.linalg.slogdet(unknowns.joint_inverse)[1]
        # A flat prior is denser than the Gaussian that stands for it.
        of_priors -= unknowns.flat_count * math.log(2 * math.pi)
        # Without this, a worse fit would gain by leaving its parameters less certain.
        of_fitted = self.objective.tolerance.fitted * math.log(self.variance)
        return float(cost + normal.log_determinant + of_priors + of_fitted)

    def needless(self, optional: Sequence[str]) -> list[str]:
        """Those of these parameters that the evidence is not for. The first is the first to go."""
        absent, least = dict[str, float](), self.surprise()
        for name in (name for name in optional if name in self.objective.unknowns.index):
            if (surprise := self.surprise(absent | {name: ABSENT_SD})) < least + ONE_MORE_FREEDOM:
                absent[name], least = ABSENT_SD, surprise
        return list(absent)

    def errors(self, name: str) -> Floats:
        """(errors, *the value's shape): the effect of each independent error. See `Normal`."""
        return np.asarray(self.normal.errors[:, self.objective.unknowns.index[name]])

    def sd(self, name: str) -> Floats:
        return np.asarray(np.linalg.norm(self.errors(name), axis=0))

    @cached_property
    def fixed_by_readings(self) -> Floats:
        """For each unknown, from 0 where only its prior knows it to 1 where only the data do."""
        unknowns = self.objective.unknowns
        errors = self.normal.errors / unknowns.prior_sd
        share = np.sum(errors**2, axis=0)
        joint = errors[:, unknowns.joint_places]
        share[unknowns.joint_places] = np.sum(joint * (joint @ unknowns.joint_inverse), axis=0)
        return np.asarray(1 - share)

    @property
    def leverage(self) -> Floats:
        """For each reading, the share of a change in it that the prediction follows."""
        effects = np.array([*map(self.jacobian.times, self.normal.errors)])
        return np.asarray(np.sum(effects**2, axis=0) / self.variance)

    @property
    def dof(self) -> float:
        """The degrees of freedom that the fit leaves to the readings."""
        return float(np.count_nonzero(self.objective.weight) - self.fixed_by_readings.sum())

    def is_within_noise(self, dof: float) -> bool:
        """Whether noise as it was stated can explain χ², with that of the priors."""
        return dof <= 0 or bool(self.total_chi_squared < chdtri(dof, FALSE_ALARM))

    def downhill_at(self, other: "Solution") -> Floats:
        """`downhill` at a point nearby, with the slopes of this one."""
        return self._downhill(other, self.variance)

    def _downhill(self, at: "Solution", variance: float) -> Floats:
        unknowns = self.objective.unknowns
        pull = self.jacobian.transposed_times(at.residuals) / variance
        return pull - unknowns.prior_pull(at.point - unknowns.means, unknowns.prior_sd)

    def _normal(self, variance: float) -> Normal:
        unknowns = self.objective.unknowns
        normal = self.jacobian.normal(1 / variance).plus_diagonal(unknowns.prior_sd**-2)
        if len(places := unknowns.joint_places):
            sd, correlated = unknowns.prior_sd[places], unknowns.joint_inverse - np.eye(len(places))
            normal.shared[np.ix_(places, places)] += correlated / np.outer(sd, sd)
        return normal
