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
from ._choice import weigh
from ._diagnosis import misfit_warning, option, tilt_text
from ._judge import Judge
from ._problem import Assumptions, Candidate, Setup
from ._search import with_gains

JudgeOf = Callable[[Setup], Judge]

# A sign of a tilt is that its first order halves the residuals.
_MUCH_BETTER, _MOST_STEPS = 4.0, 10
# A tilt within so many times the stated uncertainty is no cause of anything.
_LEAST_TILT_SDS = 2.0
# With a factor of 1 or i, these are all that a weak element in the beam can do to a field.
_PAULI = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


def fixed_element_warning(judge: Judge, best: Candidate) -> Notice:
    text = (
        "Something that does not turn with the sample changes the polarization behind it, such as "
        "a stressed lens or window, or a tilt of the stage. The result may be off by more than its "
        "uncertainty, and a sign may be reversed"
    )
    if judge.is_misfit(best):
        return misfit_warning(judge, best, Notice("misfit_fixed_element", text))
    return Notice("fixed_element", f"{text}.")


def tilted_stage(judge: Judge, judge_of: JudgeOf) -> Notice | None:
    """On a tilted stage the sample does not turn as a matrix would, so the bench seems at fault."""
    return _tilted(judge, TILTS[0], judge_of) if _may_tilt(judge) else None


def tilted_in_holder(judge: Judge, judge_of: JudgeOf) -> Notice | None:
    if not _may_tilt(judge):
        return None
    (untilted, *_) = judge.starts(Assumptions(is_exact=True))
    freed = Assumptions(is_exact=True, free=(SampleTilt.term,))
    objective = judge.thinned.objective(freed, judge.thinned.sample(freed).near(untilted.start))
    tilted = solve(objective, with_gains(objective, untilted.start), _MOST_STEPS)
    is_better = tilted.chi_squared * _MUCH_BETTER < untilted.solution.chi_squared
    return _tilted(judge, TILTS[1], judge_of) if is_better else None


def other_beam(judge: Judge, best: Candidate, judge_of: JudgeOf) -> Notice | None:
    """Data at an angle that were not said to be reflected may be so."""
    setting = judge.problem.setting
    is_gross = best.relative_rms > GROSS_RMS
    if setting.geometry.reflection or not (setting.geometry.incidence_deg and is_gross):
        return None
    other = judge_of(judge.problem.changed(geometry={"reflection": True}))
    if other.is_misfit(weigh(other).chosen):
        return None
    text = "It does describe a reflected beam: if that is what was measured, give `--reflection`"
    return Notice("misfit_reflection", text)


def _may_tilt(judge: Judge) -> bool:
    """An oblique sample's tilts are among its own parameters."""
    return judge.problem.model.knows_oblique_incidence and not judge.problem.data.is_oblique


def _tilted(judge: Judge, tilt: str, judge_of: JudgeOf) -> Notice | None:
    sample = judge.problem.setting.sample
    other = judge_of(judge.problem.changed(sample={"free": (*sample.free, tilt)}))
    tilted = weigh(other, briefly=True).chosen
    size_deg = math.hypot(*(v for k, v in tilted.scalars.items() if k.startswith(tilt)))
    is_small = size_deg < _LEAST_TILT_SDS * sample.tilt_sd_deg
    if is_small or other.is_misfit(tilted) or other.estimate.is_self_calibrated:
        return None
    text = f"It does if {tilt_text(tilted, tilt)}, so fit again with {option('free', tilt)}"
    return Notice("misfit_tilt", text)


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
                model=Equation(judge.problem.states, each),
                tolerance=Tolerance.of_noise(estimate.spare_readings),
            ),
            estimate.solution.varied_values,
            _MOST_STEPS,
        ).chi_squared
        for each in (parts, [*parts, fixed])
    )
    return within * _MUCH_BETTER < without
