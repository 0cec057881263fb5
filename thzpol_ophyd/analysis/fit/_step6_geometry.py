"""For step 6: whether the sample stood tilted, or on the other side of the beam.

That takes steps 1 to 5 anew, and so seconds. It is tried only where there is a sign of it.
"""

import math

from ...errors import Notice
from ...optics.models import TILTS
from ..flaws import SampleTilt
from ..objective import solve
from ..scan import GROSS_RMS
from ._candidate import Candidate
from ._judge import Judge
from ._problem import with_gains
from ._setup import Assumptions, Setup
from ._step1_readings import read_scan
from ._step2_bench import fit_bench
from ._step3_starts import Search
from ._step4_candidates import find_candidates
from ._step5_choice import choose
from ._step6_fixed_element import FEW_STEPS, MUCH_BETTER
from ._step6_sentences import option, tilt_text

# A tilt within so many times the stated uncertainty is no cause of anything.
_LEAST_TILT_SDS = 2.0


def tilted_stage(judge: Judge) -> Notice | None:
    """On a tilted stage the sample does not turn as a matrix would, so the bench seems at fault."""
    return _tilted(judge, TILTS[0]) if _may_tilt(judge) else None


def other_beam(judge: Judge, best: Candidate) -> Notice | None:
    """Data at an angle that were not said to be reflected may be so."""
    setting = judge.problem.setting
    is_gross = best.relative_rms > GROSS_RMS
    if setting.geometry.reflection or not (setting.geometry.incidence_deg and is_gross):
        return None
    other, reflecting = _fitted_anew(judge.problem.changed(geometry={"reflection": True}))
    if other.is_misfit(reflecting):
        return None
    text = "It does describe a reflected beam: if that is what was measured, give `--reflection`"
    return Notice("misfit_reflection", text)


def tilted_in_holder(judge: Judge, search: Search) -> Notice | None:
    if not _may_tilt(judge):
        return None
    (untilted, *_) = search.starts(Assumptions(is_exact=True))
    freed = Assumptions(is_exact=True, free=(SampleTilt.term,))
    objective = judge.coarse.objective(freed, judge.coarse.modelled(freed).near(untilted.start))
    tilted = solve(objective, with_gains(objective, untilted.start), FEW_STEPS)
    is_better = tilted.chi_squared * MUCH_BETTER < untilted.solution.chi_squared
    return _tilted(judge, TILTS[1]) if is_better else None


def _may_tilt(judge: Judge) -> bool:
    """An oblique sample's tilts are among its own parameters."""
    return judge.problem.model.knows_oblique_incidence and not judge.problem.data.is_oblique


def _tilted(judge: Judge, tilt: str) -> Notice | None:
    sample = judge.problem.setting.sample
    setup = judge.problem.changed(sample={"free": (*sample.free, tilt)})
    other, tilted = _fitted_anew(setup, briefly=True)
    size_deg = math.hypot(*(v for k, v in tilted.scalars.items() if k.startswith(tilt)))
    is_small = size_deg < _LEAST_TILT_SDS * sample.tilt_sd_deg
    if is_small or other.is_misfit(tilted) or other.estimate.is_self_calibrated:
        return None
    text = f"It does if {tilt_text(tilted, tilt)}, so fit again with {option('free', tilt)}"
    return Notice("misfit_tilt", text)


def _fitted_anew(setup: Setup, *, briefly: bool = False) -> tuple[Judge, Candidate]:
    judge = fit_bench(read_scan(setup))
    candidates = find_candidates(judge, Search(judge.coarse), briefly=briefly)
    return judge, choose(judge, candidates).chosen
