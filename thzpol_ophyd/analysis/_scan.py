"""The labelled form in which runs and files meet: one `xarray.Dataset` for a scan.

Dimensions are the scan's axes (`angle_deg`; `y_mm` and `x_mm`; or `point`), then `frequency_thz`
and `analyzer_deg`. Attributes are plain data: `wheel`, `sample` and `calibration` as dictionaries
(the last two may be empty), `simulated`, and for a run its `uid`, `scan_id` and `plan`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..keys import QUANTITIES
from ..optics import Sample, Wheel, analyzer_matrix, polarization
from ._calibration import Calibration
from ._reference import empty_beam

_POSITION_DECIMALS = 9
_MAX_CELLS = 4_000_000


def build_scan(
    positions: Mapping[str, ArrayLike],
    intensity: ArrayLike,
    intensity_sd: ArrayLike | None,
    wheel: Wheel,
    *,
    per_point: Mapping[str, ArrayLike] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Put points, in any order, on the ascending grid of their positions.

    `intensity` is (points, bands, analyzers). Repeats of a position are averaged, and positions
    that were not measured are NaN. `per_point` adds variables such as `time_s` or `clipped`.
    """
    values = np.asarray(intensity, dtype=np.float64)
    sd = np.full_like(values, np.nan) if intensity_sd is None else np.asarray(intensity_sd, float)
    positions = positions or {"point": np.arange(len(values))}
    found = [
        np.unique(np.round(np.asarray(p), _POSITION_DECIMALS) + 0, return_inverse=True)
        for p in positions.values()
    ]
    shape = tuple(len(grid) for grid, _ in found)
    if math.prod(shape) > _MAX_CELLS:
        raise InputError(f"the positions span a grid of {shape}, above {_MAX_CELLS:,} cells")
    cell = np.ravel_multi_index([index for _, index in found], shape)

    def total(each: NDArray[Any]) -> NDArray[np.float64]:
        sums = np.zeros((math.prod(shape), *each.shape[1:]))
        np.add.at(sums, cell, each)
        return sums.reshape(*shape, *each.shape[1:])

    def mean(each: NDArray[np.float64], power: int = 1) -> NDArray[np.float64]:
        known = ~np.isnan(each)
        with np.errstate(invalid="ignore"):
            return np.asarray(total(np.where(known, each, 0.0)) / total(known) ** power)

    axes = tuple(positions)
    dims = (*axes, "frequency_thz", "analyzer_deg")
    variables: dict[str, Any] = {
        "intensity": (dims, mean(values)),
        "intensity_sd": (dims, np.sqrt(mean(sd**2, power=2))),
        "repeats": (axes, total(np.ones(len(values))).astype(np.int64)),
    }
    for name, each in (per_point or {}).items():
        variables[name] = (axes, mean(np.asarray(each, dtype=np.float64)))
    coords: dict[str, Any] = {axis: grid for axis, (grid, _) in zip(axes, found, strict=True)}
    coords["frequency_thz"] = list(wheel.frequencies_thz)
    coords["analyzer_deg"] = list(wheel.analyzers_deg)
    described = {"wheel": wheel.model_dump(mode="json"), "sample": {}, "calibration": {}}
    return xr.Dataset(variables, coords, {**described, "simulated": False, **(attrs or {})})


def with_stokes(scan: xr.Dataset, calibration: Calibration | None = None) -> xr.Dataset:
    """The scan with Stokes values, DoLP and AoLP under `calibration`, or for ideal analyzers.

    Readings of the empty beam add `transmission`: S0 over the beam's at the time of each point.
    """
    wheel = scan_wheel(scan)
    if calibration:
        calibration.check(wheel, scan.attrs)
    matrix = calibration.matrices(wheel) if calibration else analyzer_matrix(wheel.analyzers_deg)
    result = polarization(scan["intensity"].values, matrix, scan["intensity_sd"].values)
    dims = scan["intensity"].dims[:-1]
    derived = scan.assign({name: (dims, getattr(result, name)) for name in QUANTITIES})
    if (beam := empty_beam(scan, matrix)) is not None:
        power, power_sd = beam
        transmission = result.s0 / power
        derived["transmission"] = dims, transmission
        derived["transmission_sd"] = dims, np.hypot(result.s0_sd, transmission * power_sd) / power
    return derived.assign_attrs(
        calibration=calibration.model_dump(mode="json") if calibration else {}
    )


def scan_wheel(scan: xr.Dataset) -> Wheel:
    return Wheel.parse(scan.attrs["wheel"], "the scan's wheel")


def scan_sample(scan: xr.Dataset) -> Sample:
    """The recorded sample, less any keys that the user added for their own records."""
    recorded = scan.attrs.get("sample", {})
    known = {
        k: str(v) if k == "name" else v for k, v in recorded.items() if k in Sample.model_fields
    }
    return Sample.parse(known, "sample")


def scan_calibration(scan: xr.Dataset) -> Calibration | None:
    recorded = scan.attrs.get("calibration")
    return Calibration.parse(recorded, "the scan's calibration") if recorded else None
