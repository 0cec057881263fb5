"""Faraday rotation and ellipticity against a magnetic field, of a sample that need not turn.

What the field does is odd in it. The windows' birefringence and the errors of the analyzers' zeros
are even. Both parts are linear in the measured angles, so errors that all points share cancel in
the odd one as far as they really do.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import chdtri

from ..._util.arrays import Floats
from ..._util.netcdf import Dataset
from ...dataset import as_scans, scan_sample
from ...errors import InputError, Notice
from ...optics import wrap_angle_deg
from .._groups import groups_of, merged_warnings
from .._result_dataset import band_coords
from ..equation import turned
from ..fit import described_sample
from ..flaws import Drift
from ..instrument import CalibrationSource
from ..mueller import Estimate, assumed_response, assumptions, estimate_matrices, origin_of
from ..objective import FALSE_ALARM
from ..scan import observe_sample, with_calibration
from ._faraday_result import FaradaySeries

_ANGLES = ("rotation", "ellipticity")
# In air, an oersted is a gauss.
_TESLA = {
    "t": 1.0,
    "tesla": 1.0,
    "mt": 1e-3,
    "g": 1e-4,
    "gauss": 1e-4,
    "oe": 1e-4,
    "kg": 0.1,
    "koe": 0.1,
}
# Derivatives are differences over this share of a standard deviation.
_STEP = 0.01


@dataclass(frozen=True)
class _Point:
    """The `_ANGLES` in degrees as (2, bands), their own variance, and their shared errors."""

    angles_deg: Floats
    variance: Floats
    shared_errors: dict[str, Floats]
    is_noise_known: bool
    assumed: tuple[str, ...]
    warnings: list[str]


def measure_faraday(
    data: xr.Dataset | Sequence[xr.Dataset],
    by: str | None = None,
    *,
    thickness_mm: float | None = None,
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
    thickness_mm
        That of the active layer, in place of the sample's recorded one.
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
    by, groups = groups_of(as_scans(data, "a Faraday series"), by, one_instrument=True)
    field, first = np.array([group.value for group in groups]), groups[0].scan
    if len(set(field)) < 2:
        raise InputError(f"a Faraday series needs two or more values of {by}, and these have one")
    sample = (
        described_sample(first, thickness_mm=thickness_mm)
        if thickness_mm is not None
        else scan_sample(first)
    )
    points = [_point(group.scan, calibration) for group in groups]
    angles_deg, variance, shared = _stacked(points, field)
    warnings = [*merged_warnings(by, field.tolist(), [each.warnings for each in points])]

    def combined(weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Sums over the points (sums, 2, bands), with their own and their shared variance."""
        value, own = (
            np.tensordot(weights, np.nan_to_num(angles_deg), 1),
            np.tensordot(weights**2, variance, 1),
        )
        lacks_some = np.tensordot(weights != 0, np.isnan(angles_deg), 1) | np.isnan(
            weights[:, :1, None]
        )
        return (
            np.where(lacks_some, np.nan, value),
            own,
            np.sum(np.tensordot(weights, shared, 1) ** 2, axis=1),
        )

    even = _even_part(field)
    parts = {"": np.eye(len(field)), "_odd": np.eye(len(field)) - even, "_even": even}
    variables = {}
    for part, weights in parts.items():
        value, own, of_instrument = combined(weights)
        for i, name in enumerate(_ANGLES):
            variables[f"{name}{part}_deg"] = (by, "frequency_thz"), value[:, i]
            variables[f"{name}{part}_deg_sd"] = (
                (by, "frequency_thz"),
                np.sqrt(own + of_instrument)[:, i] + 0 * value[:, i],
            )

    # A line through the odd part. What it leaves beyond the noise makes its slope less certain.
    known = np.isfinite(even[:, 0])
    line = field[known] @ parts["_odd"][known] / np.sum(field[known] ** 2)
    slope, own, of_instrument = (each[0] for each in combined(line[None]))
    left, of_left, _ = combined(parts["_odd"][known] - np.outer(field[known], line))
    dof = len(set(np.abs(field[known]).round(9)) - {0}) - 1
    scatter = (
        np.sum(left**2, axis=0) / np.maximum(of_left.sum(axis=0), np.finfo(float).tiny)
        if dof
        else np.ones(slope.shape)
    )
    slope_sd = np.sqrt(own * np.maximum(scatter, 1) + of_instrument) + 0 * slope
    for i, name in enumerate(_ANGLES):
        variables[f"{name}_slope_deg"] = "frequency_thz", slope[i]
        variables[f"{name}_slope_deg_sd"] = "frequency_thz", slope_sd[i]
    is_noise_known = all(each.is_noise_known for each in points)
    is_curved = is_noise_known and dof > 0 and (scatter[0] * dof > chdtri(dof, FALSE_ALARM)).any()
    warnings += _doubts(by, field, bool(is_curved))

    unit = groups[0].unit or re.split(r"[\W_]+", by.rstrip(")]"))[-1]
    assumed = [*points[0].assumed, "The rotation is positive from horizontal towards +45°."]
    thickness = sample.thickness_mm if not sample.plates else None
    if thickness and (tesla := _TESLA.get(unit.casefold())):
        verdet, sd = np.radians([slope[0], slope_sd[0]]) / tesla / (thickness * 1e-3)
        variables["verdet_rad_per_t_m"] = "frequency_thz", verdet
        variables["verdet_rad_per_t_m_sd"] = (
            "frequency_thz",
            np.hypot(sd, verdet * sample.thickness_sd_mm / thickness),
        )
        assumed.append(
            f"The Verdet constant is for one pass through {thickness:g} ± "
            f"{sample.thickness_sd_mm:g} mm, with no echoes, in a field along the beam that is "
            f"exact and in units of {tesla:g} T."
        )
    else:
        lacking = f"the unit of {by}, as in field_t or field_mt" if thickness else "`thickness_mm`"
        assumed.append(f"The Verdet constant needs {lacking}.")
    coords = {by: (by, field, {"units": groups[0].unit}), **band_coords(first)}
    values = Dataset(variables, coords, origin_of(first, with_calibration(first, calibration)[1]))
    return FaradaySeries(values, by, tuple(assumed), tuple(warnings))


def _point(scan: xr.Dataset, calibration: CalibrationSource | None) -> _Point:
    scan, calibration, warnings = with_calibration(scan, calibration)
    response = assumed_response(scan, calibration)
    data, _ = observe_sample(scan, response, "a Faraday series", 1)
    estimate = estimate_matrices(data, response, Drift(data.time))
    if not estimate.fixes_matrices and (response.states.has_generator or np.ptp(data.angle_deg)):
        raise InputError("the readings at one of the fields do not fix a Mueller matrix")

    def angles_deg(matrix: Floats) -> Floats:
        """(..., 2, bands). Without a whole matrix, they are those of the one beam."""
        rows, columns = response.shape
        if estimate.fixes_matrices:
            m = np.moveaxis(matrix / matrix[..., :1, :1], (-2, -1), (0, 1))
            turn = m[1, 1] + m[2, 2] + 1j * (m[2, 1] - m[1, 2])
            circular = [*m[3:, 0], *m[0, 3:]] or [np.nan * m[0, 0]]
            double = np.angle(turn), np.arcsin(np.clip(np.mean(circular, axis=0), -1, 1))
        else:
            entering = turned(response.sent.T, -data.angle_deg[:1])[:columns, 0]
            s = np.moveaxis(matrix @ entering, -1, 0)
            turn = (s[1] + 1j * s[2]) / complex(*entering[1:3])
            double = np.angle(turn), np.arctan2(s[3] if rows == 4 else np.nan, np.hypot(s[1], s[2]))
        return np.where(data.lit, np.degrees(np.stack(double, axis=-2)) / 2, np.nan)

    def changes(errors: Floats) -> Floats:
        moved = angles_deg(estimate.matrices + _STEP * errors) - angles_deg(estimate.matrices)
        return np.nan_to_num(wrap_angle_deg(moved) / _STEP)

    shared = {name: changes(each) for name, each in estimate.errors_of_instrument().items()}
    of_shared = sum(np.sum(each**2, axis=0) for each in shared.values())
    return _Point(
        angles_deg(estimate.matrices),
        np.maximum(np.sum(changes(estimate.errors) ** 2, axis=0) - of_shared, 0),
        shared,
        estimate.data.noise != "unknown",
        _assumed(
            estimate,
            assumptions(scan, response, False, estimate.is_self_calibrated)[0],
            response.shows_handedness,
        ),
        [*warnings, *data.warnings, *estimate.warnings(response)],
    )


def _assumed(estimate: Estimate, of_instrument: str, has_ellipticity: bool) -> tuple[str, ...]:
    source = "the Mueller matrix" if estimate.fixes_matrices else "the beam behind the sample"
    lacking = (
        ()
        if has_ellipticity
        else ("The ellipticity needs a retarder, before the sample or behind it.",)
    )
    return of_instrument, f"The angles are those of {source}, windows included.", *lacking


def _stacked(points: Sequence[_Point], field: Floats) -> tuple[Floats, Floats, Floats]:
    """The angles and their own variance as (points, 2, bands), and (points, errors, 2, bands)."""
    angles_deg = np.array([each.angles_deg for each in points])
    # A rotation is known only modulo 180°, so it is followed from the weakest field outwards.
    order = np.argsort(field, kind="stable")
    for rotation_deg in angles_deg[:, 0].T:
        if len(known := order[np.isfinite(rotation_deg[order])]):
            followed = np.unwrap(rotation_deg[known], period=180)
            rotation_deg[known] = (
                followed - (followed - rotation_deg[known])[np.abs(field[known]).argmin()]
            )
    variance = np.array([each.variance for each in points])
    if not all(each.is_noise_known for each in points):
        variance[:] = variance.mean(axis=0)
    absent = {name: 0 * errors for each in points for name, errors in each.shared_errors.items()}
    none = np.zeros((0, *angles_deg.shape[1:]))
    shared = [np.concatenate([none, *(absent | each.shared_errors).values()]) for each in points]
    return angles_deg, variance, np.array(shared)


def _even_part(field: Floats) -> Floats:
    """(points, points): the weights of the mean of each point and the opposite field, or NaN.

    A loop of hysteresis is odd too, if each point is paired with the sweep in the other direction.
    With fields of one sign only, a line's value at zero stands for the even part.
    """
    if field.min() * field.max() >= 0:
        return np.tile(np.linalg.pinv(np.vander(field, 2))[1], (len(field), 1))
    rises = np.diff(field, prepend=2 * field[0] - field[1]) > 0
    reach = np.median(np.diff(np.unique(field))) / 2
    weights = np.full((len(field), len(field)), np.nan)
    for point, opposite in enumerate(-field):
        apart = np.abs(field - opposite)
        other_way = rises != rises[point]
        used = other_way if (apart[other_way] < reach).any() else np.ones(len(field), bool)
        known, place, counts = np.unique(field[used], return_inverse=True, return_counts=True)
        # A field that is read back lies a little beside its opposite, even at the sweep's end.
        if len(known) > 1 and known[0] - reach / 2 < opposite < known[-1] + reach / 2:
            upper = np.clip(np.searchsorted(known, opposite), 1, len(known) - 1)
            share = (opposite - known[upper - 1]) / (known[upper] - known[upper - 1])
            weights[point] = 0.0
            weights[point, used] = (
                share * (place == upper) + (1 - share) * (place == upper - 1)
            ) / counts[place]
        elif apart[used].min() == 0:
            weights[point] = used / used.sum()
    return (np.eye(len(field)) + weights) / 2


def _doubts(by: str, field: Floats, is_curved: bool) -> Iterator[Notice]:
    if field.min() * field.max() >= 0:
        yield Notice(
            "field_not_reversed",
            f"{by} has only one sign, so all that changes with it is taken as odd. Reverse the "
            "field to tell Faraday rotation from what is even in it.",
        )
    if is_curved:
        yield Notice(
            "not_linear_in_field",
            f"The odd part of the rotation is not in proportion to {by}, so its slope and any "
            "Verdet constant are only means over this range. Their uncertainties were raised.",
        )
