"""Measured passbands as curves, centres and widths, each with its uncertainty."""

from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ..objective import Unknowns, independent_errors
from ._passbands import PassbandModel, full_width_thz
from ._stored_calibration import MeasuredPassbands

# Nodes for a plate of this optical path, in wavelengths, are dense enough to draw.
_DENSITY_WAVELENGTHS = 10.0
# The uncertainty is propagated linearly, from steps of this many standard deviations.
_STEP_SD = 0.01


@dataclass(frozen=True)
class PassbandProfile:
    """One effective passband. `response` is 1 at its peak, and `centre_thz` is its centroid.

    `bandwidth` is the full width at half maximum, as a share of the centroid.
    """

    frequency_thz: Floats
    response: Floats
    response_sd: Floats
    centre_thz: float
    centre_thz_sd: float
    bandwidth: float
    bandwidth_sd: float


def passband_profiles(measured: MeasuredPassbands) -> list[PassbandProfile]:
    """The profile of each band."""
    shortest_mm = 0.3 / max(measured.states.frequencies_thz)
    model = PassbandModel(measured.states, _DENSITY_WAVELENGTHS * shortest_mm, measured)
    stated = Unknowns(model.parameters, 1, len(measured.states.bands), None).defaults
    best = np.concatenate(list(measured.values.values()))
    errors = independent_errors(np.array(measured.covariance))
    # The first row is the best fit, and each other is a small step along one independent error.
    points = best + _STEP_SD * np.vstack([0 * best, errors])
    ends = np.cumsum([len(each) for each in measured.values.values()])
    varied = dict(zip(measured.values, np.split(points, ends[:-1], axis=1), strict=True))
    rows = np.ones((len(points), len(measured.states.bands)))
    values = {name: rows * value for name, value in (stated | varied).items()}

    def sd(results: Floats) -> Floats:
        return np.asarray(np.linalg.norm(results[1:] - results[0], axis=0) / _STEP_SD)

    profiles = []
    for centre_thz, curves in zip(
        model.centroids_thz(values).T, model.profiles(values), strict=True
    ):
        frequency_thz, density = np.broadcast_arrays(*curves)
        pairs = list(zip(frequency_thz, density / density[0].max(), strict=True))
        response = np.array([np.interp(frequency_thz[0], *pair) for pair in pairs])
        width = np.array([full_width_thz(*pair) for pair in pairs]) / centre_thz
        numbers = centre_thz[0], sd(centre_thz), width[0], sd(width)
        profiles.append(
            PassbandProfile(frequency_thz[0], response[0], sd(response), *map(float, numbers))
        )
    return profiles
