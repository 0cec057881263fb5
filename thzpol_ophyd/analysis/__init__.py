"""From intensities to material properties. Everything here takes the labelled form."""

from ._calibration import BandCalibration, Calibration
from ._scan import build_scan, scan_calibration, scan_sample, scan_wheel, with_stokes

__all__ = [
    "BandCalibration",
    "Calibration",
    "build_scan",
    "scan_calibration",
    "scan_sample",
    "scan_wheel",
    "with_stokes",
]
