"""From the candidates of a fit to the numbers, curves and remarks of its result, for any model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._util.arrays import Flags, Floats
from ...errors import Notice
from ...optics import Passband
from ...optics.models import TILTS
from ..equation import Equation
from ..flaws import Flaw, StrayLight
from ._bands import band_by_band, band_values, curves
from ._budget import Budget, budget, with_nuisance_parameters
from ._choice import Choice
from ._judge import Judge
from ._modelled_sample import PASSBAND_GROUPS
from ._paper import aolp_swing_deg
from ._pose import tilt_sd_deg
from ._problem import Assumptions, Candidate, Problem
from ._results import Alternative, BandFit, Estimate, Fit, Goodness

SD_PER_95 = float(ndtri(0.975))
# Five times what a fit allows any source.
_LARGE_DRIFT = 0.05
# An anisotropy that is k standard deviations large fixes its axis to 1/2k radians. So an axis that
# is less certain than this belongs to one that noise alone gives once in 1000 scans.
_MOST_AXIS_SD_DEG = 8.0
_OF_FIELDS = (
    "The fields' common size and phase are free at each frequency, so only the differences between "
    "the polarizations count."
)


@dataclass(frozen=True)
class Report:
    """What a fit found: a `choice` of solutions, an `isotropic` one, or none at all."""

    problem: Problem
    warnings: Sequence[str]
    judge: Judge | None = None
    choice: Choice | None = None
    isotropic: Candidate | None = None
    is_misfit: bool = False

    def as_fit(self, outline: Fit, main: str) -> tuple[Fit, Candidate | None]:
        """The outline filled in, and the fit of each band by itself.

        The budget is that of the parameter `main`, if the model measures it, or else of its first.
        Every value stands under its parameter's name.
        """
        best = self.choice.chosen if self.choice else self.isotropic
        fit = _described(outline, self.problem, best)
        fit, by_band = replace(fit, warnings=(*fit.warnings, *self.warnings)), None
        if not (best and self.judge):
            return fit, None
        if self.choice:
            names = [each.name for each in best.sample.measured]
            main = main if main in names else names[0]
            by_band = band_by_band(self.judge, best, main)
            fit = _with_parameters(fit, self.choice, by_band, main)
        else:
            fit = _with_isotropic_values(fit, best)
        return _with_goodness(fit, self.judge, best, describes_data=not self.is_misfit), by_band


def _described(outline: Fit, problem: Problem, best: Candidate | None) -> Fit:
    """The outline with the readings' own numbers, and with what the fit finally assumed."""
    data, response = problem.data, problem.response
    sample = best.sample if best else problem.sample(Assumptions(is_exact=True))
    is_idealized = bool(best and best.assumptions.is_idealized)
    is_paper = is_idealized and not problem.may_lose_echoes
    passbands = sample.passbands.states.passbands if is_idealized else response.states.passbands
    is_calibrated = problem.measured_passbands is not None
    nominal = f"each nominally {' or '.join(dict.fromkeys(map(_kind, passbands)))}"
    origin = "from the calibration's standards" if is_calibrated else nominal
    notes = [
        *sample.model.assumptions(),
        *_geometry_notes(problem),
        _OF_FIELDS if data.coherent else f"Passbands: {origin}.",
        *(response.calibration.assumed if response.calibration else ()),
    ]
    assumed = {
        "axis_label": sample.model.axis_label,
        "bandwidth": [None if each.curve else each.bandwidth for each in passbands],
        "echoes": sample.model.setting.echoes,
        "reference_thz": sample.model.reference_thz,
        "passbands_calibrated": is_calibrated,
        "coherent": data.coherent,
    }
    if data.incidence_deg is not None:
        assumed["incidence_deg"] = np.unique(data.incidence_deg).tolist()
        assumed["reflection"] = problem.setting.geometry.reflection
    light = data.light(response.instrument)
    # The paper's measure means something only for a sample that turns straight in the beam.
    swings_deg = aolp_swing_deg(light.aolp_deg, response.tilt_deg)
    swings_deg = np.where(data.is_oblique, np.nan, swings_deg).tolist()
    return replace(
        outline,
        bands=tuple(map(BandFit, response.states.frequencies_thz, swings_deg)),
        assumed=outline.assumed | assumed,
        notes=tuple(notes),
        warnings=(*outline.warnings, *data.warnings),
        model_change="The model was CHANGED to the paper's ideal retarder" if is_paper else "",
    )


def _geometry_notes(problem: Problem) -> Iterator[str]:
    if (incidence_deg := problem.data.incidence_deg) is None:
        return
    ends = dict.fromkeys(f"{each:g}°" for each in (incidence_deg.min(), incidence_deg.max()))
    way = "Reflection" if problem.setting.geometry.reflection else "Transmission"
    stated = problem.setting.sample.parameters
    tilts = "".join(f", {k} = {v:g}" for k, v in stated.items() if k.startswith(TILTS))
    yield (
        f"{way} at an incidence of {' to '.join(ends)}{tilts}. A tilt that is not fitted is taken "
        f"as known to {tilt_sd_deg(problem.setting):g}°."
    )


def _kind(passband: Passband) -> str:
    if passband.curve:
        return "a measured curve"
    return f"a Gaussian of width {passband.bandwidth:g}" if passband.bandwidth else "one frequency"


def _with_parameters(fit: Fit, choice: Choice, by_band: Candidate, main: str) -> Fit:
    best, uncertain = choice.chosen, with_nuisance_parameters(choice.chosen)
    reported = [*best.sample.measured, *best.sample.model.derived]
    budgets = {each.name: budget(choice, uncertain, each.name) for each in reported}
    estimates = {
        each.name: Estimate(
            best.results[each.name],
            budgets[each.name].total_sd,
            budgets[each.name].statistical_sd,
            each.unit,
            (each.label or each.name) + (", mean of the bands" if each.per_band else ""),
        )
        for each in reported
    }
    has_axis = best.sample.model.has_axis
    axis_sd_deg = budget(choice, uncertain, "axis_deg").total_sd if has_axis else math.inf
    has_axis = axis_sd_deg < _MOST_AXIS_SD_DEG
    fit = replace(
        fit,
        axis_deg=best.axis_deg if has_axis else None,
        axis_deg_sd=axis_sd_deg if has_axis else math.nan,
        statistical=budgets[main].statistical,
        systematic=budgets[main].systematic,
        parameters=estimates,
        alternatives=tuple(_alternatives(choice, budgets, main, has_axis)),
        notes=(*fit.notes, *_notes(best, budgets[main])),
        warnings=(
            *fit.warnings,
            *best.sample.model.warnings(best.scalars),
            *_undetermined(best, main, estimates[main]),
        ),
    )
    # Each band has the joint fit's values, but its own of those that follow the main parameter.
    values, own = band_values(uncertain), band_values(by_band)
    frequency_thz = np.array(best.problem.response.states.frequencies_thz)
    moved = best.sample.model.band_values(
        frequency_thz, best.scalars | {main: best.scalars[main] + 1}
    )
    for name in (main, *(k for k, v in moved.items() if not np.allclose(v, values[k]))):
        values |= {key: own[key] for key in (name, f"{name}_sd")}
    fitted = {k: v for n, e in estimates.items() for k, v in ((n, e.value), (f"{n}_sd", e.sd))}
    return replace(
        fit,
        fitted=fitted,
        bands=_bands_with(fit, values, best.problem.data.lit),
    )


def _undetermined(best: Candidate, name: str, estimate: Estimate) -> Iterator[Notice]:
    low, high = next(each.bounds for each in best.sample.measured if each.name == name)
    if 2 * SD_PER_95 * estimate.sd > high - low:
        yield Notice(
            "not_determined",
            f"These readings do not determine the {estimate.label}: its uncertainty spans its "
            "whole range. Measure with the analyzer, or the sample, at more angles.",
        )


def _with_isotropic_values(fit: Fit, isotropic: Candidate) -> Fit:
    """An isotropic sample may still have a depolarization in each band."""
    if not (names := [each.name for each in isotropic.sample.measured]):
        return fit
    values, lit = band_values(isotropic), isotropic.problem.data.lit
    means = {name: isotropic.scalars[name] for name in names}
    means |= {f"{n}_sd": float(np.linalg.norm(values[f"{n}_sd"][lit]) / lit.sum()) for n in names}
    return replace(fit, fitted=means, bands=_bands_with(fit, values, lit))


def _bands_with(fit: Fit, values: dict[str, Floats], lit: Flags) -> tuple[BandFit, ...]:
    return tuple(
        replace(band, fitted={name: float(each[i]) for name, each in values.items() if lit[i]})
        for i, band in enumerate(fit.bands)
    )


def _alternatives(
    choice: Choice, budgets: dict[str, Budget], main: str, has_axis: bool
) -> Iterator[Alternative]:
    best = choice.chosen
    for other in choice.others:
        differing = {
            name: other.results[name]
            for name, each in budgets.items()
            if abs(other.results[name] - best.results[name]) > SD_PER_95 * each.own_sd
        }
        # Where no axis shows, a solution that differs only in what it makes of the noise is none.
        if has_axis or (differing and not best.sample.model.has_axis) or differing.keys() - {main}:
            worse = other.solution.cost - best.solution.cost
            yield Alternative(
                math.nan, other.axis_deg, worse, {main: other.scalars[main], **differing}
            )


def _notes(best: Candidate, main: Budget) -> Iterator[str]:
    model, problem = best.sample.model, best.problem
    if model.varies_with_frequency(best.sample.measured):
        yield f"What varies with frequency is quoted at {model.reference_thz:g} THz."
    if best.assumptions.is_wide:
        yield "The sample absorbs or disperses more than a clear crystal, so wider priors are used."
    if StrayLight.term in main.systematic:
        stated = problem.sample(Assumptions()).parameters
        share = next(each for each in stated if each.name == StrayLight.term)
        most = np.mean(share.value) + SD_PER_95 * (share.sd or 0.0)
        yield f"Less than {most:.1%} of the light is taken to pass beside the sample."
    of_passbands = math.hypot(*(main.systematic.get(term, 0.0) for term in PASSBAND_GROUPS))
    if problem.measured_passbands is None and of_passbands > main.total_sd / 2:
        yield (
            f"The passbands are not calibrated, and their centres are taken as known to "
            f"{problem.response.states.centre_sd:.1%}. Calibrating them with silicon wafers would "
            "help. If you know them better, so would a smaller `centre_sd` under [wheel]."
        )
    terms = main.statistical | main.systematic
    largest = max(terms, key=lambda term: terms[term])
    equation = best.solution.objective.model
    assert isinstance(equation, Equation)
    flaws = [each for each in (*equation.parts, *best.sample.flaws) if isinstance(each, Flaw)]
    if advice := next((f.advice for f in reversed(flaws) if f.term == largest and f.advice), ""):
        yield advice


def _with_goodness(fit: Fit, judge: Judge, best: Candidate, *, describes_data: bool) -> Fit:
    data, solution, warnings = best.problem.data, best.solution, list(fit.warnings)
    drift = float(np.ptp(judge.estimate.drift.power(solution.values)))
    if drift > _LARGE_DRIFT and describes_data:
        text = (
            f"The source's power changed by {drift:.0%} during the scan, which the fit allows for. "
            "Let the source settle if you need the transmission too."
        )
        warnings.append(Notice("source_varied", text))
    chi_squared = solution.chi_squared * judge.estimate.solution.variance
    goodness = Goodness(
        describes_data,
        math.nan if data.noise == "unknown" else chi_squared,
        max(round(solution.dof), 1),
        best.relative_rms,
        "uncertainties" if data.noise == "stated" else "residuals",
    )
    fit = replace(fit, notes=(*fit.notes, *judge.estimate.remarks))
    return replace(
        fit, warnings=tuple(warnings), goodness=goodness, curves=curves(best), solution=best
    )
