"""Named parameters with their bounds and priors, as the one vector that the solver varies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values

# A parameter with neither a prior nor bounds gets a prior that is too wide to pull.
_UNBOUNDED_SD = 1e4


@dataclass(frozen=True)
class Unknown(Parameter):
    """A parameter that may be `size` numbers, and may have a value for each point of a scan."""

    size: int = 0
    per_point: bool = False


@dataclass(frozen=True)
class JointPrior:
    """The covariance of several parameters' priors. It runs over `names`, each band by band."""

    names: tuple[str, ...]
    covariance: Floats


class Unknowns:
    """The parameters of an objective. Those with a prior of zero width are fixed.

    A value is an array over the bands, over the points, or of length one if all share it. The
    numbers of an `Unknown` with a `size` make a further, last axis.

    A band's own parameters meet no other band's readings, so they form a *block*, and the cost of
    solving is linear in the blocks. The points are the blocks where they have the more parameters.
    The vector holds the shared numbers first, and then each block's own.
    """

    def __init__(
        self, parameters: Sequence[Parameter], points: int, bands: int, joint: JointPrior | None
    ) -> None:
        self.varied = [each for each in parameters if each.sd != 0]
        self.defaults = {each.name: _default(each, points, bands) for each in parameters}
        jointly = joint.names if joint else ()
        of_bands = [each for each in self.varied if each.per_band and each.name not in jointly]
        of_points = [each for each in self.varied if getattr(each, "per_point", False)]
        in_bands, in_points = (
            sum(self.defaults[each.name].size for each in own) for own in (of_bands, of_points)
        )
        self.by_band = in_bands >= in_points
        self.blocks = bands if self.by_band else points
        self.own = of_bands if self.by_band else of_points
        self.shared = [each for each in self.varied if each not in self.own]
        self.own_count = max(in_bands, in_points) // self.blocks
        self.shared_count = sum(self.defaults[each.name].size for each in self.shared)
        self.size = self.shared_count + self.blocks * self.own_count

        # Where each number of a parameter stands in the vector.
        self.index: dict[str, NDArray[np.intp]] = {}
        shared, own = self.split(np.arange(self.size))
        for places, parameters in ((shared[None], self.shared), (own, self.own)):
            for each in parameters:
                default = self.defaults[each.name]
                taken, places = np.split(places, [default.size // len(places)], axis=1)
                self.index[each.name] = taken.reshape(default.shape)

        self.means = self.pack({})
        self.lower, self.upper = (
            self.pack({each.name: each.bounds[end] for each in self.varied}) for end in (0, 1)
        )
        self.prior_sd = self.pack({each.name: _prior_sd(each) for each in self.varied})
        self.flat_count = sum(self.index[each.name].size for each in self.varied if not each.sd)
        # The inverse of the priors' correlation matrix, and the places to which it applies.
        self.joint_places, self.joint_inverse = np.zeros(0, np.intp), np.zeros((0, 0))
        if joint and set(jointly) <= self.index.keys():
            self.joint_places = np.concatenate([self.index[name] for name in jointly])
            self.prior_sd[self.joint_places] = sd = np.sqrt(np.diag(joint.covariance))
            variance, directions = np.linalg.eigh(joint.covariance / np.outer(sd, sd))
            # A stored covariance is rounded, which may leave its least variances below zero.
            self.joint_inverse = directions / np.maximum(variance, 1e-10) @ directions.T

    def split(self, vector: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The shared numbers, and the blocks' own as (blocks, numbers). Further axes stay last."""
        shared, own = vector[: self.shared_count], vector[self.shared_count :]
        return shared, own.reshape(self.blocks, self.own_count, *vector.shape[1:])

    def pack(self, values: Values) -> Floats:
        """The vector of these values. A parameter that is absent takes its default."""
        vector = np.empty(self.size)
        for name, places in self.index.items():
            vector[places] = values.get(name, self.defaults[name])
        return vector

    def unpack(self, point: Floats) -> dict[str, Floats]:
        return self.defaults | {name: point[places] for name, places in self.index.items()}

    def with_sds(self, sds: Mapping[str, float]) -> Floats:
        """`prior_sd`, with other widths for these parameters."""
        changed = self.prior_sd.copy()
        for name, sd in sds.items():
            changed[self.index[name]] = sd
        return changed

    def prior_pull(self, departure: Floats, prior_sd: Floats) -> Floats:
        """The priors' inverse covariance times a departure. Times that again, it is their χ²."""
        pull = departure / prior_sd
        pull[self.joint_places] = self.joint_inverse @ pull[self.joint_places]
        return np.asarray(pull / prior_sd)

    def prior_variance(self, slopes: Floats) -> float:
        """The variance that the priors alone give to a quantity with these slopes."""
        effects = slopes * self.prior_sd
        joint = effects[self.joint_places]
        return float(
            effects @ effects + joint @ (np.linalg.solve(self.joint_inverse, joint) - joint)
        )


def _default(parameter: Parameter, points: int, bands: int) -> Floats:
    rows = points if getattr(parameter, "per_point", False) else bands if parameter.per_band else 1
    size = getattr(parameter, "size", 0)
    return np.full((rows, size) if size else rows, parameter.value, dtype=np.float64)


def _prior_sd(parameter: Parameter) -> float:
    """Without a prior, the range between the bounds counts in the evidence as one."""
    span = parameter.bounds[1] - parameter.bounds[0]
    return parameter.sd or (span if math.isfinite(span) else _UNBOUNDED_SD)
