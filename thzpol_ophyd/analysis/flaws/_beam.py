"""The beam before the sample, which is neither quite horizontal nor fully polarized."""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values
from ..equation import turned_light
from ._flaw import Flaw, Polarimeter


class Beam(Flaw):
    """The beam is turned by `{name}_tilt_deg`, and loses the share `{name}_unpolarized`."""

    term = "calibration"

    def __init__(self, name: str, tilt_sd_deg: float = 0.0, unpolarized_sd: float = 0.0) -> None:
        self._names = f"{name}_tilt_deg", f"{name}_unpolarized"
        self.parameters = [
            Parameter(each, sd=sd, group=self.term)
            for each, sd in zip(self._names, (tilt_sd_deg, unpolarized_sd), strict=True)
        ]

    def light(self, sent: Floats, values: Values) -> Floats:
        tilt_deg, unpolarized = (values[name] for name in self._names)
        kept = 1 - unpolarized[..., None] * np.array([0, 1, 1, 1])
        return turned_light((sent * kept).mT, tilt_deg).mT


def of_polarimeter(polarimeter: Polarimeter) -> Iterator[Flaw]:
    response, calibration = polarimeter.response, polarimeter.response.calibration
    if calibration and calibration.input_dolp_sd:
        yield Beam("input", unpolarized_sd=calibration.input_dolp_sd / response.input_dolp)
