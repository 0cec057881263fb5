"""The one entry to the model-free analysis: for one sample, for a series and for rasters."""

from collections.abc import Sequence
from typing import overload

import xarray as xr

from ...dataset import GENERATOR, as_scans, moving_positions, scan_dims, with_geometry
from ...errors import InputError
from ..instrument import CalibrationSource
from ..scan import as_rasters
from ._maps import mueller_of_rasters
from ._one_sample import mueller_of_scan
from ._results import Mueller, MuellerMaps
from ._series import MuellerSeries, mueller_of_series


@overload
def measure_mueller(
    data: xr.Dataset, *, calibration: CalibrationSource | None = None
) -> Mueller: ...


@overload
def measure_mueller(
    data: xr.Dataset | Sequence[xr.Dataset],
    *,
    calibration: CalibrationSource | None = None,
    centre_mm: tuple[float, float] | None = None,
    by: str | None = None,
    incidence_deg: float | None = None,
    reflection: bool | None = None,
) -> Mueller | MuellerMaps | MuellerSeries: ...


def measure_mueller(
    data: xr.Dataset | Sequence[xr.Dataset],
    *,
    calibration: CalibrationSource | None = None,
    centre_mm: tuple[float, float] | None = None,
    by: str | None = None,
    incidence_deg: float | None = None,
    reflection: bool | None = None,
) -> Mueller | MuellerMaps | MuellerSeries:
    """The sample's Mueller matrix in each band, and what it does to light, with no model of it.

    It needs no thickness and no index. Behind a generator the sample may stand still. Otherwise it
    must turn through three or more angles that differ modulo 180°.

    Parameters
    ----------
    data
        A scan, or several for a series. For maps, a raster behind a generator, or a list of rasters
        of one sample at different angles; one scan over angle, y and x may stand for several.
    calibration
        The polarimeter's calibration or its file, in place of the one that the data record.
    centre_mm
        For maps, the stage position (x, y) on the axis of rotation. By default it is found from
        the images.
    by
        The variable of a series, as for `fit_groups`. By default it is the data's further axis.
    incidence_deg, reflection
        The geometry, in place of the one that the data record. A reflection also gives Ψ and Δ,
        for which one kind of light with both p and s is enough.

    Returns
    -------
    Mueller, MuellerSeries or MuellerMaps
        The matrix, transmission, diattenuation, retardance, rotation and depolarization, each with
        its uncertainty, in each band, and for each value of a series or each pixel of rasters.

    Notes
    -----
    A depolarizer that reverses the hand of circular light is taken to reverse all polarization,
    which adds 90° to the rotation. A change of the source between rasters is not corrected, but its
    size is estimated and included in the uncertainties. Behind a generator with `repeats = 1`, the
    noise is estimated from the few readings that the matrix leaves over. For fields, a stated
    `field_sd` is a floor, which each frequency's own scatter raises.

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
    scans = [with_geometry(s, incidence_deg, reflection) for s in as_scans(data, "measure_mueller")]
    if not by and any({"y_mm", "x_mm"} <= {*scan_dims(scan)} for scan in scans):
        return mueller_of_rasters(as_rasters(scans), calibration, centre_mm)
    if centre_mm is not None:
        raise InputError("centre_mm is for rasters, and this scan is none")
    if by or len(scans) > 1 or {*moving_positions(scans[0])} - {"angle_deg", *GENERATOR}:
        return mueller_of_series(scans, by, calibration)
    return mueller_of_scan(scans[0], calibration)
