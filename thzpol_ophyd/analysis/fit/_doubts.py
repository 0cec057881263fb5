"""A model may describe the data though something is not as it was taken to be."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ...errors import Notice
from ..instrument import ASYMMETRY_SD
from ..objective import Solution
from ._choice import Doubt
from ._diagnosis import AS_LIKELY, causes_of, option, with_free
from ._judge import Judge
from ._problem import UNUSUAL, Candidate

# Other thicknesses are tried if the priors' χ² is higher than it is in most fits.
_SUSPECT_CHANCE = 0.5
# A value is another one if it lies this many standard deviations from the first.
_OTHER_SDS = 3.0
# A few millimetres lose this share at three standard deviations of the absorption's prior.
_NOTABLE_LOSS = 0.03
# The readings are linear in so small a share of an asymmetry.
_STEP = 1e-3


def doubts(judge: Judge, best: Candidate) -> Iterator[Doubt]:
    if doubt := _of_thickness(judge, best) or _of_absorption(judge, best):
        yield doubt
    if doubt := _of_symmetry(best):
        yield doubt


def _of_thickness(judge: Judge, best: Candidate) -> Doubt | None:
    """Passbands can be bent to suit a thickness that is off by a fringe of the echoes."""
    unexplained = best.problem.unexplained
    needs_room = best.assumptions.is_wide or (unexplained and unexplained.is_present)
    is_suspect = needs_room or not best.keeps_priors(_SUSPECT_CHANCE)
    if not (is_suspect and _shapes_the_echoes(best, "thickness")):
        return None
    stated = next(each for each in best.sample.parameters if each.group == "thickness")
    least_mm = _OTHER_SDS * (stated.sd or best.problem.setting.sample.thickness_sd_mm)

    def is_other(candidate: Candidate) -> bool:
        return bool(abs(candidate.scalars[stated.name] - np.mean(stated.value)) > least_mm)

    freed = with_free(best, "thickness")
    starts = [*filter(is_other, judge.starts(freed, [best.start]))]
    found = [*filter(is_other, judge.solved(freed, starts, rival=best))]
    found.sort(key=lambda each: each.surprise)
    # Any of these would mean a wrong thickness, so their chances add.
    surprise = -2 * logsumexp([-each.surprise / 2 for each in found])
    # Without wafers, a passband of another shape explains as much, so only a clear lead counts.
    if surprise > best.surprise + (AS_LIKELY if best.problem.measured_passbands else 0.0):
        return None
    main = best.sample.measured[0]
    text = (
        f"The echoes suit a thickness of {found[0].scalars[stated.name]:.3g} mm better than the "
        f"stated one, and it would make {main.label or main.name} "
        f"{found[0].scalars[main.name]:.3g}{main.unit}. The uncertainty was raised for that. "
        "Measure the thickness again."
    )
    likely = [each for each in found if each.surprise < found[0].surprise + AS_LIKELY]
    return Doubt(likely, [Notice("doubtful_thickness", text)])


def _of_absorption(judge: Judge, best: Candidate) -> Doubt | None:
    """The empty beam, or the calibration's, may show a loss that the model lacks.

    A fit leaves each band's gain free, since a sample may lose light by defocusing too. But if it
    absorbs that light, its echoes are weaker than the fit took them to be.
    """
    data = judge.problem.data
    knows_source = data.source_power is not None or judge.problem.response.calibration
    if not knows_source or not _shapes_the_echoes(best, "absorption"):
        return None
    loss = 1 - np.exp(best.solution.values["log_gain"][data.lit]).mean()
    if loss < _NOTABLE_LOSS or not (found := judge.solved(with_free(best, "absorption"), [best])):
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
    problem, solution = best.problem, best.solution
    is_stated = any(name.startswith("asymmetry") for name in problem.setting.sample.parameters)
    if is_stated or problem.measured_passbands or not np.any(solution.values.get("tail_share", 0)):
        return None
    sample = best.sample.holding({"asymmetry": _STEP * ASYMMETRY_SD})
    lopsided = problem.objective(best.assumptions, sample)
    pull = solution.downhill_at(Solution(lopsided, solution.point)) - solution.downhill
    point = solution.point + solution.normal.solve(pull) / _STEP
    other, main = replace(best, solution=Solution(lopsided, point)), best.sample.measured[0]
    text = (
        "The filters' passbands have long tails, which were not calibrated and are taken as "
        f"symmetric. If they are lopsided, as a Fano resonance is, {main.label or main.name} "
        f"is off by about {abs(other.scalars[main.name] - best.scalars[main.name]):.1g}"
        f"{main.unit}. Calibrate with wafers, or state that they are not with `--set asymmetry=0`."
    )
    warnings = [Notice("doubtful_passbands", text)] if _differs(best, other) else []
    return Doubt([other], warnings, "filter_asymmetry", UNUSUAL)


def _differs(candidate: Candidate, other: Candidate) -> bool:
    """Whether the other lies beyond the candidate's own uncertainty, in anything both measure."""
    names = ({each.name for each in one.sample.measured} for one in (candidate, other))
    return any(
        abs(candidate.scalars[name] - other.scalars[name]) > candidate.solution.sd(name).mean()
        for name in set.intersection(*names)
    )


def _shapes_the_echoes(best: Candidate, group: str) -> bool:
    """Whether a stated value acts through echoes that a band of powers averages over."""
    model = best.sample.model
    has_echoes = model.setting.echoes and model.echo_path_mm > 0
    return has_echoes and not best.problem.data.coherent and group in causes_of(best)
