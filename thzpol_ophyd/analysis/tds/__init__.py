"""Time-domain spectroscopy (Eq 1, 8 and 9 of the paper). `measure_material` has the method."""

from ..._old_names import keep_old_names
from ._drift import between_references as between_references
from ._filter import FilterResponse, measure_filter
from ._material import MaterialSpectra, SampleSpectrum, measure_material
from ._scan import scan_spectra as scan_spectra
from ._scan import trace_spectra as trace_spectra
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
