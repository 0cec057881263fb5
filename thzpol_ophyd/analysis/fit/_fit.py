"""The full retrieval: a sample model's parameters from all the intensities of a rotation scan."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from ...dataset import along_one_axis, as_scans, scan_states
from ...errors import InputError
from ...optics import Material
from ...optics.models import ModelSetting, Values
from ..instrument import (
    Calibration,
    CalibrationSource,
    has_dispersive_retarder,
    known_response,
    stated_bandwidth,
    with_bandwidth,
    with_known_retarder,
)
from ..scan import empty_beam, known_calibration, linearized, observe
from ._assembly import with_parameters, with_upper_bound
from ._described_sample import ModelSource, assumed_facts, described_sample, recorded_model
from ._diagnosis import instrument_warning, misfit_warning, outlier_warning
from ._isotropic import cancels, isotropic_solution
from ._paper import CANCELLING, aolp_swing_deg
from ._results import BandFit, Fit
from ._search import search
from ._strategy import Outcome, Task, at_other_thicknesses, solve_task

IDEALIZED = "The model was CHANGED to the paper's ideal retarder"
IDEALIZED_WARNING = (
    "Of the two plate models, only the paper's ideal retarder describes these data, so that was "
    "fitted. It has no echoes, and one frequency in each band. No real plate is like that, so "
    "check where the data came from."
)
# A searched index replaces the assumed one if it gains this much in χ², two standard deviations,
# and the echoes fix it to this share.
_BETTER_INDEX, _SHOWN_SHARE = 4.0, 0.05


def fit_birefringence(
    scan: xr.Dataset,
    *,
    thickness_mm: float | None = None,
    n_ordinary: float | None = None,
    bandwidth: float | None = None,
    echoes: bool = True,
    calibration: CalibrationSource | None = None,
    free: Collection[str] = (),
    max_delta_n: float | None = None,
    start: Fit | None = None,
    model: ModelSource | None = None,
    material: str | Material | Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Fit:
    """Fit a sample model to a rotation scan: by default a plate or a stack, with its echoes.

    What is not given here comes from the scan: its sample, its passbands and its calibration. No
    first guess is needed.

    Parameters
    ----------
    scan
        A rotation scan, from `read_run` or `read_table`.
    thickness_mm, n_ordinary, material
        The plate. A material is a built-in name, or an `optics.Material`.
    bandwidth
        Gaussian passbands of this full width at half maximum, as a share of their centre.
    echoes
        False gives a plate without surfaces, as in the paper.
    calibration
        A calibration, or its file, to use in place of the recorded one.
    free
        What to fit besides: `thickness`, `n_ordinary`, `absorption`, `dispersion`, `bandwidth`,
        `depolarization`, `decoherence`, or another group of the model's nuisance parameters.
    max_delta_n
        Where the search for the size of Δn ends.
    start
        An earlier fit of the same sample. The search is skipped if its solutions still fit.
    model
        `plate`, `rotator`, `wire-grid`, `depolarizer`, an installed plugin's name,
        `module:attribute`, or a subclass of `optics.models.SampleModel`.
    parameters
        Values for the model's parameters, and with the ending `_sd` their priors.

    Returns
    -------
    Fit
        The parameters with their whole uncertainty, any other solutions, and what was assumed.

    Examples
    --------
    >>> from thzpol_ophyd.config import load_config
    >>> from thzpol_ophyd.sim import Bench
    >>> scan = Bench(load_config({"simulation": {"flaws": False}})).quick_scan(range(0, 181, 10))
    >>> round(fit_birefringence(scan, thickness_mm=1.0, n_ordinary=2.108).delta_n, 3)
    0.047
    """
    if len(scans := as_scans(scan, "a fit")) > 1:
        raise InputError("a fit takes one scan; `fit_groups` takes several")
    scan = along_one_axis(scans[0])
    sample = described_sample(
        scan,
        thickness_mm=thickness_mm,
        n_ordinary=n_ordinary,
        material=material,
        model=model,
        free=free,
        parameters=parameters,
    )
    calibration, warnings = known_calibration(scan, calibration)
    states = with_known_retarder(scan_states(scan), calibration)
    states = states if bandwidth is None else with_bandwidth(states, bandwidth)
    response, linear = known_response(states, calibration), linearized(scan, calibration)
    centres_thz = tuple(band.centre_thz for band in states.passbands)
    setting = ModelSetting(sample, centres_thz, echoes, max_delta_n, response.measures_s3)
    # A sample that cannot be modelled is refused before its data are looked at.
    sample_model = recorded_model(sample)(setting)
    data = observe(linear, "a fit")
    if (beam := empty_beam(linear, response.stokes_matrix)) is not None:
        data = data.over_power(beam[0][data.index])
    measured = calibration.passbands if calibration and bandwidth is None else None
    task = Task(data, setting, states, response, measured, is_referenced=beam is not None)

    swings_deg = aolp_swing_deg(
        data.polarization(response.stokes_matrix).aolp_deg, response.tilt_deg
    )
    bands = tuple(map(BandFit, states.frequencies_thz, swings_deg.tolist()))
    assumed = assumed_facts(sample, calibration, scan) | {"axis_label": sample_model.axis_label}
    outline = Fit(
        "full",
        math.nan,
        math.nan,
        None,
        bands,
        assumed,
        (*warnings, *data.warnings),
        model=sample.model,
        scan=scan,
    )
    if cancels(task.as_stated.forward):
        return _described(outline, task, calibration, [CANCELLING])

    may_idealize = (
        sample.model == "plate"
        and bandwidth is None
        and not sample.free
        and task.idealized().states != states
    )
    if has_dispersive_retarder(states):
        # The correction is small, so a rough solution gives it well enough.
        task = task.without_retarder_dispersion(search(task.as_stated)[0])
    outcome = solve_task(task, _starts(start), may_idealize=may_idealize)
    if start is not None and not outcome.describes_data:
        outcome = solve_task(task, may_idealize=may_idealize)
    remarks = []
    if sample_model.assumed_values and not outcome.is_idealized:
        outcome, remark = _with_assumptions_checked(outcome, sample_model.assumed_values)
        remarks.append(remark)
    elif others := at_other_thicknesses(outcome):
        outcome = replace(outcome, unassumed=others)
        remarks.append(
            "The stated thickness fits only if the passbands are unusual, and another one, such as "
            f"{others[0].scalars['thickness_mm']:.3g} mm, fits better. Δn goes as the inverse of "
            "the thickness, so its uncertainty was raised. Measure the thickness again, or "
            "calibrate the passbands with wafers."
        )
    return _result(outline, outcome, calibration, remarks)


def _starts(earlier: Fit | None) -> list[Values]:
    if earlier is None or earlier.solution is None or earlier.axis_deg is None:
        return []
    own = {**earlier.solution.scalars, "axis_deg": earlier.axis_deg}
    return [
        own,
        *(
            {**own, **a.fitted, "delta_n": a.delta_n, "axis_deg": a.axis_deg}
            for a in earlier.alternatives
        ),
    ]


def _with_assumptions_checked(assumed: Outcome, values: Mapping[str, str]) -> tuple[Outcome, str]:
    """Search what the model had to assume, and take the result if it is clearly better."""
    names, what = " and ".join(values), " and ".join(values.values())
    searched = solve_task(assumed.task.freeing(*values))
    best = searched.solutions[0]
    gain = (assumed.solutions[0].chi_squared - best.chi_squared) / best.needed_scale**2
    is_shown = all(best.sd(name)[0] < _SHOWN_SHARE * best.scalars[name] for name in values)
    # Uncertain passbands can be bent to suit a wrong index, which the right one does not need.
    is_simpler = searched.keeps_stated_values and not assumed.keeps_stated_values
    if searched.describes_data and (
        (is_shown and (gain > _BETTER_INDEX or is_simpler)) or not assumed.describes_data
    ):
        searched = replace(searched, is_self_calibrated=assumed.is_self_calibrated)
        return (
            searched,
            f"The sample's {names} is not known, so it was searched for in the echoes. "
            "Give it if you know it.",
        )
    most = assumed.solutions[0].chi_squared + _BETTER_INDEX * best.needed_scale**2
    assumed = replace(assumed, unassumed=[s for s in searched.solutions if s.chi_squared < most])
    return assumed, (
        f"The sample's {names} is not known, so {what} is assumed. Give it for any other material."
    )


def _result(
    outline: Fit, outcome: Outcome, calibration: Calibration | None, warnings: list[str]
) -> Fit:
    if outcome.is_idealized:
        outline = replace(outline, model_change=IDEALIZED)
        warnings.append(IDEALIZED_WARNING)
    if outcome.is_self_calibrated:
        cause = (
            f"The calibration {calibration.id} does not suit this scan"
            if calibration
            else "The analyzers are not ideal, and there is no calibration"
        )
        warnings.append(
            f"{cause}, so the analyzers' errors were fitted along with the sample, and the result "
            "is less certain. Calibrate the polarimeter."
        )
    elif unexplained := instrument_warning(outcome):
        warnings.append(unexplained)
    choice = outcome.test.choose(outcome.solutions)
    if not outcome.describes_data:
        warnings.append(misfit_warning(outcome, outcome.solutions[0]))
    if outlier := outlier_warning(outcome, choice.solution):
        warnings.append(outlier)
    outline = _described(outline, outcome.task, calibration, warnings)
    # A model that misses the data cannot show that there is no birefringence.
    if outcome.describes_data and (isotropic := isotropic_solution(outcome.solutions[0])):
        return with_upper_bound(outline, outcome, isotropic)
    return with_parameters(outline, outcome, choice)


def _described(
    outline: Fit, task: Task, calibration: Calibration | None, warnings: list[str]
) -> Fit:
    """The outline with what the fit finally assumed."""
    model, passbands = task.as_stated.forward.model, task.states.passbands
    assumed = {
        "bandwidth": [None if band.curve else band.bandwidth for band in passbands],
        "echoes": task.setting.echoes,
        "max_delta_n": getattr(model, "max_delta_n", None),
        "reference_thz": model.reference_thz,
        "passbands_calibrated": task.measured_passbands is not None,
    }
    if task.measured_passbands:
        bands = "from the calibration's standards"
    else:
        kinds = (
            "a measured curve"
            if b.curve
            else f"a Gaussian of width {stated_bandwidth(b):g}"
            if b.bandwidth
            else "one frequency"
            for b in passbands
        )
        bands = f"each nominally {' or '.join(dict.fromkeys(kinds))}"
    notes = (
        *model.assumptions(),
        f"Passbands: {bands}.",
        *(calibration.assumed if calibration else ()),
    )
    return replace(
        outline,
        assumed=outline.assumed | assumed,
        notes=notes,
        warnings=(*outline.warnings, *warnings),
    )
