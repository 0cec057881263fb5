"""Step 1: the readings that a fit can use, and their noise."""

import numpy as np

from ...dataset import INCIDENCE, moving_positions
from ..scan import MIN_ANGLES, observe_sample
from ._problem import Problem
from ._setup import Assumptions, Setup


def read_scan(setup: Setup) -> Problem:
    scan, response, is_oblique = setup.scan, setup.response, setup.setting.is_oblique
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


def plates_cancel(problem: Problem) -> bool:
    """Whether a stack looks the same from every angle, whatever its first parameter is."""
    sample = problem.modelled(Assumptions(is_exact=True))
    if sample.model.isotropic_values is None or sample.is_oblique:
        return False
    name, most = sample.searched_range
    # Any sizes will do that are no simple multiples of each other.
    table = sample.tabulate({name: most * np.array([0.07, 0.31, 0.83])})
    return np.allclose(table / table[..., :1, :1], np.eye(sample.components), rtol=0, atol=1e-9)
