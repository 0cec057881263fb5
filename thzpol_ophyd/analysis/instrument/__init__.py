"""What the analysis knows of the instrument: its stored calibration, response and passbands."""

from ._calibration_errors import CalibrationErrorRows as CalibrationErrorRows
from ._passband_profiles import PassbandProfile as PassbandProfile
from ._passband_profiles import passband_profiles as passband_profiles
from ._passbands import ASYMMETRY_SD as ASYMMETRY_SD
from ._passbands import LOBES as LOBES
from ._passbands import WATER_LINES as WATER_LINES
from ._passbands import PassbandModel as PassbandModel
from ._passbands import stated_bandwidth as stated_bandwidth
from ._passbands import with_bandwidth as with_bandwidth
from ._passbands import with_some_width as with_some_width
from ._response import KnownResponse as KnownResponse
from ._response import four_columns as four_columns
from ._response import has_dispersive_retarder as has_dispersive_retarder
from ._response import require_stokes_values as require_stokes_values
from ._response import response_of as response_of
from ._stored_calibration import DARK_STATE as DARK_STATE
from ._stored_calibration import MAX_S3_SCALE_SD as MAX_S3_SCALE_SD
from ._stored_calibration import BandCalibration as BandCalibration
from ._stored_calibration import Calibration as Calibration
from ._stored_calibration import CalibrationSource as CalibrationSource
from ._stored_calibration import MeasuredPassbands as MeasuredPassbands
from ._stored_calibration import as_calibration as as_calibration
from ._stored_calibration import is_abridged as is_abridged
from ._stored_calibration import origin_simulated as origin_simulated
from ._stored_calibration import without_curvature as without_curvature
from ._wafers import SILICON_INDEX as SILICON_INDEX
from ._wafers import recommended_wafers_mm as recommended_wafers_mm

# isort: split
from ..._old_names import keep_old_names

keep_old_names(globals())
