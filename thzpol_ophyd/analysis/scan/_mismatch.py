"""Whether the analyzers of a scan disagree by more than their noise and their usual errors."""

import numpy as np
import xarray as xr
from scipy.special import betaincinv, chdtri

from ..._util.arrays import Floats
from ...dataset import has_fields
from ..objective import FALSE_ALARM
from ._scatter import MIN_DOF

# Points below this share of the brightest are too dim to judge the analyzers by.
_DIM_SHARE = 0.01
# Both are the rms of a point's readings, as a share of their mean. Uncalibrated analyzers are
# allowed the first, which is a mismatch of 5% for four of them. A scatter above the second is not
# taken for noise, since readings that are out of order scatter too.
_ANALYZER_ERROR, _MOST_UNSTATED_NOISE = 0.025, 0.1
# For Gaussian noise, its standard deviation over the median size of its second differences.
_SD_PER_MEDIAN_BEND = 0.605


def excess_mismatch(scan: xr.Dataset, matrices: Floats) -> float | None:
    """The typical mismatch, scaled to four analyzers, if it is too large to be theirs or noise.

    `scan` has the Stokes values that these matrices gave, and a linear detector's intensities.
    """
    bands, states, components = matrices.shape
    s0 = scan["s0"].values
    is_bright = np.isfinite(scan["mismatch"].values)
    is_bright &= s0 > _DIM_SHARE * np.fmax.reduce(s0, axis=None)
    if states <= components or not is_bright.any():
        return None
    if has_fields(scan):
        # Where S0 stands above the scatter of the fields, their noise is a smaller share than this.
        typical = float(np.median(scan["mismatch"].values[is_bright]))
        return typical if typical > 2 * _MOST_UNSTATED_NOISE else None
    unexplained = np.eye(states) - matrices @ np.linalg.pinv(matrices)
    mean_reading = (matrices[..., 0].mean(axis=-1) * np.where(is_bright, s0, np.nan))[..., None]
    residuals = np.matvec(unexplained, scan["intensity"].values) / mean_reading
    noise, dof = scan["intensity_sd"].values / mean_reading, states - components
    if np.isfinite(noise).any():
        variance = np.mean(np.nan_to_num(noise[is_bright]) ** 2, axis=-1)
    else:
        variance = _scatter(residuals.reshape(-1, bands, states)) ** 2 * states / dof

    # Noise alone takes half of the points above this χ² only at the chance of a false alarm.
    points = np.count_nonzero(is_bright)
    most_chi_squared = chdtri(dof, betaincinv((points + 1) // 2, points // 2 + 1, FALSE_ALARM))
    mismatch = scan["mismatch"].values[is_bright]
    if np.median(mismatch**2 - states * _ANALYZER_ERROR**2 - most_chi_squared * variance) <= 0:
        return None
    return float(np.median(mismatch) * np.sqrt(4 / states))


def _scatter(residuals: Floats) -> float:
    """The part of the residuals that is not smooth from point to point, or from state to state."""
    axis = 0 if len(residuals) > residuals.shape[-1] else -1
    bends = np.abs(np.diff(residuals, 2, axis=axis))
    if residuals.shape[axis] < MIN_DOF or np.isnan(bends).all():
        return 0.0
    return min(_SD_PER_MEDIAN_BEND * float(np.nanmedian(bends)), _MOST_UNSTATED_NOISE)
