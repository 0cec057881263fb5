"""The errors of analyzers that were never calibrated, or have changed since."""

import numpy as np

from ..._util.arrays import Floats
from ...optics import rotator_mueller
from ..equation import through
from ..instrument import KnownResponse
from ._beam import Beam
from ._curvature import Curvature
from ._flaw import Flaw, RowErrors
from ._optics import changes_by

# What a bench has that was aligned by eye: the gain, the angle and the contrast of each analyzer,
# the beam's tilt, the detector's curvature, and the errors of any waveplate or polarizer.
_THROUGHPUT_SD, _ANALYZER_SD_DEG, _CONTRAST_SD = 0.05, 1.5, 0.002
_TILT_SD_DEG, _CURVATURE_SD = 0.5, 0.03
_OPTICS_SDS = {"retardance_deg": 6.0, "offset_deg": 1.5, "diattenuation": 0.05, "loss": 0.03}


class _Analyzers(RowErrors):
    term = "calibration"
    advice = "The analyzers' errors limit this result, so a new calibration may help."


def uncalibrated_flaws(response: KnownResponse, level: Floats) -> list[Flaw]:
    """`level` is the intensity that the detector saw."""
    rows = response.matrix
    turn = (rotator_mueller(-_ANALYZER_SD_DEG) - rotator_mueller(_ANALYZER_SD_DEG)) / 2
    changes = np.eye(4) * _THROUGHPUT_SD, turn, np.diag([0, 1, 1, 0]) * _CONTRAST_SD
    of_analyzers = [through(rows, each) for each in changes]
    return [
        _Analyzers(
            "uncalibrated", response.states, changes_by(response, _OPTICS_SDS), of_analyzers
        ),
        Beam("uncalibrated", _TILT_SD_DEG),
        Curvature(level.max(), _CURVATURE_SD),
    ]
