"""Making a calibration: the matrices from known light, and the passbands from standards."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import as_scan, scan_dims, scan_states, with_generator_states, without_phase
from ...optics import AnalyzerStates, Retarder
from ..instrument import (
    Calibration,
    CalibrationErrorRows,
    four_columns,
    has_dispersive_retarder,
    origin_simulated,
    response_of,
)
from ..objective import independent_errors
from ..scan import polarized_detector_warnings
from . import _checks as checks
from . import _empty_beam as empty_beam
from ._known_light import LEAK_SDS, known_light, observe_again
from ._matrix_fit import MatrixFit, fit_matrices
from ._retarder import RetarderBand, fit_retarder
from ._standards import calibrate_passbands

# The polarizer's leak makes a little S3, whose effect is known only once the retarder is.
_RETARDER_ROUNDS = 2
# With a larger condition number, states that have no retarder are taken not to show S3.
_MAX_S3_CONDITION = 30.0
# A generator's states are warned of if they magnify noise this much more than the usual ones, which
# turn two quarter-wave plates and have the condition number 13.
_ILL_CONDITIONED_GENERATOR = 40.0
# Every run records the uncertainty, so its numbers are kept short.
_DIGITS = 7
# Up to the first number of entries, the covariance is about as small as the errors by band. Up to
# the second, programs written for earlier releases expect it.
_FEW_ENTRIES, _MOST_COVARIANCE_ENTRIES = 256, 2048


@dataclass(frozen=True)
class _Matrices:
    """The matrices as they are stored, with their errors, and what else each band stores."""

    values: Floats
    errors: CalibrationErrorRows
    bands: Sequence[dict[str, Any]] = ()
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def calibrate(
    scan: xr.Dataset,
    *,
    standards: xr.Dataset | None = None,
    retarder: Retarder | None = None,
    input_retarder: Retarder | None = None,
) -> Calibration:
    """Measure the response of any polarimeter, from a polarizer, known states or the empty beam.

    Parameters
    ----------
    scan
        A scan over `angle_deg`, the transmission axis of a polarizer in the sample's place. The
        beam may be partly polarized, at any angle. Or a list of points with `known_stokes`. A
        polarimeter with a generator needs only readings of the empty beam.
    standards
        Readings of the empty beam and behind known plates, such as silicon wafers: a list of
        points with `thickness_mm`, `n_ordinary` and perhaps `thickness_sd_mm`.
    retarder
        The fast axis and rough retardance of a retarder among the analyzer states, in place of
        those that the scan records. Linear light cannot show the sign of S3 without them.
    input_retarder
        The same for a retarder before the sample. If the scan records none, it is like `retarder`.

    Returns
    -------
    Calibration
        Each band's measurement matrix, the beam's polarization and the detector's nonlinearity,
        with their covariance. With standards, also each band's effective passband.

    Examples
    --------
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> angle_deg = np.arange(0, 180, 10)
    >>> turn = np.radians(angle_deg)[:, None, None]
    >>> analyzers = np.radians([[0, 45, 90, 135]] * 4)
    >>> malus = np.cos(turn - np.radians(2)) ** 2 * np.cos(turn - analyzers) ** 2
    >>> calibration = calibrate(build_scan({"angle_deg": angle_deg}, malus, None, PAPER_WHEEL))
    >>> round(calibration.input_tilt_deg, 2)
    2.0
    """
    scan = without_phase(as_scan(scan, "a calibration"))
    if "angle_deg" not in scan_dims(scan) and "known_stokes" not in scan:
        scan = with_generator_states(scan)
    states = scan_states(scan)
    plates = {"retarder": retarder or states.retarder}
    if states.has_input_retarder:
        plates["input_retarder"] = input_retarder or states.input_retarder or retarder
    states = states.model_copy(update=plates)
    if states.has_generator and "uid" not in scan.attrs:
        scan, states = empty_beam.without_blind_bands(scan, states)
    fit, matrices = (_of_empty_beam if states.has_generator else _of_known_light)(scan, states)
    calibration = Calibration.from_content(_content(scan, states, fit, matrices))
    return calibration if standards is None else calibrate_passbands(standards, calibration)


def _of_empty_beam(scan: xr.Dataset, states: AnalyzerStates) -> tuple[MatrixFit, _Matrices]:
    fit, optics = empty_beam.fit_empty_beam(scan, states)
    bands = empty_beam.described_bands(fit, optics)
    condition = np.array([band["condition_number"] for band in bands])
    warnings = (
        *empty_beam.optics_warnings(fit, optics, states),
        *checks.ill_conditioned(condition, _ILL_CONDITIONED_GENERATOR, states),
    )
    return fit, _Matrices(
        fit.matrices, fit.errors(), bands, (*empty_beam.assumed(fit, optics),), warnings
    )


def _of_known_light(scan: xr.Dataset, states: AnalyzerStates) -> tuple[MatrixFit, _Matrices]:
    data, light = known_light(scan)
    checks.check_data(data, light, states)
    no_s3 = np.zeros(data.weight.shape[1:])
    fit = fit_matrices(data, light, no_s3, states)
    checks.check_light(fit, states)
    if fit.has("nonlinearity"):
        fit = fit_matrices(*observe_again(scan, fit.curvature), no_s3, states)
    if states.has_retarder and not states.has_channels and light.columns == 3:
        # A table says nothing of its bands' widths, and may well come from a continuous wave.
        fit, matrices = _with_inferred_s3(fit, states, has_dispersive_retarder(scan_states(scan)))
    else:
        matrices = _as_measured(fit, states)
    rows, columns = matrices.values.shape[1:]
    condition = np.linalg.cond(matrices.values) + (np.inf if rows < columns else 0.0)
    checks.check_condition(condition, states, f"S0 to S{columns - 1}")
    warnings = [*checks.matrix_warnings(matrices.values, matrices.errors.matrices_sd, states)]
    if not states.has_channels and states.detector_axis_deg is None:
        warnings = [*polarized_detector_warnings(scan, response_of(states, None)), *warnings]
    return fit, replace(matrices, warnings=(*matrices.warnings, *warnings))


def _as_measured(fit: MatrixFit, states: AnalyzerStates) -> _Matrices:
    """The matrices, with a column for S3 if both the light and the states show it."""
    errors, columns, assumed = fit.errors(), fit.light.columns, tuple[str, ...]()
    if columns == 3 and states.has_channels:
        assumed = (
            "The channels do not respond to circular polarization, which linear light cannot show.",
        )
    if not states.has_retarder and (
        len(states.states) < 4 or np.linalg.cond(fit.matrices).min() > _MAX_S3_CONDITION
    ):
        columns = 3
    errors = errors.with_matrices(
        errors.shared_matrices[..., :columns], errors.own_matrices[..., :columns]
    )
    return _Matrices(fit.matrices[..., :columns], errors, assumed=assumed)


def _with_inferred_s3(
    fit: MatrixFit, states: AnalyzerStates, has_echoes: bool
) -> tuple[MatrixFit, _Matrices]:
    retarder = states.retarder or Retarder()

    def retarder_of(fit: MatrixFit) -> list[RetarderBand]:
        return fit_retarder(states, retarder, fit.matrices, fit.errors().matrices_sd, has_echoes)

    for _ in range(_RETARDER_ROUNDS):
        column = np.array([band.s3_column for band in retarder_of(fit)])
        fit = fit_matrices(fit.data, fit.light, column, states)
    errors, bands = fit.errors(), retarder_of(fit)
    column = np.array([band.s3_column for band in bands])
    values = np.concatenate([fit.matrices, column[..., None]], axis=-1)
    of_s3 = np.array([independent_errors(band.s3_covariance) for band in bands])
    own = np.hstack([four_columns(errors.own_matrices), of_s3[..., None] * np.eye(4)[3]])
    errors = errors.with_matrices(four_columns(errors.shared_matrices), own)

    described = [
        {
            "retardance_deg": band.retardance_deg,
            "retardance_deg_sd": band.retardance_deg_sd,
            "retarder_diattenuation": band.diattenuation,
            "retarder_fast_axis_deg": band.fast_axis_deg,
            "s3_scale_sd": band.s3_scale_sd,
        }
        for band in bands
    ]
    assumed, warnings = checks.assumed_retarder(retarder), checks.retarder_warnings(bands, states)
    return fit, _Matrices(values, errors, described, (assumed,), (*warnings,))


def _content(
    scan: xr.Dataset, states: AnalyzerStates, fit: MatrixFit, matrices: _Matrices
) -> dict[str, Any]:
    values, errors = fit.solution.values, matrices.errors
    chi_squared = fit.solution.total_chi_squared
    conditions, residual_rms = np.linalg.cond(matrices.values), fit.residual_rms
    bands = [
        {
            "frequency_thz": frequency_thz if states.frequency_known else None,
            "wavelength_nm": states.bands[i].wavelength_nm,
            "matrix": matrices.values[i].tolist(),
            "condition_number": float(conditions[i]),
            "residual_rms": float(residual_rms[i]),
            **{name: float(values[name][i]) for name in LEAK_SDS if fit.has(name)},
        }
        for i, frequency_thz in enumerate(states.frequencies_thz)
    ]
    for band, described in zip(bands, matrices.bands, strict=False):
        band.update(described)
    uncertainty, assumed = {}, [*fit.light.assumed, *matrices.assumed]
    if matrices.values.size <= _MOST_COVARIANCE_ENTRIES and not states.has_generator:
        uncertainty["covariance"] = _rounded(errors.covariance())
    if matrices.values.size > _FEW_ENTRIES or states.has_generator:
        uncertainty["shared_errors"] = _rounded(errors.shared)
        uncertainty["band_errors"] = _rounded(errors.own)
    dolp_sd = fit.solution.sd("input_unpolarized").item() if fit.has("input_unpolarized") else 0.0
    if dolp_sd:
        assumed.append("The part of the beam that is not linearly polarized is unpolarized.")
    return {
        "time": float(scan.attrs.get("time") or time.time()),
        "source": str(scan.attrs.get("uid") or scan.attrs.get("source") or "table"),
        "wheel_id": states.id,
        "analyzers_deg": states.analyzers_deg,
        "state_labels": states.labels,
        "states": [state.model_dump() for state in states.states if states.has_generator],
        "sector_order": states.order,
        **states.model_dump(mode="json", include={"retarder", "input_retarder"}),
        "simulated": origin_simulated(scan.attrs),
        "bench": scan.attrs.get("bench") or None,
        "input_tilt_deg": fit.beam[0],
        "input_dolp": fit.beam[1],
        "input_dolp_sd": dolp_sd,
        "bands": bands,
        **uncertainty,
        "reduced_chi_squared": chi_squared / fit.dof if fit.data.noise == "stated" else None,
        "nonlinearity": fit.nonlinearity,
        "detector_curvature": fit.curvature if fit.has("nonlinearity") else None,
        "assumed": assumed,
        "flaws": {flaw.term: flaw.size for flaw in fit.rough},
        "limit": fit.limit,
        "warnings": [*fit.data.warnings, *checks.fit_warnings(fit, states), *matrices.warnings],
    }


def _rounded(values: Floats) -> list[Any]:
    short = [float(f"{value:.{_DIGITS}g}") for value in values.ravel().tolist()]
    return list(np.reshape(short, values.shape).tolist())
