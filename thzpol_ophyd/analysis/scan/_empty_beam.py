"""What readings of the empty beam say about the source at each point of a scan."""

import numpy as np
import xarray as xr

from ..._util.arrays import Floats, Numbers
from ...dataset import scan_values
from ...optics import FieldMatrix, InstrumentMatrix

# Noise alone moves a reading so far three times in a thousand.
_SIGNIFICANT_SD = 3.0


def empty_beam_level(
    scan: xr.Dataset, instrument: InstrumentMatrix | FieldMatrix
) -> tuple[Numbers, Floats] | None:
    """The empty beam's S0 or field at each point's time, with its uncertainty: (*axes, bands)."""
    if "reference_intensity" not in scan:
        return None
    order = np.argsort(scan["reference_time_s"].values)
    time_s = scan["reference_time_s"].values[order]
    values, sd = scan_values(scan, "reference_")
    values, sd = values[order], sd[order]
    level: Numbers
    if isinstance(instrument, FieldMatrix):
        level, level_sd = instrument.empty_beam(values, sd)
        is_lit = np.abs(level) > np.nan_to_num(level_sd)
    else:
        empty = instrument.polarization(values, sd)
        level, level_sd, is_lit = empty.s0, empty.s0_sd, np.isfinite(empty.dolp)
    if not (has_light := is_lit.any(axis=1)).any():
        return None
    # A band that is dark in a reading, as in a line of water, has no level. The others keep theirs.
    time_s, level_sd = time_s[has_light], level_sd[has_light]
    level = np.where(is_lit[has_light].all(axis=0), level[has_light], np.nan)
    shape = scan["intensity"].shape[:-1]
    when = scan["time_s"].values if "time_s" in scan else np.full(shape[:-1], np.nan)
    when = np.where(np.isnan(when), time_s.mean(), when).ravel()

    def at_points(readings: Floats) -> Floats:
        return np.stack([np.interp(when, time_s, band) for band in readings.T], -1).reshape(shape)

    if isinstance(instrument, FieldMatrix):
        from ..tds import between_references  # slow to import, and only fields need it

        return between_references(level, time_s, when).reshape(shape), at_points(level_sd)
    return at_points(_with_shared_drift(level.real, level_sd)), at_points(level_sd)


def _with_shared_drift(s0: Floats, s0_sd: Floats) -> Floats:
    # The bands share one drift, which is less noisy than each one's, unless a band clearly differs.
    level = s0.mean(axis=0)
    shared = level * (np.nansum(s0, axis=-1) / np.nansum(level))[:, None]
    differs = (np.abs(s0 - shared) > _SIGNIFICANT_SD * np.nan_to_num(s0_sd)).any(axis=0)
    return np.where(differs, s0, shared)
