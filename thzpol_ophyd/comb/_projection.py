"""How much of a known pulse a record holds, when its laser phase is not known.

All is in units of the noise: a record is (level * pulse + pickup), delayed, plus unit noise in each
quadrature, and the pulse has unit norm. A bright record's delay is fitted. Fitting one to a faint
record would find a peak of the noise, some 2.5 high, so there the likelihood is averaged over all
delays instead. It is kept as a table, so that several turns can be pooled.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ..optics._types import Complexes, Floats
from ._harmonics import delays, power

FAINT = 8.0
_STEP = 0.5
LEVELS = np.arange(-20, 25) * _STEP
_CHUNK = 256  # records whose grids of delays fit the cache


@dataclass(frozen=True)
class Fit:
    """`aligned` is each record with its delay taken out, and `misfit` its squared residual."""

    level: Floats
    sd: Floats
    aligned: Complexes
    misfit: Floats
    sharpness: Floats  # the inverse variance of the delay


def _points(count: int) -> int:
    return 1 << (10 * count).bit_length()


def correlate(records: Complexes, template: Complexes) -> Floats:
    """The scalar product with the template at each of a grid of delays."""
    points = _points(len(template))
    padded = np.zeros((len(records), points // 2 + 1), np.complex64)
    scale = np.abs(records).max() * np.abs(template).max() + 1e-300
    padded[:, 1 : len(template) + 1] = records.conj() * (template / scale)
    return np.multiply(np.fft.irfft(padded, points), scale * points / 2, dtype=float)


def _dot(rows: Complexes, other: Complexes) -> Complexes:
    product: Complexes = np.vecdot(other, rows)
    return product


def fit_delays(records: Complexes, pulse: Complexes, pickup: Complexes) -> Fit:
    """The level and delay that fit each record best."""
    orders = np.arange(1, len(pulse) + 1)
    shared = np.vdot(pulse, pickup).real
    match = correlate(records, pulse)
    if pickup.any():
        match = np.maximum(match - shared, 0) ** 2 / 2 + correlate(records, pickup)
    phase = 2 * np.pi * np.argmax(match, 1) / match.shape[1]
    reach = 2 * np.pi / match.shape[1]
    coupling = np.vdot(pulse, orders * pickup).imag
    for remaining in reversed(range(4)):
        aligned = records * delays(-phase, len(pulse))
        level = _dot(aligned, pulse).real - shared
        model = level[:, None] * pulse + pickup
        sharpness = np.maximum(_dot(aligned, orders**2 * model).real, 1e-9)
        if remaining:
            slope = _dot(aligned, orders * model).imag
            phase += np.clip(
                slope / np.maximum(sharpness - coupling**2, sharpness / 4), -reach, reach
            )
    variance = 1 / np.maximum(1 - coupling**2 / sharpness, 0.25)
    # The fitted delay takes up a little noise, which would read as signal.
    bias = _dot(aligned, orders**2 * pulse).real / (2 * sharpness)
    return Fit(level - bias, np.sqrt(variance), aligned, power(aligned - model).sum(1), sharpness)


def _likelihoods(records: Complexes, pulse: Complexes, pickup: Complexes) -> Floats:
    """The log-likelihood of each of `LEVELS`, averaged over the delay."""
    match = correlate(records, pulse) - np.vdot(pulse, pickup).real
    prior = correlate(records, pickup)
    prior = np.exp(np.maximum(prior - prior.max(1, keepdims=True), -300))
    table = np.empty((len(records), len(LEVELS)))
    weight = prior * np.exp(np.clip(match, -25, 25) * LEVELS[0])
    step = np.exp(np.clip(match, -25, 25) * _STEP)
    for column in table.T:
        column[:] = weight.sum(1)
        weight *= step
    return np.log(table) - LEVELS**2 / 2


@functools.cache
def _spline(step: float) -> tuple[Floats, Floats]:
    """Finer levels, and the matrix that interpolates a table to them."""
    from scipy.interpolate import CubicSpline

    fine = np.arange(round(LEVELS[0] / step), round(LEVELS[-1] / step) + 1) * step
    return fine, CubicSpline(LEVELS, np.eye(len(LEVELS)))(fine).T.copy()


def refine(tables: Floats, step: float) -> tuple[Floats, Floats]:
    """Levels `step` apart, and the tables on them."""
    fine, matrix = _spline(step)
    return fine, np.einsum("rl,lf->rf", tables, matrix)


def most_likely(levels: Floats, tables: Floats) -> tuple[Floats, Floats]:
    """Each table's peak, and the root-mean-square distance of the likelihood from it.

    Negative levels are allowed, so that darkness reads zero on average.
    """
    zero = np.searchsorted(levels, 0)
    above, below = tables[:, zero:].max(1), tables[:, :zero].max(1)
    # A smooth pulse looks like its own negative, half a period later. Clear light is positive.
    lit = (above > tables[:, zero] + 5) & (above > below - 5)
    tables = np.where(lit[:, None] & (levels < 0), -np.inf, tables)
    peak = levels[np.argmax(tables, 1)]
    weight = np.exp(np.maximum(tables - tables.max(1, keepdims=True), -50))
    spread = (weight * (levels - peak[:, None]) ** 2).sum(1) / weight.sum(1)
    return peak, np.sqrt(spread + (levels[1] - levels[0]) ** 2 / 12)


def project(records: Complexes, pulse: Complexes, pickup: Complexes) -> tuple[Floats, ...]:
    """Each record's level, its standard deviation, and its log-likelihood over `LEVELS`."""
    parts = [
        _project(records[first : first + _CHUNK], pulse, pickup)
        for first in range(0, len(records), _CHUNK)
    ]
    return tuple(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


def _project(records: Complexes, pulse: Complexes, pickup: Complexes) -> tuple[Floats, ...]:
    fit = fit_delays(records, pulse, pickup)
    level, sd = fit.level, fit.sd
    freedom = max(2 * len(pulse) - 2, 1)
    # A record that is not the pulse, such as a clipped one, is less certain than the noise says.
    poor = fit.misfit > freedom + 8 * np.sqrt(2 * freedom)
    sd[poor] *= np.sqrt(fit.misfit[poor] / freedom)
    tables = -(((LEVELS - level[:, None]) / sd[:, None]) ** 2) / 2
    resolved = fit.sharpness < (_points(len(pulse)) / 4) ** 2
    if (faint := (np.abs(level) < FAINT) & resolved & ~poor).any():
        tables[faint] = _likelihoods(records[faint], pulse, pickup)
        level[faint], sd[faint] = most_likely(*refine(tables[faint], 0.125))
    return level, sd, tables
