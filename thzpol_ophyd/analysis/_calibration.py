"""A calibration as it is stored."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..model import Model
from ..optics import Wheel


class BandCalibration(Model):
    """intensities = matrix · (S0, S1, S2), with a row for each analyzer."""

    frequency_thz: float
    matrix: tuple[tuple[float, float, float], ...]


class Calibration(Model):
    """The response of one wheel and its detector.

    `simulated` is None for one made from a table. `bench` names the simulated instrument.
    """

    format: int = 1
    id: str
    time: float
    source: str
    wheel_id: str
    analyzers_deg: tuple[float, ...]
    simulated: bool | None = None
    bench: str | None = None
    input_tilt_deg: float
    bands: tuple[BandCalibration, ...]

    def matrices(self, wheel: Wheel) -> NDArray[np.float64]:
        """(bands, analyzers, 3) for `wheel`, which must be the one that was calibrated."""
        if wheel.id != self.wheel_id:
            raise InputError(
                f"calibration {self.id} belongs to wheel {self.wheel_id!r}, not {wheel.id!r}"
            )
        return np.array([band.matrix for band in self.bands])
