"""Layers as scattering matrices: what each transmits and reflects, and what a stack of them does.

The fit multiplies transfer matrices. The bench sums each layer's echoes instead, so that the two
share no error. All arrays are (frequencies, 2, 2), in the field's x and y, with time as e^{-iωt}.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Complexes, Floats
from ...optics import C_MM_THZ

_IDENTITY = np.eye(2)


@dataclass(frozen=True)
class Sheet:
    """A layer in air that looks the same from both sides, as its Jones matrices."""

    transmission: Complexes
    reflection: Complexes


@dataclass(frozen=True)
class Tilt:
    """The angle of incidence, in a plane that lies at `azimuth_deg` in the sample's frame."""

    angle_deg: float = 0.0
    azimuth_deg: float = 0.0


def rotation(angle_deg: ArrayLike) -> Floats:
    """The matrices that turn a field by these angles, from x towards y."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.stack([np.stack([cos, -sin], -1), np.stack([sin, cos], -1)], -2)


def circular_axes(rotation_deg: ArrayLike, ellipticity_deg: float) -> Complexes:
    """The matrices that give linear light this rotation and ellipticity. One hand loses nothing."""
    cos, sin = math.cos(math.radians(ellipticity_deg)), math.sin(math.radians(ellipticity_deg))
    absorbing = np.array([[cos, -1j * sin], [1j * sin, cos]]) / (abs(cos) + abs(sin))
    return np.asarray(rotation(rotation_deg) @ absorbing)


def two_axes(along: ArrayLike, across: ArrayLike, axis_deg: float) -> Complexes:
    """The matrices that scale a field along an axis by one factor, and across it by another."""
    first, second = (np.outer(unit, unit) for unit in rotation(axis_deg).T)
    return np.asarray(np.multiply.outer(along, first) + np.multiply.outer(across, second), complex)


def slab(
    frequency_thz: Floats,
    indices: tuple[Complexes, Complexes],
    thickness_mm: float,
    axis_deg: float,
    tilt: Tilt,
) -> Sheet:
    """A uniaxial slab with (ordinary, extraordinary) indices, and its ordinary axis at `axis_deg`.

    In the frame of the plane of incidence, Berreman's equations for the tangential fields are
    E' = ik·A·H and H' = ik·B·E. A forward wave is then E' = ik·Q·E, where Q² = A·B.
    """
    sin_squared = math.sin(math.radians(tilt.angle_deg)) ** 2
    cos = math.sqrt(1 - sin_squared)
    ordinary, extraordinary = (index**2 for index in indices)
    a = two_axes(1 - sin_squared / ordinary, np.ones_like(ordinary), 0)
    b = two_axes(ordinary, extraordinary, axis_deg - tilt.azimuth_deg) - np.diag([0, sin_squared])
    squared = a @ b

    # The eigenvalues of Q are known, so any function of it is a straight line through two points.
    # Unlike eigenvectors, that stays exact for an isotropic slab, whose eigenvalues are equal.
    first = np.sqrt(ordinary - sin_squared)[:, None, None]
    second = np.sqrt(np.trace(squared, axis1=1, axis2=2)[:, None, None] - first**2)
    beyond_first = (squared - first**2 * _IDENTITY) / (first + second)
    phase = 2j * np.pi * frequency_thz[:, None, None] * thickness_mm / C_MM_THZ
    first_pass, lag = np.exp(phase * first), phase * (second - first)
    tiny = np.abs(lag) < 1e-6
    slope = (np.exp(phase * second) - first_pass) / np.where(tiny, 1, lag)
    slope = np.where(tiny, first_pass * (1 + lag / 2), slope)
    one_pass = first_pass * _IDENTITY + phase * slope * beyond_first

    # Fresnel's coefficients, from the admittances of the slab and of air.
    admittance, air = np.linalg.solve(a, first * _IDENTITY + beyond_first), np.diag([1 / cos, cos])
    entering = np.linalg.inv(admittance + air) @ (2 * air)
    inner_reflection = _IDENTITY - entering
    leaving = _IDENTITY + inner_reflection
    bounce = inner_reflection @ one_pass
    at_back_face = one_pass @ np.linalg.solve(_IDENTITY - bounce @ bounce, entering)
    transmission = leaving @ at_back_face
    reflection = leaving @ one_pass @ inner_reflection @ at_back_face - inner_reflection

    # The tangential part of a p wave is cos θ of its field.
    to_sample = rotation(tilt.azimuth_deg) @ np.diag([1 / cos, 1])
    from_sample = np.linalg.inv(to_sample)
    return Sheet(to_sample @ transmission @ from_sample, to_sample @ reflection @ from_sample)


def without_surfaces(
    frequency_thz: Floats,
    indices: tuple[Complexes, Complexes],
    thickness_mm: float,
    axis_deg: float,
) -> Sheet:
    """The paper's ideal retarder, which delays and absorbs but reflects nothing."""
    phase = 2j * np.pi * frequency_thz * thickness_mm / C_MM_THZ
    transmission = two_axes(np.exp(phase * indices[0]), np.exp(phase * indices[1]), axis_deg)
    return Sheet(transmission, np.zeros_like(transmission))


def in_place_of_air(jones: Complexes, frequency_thz: Floats, air_mm: float) -> Complexes:
    """Jones matrices without the delay of the air that their layers displace."""
    return jones * np.exp(-2j * np.pi * frequency_thz * air_mm / C_MM_THZ)[:, None, None]


def stack_transmission(sheets: Sequence[Sheet], frequency_count: int) -> Complexes:
    """The Jones matrices of sheets in the beam's order, with all the echoes between them."""
    transmission = np.tile(_IDENTITY.astype(complex), (frequency_count, 1, 1))
    reflection = np.zeros_like(transmission)
    # Each sheet is put before the stack behind it. The light between the two is a geometric series.
    for sheet in reversed(sheets):
        between = np.linalg.solve(_IDENTITY - sheet.reflection @ reflection, sheet.transmission)
        transmission = transmission @ between
        reflection = sheet.reflection + sheet.transmission @ reflection @ between
    return transmission
