"""Time-domain spectroscopy (Eq 1, 8 and 9 of the paper). docs/tds.md explains the method."""

from ._filter import FilterResponse, measure_filter
from ._material import MaterialSpectra, SampleSpectrum, measure_material
from ._trace import Trace
from ._transfer import field_transmission

__all__ = [
    "FilterResponse",
    "MaterialSpectra",
    "SampleSpectrum",
    "Trace",
    "field_transmission",
    "measure_filter",
    "measure_material",
]
