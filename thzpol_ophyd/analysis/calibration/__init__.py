"""Making a calibration from a scan of known light."""

from ._calibrate import calibrate
from ._checks import check_calibration_size
from ._known_light import check_calibration_angles
from ._standards import calibrate_passbands
from ._standards_data import check_standards, check_standards_scan

__all__ = [
    "calibrate",
    "calibrate_passbands",
    "check_calibration_angles",
    "check_calibration_size",
    "check_standards",
    "check_standards_scan",
]
