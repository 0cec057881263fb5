"""Preparing a scan for any analysis: its calibration, usable values, noise and registration."""

from ._calibrated import (
    calibration_warnings,
    known_calibration,
    linearized,
    observe_turning,
    scan_calibration,
    stokes_warnings,
    with_stokes,
)
from ._empty_beam import empty_beam
from ._observations import (
    DARK_SD,
    GROSS_RMS,
    HARMLESS_RMS,
    MAX_ANGLES,
    MIN_ANGLES,
    NOISE_FLOOR,
    NOTABLE_NOISE_RATIO,
    Observations,
    count_distinct,
    observe,
    observe_points,
)
from ._registration import (
    as_rasters,
    find_centre,
    places_mm,
    raster_angles_deg,
    registered,
    sample_at,
    turned,
)
from ._scatter import LEAST_OUTLIER_SHARE, OUTLIER_SD

__all__ = [
    "DARK_SD",
    "GROSS_RMS",
    "HARMLESS_RMS",
    "LEAST_OUTLIER_SHARE",
    "MAX_ANGLES",
    "MIN_ANGLES",
    "NOISE_FLOOR",
    "NOTABLE_NOISE_RATIO",
    "OUTLIER_SD",
    "Observations",
    "as_rasters",
    "calibration_warnings",
    "count_distinct",
    "empty_beam",
    "find_centre",
    "known_calibration",
    "linearized",
    "observe",
    "observe_points",
    "observe_turning",
    "places_mm",
    "raster_angles_deg",
    "registered",
    "sample_at",
    "scan_calibration",
    "stokes_warnings",
    "turned",
    "with_stokes",
]
