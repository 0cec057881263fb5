"""Whether a tilt that nobody stated explains a fit that went wrong."""

import math
from collections.abc import Callable, Iterator

from ...errors import Notice
from ...optics.models import TILTS
from ..flaws import SampleTilt
from ..objective import solve
from ._evidence import Choice, Judge
from ._problem import Assumptions, Candidate, Setup
from ._search import PROMISING_FACTOR, with_gains

_MOST_STEPS = 10


def tilt_warning(
    judge: Judge, best: Candidate, weighed: Callable[[Setup], tuple[Judge, Choice]]
) -> Notice | None:
    """`weighed` fits the scan with another setup."""
    problem = judge.problem
    if not problem.model.knows_oblique_incidence or {*TILTS} & {*problem.setting.sample.free}:
        return None
    for tilt in _suspects(judge, best):
        other, choice = weighed(problem.freeing(tilt))
        if not other.is_misfit(choice.chosen):
            yaw, pitch = (choice.chosen.scalars[f"{tilt}_{way}_deg"] for way in ("yaw", "pitch"))
            what = "stage is tilted" if tilt == TILTS[0] else "sample is tilted in its holder"
            return Notice(
                "misfit_tilt",
                f"The model describes the data if the {what} by a further "
                f"{math.hypot(yaw, pitch):.1f}° ({yaw:z.1f}° about the vertical and {pitch:z.1f}° "
                f"about the horizontal), so this result is wrong. Fit again with `--free {tilt}` "
                f'(in Python, `free=["{tilt}"]`), or state the angle of incidence.',
            )
    return None


def _suspects(judge: Judge, best: Candidate) -> Iterator[str]:
    """The tilts that are worth a fit, which takes seconds."""
    stage, holder = TILTS
    # On a tilted stage the sample does not turn as a matrix would, so the bench seems at fault.
    estimate = judge.estimate
    if best.sample.is_oblique or estimate.is_self_calibrated or not estimate.describes_data:
        yield stage
    if not best.sample.is_oblique and _is_explained_to_first_order(judge):
        yield holder


def _is_explained_to_first_order(judge: Judge) -> bool:
    (untilted, *_) = judge.starts(Assumptions(is_exact=True))
    freed = Assumptions(is_exact=True, free=(SampleTilt.term,))
    objective = judge.rough.objective(freed, judge.rough.sample(freed).near(untilted.start))
    tilted = solve(objective, with_gains(objective, untilted.start), _MOST_STEPS)
    return tilted.chi_squared * PROMISING_FACTOR < untilted.solution.chi_squared
