"""The second release's `Response`, which lists each error of the instrument as a mode."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._util.arrays import Floats
from ..analysis.instrument import Calibration
from ..analysis.objective import independent_errors
from ..optics import AnalyzerStates, Wheel, as_states, rotator_mueller

# An analyzer that leaks 1% in field, before a circularly polarized antenna, responds to S3 with up
# to 2% of its response to S0, at a phase that no linear polarizer shows. These are rms values.
_S3_OF_BAND_SD = 0.014
_S3_OF_STATE_SD = 0.001
# The contrast that such a leak costs.
_LEAK_SD = 3e-4
# The errors that an instrument may have if it was never calibrated.
_THROUGHPUT_SD = 0.05
_ANALYZER_SD_DEG = 1.5
_CONTRAST_SD = 0.002
_INPUT_TILT_SD_DEG = 0.5
_RETARDER_SD = 0.1
# Behind a turning sample, an intensity has only the harmonics 0, 2 and 4, which these angles fix.
PATTERN_ANGLES_DEG = np.arange(5) * 36.0


@dataclass(frozen=True)
class Response:
    """intensities = `matrix` · (S0 … S3), for an input at `tilt_deg` with the DoLP `input_dolp`.

    `matrix` is (bands, states, 4). Where `measures_s3` is false, its last column is zero.

    An error mode is one standard deviation of one independent error of the instrument. Mode k
    changes the matrix by `modes[k]`, the tilt by `tilt_modes_deg[k]`, the input's DoLP by
    `dolp_modes[k]`, and a linearized intensity x by `curvature_modes[k]` · x². It also adds
    `pattern_modes[k]`, as (`PATTERN_ANGLES_DEG`, bands, states), times the sample's transmission.
    `causes[k]` names the term of the uncertainty budget to which it belongs.
    """

    matrix: Floats
    tilt_deg: float
    input_dolp: float
    measures_s3: bool
    modes: Floats
    tilt_modes_deg: Floats
    dolp_modes: Floats
    curvature_modes: Floats
    pattern_modes: Floats
    causes: tuple[str, ...]

    @classmethod
    def exact(cls, matrix: Floats, tilt_deg: float = 0.0, input_dolp: float = 1.0) -> Self:
        """A response with no error modes, from a matrix of three or four columns."""
        full, none = _four_columns(matrix), np.zeros(0)
        modes = np.zeros((0, *full.shape))
        patterns = np.zeros((0, len(PATTERN_ANGLES_DEG), *full.shape[:2]))
        has_s3 = matrix.shape[-1] == 4
        return cls(full, tilt_deg, input_dolp, has_s3, modes, none, none, none, patterns, ())

    @property
    def stokes_matrix(self) -> Floats:
        """The matrix with only the columns of the Stokes values that the states show."""
        return self.matrix if self.measures_s3 else self.matrix[..., :3]

    def patterns(self, angle_deg: Floats, signal: Floats | None = None) -> Floats:
        """(angles, bands, states, modes): what each mode adds behind a sample at these angles.

        `signal` is twice each band's mean intensity. Without it, the sample passes all light.
        """
        apart = 2 * np.radians(np.subtract.outer(angle_deg, PATTERN_ANGLES_DEG))
        shares = (1 + 2 * np.cos(apart) + 2 * np.cos(2 * apart)) / len(PATTERN_ANGLES_DEG)
        added = np.tensordot(shares, np.moveaxis(self.pattern_modes, 0, -1), 1)
        if signal is None:
            return added
        return np.asarray(added * (signal / (2 * self.matrix[..., 0].mean(axis=1)))[:, None, None])

    def without_modes(self) -> Self:
        return self.exact(self.stokes_matrix, self.tilt_deg, self.input_dolp)

    def with_modes(
        self,
        cause: str,
        modes: Floats | None = None,
        *,
        tilt_deg: Floats | float = 0.0,
        dolp: Floats | float = 0.0,
        curvature: Floats | float = 0.0,
        patterns: Floats | None = None,
    ) -> Self:
        """The response with further error modes. Without `modes`, they spare the matrix."""
        count = 1 if patterns is None else len(patterns)
        added = np.zeros((count, *self.matrix.shape)) if modes is None else modes
        each = np.ones(len(added))
        if patterns is None:
            patterns = np.zeros((len(added), *self.pattern_modes.shape[1:]))
        return replace(
            self,
            modes=np.concatenate([self.modes, added]),
            tilt_modes_deg=np.append(self.tilt_modes_deg, tilt_deg * each),
            dolp_modes=np.append(self.dolp_modes, dolp * each),
            curvature_modes=np.append(self.curvature_modes, curvature * each),
            pattern_modes=np.concatenate([self.pattern_modes, patterns]),
            causes=(*self.causes, *[cause] * len(added)),
        )


def known_response(wheel: Wheel | AnalyzerStates, calibration: Calibration | None) -> Response:
    """The calibration with its covariance, or else ideal analyzers that may leak a little."""
    states = as_states(wheel)
    if calibration is None:
        response = Response.exact(states.nominal_matrices())
        leaks = _each_band(response.matrix * [0, _LEAK_SD, _LEAK_SD, _LEAK_SD])
        response = response.with_modes("calibration", leaks)
    else:
        response = _calibrated_response(calibration, calibration.matrices(states))
    s3 = response.matrix[..., :1] * [0, 0, 0, 1]
    modes = _each_band(s3 * _S3_OF_BAND_SD)
    if states.detector_axis_deg is not None and not states.has_channels:
        # What the analyzer leaks, in quadrature, beats with what it passes in a polarized detector.
        crossed = np.radians(np.subtract(states.analyzers_deg, states.detector_axis_deg))
        beat = s3.max(axis=1, keepdims=True) * np.sin(2 * crossed)[:, None]
        modes = np.concatenate([modes, _each_band(beat * _S3_OF_BAND_SD)])
    if states.order:
        # Each sector of a wheel is a filter of its own, with a leak of its own.
        modes = np.concatenate([modes, _each_state(s3 * _S3_OF_STATE_SD)])
    return response.with_modes("s3_response", modes)


def _calibrated_response(calibration: Calibration, matrices: Floats) -> Response:
    response = Response.exact(matrices, calibration.input_tilt_deg, calibration.input_dolp)
    if calibration.has_errors:
        covariance = calibration.covariance or calibration.independent_errors().covariance()
        errors = independent_errors(np.array(covariance))
        of_matrix, tilt_deg = errors[:, : matrices.size], errors[:, matrices.size]
        response = response.with_modes(
            "calibration",
            _four_columns(of_matrix.reshape(-1, *matrices.shape)),
            tilt_deg=tilt_deg,
            curvature=0.0 if calibration.detector_curvature is None else errors[:, -1],
        )
    if calibration.input_dolp_sd:
        response = response.with_modes("calibration", dolp=calibration.input_dolp_sd)
    return response


def loosened(response: Response) -> Response:
    """The response with room for all the errors of an instrument that was never calibrated."""
    matrix = response.matrix
    turned = matrix @ (rotator_mueller(-_ANALYZER_SD_DEG) - rotator_mueller(_ANALYZER_SD_DEG)) / 2
    changes = (matrix * _THROUGHPUT_SD, turned, matrix * [0, _CONTRAST_SD, _CONTRAST_SD, 0])
    modes = [_each_state(change) for change in changes]
    if response.measures_s3:
        # A wrong retardance changes the response to S3, and the part of that to S1 and S2 which
        # varies from state to state.
        varying = (matrix - matrix.mean(axis=1, keepdims=True)) * [0, 1, 1, 0]
        modes += [_each_band(_RETARDER_SD * part) for part in (matrix * [0, 0, 0, 1], varying)]
    return response.with_modes("calibration", np.concatenate(modes)).with_modes(
        "calibration", tilt_deg=_INPUT_TILT_SD_DEG
    )


def _four_columns(matrix: Floats) -> Floats:
    return np.concatenate([matrix, np.zeros((*matrix.shape[:-1], 4 - matrix.shape[-1]))], axis=-1)


def _each_band(change: Floats) -> Floats:
    """One mode for each band, in which that band alone changes by `change`."""
    return np.asarray(np.eye(len(change))[:, :, None, None] * change)


def _each_state(change: Floats) -> Floats:
    """One mode for each state in each band, in which that row alone changes by `change`."""
    bands, states, _ = change.shape
    return np.asarray(np.eye(bands * states).reshape(-1, bands, states, 1) * change)
