"""Preparing a scan for any analysis: its calibration, usable values, noise and registration."""

from ._bench_fit import BenchFit as BenchFit
from ._calibrated import calibration_warnings as calibration_warnings
from ._calibrated import known_calibration as known_calibration
from ._calibrated import linearized as linearized
from ._calibrated import observe_sample as observe_sample
from ._calibrated import scan_calibration as scan_calibration
from ._calibrated import stokes_warnings as stokes_warnings
from ._calibrated import with_calibration as with_calibration
from ._calibrated import with_stokes as with_stokes
from ._empty_beam import empty_beam_level as empty_beam_level
from ._far_from_fit import without_outliers as without_outliers
from ._observations import DARK_SD as DARK_SD
from ._observations import GROSS_RMS as GROSS_RMS
from ._observations import HARMLESS_RMS as HARMLESS_RMS
from ._observations import MAX_ANGLES as MAX_ANGLES
from ._observations import MIN_ANGLES as MIN_ANGLES
from ._observations import NOISE_FLOOR as NOISE_FLOOR
from ._observations import NOISE_UNKNOWN as NOISE_UNKNOWN
from ._observations import NOTABLE_NOISE_RATIO as NOTABLE_NOISE_RATIO
from ._observations import Observations as Observations
from ._observations import count_distinct as count_distinct
from ._observations import observe as observe
from ._observations import observe_points as observe_points
from ._polarized_detector import polarized_detector_warnings as polarized_detector_warnings
from ._registration import Registration as Registration
from ._registration import as_rasters as as_rasters
from ._registration import find_centre as find_centre
from ._registration import places_mm as places_mm
from ._registration import raster_angles_deg as raster_angles_deg
from ._registration import registered as registered
from ._registration import sample_at as sample_at
from ._registration import turned as turned
from ._scatter import MIN_DOF as MIN_DOF
from ._scatter import SD_PER_MEDIAN as SD_PER_MEDIAN

# isort: split
from ..._old_names import keep_old_names

keep_old_names(globals())
