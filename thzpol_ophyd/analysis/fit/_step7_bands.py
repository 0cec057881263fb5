"""For step 7: what each band says by itself, and the curves that a fit's figure draws."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.bands import is_spectrum
from ..._util.netcdf import Dataset
from ..objective import Tolerance, solve
from ._candidate import Candidate
from ._judge import Judge
from ._setup import Assumptions
from ._step5_choice import ranked
from ._step7_budget import RELATIVE_STEP, with_nuisance_parameters

_CURVE_POINTS = 361
_MOST_STEPS = 15


def band_by_band(judge: Judge, joint: Candidate, main: str) -> Candidate:
    """The fit with the main parameter free in each band, in the order that the joint fit found.

    Where the bands truly differ, the joint fit has bent the passbands to hide that. So the stated
    passbands are weighed against the bent ones again.
    """

    def under(assumptions: Assumptions) -> Candidate:
        sample = joint.sample_under(assumptions)
        # No band alone can show a variation with frequency.
        varying = [p.name for p in sample.measured if sample.model.varies_with_frequency([p])]
        sample = sample.holding({name: joint.scalars[name] for name in varying if name != main})
        sample = sample.with_parameters(
            [replace(p, per_band=True) if p.name == main else p for p in sample.parameters]
        )
        objective = joint.problem.objective(assumptions, sample)
        if joint.problem.data.noise == "unknown":
            # What is left once each band is free is noise.
            objective = replace(objective, tolerance=Tolerance.of_noise(joint.solution.dof))
        solution = solve(objective, joint.solution.varied_values, _MOST_STEPS)
        return Candidate(joint.problem, assumptions, sample, solution)

    if joint.problem.measured_passbands:
        return under(joint.assumptions)
    stated = under(replace(joint.assumptions, is_exact=True))
    if joint.assumptions.is_exact or judge.describes_data(stated):
        return stated
    return next(iter(ranked(judge, [stated, under(joint.assumptions)])))


def band_values(candidate: Candidate) -> dict[str, Floats]:
    """The measured parameters and what the model derives from them, each with its whole `_sd`."""
    solution, sample = with_nuisance_parameters(candidate).solution, candidate.sample
    frequency_thz = np.array(candidate.problem.response.states.frequencies_thz)

    own = {each.name for each in (*sample.model.parameters, *sample.measured)}
    effects = {name: solution.errors(name) for name in own & solution.varied_values.keys()}
    # A value may be zero, and its unit may be of any size.
    sizes = {k: abs(candidate.scalars[k]) + np.abs(each).max() for k, each in effects.items()}
    steps = {name: RELATIVE_STEP * size for name, size in sizes.items()}

    def at(stepped: str) -> dict[str, Floats]:
        values = {
            name: (each + (steps[name] if name == stepped else 0)) * np.ones(len(frequency_thz))
            for name, each in solution.values.items()
            if name in candidate.scalars
        }
        measured = {each.name: values[each.name] for each in sample.measured}
        return measured | dict(sample.model.band_values(frequency_thz, values))

    values, moved = at(""), {name: at(name) for name in effects}
    for key, value in list(values.items()):
        errors = sum((moved[name][key] - value) / steps[name] * effects[name] for name in effects)
        values[f"{key}_sd"] = np.linalg.norm(errors, axis=0)
    return values


def curves(candidate: Candidate) -> xr.Dataset:
    """Data and model as polarization, and the residuals as a share of each band's signal."""
    problem, solution, data = candidate.problem, candidate.solution, candidate.problem.data
    states, instrument = problem.response.states, problem.response.instrument
    dense_deg, dense_incidence_deg = data.angle_deg, data.incidence_deg
    # A spectrum's figure has no curves against the angle, and each incidence has its own gain.
    if not is_spectrum(len(states.bands)) and data.at_each_incidence.shape[1] == 1:
        dense_deg = np.linspace(dense_deg.min(), dense_deg.max(), _CURVE_POINTS)
        if dense_incidence_deg is not None:
            dense_incidence_deg = np.full(_CURVE_POINTS, dense_incidence_deg[0])
    flaws = [f for each in problem.flaws if (f := each.at_angles(dense_deg))]
    between = replace(data, angle_deg=dense_deg, incidence_deg=dense_incidence_deg)
    smooth = replace(problem, flaws=flaws, unexplained=None, data=between)
    dense = smooth.objective(candidate.assumptions, candidate.sample).model.predict(solution.values)

    measured = data.light(instrument).measured()
    model = instrument.polarization(data.as_read(dense)).measured()
    residual = data.as_read(solution.differences) / data.signal[:, None]
    residual = np.abs(residual) if data.coherent else residual
    points, along = ("angle_deg", "frequency_thz"), ("model_angle_deg", "frequency_thz")
    state_dim, state_values = states.coordinate
    shown = [name for name in ("s0", "dolp", "aolp_deg", "ellipticity_deg") if name in measured]
    incidences = {
        "incidence_deg": ("angle_deg", data.incidence_deg),
        "model_incidence_deg": ("model_angle_deg", dense_incidence_deg),
    }
    return Dataset(
        {
            **{key: (points, measured[key]) for name in shown for key in (name, f"{name}_sd")},
            **{f"model_{name}": (along, np.where(data.lit, model[name], np.nan)) for name in shown},
            "residual": (
                (*points, state_dim),
                np.where(data.of_states(data.used), residual, np.nan),
            ),
        },
        {
            "angle_deg": data.angle_deg,
            "model_angle_deg": dense_deg,
            "frequency_thz": list(states.frequencies_thz),
            state_dim: state_values,
            **(incidences if data.is_oblique else {}),
        },
        {"s0_is_transmission": data.source_power is not None},
    )
