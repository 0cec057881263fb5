"""Time-domain spectroscopy (Eq 1, 8 and 9 of the paper). docs/tds.md explains the method."""

from ..._old_names import keep_old_names
from ._filter import FilterResponse, measure_filter
from ._material import MaterialSpectra, SampleSpectrum, measure_material
from ._trace import Trace
from ._transfer import field_transmission as field_transmission

__all__ = [
    "FilterResponse",
    "MaterialSpectra",
    "SampleSpectrum",
    "Trace",
    "measure_filter",
    "measure_material",
]

keep_old_names(globals())
