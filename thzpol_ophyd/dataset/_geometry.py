"""A scan's geometry: its angle of incidence, and whether the beam was reflected."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._util.arrays import Floats
from ..errors import InputError
from ..optics import Geometry
from ._attributes import scan_attribute

if TYPE_CHECKING:
    import xarray as xr

INCIDENCE = "incidence_deg"


def scan_geometry(scan: xr.Dataset) -> Geometry:
    """The geometry that the scan records. Where the angle varies, it has the largest."""
    recorded = dict(scan_attribute(scan, "geometry"))
    if INCIDENCE in scan.variables:
        angles_deg = np.ravel(scan[INCIDENCE].values)
        recorded[INCIDENCE] = float(angles_deg[np.abs(angles_deg).argmax()])
    return Geometry.parse(recorded, "the scan's geometry")


def incidences_deg(scan: xr.Dataset) -> Floats:
    """The angle of incidence at each point, over the scan's axes."""
    first = scan["intensity"][..., 0, 0]
    if INCIDENCE in scan.variables:
        return np.asarray(scan[INCIDENCE].broadcast_like(first).transpose(*first.dims), float)
    return np.full(first.shape, scan_geometry(scan).incidence_deg)


def with_geometry(
    scan: xr.Dataset, incidence_deg: float | None = None, reflection: bool | None = None
) -> xr.Dataset:
    """The scan with these in place of what it records. None keeps what it records."""
    given = {INCIDENCE: incidence_deg, "reflection": reflection}
    if not (given := {name: value for name, value in given.items() if value is not None}):
        return scan
    if INCIDENCE in given and INCIDENCE in scan.variables:
        if np.ptp(scan[INCIDENCE].values):
            raise InputError("incidence_deg varies in these data, so it cannot be given too")
        scan = scan.isel({INCIDENCE: 0}, missing_dims="ignore").drop_vars(INCIDENCE)
    geometry = Geometry.parse({**scan_attribute(scan, "geometry"), **given}, "the geometry")
    return scan.assign_attrs(geometry=geometry.model_dump())


def straight_through(scan: xr.Dataset, taker: str) -> xr.Dataset:
    """The scan, unless it is oblique or reflected. That is refused in the name of `taker`."""
    if not scan_geometry(scan).is_straight_through:
        raise InputError(
            f"{taker} holds only for light that passes straight through the sample: at an angle or "
            "in reflection, fit a model or measure the Mueller matrix"
        )
    return scan
