"""The one equation of every reading: I = g · a · M · s.

A *state* is the light **s** that the generator sends, and the row **a** that the analyzer accepts.
Turning the sample by an angle turns both the other way. The sample's matrix M, the gain g and every
flaw of the bench are *parts*, each of which changes one or more of these four by its parameters.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.arrays import Floats
from ..optics.models import Parameter, Values
from .objective import JointPrior

# Any sample is a sum of these matrices, as far as linear light shows it. They run row by row.
ELEMENTS = np.eye(16).reshape(4, 4, 4, 4)[:, :3].reshape(12, 4, 4)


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
        """What each analyzer state accepts, as (..., bands, states, 4)."""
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
    """The light `sent` (points or 1, 4), the sample's angle (points) and the analyzers' `rows`."""

    sent: Floats
    angle_deg: Floats
    rows: Floats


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
        intensity = np.moveaxis(rows @ light_behind(mueller, sent, angle_deg), -1, -3)
        for part in self.parts:
            intensity = part.reading(intensity, values)
        return intensity


def light_behind(mueller: Floats, sent: Floats, angle_deg: Floats) -> Floats:
    """Stokes vectors (..., bands, 4, points) behind matrices (..., bands, 4, 4) that are turned."""
    entering = turned(sent.mT, -angle_deg)
    leaving = mueller.reshape(*mueller.shape[:-3], -1, 4) @ entering
    leaving = leaving.reshape(*leaving.shape[:-2], -1, 4, leaving.shape[-1])
    return turned(leaving, angle_deg[..., None, :])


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
