"""Polarization optics on plain arrays. docs/conventions.md fixes the signs and ranges."""

from .._old_names import keep_old_names
from ._field_matrix import FieldMatrix as FieldMatrix
from ._field_matrix import solved_fields as solved_fields
from ._geometry import Geometry as Geometry
from ._instrument_matrix import InstrumentMatrix as InstrumentMatrix
from ._instrument_matrix import train_rows as train_rows
from ._jones import C_MM_THZ as C_MM_THZ
from ._jones import jones_stokes as jones_stokes
from ._jones import linear_field as linear_field
from ._jones import retardance_rad as retardance_rad
from ._jones import retarder_jones
from ._materials import Material
from ._mosaic import SONY_LAYOUT_DEG as SONY_LAYOUT_DEG
from ._mosaic import MosaicPolarization, mosaic_polarization
from ._mosaic import mosaic_mean as mosaic_mean
from ._mosaic_region import FrameResult, measure_frame
from ._mueller import coherency_matrix as coherency_matrix
from ._mueller import jones_mueller
from ._mueller import mueller_changes as mueller_changes
from ._mueller import rotate_mueller as rotate_mueller
from ._mueller import rotator_mueller as rotator_mueller
from ._mueller import stokes_behind as stokes_behind
from ._mueller import two_axis_mueller as two_axis_mueller
from ._passband import Curve, Passband
from ._published_materials import named_material
from ._sample import Sample, SamplePlate
from ._sample import material_of as material_of
from ._stack import Incidence as Incidence
from ._stack import Plate, optical_path_mm
from ._stack import slab_transmission as slab_transmission
from ._states import OPTICS as OPTICS
from ._states import AnalyzerState, AnalyzerStates, Band, Retarder
from ._stokes import Polarization, paper_stokes
from ._stokes import analyzer_matrix as analyzer_matrix
from ._stokes import aolp_deg as aolp_deg
from ._stokes import dolp as dolp
from ._stokes import polarization as polarization
from ._stokes import wrap_angle_deg as wrap_angle_deg
from ._wheel import PAPER_WHEEL as PAPER_WHEEL
from ._wheel import Wheel
from ._wheel import as_states as as_states

__all__ = [
    "AnalyzerState",
    "AnalyzerStates",
    "Band",
    "Curve",
    "FrameResult",
    "Material",
    "MosaicPolarization",
    "Passband",
    "Plate",
    "Polarization",
    "Retarder",
    "Sample",
    "SamplePlate",
    "Wheel",
    "jones_mueller",
    "measure_frame",
    "mosaic_polarization",
    "named_material",
    "optical_path_mm",
    "paper_stokes",
    "retarder_jones",
]

keep_old_names(globals())
