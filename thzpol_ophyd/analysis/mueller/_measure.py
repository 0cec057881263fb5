"""The one entry to the model-free analysis, for rotation scans and for rasters."""

from collections.abc import Sequence
from typing import overload

import xarray as xr

from ...dataset import as_scans, scan_dims
from ...errors import InputError
from ..instrument import CalibrationSource
from ..scan import as_rasters
from ._maps import mueller_of_rasters
from ._results import Mueller, MuellerMaps
from ._rotation import mueller_of_rotation

_RASTER = ("y_mm", "x_mm")


@overload
def measure_mueller(
    data: xr.Dataset, *, calibration: CalibrationSource | None = None
) -> Mueller: ...


@overload
def measure_mueller(
    data: Sequence[xr.Dataset],
    *,
    calibration: CalibrationSource | None = None,
    centre_mm: tuple[float, float] | None = None,
) -> Mueller | MuellerMaps: ...


def measure_mueller(
    data: xr.Dataset | Sequence[xr.Dataset],
    *,
    calibration: CalibrationSource | None = None,
    centre_mm: tuple[float, float] | None = None,
) -> Mueller | MuellerMaps:
    """The sample's Mueller matrix in each band, and what it does to light, with no model of it.

    It needs no thickness and no index, only three or more angles that differ modulo 180°.

    Parameters
    ----------
    data
        A rotation scan. For maps, a list of rasters of one sample at different angles; one scan
        over angle, y and x may stand for several of them.
    calibration
        The polarimeter's calibration or its file, in place of the one that the data record.
    centre_mm
        For maps, the stage position (x, y) on the axis of rotation. By default it is found from
        the images.

    Returns
    -------
    Mueller or MuellerMaps
        The matrix, transmission, diattenuation, retardance, rotation and depolarization, each with
        its uncertainty, for each band of a rotation scan or for each pixel and band of rasters.

    Examples
    --------
    >>> import numpy as np
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> behind_rotator = np.cos(np.radians(np.subtract([0, 45, 90, 135], 10))) ** 2
    >>> intensity = np.tile(behind_rotator, (6, 4, 1))
    >>> scan = build_scan({"angle_deg": range(0, 180, 30)}, intensity, None, PAPER_WHEEL)
    >>> round(measure_mueller(scan).bands[0].rotation_deg, 3)
    10.0
    """
    scans = as_scans(data, "measure_mueller")
    if len(scans) == 1 and scan_dims(scans[0])[-2:] != _RASTER:
        if centre_mm is not None:
            raise InputError("centre_mm is for rasters, and this scan is none")
        return mueller_of_rotation(scans[0], calibration)
    return mueller_of_rasters(as_rasters(scans), calibration, centre_mm)
