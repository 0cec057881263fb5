"""Why a model misses the data, in words that say what the sample does and what to try."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ..._util.bands import is_spectrum
from ..._util.result import listed
from ...errors import Notice
from ...optics import rotate_mueller
from ...optics.models import TILTS
from ..mueller import decompose
from ._judge import Judge
from ._problem import UNUSUAL, Assumptions, Candidate
from ._search import most_promising_chi_squared

# A value that a model states may be wrong, and so may these, which any sample has.
_OF_ANY_SAMPLE = ("stray_light", "depolarization")
# A few millimetres lose this share at three standard deviations of the absorption's prior.
NOTABLE_LOSS = 0.03
# Another solution is worth a word if its odds against the best are better than 1 in 20.
AS_LIKELY = 6.0
# What the model-free matrix must show, beside the fitted model's, to be worth a word. The first two
# are what a calibrated bench may be off by, and the third what an uncalibrated one may.
_NOTABLE_ROTATION_DEG, _NOTABLE_DEPOLARIZATION, _MOST_ZERO_ERROR_DEG = 0.2, 0.005, 5.0
_POLARIZER_DIATTENUATION = 0.9
# The decomposition needs some uncertainty, though only its values are used here.
_NOMINAL_ERROR = 1e-6


def misfit_warning(judge: Judge, best: Candidate, cause: Notice) -> Notice:
    """By how much the model misses, and the `cause` of that."""
    if not judge.is_misfit(best):
        how = " unless the bench is taken to be at fault"
    elif not best.keeps_priors():
        how = " with the stated values"
    else:
        how = f": it misses them by {best.relative_rms:.2%} of the signal"
        if best.problem.data.noise == "stated":
            chi_squared = best.solution.chi_squared * judge.estimate.solution.variance
            how += f", {math.sqrt(chi_squared / best.solution.dof):.3g} times the noise"
    return Notice(cause.code, f"The model does not describe the data{how}. {cause}.")


def other_model(judge: Judge, best: Candidate) -> Notice | None:
    """A sample that the Mueller matrices show to be of another kind."""
    in_use = option("model", best.problem.setting.sample.model)
    return next((each for each in _other_physics(judge, best) if in_use not in each), None)


def with_free(best: Candidate, cause: str) -> Assumptions:
    """The candidate's assumptions, but with one of the stated values measured."""
    free = (*best.assumptions.free, cause)
    return replace(best.assumptions, is_exact=False, is_wide=False, free=free, chance=UNUSUAL)


def ranked_causes(
    judge: Judge, best: Candidate, causes: Sequence[str], rival: Candidate | None = None
) -> list[Candidate]:
    """The solution of each cause with which the model describes the data, the likeliest first."""
    if not causes:
        return []
    near, found = [each.start for each in judge.starts(best.assumptions)], list[Candidate]()
    coarse = {cause: judge.starts(with_free(best, cause), near) for cause in causes}
    most = most_promising_chi_squared([starts[0] for starts in coarse.values()])
    for cause in sorted(causes, key=lambda cause: coarse[cause][0].solution.chi_squared):
        starts = [best, *(each for each in coarse[cause] if each.solution.chi_squared < most)]
        solutions = judge.solved(with_free(best, cause), starts, found[0] if found else rival)
        found += sorted(solutions, key=lambda each: each.surprise)[:1]
        found.sort(key=lambda each: each.surprise)
    return found


def freed_cause(judge: Judge, best: Candidate) -> Notice | None:
    """The stated value with the most evidence of being wrong, if the model then fits."""
    if not (ranked := ranked_causes(judge, best, causes_of(best))):
        return None
    cause = ranked[0].assumptions.free[-1]
    return Notice(f"misfit_{'tilt' if cause in TILTS else cause}", f"It does {if_freed(ranked)}")


def if_freed(ranked: Sequence[Candidate]) -> str:
    """The end of a sentence that names the first of these causes, and any that are as likely."""
    first, *others = ranked
    text = f"if {_freed(first)}, so fit again with {option('free', first.assumptions.free[-1])}"
    if alike := [c for c in others if c.surprise < first.surprise + AS_LIKELY]:
        text += f". It does about as well if {' or if '.join(map(_freed, alike))}"
    return text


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


def option(name: str, value: str) -> str:
    """An option of the fit, as the command line and as Python write it."""
    in_python = f'["{value}"]' if name == "free" else f'"{value}"'
    return f"`--{name} {value.replace('_', '-')}` (in Python, `{name}={in_python}`)"


def tilt_text(candidate: Candidate, tilt: str) -> str:
    yaw, pitch = (candidate.scalars[f"{tilt}_{way}_deg"] for way in ("yaw", "pitch"))
    what = "stage is tilted" if tilt == TILTS[0] else "sample is tilted in its holder"
    return (
        f"the {what} by a further {math.hypot(yaw, pitch):.1f}° ({yaw:z.1f}° about the vertical, "
        f"which adds to the incidence, and {pitch:z.1f}° about the horizontal)"
    )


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


def _in_words(cause: str) -> str:
    return {"n_ordinary": "index", "known_layers": "rest of the stack"}.get(
        cause, cause.replace("_", " ")
    )


def _freed(candidate: Candidate) -> str:
    cause = candidate.assumptions.free[-1]
    if cause in TILTS:
        return tilt_text(candidate, cause)
    own = [each for each in candidate.sample.measured if each.name in (cause, f"{cause}_mm")]
    value = "".join(f" ({candidate.scalars[p.name]:.4g} {p.unit}".rstrip() + ")" for p in own)
    return f"the {_in_words(cause)} is fitted too{value}"


def _span(values: Floats, form: str, unit: str = "") -> str:
    low, high = (format(value, form) + unit for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _other_physics(judge: Judge, best: Candidate) -> Iterator[Notice]:
    """What the best-fitting Mueller matrices show, and the model's own do not."""
    if not judge.estimate.fixes_matrices:
        return
    modelled = rotate_mueller(best.sample.mueller(best.solution.values), best.axis_deg)
    lit = best.problem.data.lit
    seen, own = (_properties(each[lit]) for each in (judge.estimate.matrices, modelled))
    if seen["diattenuation"].min() > _POLARIZER_DIATTENUATION > own["diattenuation"].min():
        yield Notice(
            "misfit_polarizer",
            f"The sample acts as a polarizer, with a diattenuation of "
            f"{_span(seen['diattenuation'], '.3f')}: try {option('model', 'wire-grid')}",
        )
    turned_deg = seen["rotation_deg"] - own["rotation_deg"]
    # A share of the signal in noise turns the polarization by half as many radians.
    noise_deg = np.degrees(judge.estimate.relative_rms / 2)
    if best.problem.data.coherent:
        errors = judge.estimate.errors[:, lit]
        noise_deg += np.degrees(
            np.linalg.norm(errors[..., 2, 1] / judge.estimate.matrices[lit, 0, 0], axis=0).mean()
        )
    if abs(turned_deg.mean()) > max(_NOTABLE_ROTATION_DEG, turned_deg.std(), noise_deg):
        text = f"The sample rotates by {_span(seen['rotation_deg'], '.1f', '°')}: try "
        text += option("model", "rotator")
        # An analyzer whose zero is off turns every band alike, as a Faraday rotator does.
        is_even = np.ptp(turned_deg) < _NOTABLE_ROTATION_DEG
        if is_even and abs(turned_deg.mean()) < _MOST_ZERO_ERROR_DEG:
            text += ". If it should not, the analyzer's zero may be off by that angle: calibrate"
        yield Notice("misfit_rotation", text)
    more_depolarization = np.mean(seen["depolarization"] - own["depolarization"])
    if more_depolarization > _NOTABLE_DEPOLARIZATION and not best.problem.data.coherent:
        yield Notice(
            "misfit_depolarization",
            f"The sample depolarizes by {_span(seen['depolarization'], '.1%')}: try "
            f"{option('free', 'depolarization')}, or the model depolarizer if it has no axis",
        )


def _properties(matrices: Floats) -> dict[str, Floats]:
    """The polar decomposition of each band's linear block, with 0 for what it does not show."""
    matrix = np.moveaxis(matrices[:, :3, :3], 0, -1)
    errors = _NOMINAL_ERROR * np.eye(9).reshape(3, 3, 9, 1) * matrix[0, 0]
    return {name: np.nan_to_num(values) for name, values in decompose(matrix, errors).items()}
