"""For step 6: an element, such as a stressed window, that stands still behind the sample."""

from dataclasses import replace

import numpy as np

from ...errors import Notice
from ...optics import mueller_changes
from ..equation import Equation, through
from ..flaws import RowErrors
from ..objective import Tolerance, solve
from ._candidate import Candidate
from ._judge import Judge
from ._step6_sentences import misfit_warning

# A sign of a cause is that its first order halves the residuals, within so many steps.
MUCH_BETTER, FEW_STEPS = 4.0, 10
# With a factor of 1 or i, these are all that a weak element in the beam can do to a field.
_PAULI = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


def has_fixed_element(judge: Judge) -> bool:
    """Whether most of what no matrix explains is like an element that stands still behind it."""
    estimate, data, response = judge.estimate, judge.problem.data, judge.problem.response
    # The noise and the jitter of fields follow their residuals, and so hide any excess.
    if data.is_oblique or not ((estimate.is_suspect or data.coherent) and np.ptp(data.angle_deg)):
        return False
    elements = np.concatenate([_PAULI, 1j * _PAULI])
    changes = elements if data.coherent else mueller_changes(np.eye(2, dtype=complex), elements)
    fixed = RowErrors("fixed", response.states, [through(response.matrix, c) for c in changes])
    parts = [estimate.any_matrix, estimate.drift]
    parts += [each for each in estimate.rough if each is not estimate.unexplained]
    without, within = (
        solve(
            replace(
                estimate.solution.objective,
                model=Equation(judge.problem.turned_states, each),
                tolerance=Tolerance.of_noise(estimate.spare_readings),
            ),
            estimate.solution.varied_values,
            FEW_STEPS,
        ).chi_squared
        for each in (parts, [*parts, fixed])
    )
    return within * MUCH_BETTER < without


def fixed_element_warning(judge: Judge, best: Candidate) -> Notice:
    text = (
        "Something that does not turn with the sample changes the polarization behind it, such as "
        "a stressed lens or window, or a tilt of the stage. The result may be off by more than its "
        "uncertainty, and a sign may be reversed"
    )
    if judge.is_misfit(best):
        return misfit_warning(judge, best, Notice("misfit_fixed_element", text))
    return Notice("fixed_element", f"{text}.")
