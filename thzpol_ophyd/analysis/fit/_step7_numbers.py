"""Step 7: from the verdict to the numbers, curves and remarks of a result, for any model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._util.arrays import Flags, Floats
from ...errors import Notice
from ._candidate import Candidate
from ._judge import Judge
from ._paper import CANCELLING
from ._problem import Problem
from ._results import Alternative, BandFit, Estimate, Fit, Goodness
from ._step5_choice import Choice
from ._step6_verdict import Verdict
from ._step7_bands import band_by_band, band_values, curves
from ._step7_bound import upper_bound
from ._step7_budget import SD_PER_95, Budget, budget, with_nuisance_parameters
from ._step7_notes import budget_notes, with_assumptions

# Five times what a fit allows any source.
_LARGE_DRIFT = 0.05
# An anisotropy that is k standard deviations large fixes its axis to 1/2k radians. So an axis that
# is less certain than this belongs to one that noise alone gives once in 1000 scans.
_MOST_AXIS_SD_DEG = 8.0


@dataclass(frozen=True)
class GeneralFit:
    """The `fit`, in which every value stands under its parameter's name.

    It has the solution `by_band`, with the main parameter free in each, or else the `upper_bound`
    of a sample with no axis. For `fits_renamed`, see `Choice`.
    """

    fit: Fit
    by_band: Candidate | None = None
    upper_bound: float | None = None
    fits_renamed: bool = False


def without_numbers(outline: Fit, problem: Problem) -> GeneralFit:
    """The result for plates that cancel."""
    fit = with_assumptions(outline, problem, None)
    return GeneralFit(replace(fit, warnings=(*fit.warnings, *problem.data.warnings, CANCELLING)))


def with_numbers(outline: Fit, judge: Judge, verdict: Verdict, main: str) -> GeneralFit:
    best = verdict.isotropic or verdict.choice.chosen
    fit = with_assumptions(outline, judge.problem, best)
    fit = replace(fit, warnings=(*fit.warnings, *verdict.warnings))
    if verdict.isotropic:
        fit = _with_goodness(_with_isotropic_values(fit, best), judge, best, describes_data=True)
        return GeneralFit(fit, upper_bound=upper_bound(best))

    names = [each.name for each in best.sample.measured]
    main = main if main in names else names[0]
    by_band = band_by_band(judge, best, main)
    fit = _with_parameters(fit, verdict, main)
    fit = _with_band_values(fit, best, by_band, main)
    fit = _with_goodness(fit, judge, best, describes_data=not verdict.is_misfit)
    return GeneralFit(fit, by_band, fits_renamed=verdict.choice.fits_renamed)


def _with_parameters(fit: Fit, verdict: Verdict, main: str) -> Fit:
    best = verdict.choice.chosen
    uncertain = with_nuisance_parameters(best)
    reported = [*best.sample.measured, *best.sample.model.derived]
    budgets = {each.name: budget(verdict, uncertain, each.name) for each in reported}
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
    of_axis = budget(verdict, uncertain, "axis_deg") if best.sample.model.has_axis else None
    has_axis = of_axis is not None and of_axis.sd_without("assumed_values") < _MOST_AXIS_SD_DEG
    fitted = {k: v for n, e in estimates.items() for k, v in ((n, e.value), (f"{n}_sd", e.sd))}
    return replace(
        fit,
        fitted=fitted,
        axis_deg=best.axis_deg if has_axis else None,
        axis_deg_sd=of_axis.total_sd if of_axis and has_axis else math.nan,
        statistical=budgets[main].statistical,
        systematic=budgets[main].systematic,
        parameters=estimates,
        alternatives=tuple(_alternatives(verdict.choice, budgets, main, has_axis)),
        notes=(*fit.notes, *budget_notes(best, budgets[main])),
        warnings=(
            *fit.warnings,
            *best.sample.model.warnings(best.scalars),
            *_undetermined(best, main, estimates[main]),
        ),
    )


def _alternatives(
    choice: Choice, budgets: dict[str, Budget], main: str, has_axis: bool
) -> Iterator[Alternative]:
    best = choice.chosen
    for other in choice.others:
        differing = {
            name: other.results[name]
            for name, each in budgets.items()
            if abs(other.results[name] - best.results[name])
            > SD_PER_95 * each.sd_without("other_solutions")
        }
        # Where no axis shows, a solution that differs only in what it makes of the noise is none.
        if has_axis or (differing and not best.sample.model.has_axis) or differing.keys() - {main}:
            worse = other.solution.cost - best.solution.cost
            yield Alternative(
                math.nan, other.axis_deg, worse, {main: other.scalars[main], **differing}
            )


def _undetermined(best: Candidate, name: str, estimate: Estimate) -> Iterator[Notice]:
    low, high = next(each.bounds for each in best.sample.measured if each.name == name)
    if 2 * SD_PER_95 * estimate.sd > high - low:
        yield Notice(
            "not_determined",
            f"These readings do not determine the {estimate.label}: its uncertainty spans its "
            "whole range. Measure with the analyzer, or the sample, at more angles.",
        )


def _with_band_values(fit: Fit, best: Candidate, by_band: Candidate, main: str) -> Fit:
    """Each band has the joint fit's values, but its own of those that follow the main parameter."""
    values, own = band_values(best), band_values(by_band)
    frequency_thz = np.array(best.problem.response.states.frequencies_thz)
    moved = best.sample.model.band_values(
        frequency_thz, best.scalars | {main: best.scalars[main] + 1}
    )
    for name in (main, *(k for k, v in moved.items() if not np.allclose(v, values[k]))):
        values |= {key: own[key] for key in (name, f"{name}_sd")}
    return replace(fit, bands=_bands_with(fit, values, best.problem.data.lit))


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
