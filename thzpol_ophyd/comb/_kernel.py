"""The one compiled loop. Importing this module imports numba, so it is imported on first use."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[Any]
# Sums may be reordered, so that they vectorise, but a NaN must still reach the result.
_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "fastmath": {"reassoc", "contract"}}


@njit(**_OPTIONS)
def _fold(samples: Array, lag: int, rows: int, total: Array, extremes: Array) -> None:
    """Add up `rows` stretches of `samples`, `lag` apart, and widen `extremes` to hold them."""
    width = total.size
    low, high = extremes[0], extremes[1]
    for j in range(width):
        total[j] = 0
    # Several rows at once keep as many streams of memory in flight.
    for row in range(0, rows - 3, 4):
        a, b = samples[row * lag :], samples[(row + 1) * lag :]
        c, d = samples[(row + 2) * lag :], samples[(row + 3) * lag :]
        for j in range(width):
            total[j] = total[j] + a[j] + b[j] + c[j] + d[j]
            low = min(low, min(min(a[j], b[j]), min(c[j], d[j])))
            high = max(high, max(max(a[j], b[j]), max(c[j], d[j])))
    for row in range(rows - rows % 4, rows):
        a = samples[row * lag :]
        for j in range(width):
            total[j] += a[j]
            low = min(low, a[j])
            high = max(high, a[j])
    extremes[0], extremes[1] = low, high


@njit(**_OPTIONS)
def _transform(tiles: Array, basis: Array, turn: Array, sums: Array) -> None:
    """Add each tile's Fourier sums, turned to its place in the record, to `sums`."""
    for t in range(0, tiles.shape[0], 4):
        for h in range(sums.size):
            c0 = c1 = c2 = c3 = s0 = s1 = s2 = s3 = basis[1, 0, 0]  # sin 0, in the basis's type
            for j in range(tiles.shape[1]):
                cos, sin = basis[0, h, j], basis[1, h, j]
                c0 += tiles[t, j] * cos
                s0 += tiles[t, j] * sin
                c1 += tiles[t + 1, j] * cos
                s1 += tiles[t + 1, j] * sin
                c2 += tiles[t + 2, j] * cos
                s2 += tiles[t + 2, j] * sin
                c3 += tiles[t + 3, j] * cos
                s3 += tiles[t + 3, j] * sin
            sums[h] += (
                complex(c0, s0) * turn[t, h]
                + complex(c1, s1) * turn[t + 1, h]
                + complex(c2, s2) * turn[t + 2, h]
                + complex(c3, s3) * turn[t + 3, h]
            )


@njit(**_OPTIONS)
def comb_sums(
    buffer: Array,
    starts: Array,
    lag: int,
    blocks: Array,
    basis: Array,
    turn: Array,
    total: Array,
    tiles: Array,
    sums: Array,
    extremes: Array,
) -> None:
    """Fill `sums` and `extremes` for each record. `total` and `tiles` are scratch space."""
    flat = tiles.reshape(-1)
    for r in range(starts.size):
        extremes[r, 0] = extremes[r, 1] = buffer[starts[r]]
        for b in range(blocks.shape[0]):
            offset, width, rows, place = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 3]
            _fold(buffer[starts[r] + offset :], lag, rows, total[:width], extremes[r])
            folded = flat[place:]
            for j in range(width):
                folded[j] = total[j]
        _transform(tiles, basis, turn, sums[r])


@njit(**_OPTIONS)
def powers(phase: Array, count: int) -> Array:
    """exp(i h phase) for h from 0 to `count`, along a new last axis."""
    result = np.empty((phase.size, count + 1), np.complex128)
    for i in range(phase.size):
        step, value = complex(np.cos(phase[i]), np.sin(phase[i])), 1 + 0j
        for h in range(count + 1):
            result[i, h] = value
            value *= step
    return result
