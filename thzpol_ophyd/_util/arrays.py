"""Names for the kinds of NumPy array that signatures use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
# Powers and Mueller matrices are real, and fields and Jones matrices are complex.
Numbers = NDArray[Any]
Flags = NDArray[np.bool_]
