"""For step 6: a sample that the best Mueller matrices show to be of another kind than its model."""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Floats
from ...errors import Notice
from ...optics import rotate_mueller
from ..mueller import decompose
from ._candidate import Candidate
from ._judge import Judge
from ._step6_sentences import option

# What the model-free matrix must show, beside the fitted model's, to be worth a word. The first two
# are what a calibrated bench may be off by, and the third what an uncalibrated one may.
_NOTABLE_ROTATION_DEG, _NOTABLE_DEPOLARIZATION, _MOST_ZERO_ERROR_DEG = 0.2, 0.005, 5.0
_POLARIZER_DIATTENUATION = 0.9
# The decomposition needs some uncertainty, though only its values are used here.
_NOMINAL_ERROR = 1e-6


def other_model(judge: Judge, best: Candidate) -> Notice | None:
    in_use = best.problem.setting.sample.model
    return next(
        (cause for advised, cause in _other_physics(judge, best) if advised != in_use), None
    )


def _other_physics(judge: Judge, best: Candidate) -> Iterator[tuple[str | None, Notice]]:
    """What the best matrices show and the model's own do not, each with the model to try."""
    if not judge.estimate.fixes_matrices:
        return
    modelled = rotate_mueller(best.sample.mueller(best.solution.values), best.axis_deg)
    lit = best.problem.data.lit
    seen, own = (_properties(each[lit]) for each in (judge.estimate.matrices, modelled))
    if seen["diattenuation"].min() > _POLARIZER_DIATTENUATION > own["diattenuation"].min():
        text = (
            f"The sample acts as a polarizer, with a diattenuation of "
            f"{_span(seen['diattenuation'], '.3f')}: try {option('model', 'wire-grid')}"
        )
        yield "wire-grid", Notice("misfit_polarizer", text)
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
        yield "rotator", Notice("misfit_rotation", text)
    more_depolarization = np.mean(seen["depolarization"] - own["depolarization"])
    if more_depolarization > _NOTABLE_DEPOLARIZATION and not best.problem.data.coherent:
        text = (
            f"The sample depolarizes by {_span(seen['depolarization'], '.1%')}: try "
            f"{option('free', 'depolarization')}, or the model depolarizer if it has no axis"
        )
        yield None, Notice("misfit_depolarization", text)


def _properties(matrices: Floats) -> dict[str, Floats]:
    """The polar decomposition of each band's linear block, with 0 for what it does not show."""
    matrix = np.moveaxis(matrices[:, :3, :3], 0, -1)
    errors = _NOMINAL_ERROR * np.eye(9).reshape(3, 3, 9, 1) * matrix[0, 0]
    return {name: np.nan_to_num(values) for name, values in decompose(matrix, errors).items()}


def _span(values: Floats, form: str, unit: str = "") -> str:
    low, high = (format(value, form) + unit for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
