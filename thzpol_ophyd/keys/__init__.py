"""What a run's documents say: the names of its values, its polarimeters and its axes.

Devices, live callbacks and readers share these, so that they always agree.
"""

from ._arrays import ArrayKeys as ArrayKeys
from ._arrays import ReadingKeys as ReadingKeys
from ._arrays import band_keys as band_keys
from ._axes import STAGE_AXES, ScanAxis, find_aliases, find_axes, find_stages, scan_axes, unit_of
from ._axes import TURNING_AXES as TURNING_AXES
from ._names import (
    BASELINE_STREAM,
    QUANTITIES,
    REFERENCE_STREAM,
    S3_QUANTITIES,
    START_KEY,
    STOKES_STREAM,
    USER_BASELINE_STREAM,
    intensity_keys,
    own_baseline_stream,
    sd_key,
    state_keys,
    stokes_key,
)
from ._names import power_unit as power_unit
from ._polarimeters import (
    RecordedPolarimeter,
    attached_entries,
    baseline_streams,
    find_polarimeter,
    find_polarimeters,
    resumed_uid,
)
from ._polarimeters import spectrum_keys as spectrum_keys
from ._results import RESULT_STREAM as RESULT_STREAM
from ._results import fit_bands as fit_bands
from ._results import matrix_bands as matrix_bands
from ._results import mueller_bands as mueller_bands
from ._results import result_values as result_values

__all__ = [
    "BASELINE_STREAM",
    "QUANTITIES",
    "REFERENCE_STREAM",
    "S3_QUANTITIES",
    "STAGE_AXES",
    "START_KEY",
    "STOKES_STREAM",
    "USER_BASELINE_STREAM",
    "RecordedPolarimeter",
    "ScanAxis",
    "attached_entries",
    "baseline_streams",
    "find_aliases",
    "find_axes",
    "find_polarimeter",
    "find_polarimeters",
    "find_stages",
    "intensity_keys",
    "own_baseline_stream",
    "resumed_uid",
    "scan_axes",
    "sd_key",
    "state_keys",
    "stokes_key",
    "unit_of",
]
