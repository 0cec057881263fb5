"""What a calibration leaves uncertain of the analyzers, the beam and the detector."""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Values
from ..equation import turned_light
from ..instrument import Calibration, four_columns
from ._flaw import Flaw, Polarimeter, summed


class CalibrationErrors(Flaw):
    """The calibration's independent errors. Some reach all bands, and others are a band's own.

    `level` is the intensity that the detector saw, on which the error of its curvature depends.
    """

    term = "calibration"
    advice = "The calibration is noisy: repeat it with more angles, or average longer."

    def __init__(self, calibration: Calibration, level: Floats) -> None:
        errors, self._level = calibration.independent_errors(), level
        self._of_rows = four_columns(errors.shared_matrices).swapaxes(0, 1)
        self._tilt_deg, self._curvature = errors.tilt_deg, errors.curvature
        self._own = four_columns(errors.own_matrices)
        self.parameters = [self.errors("calibration", len(errors.tilt_deg), per_band=False)]
        if self._own.size:
            self.parameters.append(
                self.errors("band_calibration", self._own.shape[1], per_band=True)
            )

    def light(self, sent: Floats, values: Values) -> Floats:
        return turned_light(sent.mT, values["calibration"] @ self._tilt_deg).mT

    def analyzer(self, rows: Floats, values: Values) -> Floats:
        rows = rows + summed(values["calibration"], self._of_rows)
        return rows + summed(values["band_calibration"], self._own) if self._own.size else rows

    def reading(self, reading: Floats, values: Values) -> Floats:
        if not self._curvature.any():
            return reading
        curvature = (values["calibration"] @ self._curvature)[..., None, None]
        return np.asarray(reading * (1 + curvature * self._level))


def of_polarimeter(polarimeter: Polarimeter) -> Iterator[Flaw]:
    calibration = polarimeter.response.calibration
    if calibration and calibration.has_errors:
        yield CalibrationErrors(calibration, polarimeter.level)
