"""Waveplates among the states, whose retardance varies across each band.

So does the sample's matrix. The mean of their product is the product of their means, which the
equation has, plus their covariance. The rows vary along a slope and a parabola in frequency, so a
model gives that covariance from two more averages of its matrix. Without one it is an error.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerStates
from ...optics.models import Values
from ..instrument import KnownResponse, has_dispersive_retarder
from ._flaw import Flaw, Polarimeter, summed
from ._optics import changes_by, in_scale, optics_rows

# Echoes and retardance vary a sample's Mueller elements across a band by about this share.
_UNKNOWN_VARIATION = 0.1
# A model gives that variation to this share of itself, since the passbands are uncertain, and no
# better than a few times its own residuals.
_MODELLED_SHARE, _PER_RESIDUAL = 0.5, 3.0
# A waveplate's own echoes vary it too. They beat with the sample's by about a thousandth of the
# signal, unless the two plates are of nearly the same optical thickness.
_ECHO_BEAT_SDS = {"retardance_deg": np.degrees(1e-3), "diattenuation": 1e-3, "loss": 1e-3}
# Errors below this share of the signal are under any bench's noise, and are left out for speed.
_NEGLIGIBLE_SHARE = 2e-4


class RetarderDispersion(Flaw):
    """Room for a sample whose matrix varies within each band in a way that is not known.

    `variation` is the rms by which each element does so, as a share of the `transmission`.
    """

    term = "retarder_dispersion"
    advice = "The waveplate's retardance varies within the bands: narrower ones would help."

    def __init__(self, polarimeter: Polarimeter) -> None:
        response, angle_deg = polarimeter.response, polarimeter.angle_deg
        transmission, variation = polarimeter.transmission, polarimeter.variation
        share = _UNKNOWN_VARIATION if variation is None else variation[:, None, None]
        changes = [*_variation_of_rows(response) * share, *changes_by(response, _ECHO_BEAT_SDS)]
        states, columns = response.turning(angle_deg), response.shape[1]
        added = np.concatenate(
            [replace(states, rows=each).of_elements(columns) for each in changes]
        )
        added = np.moveaxis(added, 2, 0)
        # The same covariance of the readings, from as few errors as it needs.
        flat = added.reshape(*added.shape[:2], -1)
        squares, mixtures = np.linalg.eigh(flat @ flat.mT / len(angle_deg))
        least = _NEGLIGIBLE_SHARE * np.linalg.norm(response.matrix[..., :1], axis=1)
        count = max(np.sum(squares > least**2, axis=1).max(), 1)
        patterns = mixtures[..., -count:].mT @ flat * transmission[:, None, None]
        self._patterns = patterns.reshape(len(added), count, *added.shape[2:])
        self.parameters = [self.errors(self.term, count, per_band=True)]

    def reading(self, reading: Floats, values: Values) -> Floats:
        return reading + summed(values[self.term], self._patterns).swapaxes(-3, -2)


def dispersion_correction(
    response: KnownResponse, angle_deg: Floats, varying: Floats, relative_rms: float
) -> tuple[Floats, Floats]:
    """What the covariance adds to readings (points, bands, states), and the `variation` left.

    `varying` is the sample's matrix at stage angle 0, in units of its transmission, averaged over
    each band with each of the `ways_to_vary` as a factor.
    """
    states = replace(response.turning(angle_deg), rows=_variation_of_rows(response))
    variation = np.sqrt(np.mean(varying[0, ..., : response.shape[1]] ** 2, axis=(1, 2)))
    left = np.hypot(_MODELLED_SHARE * variation, _PER_RESIDUAL * relative_rms)
    return states.readings(varying).sum(axis=0), np.minimum(left, _UNKNOWN_VARIATION)


def ways_to_vary(states: AnalyzerStates, frequency_thz: Floats) -> Floats:
    """(2, bands, nodes): a slope and a parabola, each with the mean 0 and the rms 1 in its band."""
    mean, sd = detunings(states)[..., None]
    offset = frequency_thz / np.array(states.frequencies_thz)[:, None] - 1 - mean
    slope = offset / np.where(sd > 0, sd, np.inf)
    return np.stack([slope, (slope**2 - (sd > 0)) / np.sqrt(2)])


def detunings(states: AnalyzerStates) -> Floats:
    """(2, bands): the mean and the standard deviation of frequency, as shares off the centre."""
    nodes = [(*band.nodes(), band.centre_thz) for band in states.passbands]
    mean, square = np.array([[w @ (f / centre - 1) ** k for f, w, centre in nodes] for k in (1, 2)])
    return np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))])


def _variation_of_rows(response: KnownResponse) -> Floats:
    """How much of each of the `ways_to_vary` the rows have, by the Gauss-Hermite rule."""
    mean, sd = detunings(response.states)
    low, middle, high = optics_rows(
        response.states, {}, mean + np.outer([-1, 0, 1], np.sqrt(3) * sd)
    )
    ways = (high - low) / np.sqrt(12), (high + low - 2 * middle) / np.sqrt(18)
    return in_scale(response, np.stack(ways))


def of_polarimeter(polarimeter: Polarimeter) -> Iterator[Flaw]:
    states = polarimeter.response.states
    if has_dispersive_retarder(states) and not states.coherent:
        yield RetarderDispersion(polarimeter)
