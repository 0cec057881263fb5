"""The source's power and the detector's gain in each band, which no analysis takes as known."""

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values
from ._flaw import Flaw


class Gain(Flaw):
    """A factor for each band. `sd` ties it to 1, where readings of the empty beam have fixed it."""

    term = "drift"

    def __init__(self, sd: float | None = None) -> None:
        self.parameters = [Parameter("log_gain", sd=sd, per_band=True, group=self.term)]

    def reading(self, intensity: Floats, values: Values) -> Floats:
        return np.asarray(intensity * np.exp(values["log_gain"])[..., None, :, None])
