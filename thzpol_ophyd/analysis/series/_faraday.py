"""Faraday rotation and ellipticity against a magnetic field, of a sample that need not turn.

What the field does is odd in it. What the windows and the errors of the analyzers' zeros add is
even. Both parts are linear in the measured angles, so errors that all points share cancel in
the odd one as far as they really do.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from ..._util.arrays import Floats
from ..._util.netcdf import Dataset
from ...dataset import RUN, as_scans, scan_sample, straight_through
from ...errors import InputError, Notice
from ...optics import Sample
from .._groups import groups_of, merged_warnings
from .._result_dataset import band_coords
from ..instrument import CalibrationSource, as_calibration
from ..objective import FALSE_ALARM
from ..scan import MIN_DOF, NOISE_UNKNOWN
from ._faraday_angles import Angles, Point
from ._faraday_result import FaradaySeries
from ._faraday_windows import window_warnings, without_windows

# In air, an oersted is a gauss.
_TESLA = {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "g": 1e-4, "gauss": 1e-4, "kg": 0.1}
_TESLA |= {"oe": 1e-4, "koe": 0.1}
# A magnet's field is rarely known to a smaller share than this, so no smaller curve is warned of.
_NOTABLE_CURVE = 0.005


def measure_faraday(
    data: xr.Dataset | Sequence[xr.Dataset],
    by: str | None = None,
    *,
    thickness_mm: float | None = None,
    thickness_sd_mm: float | None = None,
    calibration: CalibrationSource | None = None,
) -> FaradaySeries:
    """The rotation and the ellipticity against a field, with their odd and their even part.

    Parameters
    ----------
    data
        One run or table that holds the whole sweep, or a list of them. Any polarimeter will do,
        and the sample may stand still. The ellipticity needs a retarder, before it or behind.
    by
        The field, as for `fit_groups`. By default it is the data's one further axis. The Verdet
        constant needs its unit: T, mT, G, kG, Oe or kOe, recorded or as the end of its name.
    thickness_mm, thickness_sd_mm
        That of the active layer and its uncertainty, in place of the sample's recorded ones.
    calibration
        The polarimeter's calibration or its file, in place of the one that the data record.

    Returns
    -------
    FaradaySeries

    Examples
    --------
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> tesla = np.array([-2, -1, 0, 1, 2])
    >>> apart_deg = np.subtract.outer(3 * tesla + 0.5, [[0, 45, 90, 135]] * 4)
    >>> scan = build_scan({"field_t": tesla}, np.cos(np.radians(apart_deg)) ** 2, None, PAPER_WHEEL)
    >>> found = measure_faraday(scan, thickness_mm=1).values.isel(frequency_thz=0, field_t=-1)
    >>> round(found["rotation_odd_deg"].item(), 3), round(found["verdet_rad_per_t_m"].item(), 1)
    (6.0, 52.4)
    """
    scans = [straight_through(s, "a Faraday series") for s in as_scans(data, "a Faraday series")]
    by, groups = groups_of(scans, by, one_instrument=True, keep_order=True)
    field, first = np.array([group.value for group in groups]), groups[0].scan
    if by == RUN:
        raise InputError("nothing in these data varies as a field would: name the field as `by`")
    if len(set(field)) < 2:
        raise InputError(f"a Faraday series needs two or more values of {by}, and these have one")
    sample = _active_layer(first, thickness_mm, thickness_sd_mm)
    calibration = as_calibration(calibration) if calibration else None
    points = [Point.of(group.scan, calibration) for group in groups]
    even, weakest = _even_part(field), points[np.abs(field).argmin()]
    odd, is_whole = np.eye(len(field)) - even, weakest.has_all_elements
    with np.errstate(invalid="ignore"):
        rule = without_windows(points, weakest, odd) if is_whole else None
        angles = Angles.of(points, field, rule)
    slope, is_curved = _slope(angles, odd, field)

    parts = {"": angles, "_odd": angles.summed(odd), "_even": angles.summed(even)}
    variables: dict[str, Any] = {}
    for i, name in enumerate(("rotation", "ellipticity")):
        for part, each in parts.items():
            variables[f"{name}{part}_deg"] = (by, "frequency_thz"), each.deg[:, i]
            variables[f"{name}{part}_deg_sd"] = (by, "frequency_thz"), each.sd_deg[:, i]
        variables[f"{name}_slope_deg"] = "frequency_thz", slope.deg[0, i]
        variables[f"{name}_slope_deg_sd"] = "frequency_thz", slope.sd_deg[0, i]

    unit = groups[0].unit or re.split(r"[\W_]+", by.rstrip(")]"))[-1]
    assumed, thickness = [*_assumed(weakest)], sample.thickness_mm
    if thickness and (tesla := _TESLA.get(unit.casefold())):
        verdet, sd = np.radians([slope.deg[0, 0], slope.sd_deg[0, 0]]) / tesla / (thickness * 1e-3)
        sd = np.hypot(sd, verdet * sample.thickness_sd_mm / thickness)
        variables["verdet_rad_per_t_m"] = "frequency_thz", verdet
        variables["verdet_rad_per_t_m_sd"] = "frequency_thz", sd
        assumed.append(
            f"The Verdet constant is for one pass through {thickness:g} ± "
            f"{sample.thickness_sd_mm:g} mm, with no echoes, in a field along the beam that is "
            f"exact and in units of {tesla:g} T."
        )
    else:
        lacking = f"the unit of {by}, as in field_t or field_mt" if thickness else "`thickness_mm`"
        assumed.append(f"The Verdet constant needs {lacking}.")

    warnings = (
        *merged_warnings(by, field.tolist(), [each.warnings for each in points]),
        *_doubts(by, field, points, is_curved),
        *(() if is_whole else window_warnings(weakest)),
    )
    coords = {by: (by, field, {"units": groups[0].unit}), **band_coords(first)}
    values = Dataset(variables, coords, points[0].origin)
    return FaradaySeries(values, by, tuple(assumed), warnings)


def _active_layer(scan: xr.Dataset, thickness_mm: float | None, sd_mm: float | None) -> Sample:
    """A stack has no one thickness, so only a given one then counts."""
    recorded = scan_sample(scan)
    given = {"thickness_mm": thickness_mm, "thickness_sd_mm": sd_mm}
    known = {} if recorded.plates else recorded.model_dump(include={*given})
    return Sample.parse(known | {k: v for k, v in given.items() if v is not None}, "sample")


def _assumed(point: Point) -> Iterator[str]:
    yield point.of_instrument
    yield "The rotation is positive from horizontal towards +45°, and any windows' is in it."
    yield "It is taken to change by less than 90° from one field to the next."
    if point.has_all_elements:
        yield "Windows are corrected for, but one that retards by over 90° may reverse the sign."
    else:
        yield "The windows are taken to retard so little that they do not change the odd part."
    if point.matrices.shape[1:] == (3, 3):
        yield "The ellipticity needs a retarder, before the sample or behind it."


def _slope(angles: Angles, odd: Floats, field: Floats) -> tuple[Angles, bool]:
    """A line through the odd part, and whether the rotation departs from it beyond the noise.

    Any such departure makes the slope less certain.
    """
    is_paired = np.isfinite(odd[:, 0])
    odd, field = odd[is_paired], field[is_paired]
    line = field @ odd / (field @ field)
    slope, left = angles.summed(line[None]), angles.summed(odd - np.outer(field, line))
    if (dof := len(set(np.abs(field).round(9)) - {0}) - 1) < 1:
        return slope, False
    excess = np.sum(left.deg**2, axis=0) / (left.own_variance.sum(axis=0) + np.finfo(float).tiny)
    slope = replace(slope, own_variance=slope.own_variance * np.maximum(excess, 1))
    is_notable = np.abs(left.deg).max(axis=0) > _NOTABLE_CURVE * np.abs(
        slope.deg[0] * np.abs(field).max()
    )
    return slope, bool((is_notable & (excess * dof > chdtri(dof, FALSE_ALARM)))[0].any())


def _reach(field: Floats) -> float:
    """A field that is read back lies this near to the one that was meant: a quarter of a step."""
    steps = np.abs(np.diff(field))
    return float(np.median(steps[steps > 0]) / 4)


def _has_both_signs(field: Floats) -> bool:
    return bool(min(-field.min(), field.max()) > min(_reach(field), np.ptp(field) / 100))


def _even_part(field: Floats) -> Floats:
    """(points, points): the weights of the mean of each point and the opposite field, or NaN.

    A loop of hysteresis is odd too, if each point is paired with the sweep in the other direction.
    With fields of one sign only, a line's value at zero stands for the even part.
    """
    if not _has_both_signs(field):
        return np.tile(np.linalg.pinv(np.vander(field, 2))[1], (len(field), 1))
    rises = np.diff(field, prepend=2 * field[0] - field[1]) > 0
    reach = _reach(field)
    weights = np.full((len(field), len(field)), np.nan)
    for point, opposite in enumerate(-field):
        apart = np.abs(field - opposite)
        other_way = rises != rises[point]
        used = other_way if (apart[other_way] < 2 * reach).any() else np.ones(len(field), bool)
        known, place, counts = np.unique(field[used], return_inverse=True, return_counts=True)
        if len(known) > 1 and known[0] - reach < opposite < known[-1] + reach:
            upper = np.clip(np.searchsorted(known, opposite), 1, len(known) - 1)
            share = (opposite - known[upper - 1]) / (known[upper] - known[upper - 1])
            weights[point] = 0.0
            weights[point, used] = (
                share * (place == upper) + (1 - share) * (place == upper - 1)
            ) / counts[place]
        elif apart[used].min() == 0:
            weights[point] = used / used.sum()
    return np.asarray((np.eye(len(field)) + weights) / 2)


def _doubts(by: str, field: Floats, points: Sequence[Point], is_curved: bool) -> Iterator[Notice]:
    if not _has_both_signs(field):
        yield Notice(
            "field_not_reversed",
            f"{by} has only one sign, so all that changes with it is taken as odd. Reverse the "
            "field to tell Faraday rotation from what is even in it.",
        )
    dofs = [each.noise_dof for each in points if each.noise_dof is not None]
    if dofs and sum(dofs) < MIN_DOF:
        yield NOISE_UNKNOWN
    elif is_curved:
        yield Notice(
            "not_linear_in_field",
            f"The odd part of the rotation is not in proportion to {by}, so its slope and any "
            "Verdet constant are only means over this range. Their uncertainties were raised.",
        )
