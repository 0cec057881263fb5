"""The flaws of the bench, one in each file. `known_flaws` lists those that every analysis has.

A flaw is a part of the equation whose parameters have priors. Their `group` is the flaw's name in
the uncertainty budget, and its `advice` is what a result says when that term is the largest.
"""

from ._beam import Beam
from ._calibration import CalibrationErrors
from ._curvature import Curvature
from ._drift import Drift, solve_with_drift
from ._flaw import Flaw
from ._gain import Gain
from ._known import error_effects, known_flaws
from ._retarder_dispersion import RetarderDispersion, dispersion_correction
from ._scattering import Scattering
from ._tilt import SampleTilt, StageTilt
from ._uncalibrated import Uncalibrated

__all__ = [
    "Beam",
    "CalibrationErrors",
    "Curvature",
    "Drift",
    "Flaw",
    "Gain",
    "RetarderDispersion",
    "SampleTilt",
    "Scattering",
    "StageTilt",
    "Uncalibrated",
    "dispersion_correction",
    "error_effects",
    "known_flaws",
    "solve_with_drift",
]
