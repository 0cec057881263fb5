"""The Mueller matrix from a rotation scan, with a check that one describes the data."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import chdtri

from ..._util.arrays import Floats
from ...dataset import along_one_axis, scan_states
from ..instrument import Calibration, CalibrationSource, Response
from ..scan import (
    FALSE_ALARM,
    Observations,
    count_distinct,
    empty_beam,
    known_calibration,
    linearized,
    observe,
)
from ._estimate import Estimate, estimate_matrices
from ._geometry import LOOSENED, MIN_ANGLES, assumed_response, assumptions, has_transmission
from ._quantities import quantities
from ._results import BandMueller, Mueller, origin_of

# A source that varies by more than this share of its power is mentioned.
_NOTABLE_POWER_RMS = 0.005
# With no stated noise, values that miss by more than this share of the signal are a misfit.
_MAX_UNSTATED_NOISE = 0.01
# A depolarization is impossible if it lies this far below zero, in value and in its own deviations.
_LEAST_DEPOLARIZATION, _IMPOSSIBLE_SD = -0.01, 5.0


def mueller_of_rotation(scan: xr.Dataset, calibration: CalibrationSource | None) -> Mueller:
    """What `measure_mueller` gives for a rotation scan."""
    calibration, warnings = known_calibration(scan, calibration)
    scan = linearized(along_one_axis(scan), calibration)
    seen = observe(scan, "a Mueller matrix", MIN_ANGLES)
    warnings += seen.warnings
    response = assumed_response(scan, calibration)
    scale_sd = np.zeros(len(seen.lit))
    if (beam := empty_beam(scan, response.stokes_matrix)) is not None:
        power, power_sd = (each[seen.index] for each in beam)
        seen, scale_sd = seen.over_power(power), np.nan_to_num(power_sd / power).mean(axis=0)
        # The detector's curvature applies to the intensities as they were read.
        response = replace(response, curvature_modes=response.curvature_modes * power.mean())
    assumed = assumptions(scan, calibration, beam is not None, response.measures_s3)

    estimate, describes_data = _checked_estimate(scan, seen, response, calibration, warnings)
    if not describes_data:
        assumed[0] = LOOSENED
    if count_distinct(seen.angle_deg) == MIN_ANGLES:
        assumed.append("Three angles cannot show a drift of the source, so it is taken as steady.")
    elif estimate.power_rms > _NOTABLE_POWER_RMS:
        assumed.append(
            f"The source's power varied by {estimate.power_rms:.1%} during the scan, which the "
            "values and their uncertainties allow for."
        )
    found = quantities(estimate.matrix, estimate.errors, scale_sd[seen.lit])
    if beam is None and not has_transmission(scan, calibration):
        del found["transmission"], found["transmission_sd"]
    lit = iter(range(int(seen.lit.sum())))
    bands = [
        BandMueller.of(frequency_thz, found, next(lit)) if is_lit else BandMueller(frequency_thz)
        for frequency_thz, is_lit in zip(scan_states(scan).frequencies_thz, seen.lit, strict=True)
    ]
    if impossible := [band for band in bands if _overpolarizes(band)]:
        describes_data = False
        warnings.append(
            f"The depolarization at {', '.join(f'{b.frequency_thz:g}' for b in impossible)} THz is "
            "negative, which no sample can give, so the values may be far off. Check the "
            "calibration, and that the beam stays on one spot of the sample."
        )
    return Mueller(
        bands=tuple(bands),
        measures_s3=response.measures_s3,
        describes_data=describes_data,
        chi_squared=estimate.chi_squared,
        dof=estimate.dof,
        angles=len(seen.angle_deg),
        assumed=tuple(assumed),
        warnings=tuple(warnings),
        origin=origin_of(scan, calibration),
    )


def _overpolarizes(band: BandMueller) -> bool:
    limit = min(_LEAST_DEPOLARIZATION, -_IMPOSSIBLE_SD * band.depolarization_sd)
    return band.depolarization < limit


def _times_s(scan: xr.Dataset, seen: Observations) -> Floats:
    """When each point was taken. Without times, the points are taken to follow in their order."""
    if "time_s" in scan and np.isfinite(time_s := scan["time_s"].values[seen.index]).all():
        return np.asarray(time_s, dtype=np.float64)
    return np.arange(len(seen.angle_deg), dtype=np.float64)


def _fits(estimate: Estimate) -> bool:
    return estimate.dof < 1 or bool(estimate.chi_squared < chdtri(estimate.dof, FALSE_ALARM))


def _with_more_noise(seen: Observations, estimate: Estimate) -> Observations:
    """The observations with the noise that the residuals of this estimate show."""
    ratio = np.sqrt(max(estimate.chi_squared / max(estimate.dof, 1), 1.0))
    return replace(seen, weight=seen.weight / ratio)


def _checked_estimate(
    scan: xr.Dataset,
    seen: Observations,
    response: Response,
    calibration: Calibration | None,
    warnings: list[str],
) -> tuple[Estimate, bool]:
    """The estimate, and whether a Mueller matrix describes the data under this response."""
    time_s = _times_s(scan, seen)
    estimate = estimate_matrices(seen, response, time_s)
    is_noise_plausible = True
    if seen.noise == "unknown":
        seen = _with_more_noise(seen, estimate)
        estimate = estimate_matrices(seen, response, time_s)
        is_noise_plausible = (
            seen.relative_rms(1 / np.where(seen.used, seen.weight, 1)) < _MAX_UNSTATED_NOISE
        )
        warnings.append(
            "The scan states no uncertainties and has too few values to show its noise, so the "
            "uncertainties here may be far too small. Measure more angles."
        )
    if _fits(estimate) and is_noise_plausible:
        return estimate, True

    response = assumed_response(scan, calibration, is_loose=True)
    estimate = estimate_matrices(seen, response, time_s)
    instrument = f"calibration {calibration.id}" if calibration else "ideal analyzers"
    if _fits(estimate) and is_noise_plausible:
        warnings.append(
            f"No sample gives these intensities with {instrument}, so the analyzers' errors were "
            "fitted too, and the uncertainties are larger. Calibrate the polarimeter."
        )
        return estimate, False
    warnings.append(
        f"No Mueller matrix describes these intensities with {instrument}, even if the analyzers "
        "have the usual errors, so the values may be far off. Check the order of the analyzers, "
        "the sense of the rotation, and that the beam stays on one spot of the sample."
    )
    widened = estimate_matrices(_with_more_noise(seen, estimate), response, time_s)
    return replace(widened, chi_squared=estimate.chi_squared), False
