"""Why a model misses the data, in words that say what the sample does and what to try."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ...errors import Notice
from ...optics import rotate_mueller
from .._result_dataset import MANY_BANDS
from ..mueller import decompose
from ._evidence import UNUSUAL, Judge, keeps_priors, surprise
from ._problem import Assumptions, Candidate

# The groups of nuisance parameters that a misfit may be told to free, if the model has them.
_REMEDIES = ("absorption", "dispersion", "depolarization")
# A remedy is named if it halves the residuals.
_MUCH_BETTER = 2.0
# What the model-free matrix must show, beside the fitted model's, to be worth a word. The first two
# are what a calibrated bench may be off by, and the third what an uncalibrated one may.
_NOTABLE_ROTATION_DEG, _NOTABLE_DEPOLARIZATION, _MOST_ZERO_ERROR_DEG = 0.2, 0.005, 5.0
_POLARIZER_DIATTENUATION = 0.9
# The decomposition needs some uncertainty, though only its values are used here.
_NOMINAL_ERROR = 1e-6
_MOST_THICKNESSES = 4


def misfit_warning(judge: Judge, best: Candidate) -> Notice:
    """By how much the model misses, what the sample does instead, and what to try."""
    if judge.has_small_residuals(best):
        moved = best.by_group(best.solution.prior_chi_squared)
        worst = max(moved, key=lambda group: moved[group]).replace("_", " ")
        how = f" with the stated values: it needs the {worst} far outside the stated uncertainty"
    else:
        how = f": it misses them by {best.relative_rms:.2%} of the signal"
        if best.problem.data.noise == "stated":
            chi_squared = best.solution.chi_squared * judge.estimate.solution.variance
            how += f", {math.sqrt(chi_squared / best.solution.dof):.3g} times the noise"
    text = "The Mueller matrix shows what the sample does without any model"
    if _has_group(best, "thickness"):
        text = (
            "Check the thickness, n_ordinary and the passbands. To fit the thickness too, use "
            f"{_option('free', 'thickness')}. {text}"
        )
    if len(best.problem.data.signal) > MANY_BANDS:
        text += ", and `--band-thz` fits a part of the spectrum"
    fallback = Notice("misfit", text)
    in_use = _option("model", best.problem.setting.sample.model)
    other = (each for each in _other_physics(judge, best) if in_use not in each)
    advice = next(other, None) or _remedy(judge, best) or fallback
    return Notice(advice.code, f"The model does not describe the data{how}. {advice}.")


def other_thicknesses(judge: Judge, best: Candidate) -> list[Candidate]:
    """The solutions with the thickness free, if they are more probable than the stated one's.

    Uncalibrated passbands can be bent to suit a thickness that is off by a fringe of the echoes.
    """
    are_known = judge.problem.measured_passbands or judge.problem.data.coherent
    may_be_bent = not are_known and best.sample.model.echo_path_mm > 0
    if not (may_be_bent and _has_group(best, "thickness")) or keeps_priors(best, 0.5):
        return []
    freed = replace(best.assumptions, free=(*best.assumptions.free, "thickness"), chance=UNUSUAL)
    found = judge.solved(freed, judge.starts(freed)[:_MOST_THICKNESSES])
    return [each for each in found if surprise(each) < surprise(best)]


def _option(name: str, value: str) -> str:
    """An option of the fit, as the command line and as Python write it."""
    in_python = f'["{value}"]' if name == "free" else f'"{value}"'
    return f"`--{name} {value}` (in Python, `{name}={in_python}`)"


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
            f"{_span(seen['diattenuation'], '.3f')}: try {_option('model', 'wire-grid')}",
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
        text += _option("model", "rotator")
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
            f"{_option('free', 'depolarization')}, or the model depolarizer if it has no axis",
        )


def _properties(matrices: Floats) -> dict[str, Floats]:
    """The polar decomposition of each band's linear block, with 0 for what it does not show."""
    matrix = np.moveaxis(matrices[:, :3, :3], 0, -1)
    errors = _NOMINAL_ERROR * np.eye(9).reshape(3, 3, 9, 1) * matrix[0, 0]
    return {name: np.nan_to_num(values) for name, values in decompose(matrix, errors).items()}


def _has_group(candidate: Candidate, group: str) -> bool:
    return any(each.group == group for each in candidate.sample.parameters)


def _remedy(judge: Judge, best: Candidate) -> Notice | None:
    """Which further parameters would make the model fit, or nearly so."""
    freed = [Assumptions(free=(group,)) for group in _REMEDIES if _has_group(best, group)]
    trials: Sequence[Candidate] = [judge.starts(each)[0] for each in freed]
    if not trials:
        return None
    rough = min(trials, key=surprise)
    (group,) = rough.assumptions.free
    better = judge.solved(Assumptions(free=(group,)), [rough])[0]
    if judge.describes_data(better):
        gain = "describes the data"
    elif better.relative_rms < best.relative_rms / _MUCH_BETTER:
        gain = f"misses by only {better.relative_rms:.2%}"
    else:
        return None
    text = (
        f"The model {gain} if the {group} is fitted too, so fit again with {_option('free', group)}"
    )
    # Echoes of the wrong phase pass for a dichroism or a dispersion.
    if _has_group(best, "thickness") and group != "depolarization":
        text += ". A wrong thickness or index can look the same, so check those first"
    return Notice(f"misfit_{group}", text)
