"""Scans of one polarimeter with a generator, which need not list its states in the same way."""

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.labels import label_key
from ...dataset import scan_states
from ...errors import Notice
from ...optics import AnalyzerState, wrap_angle_deg
from ..instrument import Calibration

# A stage reads back one setting to within this, which changes a reading by 0.3% at most.
_SAME_STATE_DEG = 0.05


def as_calibrated(scan: xr.Dataset, calibration: Calibration) -> xr.Dataset:
    """The scan with the calibration's names for its states, less what that does not have.

    A scan of which most states or all bands are not in the calibration stays as it is.
    """
    states, known = scan_states(scan), calibration.states
    are_tables = all(each.startswith("table-") for each in (states.id, calibration.wheel_id))
    is_comparable = (
        known and states.has_generator and (are_tables or states.id == calibration.wheel_id)
    )
    if not is_comparable or calibration.suits(states):
        return scan
    from scipy.optimize import linear_sum_assignment

    apart_deg = _angles_deg(states.states)[:, None] - _angles_deg(known)
    off_deg = np.abs(wrap_angle_deg(apart_deg)).max(axis=-1)
    # Of states that differ by half turns, the one with the very same angles comes first.
    cost = (off_deg > _SAME_STATE_DEG) + 1e-3 * (np.abs(apart_deg).max(axis=-1) > _SAME_STATE_DEG)
    pairs = np.array(linear_sum_assignment(cost))
    ours, theirs = pairs[:, off_deg[*pairs] <= _SAME_STATE_DEG]
    known_thz = {label_key(band.frequency_thz or np.nan) for band in calibration.bands}
    bands = [i for i, f in enumerate(states.frequencies_thz) if label_key(f) in known_thz]
    if not bands or 2 * len(ours) <= len(states.states):
        return scan

    warnings = [*scan.attrs.get("read_warnings", ())]
    lacking = [f"{f:g} THz" for f in np.delete(states.frequencies_thz, bands)]
    lacking += np.delete(states.labels, ours).tolist()
    if lacking:
        text = f"The calibration has no {', '.join(lacking):.200}, so those readings are left out."
        warnings.append(Notice("not_calibrated", text))
    if (most_deg := off_deg[ours, theirs].max()) > 1e-6:
        text = f"The angles differ from the calibration's by up to {most_deg:.2g}°; its were used."
        warnings.append(Notice("angles_scatter", text))
    renamed = {"id": calibration.wheel_id, "states": tuple(known[i] for i in theirs)}
    states = states.selected(bands).model_copy(update=renamed)
    scan = scan.isel(frequency_thz=bands, state=ours).assign_coords(state=list(states.labels))
    return scan.assign_attrs(states=states.model_dump(mode="json"), read_warnings=warnings)


def _angles_deg(states: tuple[AnalyzerState, ...]) -> Floats:
    """(states, optics). An absent retarder gets an angle that no stage has.

    An absent polarizer is like a horizontal one, since the beam is horizontal.
    """
    angles_deg = np.array([[*each.angles_deg.values()] for each in states], dtype=np.float64)
    return np.where(np.isnan(angles_deg), [0.0, *[np.pi] * 3], angles_deg)
