"""The fit of any sample model to a scan, in the steps of docs/fit-method.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import INCIDENCE, moving_positions
from ...optics import rotate_mueller
from ...optics.models import Values
from ..flaws import Drift, dispersion_correction, ways_to_vary
from ..instrument import has_dispersive_retarder
from ..mueller import estimate_matrices
from ..scan import MIN_ANGLES, observe_sample
from ._choice import weigh
from ._isotropic import cancels
from ._judge import Judge
from ._paper import CANCELLING
from ._problem import REFERENCED_SD, Assumptions, Problem, Setup
from ._report import Report
from ._search import search, thinned, with_gains
from ._verdict import verdict

# A sample that is not quite flat or centred changes the power by about this share as it turns. No
# model has that, so a fit takes the source as no steadier than this.
_LEAST_JITTER_SD = 0.01


def fit_model(scan: xr.Dataset, setup: Setup, starts: Sequence[Values]) -> Report:
    """All that the scan says of the setup's sample. `starts` spare the search if they fit."""
    # 1. The readings and their noise.
    problem = _observed(scan, setup)
    if cancels(problem.sample(Assumptions(is_exact=True))):
        return Report(problem, [CANCELLING])

    # 2. The bench, from the best matrices that any sample could have.
    judge = _with_bench(problem)

    # 3 and 4. The starts, and the candidate with the most evidence.
    choice = weigh(judge, starts)
    if starts and not judge.describes_data(choice.chosen):
        choice = weigh(judge)

    # 5. The verdict. Step 6, the numbers, is the report's `as_fit`.
    return verdict(judge, choice, lambda other: _with_bench(_observed(scan, other)))


def _observed(scan: xr.Dataset, setup: Setup) -> Problem:
    response, is_oblique = setup.response, setup.setting.is_oblique
    # An axis shows if the sample turns, or if the light or the incidence does. At an angle, p and
    # s differ, which shows an axis at rest to light that has both.
    may_stand_still = (
        not setup.model.has_axis
        or response.instrument.fixes_a_matrix
        or INCIDENCE in moving_positions(scan)
        or (is_oblique and response.states.has_generator)
    )
    least_angles = 1 if may_stand_still else MIN_ANGLES
    data, _ = observe_sample(scan, response, "a fit", least_angles, is_oblique=is_oblique)
    return Problem.of(setup, data)


def _with_bench(problem: Problem) -> Judge:
    data, response, variation = problem.data, problem.response, None
    if has_dispersive_retarder(response.states) and not data.is_oblique:
        problem, variation = _without_retarder_dispersion(problem)
    jitter_sd = _LEAST_JITTER_SD if data.source_power is None else REFERENCED_SD
    drift = Drift.of(data.time, response.states, jitter_sd)
    return Judge(problem, estimate_matrices(problem.data, response, drift, variation))


def _without_retarder_dispersion(problem: Problem) -> tuple[Problem, Floats]:
    """The readings that retarders of even retardance in each band would give.

    The correction is small, so a coarse solution gives it well enough.
    """
    data, response, exact = problem.data, problem.response, Assumptions(is_exact=True)
    # The waveplate's variation is worked out for the stated passbands.
    stated = replace(problem, measured_passbands=None, samples={})
    coarse = search(thinned(stated, data.intensity), exact)[0]
    sample, objective = stated.sample(exact), stated.objective(exact)
    values = objective.at(with_gains(objective, coarse.start)).values
    ways = ways_to_vary(response.states, sample.passbands.frequencies_thz(values))
    mean = sample.mueller(values)[:, :1, :1]
    varying = rotate_mueller(
        sample.mean(sample.passbands.weights(values) * ways, values) / mean, coarse.axis_deg
    )
    added, variation = dispersion_correction(response, data.angle_deg, varying, coarse.relative_rms)
    added *= mean[..., 0] * np.exp(values["log_gain"])[:, None] * data.used
    return replace(problem, data=replace(data, intensity=data.intensity - added)), variation
