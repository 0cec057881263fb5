"""What a model is made of and is told: its parameters, their values, and its setting."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from .._geometry import Geometry
from .._sample import Sample

# Arrays of parameter values by name. They broadcast against each other and against frequency.
Values = Mapping[str, Any]
# The names of the parameters that tilt a sample begin with these.
TILTS = ("stage_tilt", "sample_tilt")


@dataclass(frozen=True)
class Parameter:
    """One number of a model, with what is known of it before the fit.

    Parameters
    ----------
    name
        A Python name that ends in its unit, such as `rotation_deg`.
    value
        Where the fit starts, and the mean of the prior. One for each band, or one for all.
    unit
        The unit as it is printed.
    bounds
        The physical range, which no result leaves.
    sd
        The standard deviation of a Gaussian prior. With None there is no prior, and the range
        between the bounds is searched. With 0 the value is fixed.
    per_band
        Whether each band has a value of its own.
    group
        Marks a nuisance parameter: one that is stated rather than measured, and varies only within
        its prior. The group names its term in the uncertainty budget, and `free` takes that name.
    free_sd
        The prior once the group is freed, with the same meaning as `sd`.
    label
        How results name it, if not by its name.
    retry_sd
        A wider prior for a nuisance parameter, which is tried if the model misses the data.
    """

    name: str
    value: float | tuple[float, ...] = 0.0
    unit: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    sd: float | None = None
    per_band: bool = False
    group: str = ""
    free_sd: float | None = None
    label: str = ""
    retry_sd: float | None = None

    @property
    def is_nuisance(self) -> bool:
        """Whether the value is stated rather than measured."""
        return bool(self.group)

    def freed(self) -> Self:
        """The nuisance parameter as one that is measured."""
        return replace(self, sd=self.free_sd, group="")


@dataclass(frozen=True)
class ModelSetting:
    """What a model is told: the sample as it is described, the bands, and the options.

    A `coherent` detector reads fields, from which a gate in time can cut the echoes.
    """

    sample: Sample = field(default_factory=Sample)
    frequencies_thz: tuple[float, ...] = (0.3,)
    echoes: bool = True
    max_delta_n: float | None = None
    measures_s3: bool = False
    coherent: bool = False
    geometry: Geometry = field(default_factory=Geometry)

    @property
    def is_oblique(self) -> bool:
        """Whether the beam is reflected, or comes at an angle that is stated or freed."""
        named = [*self.sample.free, *(k for k, value in self.sample.parameters.items() if value)]
        is_tilted = any(name.startswith(TILTS) for name in named)
        return is_tilted or not self.geometry.is_straight_through

    @property
    def reference_thz(self) -> float:
        """The frequency at which parameters are quoted: by default a round one among the bands."""
        if self.sample.reference_thz:
            return self.sample.reference_thz
        middle_thz = math.sqrt(min(self.frequencies_thz) * max(self.frequencies_thz))
        rounded = (float(f"{middle_thz:.{digits}g}") for digits in range(1, 7))
        inside = (f for f in rounded if min(self.frequencies_thz) <= f <= max(self.frequencies_thz))
        return next(inside, middle_thz)
