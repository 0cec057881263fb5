"""The one equation of every reading: I = g · a · M · s.

A *state* is the light **s** that the generator sends, and the row **a** that the analyzer accepts.
Turning the sample by an angle turns both the other way. The sample's matrix M, the gain g and every
flaw of the bench are *parts*, each of which changes one or more of these four by its parameters.

Behind a generator, **s** differs from state to state, and within a band it varies together with
**a**. So the light is taken apart into the four Stokes values, and each has a row of its own.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.arrays import Floats
from ..optics.models import Parameter, Values
from .objective import JointPrior


class Part:
    """A term of the equation. A subclass has parameters, and overrides what they change.

    Each array may have leading axes, as may the values, and these broadcast.
    """

    parameters: Sequence[Parameter] = ()
    costly: Sequence[Collection[str]] = ()
    joint_prior: JointPrior | None = None

    def light(self, stokes: Floats, values: Values) -> Floats:
        """What the generator sends, as (..., points, 4). One point may stand for all."""
        return stokes

    def turn(self, angle_deg: Floats, values: Values) -> Floats:
        """The angle of the sample's own frame, as (..., points)."""
        return angle_deg

    def sample(self, mueller: Floats, values: Values) -> Floats:
        """The sample's matrix in its own frame, as (..., bands, 4, 4)."""
        return mueller

    def analyzer(self, rows: Floats, values: Values) -> Floats:
        """What each analyzer state accepts, as (..., bands, states, 4 or 16)."""
        return rows

    def reading(self, intensity: Floats, values: Values) -> Floats:
        """What the detector gives, as (..., points, bands, states)."""
        return intensity


@dataclass(frozen=True)
class KnownSample(Part):
    mueller: Floats

    def sample(self, mueller: Floats, values: Values) -> Floats:
        return self.mueller


@dataclass(frozen=True)
class States:
    """The light `sent` (points or 1, 4), the sample's angle (points) and the analyzers' `rows`.

    Behind a generator, `sent` is the unit matrix, and a state has its four rows one after another.
    """

    sent: Floats
    angle_deg: Floats
    rows: Floats

    def readings(self, mueller: Floats) -> Floats:
        """(..., points, bands, states) behind matrices (..., bands, 4, 4), on a flawless bench."""
        sent, angle_deg, width = self.sent, self.angle_deg, self.rows.shape[-1]
        if width > 4:
            sent, angle_deg = np.tile(sent, (angle_deg.shape[-1], 1)), np.repeat(angle_deg, 4, -1)
        light = light_behind(mueller, sent, angle_deg).mT
        by_band = light.reshape(*light.shape[:-2], -1, width) @ self.rows.mT
        return np.asarray(by_band).swapaxes(-3, -2)

    def of_elements(self, columns: int = 4) -> Floats:
        """(elements, points, bands, states): the readings per unit of each element, row by row."""
        return self.readings(np.eye(16).reshape(4, 4, 1, 4, 4)[:, :columns].reshape(-1, 1, 4, 4))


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

    def predict(self, values: Values) -> Floats:
        sent, angle_deg, rows = self.states.sent, self.states.angle_deg, self.states.rows
        mueller = np.eye(4)[None]
        for part in self.parts:
            sent, angle_deg = part.light(sent, values), part.turn(angle_deg, values)
            mueller, rows = part.sample(mueller, values), part.analyzer(rows, values)
        intensity = States(sent, angle_deg, rows).readings(mueller)
        for part in self.parts:
            intensity = part.reading(intensity, values)
        return intensity


def light_behind(mueller: Floats, sent: Floats, angle_deg: Floats) -> Floats:
    """Stokes vectors (..., bands, 4, points) behind matrices (..., bands, 4, 4) that are turned."""
    entering = turned(sent.mT, -angle_deg)
    leaving = mueller.reshape(*mueller.shape[:-3], -1, 4) @ entering
    leaving = leaving.reshape(*leaving.shape[:-2], -1, 4, leaving.shape[-1])
    return turned(leaving, angle_deg[..., None, :])


def through(rows: Floats, mueller: Floats) -> Floats:
    """The rows of analyzers that look through this element (..., 4, 4)."""
    seen = rows.reshape(*rows.shape[:-2], -1, 4) @ mueller
    return seen.reshape(*seen.shape[:-2], *rows.shape[-2:])


def turned(stokes: Floats, angle_deg: Floats) -> Floats:
    """Stokes vectors (..., 4, points) whose plane of polarization is turned by the angles."""
    result = np.empty((*np.broadcast_shapes(stokes[..., 0, :].shape, angle_deg.shape), 4))
    result[:] = stokes.mT
    # S1 + iS2 turns by twice the angle.
    result[..., 1:3].view(complex)[..., 0] *= np.exp(2j * np.radians(angle_deg))
    return result.mT


def linear_light(angle_deg: float, dolp: float) -> Floats:
    """(1, 4): a beam of unit power, with this linear polarization."""
    return turned(np.array([[1.0], [dolp], [0.0], [0.0]]), np.array([angle_deg])).T
