"""Whether the readings against the analyzer's angle show a polarized detector."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..._util.arrays import Numbers
from ...dataset import scan_values
from ...errors import Notice
from ...optics import wrap_angle_deg
from ..instrument import KnownResponse, response_of

# Uncalibrated analyzers leave less than this share of the readings unexplained.
_NOTABLE_SHARE = 0.05
# An axis is named if it cuts the residuals by this factor. With the fewest spare readings, noise
# alone does that about once in a hundred times.
_MUCH_BETTER, _LEAST_SPARE = 5.0, 3
_AXES_DEG = np.arange(0.0, 180.0, 0.25)
# These bound the time.
_MOST_BANDS, _MOST_POINTS = 4, 50


def polarized_detector_warnings(scan: xr.Dataset, response: KnownResponse) -> Iterator[Notice]:
    """Says so if a detector's axis that was not stated explains what the analyzers cannot."""
    states = response.states
    if response.calibration or states.has_channels:
        return
    values = scan_values(scan)[0].reshape(-1, len(states.bands), len(states.states))
    sizes = np.nan_to_num(np.abs(values).sum(axis=-1))
    bands = np.argsort(sizes.sum(axis=0))[-_MOST_BANDS:]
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
    spare = np.count_nonzero(sizes) * (stated.shape[1] - stated.shape[2])
    if spare < _LEAST_SPARE or unexplained(stated) < _NOTABLE_SHARE:
        return
    bare = states.selected(bands.tolist()).model_copy(update={"detector_axis_deg": None})
    seen = np.cos(np.radians(np.subtract(states.analyzers_deg, _AXES_DEG[:, None, None])))
    seen = seen if states.coherent else seen**2
    left = unexplained(response_of(bare, None).instrument.columns * seen[..., None])
    if not left.min() * _MUCH_BETTER < unexplained(stated):
        return
    # Linear light has the same shape with its angle and the detector's exchanged.
    is_best = (left <= np.roll(left, 1)) & (left < np.roll(left, -1))
    is_best &= left * _MUCH_BETTER < unexplained(stated)
    best_deg = wrap_angle_deg(_AXES_DEG[is_best][np.argsort(left[is_best])][:2])
    yield Notice(
        "polarized_detector",
        "The readings have the shape of a detector that sees only one polarization, as a horn or "
        f"an antenna does, with its axis at about {' or '.join(f'{a:z.1f}°' for a in best_deg)}. "
        "The result does not allow for that, and is wrong. State the axis with "
        "`--detector-axis-deg`, or as `detector_axis_deg` in `read_table` or under [stepped].",
    )
