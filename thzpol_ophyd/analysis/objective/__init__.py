"""One objective and one solver, for calibrations, Mueller matrices, fits and maps.

This package is statistics only. What the readings mean is the business of `equation`.
"""

from ._normal import independent_errors
from ._objective import FALSE_ALARM, NOT_AS_STATED, Objective, Predictor, Solution, Tolerance
from ._solver import solve
from ._unknowns import JointPrior, Unknown, Unknowns

__all__ = [
    "FALSE_ALARM",
    "NOT_AS_STATED",
    "JointPrior",
    "Objective",
    "Predictor",
    "Solution",
    "Tolerance",
    "Unknown",
    "Unknowns",
    "independent_errors",
    "solve",
]
