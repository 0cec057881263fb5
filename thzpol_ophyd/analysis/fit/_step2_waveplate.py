"""Before step 2, if a waveplate is among the states: its dispersion is taken out."""

from dataclasses import replace

import numpy as np

from ...optics import rotate_mueller
from ..flaws import dispersion_correction, ways_to_vary
from ..instrument import has_dispersive_retarder
from ._problem import Problem, with_gains
from ._setup import Assumptions
from ._step3_starts import Search


def without_waveplate_dispersion(problem: Problem) -> Problem:
    """The readings that retarders of even retardance in each band would give.

    The correction is small, so a coarse solution gives it well enough.
    """
    data, response, exact = problem.data, problem.response, Assumptions(is_exact=True)
    if data.is_oblique or not has_dispersive_retarder(response.states):
        return problem
    # The waveplate's variation is worked out for the stated passbands.
    stated = replace(problem, measured_passbands=None, samples={})
    coarse = Search(stated.coarse(data.intensity)).starts(exact)[0]
    sample, objective = stated.modelled(exact), stated.objective(exact)
    values = objective.at(with_gains(objective, coarse.start)).values
    ways = ways_to_vary(response.states, sample.passbands.frequencies_thz(values))
    mean = sample.mueller(values)[:, :1, :1]
    varying = rotate_mueller(
        sample.mean(sample.passbands.weights(values) * ways, values) / mean, coarse.axis_deg
    )
    added, variation = dispersion_correction(response, data.angle_deg, varying, coarse.relative_rms)
    added *= mean[..., 0] * np.exp(values["log_gain"])[:, None] * data.used
    corrected = replace(data, intensity=data.intensity - added)
    return replace(problem, data=corrected, waveplate_variation=variation)
