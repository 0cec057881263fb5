"""Whether the sample stood otherwise than was stated: tilted, or on the other side of the beam.

Such a fit reads the scan anew and takes seconds, so it is made only where there is a sign of it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import Notice
from ...optics import mueller_changes
from ...optics.models import TILTS
from ..equation import Equation, through
from ..flaws import RowErrors, SampleTilt
from ..objective import Tolerance, solve
from ..scan import GROSS_RMS
from ._diagnosis import option, tilt_text
from ._evidence import Choice, Judge
from ._problem import Assumptions, Candidate, Setup
from ._search import with_gains

Weigh = Callable[[Setup], tuple[Judge, Choice]]

# A sign of a tilt is that its first order halves the residuals.
_MUCH_BETTER, _MOST_STEPS = 4.0, 10
# A tilt within so many times the stated uncertainty is no cause of anything.
_LEAST_TILT_SDS = 2.0
# With a factor of 1 or i, these are all that a weak element in the beam can do to a field.
_PAULI = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


def tilted_stage(judge: Judge, weigh: Weigh) -> Notice | None:
    """On a tilted stage the sample does not turn as a matrix would, so the bench seems at fault."""
    return (
        _tilted(judge, TILTS[0], weigh) if _may_tilt(judge) and _has_fixed_element(judge) else None
    )


def tilted_in_holder(judge: Judge, weigh: Weigh) -> Notice | None:
    if not _may_tilt(judge):
        return None
    (untilted, *_) = judge.starts(Assumptions(is_exact=True))
    freed = Assumptions(is_exact=True, free=(SampleTilt.term,))
    objective = judge.rough.objective(freed, judge.rough.sample(freed).near(untilted.start))
    tilted = solve(objective, with_gains(objective, untilted.start), _MOST_STEPS)
    is_better = tilted.chi_squared * _MUCH_BETTER < untilted.solution.chi_squared
    return _tilted(judge, TILTS[1], weigh) if is_better else None


def other_beam(judge: Judge, best: Candidate, weigh: Weigh) -> Notice | None:
    """Data at an angle that were not said to be reflected may be so."""
    setting = judge.problem.setting
    is_gross = best.relative_rms > GROSS_RMS
    if setting.geometry.reflection or not (setting.geometry.incidence_deg and is_gross):
        return None
    other, choice = weigh(judge.problem.changed(geometry={"reflection": True}))
    if other.is_misfit(choice.chosen):
        return None
    text = "It does describe a reflected beam: if that is what was measured, give `--reflection`"
    return Notice("misfit_reflection", text)


def _may_tilt(judge: Judge) -> bool:
    """An oblique sample's tilts are among its own parameters."""
    return judge.problem.model.knows_oblique_incidence and not judge.problem.data.is_oblique


def _tilted(judge: Judge, tilt: str, weigh: Weigh) -> Notice | None:
    sample = judge.problem.setting.sample
    other, choice = weigh(judge.problem.changed(sample={"free": (*sample.free, tilt)}))
    size_deg = math.hypot(*(v for k, v in choice.chosen.scalars.items() if k.startswith(tilt)))
    is_small = size_deg < _LEAST_TILT_SDS * sample.tilt_sd_deg
    if is_small or other.is_misfit(choice.chosen) or other.estimate.is_self_calibrated:
        return None
    text = f"It does if {tilt_text(choice.chosen, tilt)}, so fit again with {option('free', tilt)}"
    return Notice("misfit_tilt", text)


def _has_fixed_element(judge: Judge) -> bool:
    """Whether most of what no matrix explains is like an element that stands still behind it."""
    estimate, data, response = judge.estimate, judge.problem.data, judge.problem.response
    is_suspect = estimate.is_self_calibrated or estimate.unexplained or not estimate.describes_data
    # The noise and the jitter of fields follow their residuals, and so hide any excess.
    if not ((is_suspect or data.coherent) and np.ptp(data.angle_deg)):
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
                model=Equation(judge.problem.states, each),
                tolerance=Tolerance.of_noise(estimate.spare_readings),
            ),
            estimate.solution.varied_values,
            _MOST_STEPS,
        ).chi_squared
        for each in (parts, [*parts, fixed])
    )
    return within * _MUCH_BETTER < without
