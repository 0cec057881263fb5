"""The compiled loops of the folding. This module imports numba, so it is imported on first use."""

import numpy as np

from .._compiled import Array, compiled
from ._vectors import LANES, add_rows, add_rows_in_quarters

_PREFETCH_SAMPLES = 4096
_SMALL_BLOCK_SAMPLES = 65_536


@compiled
def _fold(
    buffer: Array, first: int, lag: int, width: int, rows: int, total: Array, bounds: Array
) -> None:
    """Add up `rows` stretches of `buffer`, `lag` apart, and widen `bounds` to hold them."""
    for j in range(width + LANES):
        total[j] = 0
    if width < LANES:
        for row in range(rows):
            for j in range(width):
                sample = buffer[first + row * lag + j]
                total[j] += sample
                bounds[0, j], bounds[1, j] = min(bounds[0, j], sample), max(bounds[1, j], sample)
        return
    if rows * lag <= _SMALL_BLOCK_SAMPLES:
        ahead = rows * lag  # each quarter is too short to be fetched ahead, so the next block is
    elif width < lag:
        ahead = lag * -(-_PREFETCH_SAMPLES // lag)  # what lies between the rows is not needed
    else:
        ahead = _PREFETCH_SAMPLES
    add_rows_in_quarters(buffer, total, bounds, first, lag, width, rows // 4, ahead)
    add_rows(buffer, total, bounds, first + (rows - rows % 4) * lag, lag, width, rows % 4, ahead)
    # The last vector of each row was moved back to end with it. Move its new samples into place.
    repeated = -width % LANES
    for j in range(width - width % LANES, width):
        total[j] = total[j + repeated]


@compiled
def _split(total: Array, even: Array, odd: Array) -> None:
    """A tile's even and odd parts about its middle. Cosines need only one, and sines the other."""
    half = np.uint64(even.size)
    one = np.uint64(1)
    for j in range(half):
        after, before = np.float64(total[half + j]), np.float64(total[half - one - j])
        even[j], odd[j] = after + before, after - before


@compiled
def _transform(tiles: Array, basis: Array, tile_phasors: Array, sums: Array) -> None:
    """Add each tile's Fourier sums, shifted in phase to its place in the record, to `sums`."""
    # Four tiles at a time, so that each value of the basis is loaded once for eight products.
    for t in range(0, tiles.shape[0], 4):
        for h in range(sums.size):
            c0 = c1 = c2 = c3 = s0 = s1 = s2 = s3 = basis[0, 1, 0]  # sin 0, in the basis's type
            for j in range(tiles.shape[2]):
                cos, sin = basis[h, 0, j], basis[h, 1, j]
                c0 += tiles[t, 0, j] * cos
                s0 += tiles[t, 1, j] * sin
                c1 += tiles[t + 1, 0, j] * cos
                s1 += tiles[t + 1, 1, j] * sin
                c2 += tiles[t + 2, 0, j] * cos
                s2 += tiles[t + 2, 1, j] * sin
                c3 += tiles[t + 3, 0, j] * cos
                s3 += tiles[t + 3, 1, j] * sin
            sums[h] += (
                complex(c0, s0) * tile_phasors[t, h]
                + complex(c1, s1) * tile_phasors[t + 1, h]
                + complex(c2, s2) * tile_phasors[t + 2, h]
                + complex(c3, s3) * tile_phasors[t + 3, h]
            )


@compiled
def _solve(inverse: Array, sums: Array, amplitudes: Array) -> None:
    """A product of matrix and vector. BLAS would start threads, which go on spinning after it."""
    for row in range(amplitudes.size):
        value = 0.0
        for column in range(sums.size):
            value += inverse[row, column] * sums[column]
        amplitudes[row] = value


@compiled
def fit_records(
    buffer: Array,
    starts: Array,
    lag: int,
    blocks: Array,
    basis: Array,
    tile_phasors: Array,
    inverse: Array,
    total: Array,
    amplitudes: Array,
    extremes: Array,
) -> None:
    """Fill in each record's `extremes`, and its `amplitudes` as real and imaginary parts in turn.

    `total` is scratch space, for a lag and a tile.
    """
    tile = 2 * basis.shape[2]
    tiles = np.zeros((len(tile_phasors), 2, tile // 2), basis.dtype)
    sums, bounds = np.empty(len(basis), np.complex128), np.empty((2, LANES), buffer.dtype)
    for r in range(starts.size):
        sums[:], bounds[:], place = 0, buffer[starts[r]], 0
        for b in range(blocks.shape[0]):
            offset, width, rows = blocks[b, 0], blocks[b, 1], blocks[b, 2]
            _fold(buffer, starts[r] + offset, lag, width, rows, total, bounds)
            for j in range(width, width + -width % tile):
                total[j] = 0
            for first in range(0, width, tile):
                _split(total[first:], tiles[place, 0], tiles[place, 1])
                place += 1
        _transform(tiles, basis, tile_phasors, sums)
        _solve(inverse, sums.view(np.float64), amplitudes[r])
        lowest, highest = bounds[0, 0], bounds[1, 0]
        for lane in range(LANES):
            lowest, highest = min(lowest, bounds[0, lane]), max(highest, bounds[1, lane])
        extremes[r, 0], extremes[r, 1] = lowest, highest


@compiled
def powers(phase: Array, count: int) -> Array:
    """exp(i h phase) for h from 0 to `count`, along a new last axis."""
    result = np.empty((phase.size, count + 1), np.complex128)
    for i in range(phase.size):
        step, value = complex(np.cos(phase[i]), np.sin(phase[i])), 1 + 0j
        for h in range(count + 1):
            result[i, h] = value
            value *= step
    return result
