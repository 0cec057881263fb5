"""How much of a known pulse a record holds, when its laser phase is not known.

Everything is in units of the noise. A record is (level * pulse + pickup), delayed, plus unit noise
in each quadrature, and the pulse has unit norm.

A bright record's delay is fitted. Fitting one to a faint record would find a peak of the noise,
some 2.5 high, so there the likelihood is averaged over all delays instead. It is kept as a table,
so that several turns can be pooled.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Complexes, Floats

# Below this level a record is faint, and its delay is averaged over rather than fitted.
FAINT_SNR = 8.0
_STEP = 0.5
# The levels at which a faint record's log-likelihood is tabulated.
LEVELS = np.arange(-20, 25) * _STEP


@dataclass(frozen=True)
class DelayFit:
    """The best level of each record. `aligned` holds the records with their delays taken out."""

    level: Floats
    sd: Floats
    aligned: Complexes
    chi_squared: Floats
    delay_curvature: Floats  # the inverse variance of the delay


def _delay_points(count: int) -> int:
    """The size of the grid of delays: a power of two, with ten points to the shortest period."""
    return 1 << (10 * count).bit_length()


@functools.cache
def _basis(count: int) -> Floats:
    """The cosine and sine of each harmonic, on the first quarter of a grid of delays."""
    points = _delay_points(count)
    angle = np.outer(np.arange(1, count + 1), np.arange(points // 4) + 0.5) * 2 * np.pi / points
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


def fit_delays(records: Complexes, pulse: Complexes, pickup: Complexes) -> DelayFit:
    """The level and delay that fit each record best."""
    from ._projection_kernel import fit_level_and_delay

    aligned = np.empty(records.shape, complex)
    level, sd, chi_squared, delay_curvature = fit_level_and_delay(
        records, pulse, pickup, _basis(len(pulse)), aligned
    )
    return DelayFit(level, sd, aligned, chi_squared, delay_curvature)


@functools.cache
def _spline(step: float) -> tuple[Floats, Floats]:
    """Finer levels, and the matrix that interpolates a table to them by a cubic spline.

    It is that of scipy's CubicSpline, whose import would take longer than a scan's reduction.
    """

    def cubics(levels: NDArray[Any]) -> NDArray[Any]:
        """Any sum of these is a spline. The two outermost levels at each end are no knots."""
        return np.vstack([np.vander(levels, 4).T, np.abs(levels - LEVELS[2:-2, None]) ** 3])

    fine = np.arange(round(LEVELS[0] / step), round(LEVELS[-1] / step) + 1) * step
    return fine, np.asarray(np.linalg.solve(cubics(LEVELS), cubics(fine)))


def interpolate_likelihoods(tables: Floats, step: float) -> tuple[Floats, Floats]:
    """Levels `step` apart, and the tables on them."""
    from ._projection_kernel import matrix_product

    fine, matrix = _spline(step)
    return fine, matrix_product(tables, matrix)


def most_likely(levels: Floats, tables: Floats) -> tuple[Floats, Floats]:
    """Each table's peak, and the root-mean-square distance of the likelihood from it.

    Negative levels are allowed, so that darkness reads zero on average.
    """
    from ._projection_kernel import peaks

    return peaks(levels, tables)


def project(records: Complexes, pulse: Complexes, pickup: Complexes) -> tuple[Floats, ...]:
    """Each record's level, its standard deviation, and its log-likelihood over `LEVELS`."""
    from ._projection_kernel import log_likelihoods

    fit = fit_delays(records, pulse, pickup)
    level, sd = fit.level, fit.sd
    degrees_of_freedom = max(2 * len(pulse) - 2, 1)
    # A record that is not the pulse, such as a clipped one, is less certain than the noise says.
    misfits = fit.chi_squared > degrees_of_freedom + 8 * np.sqrt(2 * degrees_of_freedom)
    sd[misfits] *= np.sqrt(fit.chi_squared[misfits] / degrees_of_freedom)
    tables = -(((LEVELS - level[:, None]) / sd[:, None]) ** 2) / 2
    # The average over the grid holds only while the delay's likelihood is wider than its step.
    resolved = fit.delay_curvature < (_delay_points(len(pulse)) / 4) ** 2
    if (faint := (np.abs(level) < FAINT_SNR) & resolved & ~misfits).any():
        tables[faint] = log_likelihoods(records[faint], pulse, pickup, _basis(len(pulse)), LEVELS)
        level[faint], sd[faint] = most_likely(*interpolate_likelihoods(tables[faint], 0.125))
    return level, sd, tables
