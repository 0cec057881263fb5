"""The labelled form in which runs and files meet: one `xarray.Dataset` for a scan.

`intensity` and `intensity_sd` have the scan's axes as their first dimensions, then
`frequency_thz`, and last the analyzer states. Points on a grid have a dimension for each axis:
any further variable, then `angle_deg`, `y_mm` and `x_mm`. Other points are a list over `point`,
and their positions are coordinates along it. A further variable or reading has its unit as the
attribute `units`.

The scan's attributes are plain data: `wheel` or `states`, `sample` and `calibration` as
dictionaries (the last two may be empty), `simulated`, and for a run its `uid`, `scan_id`, `plan`
and `conditions`.

Importing this package does not import xarray, so that commands which list runs start quickly.
"""

from ._attributes import as_scans, scan_sample, scan_states, scan_wheel
from ._axes import (
    abscissa,
    along_one_axis,
    as_points,
    moving_positions,
    scan_dims,
    scan_positions,
    scan_readings,
    scan_unit,
)
from ._build import build_scan
from ._from_documents import run_label, scan_from_documents, scan_from_recordings, scan_streams
from ._netcdf import read_netcdf
from ._recording import Recorder, Recording, Stream, as_float, numeric_keys
from ._series import Group, is_series, is_several_runs, join_scans, series_variable, split_scans

__all__ = [
    "Group",
    "Recorder",
    "Recording",
    "Stream",
    "abscissa",
    "along_one_axis",
    "as_float",
    "as_points",
    "as_scans",
    "build_scan",
    "is_series",
    "is_several_runs",
    "join_scans",
    "moving_positions",
    "numeric_keys",
    "read_netcdf",
    "run_label",
    "scan_dims",
    "scan_from_documents",
    "scan_from_recordings",
    "scan_positions",
    "scan_readings",
    "scan_sample",
    "scan_states",
    "scan_streams",
    "scan_unit",
    "scan_wheel",
    "series_variable",
    "split_scans",
]
