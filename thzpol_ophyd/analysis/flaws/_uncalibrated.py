"""The errors of analyzers that were never calibrated, or have changed since."""

from ..._util.arrays import Floats
from ...optics import rotator_mueller
from ...optics.models import Values
from ..instrument import KnownResponse
from ._beam import Beam
from ._curvature import Curvature
from ._flaw import RowErrors

# What a bench has that was aligned by eye: the gain, the angle and the contrast of each analyzer
# state, the beam's tilt, the retardance of a waveplate, and the detector's curvature.
_THROUGHPUT_SD, _ANALYZER_SD_DEG, _CONTRAST_SD = 0.05, 1.5, 0.002
_TILT_SD_DEG, _RETARDER_SD, _CURVATURE_SD = 0.5, 0.1, 0.03


class Uncalibrated(RowErrors):
    term = "calibration"
    advice = "Calibrate the polarimeter."

    def __init__(self, response: KnownResponse, level: Floats) -> None:
        rows = response.matrix
        turned = rows @ (rotator_mueller(-_ANALYZER_SD_DEG) - rotator_mueller(_ANALYZER_SD_DEG)) / 2
        of_bands = []
        if response.measures_s3:
            # A wrong retardance changes the response to S3, and the part of that to S1 and S2
            # which varies from state to state.
            varying = (rows - rows.mean(axis=1, keepdims=True)) * [0, 1, 1, 0]
            of_bands = [_RETARDER_SD * rows * [0, 0, 0, 1], _RETARDER_SD * varying]
        of_states = [rows * _THROUGHPUT_SD, turned, rows * [0, 1, 1, 0] * _CONTRAST_SD]
        super().__init__("uncalibrated", of_bands, of_states)
        self._beam = Beam("uncalibrated", _TILT_SD_DEG)
        self._curvature = Curvature(level.max(), _CURVATURE_SD)
        self.parameters = [*self.parameters, *self._beam.parameters, *self._curvature.parameters]

    def light(self, stokes: Floats, values: Values) -> Floats:
        return self._beam.light(stokes, values)

    def reading(self, intensity: Floats, values: Values) -> Floats:
        return self._curvature.reading(intensity, values)
