"""A sample without a model: its Mueller matrix in each band, and what that says of it."""

from ._assumptions import assumed_response as assumed_response
from ._assumptions import assumptions as assumptions
from ._assumptions import assumptions_of_fields as assumptions_of_fields
from ._decomposition import decompose as decompose
from ._estimate import MatrixEstimate as MatrixEstimate
from ._estimate import estimate_matrices as estimate_matrices
from ._estimate import transmission_of as transmission_of
from ._factors import plane_parts as plane_parts
from ._linear_jones import LinearJones as LinearJones
from ._linear_jones import linear_jones as linear_jones
from ._measure import measure_mueller as measure_mueller
from ._results import BandMueller as BandMueller
from ._results import Mueller as Mueller
from ._results import MuellerMaps as MuellerMaps
from ._results import origin_of as origin_of
from ._series import MuellerSeries as MuellerSeries
from ._vector import BOUND_SD as BOUND_SD
from ._vector import STEP as STEP
