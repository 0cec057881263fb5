"""A sample that does not stand square to the beam, and so passes p light better than s light."""

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values
from ..equation import through
from ._flaw import Flaw

# By Fresnel's formulas, a plate of index 2 that is tilted by θ radians has about this times θ² of
# diattenuation. Each of its two faces has half of it.
_DIATTENUATION_PER_TILT = 0.3


class SampleTilt(Flaw):
    """The sample is tilted in its holder, so the diattenuation turns with it."""

    term = "tilt"
    advice = "Set the sample square to the beam, and state how well with `tilt_sd_deg`."
    names = ("tilt_diattenuation_0", "tilt_diattenuation_45")

    def __init__(self, tilt_sd_deg: float) -> None:
        sd = float(_DIATTENUATION_PER_TILT * np.radians(tilt_sd_deg) ** 2)
        self.parameters = [Parameter(n, sd=sd, group=self.term, free_sd=0.1) for n in self.names]

    def face(self, values: Values) -> Floats:
        """The matrix of one face, as (..., 1, 4, 4)."""
        along, diagonal = np.broadcast_arrays(*(values[name] for name in self.names))
        face = np.tile(np.eye(4), (*along.shape, 1, 1))
        face[..., 0, 1] = face[..., 1, 0] = along / 2
        face[..., 0, 2] = face[..., 2, 0] = diagonal / 2
        return face

    def sample(self, mueller: Floats, values: Values) -> Floats:
        if not any(values[name].any() for name in self.names):
            return mueller
        return np.asarray((face := self.face(values)) @ mueller @ face)


class StageTilt(SampleTilt):
    """The stage is tilted, so the diattenuation stays where it is, before and behind the sample."""

    names = ("stage_diattenuation_0", "stage_diattenuation_45")

    def light(self, stokes: Floats, values: Values) -> Floats:
        return np.asarray(stokes @ self.face(values)[..., 0, :, :])

    def sample(self, mueller: Floats, values: Values) -> Floats:
        return mueller

    def analyzer(self, rows: Floats, values: Values) -> Floats:
        return through(rows, self.face(values))
