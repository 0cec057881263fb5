"""What a Mueller matrix takes for granted, of the instrument and of the sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import scan_geometry, scan_states
from ...errors import InputError
from ...optics import Geometry, jones_mueller
from ..flaws import is_unchecked_ellipsometer
from ..instrument import Calibration, KnownResponse, has_dispersive_retarder, response_of
from ._estimate import takes_as_symmetric

# Linear light has three Stokes values, so it takes three angles to span them.
MIN_MATRIX_ANGLES = 3
# A beam within about two degrees of p or s has less than this share of its power in the other.
_LEAST_SHARE = 1e-3
# What the decomposition takes for granted, by the rows and columns that are measured.
_OF_SHAPE = {
    (3, 3): "Without S3, the retardance is folded into 0° to 180°, its axis may be the fast or the "
    "slow one, and the depolarization is taken to be the same for all linear light. A circular "
    "diattenuation would read as depolarization.",
    (4, 3): "The sample is taken to polarize by diattenuation alone, and to have a retardance "
    "below 180° and about the same depolarization for all light.",
    (3, 4): "The sample is taken to have a retardance below 180°, and to depolarize all linear "
    "light alike.",
    (4, 4): "The sample is described as a diattenuator, then a retarder of less than 180°, and "
    "then a depolarizer.",
}


def assumed_response(scan: xr.Dataset, calibration: Calibration | None) -> KnownResponse:
    """The instrument as it is known. A bare table is taken at its word, as ideal."""
    response = response_of(scan_states(scan), calibration)
    return replace(
        response,
        is_ideal=not calibration and "uid" not in scan.attrs,
        keeps_p_and_s=scan_geometry(scan).reflection and not response.instrument.fixes_a_matrix,
    )


def require_one_pose(geometry: Geometry, response: KnownResponse, angle_deg: Floats) -> None:
    """Refuses data that give no matrix of a sample that is oblique or reflects."""
    if np.ptp(angle_deg):
        raise InputError(
            "at oblique incidence or in reflection, a sample that turns has another Mueller "
            "matrix at each angle: fit a model, or select one angle"
        )
    # The readings of a sample that reflects only p, and of one that reflects only s.
    alone, states = np.eye(2)[:, None, :, None] * np.eye(2), response.turning(np.zeros(1))
    is_field = response.states.coherent
    powers = abs(states.readings(alone)) ** 2 if is_field else states.readings(jones_mueller(alone))
    of_p, of_s = powers.sum(axis=(1, 2, 3))
    if response.keeps_p_and_s and min(of_p, of_s) < _LEAST_SHARE * max(of_p, of_s):
        raise InputError(
            "Ψ and Δ need light with both p and s, and these data have only one of them. If a "
            "polarizer stood before the sample, give its angle, as `polarizer_deg` in the table "
            "or with `--polarizer-deg`"
        )
    if not (response.keeps_p_and_s or response.instrument.fixes_a_matrix):
        raise InputError(
            "at oblique incidence, a transmitted Mueller matrix needs a polarizer that turns "
            "before the sample. If the beam was reflected, give `--reflection`"
        )


def of_geometry(geometry: Geometry, response: KnownResponse) -> Iterator[str]:
    if geometry.is_straight_through:
        return
    at = f" at {geometry.incidence_deg:g}°" if geometry.incidence_deg else ""
    yield f"The beam is {'reflected' if geometry.reflection else 'transmitted'}{at}, and 0° is p."
    if response.keeps_p_and_s:
        yield "With so few kinds of light sent, the sample is taken not to mix p and s."
    if geometry.reflection and not response.shows_handedness:
        yield "Without S3, Δ is folded into 0° to 180°, and the sample is taken not to depolarize."
    if geometry.reflection and geometry.incidence_deg:
        yield "The pseudo index is that of a bare surface in air, at exactly that incidence."


def has_transmission(scan: xr.Dataset, calibration: Calibration | None) -> bool:
    """Whether the intensities have a scale without the empty beam. A run's bare volts have none."""
    return calibration is not None or "uid" not in scan.attrs


def assumptions_of_fields(response: KnownResponse, has_empty_beam: bool) -> list[str]:
    axis_deg = response.states.detector_axis_deg
    seen = "along the analyzer" if axis_deg is None else f"at {axis_deg:g}°"
    scale = "the empty beam's" if has_empty_beam else "a beam of unit field"
    assumed = [
        "The beam is taken as horizontal before any polarizer, and the detector as seeing the "
        f"field {seen}. The uncertainties allow for optics that were aligned to half a degree, and "
        "for their leak.",
        f"The Jones matrix and the transmission are relative to {scale}.",
        "Fields show no depolarization. The sample is described as a diattenuator and then a "
        "retarder.",
    ]
    if takes_as_symmetric(response):
        assumed.append(
            "With no analyzer, Jxy is taken to equal Jyx, as for a plate, so no rotation shows."
        )
    return assumed


def assumptions(
    scan: xr.Dataset, response: KnownResponse, has_empty_beam: bool, is_loosened: bool
) -> list[str]:
    """The sentences in which a result says what it takes for granted."""
    calibration, states = response.calibration, response.states
    geometry = [*of_geometry(scan_geometry(scan), response)]
    if states.coherent:
        return [*geometry, *assumptions_of_fields(response, has_empty_beam)]
    instrument = "With no calibration, the analyzers are taken to be ideal"
    if is_loosened:
        instrument = "The uncertainties allow for the usual errors of an uncalibrated instrument."
    elif is_unchecked_ellipsometer(response):
        instrument = "The uncertainties allow for polarizers that were aligned to half a degree."
    elif calibration:
        instrument = f"The uncertainties include those of calibration {calibration.id}."
    elif states.has_retarder or states.has_generator:
        optics = "other optics" if states.has_generator else "retarder"
        instrument += f", the {optics} to be as stated, and the input to be horizontal."
    else:
        instrument += " and the input horizontal."
    if has_empty_beam:
        scale = "The transmission is relative to the empty beam, which was measured with the scan."
    elif calibration:
        scale = "The transmission assumes that the source has not changed since the calibration."
    elif has_transmission(scan, calibration):
        scale = "The transmission assumes that the empty beam has S0 = 1."
    else:
        scale = "There is no transmission without a calibration or a reading of the empty beam."
    if has_dispersive_retarder(states):
        instrument += " The uncertainties allow for a sample that varies across a band's width."
    if scan_geometry(scan).reflection:
        scale = scale.replace("transmission", "reflectance")
    decomposition = [] if response.keeps_p_and_s else [_OF_SHAPE[response.shape]]
    return [*geometry, instrument, scale, *decomposition]
