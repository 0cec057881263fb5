"""Making a calibration from a scan of known light."""

from ._calibrate import calibrate as calibrate
from ._checks import check_calibration_size as check_calibration_size
from ._known_light import check_calibration_angles as check_calibration_angles
from ._standards import calibrate_passbands as calibrate_passbands
from ._standards_data import check_standards as check_standards
from ._standards_data import check_standards_scan as check_standards_scan
