"""What makes a calibration impossible, and what its user should be warned of."""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError, Notice
from ...optics import AnalyzerStates, Retarder, aolp_deg, wrap_angle_deg
from ..flaws import stated_retardance_deg
from ..instrument import DARK_STATE, MAX_S3_SCALE_SD
from ..scan import GROSS_RMS, HARMLESS_RMS, Observations
from ._known_light import KnownLight, TurningPolarizer
from ._matrix_fit import MatrixFit
from ._retarder import RetarderBand

# The Jacobian has so many numbers, which take 800 MB.
_MAX_SLOPES = 100_000_000
# A generator and its analyzer have about so many parameters, beside three for each analyzer.
_OPTICS_PARAMETERS = 20
# A fit that misses by this share of the signal is of some other scan than it was meant for.
MAX_RMS = 0.1
# Behind a polarizer, ideal analyzers have a contrast of 1, and 0.7 or more with a retarder.
_LEAST_CONTRAST = 0.35
# A beam and analyzers that all seem turned by more have their angles from another zero.
_MAX_TILT_DEG = 30.0
# Beyond this, the usual noise of 0.2% is as large as what is measured.
_MAX_CONDITION = 500.0
# Noise grows with the condition number, which is 1.4 for evenly spread linear analyzers.
_ILL_CONDITIONED = 10.0
# Or the noise is about twice what the stated optics would give.
_MAX_CONDITION_OVER_NOMINAL = 2.1

# The errors that the fit has no model of are then as large as the noise.
_NOTABLE_CHI_SQUARED_PER_DOF = 2.0
# Beyond this, a parabola may no longer describe a detector.
_STRONG_NONLINEARITY = 0.1
# These are several times what a bench has that was aligned by eye: an analyzer's angle, the
# uncertainty of an entry, the share by which a retardance is off, and a waveplate's residual.
_MISPLACED_DEG = 10.0
_POORLY_FIXED = 0.01
_UNLIKE_STATED = 0.35
_NO_WAVEPLATE = 0.05


def band_name(states: AnalyzerStates, band: int) -> str:
    """Words such as " at 0.23 THz", or none where the frequency is not known."""
    return f" at {states.bands[band].frequency_thz:g} THz" if states.frequency_known else ""


def check_calibration_size(states: AnalyzerStates, points: int, columns: int = 3) -> None:
    """Refuse a calibration that is too large to fit. The light has `columns` Stokes values."""
    values = len(states.bands) * len(states.states) * points
    # A reading depends on its own band's entries and on the power at each point, or else on all
    # the entries and on its own point's power.
    entries = len(states.states) * (4 if states.has_retarder else columns)
    if states.has_generator:
        entries = _OPTICS_PARAMETERS + 3 * len(set(states.analyzers_deg))
    slopes = values * min(entries + points, entries * len(states.bands))
    if slopes > _MAX_SLOPES:
        raise InputError(
            f"a calibration from {values:,} values is too large: its fit has {slopes:,} slopes, "
            f"and the limit is {_MAX_SLOPES:,}. Use fewer angles or fewer bands"
        )


def check_size_and_bands(data: Observations, states: AnalyzerStates, columns: int = 3) -> None:
    check_calibration_size(states, len(data.weight), columns)
    for band in np.flatnonzero(~data.lit).tolist():
        raise InputError(
            f"a calibration needs every band, and there is no light{band_name(states, band)}"
        )


def check_data(data: Observations, light: KnownLight, states: AnalyzerStates) -> None:
    """Refuse data that cannot fix every row of every matrix, or that are too many."""
    check_size_and_bands(data, states, light.columns)
    if len(states.states) < 3:
        raise InputError(f"a polarimeter needs 3 or more states, and this has {len(states.states)}")
    light.check_spread(np.ones(len(data.weight), bool), "the matrix")
    used = data.used
    for band, state in np.argwhere(~used.all(axis=0)).tolist():
        matrix = f"the matrix of {states.labels[state]}{band_name(states, band)}"
        light.check_spread(used[:, band, state], matrix)


def check_light(fit: MatrixFit, states: AnalyzerStates) -> None:
    """Refuse data that were not taken with the light that they claim."""
    residual, matrices = fit.data.relative_rms(fit.solution.differences), fit.matrices
    if not isinstance(fit.light, TurningPolarizer):
        if residual > MAX_RMS:
            raise InputError(
                f"the intensities do not follow the known states: the best matrix misses them by "
                f"{residual:.0%} of the signal. Check that each state stands with its own point"
            )
        return
    if residual > MAX_RMS:
        raise InputError(
            f"this is no scan of a polarizer: Malus's law misses it by {residual:.0%} of the signal"
        )
    # A polarizer changes the readings with twice its angle, and a retarder with four times that
    # angle. The fitted rows would not tell them apart, since a weakly polarized beam mixes the two.
    turn = np.outer(np.radians(fit.light.angle_deg), [2, 4])
    waves = np.column_stack([np.ones(len(turn)), np.cos(turn), np.sin(turn)])
    terms = np.tensordot(np.linalg.pinv(waves), fit.solution.predicted, 1)
    contrast = np.linalg.norm(terms[[1, 3]]) / np.linalg.norm(terms[0])
    if contrast < _LEAST_CONTRAST and not states.has_channels:
        raise InputError(
            "this is no scan of a polarizer: the light varies with twice its angle by only "
            f"±{contrast:.0%}"
        )
    # A beam may have any angle. But if the analyzers seem turned too, the polarizer's zero is off.
    tilt_deg = fit.beam[0]
    if abs(tilt_deg) > _MAX_TILT_DEG and not states.has_channels:
        nominal = np.exp(2j * np.radians(states.analyzers_deg))
        turned = np.sum((matrices[..., 1] + 1j * matrices[..., 2]) / nominal)
        if abs(np.angle(turned, deg=True)) / 2 > _MAX_TILT_DEG:
            raise InputError(
                f"the polarizer passes most at {tilt_deg:.0f}°, not near 0°: angle_deg must be its "
                "transmission axis, which lies across the wires"
            )


def check_condition(condition_numbers: Floats, states: AnalyzerStates, wanted: str) -> None:
    hint = ", and a retarder that is not a whole wave there" if states.has_retarder else ""
    for band in np.flatnonzero(~(condition_numbers < _MAX_CONDITION)).tolist():
        raise InputError(
            f"the analyzer states respond too much alike to fix {wanted}{band_name(states, band)}: "
            f"use more angles that differ modulo 180°{hint}"
        )


def fit_warnings(fit: MatrixFit, states: AnalyzerStates) -> Iterator[Notice]:
    """Warnings about the detector, and about residuals beyond the noise."""
    data, rms = fit.data, fit.residual_rms.max()
    if fit.has("nonlinearity") and abs(fit.nonlinearity) > _STRONG_NONLINEARITY:
        yield Notice(
            "detector_nonlinear",
            f"The detector is not linear: it departs from a line by {fit.nonlinearity:+.0%} at "
            "full signal, which may be more than the correction can mend. Attenuate the beam, and "
            "calibrate again.",
        )
    is_notable = fit.solution.total_chi_squared > _NOTABLE_CHI_SQUARED_PER_DOF * fit.dof
    is_beyond_noise = (
        is_notable and rms > HARMLESS_RMS and not fit.solution.is_within_noise(fit.dof)
    )
    if rms > GROSS_RMS if data.noise == "unknown" else is_beyond_noise:
        yield Notice(
            "calibration_misfit",
            f"The model of {fit.light.name} does not describe the data: it misses them by "
            f"{rms:.2%} of the signal. {fit.light.advice}",
        )
    yield from data.outlier_warnings(fit.solution.residuals, states)


def matrix_warnings(matrices: Floats, entry_sd: Floats, states: AnalyzerStates) -> Iterator[Notice]:
    """Warnings about matrices that magnify noise, are poorly known or are unlike the nominal."""
    condition, limit = np.linalg.cond(matrices), _ILL_CONDITIONED
    if not (states.has_retarder or states.has_channels):
        nominal = np.linalg.cond(states.nominal_matrices()).max()
        limit = min(limit, _MAX_CONDITION_OVER_NOMINAL * nominal)
        yield from _misplaced_analyzer(matrices, states)
    yield from ill_conditioned(condition, limit, states)
    worst = np.max(entry_sd[..., :3].max(axis=(1, 2)) / matrices[..., 0].mean(axis=-1))
    if worst > _POORLY_FIXED:
        yield Notice(
            "calibration_imprecise",
            f"The matrices are known only to {worst:.1%}. Measure more points, or average longer.",
        )


def ill_conditioned(condition: Floats, limit: float, states: AnalyzerStates) -> Iterator[Notice]:
    hint = ", or use a retarder nearer a quarter wave" if states.has_retarder else ""
    for band in np.flatnonzero(condition > limit).tolist():
        yield Notice(
            "ill_conditioned",
            f"The analyzer states are ill-conditioned{band_name(states, band)}: their matrix has "
            f"the condition number {condition[band]:.3g}, and magnifies noise by as much. Spread "
            f"the angles more evenly{hint}.",
        )


def _misplaced_analyzer(matrices: Floats, states: AnalyzerStates) -> Iterator[Notice]:
    found_deg = aolp_deg(matrices[..., 1], matrices[..., 2])
    is_lit = matrices[..., 0] > DARK_STATE * matrices[..., 0].mean(axis=-1, keepdims=True)
    off_deg = np.abs(wrap_angle_deg(found_deg - states.analyzers_deg)) * is_lit
    band, state = np.unravel_index(off_deg.argmax(), off_deg.shape)
    if off_deg.max() > _MISPLACED_DEG:
        yield Notice(
            "analyzer_misplaced",
            f"The {states.analyzers_deg[state]:g}° analyzer{band_name(states, int(band))} acts as "
            f"one at {found_deg[band, state] % 180:.0f}°. Check the order of the analyzers, their "
            "zero, and the sense in which the stages turn.",
        )


def retarder_warnings(bands: list[RetarderBand], states: AnalyzerStates) -> Iterator[Notice]:
    """Warnings about bands that show no S3, and about a retarder that is not as it was stated."""
    for i, band in enumerate(bands):
        if band.s3_scale_sd > MAX_S3_SCALE_SD:
            yield Notice(
                "no_s3_in_band",
                f"The retarder has {band.retardance_deg:.0f}°{band_name(states, i)}, which is too "
                "near a half or a whole wave to fix the size and the sign of S3, so S3 is not "
                "given there. Use another retarder for that band, or calibrate with known "
                "circular states.",
            )
    if (residual := max(band.residual for band in bands)) > _NO_WAVEPLATE:
        yield Notice(
            "no_waveplate",
            f"A turning waveplate misses the measured response by {residual:.0%}, so S3 is "
            "unreliable. Check the sense in which the retarder's stage turns, and that the beam is "
            "centred.",
        )
    found_deg, axes_deg = np.transpose([(b.retardance_deg, b.fast_axis_deg) for b in bands])
    offset_deg = np.median(axes_deg) - (states.retarder or Retarder()).fast_axis_deg
    yield from unlike_stated(states, "retarder", found_deg, offset_deg)


def unlike_stated(
    states: AnalyzerStates, plate: str, found_deg: Floats, offset_deg: float
) -> Iterator[Notice]:
    """The sign of S3 rests on what was stated of a waveplate, which must be roughly right."""
    described, stated_deg = getattr(states, plate), stated_retardance_deg(states, plate)
    name, axis_deg = plate.replace("_", " "), (described or Retarder()).fast_axis_deg
    is_unlike = np.abs(found_deg / stated_deg - 1) > _UNLIKE_STATED
    for i in np.flatnonzero(is_unlike) if described else ():
        yield Notice(
            "retardance_unlike_stated",
            f"The {name} seems to have {found_deg[i]:.0f}°{band_name(states, int(i))}, far from "
            f"the stated {stated_deg[i]:.0f}°, so the sign of S3 may be wrong. Check the plate.",
        )
    if abs(offset_deg) > 2 * _MISPLACED_DEG:
        yield Notice(
            "fast_axis_unlike_stated",
            f"The {name} has an axis at {axis_deg + offset_deg:.0f}°, far from the stated fast "
            f"axis at {axis_deg:g}°. If that is its slow axis, S3 has the wrong sign. Check its "
            "zero.",
        )
    if described is None:
        yield Notice(
            "retarder_not_described",
            f"The {name} is not described, so it is taken to be under a half wave, with its fast "
            "axis near 0°. If it is not, S3 has the wrong sign: state its retardance and fast "
            "axis.",
        )


def assumed_retarder(retarder: Retarder, plate: str = "retarder") -> str:
    at = f" at {retarder.frequency_thz:g} THz" if retarder.frequency_thz else ""
    return (
        f"The {plate.replace('_', ' ')}'s fast axis is near {retarder.fast_axis_deg:g}° and its "
        f"retardance is about {retarder.retardance_deg:g}°{at}. These settle the sign of S3, which "
        "linear light cannot show."
    )
