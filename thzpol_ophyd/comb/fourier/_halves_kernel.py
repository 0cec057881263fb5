"""The compiled loops on the halves of records. They need numba, so are imported on first use.

Reading a capture empties the caches, after which each of numpy's small steps costs as much as one
of these loops.
"""

import numpy as np

from .._compiled import Array, compiled


@compiled
def join(early: Array, late: Array, slip: float) -> tuple[Array, Array]:
    """The halves' mean and half their difference, where the fundamental slips so many cycles."""
    mean, difference = np.empty_like(early), np.empty_like(early)
    for h in range(early.shape[1]):
        angle = np.pi * slip * (h + 1)
        shift = np.exp(1j * angle) * (angle / np.sin(angle) if angle else 1.0) / 2
        for r in range(len(early)):
            first, second = early[r, h] * shift, late[r, h] * shift.conjugate()
            mean[r, h], difference[r, h] = first + second, first - second
    return mean, difference


@compiled
def phase_between(early: Array, late: Array, variance: Array) -> tuple[float, float]:
    """The fundamental's phase from the early halves to the late ones, and its inverse variance."""
    records, count = early.shape
    cross = np.zeros(count, np.complex128)
    for h in range(count):
        for r in range(records):
            cross[h] += late[r, h] * early[r, h].conjugate() * (0.25 / variance[h])
        # Harmonics that hold mostly noise get a Wiener weight near zero.
        signal = max(abs(cross[h]) - 2 * np.sqrt(records), 0.0)
        cross[h] *= signal / (signal + records / 2)
    # The peak of the halves' cross-correlation: found on a grid, and refined by Newton's method.
    phase, top, curvature = 0.0, 0.0, 0.0
    for point in range(-8 * count, 8 * count):
        trial = np.pi * point / (8 * count)
        step, value = complex(np.cos(trial), -np.sin(trial)), 0j
        for h in range(count - 1, -1, -1):
            value = (value + cross[h]) * step
        if value.real > top:
            phase, top = trial, value.real
    for _ in range(3):
        slope = curvature = 0.0
        for h in range(count):
            aligned = cross[h] * np.exp(-1j * (h + 1) * phase)
            slope += (h + 1) * aligned.imag
            curvature += (h + 1) ** 2 * aligned.real
        if curvature <= 0:
            break
        phase += slope / curvature
    return phase, curvature


@compiled
def energies(amplitudes: Array, weights: Array) -> Array:
    """Each row's weighted sum of squared magnitudes."""
    result = np.zeros(len(amplitudes))
    for r in range(len(amplitudes)):
        for h in range(weights.size):
            result[r] += (amplitudes[r, h].real ** 2 + amplitudes[r, h].imag ** 2) * weights[h]
    return result
