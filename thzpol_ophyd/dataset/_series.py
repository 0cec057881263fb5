"""Splitting scans into the measurements of a series, and joining several runs into one scan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Floats
from ..errors import InputError
from ..keys import TURNING_AXES
from ..model import suggest
from ._axes import as_points, moving_positions, scan_positions, scan_readings, scan_unit
from ._generator import GENERATOR, with_generator_states
from ._geometry import INCIDENCE, scan_geometry

if TYPE_CHECKING:
    import xarray as xr

# The variable that tells runs apart when nothing else does: the scan id, or else 1, 2, 3 and so on.
RUN = "run"
# Points with fewer distinct angles than this are no rotation scan.
_LEAST_ANGLES = 3


@dataclass(frozen=True)
class Group:
    """One rotation scan of a series, or the readings of a sample at rest at one of its values.

    `value` is the mean of the series' variable during it, and `spread` its range.
    """

    value: float
    spread: float
    unit: str
    scan: xr.Dataset


def _run_number(scan: xr.Dataset, place: int) -> int:
    scan_id = scan.attrs.get("scan_id")
    return scan_id if isinstance(scan_id, int) else place


def _constants(scan: xr.Dataset) -> dict[str, tuple[float, str]]:
    """The numbers that hold for a whole scan, with their units, by name."""
    found = {
        key: (float(value), "")
        for key, value in scan.attrs.get("sample", {}).items()
        if type(value) in (int, float)
    }
    found |= {k: (v["value"], v["units"]) for k, v in scan.attrs.get("conditions", {}).items()}
    if "geometry" in scan.attrs and INCIDENCE not in scan.variables:
        found[INCIDENCE] = scan_geometry(scan).incidence_deg, "deg"
    scalars = (str(name) for name, each in scan.variables.items() if not each.dims)
    return found | {name: (float(scan[name]), scan_unit(scan, name)) for name in scalars}


def _data_key(scan: xr.Dataset, by: str) -> str:
    """The variable that `by` means, which may be a device whose data key is not its name."""
    is_known = by in scan.variables or by in _constants(scan)
    return by if is_known else str(scan.attrs.get("aliases", {}).get(by, by))


def _values(points: xr.Dataset, by: str, place: int) -> tuple[Floats, str]:
    """The variable at each point, and its unit."""
    if by in points.variables and points[by].dims == ("point",):
        return points[by].values.astype(np.float64), scan_unit(points, by)
    constants = {RUN: (float(_run_number(points, place)), ""), **_constants(points)}
    if by not in constants:
        known = [*scan_positions(points), *scan_readings(points), *constants]
        raise InputError(
            f"{_name(points, place)} has no variable {by!r}; "
            + suggest(by, [name for name in dict.fromkeys(known) if name != "angle_deg"])
        )
    return np.full(points.sizes["point"], constants[by][0]), constants[by][1]


def _delays_s(scans: Sequence[xr.Dataset]) -> list[float]:
    """What puts each scan's `time_s` on the first one's clock. Tables must have one already."""
    if all("time" in scan.attrs for scan in scans):
        return [scan.attrs["time"] - scans[0].attrs["time"] for scan in scans]
    clocks = (scan["time_s"].values for scan in scans if "time_s" in scan)
    spans = sorted((np.nanmin(clock), np.nanmax(clock)) for clock in clocks)
    if any(next_start < end for (_, end), (next_start, _) in pairwise(spans)):
        raise InputError(
            "these scans overlap in time_s, and do not record when they began: give their time_s "
            "on one clock, or export the runs into one table"
        )
    return [0.0] * len(scans)


def _name(scan: xr.Dataset, place: int) -> str:
    if scan.attrs.get("scan_id") is not None:
        return f"run {scan.attrs['scan_id']}"
    return str(scan.attrs.get("source") or ("the scan" if place == 1 else f"scan number {place}"))


def is_series(scan: xr.Dataset) -> bool:
    """Whether the sample turns, or stands still, at each value of one further variable.

    The angle of incidence is none: all its values are fitted together.
    """
    moving = set(moving_positions(scan)) - {INCIDENCE}
    return len(moving - ({"angle_deg"} if "angle_deg" in moving else {*GENERATOR})) == 1


def is_several_runs(scan: xr.Dataset) -> bool:
    """Whether it holds the points of several runs, as a table that `join_scans` made does."""
    return RUN in moving_positions(scan)


def series_variable(scans: Sequence[xr.Dataset]) -> str:
    """What a series runs over if nobody says: the scans' one further axis, or else the run."""
    further = {name for scan in scans for name in moving_positions(scan)} - {"angle_deg"}
    if not all("angle_deg" in moving_positions(scan) for scan in scans):
        further -= {*GENERATOR}
    if RUN in further:
        return RUN
    further = further - {INCIDENCE} or further
    if len(further) > 1:
        raise InputError(f"{' and '.join(sorted(further))} both vary: name one of them as `by`")
    return further.pop() if further else RUN


def _members(values: Floats, angle_deg: Floats) -> list[NDArray[np.intp]]:
    """The indices of each group's points."""

    def angle_counts(groups: list[NDArray[np.intp]]) -> list[int]:
        return [len(np.unique(angle_deg[group])) for group in groups]

    # A value that comes again later, as on warming after cooling, is a group of its own.
    stretches = np.split(np.arange(len(values)), np.flatnonzero(np.diff(values)) + 1)
    if not np.ptp(angle_deg) or min(angle_counts(stretches[:-1] or stretches)) >= _LEAST_ANGLES:
        return stretches
    order = np.argsort(values, kind="stable")
    equal = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    if np.median(angle_counts(equal)) >= _LEAST_ANGLES:
        return equal
    # A thermometer's readings are never equal. A new sweep then begins where an angle comes again.
    starts = []
    seen: set[float] = set()
    for index, angle in enumerate(angle_deg.tolist()):
        if angle in seen:
            starts.append(index)
            seen.clear()
        seen.add(angle)
    return np.split(np.arange(len(values)), starts)


def split_scans(scans: Sequence[xr.Dataset], by: str, *, keep_order: bool = False) -> list[Group]:
    """The measurements of a series, by rising value, or in their order if a value comes twice.

    `by` names an axis, a reading, one of the runs' `conditions`, a key of the sample, or `run`.
    As `by`, `time_s` counts from the first run's start. With `keep_order`, they are not sorted.
    """
    if by == "angle_deg":
        raise InputError("a series runs over another variable than angle_deg, which each fit needs")
    groups = []
    delays_s = _delays_s(scans) if by == "time_s" else [0.0] * len(scans)
    for place, (scan, delay_s) in enumerate(zip(scans, delays_s, strict=True), start=1):
        points = as_points(scan if by in GENERATOR else with_generator_states(scan))
        if keep_order and "time_s" in points:
            points = points.sortby("time_s")
        key = _data_key(points, by)
        values, unit = _values(points, key, place)
        values += delay_s
        turning = [
            name for name in moving_positions(points) if name in TURNING_AXES and name != key
        ]
        if not np.isfinite(values).all():
            raise InputError(f"{by} is missing at some points of {_name(scan, place)}")
        poses = np.column_stack([0 * values, *(points[name].values for name in turning)])
        for members in _members(
            values, np.unique(poses, axis=0, return_inverse=True)[1].astype(float)
        ):
            own = points.isel(point=members)
            if mixed := [n for n in moving_positions(own) if n not in (*TURNING_AXES, key)]:
                raise InputError(
                    f"{mixed[0]} also varies at each {by} of {_name(scan, place)}: select one "
                    f"value of {mixed[0]} first"
                )
            if INCIDENCE in scan_positions(own) and INCIDENCE not in moving_positions(own):
                own = own.assign_coords({INCIDENCE: own[INCIDENCE].values[0]})
            own = own.drop_vars([n for n in scan_positions(own) if n not in TURNING_AXES])
            if "angle_deg" in turning and INCIDENCE not in scan_positions(own):
                own = own.swap_dims(point="angle_deg").drop_vars("point")
            spread = float(np.ptp(values[members]))
            value = float(values[members].mean() if spread else values[members[0]])
            groups.append(
                Group(
                    value, spread, unit, own.assign_coords({by: value} if by in GENERATOR else {})
                )
            )
    if len(units := {group.unit for group in groups} - {""}) > 1:
        raise InputError(f"the runs give {by} in different units: {', '.join(sorted(units))}")
    if keep_order or len({group.value for group in groups}) < len(groups):
        return groups
    return sorted(groups, key=lambda group: group.value)


def join_scans(scans: Sequence[xr.Dataset]) -> xr.Dataset:
    """Several runs of one instrument as one list of points, as for a table of a whole series.

    Each point has the number of its run as `run`, and as further coordinates the conditions in
    which the runs differ. `time_s` counts from the first run's start. The readings of the empty
    beam are left out, but a `transmission` that was made from them stays.
    """
    import xarray as xr

    first = scans[0]
    for place, scan in enumerate(scans, start=1):
        for key in ("wheel", "states", "calibration", "simulated"):
            if scan.attrs.get(key) != first.attrs.get(key):
                raise InputError(
                    f"{_name(scan, place)} differs from {_name(first, 1)} in its {key}, so they "
                    "cannot share one table: take them one at a time"
                )
    geometries = [scan_geometry(scan) for scan in scans]
    if len({each.reflection for each in geometries}) > 1:
        raise InputError("reflected and transmitted runs cannot share one table: take them apart")
    constants = [
        _constants(scan) | {INCIDENCE: (each.incidence_deg, "deg")}
        for scan, each in zip(scans, geometries, strict=True)
    ]
    per_run = {"angle_deg"} | {INCIDENCE for scan in scans if INCIDENCE in scan.variables}
    differing = {
        name: unit
        for each in constants
        for name, (value, unit) in each.items()
        if name in per_run or any(o.get(name, (value,))[0] != value for o in constants)
    }
    lists = []
    for place, (scan, own) in enumerate(zip(scans, constants, strict=True), start=1):
        points = as_points(scan).drop_dims("reference", errors="ignore")
        points = points.drop_vars(
            [name for name, each in points.variables.items() if not each.dims]
        )
        ones = np.ones(points.sizes["point"])
        added: dict[str, Any] = {RUN: ("point", _run_number(scan, place) * ones.astype(int))}
        for name in (name for name in differing if name in own and name not in points.variables):
            added[name] = ("point", own[name][0] * ones, {"units": differing[name]})
        if "time_s" in points:
            points["time_s"] = (
                points["time_s"] + scan.attrs.get("time", 0) - first.attrs.get("time", 0)
            )
        lists.append(points.assign_coords(added).drop_vars("point"))
    positions = dict.fromkeys(name for each in lists for name in scan_positions(each))
    flat = [each.reset_coords(scan_positions(each)) for each in lists]
    joined = xr.concat(flat, "point", data_vars="all", join="exact").set_coords(list(positions))
    shared = {k: v for k, v in first.attrs.items() if all(s.attrs.get(k) == v for s in scans)}
    joined.attrs = {"sample": {}, **shared}
    if geometries[0].reflection:
        joined.attrs.setdefault("geometry", {INCIDENCE: 0.0, "reflection": True})
    if warnings := [each for scan in scans for each in scan.attrs.get("read_warnings", ())]:
        joined.attrs["read_warnings"] = list(dict.fromkeys(warnings))
    return joined.assign_coords(point=np.arange(joined.sizes["point"]))
