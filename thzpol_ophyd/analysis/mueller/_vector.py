"""Measured numbers and vectors with their errors, and when they differ from zero."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._util.arrays import Flags, Floats, Numbers

# Noise alone makes a vector in a plane this many standard deviations long once in 1000 times.
DETECTED_SD = 3.715
# Where its errors differ with direction, its length must also be this many of the largest.
_RESOLVED_SD = 2.0
# A bound lies this many standard deviations from the measured value, and so holds at 95%.
BOUND_SD = 1.645
# This keeps a length of zero from being divided by.
TINY = 1e-30
# Derivatives are differences over this share of a standard deviation.
STEP = 0.01


def variance(errors: Floats) -> Floats:
    """From the effect of each independent error, along the first axis."""
    return np.asarray(np.einsum("k...,k...->...", errors, errors))


def linearized(stepped: Numbers, axis: int) -> tuple[Numbers, Numbers]:
    """A value and its change with each error, from it and a `STEP` along each, on that axis."""
    here, moved = np.split(stepped, [1], axis)
    return here.squeeze(axis), (moved - here) / STEP


def with_sd(name: str, value: Floats, errors: Floats) -> dict[str, Floats]:
    """The value under its name, and its uncertainty. An angle is given here in radians."""
    unit = np.degrees(1) if name.endswith("_deg") else 1.0
    return {name: value * unit, f"{name}_sd": np.sqrt(variance(errors)) * unit}


def only(is_known: Flags, **values: Floats) -> dict[str, Floats]:
    return {name: np.where(is_known, value, np.nan) for name, value in values.items()}


@dataclass(frozen=True)
class Vector:
    """A measured vector in a plane, in polar form.

    The `_errors` have a row for each independent error. Noise across the vector lengthens it:
    `length` is corrected for that, and `extra_variance` is what it adds to the length's variance.
    """

    length: Floats
    angle: Floats
    length_errors: Floats
    angle_errors: Floats
    extra_variance: Floats
    is_detected: Flags
    upper_bound: Floats

    @classmethod
    def of(cls, value: Floats, errors: Floats) -> Self:
        """From its components (2, ...) and their errors (2, errors, ...)."""
        x, y = value
        length = np.sqrt(x * x + y * y) + TINY
        cos, sin = (x + TINY) / length, y / length
        along, across = cos * errors[0] + sin * errors[1], cos * errors[1] - sin * errors[0]
        along_variance, across_variance = variance(along), variance(across) + TINY
        covariance = np.einsum("k...,k...->...", along, across)
        # χ² against zero is length² over the variance along it, given no error across it.
        conditional_variance = along_variance - covariance**2 / across_variance
        largest_sd = np.sqrt(np.maximum(along_variance, across_variance))
        return cls(
            length=np.sqrt(np.maximum(length**2 - across_variance, 0)),
            angle=np.arctan2(y, x),
            length_errors=along,
            angle_errors=across / length,
            extra_variance=across_variance**2 / (2 * length**2 + 2 * across_variance),
            is_detected=(length**2 > DETECTED_SD**2 * conditional_variance)
            & (length > _RESOLVED_SD * largest_sd),
            upper_bound=length + BOUND_SD * largest_sd,
        )

    @property
    def length_sd(self) -> Floats:
        return np.sqrt(variance(self.length_errors) + self.extra_variance)

    def with_third(self, value: Floats, errors: Floats) -> "Vector":
        """The vector in space that has this further component. Its angle is from the plane."""
        return Vector.of(np.stack([self.length, value]), np.stack([self.length_errors, errors]))

    def size(self, name: str) -> dict[str, Floats]:
        return {name: self.length, f"{name}_sd": self.length_sd}
