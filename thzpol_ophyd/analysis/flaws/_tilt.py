"""A sample that was set square to the beam, and is off by a degree or two.

To first order its matrix changes as τ²·cos 2ψ and τ²·sin 2ψ, for a tilt τ towards the direction ψ.
The parameters are those two, scaled to the diattenuation that they give a plate of index 2. What is
the same in all directions acts as a change of thickness by under a thousandth, and is left out.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...optics import mueller_changes
from ...optics.models import Parameter, Values
from ..equation import States, turned_light
from ._flaw import Flaw

# By Fresnel's formulas, a plate of index 2 has about this times τ² of diattenuation.
_DIATTENUATION_PER_TILT = 0.3
# Three directions fix both terms, and this tilt is small enough for the first order.
PROBE_TILT_DEG, PROBE_DIRECTIONS_DEG = 1.0, np.array([0.0, 60.0, 120.0])
# What one face of such a plate adds to a Jones and to a Mueller matrix, along 0° and along 45°.
_OF_JONES = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]], complex) / 4
_OF_FACE = {2: _OF_JONES, 4: mueller_changes(np.eye(2, dtype=complex), _OF_JONES)}


def tilt_slopes(tilted: Numbers) -> Numbers:
    """(2, bands, n, n), from a model's matrices for p and s in each of the probe's directions."""
    turn = turned_light(np.eye(tilted.shape[-1]), PROBE_DIRECTIONS_DEG[:, None])[:, None]
    twice = np.radians(2 * PROBE_DIRECTIONS_DEG)
    scale = 1.5 * _DIATTENUATION_PER_TILT * np.radians(PROBE_TILT_DEG) ** 2
    return np.tensordot(
        np.array([np.cos(twice), np.sin(twice)]) / scale, turn @ tilted @ turn.mT, 1
    )


def slopes_of_two_faces(matrix: Numbers) -> Numbers:
    """`tilt_slopes` for a model that knows only normal incidence, as if between two such faces."""
    face = _OF_FACE[matrix.shape[-1]][:, None]
    return np.asarray(face @ matrix + matrix @ face)


class SampleTilt(Flaw):
    """The sample is tilted in its holder, so the change turns with it.

    `slopes` gives that change for a sample near the solution, whose axis is at `axis_deg`.
    """

    term = "tilt"
    advice = "Set the sample square to the beam, and state how well with `tilt_sd_deg`."
    names = ("tilt_diattenuation_0", "tilt_diattenuation_45")

    def __init__(self, tilt_sd_deg: float, slopes: Callable[[], Numbers], axis_deg: float) -> None:
        sd = float(_DIATTENUATION_PER_TILT * np.radians(tilt_sd_deg) ** 2)
        self.parameters = [Parameter(n, sd=sd, group=self.term, free_sd=0.1) for n in self.names]
        self._slopes, self.axis_deg = slopes, axis_deg

    @cached_property
    def slopes(self) -> Numbers:
        return self._slopes()

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        for place, name in enumerate(self.names):
            if values[name].any():
                matrix = matrix + values[name][..., None, None] * self.slopes[place]
        return matrix


class StageTilt(Flaw):
    """The stage is tilted, so the direction stays where it is while the sample turns."""

    term, advice = SampleTilt.term, SampleTilt.advice
    names = ("stage_diattenuation_0", "stage_diattenuation_45")

    def __init__(self, of_sample: SampleTilt, states: States) -> None:
        sd = of_sample.parameters[0].sd
        states = replace(states, angle_deg=states.angle_deg + of_sample.axis_deg)
        self.parameters = [Parameter(name, sd=sd, group=self.term) for name in self.names]
        along, diagonal = states.readings(of_sample.slopes)
        twice: Floats = np.radians(2 * states.angle_deg)[:, None, None]
        cos, sin = np.cos(twice), np.sin(twice)
        self.effects = np.array([cos * along - sin * diagonal, sin * along + cos * diagonal])

    def reading(self, reading: Numbers, values: Values) -> Numbers:
        for name, effect in zip(self.names, self.effects, strict=True):
            reading = reading + values[name][..., None, None] * effect
        return reading
