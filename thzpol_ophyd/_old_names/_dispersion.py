"""The second release's error modes for a retarder whose retardance δ varies within a band."""

import numpy as np

from .._util.arrays import Floats
from ..analysis.instrument import Calibration, has_dispersive_retarder
from ..analysis.objective import independent_errors
from ..optics import AnalyzerStates, Retarder, rotate_mueller, stokes_behind, two_axis_mueller
from ._response import PATTERN_ANGLES_DEG, Response

# Echoes and retardance vary a sample's Mueller elements across a band by about this share.
UNKNOWN_VARIATION = 0.1
# The retarder's own echoes vary its cos δ, sin δ and diattenuation too. They beat with the sample's
# by about this share of the signal, unless the two plates are of nearly the same optical thickness.
_ECHO_BEAT_SD = 1e-3
# Errors below this share of the signal are left out, which keeps a fit quick.
_NEGLIGIBLE_SHARE = 2e-4


def with_known_retarder(states: AnalyzerStates, calibration: Calibration | None) -> AnalyzerStates:
    """The states with the calibration's retarder, if they describe none, as a table's do not."""
    if states.retarder or calibration is None:
        return states
    return states.model_copy(update={"retarder": calibration.retarder})


def phase_responses(states: AnalyzerStates, matrix: Floats) -> Floats:
    """(2, bands, states, 4): how each state's row changes with cos δ, and with sin δ.

    They are those of an ideal retarder, scaled to the throughput of the calibrated `matrix`.
    """
    assert states.retarder is not None
    axis_deg = states.retarder.fast_axis_deg

    def rows(retardance_deg: float) -> Floats:
        achromat = Retarder(retardance_deg=retardance_deg, fast_axis_deg=axis_deg)
        return states.model_copy(update={"retarder": achromat}).nominal_matrices()

    # At 60°, 120° and 300°, the pairs differ in cos δ alone by 1, and in sin δ alone by √3.
    here = rows(60)
    changes = np.stack([here - rows(120), (here - rows(300)) / np.sqrt(3)])
    return changes * matrix[..., :1] / here[..., :1]


def with_dispersion_errors(
    response: Response, states: AnalyzerStates, variation: Floats | float = UNKNOWN_VARIATION
) -> Response:
    """The response with room for a sample whose matrix varies within each band in an unknown way.

    `variation` is the rms by which each element does so, as a share of the sample's transmission.
    """
    if not has_dispersive_retarder(states):
        return response
    light = stokes_behind(
        np.eye(12).reshape(12, 4, 3),
        PATTERN_ANGLES_DEG[:, None],
        response.tilt_deg,
        response.input_dolp,
    )
    rows = np.concatenate(
        [phase_responses(states, response.matrix), [_diattenuation_response(states, response)]]
    )
    spreads, patterns = phase_spreads(states) * np.reshape(variation, (-1, 1, 1)), []
    for band, spread in enumerate(spreads):
        ways = np.concatenate([np.pad(spread, ((0, 0), (0, 1))), _ECHO_BEAT_SD * np.eye(3)])
        added = np.einsum("jk,ksi,aei->jeas", ways, rows[:, band], light)
        _, sizes, shapes = np.linalg.svd(added.reshape(-1, added[0, 0].size), full_matrices=False)
        is_kept = sizes > _NEGLIGIBLE_SHARE * np.linalg.norm(response.matrix[band, :, 0])
        own = np.zeros((is_kept.sum(), *response.pattern_modes.shape[1:]))
        own[:, :, band] = (sizes[:, None] * shapes)[is_kept].reshape(-1, *added.shape[2:])
        patterns.append(own)
    return response.with_modes("retarder_dispersion", patterns=np.concatenate(patterns))


def _diattenuation_response(states: AnalyzerStates, response: Response) -> Floats:
    """(bands, states, 4): how each state's row changes with the retarder's diattenuation."""
    assert states.retarder is not None
    stage_deg = np.array([state.retarder_deg for state in states.states], dtype=np.float64)
    change = rotate_mueller(
        two_axis_mueller(1.0, -1.0, 0.0), np.nan_to_num(stage_deg) + states.retarder.fast_axis_deg
    )
    analyzers = 2 * rotate_mueller(two_axis_mueller(1.0, 0.0, 0.0), states.analyzers_deg)[:, 0]
    rows = np.vecmat(analyzers, change) * np.isfinite(stage_deg)[:, None]
    return np.asarray(rows * response.matrix[..., :1])


def phase_spreads(states: AnalyzerStates) -> Floats:
    """(bands, 2, 2): two independent ways in which cos δ and sin δ vary within each band."""
    nodes = (band.nodes() for band in states.passbands)
    covariances = (np.cov(phase_factors(states, f), aweights=w, ddof=0) for f, w in nodes)
    return np.array([independent_errors(each) for each in covariances])


def phase_factors(states: AnalyzerStates, frequency_thz: Floats) -> Floats:
    """(2, frequencies): cos δ and sin δ of the retarder as it is stated."""
    assert states.retarder is not None and states.retarder.frequency_thz is not None
    retardance = (
        np.radians(states.retarder.retardance_deg) * frequency_thz / states.retarder.frequency_thz
    )
    return np.stack([np.cos(retardance), np.sin(retardance)])
