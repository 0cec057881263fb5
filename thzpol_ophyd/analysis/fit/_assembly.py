"""From the solutions of a fit to the numbers, curves and remarks of its result."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.netcdf import Dataset
from ...optics import polarization, wrap_angle_deg
from ._budget import Budget, budget, with_nuisance_parameters
from ._isotropic import upper_bound
from ._problem import Problem, Solution
from ._results import Alternative, BandFit, Estimate, Fit, Goodness
from ._search import carried_over
from ._selection import Choice
from ._strategy import Outcome, Task

_CURVE_POINTS = 361
_LARGE_DRIFT = 0.05
# An axis that is less certain than this belongs to an anisotropy within the noise.
_MOST_AXIS_SD_DEG = 8.0
_MOST_LISTED_SOLUTIONS = 6
# Standards are advised when the passbands make up this share of the total uncertainty.
_PASSBAND_SHARE = 0.5
_PASSBAND_TERMS = ("band_centres", "bandwidth", "passband_shape")
_SD_PER_95 = 1.96
_STEP = 1e-6
_BAND_STEPS = 15


def with_parameters(outline: Fit, outcome: Outcome, choice: Choice) -> Fit:
    """The result for a sample whose parameters the data show."""
    solution, forward = choice.solution, choice.solution.problem.forward
    uncertain = with_nuisance_parameters(solution, outcome.task.uncertain)
    budgets = {p.name: budget(choice, uncertain, outcome, p.name) for p in forward.measured}
    estimates = {
        p.name: Estimate(
            solution.scalars[p.name],
            budgets[p.name].total_sd,
            budgets[p.name].statistical_sd,
            p.unit,
            (p.label or p.name) + ", mean of the bands" * p.per_band,
        )
        for p in forward.measured
    }
    main = budgets.get("delta_n") or next(iter(budgets.values()))
    axis_sd_deg = math.nan
    if forward.model.has_axis:
        axis_sd_deg = budget(choice, uncertain, outcome, "axis_deg").total_sd
    has_axis = axis_sd_deg < _MOST_AXIS_SD_DEG
    fit = replace(
        outline,
        delta_n=solution.scalars.get("delta_n", math.nan),
        delta_n_sd=main.statistical_sd if "delta_n" in budgets else math.nan,
        axis_deg=float(wrap_angle_deg(solution.axis_deg)) if has_axis else None,
        axis_deg_sd=axis_sd_deg if has_axis else math.nan,
        bands=_band_fits(outline.bands, solution, outcome),
        statistical=main.statistical,
        systematic=main.systematic,
        parameters=estimates,
        fitted={
            key: value
            for name, each in estimates.items()
            if name != "delta_n"
            for key, value in ((name, each.value), (f"{name}_sd", each.sd))
        },
        alternatives=tuple(_alternatives(choice, budgets, has_axis)),
    )
    fit = replace(fit, notes=(*fit.notes, *_notes(fit, outcome, choice, main.total_sd)))
    return _with_goodness(
        fit, outcome, solution, [*_open_questions(fit), *forward.model.warnings(solution.scalars)]
    )


def with_upper_bound(outline: Fit, outcome: Outcome, isotropic: Solution) -> Fit:
    """The result for a sample that looks the same from every angle."""
    bound = upper_bound(isotropic, outcome.task.as_stated.forward)
    fit = replace(outline, delta_n=0.0, delta_n_sd=bound / _SD_PER_95, delta_n_upper_bound=bound)
    if "depolarization" in isotropic.problem.parameters.columns:
        values, sd = isotropic.values["depolarization"], isotropic.sd("depolarization")
        each = [
            {"depolarization": float(v), "depolarization_sd": float(s)}
            for v, s in zip(values, sd, strict=True)
        ]
        bands = tuple(
            replace(band, fitted=fitted) for band, fitted in zip(fit.bands, each, strict=True)
        )
        mean = {
            "depolarization": float(values.mean()),
            "depolarization_sd": math.hypot(*sd) / len(sd),
        }
        fit = replace(fit, bands=bands, fitted=mean)
    warning = (
        f"The sample shows no birefringence, and so no axis: |Δn| < {bound:.2g} (95%). If you "
        "expected some, check that the sample is in the beam, or measure a thicker piece."
    )
    return _with_goodness(fit, outcome, isotropic, [warning])


def _alternatives(
    choice: Choice, budgets: dict[str, Budget], has_axis: bool
) -> Iterator[Alternative]:
    for other in choice.others:
        differing = {
            name: other.scalars[name]
            for name, each in budgets.items()
            if abs(other.scalars[name] - choice.solution.scalars[name]) > _SD_PER_95 * each.own_sd
        }
        # Where no axis shows, a solution that differs only in what it makes of the noise is none.
        if has_axis or differing.keys() - {"delta_n"}:
            yield Alternative(
                other.scalars.get("delta_n", math.nan),
                float(wrap_angle_deg(other.axis_deg)),
                (other.chi_squared - choice.solution.chi_squared) / choice.solution.needed_scale**2,
                {name: value for name, value in differing.items() if name != "delta_n"},
            )


def _open_questions(fit: Fit) -> Iterator[str]:
    if not fit.alternatives:
        return
    # Of solutions that fit about as well as the reported one, the lowest orders are the likeliest.
    likeliest = sorted(
        fit.alternatives,
        key=lambda other: (max(other.delta_chi_squared, _SD_PER_95**2), abs(other.delta_n)),
    )
    listed = "; ".join(
        ", ".join(
            [f"Δn {other.delta_n:.4f}"] * math.isfinite(other.delta_n)
            + [f"{name} {value:.4g}" for name, value in other.fitted.items()]
            or ["the same values"]
        )
        + f" at {other.axis_deg:.1f}°" * (fit.axis_deg is not None)
        for other in likeliest[:_MOST_LISTED_SOLUTIONS]
    ).strip()
    differing = sorted({name for other in fit.alternatives for name in other.fitted})
    if math.isfinite(fit.delta_n) and not fit.is_unique_in_size:
        question = "the size of Δn"
    else:
        is_turned = fit.axis_deg is not None and any(
            abs(wrap_angle_deg(other.axis_deg - fit.axis_deg)) > 45 for other in fit.alternatives
        )
        values = [f"the value of {' and of '.join(differing)}"] * bool(differing)
        has_other_sign = any(other.delta_n * fit.delta_n < 0 for other in fit.alternatives)
        first = ["which axis is which"] if is_turned else ["the sign of Δn"] * has_other_sign
        question = ", and ".join(first + values) or "the exact solution"
    yield (
        f"The result is not unique, since the data leave open {question}. These solutions fit too: "
        f"{listed}. Choose by what else you know of the sample."
    )


def _is_taken_as_clear(task: Task) -> bool:
    """Whether the model has an absorption, of which the user has said nothing."""
    sample, forward = task.setting.sample, task.as_stated.forward
    is_stated = (
        any(name.startswith("alpha_") for name in sample.parameters)
        or "absorption" in sample.free
        or bool(sample.material)
        or any(plate.material for plate in sample.plates)
    )
    return "alpha_per_cm" in forward.defaults and task.setting.echoes and not is_stated


def _notes(fit: Fit, outcome: Outcome, choice: Choice, total_sd: float) -> Iterator[str]:
    model, task = choice.solution.problem.forward.model, outcome.task
    if model.varies_with_frequency(choice.solution.problem.forward.measured):
        yield f"What varies with frequency is quoted at {model.reference_thz:g} THz."
    if outcome.has_wider_priors:
        yield "The sample absorbs or disperses more than a clear crystal, so wider priors are used."
    elif _is_taken_as_clear(task):
        yield (
            "The plate is taken to be clear. An absorption of 0.5 /cm would not show in the data, "
            "and would lower Δn by about 1%: if it absorbs, give its material or `alpha_per_cm`."
        )
    if choice.fits_renamed and outcome.describes_data:
        yield (
            "The same plate fits with its axes renamed, as a negative Δn at an axis turned by 90°. "
            "That is one solution, and it is given with Δn > 0."
        )
    if fit.delta_n < 0 and task.measured_passbands is None and not task.response.measures_s3:
        yield (
            "The sign of Δn comes from the plate's echoes, as the assumed passbands would show "
            "them. A filter with a flat top can reverse it, so calibrate with wafers to be sure."
        )
    of_passbands = math.hypot(*(fit.systematic.get(term, 0.0) for term in _PASSBAND_TERMS))
    if task.measured_passbands is None and of_passbands > _PASSBAND_SHARE * total_sd:
        yield (
            f"The passbands are not calibrated, and their centres are taken as known to "
            f"{task.states.centre_sd:.1%}. Calibrating them with silicon wafers would help, and "
            "so would a smaller `centre_sd`, if you know them better."
        )


def _with_goodness(fit: Fit, outcome: Outcome, solution: Solution, warnings: list[str]) -> Fit:
    data, describes_data = solution.problem.data, outcome.describes_data
    if (drift := float(np.ptp(solution.drift))) > _LARGE_DRIFT and describes_data:
        warnings = [
            *warnings,
            f"The source's power changed by {drift:.0%} during the scan, which the fit allows for. "
            "Let the source settle if you need the transmission too.",
        ]
    goodness = Goodness(
        describes_data,
        math.nan if data.noise == "unknown" else solution.chi_squared,
        solution.dof,
        solution.relative_rms,
        "uncertainties" if data.noise == "stated" else "residuals",
    )
    return replace(
        fit,
        warnings=(*fit.warnings, *warnings),
        goodness=goodness,
        curves=_curves(solution, outcome),
        solution=solution,
    )


def _band_fits(bands: Sequence[BandFit], joint: Solution, outcome: Outcome) -> tuple[BandFit, ...]:
    """Each band's own values: the main parameter is free in each band, in the joint fit's order."""
    forward = joint.problem.forward
    names = [each.name for each in forward.measured]
    main = "delta_n" if "delta_n" in names else names[0]
    uncertain = outcome.task.uncertain
    uncertain_apart = _per_band(uncertain, main, joint)
    # Where the bands truly differ, the joint fit has bent the passbands to hide that. So the stated
    # passbands are tried first, and they stand if the joint fit misses the data anyway.
    apart = carried_over(_per_band(outcome.task.as_stated, main, joint), joint, _BAND_STEPS)
    if outcome.task.measured_passbands or (
        outcome.describes_data and not outcome.test.describes_data(apart)
    ):
        apart = replace(uncertain_apart, noise_scale=joint.problem.noise_scale).solve(
            joint.values, _BAND_STEPS
        )
    frequency_thz = np.array([band.frequency_thz for band in bands])
    values = _band_values(with_nuisance_parameters(joint, uncertain), frequency_thz)
    own = _band_values(with_nuisance_parameters(apart, uncertain_apart), frequency_thz)
    values |= {key: own[key] for key in (main, f"{main}_sd", "retardance_deg") if key in own}
    fields = {}
    if main == "delta_n":
        fields = {name: values.pop(name) for name in ("delta_n", "retardance_deg")}
        fields |= {"delta_n_total_sd": values.pop("delta_n_sd"), "delta_n_sd": apart.sd(main)}
        fields["apparent_delta_n"] = fields["delta_n"] * _apparent_share(
            apart, fields["retardance_deg"]
        )
        del values["retardance_deg_sd"]
    return tuple(
        replace(
            band,
            **{name: float(each[i]) for name, each in fields.items()},
            fitted={name: float(each[i]) for name, each in values.items()},
        )
        if joint.problem.data.lit[i]
        else band
        for i, band in enumerate(bands)
    )


def _apparent_share(solution: Solution, retardance_deg: Floats) -> Floats:
    """The phase of each band's mean t_e·t_o*, as a share of the retardance of one pass."""
    model = solution.problem.forward.model
    if model.isotropic_values is None or len(model.setting.sample.plates) > 1:
        return np.full(len(retardance_deg), np.nan)
    mueller = solution.problem.forward.mueller(solution.values)
    added = (mueller[:, 2, 2] + 1j * mueller[:, 3, 2]) * np.exp(-1j * np.radians(retardance_deg))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(1 + np.angle(added, deg=True) / retardance_deg)


def _per_band(problem: Problem, name: str, joint: Solution) -> Problem:
    """With that parameter free in each band, no band alone can show a variation with frequency."""
    forward = problem.forward.changed(name, per_band=True)
    for each in forward.measured:
        if each.name != name and forward.model.varies_with_frequency([each]):
            forward = forward.changed(each.name, sd=0.0, value=joint.scalars[each.name])
    return replace(problem, forward=forward)


def _band_values(solution: Solution, frequency_thz: Floats) -> dict[str, Floats]:
    """The measured parameters and what the model derives from them, each with its `_sd`."""
    problem, forward = solution.problem, solution.problem.forward

    def at(point: Floats) -> dict[str, Floats]:
        values = problem.unpack(point)
        derived = forward.model.band_values(frequency_thz, values)
        return {**{each.name: values[each.name] for each in forward.measured}, **derived}

    own = {each.name for each in (*forward.model.parameters, *forward.measured)}
    columns = np.r_[
        tuple(where for name, where in problem.parameters.columns.items() if name in own)
    ]
    values = at(solution.point)
    stepped = [at(solution.point + _STEP * np.eye(len(solution.point))[i]) for i in columns]
    covariance = solution.covariance[np.ix_(columns, columns)]
    for name in list(values):
        slopes = np.array([each[name] - values[name] for each in stepped]) / _STEP
        values[f"{name}_sd"] = np.sqrt(
            np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0)
        )
    return values


def _curves(solution: Solution, outcome: Outcome) -> xr.Dataset:
    """Data and model as polarization, and the residuals as a share of each band's signal."""
    problem, data, states = solution.problem, solution.problem.data, outcome.task.states
    matrix = problem.response.stokes_matrix
    dense_deg = np.linspace(data.angle_deg.min(), data.angle_deg.max(), _CURVE_POINTS)
    measured = data.polarization(matrix).measured()
    model = polarization(problem.predict(solution.values, dense_deg), matrix).measured()
    missed = data.intensity - problem.predict(solution.values) * solution.drift[:, None, None]
    points, dense = ("angle_deg", "frequency_thz"), ("model_angle_deg", "frequency_thz")
    state_dim, state_values = states.coordinate
    shown = [name for name in ("s0", "dolp", "aolp_deg", "ellipticity_deg") if name in measured]
    return Dataset(
        {
            **{key: (points, measured[key]) for name in shown for key in (name, f"{name}_sd")},
            **{f"model_{name}": (dense, np.where(data.lit, model[name], np.nan)) for name in shown},
            "residual": (
                (*points, state_dim),
                np.where(data.used, missed / data.signal[:, None], np.nan),
            ),
        },
        {
            "angle_deg": data.angle_deg,
            "model_angle_deg": dense_deg,
            "frequency_thz": list(states.frequencies_thz),
            state_dim: state_values,
        },
        {"s0_is_transmission": outcome.task.is_referenced},
    )
