"""The one equation of every reading: I = g · a · M · s for a power, E = g · d · J · e for a field.

A *state* is the light **s** or **e** that the generator sends, and the row **a** or **d** that the
analyzer accepts. Turning the sample by an angle turns both the other way. The sample's matrix, the
gain g and every flaw of the bench are *parts*, each of which changes one or more of these four.

The light has n components: the four Stokes values, or the two of a complex field. Behind a
generator, it differs from state to state, and within a band it varies together with the row. So it
is taken apart into its components, and each has a row of its own.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.arrays import Floats, Numbers
from ..optics.models import Parameter, Values
from .objective import JointPrior


class Part:
    """A term of the equation. A subclass has parameters, and overrides what they change.

    Each array may have leading axes, as may the values, and these broadcast.
    """

    parameters: Sequence[Parameter] = ()
    costly: Sequence[Collection[str]] = ()
    joint_prior: JointPrior | None = None

    def light(self, sent: Numbers, values: Values) -> Numbers:
        """What the generator sends, as (..., points, n). One point may stand for all."""
        return sent

    def turn(self, angle_deg: Floats, values: Values) -> Floats:
        """The angle of the sample's own frame, as (..., points)."""
        return angle_deg

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        """The sample's matrix in its own frame, as (..., bands, n, n)."""
        return matrix

    def analyzer(self, rows: Numbers, values: Values) -> Numbers:
        """What each analyzer state accepts, as (..., bands, states, n or n²)."""
        return rows

    def reading(self, reading: Numbers, values: Values) -> Numbers:
        """What the detector gives, as (..., points, bands, states)."""
        return reading


@dataclass(frozen=True)
class KnownSample(Part):
    matrix: Numbers

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        return self.matrix


@dataclass(frozen=True)
class States:
    """The light `sent` (points or 1, n), the sample's angle (points) and the analyzers' `rows`.

    Behind a generator, `sent` is the unit matrix, and a state has its n rows one after another.
    A sample that `is_oblique` does not turn as its matrix would. Each point then has a matrix of
    its own, in the beam's frame, on an axis before the bands.
    """

    sent: Numbers
    angle_deg: Floats
    rows: Numbers
    is_oblique: bool = False

    @property
    def components(self) -> int:
        return int(self.sent.shape[-1])

    def readings(self, matrix: Numbers) -> Numbers:
        """(..., points, bands, states) behind matrices (..., bands, n, n), on a flawless bench."""
        sent, angle_deg, width, n = self.sent, self.angle_deg, self.rows.shape[-1], self.components
        if self.is_oblique:
            light = (sent[..., None, None, :, :] @ matrix.mT).swapaxes(-4, -3)
            by_band = light.reshape(*light.shape[:-2], width) @ self.rows.mT
            return np.asarray(by_band).swapaxes(-3, -2)
        if width > n:
            sent, angle_deg = np.tile(sent, (angle_deg.shape[-1], 1)), np.repeat(angle_deg, n, -1)
        light = light_behind(matrix, sent, angle_deg).mT
        by_band = light.reshape(*light.shape[:-2], -1, width) @ self.rows.mT
        return np.asarray(by_band).swapaxes(-3, -2)

    def of_elements(self, columns: int = 4) -> Numbers:
        """(elements, points, bands, states): the readings per unit of each element, row by row."""
        n = self.components
        return self.readings(np.eye(n * n).reshape(n, n, 1, n, n)[:, :columns].reshape(-1, 1, n, n))


@dataclass(frozen=True)
class Equation:
    """The readings that these states give. With no parts, the beam is empty and the bench ideal."""

    states: States
    parts: Sequence[Part]

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [each for part in self.parts for each in part.parameters]

    @cached_property
    def costly(self) -> list[Collection[str]]:
        return [names for part in self.parts for names in part.costly]

    @property
    def joint_prior(self) -> JointPrior | None:
        return next((part.joint_prior for part in self.parts if part.joint_prior), None)

    def readings(self, values: Values) -> Numbers:
        sent, angle_deg, rows = self.states.sent, self.states.angle_deg, self.states.rows
        matrix = np.eye(self.states.components)[None]
        for part in self.parts:
            sent, angle_deg = part.light(sent, values), part.turn(angle_deg, values)
            matrix, rows = part.sample(matrix, values), part.analyzer(rows, values)
        reading = States(sent, angle_deg, rows, self.states.is_oblique).readings(matrix)
        for part in self.parts:
            reading = part.reading(reading, values)
        return reading

    def predict(self, values: Values) -> Floats:
        return real_parts(self.readings(values))


def real_parts(readings: Numbers) -> Floats:
    """The readings as an objective takes them. A field is two: its real and its imaginary part."""
    return np.ascontiguousarray(readings).view(float) if np.iscomplexobj(readings) else readings


def light_behind(matrix: Numbers, sent: Numbers, angle_deg: Floats) -> Numbers:
    """The light (..., bands, n, points) behind matrices (..., bands, n, n) that are turned."""
    n, entering = sent.shape[-1], turned_light(sent.mT, -angle_deg)
    leaving = matrix.reshape(*matrix.shape[:-3], -1, n) @ entering
    leaving = leaving.reshape(*leaving.shape[:-2], -1, n, leaving.shape[-1])
    return turned_light(leaving, angle_deg[..., None, :])


def through(rows: Numbers, element: Numbers) -> Numbers:
    """The rows of analyzers that look through this element (..., n, n)."""
    seen = rows.reshape(*rows.shape[:-2], -1, element.shape[-1]) @ element
    return seen.reshape(*seen.shape[:-2], *rows.shape[-2:])


def turned_light(light: Numbers, angle_deg: Floats) -> Numbers:
    """Light (..., n, points) whose plane of polarization is turned by the angles."""
    if light.shape[-2] == 2:
        x, y, angle = light[..., 0, :], light[..., 1, :], np.radians(angle_deg)
        cos, sin = np.cos(angle), np.sin(angle)
        return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-2)
    result = np.empty((*np.broadcast_shapes(light[..., 0, :].shape, angle_deg.shape), 4))
    result[:] = light.mT
    # S1 + iS2 turns by twice the angle.
    result[..., 1:3].view(complex)[..., 0] *= np.exp(2j * np.radians(angle_deg))
    return result.mT


def linear_light(angle_deg: float, dolp: float) -> Floats:
    """(1, 4): the Stokes values of a beam of unit power, with this linear polarization."""
    return turned_light(np.array([[1.0], [dolp], [0.0], [0.0]]), np.array([angle_deg])).T
