"""Bluesky plans. Each checks its arguments and limits before anything moves.

A plan whose first parameter is `lab` takes what `attach` or `open_session` returned.
In `lab.plans` it is already given. `thzpol_ophyd.plans.stubs` has the pieces for your own plans.
"""

from ._adaptive import adaptive_rotation_scan
from ._commissioning import delay_scan, noise_scan, range_scan
from ._raster import raster_at_angles, raster_scan
from ._resume import resume_raster
from ._rotation import calibration_scan, incidence_scan, rotation_scan
from ._samples import sample_list
from ._standards import standards_scan

__all__ = [
    "adaptive_rotation_scan",
    "calibration_scan",
    "delay_scan",
    "incidence_scan",
    "noise_scan",
    "range_scan",
    "raster_at_angles",
    "raster_scan",
    "resume_raster",
    "rotation_scan",
    "sample_list",
    "standards_scan",
]
