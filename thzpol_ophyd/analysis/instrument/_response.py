"""What is known of the instrument's response: its calibration, or else its nominal states."""

from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerStates
from ..equation import States, linear_light
from ._stored_calibration import Calibration


@dataclass(frozen=True)
class KnownResponse:
    """intensities = `matrix` · (S0 … S3), for an input at `tilt_deg` with the DoLP `input_dolp`.

    `matrix` is (bands, states, 4). Where `measures_s3` is false, its last column is zero. With
    `is_ideal`, the analyzers are taken at their word, with not even a leak.
    """

    states: AnalyzerStates
    calibration: Calibration | None
    matrix: Floats
    measures_s3: bool
    tilt_deg: float = 0.0
    input_dolp: float = 1.0
    is_ideal: bool = False

    @property
    def stokes_matrix(self) -> Floats:
        """The matrix with only the columns of the Stokes values that the states show."""
        return self.matrix if self.measures_s3 else self.matrix[..., :3]

    @property
    def sent(self) -> Floats:
        return linear_light(self.tilt_deg, self.input_dolp)

    def turning(self, angle_deg: Floats) -> States:
        """The states of a sample that turns in the beam."""
        return States(self.sent, angle_deg, self.matrix)


def response_of(states: AnalyzerStates, calibration: Calibration | None) -> KnownResponse:
    """A table describes no retarder, so its states get the calibration's."""
    if calibration is None:
        matrices = states.nominal_matrices()
        return KnownResponse(states, None, four_columns(matrices), matrices.shape[-1] == 4)
    matrices = calibration.matrices(states)
    return KnownResponse(
        states.model_copy(update={"retarder": states.retarder or calibration.retarder}),
        calibration,
        four_columns(matrices),
        matrices.shape[-1] == 4,
        calibration.input_tilt_deg,
        calibration.input_dolp,
    )


def has_dispersive_retarder(states: AnalyzerStates) -> bool:
    """Whether a retarder is among the states, and its retardance varies within some band."""
    is_chromatic = states.retarder is not None and states.retarder.frequency_thz is not None
    is_broad = any(band.bandwidth or band.curve for band in states.bands)
    return states.has_retarder and is_chromatic and is_broad


def four_columns(matrix: Floats) -> Floats:
    return np.concatenate([matrix, np.zeros((*matrix.shape[:-1], 4 - matrix.shape[-1]))], axis=-1)
