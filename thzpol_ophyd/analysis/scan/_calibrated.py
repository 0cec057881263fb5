"""A scan under a calibration: which one applies, and the Stokes values that it gives."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..._util.arrays import Floats, Numbers
from ...dataset import (
    as_rotation,
    as_scan,
    has_fields,
    scan_attribute,
    scan_states,
    scan_values,
    with_generator_states,
    without_phase,
)
from ...errors import Notice
from .._result_dataset import listed_bands
from ..instrument import (
    Calibration,
    CalibrationSource,
    KnownResponse,
    as_calibration,
    is_abridged,
    response_of,
)
from ._empty_beam import empty_beam_level
from ._matched import as_calibrated
from ._mismatch import excess_mismatch
from ._observations import MIN_ANGLES, Observations, observe
from ._polarized_detector import polarized_detector_warnings

_NO_CALIBRATION = Notice(
    "no_calibration",
    "The run has no calibration, so ideal analyzers are assumed. "
    "Make one with `calibration_scan` or `thzpol calibrate`.",
)
_PHASE_UNUSED = Notice(
    "phase_unused",
    "A calibration describes powers, so only the square of each field was used. Leave the "
    "calibration out to use the phase too.",
)


def scan_calibration(scan: xr.Dataset) -> Calibration | None:
    """The calibration that the scan records, if it has one."""
    recorded = scan_attribute(scan, "calibration")
    return Calibration.parse(recorded, "the scan's calibration") if recorded else None


def _given(calibration: CalibrationSource, scan: xr.Dataset) -> Calibration:
    """The calibration that a user gives. An abridged copy of the scan's own stands for that."""
    given = as_calibration(calibration)
    own = scan_calibration(scan) if is_abridged(given) else None
    return own if own and own.id == given.id else given


def known_calibration(
    scan: xr.Dataset, calibration: CalibrationSource | None
) -> tuple[Calibration | None, list[str]]:
    """The calibration that is given, or else the scan's own, and warnings about it."""
    return _checked(scan, _given(calibration, scan) if calibration else scan_calibration(scan))


def _checked(
    scan: xr.Dataset, calibration: Calibration | None
) -> tuple[Calibration | None, list[str]]:
    if calibration is None:
        return None, [_NO_CALIBRATION] if "uid" in scan.attrs and not has_fields(scan) else []
    calibration = calibration.for_states(states := scan_states(scan))
    warnings = calibration.check(states, scan.attrs)
    return calibration, warnings + calibration.range_warnings(scan["intensity"].values)


def with_calibration(
    scan: xr.Dataset, calibration: CalibrationSource | None
) -> tuple[xr.Dataset, Calibration | None, list[str]]:
    """As `known_calibration`, after the scan with any generator's angles among its states.

    A calibration that has no generator has itself found the light that it was sent.
    """
    whole = _given(calibration, scan) if calibration else scan_calibration(scan)
    if whole is None or whole.has_generator:
        scan = with_generator_states(scan)
    scan = as_calibrated(_as_powers(scan), whole) if whole else scan
    return scan, *_checked(scan, whole)


def _as_powers(scan: xr.Dataset) -> xr.Dataset:
    """A calibration is one of powers, so fields lose their phase under it."""
    if not has_fields(scan):
        return scan
    said = scan.attrs.get("read_warnings", ())
    return without_phase(scan).assign_attrs(read_warnings=[*said, _PHASE_UNUSED])


def calibration_warnings(scan: xr.Dataset) -> list[str]:
    """What a user should know about the scan's calibration, or its lack of one."""
    return known_calibration(scan, None)[1]


def stokes_warnings(scan: xr.Dataset) -> list[str]:
    """What a user should know about the Stokes values that `with_stokes` gave this scan."""
    calibration, of_calibration = known_calibration(scan, None)
    warnings = [*scan.attrs.get("read_warnings", ()), *of_calibration]
    response = response_of(scan_states(scan), calibration)
    if causes := [*polarized_detector_warnings(scan, response)]:
        return [*warnings, *causes]
    if typical := excess_mismatch(linearized(scan, calibration), response.instrument.columns):
        text = (
            f"No state of light gives these readings: the analyzers disagree by {typical:.0%} "
            "of the signal. Check the order of the columns, and the calibration."
        )
        warnings.append(Notice("analyzers_disagree", text))
    return warnings


def linearized(scan: xr.Dataset, calibration: Calibration | None) -> xr.Dataset:
    """The scan as a linear detector would have read it. Analyses begin with this."""
    if calibration is None or calibration.detector_curvature is None:
        return scan
    corrected = {}
    for name in ("intensity", "reference_intensity"):
        if name in scan:
            values, noise_growth = calibration.linearized(scan[name].values)
            corrected[name] = scan[name].copy(data=values)
            if f"{name}_sd" in scan:
                corrected[f"{name}_sd"] = scan[f"{name}_sd"] * noise_growth
    return scan.assign(corrected)


def observe_sample(
    scan: xr.Dataset,
    response: KnownResponse,
    purpose: str,
    min_angles: int = MIN_ANGLES,
    *,
    is_oblique: bool = False,
) -> tuple[Observations, Floats]:
    """A sample's linearized readings, over the empty beam's if that was measured.

    With them comes the empty beam's relative uncertainty in each band. If one angle is enough, the
    sample may stand still.
    """
    scan = linearized(as_rotation(scan) if min_angles == 1 else scan, response.calibration)
    data = observe(scan, purpose, min_angles, is_oblique=is_oblique)
    data = replace(data, warnings=(*data.warnings, *polarized_detector_warnings(scan, response)))
    if (beam := empty_beam_level(scan, response.instrument)) is None:
        return data, np.zeros(len(data.signal))
    level, sd = (each[data.index] for each in beam)
    if (is_lost := data.lit & ~np.isfinite(level).all(axis=0)).any():
        text = (
            f"The empty beam has no light at {listed_bands(scan['frequency_thz'].values, is_lost)}"
            ", which is left out."
        )
        data = replace(data, warnings=(*data.warnings, Notice("dark_band", text)))
    return data.over_power(level), np.nan_to_num(_power_and_share_sd(level, sd)[1]).mean(axis=0)


def _power_and_share_sd(level: Numbers, sd: Floats) -> tuple[Floats, Floats]:
    """The power of the empty beam, and its relative uncertainty."""
    exponent = 1 + np.iscomplexobj(level)
    return np.abs(level) ** exponent, exponent * sd / np.abs(level)


def with_stokes(scan: xr.Dataset, calibration: CalibrationSource | None = None) -> xr.Dataset:
    """The scan with its Stokes values, DoLP and AoLP, and with S3 where the states show it.

    Parameters
    ----------
    scan
        A scan with raw intensities, which stay as they are.
    calibration
        The polarimeter's calibration, or its file. Without one, the analyzers are taken as ideal.

    Returns
    -------
    xarray.Dataset
        Readings of the empty beam also give `transmission`: S0 over the empty beam's S0 at the
        time of each point. Behind a generator, the values are those that a horizontal beam would
        have behind the sample.

    Examples
    --------
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> scan = build_scan({"angle_deg": [0]}, [[[0.5, 1, 0.5, 0]] * 4], None, PAPER_WHEEL)
    >>> with_stokes(scan)["aolp_deg"].values.tolist()
    [[45.0, 45.0, 45.0, 45.0]]
    """
    scan = as_scan(scan, "with_stokes")
    whole = _given(calibration, scan) if calibration else None
    scan = _as_powers(scan) if whole else scan
    if whole and whole.has_generator:
        scan = as_calibrated(with_generator_states(scan), whole)
    states, own = scan_states(scan), _checked(scan, whole)[0]
    instrument = response_of(states, own).instrument
    raw, raw_sd = scan_values(scan)
    light = own.stokes(raw, raw_sd, states) if own else instrument.polarization(raw, raw_sd)
    dims = scan["intensity"].dims[:-1]
    earlier = [name for name in vars(light) if name in scan]
    derived = scan.drop_vars(earlier).assign({k: (dims, v) for k, v in light.measured().items()})
    if (beam := empty_beam_level(linearized(scan, own), instrument)) is not None:
        power, share_sd = _power_and_share_sd(*beam)
        transmission = light.s0 / power
        derived["transmission"] = dims, transmission
        derived["transmission_sd"] = dims, np.hypot(light.s0_sd / power, transmission * share_sd)
    return derived.assign_attrs(calibration=whole.model_dump(mode="json") if whole else {})
