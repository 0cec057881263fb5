"""One objective and one solver, for calibrations, Mueller matrices, fits and maps.

This package is statistics only. What the readings mean is the business of `equation`.
"""

from ._normal import independent_errors as independent_errors
from ._objective import ABSENT_SD as ABSENT_SD
from ._objective import FALSE_ALARM as FALSE_ALARM
from ._objective import NOT_AS_STATED as NOT_AS_STATED
from ._objective import ONE_MORE_FREEDOM as ONE_MORE_FREEDOM
from ._objective import Objective as Objective
from ._objective import Solution as Solution
from ._objective import Tolerance as Tolerance
from ._solver import NEGLIGIBLE_GAIN as NEGLIGIBLE_GAIN
from ._solver import solve as solve
from ._unknowns import JointPrior as JointPrior
from ._unknowns import Unknown as Unknown
from ._unknowns import Unknowns as Unknowns
