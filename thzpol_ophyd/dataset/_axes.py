"""The axes of a scan in the labelled form, and the further variables that it holds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..keys import STAGE_AXES, TURNING_AXES
from ..model import suggest

if TYPE_CHECKING:
    import xarray as xr

# What the labelled form keeps of each point for its own use.
OWN_PER_POINT = (
    *("repeats", "time_s", "unix_time_s"),
    *("clipped", "open_intensity", "blocked_intensity"),
)
_OWN_UNITS = {name: name.rpartition("_")[2] for name in ("time_s", *STAGE_AXES.values())}
_OWN_UNITS["unix_time_s"] = "s"


def readback_name(axis: str) -> str:
    """The variable that holds where an axis really stood, such as `angle_readback_deg`."""
    if axis not in STAGE_AXES.values():
        return f"{axis}_readback"
    stem, _, unit = axis.rpartition("_")
    return f"{stem}_readback_{unit}"


def scan_dims(scan: xr.Dataset) -> tuple[str, ...]:
    """The dimensions over which the points lie: the axes of a grid, or `point`."""
    return tuple(str(dim) for dim in scan["intensity"].dims[:-2])


def scan_positions(scan: xr.Dataset) -> tuple[str, ...]:
    """The variables that were scanned, whether the points are a grid or a list."""
    dims = scan_dims(scan)
    if dims != ("point",):
        return dims
    return tuple(str(n) for n, each in scan.coords.items() if each.dims == dims and n != "point")


def moving_positions(scan: xr.Dataset) -> tuple[str, ...]:
    """Those of the scanned variables that take more than one value."""
    return tuple(name for name in scan_positions(scan) if len(np.unique(scan[name].values)) > 1)


def scan_readings(scan: xr.Dataset) -> tuple[str, ...]:
    """The other detectors' readings, and the read-backs of the axes that have no role."""
    dims = set(scan_dims(scan))
    own = {*OWN_PER_POINT, *map(readback_name, STAGE_AXES.values())}
    return tuple(
        str(name) for name, each in scan.items() if set(each.dims) == dims and name not in own
    )


def scan_unit(scan: xr.Dataset, name: str) -> str:
    """The unit of a position or a reading, or "" if it has none."""
    return str(scan[name].attrs.get("units") or _OWN_UNITS.get(name, ""))


def as_points(scan: xr.Dataset) -> xr.Dataset:
    """The same scan as a list over `point`, without the positions that were not measured."""
    import xarray as xr

    dims = scan_dims(scan)
    if dims == ("point",):
        return scan
    measured = np.isfinite(scan["intensity"].values).any(axis=(-2, -1))
    indices = zip(dims, measured.nonzero(), strict=True)
    points = scan.isel({dim: xr.Variable("point", index) for dim, index in indices})
    return points.assign_coords(point=np.arange(measured.sum()))


def along_one_axis(scan: xr.Dataset) -> xr.Dataset:
    """The scan over the one position that varies in it, or else the scan as it is.

    This turns a list of angles, or a grid with one temperature, into a plain rotation scan.
    """
    moving = moving_positions(scan)
    if len(moving) != 1 or scan_dims(scan) == moving:
        return scan
    if scan_dims(scan) == ("point",):
        return scan.swap_dims(point=moving[0]).drop_vars("point")
    return scan.squeeze([dim for dim in scan_dims(scan) if dim not in moving])


def stage_angle_deg(scan: xr.Dataset) -> float | None:
    """The angle of a sample that does not turn, if the scan records it."""
    if "angle_deg" in scan.coords:
        return float(scan["angle_deg"].mean())
    recorded = scan.attrs.get("conditions", {}).get("angle_deg")
    return float(recorded["value"]) if recorded else None


def as_rotation(scan: xr.Dataset) -> xr.Dataset:
    """A scan in which at most the sample's two stages move, as one over angles. Others stay."""
    moving = moving_positions(scan)
    if scan_dims(scan) == moving == ("angle_deg",) or not {*moving} <= {*TURNING_AXES}:
        return scan
    if not scan_dims(scan):
        of_point = (name for name, each in scan.items() if "reference" not in each.dims)
        scan = scan.assign({name: scan[name].expand_dims("point") for name in of_point})
    points = as_points(scan)
    angle_deg = np.full(points.sizes["point"], stage_angle_deg(scan) or 0.0)
    angle_deg = points["angle_deg"].values if "angle_deg" in moving else angle_deg
    points = points.drop_vars(["angle_deg", "point"], errors="ignore")
    return points.rename_dims(point="angle_deg").assign_coords(angle_deg=angle_deg)


def abscissa(scan: xr.Dataset, wanted: str | None = None) -> str:
    """The variable against which a scan is shown: the wanted one, its last axis, or the time."""
    counters = [name for name in ("time_s", "point") if name in scan.variables]
    if wanted is None:
        counter = counters[:1] if scan.sizes.get("point", 0) > 1 else []
        return (moving_positions(scan) or counter or scan_dims(scan))[-1]
    if wanted not in (known := [*scan_positions(scan), *scan_readings(scan), *counters]):
        raise InputError(f"the scan has no variable {wanted!r}; {suggest(wanted, known)}")
    return wanted
