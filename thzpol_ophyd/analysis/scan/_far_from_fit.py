"""Outliers among the readings behind a generator, which only a fit can show."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ..._util.arrays import Floats
from ...optics import AnalyzerStates
from ..objective import FALSE_ALARM, Solution
from ._observations import Observations, outlier_warning
from ._scatter import LEAST_FREEDOM, LEAST_OUTLIER_SHARE, OUTLIER_SD

_MOST_IN_A_BAND = 3


def without_outliers(
    data: Observations, states: AnalyzerStates, fit: Callable[[Floats], Solution]
) -> tuple[Observations, Solution]:
    """The readings that are kept, and their `fit`, which solves each band under given weights.

    As for a turning sample, the worst reading of each band is taken out several times, and all are
    outliers up to the last one that stands out from those that remain.
    """
    weight, bands = data.weight.copy(), np.arange(len(data.signal))
    is_outlier = np.zeros(weight.shape, bool)
    of_all = solution = fit(data.weight)
    for _ in range(_MOST_IN_A_BAND):
        freedom = np.maximum((weight > 0) - solution.leverage, LEAST_FREEDOM)
        deviates = (np.abs(solution.residuals) / np.sqrt(freedom)).swapaxes(0, 1)
        point, state = np.divmod(deviates.reshape(len(bands), -1).argmax(axis=1), weight.shape[2])
        worst = point, bands, state
        is_far = np.abs(solution.differences / freedom)[worst] > LEAST_OUTLIER_SHARE * data.signal
        if not is_far.any():
            break
        weight[worst] *= ~is_far
        dof = np.maximum(np.round(freedom.sum(axis=(0, 2))) - 1, 1)
        solution = fit(weight.copy())
        sd = np.sqrt(np.maximum(np.sum(solution.residuals**2, axis=(0, 2)) / dof, 1))
        # Few readings show their noise poorly, which Student's distribution allows for.
        least = np.maximum(OUTLIER_SD, -stdtrit(dof, FALSE_ALARM / weight[:, 0].size))
        stands_out = is_far & (deviates[bands, point, state] > least * sd) & (dof > 1)
        is_outlier[:, stands_out] = (data.used & (weight == 0))[:, stands_out]
    if not is_outlier.any():
        return data, of_all
    warnings = (*data.warnings, outlier_warning(states, data, is_outlier))
    kept = replace(data, weight=data.weight * ~is_outlier, warnings=warnings)
    return kept, fit(kept.weight)
