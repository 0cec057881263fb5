"""The Mueller matrix from a rotation scan, with a check that one describes the data."""

import numpy as np
import xarray as xr

from ...dataset import along_one_axis
from ...errors import Notice
from ..flaws import Drift
from ..instrument import CalibrationSource
from ..scan import DARK_SD, count_distinct, known_calibration, observe_turning
from ._assumptions import LOOSENED, MIN_ANGLES, assumed_response, assumptions, has_transmission
from ._estimate import estimate_matrices
from ._quantities import quantities
from ._results import BandMueller, Mueller, origin_of

# A source that varies by more than this share of its power is mentioned.
_NOTABLE_POWER_RMS = 0.005
# An uncalibrated analyzer can make a depolarization seem this far below zero, but no further.
_LEAST_DEPOLARIZATION = -0.01


def mueller_of_rotation(scan: xr.Dataset, calibration: CalibrationSource | None) -> Mueller:
    """What `measure_mueller` gives for a rotation scan."""
    calibration, warnings = known_calibration(scan, calibration)
    scan = along_one_axis(scan)
    response = assumed_response(scan, calibration)
    data, reference_sd = observe_turning(scan, response, "a Mueller matrix", MIN_ANGLES)
    estimate = estimate_matrices(data, response, Drift(data.time))
    warnings += [*data.warnings, *estimate.warnings(response)]
    if data.noise == "unknown":
        warnings.append(
            Notice(
                "noise_unknown",
                "The scan states no uncertainties and has too few values to show its noise, so the "
                "uncertainties here may be far too small. Measure more angles.",
            )
        )

    # The mean of a random walk differs from its start by about as much as the walk wanders.
    scale_sd = np.hypot(reference_sd, estimate.drift.wander_sd)[data.lit]
    matrices, errors = estimate.matrices[data.lit], estimate.errors[:, data.lit]
    found = quantities(np.moveaxis(matrices, 0, -1), errors.transpose(2, 3, 0, 1), scale_sd)
    is_referenced = data.source_power is not None
    if not (is_referenced or has_transmission(scan, calibration)):
        del found["transmission"], found["transmission_sd"]
    lit = iter(range(len(matrices)))
    bands = [
        BandMueller.of(frequency_thz, found, next(lit)) if is_lit else BandMueller(frequency_thz)
        for frequency_thz, is_lit in zip(response.states.frequencies_thz, data.lit, strict=True)
    ]
    if impossible := [f"{band.frequency_thz:g}" for band in bands if _overpolarizes(band)]:
        warnings.append(
            Notice(
                "negative_depolarization",
                f"The depolarization at {', '.join(impossible)} THz is negative, which no sample "
                "can give, so the values may be far off. Check the calibration, and that the beam "
                "stays on one spot of the sample.",
            )
        )

    instrument, *assumed = assumptions(scan, calibration, is_referenced, response.measures_s3)
    power_rms = float(np.std(estimate.drift.power(estimate.solution.values)))
    if count_distinct(data.angle_deg) == MIN_ANGLES:
        assumed.append("Three angles cannot show a drift of the source, so it is taken as steady.")
    elif power_rms > _NOTABLE_POWER_RMS:
        assumed.append(
            f"The source's power varied by {power_rms:.1%} during the scan, which the values and "
            "their uncertainties allow for."
        )
    return Mueller(
        bands=tuple(bands),
        measures_s3=response.measures_s3,
        describes_data=estimate.describes_data and not (estimate.is_self_calibrated or impossible),
        chi_squared=estimate.solution.total_chi_squared
        / (estimate.solution.variance if data.noise == "unknown" else 1),
        dof=estimate.dof,
        angles=len(data.angle_deg),
        assumed=(LOOSENED if estimate.is_self_calibrated else instrument, *assumed),
        warnings=tuple(warnings),
        origin=origin_of(scan, calibration),
    )


def _overpolarizes(band: BandMueller) -> bool:
    return band.depolarization < min(_LEAST_DEPOLARIZATION, -DARK_SD * band.depolarization_sd)
