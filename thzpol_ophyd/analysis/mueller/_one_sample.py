"""The Mueller matrix of a sample that turns or stands still, and whether one describes the data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ...dataset import along_one_axis, scan_geometry
from ...errors import InputError, Notice
from ..flaws import Drift
from ..instrument import CalibrationSource
from ..scan import (
    DARK_SD,
    NOISE_UNKNOWN,
    count_distinct,
    observe_sample,
    with_calibration,
)
from ._assumptions import (
    MIN_MATRIX_ANGLES,
    assumed_response,
    assumptions,
    has_transmission,
    require_one_pose,
)
from ._ellipsometry import reflection_warnings
from ._estimate import estimate_matrices, takes_as_symmetric
from ._jones import doubtful_order, jones_quantities
from ._linear_jones import linear_jones
from ._quantities import quantities
from ._results import BandMueller, Mueller, origin_of
from ._vector import DETECTED_SD

# A source that varies by more than this share of its power is mentioned.
_NOTABLE_POWER_RMS = 0.005
# An analyzer that was never calibrated makes an element seem off by this much, but no more.
_HARMLESS_ELEMENT = 0.01


def mueller_of_scan(scan: xr.Dataset, calibration: CalibrationSource | None) -> Mueller:
    """What `measure_mueller` gives for one sample."""
    scan, calibration, warnings = with_calibration(scan, calibration)
    scan = along_one_axis(scan)
    response = assumed_response(scan, calibration)
    geometry = scan_geometry(scan)
    must_turn = geometry.is_straight_through and not response.states.has_generator
    min_angles = MIN_MATRIX_ANGLES if must_turn else 1
    data, reference_sd = observe_sample(scan, response, "a Mueller matrix", min_angles)
    if not geometry.is_straight_through:
        require_one_pose(geometry, response, data.angle_deg)
        data = replace(data, angle_deg=0 * data.angle_deg)
    estimate = estimate_matrices(data, response, Drift.of(data.time, response.states))
    if not estimate.fixes_matrices and data.coherent:
        raise InputError(
            "the usable fields do not fix a Jones matrix: each band needs three or more angles of "
            "the sample, with a detector that is not crossed with the beam, or else two angles "
            "each of a polarizer before it and of an analyzer"
        )
    if not estimate.fixes_matrices:
        raise InputError(
            "the usable values do not fix a Mueller matrix: each band needs three or more angles "
            "of the sample or of a polarizer before it, or five of a retarder there. They must lie "
            "well apart, and have the readings of all the analyzer states"
        )
    warnings += [*estimate.data.warnings, *estimate.warnings(response)]
    if estimate.data.noise == "unknown":
        warnings.append(NOISE_UNKNOWN)

    # The mean of a random walk differs from its start by about as much as the walk wanders.
    scale_sd = np.hypot(reference_sd, estimate.drift.power_wander_sd)[data.lit]
    matrices, errors = estimate.fitted
    if data.coherent and response.keeps_p_and_s:
        # With one kind of light, a spare analyzer shows only a part of the leaks that shift Δ. So
        # none is corrected, as is usual in ellipsometry, and all count in the uncertainty.
        matrices, *of_causes = linear_jones(estimate.data, response)
        errors = np.vstack(of_causes)
    matrices, errors, states = matrices[data.lit], errors[:, data.lit], response.states
    if data.coherent:
        frequency_thz = np.array(states.frequencies_thz)[data.lit]
        found, unfolded = jones_quantities(
            frequency_thz, takes_as_symmetric(response), matrices, errors, scale_sd, geometry
        )
        if unfolded.is_doubtful.any():
            warnings.append(doubtful_order(frequency_thz, unfolded.is_doubtful))
    else:
        found = quantities(
            np.moveaxis(matrices, 0, -1), errors.transpose(2, 3, 0, 1), scale_sd, geometry
        )
    is_referenced = data.source_power is not None
    if not (is_referenced or has_transmission(scan, calibration)):
        del found["transmission"], found["transmission_sd"]
    lit = iter(range(len(matrices)))
    bands = [
        replace(
            BandMueller.of(thz, found, next(lit)) if is_lit else BandMueller(thz),
            wavelength_nm=band.wavelength_nm,
        )
        for thz, band, is_lit in zip(states.frequencies_thz, states.bands, data.lit, strict=True)
    ]
    impossible = [*_impossibilities(bands)]
    # A reflection is described by Ψ and Δ, which need no decomposition.
    is_decomposed = response.shape != (4, 4) and not geometry.reflection
    warnings += [*impossible, *(_contradictions(bands) if is_decomposed else ())]
    if geometry.reflection:
        warnings += reflection_warnings(found, response)

    assumed = assumptions(scan, response, is_referenced, estimate.is_self_calibrated)
    assumed += estimate.remarks
    power_rms = float(np.std(estimate.drift.power(estimate.solution.values)))
    if data.coherent and not geometry.reflection:
        assumed.append(
            "The unfolded retardance is taken to change by less than half a wave from band to band."
        )
    elif states.has_generator and not data.coherent:
        assumed.append(
            "The source is taken as steady while the optics pass through their states, and the "
            "detector as reading zero without light."
        )
    if not states.has_generator and count_distinct(data.angle_deg) == MIN_MATRIX_ANGLES:
        assumed.append("Three angles cannot show a drift of the source, so it is taken as steady.")
    if power_rms > _NOTABLE_POWER_RMS:
        assumed.append(
            f"The source's power varied by {power_rms:.1%} during the scan, which the values and "
            "their uncertainties allow for."
        )
    solution = estimate.solution
    return Mueller(
        bands=tuple(bands),
        measures_s3=response.measures_s3,
        describes_data=estimate.describes_data and not (estimate.is_self_calibrated or impossible),
        chi_squared=solution.total_chi_squared / (solution.variance if estimate.gross_rms else 1),
        dof=estimate.spare_readings,
        angles=len(data.angle_deg) if np.ptp(data.angle_deg) else 1,
        assumed=tuple(assumed),
        warnings=tuple(warnings),
        origin=origin_of(scan, calibration),
        shape=response.shape,
        fast_axis_deg=float(unfolded.fast_axis_deg) if data.coherent else np.nan,
        fast_axis_deg_sd=float(unfolded.fast_axis_deg_sd) if data.coherent else np.nan,
    )


def _where(bands: Sequence[BandMueller]) -> str:
    return f"at {', '.join(band.name for band in bands)}"


def _impossibilities(bands: Sequence[BandMueller]) -> Iterator[Notice]:
    advice = "Check the calibration, and that the beam stays on one spot of the sample."
    if wrong := [
        b
        for b in bands
        if -b.depolarization > max(_HARMLESS_ELEMENT, DARK_SD * b.depolarization_sd)
    ]:
        yield Notice(
            "negative_depolarization",
            f"The depolarization {_where(wrong)} is negative, which no sample can give, so the "
            f"values may be far off. {advice}",
        )
    elif wrong := [
        b for b in bands if b.is_physical is False and -b.least_eigenvalue > _HARMLESS_ELEMENT
    ]:
        yield Notice(
            "not_physical",
            f"No sample has the matrix that was found {_where(wrong)}: its coherency matrix has a "
            f"negative eigenvalue beyond the uncertainty, so the values may be far off. {advice}",
        )


def _contradictions(bands: Sequence[BandMueller]) -> Iterator[Notice]:
    """With fewer than 16 elements, the decomposition assumes things that the others may deny."""
    least = (max(2 * _HARMLESS_ELEMENT, DETECTED_SD * b.depolarizer_polarizance_sd) for b in bands)
    if wrong := [
        b for b, each in zip(bands, least, strict=True) if b.depolarizer_polarizance > each
    ]:
        yield Notice(
            "decomposition_contradicted",
            "The sample polarizes light by up to "
            f"{max(b.depolarizer_polarizance for b in wrong):.2f} more or less than its "
            f"diattenuation explains, {_where(wrong)}. A depolarizer before a polarizer does "
            "that, and so does a poor calibration. The retardance, rotation and depolarization "
            "then do not hold, though the matrix does. All 16 elements would tell.",
        )
    if wrong := [
        b for b in bands if abs(np.radians(b.retardance_correction_deg)) > _HARMLESS_ELEMENT
    ]:
        yield Notice(
            "uneven_depolarization",
            f"The sample does not depolarize all light alike, {_where(wrong)}. It was taken to "
            "treat circular light differently from linear light, which changes the retardance by "
            f"up to {max(abs(b.retardance_correction_deg) for b in wrong):.1f}°. The uncertainty "
            "includes that, and all 16 elements would settle it.",
        )
