"""Layers as scattering matrices: what each transmits and reflects, and what a stack of them does.

The bench sums each layer's echoes, from the last face to the first, with formulas that the fit does
not share. All arrays are (frequencies, 2, 2), in the field's p and s, with time as e^{-iωt}. Here
the p of a reflected wave has the same part along the face as that of the incident one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Complexes, Floats, Numbers
from ...optics import C_MM_THZ

_IDENTITY = np.eye(2)
_COFACTOR_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])
# This much loss in a permittivity keeps the two waves apart at exactly the critical angle.
_LEAST_LOSS = 1e-15j


@dataclass(frozen=True)
class Entrance:
    """The medium from which the beam comes, and the angle of incidence in it."""

    angle_deg: float = 0.0
    index: float = 1.0

    @property
    def along_face(self) -> float:
        """The part of the wave vector that is the same in every layer, over that of vacuum."""
        return self.index * math.sin(math.radians(self.angle_deg))

    @property
    def fields(self) -> tuple[Floats, Floats]:
        """The tangential (Ex, Ey) and (Hy, −Hx) of a unit wave, as columns that scale rows."""
        cos = math.cos(math.radians(self.angle_deg))
        return np.array([[cos], [1]]), self.index * np.array([[1], [cos]])

    def meets(self, electric: Numbers, magnetic: Numbers, transmitted: Numbers) -> "Sheet":
        """What a face does, given two solutions' fields on it and the light that each passes."""
        of_electric, of_magnetic = self.fields
        electric, magnetic = electric / of_electric, magnetic / of_magnetic
        per_incident = _inverse(electric + magnetic)
        return Sheet(_dot(transmitted, 2 * per_incident), _dot(electric - magnetic, per_incident))


@dataclass(frozen=True)
class Sheet:
    """The Jones matrices of a stack, or of a layer that looks the same from both sides."""

    transmission: Complexes
    reflection: Complexes

    def before(self, behind: "Sheet", entrance: Entrance) -> "Sheet":
        """The light between the two is a geometric series."""
        echoes = _inverse(_IDENTITY - _dot(self.reflection, behind.reflection))
        between = _dot(echoes, self.transmission)
        returned = _dot(self.transmission, behind.reflection, between)
        return Sheet(_dot(behind.transmission, between), self.reflection + returned)


@dataclass(frozen=True)
class Slab:
    """A uniaxial slab with (ordinary, extraordinary) indices, and its ordinary axis at `axis_deg`.

    Its optic axis lies 90° further, and rises by `elevation_deg` towards the far face. One that is
    `thick` returns no light from there. Faces that are rough by `roughness_mm` (SD) scatter part of
    each round trip out of the beam.
    """

    frequency_thz: Floats
    indices: tuple[Complexes, Complexes]
    thickness_mm: float
    axis_deg: float = 0.0
    elevation_deg: float = 0.0
    thick: bool = False
    roughness_mm: float = 0.0

    def before(self, behind: Sheet, entrance: Entrance) -> Sheet:
        (admittance, there), (back_admittance, back) = self._waves(entrance.along_face)
        of_electric, of_magnetic = entrance.fields
        electric = of_electric * (_IDENTITY + behind.reflection)
        magnetic = of_magnetic * (_IDENTITY - behind.reflection)
        # At the far face these fields are a forward and a backward wave.
        forward = _dot(
            _inverse(admittance - back_admittance), magnetic - _dot(back_admittance, electric)
        )
        passed = _dot(_inverse(forward), there)
        echo = np.zeros_like(passed) if self.thick else _dot(back, electric - forward, passed)
        if self.roughness_mm:
            rough_rad = 2 * np.pi * self.frequency_thz * self.roughness_mm / C_MM_THZ
            first, second = (np.exp(-4 * (rough_rad * index.real) ** 2) for index in self.indices)
            echo = _dot(two_axes(first, second, self.axis_deg), echo)
        magnetic = admittance + _dot(back_admittance, echo)
        return entrance.meets(_IDENTITY + echo, magnetic, _dot(behind.transmission, passed))

    def _waves(self, along: float) -> list[tuple[Complexes, Complexes]]:
        """The admittance and one pass, of the forward and of the backward waves.

        Berreman's equations for the tangential fields are E' = ik(C·E + A·H) and
        H' = ik(B·E + Cᵀ·H). Waves of one direction have H = Y·E, and so E' = ik·Q·E.
        """
        ordinary, other = (index[:, None, None] ** 2 + _LEAST_LOSS for index in self.indices)
        axis, rise = math.radians(self.axis_deg), math.radians(self.elevation_deg)
        flat, up = math.cos(rise) * np.array([-math.sin(axis), math.cos(axis)]), math.sin(rise)
        excess = other - ordinary
        normal = ordinary + excess * up**2
        a = _IDENTITY - along**2 / normal * [[1, 0], [0, 0]]
        b = ordinary * (_IDENTITY + excess / normal * np.outer(flat, flat)) - [
            [0, 0],
            [0, along**2],
        ]
        c = -along * up * excess / normal * np.outer([1, 0], flat)
        # The eigenvalues of Q are the ordinary wave's ±first, and the other's shift ± second.
        first, shift = np.sqrt(ordinary - along**2), c[:, :1, :1]
        second = np.sqrt(
            (ordinary * other - along**2 * (ordinary + excess * flat[0] ** 2)) / normal + shift**2
        )
        second = np.where(second.imag < -1e-12, -second, second)
        leans = bool(along * up)
        of_electric = _dot(a, b) + (_dot(c, c) if leans else 0)
        of_magnetic = _dot(c, a) + _dot(a, c.mT) if leans else 0
        phase = 2j * np.pi * self.frequency_thz[:, None, None] * self.thickness_mm / C_MM_THZ

        def travelling(sign: int) -> tuple[Complexes, Complexes]:
            # Q solves its own characteristic equation, and any function of it is a straight line
            # through its eigenvalues. Unlike eigenvectors, that stays exact where they are equal.
            q_first, q_second = sign * first, shift + sign * second
            total = q_first + q_second
            admittance = _dot(
                _inverse(total * a - of_magnetic),
                of_electric - total * c + q_first * q_second * _IDENTITY,
            )
            beyond_first = c + _dot(a, admittance) - q_first * _IDENTITY
            first_pass, lag = np.exp(phase * first), sign * phase * (q_second - q_first)
            tiny = np.abs(lag) < 1e-6
            slope = (np.exp(sign * phase * q_second) - first_pass) / np.where(tiny, 1, lag)
            slope = np.where(tiny, first_pass * (1 + lag / 2), slope)
            return admittance, first_pass * _IDENTITY + sign * phase * slope * beyond_first

        admittance, one_pass = travelling(1)
        return [(admittance, one_pass), travelling(-1) if leans else (-admittance, one_pass)]


def _dot(product: Numbers, *others: Numbers) -> Complexes:
    """The same as `@`, which is slow for many small matrices."""
    for other in others:
        product = product[..., :1] * other[..., :1, :] + product[..., 1:] * other[..., 1:, :]
    return np.asarray(product)


def _inverse(matrix: Numbers) -> Complexes:
    determinant = (
        matrix[..., :1, :1] * matrix[..., 1:, 1:] - matrix[..., :1, 1:] * matrix[..., 1:, :1]
    )
    return np.asarray(matrix[..., ::-1, ::-1].mT * (_COFACTOR_SIGNS / determinant))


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


def slab_transmission(
    frequency_thz: Floats, n: float | Floats, thickness_mm: float | Floats, *, echoes: bool
) -> Complexes:
    """The field behind a clear slab that is square to the beam. Without echoes, it only delays."""
    one_pass = np.exp(2j * np.pi * n * thickness_mm * frequency_thz / C_MM_THZ)
    reflectance = ((n - 1) / (n + 1)) ** 2 if echoes else 0.0
    return np.asarray((1 - reflectance) * one_pass / (1 - reflectance * one_pass**2))


def in_place_of_air(jones: Complexes, frequency_thz: Floats, air_mm: float) -> Complexes:
    """Jones matrices without the delay of the air that their layers displace."""
    return jones * np.exp(-2j * np.pi * frequency_thz * air_mm / C_MM_THZ)[:, None, None]


def stack(layers: Sequence[Sheet | Slab], frequency_count: int, entrance: Entrance) -> Sheet:
    """Layers in the beam's order and then air, with all their echoes. Squares are powers."""
    cos = np.sqrt(complex(1 - entrance.along_face**2))
    power = cos.real / (entrance.index * math.cos(math.radians(entrance.angle_deg)))
    whole = entrance.meets(np.diag([cos, 1]), np.diag([1, cos]), math.sqrt(power) * _IDENTITY)
    for layer in reversed(layers):
        whole = layer.before(whole, entrance)
    ones = np.ones((frequency_count, 1, 1))
    return Sheet(ones * whole.transmission, ones * whole.reflection)
