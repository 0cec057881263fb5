"""Where to measure next, for the most knowledge of Δn."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...errors import InputError
from ..flaws import Drift, Polarimeter, known_flaws
from ..mueller import transmission_of
from ._candidate import Candidate
from ._results import Fit

# The angles to choose from. A step turns the fastest term, in 4θ, by only 10°.
_STEP_DEG = 2.5


def informative_angles(
    scan: xr.Dataset,
    fit: Fit | None,
    count: int = 4,
    limits_deg: tuple[float, float] = (0.0, 180.0),
) -> list[float]:
    """The `count` stage angles within the limits that narrow Δn most, ascending.

    `fit` is `fit_birefringence` of `scan`. An angle may come twice. While there is no fit, no axis,
    or more than one size of Δn that fits, the angles fill the widest gaps of the scan instead.
    """
    low, high = sorted(limits_deg)
    if count < 1 or not math.isfinite(high - low):
        raise InputError("the next angles need a count of 1 or more, and finite limits")
    # Half a turn holds every orientation.
    high = min(high, low + 180.0)
    candidates = np.linspace(low, high, math.ceil((high - low) / _STEP_DEG) + 1)
    if fit is None or fit.axis_deg is None or fit.solution is None or not fit.is_unique_in_size:
        return sorted(_fill_gaps(np.ravel(scan["angle_deg"].values), candidates, count))
    repeats = scan["repeats"].values if "repeats" in scan else np.ones(1)
    return sorted(_narrow(fit.solution, repeats, candidates, count))


def _fill_gaps(measured_deg: Floats, candidates: Floats, count: int) -> list[float]:
    chosen: list[float] = []
    for _ in range(count):
        apart = np.sin(np.radians(candidates[:, None] - np.append(measured_deg, chosen)))
        crowding = np.sum(1 / (apart**2 + 1e-4), axis=1)
        chosen.append(float(candidates[crowding.argmin()]))
    return chosen


def _narrow(best: Candidate, repeats: Floats, candidates: Floats, count: int) -> list[float]:
    """One at a time, the angle whose readings lower the main parameter's variance fastest.

    The candidates join the scan as points of no weight, and each one that is chosen gains some.
    """
    data, response, first = best.problem.data, best.problem.response, len(best.problem.data.weight)
    repeats = repeats[data.index] if len(repeats) == len(data.index) else np.ones(first)
    information = np.sum(data.weight**2 / np.maximum(repeats, 1)[:, None, None], axis=0)
    of_one_point = information / np.maximum(data.used.sum(axis=0), 1)
    angle_deg = np.append(data.angle_deg, candidates)
    shape = (len(angle_deg), *of_one_point.shape)

    drift = next(each for each in best.problem.flaws if isinstance(each, Drift))
    flaws = known_flaws(
        Polarimeter(response, angle_deg, data.level.mean(axis=0), transmission_of(data, response))
    )
    flaws.append(replace(drift, time=np.append(data.time, np.ones(len(candidates)))))
    planned = replace(data, angle_deg=angle_deg, intensity=np.zeros(shape), weight=np.ones(shape))
    objective = replace(best.problem, data=planned, flaws=flaws).objective(best.assumptions)
    here = objective.at(
        {**best.scalars, **{k: best.solution.values[k] for k in ("axis_deg", "log_gain")}}
    )
    wanted = np.zeros(len(here.point))
    wanted[objective.unknowns.index[best.sample.measured[0].name]] = 1

    squared_weight, chosen = np.zeros(shape), []
    squared_weight[:first] = data.weight**2
    for _ in range(count):
        weighted = replace(objective, measured=here.predicted, weight=np.sqrt(squared_weight))
        effect = here.jacobian.times(weighted.at(here.values).normal.solve(wanted))[first:]
        # The source's power at a new point takes up what lies along its readings.
        steady = here.predicted[first:]
        along = np.sum(effect * steady * of_one_point, axis=(1, 2))
        power = np.sum(steady**2 * of_one_point, axis=(1, 2)) + drift.jitter_sd**-2
        place = np.argmax(np.sum(effect**2 * of_one_point, axis=(1, 2)) - along**2 / power)
        squared_weight[first + place] += of_one_point
        chosen.append(float(candidates[place]))
    return chosen
