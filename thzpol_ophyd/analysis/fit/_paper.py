"""The paper's retrieval (section 4.4): each band's peak-to-peak AoLP, as an ideal retarder's."""

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import along_one_axis, as_scan, scan_states, straight_through
from ...errors import InputError, Notice
from ...optics import (
    Polarization,
    Sample,
    aolp_deg,
    retardance_rad,
    stokes_behind,
    two_axis_mueller,
    wrap_angle_deg,
)
from ..instrument import CalibrationSource, response_of
from ..scan import count_distinct, linearized, observe, with_calibration
from ._described_sample import assumed_facts, described_sample
from ._results import BandFit, Fit

CANCELLING = Notice(
    "stack_cancels",
    "The plates of this stack cancel each other, so turning it shows nothing of Δn.",
)

# The swing stops growing at a quarter wave.
_RETARDANCES_RAD = np.radians(np.linspace(0.0, 89.9, 91))
# A swing has a mean, a size and a phase.
_MIN_PHASES = 3
# Noise alone gives so large a swing less than once in a thousand scans.
_SIGNIFICANT_SD = 4.0
# Dispersion does not make one band's Δn so many times another's.
_DISAGREEMENT = 2.0


def fit_paper(
    scan: xr.Dataset,
    *,
    thickness_mm: float | None = None,
    calibration: CalibrationSource | None = None,
) -> Fit:
    """Δn as the mean over the bands. It is NaN in a band whose retardance is past 90°.

    The model is evaluated at the measured angles, about the axis at which the plate leaves the
    light unchanged. That axis may be the fast or the slow one, and is given in (−45°, 45°].

    Parameters
    ----------
    scan
        A rotation scan.
    thickness_mm, calibration
        By default, those that the scan records.

    Returns
    -------
    Fit
        Its `method` is "paper". The method takes a plate's echoes for birefringence.

    Examples
    --------
    >>> from thzpol_ophyd.config import load_config
    >>> from thzpol_ophyd.sim import Bench
    >>> scan = Bench(load_config({"simulation": {"ideal": True}})).quick_scan(range(0, 91, 10))
    >>> round(fit_paper(scan, thickness_mm=1.0).delta_n, 4)
    0.047
    """
    scan = straight_through(as_scan(scan, "a fit"), "the paper's method")
    scan, calibration, warnings = with_calibration(scan, calibration)
    scan = along_one_axis(scan)
    sample = described_sample(scan, thickness_mm=thickness_mm)
    if not sample.has_thickness:
        raise InputError(
            "the sample's thickness is not known: give thickness_mm, here or under [sample]"
        )
    states, data = scan_states(scan), observe(linearized(scan, calibration), "a fit")
    if count_distinct(data.angle_deg, 90.0) < _MIN_PHASES:
        raise InputError(
            f"too few angles: the paper's method needs {_MIN_PHASES} that differ modulo 90°"
        )
    warnings += data.warnings
    response = response_of(states, calibration)
    light = data.light(response.instrument)
    swings_deg = aolp_swing_deg(light.aolp_deg, response.tilt_deg)
    bands = list(map(BandFit, [band.centre_thz for band in states.passbands], swings_deg.tolist()))
    assumed = assumed_facts(sample, calibration, scan)
    path_mm = _net_thickness_mm(sample)
    if not path_mm:
        return Fit(
            "paper", math.nan, math.nan, None, tuple(bands), assumed, (*warnings, CANCELLING)
        )

    angle_deg = data.angle_deg - response.tilt_deg
    depths, axis_deg, has_axis = _crossed_light(light, angle_deg, response.tilt_deg)
    beyond: list[float] = []
    for i, band in enumerate(bands):
        seen = np.isfinite(light.aolp_deg[:, i])
        if count_distinct(angle_deg[seen], 90.0) < _MIN_PHASES:
            continue
        turned_deg = angle_deg[seen] + axis_deg
        retardance, slope = _match(turned_deg, band.delta_aolp_deg)
        # Retardance grows with frequency, so a higher band that seems in range has wrapped round.
        if beyond or depths[i] >= 1 or math.isnan(retardance):
            beyond.append(band.frequency_thz)
            continue
        measured = wrap_angle_deg(light.aolp_deg[seen, i] - response.tilt_deg)
        swing_sd = math.hypot(*light.aolp_deg_sd[seen, i][[measured.argmin(), measured.argmax()]])
        per_rad = 1 / float(retardance_rad(band.frequency_thz, path_mm, 1.0))
        sd = math.nan if data.noise == "unknown" else swing_sd * slope * per_rad
        numbers = retardance * per_rad, sd, math.degrees(retardance)
        bands[i] = BandFit(band.frequency_thz, band.delta_aolp_deg, *numbers)
    found = [band for band in bands if math.isfinite(band.delta_n)]
    values = [band.delta_n for band in found]
    warnings += _doubts(beyond, has_axis, values)
    count = len(found) or math.nan
    return Fit(
        "paper",
        sum(values) / count,
        math.hypot(*(band.delta_n_sd for band in found)) / count,
        axis_deg if has_axis else None,
        tuple(bands),
        assumed,
        tuple(warnings),
        notes=(
            f"Plate: thickness {path_mm:g} mm, as an ideal retarder.",
            "The uncertainty is statistical only, and leaves out the error from the echoes.",
        ),
        scan=scan,
    )


def _doubts(beyond_thz: list[float], has_axis: bool, delta_n: list[float]) -> Iterator[Notice]:
    if beyond_thz:
        yield Notice(
            "beyond_papers_range",
            f"The retardance is beyond the range of the paper's method (90°) at "
            f"{', '.join(f'{f:g}' for f in beyond_thz)} THz. Use the full method.",
        )
    if not has_axis:
        yield Notice(
            "no_birefringence",
            "No axis stands out from the noise, so this Δn is what noise alone gives. Use the full "
            "method for an upper bound.",
        )
    elif delta_n and max(delta_n) > _DISAGREEMENT * min(delta_n):
        yield Notice(
            "bands_disagree",
            "The bands disagree on Δn. The cause may be echoes, or a retardance beyond the range "
            "of the paper's method (90°). Use the full method.",
        )


def aolp_swing_deg(aolp_deg: Floats, input_deg: float) -> Floats:
    """The peak-to-peak AoLP over the first axis, about the input's direction."""
    turned = wrap_angle_deg(aolp_deg - input_deg)
    return np.asarray(np.fmax.reduce(turned) - np.fmin.reduce(turned))


def _net_thickness_mm(sample: Sample) -> float:
    """The thickness of the one plate that a co-axial or crossed stack amounts to."""
    if not sample.plates:
        return sample.thickness_mm or 0.0
    if any(plate.delta_n for plate in sample.plates):
        raise InputError(
            "the paper's method knows only one birefringent material: use the full method"
        )
    plates = list(compress(sample.plates, sample.fitted_layers()))
    turns = [(plate.axis_deg - plates[0].axis_deg) / 90 for plate in plates]
    if not np.allclose(turns, np.round(turns)):
        raise InputError("the paper's method needs co-axial or crossed plates: use the full method")
    signed = (p.thickness_mm * (-1) ** round(t) for p, t in zip(plates, turns, strict=True))
    return round(abs(float(sum(signed))), 9)


def _crossed_light(
    light: Polarization, angle_deg: Floats, tilt_deg: float
) -> tuple[Floats, float, bool]:
    """Each band's 1 − cos δ, the axis, and whether it stands out from the noise.

    The light polarized across the input goes as sin² 2θ, even with echoes.
    """
    tilt, turn = 2 * math.radians(tilt_deg), 4 * np.radians(angle_deg)
    crossed = light.s0 - light.s1 * math.cos(tilt) - light.s2 * math.sin(tilt)
    terms = np.column_stack([np.ones_like(turn), -np.cos(turn), np.sin(turn)])
    phasors, variance = np.zeros(crossed.shape[1], dtype=complex), 0.0
    for i, seen in enumerate(np.isfinite(light.aolp_deg).T):
        if count_distinct(angle_deg[seen], 90.0) >= _MIN_PHASES:
            inverse = np.linalg.pinv(terms[seen])[1:] / light.s0[seen, i].mean()
            phasors[i] = complex(*(inverse @ crossed[seen, i]))
            variance += (
                np.sum(inverse**2 * (light.s0_sd[seen, i] ** 2 + light.s1_sd[seen, i] ** 2)) / 2
            )
    total = phasors.sum()
    axis_deg = float(wrap_angle_deg(np.degrees(np.angle(total)) / 2)) / 2
    return 2 * np.abs(phasors), axis_deg, bool(abs(total) > _SIGNIFICANT_SD * math.sqrt(variance))


def _match(turned_deg: Floats, swing_deg: float) -> tuple[float, float]:
    """The least retardance with that swing, by direct search, and its change for each degree."""
    grid = _RETARDANCES_RAD
    for _ in range(3):
        stokes = stokes_behind(two_axis_mueller(1.0, 1.0, np.exp(1j * grid)), turned_deg[:, None])
        swings = np.ptp(aolp_deg(stokes[..., 1], stokes[..., 2]), axis=0)
        if not (swings >= swing_deg).any():
            return math.nan, math.nan
        above = max(int(np.argmax(swings >= swing_deg)), 1)
        low, high, rise = grid[above - 1], grid[above], swings[above] - swings[above - 1]
        grid = np.linspace(low, high, len(grid))
    return float(low + high) / 2, float((high - low) / rise) if rise > 0 else math.nan
