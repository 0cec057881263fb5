"""A sample without a model: its Mueller matrix in each band, and what that says of it."""

from ._decomposition import decompose
from ._estimate import Estimate, estimate_matrices, transmission_of
from ._measure import measure_mueller
from ._results import BandMueller, Mueller, MuellerMaps

__all__ = [
    "BandMueller",
    "Estimate",
    "Mueller",
    "MuellerMaps",
    "decompose",
    "estimate_matrices",
    "measure_mueller",
    "transmission_of",
]
