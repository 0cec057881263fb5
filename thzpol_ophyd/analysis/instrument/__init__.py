"""What the analysis knows of the instrument: its stored calibration, response and passbands."""

from ._calibration_errors import CalibrationErrorRows
from ._passband_profiles import PassbandProfile, passband_profiles
from ._passbands import (
    LOBES,
    WATER_LINES,
    PassbandModel,
    stated_bandwidth,
    with_bandwidth,
    with_some_width,
)
from ._response import Response, four_columns, has_dispersive_retarder, known_response
from ._stored_calibration import (
    DARK_STATE,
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
    "DARK_STATE",
    "LOBES",
    "MAX_S3_SCALE_SD",
    "SILICON_INDEX",
    "WATER_LINES",
    "BandCalibration",
    "Calibration",
    "CalibrationErrorRows",
    "CalibrationSource",
    "MeasuredPassbands",
    "PassbandModel",
    "PassbandProfile",
    "Response",
    "as_calibration",
    "four_columns",
    "has_dispersive_retarder",
    "is_abridged",
    "known_response",
    "origin_simulated",
    "passband_profiles",
    "recommended_wafers_mm",
    "stated_bandwidth",
    "with_bandwidth",
    "with_some_width",
    "without_curvature",
]
