"""What the analysis knows of the instrument: its stored calibration, response and passbands."""

from ._passband_profiles import PassbandProfile, passband_profiles
from ._passbands import (
    LOBES,
    WATER_LINES,
    PassbandModel,
    stated_bandwidth,
    with_bandwidth,
    with_some_width,
)
from ._response import Response, known_response, loosened
from ._retarder_dispersion import (
    UNKNOWN_VARIATION,
    has_dispersive_retarder,
    phase_factors,
    phase_responses,
    phase_spreads,
    with_dispersion_errors,
    with_known_retarder,
)
from ._stored_calibration import (
    MAX_S3_SCALE_SD,
    BandCalibration,
    Calibration,
    CalibrationSource,
    MeasuredPassbands,
    as_calibration,
    is_abridged,
    origin_simulated,
    without_curvature,
)
from ._wafers import SILICON_INDEX, recommended_wafers_mm

__all__ = [
    "LOBES",
    "MAX_S3_SCALE_SD",
    "SILICON_INDEX",
    "UNKNOWN_VARIATION",
    "WATER_LINES",
    "BandCalibration",
    "Calibration",
    "CalibrationSource",
    "MeasuredPassbands",
    "PassbandModel",
    "PassbandProfile",
    "Response",
    "as_calibration",
    "has_dispersive_retarder",
    "is_abridged",
    "known_response",
    "loosened",
    "origin_simulated",
    "passband_profiles",
    "phase_factors",
    "phase_responses",
    "phase_spreads",
    "recommended_wafers_mm",
    "stated_bandwidth",
    "with_bandwidth",
    "with_dispersion_errors",
    "with_known_retarder",
    "with_some_width",
    "without_curvature",
]
