"""For step 6: a model may describe the data though something is not as it was taken to be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ...errors import Notice, code_of
from ..instrument import ASYMMETRY_SD
from ..objective import Solution
from ._candidate import Candidate
from ._judge import Judge
from ._setup import UNUSUAL
from ._step3_starts import Search
from ._step4_candidates import solve_starts
from ._step6_sentences import option
from ._step6_stated_values import (
    AS_LIKELY,
    NOTABLE_LOSS,
    causes_of,
    if_freed,
    lost_share,
    ranked_causes,
)

# Other thicknesses are tried if the priors' χ² is higher than it is in most fits.
_SUSPECT_CHANCE = 0.5
# A value is another one if it lies this many standard deviations from the first.
_OTHER_SDS = 3.0
# The readings are linear in so small a share of an asymmetry.
_STEP = 1e-3


@dataclass(frozen=True)
class Doubt:
    """The solutions if something is not as the fit took it, which has this `chance`.

    The variance grows by that chance times their squared distance, under the name `term`.
    """

    others: Sequence[Candidate]
    warnings: Sequence[str] = ()
    term: str = "assumed_values"
    chance: float = 1.0


def doubts(judge: Judge, search: Search, best: Candidate) -> list[Doubt]:
    of_stated = _of_stated(judge, search, best)
    names_absorption = of_stated and code_of(of_stated.warnings[0]) == "doubtful_absorption"
    of_absorption = None if names_absorption else _of_absorption(judge, best)
    return [each for each in (of_stated, of_absorption, _of_symmetry(best)) if each]


def _of_stated(judge: Judge, search: Search, best: Candidate) -> Doubt | None:
    """The other values and the bench can be bent to make up for a stated value that is wrong."""
    rivals = [] if best.problem.data.coherent else _rivals(judge, search, best)
    if not any(_differs(best, each) for each in rivals):
        return None
    # Several thicknesses may be among them, and the warning names each cause once.
    by_cause = {each.assumptions.doubted: each for each in reversed(rivals)}
    named, first = sorted(by_cause.values(), key=lambda each: each.surprise), rivals[0]
    axis = f" at an axis of {first.axis_deg:z.1f}°" if first.sample.model.has_axis else ""
    text = (
        f"A stated value may be wrong, and the uncertainty was raised for that. The model gives "
        f"{_main_label(best)} = {_main_value(first):.3g}{axis}, and fits better, {if_freed(named)}."
    )
    cause = next((each for each in ("thickness", "absorption") if each in by_cause), "value")
    return Doubt(rivals, [Notice(f"doubtful_{cause}", text)])


def _rivals(judge: Judge, search: Search, best: Candidate) -> list[Candidate]:
    """The likely solutions in which one stated value is wrong, the likeliest first.

    Their surprise includes the odds against a wrong value.
    """
    thicknesses = _other_thicknesses(judge, best)
    # These change the echoes too, so they may only have looked like a wrong thickness.
    alike = ("n_ordinary", "absorption") if thicknesses else ()
    causes = [each for each in causes_of(best) if each in alike or _seems_wrong(best, each)]
    freed = ranked_causes(judge, search, best, causes, rival=best)
    found = [*thicknesses, *(each for each in freed if each.surprise < best.surprise)]
    found.sort(key=lambda each: each.surprise)
    return [each for each in found if each.surprise < found[0].surprise + AS_LIKELY]


def _seems_wrong(best: Candidate, cause: str) -> bool:
    """Whether the slopes at the solution foretell more evidence with this cause free.

    They cannot for a value that was held, or that must be searched for, as a thickness or an index.
    """
    solution, varied = best.solution, best.solution.varied_values
    own = (p for p in best.sample.parameters if p.group == cause and p.name in varied)
    wider = {each.name: each.free_sd for each in own if each.free_sd}
    return bool(wider) and solution.surprise(wider) - 2 * math.log(UNUSUAL) < best.surprise


def _other_thicknesses(judge: Judge, best: Candidate) -> list[Candidate]:
    """The solutions that lie some fringes of the echoes away, if they are likely enough."""
    needs_room = best.assumptions.is_wide or best.problem.unexplained_errors
    is_suspect = needs_room or not best.keeps_priors(_SUSPECT_CHANCE)
    if not (is_suspect and _shapes_the_echoes(best, "thickness")):
        return []
    stated = next(each for each in best.sample.parameters if each.group == "thickness")
    least_mm = _OTHER_SDS * (stated.sd or best.problem.setting.sample.thickness_sd_mm)

    def is_other(candidate: Candidate) -> bool:
        return bool(abs(candidate.scalars[stated.name] - np.mean(stated.value)) > least_mm)

    freed = best.assumptions.doubting("thickness")
    starts = [*filter(is_other, Search(judge.coarse, [best.start]).starts(freed))]
    found = [*filter(is_other, solve_starts(judge, freed, starts, rival=best))]
    # Any of these would mean a wrong thickness, so their chances add.
    surprise = -2 * logsumexp([-each.surprise / 2 for each in found])
    # Without wafers, a passband of another shape explains as much, so only a clear lead counts.
    is_likely = surprise < best.surprise + (AS_LIKELY if best.problem.measured_passbands else 0.0)
    return sorted(found, key=lambda each: each.surprise) if is_likely else []


def _of_absorption(judge: Judge, best: Candidate) -> Doubt | None:
    """The empty beam, or the calibration's, may show a loss that the model lacks.

    A fit leaves each band's gain free, since a sample may lose light by defocusing too. But if it
    absorbs that light, its echoes are weaker than the fit took them to be.
    """
    loss = lost_share(best)
    if not (loss > NOTABLE_LOSS and _shapes_the_echoes(best, "absorption")):
        return None
    if not (found := solve_starts(judge, best.assumptions.doubting("absorption"), [best])):
        return None
    text = (
        f"The readings are {loss:.0%} lower than the model predicts. If the sample absorbs that "
        "light, the result changes, and the uncertainty was raised for that. To measure the "
        f"absorption, fit again with {option('free', 'absorption')}."
    )
    return Doubt(found, [Notice("doubtful_absorption", text)] if _differs(found[0], best) else [])


def _of_symmetry(best: Candidate) -> Doubt | None:
    """A lopsided resonance moves its band's mean frequency, and the readings hardly show that.

    So without wafers the filters are taken as symmetric, as most are.
    """
    problem, solution, stated = best.problem, best.solution, best.problem.setting.sample.parameters
    sd = stated.get("asymmetry_sd", 0.0 if "asymmetry" in stated else ASYMMETRY_SD)
    if problem.measured_passbands or not (sd and np.any(solution.values.get("tail_share", 0))):
        return None
    sample = best.sample.holding({"asymmetry": stated.get("asymmetry", 0.0) + _STEP * sd})
    lopsided = problem.objective(best.assumptions, sample)
    pull = solution.downhill_at(Solution(lopsided, solution.point)) - solution.downhill
    point = solution.point + solution.normal.solve(pull) / _STEP
    other = replace(best, solution=Solution(lopsided, point))
    if "asymmetry_sd" in stated:
        return Doubt([other], term="filter_asymmetry")
    text = (
        "The readings show passbands with long tails, which were not calibrated and are taken as "
        f"symmetric. If they are lopsided, as a Fano resonance is, {_main_label(best)} is off by "
        f"about {abs(_main_value(other) - _main_value(best)):.1g}. Only a calibration with wafers "
        "can tell. If you know that the filters are symmetric, say so with `--set asymmetry_sd=0`."
    )
    warnings = [Notice("doubtful_passbands", text)] if _differs(best, other) else []
    return Doubt([other], warnings, "filter_asymmetry", UNUSUAL)


def _main_label(candidate: Candidate) -> str:
    main = candidate.sample.measured[0]
    return main.label or main.name


def _main_value(candidate: Candidate) -> float:
    return candidate.scalars[candidate.sample.measured[0].name]


def _differs(candidate: Candidate, other: Candidate) -> bool:
    """Whether the other lies beyond the candidate's own uncertainty, in anything both measure."""
    names = ({each.name for each in one.sample.measured} for one in (candidate, other))
    return any(
        abs(candidate.scalars[name] - other.scalars[name]) > candidate.solution.sd(name).mean()
        for name in set.intersection(*names)
    )


def _shapes_the_echoes(best: Candidate, group: str) -> bool:
    """Whether a stated value acts through echoes that the model has."""
    model = best.sample.model
    has_echoes = model.setting.echoes and model.echo_path_mm > 0
    return has_echoes and group in causes_of(best)
