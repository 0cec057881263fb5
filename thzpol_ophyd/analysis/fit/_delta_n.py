"""After the general fit: Δn and a plate's other values are set apart, with what is said of them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...errors import Notice
from ...optics import wrap_angle_deg
from ._candidate import Candidate
from ._results import BandFit, Fit
from ._step7_budget import SD_PER_95
from ._step7_numbers import GeneralFit

_MOST_LISTED_SOLUTIONS = 6


def with_delta_n_apart(general: GeneralFit) -> Fit:
    fit, best = general.fit, general.fit.solution
    if (bound := general.upper_bound) is not None:
        fit = replace(fit, delta_n=0.0, delta_n_sd=bound / SD_PER_95, delta_n_upper_bound=bound)
        warning = Notice(
            "no_birefringence",
            f"The sample shows no birefringence, and so no axis: |Δn| < {bound:.2g} (95%). If you "
            "expected some, check that the sample is in the beam, or measure a thicker piece.",
        )
        return replace(fit, warnings=(*fit.warnings, warning))
    if best and general.by_band and "delta_n" in fit.parameters:
        fit = _with_delta_n(fit, general.by_band)
        fit = replace(fit, notes=(*fit.notes, *_notes(fit, best, general.fits_renamed)))
    elif best and "delta_n" in best.scalars:
        fit = replace(fit, delta_n=best.scalars["delta_n"], delta_n_sd=0.0)
    return replace(fit, warnings=(*fit.warnings, *_open_questions(fit)))


def _with_delta_n(fit: Fit, by_band: Candidate) -> Fit:
    """Move Δn and the retardance from the values by name into their own fields."""
    model, statistical_sd = by_band.sample.model, by_band.solution.sd("delta_n")
    is_one_plate = model.isotropic_values is not None and len(model.setting.sample.plates) < 2
    is_one_plate &= not by_band.sample.is_oblique
    mueller = by_band.sample.mueller(by_band.solution.values) if is_one_plate else None

    def of_band(i: int, band: BandFit) -> BandFit:
        if not band.fitted:
            return band
        delta_n = band.fitted["delta_n"]
        retardance_deg = band.fitted.get("retardance_deg", math.nan)
        share = math.nan
        if mueller is not None and delta_n:
            # The phase of the band's mean t_e·t_o*, beyond the retardance of one pass.
            added = complex(*mueller[i, 2:, 2]) * np.exp(-1j * np.radians(retardance_deg))
            share = np.angle(added, deg=True) / retardance_deg
        return replace(
            band,
            delta_n=delta_n,
            delta_n_sd=float(statistical_sd[i]),
            delta_n_total_sd=band.fitted["delta_n_sd"],
            retardance_deg=retardance_deg,
            apparent_delta_n=float(delta_n * (1 + share)),
            fitted=_without(band.fitted, "delta_n", "retardance_deg"),
        )

    return replace(
        fit,
        delta_n=fit.parameters["delta_n"].value,
        delta_n_sd=fit.parameters["delta_n"].statistical_sd,
        fitted=_without(fit.fitted, "delta_n"),
        bands=tuple(of_band(*each) for each in enumerate(fit.bands)),
        alternatives=tuple(
            replace(each, delta_n=each.fitted["delta_n"], fitted=_without(each.fitted, "delta_n"))
            for each in fit.alternatives
        ),
    )


def _without(values: Mapping[str, float], *names: str) -> dict[str, float]:
    return {key: value for key, value in values.items() if key.removesuffix("_sd") not in names}


def _notes(fit: Fit, best: Candidate, fits_renamed: bool) -> Iterator[str]:
    problem = best.problem
    setting, sample = best.sample.model.setting, problem.setting.sample
    is_absorption_stated = (
        any(name.startswith("alpha_") for name in sample.parameters)
        or "absorption" in sample.free
        or any([sample.material, *(each.material for each in sample.plates)])
    )
    may_absorb = "alpha_per_cm" in best.scalars and setting.echoes
    if may_absorb and not (is_absorption_stated or best.assumptions.is_wide):
        yield (
            "The plate is taken to be clear. An absorption of 0.5 /cm may not show in the data, "
            "and would lower Δn by about 1%: if it absorbs, give its material or `alpha_per_cm`."
        )
    if fits_renamed and fit.goodness and fit.goodness.describes_data:
        yield (
            "The same plate fits with its axes renamed, as a negative Δn at an axis turned by 90°. "
            "That is one solution, and it is given with Δn > 0."
        )
    if not fit.delta_n < 0 or setting.measures_s3:
        return
    if problem.measured_passbands and problem.has_contradicting_states:
        yield (
            "The sign of Δn comes from the plate's echoes, and the bench's unexplained errors can "
            "reverse it. The plate may have a positive Δn of nearly the same size."
        )
    if not problem.measured_passbands:
        yield (
            "The sign of Δn comes from the plate's echoes, as the assumed passbands would show "
            "them. A filter with a flat top, or a wrong thickness, can reverse it, so calibrate "
            "with wafers to be sure."
        )


def _open_questions(fit: Fit) -> Iterator[Notice]:
    if not fit.alternatives:
        return
    # Of solutions that fit about as well as the reported one, the lowest orders are the likeliest.
    likeliest = sorted(
        fit.alternatives,
        key=lambda other: (max(other.delta_chi_squared, SD_PER_95**2), abs(other.delta_n)),
    )
    listed = []
    for other in likeliest[:_MOST_LISTED_SOLUTIONS]:
        values = [f"Δn {other.delta_n:.4f}"] if math.isfinite(other.delta_n) else []
        values += [f"{name} {value:.4g}" for name, value in other.fitted.items()]
        listed.append(
            ", ".join(values) + ("" if fit.axis_deg is None else f" at {other.axis_deg:.1f}°")
        )

    questions, axis_deg = [], fit.axis_deg
    if math.isfinite(fit.delta_n) and not fit.is_unique_in_size:
        questions.append("the size of Δn")
    else:
        turns_deg = [0.0 if axis_deg is None else each.axis_deg - axis_deg for each in likeliest]
        if (np.abs(wrap_angle_deg(turns_deg)) > 45).any():
            questions.append("which axis is which")
        elif any(other.delta_n * fit.delta_n < 0 for other in likeliest):
            questions.append("the sign of Δn")
        differing = {
            name
            for other in likeliest
            for name, value in other.fitted.items()
            if abs(value - fit.parameters[name].value) > fit.parameters[name].statistical_sd
        }
        if differing:
            questions.append(f"the value of {' and of '.join(sorted(differing))}")
    yield Notice(
        "not_unique",
        "The result is not unique, since the data leave open "
        f"{', and '.join(questions) or 'the exact solution'}. These solutions fit too: "
        f"{'; '.join(listed)}. Choose by what else you know of the sample.",
    )
