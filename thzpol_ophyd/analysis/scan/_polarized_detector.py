"""Whether the readings against the analyzer's angle show a polarized detector."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import fdtri

from ..._util.arrays import Numbers
from ...dataset import scan_values
from ...errors import Notice
from ...optics import wrap_angle_deg
from ..instrument import KnownResponse, response_of
from ._observations import HARMLESS_RMS, count_distinct

# Uncalibrated analyzers leave less than this share of the readings unexplained. Above it, an axis
# is named if it cuts the residuals by this factor, which noise hardly does in so many readings.
_GROSS_SHARE, _MUCH_BETTER, _LEAST_SPARE = 0.05, 5.0, 3
# Below it, the residuals must halve, and the analyzers' own errors must do as well this rarely.
_BETTER, _CHANCE = 2.0, 0.01
_AXES_DEG = np.arange(0.0, 180.0, 0.25)
# These bound the time.
_MOST_BANDS, _MOST_POINTS = 8, 20


def polarized_detector_warnings(scan: xr.Dataset, response: KnownResponse) -> Iterator[Notice]:
    """Says so if a detector's axis that was not stated explains what the analyzers cannot.

    A wheel's filters need a detector that sees all polarizations, so a wheel is not asked.
    """
    states = response.states
    if response.calibration or states.has_channels or states.order:
        return
    values = scan_values(scan)[0].reshape(-1, len(states.bands), len(states.states))
    sizes = np.nan_to_num(np.abs(values).sum(axis=-1))
    bright = np.flatnonzero(sizes.sum(axis=0) >= sizes.sum(axis=0).max() / 2)
    bands = bright[:: math.ceil(len(bright) / _MOST_BANDS)]
    points = np.argsort(sizes[:, bands].sum(axis=1))[-_MOST_POINTS:]
    # As (bands, states, points). A point that lacks a reading is passed over.
    values = values[np.ix_(points, bands)].transpose(1, 2, 0)
    values = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, 0)
    sizes = np.linalg.norm(values, axis=1)

    def unexplained(columns: Numbers) -> Numbers:
        """The median share of the readings, so that one outlier decides nothing."""
        left = np.linalg.norm(values - columns @ (np.linalg.pinv(columns) @ values), axis=-2)
        return np.asarray(np.median(left[..., sizes > 0] / sizes[sizes > 0], axis=-1))

    stated = response.instrument.columns[bands]
    spare = stated.shape[1] - stated.shape[2]
    if np.count_nonzero(sizes) * spare < _LEAST_SPARE:
        return
    # The errors of an angle are the same at all points, and half a turn later.
    errors = count_distinct(np.array(states.analyzers_deg)) - stated.shape[2] - 1
    factor = math.sqrt(1 + fdtri(1, errors, 1 - _CHANCE) / errors) if errors > 0 else math.inf
    factor = max(factor, _BETTER)
    if (share := unexplained(stated)) > _GROSS_SHARE:
        factor = min(factor, _MUCH_BETTER)
    if share / factor < HARMLESS_RMS:
        return
    bare = states.selected(bands.tolist()).model_copy(update={"detector_axis_deg": None})
    seen = np.cos(np.radians(np.subtract(states.analyzers_deg, _AXES_DEG[:, None, None])))
    seen = seen if states.coherent else seen**2
    left = unexplained(response_of(bare, None).instrument.columns * seen[..., None])
    if not left.min() < share / factor:
        return
    # Linear light has the same shape with its angle and the detector's exchanged.
    is_best = (left <= np.roll(left, 1)) & (left < np.roll(left, -1))
    is_best &= left < share / factor
    best_deg = wrap_angle_deg(_AXES_DEG[is_best][np.argsort(left[is_best])][:2])
    text = (
        "The readings have the shape of a detector that sees only one polarization, as a horn or "
        f"an antenna does, with its axis at about {' or '.join(f'{a:z.1f}°' for a in best_deg)}. "
        "If it does, this result is wrong. "
    )
    if states.detector_axis_deg is None:
        text += (
            "State the axis with `--detector-axis-deg`, or as `detector_axis_deg` in `read_table` "
            "or under [stepped]."
        )
    else:
        text += f"Check the axis that was stated, {states.detector_axis_deg:g}°."
    if errors <= 0 and not states.coherent:
        text += " With so few analyzers, swapped columns or a wrong gain can look the same."
    yield Notice("polarized_detector", text)
