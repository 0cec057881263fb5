"""For step 6: each stated value is freed in turn, and the evidence ranks them as causes."""

import math
from collections.abc import Sequence

import numpy as np

from ..._util.bands import is_spectrum
from ..._util.result import listed
from ...errors import Notice
from ...optics.models import TILTS
from ._candidate import Candidate
from ._judge import Judge
from ._setup import UNUSUAL
from ._step3_starts import Search, most_promising_chi_squared
from ._step4_candidates import solve_starts
from ._step6_sentences import option, tilt_text

# A value that a model states may be wrong, and so may these, which any sample has.
_OF_ANY_SAMPLE = ("stray_light", "depolarization")
# A few millimetres lose this share at three standard deviations of the absorption's prior.
NOTABLE_LOSS = 0.03
# Another solution is worth a word if its odds against the best are better than 1 in 20.
AS_LIKELY = -2 * math.log(UNUSUAL)


def wrong_stated_value(judge: Judge, search: Search, best: Candidate) -> Notice | None:
    """The stated value with the most evidence of being wrong, if the model then fits."""
    if not (ranked := ranked_causes(judge, search, best, causes_of(best))):
        return None
    cause = ranked[0].assumptions.doubted
    return Notice(f"misfit_{'tilt' if cause in TILTS else cause}", f"It does {if_freed(ranked)}")


def causes_of(best: Candidate) -> list[str]:
    """What the fit took as stated and the data do not confirm, by its names for `free`."""
    sample = best.sample
    groups = [each.group for each in sample.model.parameters]
    groups += [each.group for each in sample.parameters if each.group in _OF_ANY_SAMPLE]
    groups += TILTS[:1] if sample.is_oblique else ()
    known = {"", *sample.model.setting.sample.free}
    if not sample.model.setting.echoes:
        # Only the echoes show these.
        known |= {"thickness", "n_ordinary", "roughness"}
    if abs(lost_share(best)) < NOTABLE_LOSS:
        known.add("absorption")
    return [each for each in dict.fromkeys(groups) if each not in known]


def lost_share(best: Candidate) -> float:
    """How much lower the readings are than predicted. It is NaN if the source is not known."""
    data = best.problem.data
    if data.coherent or (data.source_power is None and not best.problem.response.calibration):
        return math.nan
    return float(1 - np.exp(best.solution.values["log_gain"][data.lit]).mean())


def ranked_causes(
    judge: Judge,
    search: Search,
    best: Candidate,
    causes: Sequence[str],
    rival: Candidate | None = None,
) -> list[Candidate]:
    """The solution of each cause with which the model describes the data, the likeliest first.

    The starts are those of the first search, and the model's further grids around them. A cause is
    dropped as soon as the `rival`, or a cause that was found before it, rules it out.
    """
    if not causes:
        return []
    near = Search(judge.coarse, [each.start for each in search.starts(best.assumptions)])
    coarse: dict[str, list[Candidate]] = {}
    for cause in causes:
        earlier = [starts[0] for starts in coarse.values()]
        coarse[cause] = near.starts(best.assumptions.doubting(cause), earlier)
    found: list[Candidate] = []
    most = most_promising_chi_squared([starts[0] for starts in coarse.values()])
    for cause in sorted(causes, key=lambda cause: coarse[cause][0].solution.chi_squared):
        starts = [best, *(each for each in coarse[cause] if each.solution.chi_squared < most)]
        solutions = solve_starts(
            judge, best.assumptions.doubting(cause), starts, found[0] if found else rival
        )
        found += sorted(solutions, key=lambda each: each.surprise)[:1]
        found.sort(key=lambda each: each.surprise)
    return found


def if_freed(ranked: Sequence[Candidate]) -> str:
    """The end of a sentence that names the first of these causes, and any that are as likely."""
    first, *others = ranked
    text = f"if {_freed(first)}, so fit again with {option('free', first.assumptions.doubted)}"
    if alike := [c for c in others if c.surprise < first.surprise + AS_LIKELY]:
        text += f". It does about as well if {' or if '.join(map(_freed, alike))}"
    return text


def _freed(candidate: Candidate) -> str:
    cause = candidate.assumptions.doubted
    if cause in TILTS:
        return tilt_text(candidate, cause)
    own = [each for each in candidate.sample.measured if each.name in (cause, f"{cause}_mm")]
    value = "".join(f" ({candidate.scalars[p.name]:.4g} {p.unit}".rstrip() + ")" for p in own)
    return f"the {_in_words(cause)} is fitted too{value}"


def _in_words(cause: str) -> str:
    return {"n_ordinary": "index", "known_layers": "rest of the stack"}.get(
        cause, cause.replace("_", " ")
    )


def no_cause(judge: Judge, best: Candidate) -> Notice:
    sentences = []
    if tried := listed([*map(_in_words, causes_of(best))], "or"):
        sentences.append(f"No other {tried} was found that explains it.")
    if judge.estimate.is_suspect:
        sentences.append(
            "The readings have errors that no sample can cause, so the bench may be at fault."
        )
    text = " ".join([*sentences, "The Mueller matrix shows what the sample does without any model"])
    if is_spectrum(len(best.problem.data.signal)):
        text += ", and `--band-thz` fits a part of the spectrum"
    return Notice("misfit", text)
