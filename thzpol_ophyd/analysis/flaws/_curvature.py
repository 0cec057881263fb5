"""A detector whose reading departs from a line as the light grows."""

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values
from ._flaw import Flaw


class Curvature(Flaw):
    """At the intensity `full_signal`, the reading is off by the share `nonlinearity`."""

    term = "calibration"

    def __init__(self, full_signal: Floats | float, sd: float) -> None:
        self.full_signal = full_signal
        self.parameters = [Parameter("nonlinearity", sd=sd, group=self.term)]

    def reading(self, reading: Floats, values: Values) -> Floats:
        curvature = values["nonlinearity"][..., None, None] / self.full_signal
        return np.asarray(reading * (1 + curvature * reading))
