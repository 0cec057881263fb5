"""What is known of the instrument's response: its calibration, or else its nominal states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...errors import InputError
from ...optics import AnalyzerStates, FieldMatrix, InstrumentMatrix
from ..equation import States, linear_light
from ._stored_calibration import Calibration


@dataclass(frozen=True)
class KnownResponse:
    """The analyzers' rows, in a beam at `tilt_deg` with the DoLP `input_dolp`.

    `matrix` is (bands, states, 4), or has 16 columns behind a generator: see `States`. `shape` is
    the rows and columns of a Mueller matrix that can be measured. With `is_ideal`, the analyzers
    are taken at their word, with not even a leak. For fields, it has the rows of `FieldMatrix`.
    With `keeps_p_and_s`, the states are too few for a whole matrix, and the sample is taken not to
    mix those two.
    """

    states: AnalyzerStates
    calibration: Calibration | None
    matrix: Numbers
    shape: tuple[int, int]
    tilt_deg: float = 0.0
    input_dolp: float = 1.0
    is_ideal: bool = False
    keeps_p_and_s: bool = False

    @property
    def measures_s3(self) -> bool:
        return self.shape[0] == 4

    @property
    def shows_handedness(self) -> bool:
        """Whether S3 is measured or sent, either of which tells a fast axis from a slow one."""
        return 4 in self.shape

    @property
    def is_crossed(self) -> bool:
        """Whether every state is dark in the empty beam, as behind a crossed horn."""
        return not self.turning(np.zeros(1)).readings(np.eye(self.sent.shape[-1])[None]).any()

    @cached_property
    def instrument(self) -> InstrumentMatrix | FieldMatrix:
        if self.states.coherent:
            return FieldMatrix(self.matrix.reshape(*self.matrix.shape[:2], 2, 2))
        return InstrumentMatrix.of(self.matrix, self.shape)

    @property
    def sent(self) -> Numbers:
        if self.states.coherent:
            return np.eye(2, dtype=complex)
        has_generator = self.matrix.shape[-1] > 4
        return np.eye(4) if has_generator else linear_light(self.tilt_deg, self.input_dolp)

    @property
    def only_light(self) -> Floats:
        """(1, 4): the light to which the Stokes values belong. See `InstrumentMatrix.columns`."""
        polarizers_deg = {state.polarizer_deg for state in self.states.states}
        if self.states.has_input_retarder or len(polarizers_deg) > 1:
            return linear_light(0.0, 1.0)
        (polarizer_deg,) = polarizers_deg
        if polarizer_deg is None:
            return linear_light(self.tilt_deg, self.input_dolp)
        return linear_light(polarizer_deg, 1.0)

    def turning(self, angle_deg: Floats, is_oblique: bool = False) -> States:
        """The states of a sample that stands at these angles in the beam."""
        return States(self.sent, angle_deg, self.matrix, is_oblique)


def response_of(states: AnalyzerStates, calibration: Calibration | None) -> KnownResponse:
    """A table describes no retarder, so its states get the calibration's."""
    if calibration is None:
        nominal = states.field_matrix() if states.coherent else states.instrument_matrix()
        rows = nominal.rows.reshape(*nominal.rows.shape[:2], -1)
        return KnownResponse(states, None, rows, nominal.shape)
    plates = {
        n: getattr(states, n) or getattr(calibration, n) for n in ("retarder", "input_retarder")
    }
    return KnownResponse(
        states.model_copy(update=plates),
        calibration,
        four_columns(calibration.matrices(states)),
        calibration.shape,
        calibration.input_tilt_deg,
        calibration.input_dolp,
    )


def require_stokes_values(response: KnownResponse) -> None:
    if not response.instrument.fixes_the_light:
        raise InputError(
            "Stokes values need the field along two directions, and these data have only one. If "
            "the sample turns, `thzpol mueller` and `thzpol fit` need no more"
        )


def has_dispersive_retarder(states: AnalyzerStates) -> bool:
    """Whether a retarder is among the states, and its retardance varies within some band."""
    plates = (
        states.has_retarder and states.retarder,
        states.has_input_retarder and states.input_retarder,
    )
    is_chromatic = any(plate and plate.frequency_thz for plate in plates)
    return is_chromatic and any(band.bandwidth or band.curve for band in states.bands)


def four_columns(matrix: Floats) -> Floats:
    """The matrix with a column of zeros for S3, if it has none."""
    return np.concatenate([matrix, np.zeros((*matrix.shape[:-1], -matrix.shape[-1] % 4))], axis=-1)
