"""The compiled loop of a full-size frame. It imports numba, so it is imported on first use."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray


@njit(nogil=True, cache=True)
def bilinear_stokes(
    padded: NDArray[Any], weights: NDArray[Any], out: NDArray[Any], top: int
) -> None:
    """Fill S0, S1 and S2 from row `top` on. `weights` is (Stokes, row's parity, column).

    Interpolating each analyzer and then solving is one weighting and one 3×3 smoothing.
    """
    down = np.empty(padded.shape[1], out.dtype)
    for row in range(len(padded) - 2):
        above, here, below = padded[row], padded[row + 1], padded[row + 2]
        for stokes in range(3):
            outer, inner = weights[stokes, row % 2], weights[stokes, 1 - row % 2]
            for x in range(len(down)):
                down[x] = outer[x] * (above[x] + below[x]) + inner[x] * (here[x] + here[x])
            result, left, middle, right = out[stokes, top + row], down, down[1:], down[2:]
            for x in range(len(result)):
                result[x] = (left[x] + right[x]) + (middle[x] + middle[x])
