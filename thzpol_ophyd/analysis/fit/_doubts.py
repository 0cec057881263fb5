"""A model may describe the data with a stated value that is wrong. These tests look for that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import Notice
from ...optics import C_MM_THZ
from ._diagnosis import MOST_STARTS, causes_of, option
from ._evidence import UNUSUAL, Judge, keeps_priors, surprise
from ._problem import Assumptions, Candidate

# Other thicknesses are tried if the priors' χ² is so high that it has less than this chance.
_SUSPECT_CHANCE = 0.5
# A value is another one if it lies this many standard deviations from the first.
_OTHER_SDS = 3.0
# A few millimetres lose this share at three standard deviations of the absorption's prior.
_NOTABLE_LOSS = 0.03


@dataclass(frozen=True)
class Doubt:
    """The solutions with the doubtful value free. The uncertainty must reach to them."""

    others: Sequence[Candidate]
    warnings: Sequence[Notice]


def doubtful_thickness(judge: Judge, best: Candidate) -> Doubt | None:
    """Passbands can be bent to suit a thickness that is off by a fringe of the echoes."""
    needs_room = best.assumptions.is_wide or best.assumptions.unexplained_share == 1
    is_suspect = needs_room or not keeps_priors(best, _SUSPECT_CHANCE)
    if not (is_suspect and _shapes_the_echoes(best, "thickness")):
        return None
    freed = _freed(best, "thickness")
    stated = next(each for each in best.sample.parameters if each.group == "thickness")
    # The search has the stated passbands, with which a thick plate's faint echoes mislead it.
    starts = [*judge.starts(freed)[:MOST_STARTS], *_fringes_away(best, freed, stated.name)]
    found = judge.solved(freed, starts)
    least_mm = _OTHER_SDS * (stated.sd or best.problem.setting.sample.thickness_sd_mm)
    found = [c for c in found if abs(c.scalars[stated.name] - np.mean(stated.value)) > least_mm]
    if not (
        found := [c for c in found if judge.describes_data(c) and surprise(c) < surprise(best)]
    ):
        return None
    text = (
        "The stated thickness fits only if the plate or the bench is unusual, and "
        f"{found[0].scalars[stated.name]:.3g} mm fits better. The uncertainty was raised for that. "
        "Measure the thickness again."
    )
    return Doubt(found, [Notice("doubtful_thickness", text)])


def doubtful_absorption(judge: Judge, best: Candidate) -> Doubt | None:
    """The empty beam, or the calibration's, may show a loss that the model lacks.

    A fit leaves each band's gain free, since a sample may lose light by defocusing too. But if it
    absorbs that light, its echoes are weaker than the fit took them to be.
    """
    data = judge.problem.data
    knows_source = data.source_power is not None or judge.problem.response.calibration
    if not knows_source or not _shapes_the_echoes(best, "absorption"):
        return None
    loss = 1 - np.exp(best.solution.values["log_gain"][data.lit]).mean()
    if loss < _NOTABLE_LOSS:
        return None
    freed = replace(_freed(best, "absorption"), is_exact=False)
    if not judge.describes_data(other := judge.solved(freed, [best])[0]):
        return None
    matters = any(
        abs(other.scalars[p.name] - best.scalars[p.name]) > other.solution.sd(p.name).mean()
        for p in best.sample.measured
    )
    text = (
        f"The readings are {loss:.0%} lower than the model predicts. If the sample absorbs that "
        "light, the result changes, and the uncertainty was raised for that. To measure the "
        f"absorption, fit again with {option('free', 'absorption')}."
    )
    return Doubt([other], [Notice("doubtful_absorption", text)] if matters else [])


def _fringes_away(best: Candidate, freed: Assumptions, thickness: str) -> Iterator[Candidate]:
    """The same solution with thicknesses that move the middle band's echo by half fringes."""
    problem, sample = best.problem, best.sample_under(freed)
    middle_thz = np.mean(problem.response.states.frequencies_thz)
    share = C_MM_THZ / (2 * middle_thz * best.sample.model.echo_path_mm)
    objective = problem.objective(freed, sample)
    for fringes in (-2, -1.5, -1, -0.5, 0.5, 1, 1.5, 2):
        start = best.start | {thickness: best.scalars[thickness] * (1 + fringes * share)}
        yield Candidate(problem, freed, sample, objective.at(start))


def _shapes_the_echoes(best: Candidate, group: str) -> bool:
    """Whether a stated value acts through echoes that a band of powers averages over."""
    model = best.sample.model
    has_echoes = model.setting.echoes and model.echo_path_mm > 0
    return has_echoes and not best.problem.data.coherent and group in causes_of(best)


def _freed(best: Candidate, group: str) -> Assumptions:
    free = (*best.assumptions.free, group)
    return replace(best.assumptions, free=free, is_wide=False, chance=UNUSUAL)
