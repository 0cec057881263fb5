"""The error of Δn and the honesty of its interval, on a bench that is not the fit's own model."""

from collections.abc import Iterator

import numpy as np

from tests.oracle.real_bench import FAMILIES, UNFORESEEN_FAMILY
from tests.oracle.rough_bench import GROUND_FACES, ROUGH, STRAY_LIGHT

from . import _trials
from ._harness import Row

# The priors were chosen on seeds below this one.
_FIRST_SEED = 1000
_CALIBRATIONS = {True: "seven wafers", False: "polarizer only"}
_TARGETS = {
    True: "1e-4, 3e-4, 90-99%, ≤ 5% misfit",
    False: "3e-4, 1.5e-3, ≥ 90%, ≤ 10% misfit",
}


def _row(name, trial, plates, instruments, target="", **instrument) -> Row:
    score = _trials.score(trial, plates, instruments, _FIRST_SEED, **instrument)
    size = f"{plates} plates, {instruments} instruments"
    return Row(name, size, figure=str(score), target=target)


def _papers_method() -> Row:
    errors = list(_trials.papers_errors(200, 20, _FIRST_SEED))
    median, most = np.quantile(errors, [0.5, 0.9])
    size = f"the {len(errors)} of those plates that retard by less than 90°"
    return Row("the paper's method", size, figure=f"median {median:.1e}, 90% within {most:.1e}")


def run(scale: int) -> Iterator[Row]:
    if scale != 1:
        return
    for wafers, used in _CALIBRATIONS.items():
        yield _row(
            f"real bench, {used}", _trials.real_plate, 200, 20, _TARGETS[wafers], wafers=wafers
        )
    rough = "1.5e-4, ± 4e-4, 90-99%, ≤ 5% misfit"
    yield _row("rough bench, seven wafers", _trials.real_plate, 200, 20, rough, flaws=ROUGH)
    for name, flaws in (("ground faces", GROUND_FACES), ("stray light", STRAY_LIGHT)):
        yield _row(name, _trials.real_plate, 200, 20, "≥ 85%, ≤ 5% misfit", flaws=flaws)
    yield _row("rough bench, a rotator", _trials.rotator, 20, 20, "misfit", flaws=ROUGH)
    wrong = "rough bench, thickness 10% off"
    yield _row(wrong, _trials.wrong_thickness, 20, 20, "95% in it or warned of", flaws=ROUGH)
    yield _papers_method()
    yield _row("everything known exactly", _trials.known_exactly, 20, 20, "< 3e-5", wafers=False)
    for wafers, used in _CALIBRATIONS.items():
        yield _row(
            f"thickness 10% off, {used}", _trials.wrong_thickness, 20, 20, "misfit", wafers=wafers
        )
        yield _row(f"a rotator, {used}", _trials.rotator, 10, 10, "misfit", wafers=wafers)
    for family in (*FAMILIES, UNFORESEEN_FAMILY):
        for wafers, used in _CALIBRATIONS.items():
            name = f"{family} passbands, other sources, {used}"
            instrument = {"family": family, "wafers": wafers, "other_source": True}
            yield _row(name, _trials.real_plate, 20, 10, **instrument)
