"""From intensities to material properties. Everything here takes the labelled form."""

from .._old_names import keep_old_names
from .._util.result import Result as Result
from .._util.result import Table
from .._util.result import number_text as number_text
from ..dataset import build_scan as build_scan
from ._result_dataset import MANY_BANDS as MANY_BANDS
from ._result_dataset import shown_bands as shown_bands
from .calibration import calibrate
from .calibration import calibrate_passbands as calibrate_passbands
from .calibration import check_standards as check_standards
from .fit import Fit, fit_birefringence, refit
from .fit import fit_paper as fit_paper
from .fit import informative_angles as informative_angles
from .fit import lacks_thickness as lacks_thickness
from .fit import load_sample_model as load_sample_model
from .fit import with_sample as with_sample
from .instrument import BandCalibration, Calibration, recommended_wafers_mm
from .maps import FittedMaps, Region, fit_maps, measure_region
from .mueller import BandMueller, Mueller, MuellerMaps, MuellerSeries, measure_mueller
from .scan import scan_calibration as scan_calibration
from .scan import stokes_warnings as stokes_warnings
from .scan import with_stokes as with_stokes
from .series import (
    FaradaySeries,
    RetardanceTrace,
    Series,
    fit_groups,
    fit_series,
    follow_retardance,
    measure_faraday,
)

__all__ = [
    "BandCalibration",
    "BandMueller",
    "Calibration",
    "FaradaySeries",
    "Fit",
    "FittedMaps",
    "Mueller",
    "MuellerMaps",
    "MuellerSeries",
    "Region",
    "RetardanceTrace",
    "Series",
    "Table",
    "calibrate",
    "fit_birefringence",
    "fit_groups",
    "fit_maps",
    "fit_series",
    "follow_retardance",
    "measure_faraday",
    "measure_mueller",
    "measure_region",
    "recommended_wafers_mm",
    "refit",
]

keep_old_names(globals())
