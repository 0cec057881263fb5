"""Whether the repeats that are averaged agree within their noise."""

import numpy as np

from ..._util.arrays import Floats, Numbers
from ._grouping import Indices, group_means, repeat_numbers
from ._table import Table

# Less scatter than this many times the noise is no disagreement, however many readings show it.
_LEAST_EXCESS = 2.0
_FALSE_ALARM_RATE = 1e-3


def warn_if_repeats_disagree(
    table: Table, place: Indices, intensity: Numbers, intensity_sd: Floats | None
) -> None:
    """Compare the scatter of the points at each place, as (points, bands, states), with the noise.

    Without uncertainties, the noise is the part of that scatter which changes from point to point.
    """
    from scipy.special import fdtri

    if np.iscomplexobj(intensity):
        intensity = np.concatenate([intensity.real, intensity.imag], axis=-1)
        intensity_sd = None if intensity_sd is None else np.tile(intensity_sd, 2)
    # The points that have repeats, one pass over the scan after the other.
    order = np.lexsort((place, repeat_numbers(place)))
    order = order[np.bincount(place)[place[order]] > 1]
    count = np.bincount(place)[place[order], None, None]
    readings = np.arange(intensity[0].size).reshape(intensity[0].shape)
    cell = place[order, None, None] * readings.size + readings
    mean = group_means(cell.ravel(), intensity[order].ravel())[cell]
    residual = (intensity[order] - mean) * np.sqrt(count / (count - 1))
    # The source's noise is common to a point's readings, so a point counts only once.
    freedom = len(order) - len(np.unique(place[order]))
    if intensity_sd is not None and (intensity_sd[order] > 0).any():
        noise, noise_freedom = intensity_sd[order], float(intensity.size)
    else:
        # A second difference has six times the variance of white noise, and half its freedom.
        noise, noise_freedom = np.diff(residual, 2, axis=0) / np.sqrt(6), freedom / 2
    if not np.isfinite(noise).any():
        return
    scatter, expected = np.sqrt(np.nanmean(residual**2)), np.sqrt(np.nanmean(noise**2))
    by_chance = np.sqrt(fdtri(freedom, noise_freedom, 1 - _FALSE_ALARM_RATE))
    if scatter > max(_LEAST_EXCESS, by_chance) * expected:
        table.warn(
            "repeats_disagree",
            f"The repeats were averaged, but they disagree: they scatter by {scatter:.2g}, and "
            f"their noise is {expected:.2g}. If they are different samples or conditions, name "
            "the column that tells them apart in --by or --against. If not, something drifted.",
        )
