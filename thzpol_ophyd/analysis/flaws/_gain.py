"""The source's power and the detector's gain in each band, which no analysis takes as known."""

import numpy as np

from ..._util.arrays import Numbers
from ...optics.models import Parameter, Values
from ._flaw import Flaw


class Gain(Flaw):
    """A factor for each band. `sd` ties its size to 1, where the empty beam has fixed that.

    That of a `coherent` detector also has a phase, since a delay drifts by more than a power does.
    """

    term = "drift"

    def __init__(self, sd: float | None = None, *, coherent: bool = False) -> None:
        self.parameters = [Parameter("log_gain", sd=sd, per_band=True, group=self.term)]
        if coherent:
            self.parameters.append(Parameter("gain_phase_rad", per_band=True, group=self.term))

    @staticmethod
    def factor(values: Values) -> Numbers:
        size = np.exp(values["log_gain"])
        return np.asarray(
            size * np.exp(1j * values["gain_phase_rad"]) if "gain_phase_rad" in values else size
        )

    def reading(self, reading: Numbers, values: Values) -> Numbers:
        return np.asarray(reading * self.factor(values)[..., None, :, None])
