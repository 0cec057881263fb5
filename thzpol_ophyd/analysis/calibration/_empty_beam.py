"""Calibrating a generator and an analyzer together, from the empty beam."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import as_rotation, moving_positions
from ...errors import InputError, Notice
from ...optics import AnalyzerStates, InstrumentMatrix
from ..equation import Equation, States
from ..flaws import PLATES, plates_of, stated_retardance_deg
from ..instrument import without_curvature
from ..objective import Objective, Solution, solve
from ..scan import observe, without_outliers
from . import _checks as checks
from ._flawed_optics import MAY_BE_LARGE, FlawedOptics
from ._known_light import KnownLight
from ._matrix_fit import MatrixFit, fit_analyzers

# Two retarders have this condition number about 8° from a half wave.
_BLIND_CONDITION = 100.0


def without_blind_bands(
    scan: xr.Dataset, states: AnalyzerStates
) -> tuple[xr.Dataset, AnalyzerStates]:
    """A wide sweep passes frequencies at which a waveplate is a half or a whole wave."""
    conditions = InstrumentMatrix(_described(states).nominal_rows()).condition_numbers
    if (is_blind := ~(conditions < _BLIND_CONDITION)).all() or not is_blind.any():
        return scan, states
    blind = ", ".join(f"{f:g}" for f in np.compress(is_blind, states.frequencies_thz))
    text = f"The states fix no Mueller matrix at {blind:.200} THz, which is left out."
    warnings = [*scan.attrs.get("read_warnings", ()), Notice("not_calibrated", text)]
    kept = np.flatnonzero(~is_blind).tolist()
    return scan.isel(frequency_thz=kept).assign_attrs(read_warnings=warnings), states.selected(kept)


def _described(states: AnalyzerStates) -> AnalyzerStates:
    """A waveplate that is not described is taken as a quarter wave."""
    return states.model_copy(update=dict(zip(PLATES, plates_of(states), strict=True)))


def fit_empty_beam(scan: xr.Dataset, states: AnalyzerStates) -> tuple[MatrixFit, FlawedOptics]:
    """The fit of the optics' errors."""
    if moving := moving_positions(scan):
        raise InputError(
            "a polarimeter with a generator is calibrated with the empty beam, and in this scan "
            f"{moving[0]} varies: measure with nothing in the sample's place"
        )
    described = _described(states)
    nominal = described.measuring_matrix()
    data = observe(as_rotation(scan), "a calibration", 1)
    checks.check_size_and_bands(data, states)
    optics = FlawedOptics(described, data.signal / (2 * nominal.rows[..., 0, 0].mean(axis=1)))
    advice = "Check the dark level, and that the beam is steady and centred."
    light = KnownLight(np.eye(4), np.zeros(len(data.time)), (), "the empty beam", advice, (), 0.0)

    # The bands are problems of their own until the detector's curvature joins them.
    equation = Equation(States(light.sent, light.angle_deg, np.zeros(0)), [optics])
    held = {*optics.optional, "coherence_loss", "variance"} - set(MAY_BE_LARGE)

    def plain(weight: Floats) -> Solution:
        objective = Objective(data.intensity, weight, equation, held=held)
        return solve(objective, optics.start(data.intensity, weight))

    data, first = without_outliers(data, states, plain)
    if (residual := data.relative_rms(first.differences)) > checks.MAX_RMS:
        raise InputError(
            f"this is no empty beam: optics near the stated ones miss it by {residual:.0%} of the "
            "signal. Check the waveplates' retardances and fast axes, and the stages' senses"
        )
    unknowns = 2 * len(optics.plates) + 2
    dof, count = data.used.sum(axis=(0, 2)) - unknowns, unknowns * len(data.signal)
    fit = fit_analyzers(data, light, optics, first.varied_values, count, optics.optional)
    if data.noise != "unknown":
        return fit, optics
    # Only the fit shows the noise of each band. So χ² cannot judge that fit, and the checks must
    # still take the noise as unknown.
    weighted = data.with_noise_from(fit.solution.residuals, dof)
    fit = fit_analyzers(weighted, light, optics, fit.solution.varied_values, count, optics.optional)
    return replace(fit, data=replace(weighted, noise="unknown")), optics


def described_bands(fit: MatrixFit, optics: FlawedOptics) -> list[dict[str, Any]]:
    """What `BandCalibration` holds of the optics. States that fix no matrix are refused."""
    values, solution, states = fit.solution.values, fit.solution, optics.states
    instrument = InstrumentMatrix.of(fit.matrices, states.instrument_matrix().shape)
    checks.check_condition(instrument.condition_numbers, states, "a Mueller matrix")
    # What the states cannot measure of the identity, such as a slight response to S3, is known.
    whole = InstrumentMatrix.of(fit.matrices, (4, 4))
    unmeasured = np.trace(whole.rows - instrument.rows, axis1=-2, axis2=-1)
    readings = without_curvature(fit.data.intensity, fit.curvature)[0]
    readings = np.where(fit.data.used, readings, solution.predicted).mean(axis=0)
    empty = instrument.mueller(readings - unmeasured)

    columns = {
        "condition_number": instrument.condition_numbers,
        "empty_beam": empty / empty[:, :1, :1],
    }
    for plate in optics.plates:
        own, name = f"{plate}_retardance_deg", plate.replace("retarder", "retardance_deg")
        columns[name] = stated_retardance_deg(optics.states, plate) + values[own]
        columns[f"{name}_sd"] = solution.sd(own)
    offsets = [each for each in ("polarizer", *optics.offsets) if fit.has(f"{each}_offset_deg")]
    sds = {each: solution.sd(f"{each}_offset_deg") for each in offsets}
    return [
        {name: each[i].tolist() for name, each in columns.items()}
        | {"offsets_deg": {each: float(values[f"{each}_offset_deg"][i]) for each in offsets}}
        | {"offsets_deg_sd": {each: float(sds[each][i]) for each in offsets}}
        for i in range(len(states.bands))
    ]


def assumed(fit: MatrixFit, optics: FlawedOptics) -> Iterator[str]:
    has_polarizer = any(state.polarizer_deg is not None for state in optics.states.states)
    is_of_polarizer = has_polarizer and not fit.has("polarizer_offset_deg")
    zero = "polarizer's axis" if is_of_polarizer else "beam's polarization"
    yield f"The empty beam cannot show a turn of all the optics, so angles count from the {zero}."
    yield "The detector reads zero without light. An offset would pass for a depolarization."
    for plate in optics.plates:
        yield checks.assumed_retarder(getattr(optics.states, plate), plate)


def optics_warnings(
    fit: MatrixFit, optics: FlawedOptics, states: AnalyzerStates
) -> Iterator[Notice]:
    """Warnings about waveplates that were not described, or are not as they were."""
    values = fit.solution.values
    for plate in optics.plates:
        found_deg = stated_retardance_deg(states, plate) + values[f"{plate}_retardance_deg"]
        offset_deg = float(np.median(values[f"{plate}_offset_deg"]))
        yield from checks.unlike_stated(states, plate, found_deg, offset_deg)
