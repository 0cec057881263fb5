"""A sample that does not stand square to the beam, and so passes p light better than s light."""

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...optics import mueller_changes
from ...optics.models import Parameter, Values
from ..equation import through
from ._flaw import Flaw

# By Fresnel's formulas, a plate of index 2 that is tilted by θ radians has about this times θ² of
# diattenuation. Each of its two faces has half of it.
_DIATTENUATION_PER_TILT = 0.3
# What that half adds to a Jones and to a Mueller matrix, along 0° and along 45°.
_OF_JONES = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]], complex) / 4
_DIATTENUATORS = {2: _OF_JONES.real, 4: mueller_changes(np.eye(2, dtype=complex), _OF_JONES)}


class SampleTilt(Flaw):
    """The sample is tilted in its holder, so the diattenuation turns with it."""

    term = "tilt"
    advice = "Set the sample square to the beam, and state how well with `tilt_sd_deg`."
    names = ("tilt_diattenuation_0", "tilt_diattenuation_45")

    def __init__(self, tilt_sd_deg: float) -> None:
        sd = float(_DIATTENUATION_PER_TILT * np.radians(tilt_sd_deg) ** 2)
        self.parameters = [Parameter(n, sd=sd, group=self.term, free_sd=0.1) for n in self.names]

    def face(self, values: Values, components: int) -> Floats:
        """The matrix of one face, as (..., 1, n, n)."""
        along, diagonal = (values[name][..., None, None] for name in self.names)
        of_along, of_diagonal = _DIATTENUATORS[components]
        return np.asarray(np.eye(components) + along * of_along + diagonal * of_diagonal)

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        if not any(values[name].any() for name in self.names):
            return matrix
        return np.asarray((face := self.face(values, matrix.shape[-1])) @ matrix @ face)


class StageTilt(SampleTilt):
    """The stage is tilted, so the diattenuation stays where it is, before and behind the sample."""

    names = ("stage_diattenuation_0", "stage_diattenuation_45")

    def __init__(self, tilt_sd_deg: float, components: int) -> None:
        super().__init__(tilt_sd_deg)
        self._components = components

    def light(self, sent: Numbers, values: Values) -> Numbers:
        return np.asarray(sent @ self.face(values, self._components)[..., 0, :, :])

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        return matrix

    def analyzer(self, rows: Numbers, values: Values) -> Numbers:
        return through(rows, self.face(values, self._components))
