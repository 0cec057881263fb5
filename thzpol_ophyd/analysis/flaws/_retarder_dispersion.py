"""A waveplate among the analyzer states, whose retardance δ varies across each band.

So does the light behind a sample. The mean of their product is the product of their means, which
the equation has, plus their covariance. Every state's response is linear in cos δ and sin δ, so a
model gives that covariance from two more averages of its matrix. Without one it is an error.
"""

from collections.abc import Callable

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerStates, Retarder, rotate_mueller, two_axis_mueller
from ...optics.models import Values
from ..equation import ELEMENTS, light_behind
from ..instrument import KnownResponse
from ..objective import independent_errors
from ._flaw import Flaw, summed

# Echoes and retardance vary a sample's Mueller elements across a band by about this share.
_UNKNOWN_VARIATION = 0.1
# A model gives that variation to this share of itself, since the passbands are uncertain, and no
# better than a few times its own residuals.
_MODELLED_SHARE, _PER_RESIDUAL = 0.5, 3.0
# The retarder's own echoes vary its cos δ, sin δ and diattenuation too. They beat with the sample's
# by about this share of the signal, unless the two plates are of nearly the same optical thickness.
_ECHO_BEAT_SD = 1e-3
# Errors below this share of the signal are under any bench's noise, and are left out for speed.
_NEGLIGIBLE_SHARE = 2e-4
# Behind a turning sample, an intensity has only the harmonics 0, 2 and 4, which these angles fix.
_FIVE_ANGLES_DEG = np.linspace(0.0, 144.0, 5, dtype=np.float64)


class RetarderDispersion(Flaw):
    """Room for a sample whose matrix varies within each band in a way that is not known.

    `variation` is the rms by which each element does so, as a share of the `transmission`.
    """

    term = "retarder_dispersion"
    advice = "The waveplate's retardance varies within the bands: narrower ones would help."

    def __init__(
        self,
        states: AnalyzerStates,
        response: KnownResponse,
        angle_deg: Floats,
        transmission: Floats,
        variation: Floats | None = None,
    ) -> None:
        light = light_behind(ELEMENTS, response.sent, _FIVE_ANGLES_DEG)
        rows = [
            *_phase_responses(states, response.matrix),
            _diattenuation_response(states, response),
        ]
        share = _UNKNOWN_VARIATION if variation is None else variation[:, None, None]
        spreads = np.pad(_phase_spreads(states) * share, ((0, 0), (0, 0), (0, 1)))
        beats = np.broadcast_to(_ECHO_BEAT_SD * np.eye(3), (len(spreads), 3, 3))
        added = np.einsum("bjk,kbsi,eia->bjeas", np.hstack([spreads, beats]), rows, light)
        _, sizes, shapes = np.linalg.svd(added.reshape(len(added), 60, -1), full_matrices=False)
        least = _NEGLIGIBLE_SHARE * np.linalg.norm(response.matrix[..., :1], axis=1)
        count = max(np.sum(sizes > least, axis=1).max(), 1)
        patterns = (sizes[..., None] * shapes)[:, :count].reshape(len(added), count, 5, -1)
        apart = 2 * np.radians(np.subtract.outer(angle_deg, _FIVE_ANGLES_DEG))
        at_angles = (1 + 2 * np.cos(apart) + 2 * np.cos(2 * apart)) / len(_FIVE_ANGLES_DEG)
        self._patterns = at_angles @ patterns * transmission[:, None, None, None]
        self.parameters = [self.errors(self.term, count, per_band=True)]

    def reading(self, intensity: Floats, values: Values) -> Floats:
        return intensity + summed(values[self.term], self._patterns).swapaxes(-3, -2)


def dispersion_correction(
    states: AnalyzerStates,
    response: KnownResponse,
    angle_deg: Floats,
    covariance_with: Callable[[Callable[[Floats], Floats]], Floats],
    relative_rms: float,
) -> tuple[Floats, Floats]:
    """What the covariance adds to readings (points, bands, states), and the `variation` left.

    `covariance_with` takes functions of frequency. It gives the covariance in each band between
    those and the sample's matrix at stage angle 0, in units of the band's transmission.
    """
    covariances = covariance_with(lambda frequency_thz: _phase_factors(states, frequency_thz))
    light = light_behind(covariances, response.sent, angle_deg)
    added = np.sum(_phase_responses(states, response.matrix) @ light, axis=0)
    of_phase = np.maximum(np.sum(_phase_spreads(states) ** 2, axis=(1, 2)), np.finfo(float).eps)
    variation = np.sqrt(np.sum(covariances[..., :3] ** 2, axis=0).mean(axis=(1, 2)) / of_phase)
    left = np.hypot(_MODELLED_SHARE * variation, _PER_RESIDUAL * relative_rms)
    return np.moveaxis(added, -1, 0), np.minimum(left, _UNKNOWN_VARIATION)


def _phase_responses(states: AnalyzerStates, matrix: Floats) -> Floats:
    """(2, bands, states, 4): how each state's row changes with cos δ, and with sin δ.

    They are those of an ideal retarder, scaled to the throughput of the calibrated `matrix`.
    """

    def rows(retardance_deg: float) -> Floats:
        assert states.retarder is not None
        achromat = Retarder(
            retardance_deg=retardance_deg, fast_axis_deg=states.retarder.fast_axis_deg
        )
        return states.model_copy(update={"retarder": achromat}).nominal_matrices()

    # At 60°, 120° and 300°, the pairs differ in cos δ alone by 1, and in sin δ alone by √3.
    here = rows(60)
    changes = np.stack([here - rows(120), (here - rows(300)) / np.sqrt(3)])
    return np.asarray(changes * matrix[..., :1] / here[..., :1])


def _diattenuation_response(states: AnalyzerStates, response: KnownResponse) -> Floats:
    """(bands, states, 4): how each state's row changes with the retarder's diattenuation."""
    assert states.retarder is not None
    stage_deg = np.array([state.retarder_deg for state in states.states], dtype=np.float64)
    change = rotate_mueller(
        two_axis_mueller(1.0, -1.0, 0.0), np.nan_to_num(stage_deg) + states.retarder.fast_axis_deg
    )
    analyzers = 2 * rotate_mueller(two_axis_mueller(1.0, 0.0, 0.0), states.analyzers_deg)[:, 0]
    rows = np.vecmat(analyzers, change) * np.isfinite(stage_deg)[:, None]
    return np.asarray(rows * response.matrix[..., :1])


def _phase_spreads(states: AnalyzerStates) -> Floats:
    """(bands, 2, 2): two independent ways in which cos δ and sin δ vary within each band."""
    nodes = (band.nodes() for band in states.passbands)
    covariances = (np.cov(_phase_factors(states, f), aweights=w, ddof=0) for f, w in nodes)
    return np.array([independent_errors(each) for each in covariances])


def _phase_factors(states: AnalyzerStates, frequency_thz: Floats) -> Floats:
    """(2, ...): cos δ and sin δ of the retarder as it is stated."""
    assert states.retarder is not None and states.retarder.frequency_thz is not None
    retardance = (
        np.radians(states.retarder.retardance_deg) * frequency_thz / states.retarder.frequency_thz
    )
    return np.stack([np.cos(retardance), np.sin(retardance)])
