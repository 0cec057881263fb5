"""The labelled form in which runs and files meet: one `xarray.Dataset` for a scan.

`intensity` and `intensity_sd` have the scan's axes as their first dimensions, then
`frequency_thz`, and last the analyzer states. Points on a grid have a dimension for each axis:
any further variable, then `angle_deg`, `y_mm` and `x_mm`. Other points are a list over `point`,
and their positions are coordinates along it. A further variable or reading has its unit as the
attribute `units`. A coherent detector also gives `field_re`, `field_im` and `field_sd`, whose
square the intensity then is. Bands that were given by their wavelength also have `wavelength_nm`.

The scan's attributes are plain data: `wheel` or `states`, `sample` and `calibration` as
dictionaries (the last two may be empty), `simulated`, and for a run its `uid`, `scan_id`, `plan`
and `conditions`. One that is not straight through the sample has a `geometry`, and where its angle
varies, the position `incidence_deg`.

Importing this package does not import xarray, so that commands which list runs start quickly.
"""

from .._old_names import keep_old_names
from ._attributes import as_scan as as_scan
from ._attributes import as_scans as as_scans
from ._attributes import scan_attribute as scan_attribute
from ._attributes import scan_sample as scan_sample
from ._attributes import scan_states as scan_states
from ._attributes import scan_wheel as scan_wheel
from ._axes import abscissa as abscissa
from ._axes import along_one_axis as along_one_axis
from ._axes import as_points as as_points
from ._axes import as_rotation as as_rotation
from ._axes import moving_positions as moving_positions
from ._axes import scan_dims as scan_dims
from ._axes import scan_positions as scan_positions
from ._axes import scan_readings as scan_readings
from ._axes import scan_unit as scan_unit
from ._axes import stage_angle_deg as stage_angle_deg
from ._build import build_scan
from ._from_documents import as_primary as as_primary
from ._from_documents import run_label as run_label
from ._from_documents import scan_from_recordings as scan_from_recordings
from ._from_documents import scan_streams as scan_streams
from ._generator import GENERATOR as GENERATOR
from ._generator import behind_generator as behind_generator
from ._generator import with_generator_states as with_generator_states
from ._geometry import INCIDENCE as INCIDENCE
from ._geometry import incidences_deg as incidences_deg
from ._geometry import scan_geometry as scan_geometry
from ._geometry import straight_through as straight_through
from ._geometry import with_geometry as with_geometry
from ._netcdf import read_netcdf
from ._readings import FIELD_VARIABLES as FIELD_VARIABLES
from ._readings import has_fields as has_fields
from ._readings import reading_variables as reading_variables
from ._readings import scan_values as scan_values
from ._readings import without_phase as without_phase
from ._recording import Recorder as Recorder
from ._recording import Recording as Recording
from ._recording import Stream as Stream
from ._recording import as_float as as_float
from ._recording import numeric_keys as numeric_keys
from ._series import RUN as RUN
from ._series import Group as Group
from ._series import is_series as is_series
from ._series import is_several_runs as is_several_runs
from ._series import join_scans as join_scans
from ._series import series_variable as series_variable
from ._series import split_scans as split_scans
from ._streams import stream_dataset as stream_dataset

__all__ = ["build_scan", "read_netcdf"]

keep_old_names(globals())
