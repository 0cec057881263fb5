"""What a scan's attributes say of its polarimeter and its sample."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

from .._util.labels import places_of
from ..errors import InputError
from ..optics import AnalyzerStates, Sample, Wheel
from ._readings import has_fields

if TYPE_CHECKING:
    import xarray as xr

_LAST_DIMS = ("frequency_thz", "analyzer_deg", "state")
# The last scan's polarimeter by its JSON, since a spectrum's takes longer to parse than to analyse.
_last_described: dict[bytes, AnalyzerStates] = {}


def as_scans(data: Any, taker: str) -> list[xr.Dataset]:
    """One scan or several, as a list. Anything else is refused in the name of `taker`."""
    import xarray as xr

    is_list = isinstance(data, Iterable) and not isinstance(data, xr.Dataset)
    scans = list(data) if is_list else [data]
    if not scans or not all(isinstance(scan, xr.Dataset) and "intensity" in scan for scan in scans):
        raise InputError(
            f"{taker} takes scans as read_run or read_table gives them, "
            f"and this is a {type(data).__name__}"
        )
    scans = [
        s if "intensity_sd" in s else s.assign(intensity_sd=s.intensity * math.nan) for s in scans
    ]
    return [scan.transpose(..., *_LAST_DIMS, missing_dims="ignore") for scan in scans]


def as_scan(data: Any, taker: str) -> xr.Dataset:
    """One scan, with its dimensions in their usual order."""
    if len(scans := as_scans(data, taker)) > 1:
        raise InputError(f"{taker} takes one scan; `fit_groups` fits several")
    return scans[0]


def scan_attribute(scan: xr.Dataset, key: str) -> Any:
    """The dictionary that the scan holds under this key, which may be empty."""
    if isinstance(described := scan.attrs.get(key, {}), str):
        raise InputError(
            f"the scan's attribute {key!r} is text, not a dictionary: if the scan is from a "
            "netCDF file, open that with dataset.read_netcdf"
        )
    return described


def polarimeter_attribute(polarimeter: Wheel | AnalyzerStates) -> dict[str, Any]:
    """The attribute from which `scan_states` gives this polarimeter back."""
    described = polarimeter.model_dump(mode="json")
    if isinstance(polarimeter, Wheel):
        return {"wheel": described}
    _last_described.clear()
    _last_described[to_json(described)] = polarimeter
    return {"states": described}


def scan_states(scan: xr.Dataset) -> AnalyzerStates:
    """The polarimeter's bands and analyzer states that the scan holds, in the scan's order."""
    if "states" in scan.attrs:
        described = scan_attribute(scan, "states")
        known = _last_described.get(to_json(described, fallback=repr))
        whole = known or AnalyzerStates.parse(described, "the scan's analyzer states")
    else:
        whole = scan_wheel(scan).states
    bands = _places(scan, "frequency_thz", whole.frequencies_thz)
    own = whole.selected(bands, _places(scan, *whole.coordinate))
    return own.model_copy(update={"coherent": has_fields(scan)})


def _places(scan: xr.Dataset, dim: str, known: Sequence[Any]) -> Sequence[int]:
    if dim not in scan.coords:
        return range(len(known))
    labels = scan[dim].values.tolist()
    if not isinstance(labels, list):
        raise InputError(f"select {dim} with a list, such as [{labels!r}], to keep its dimension")
    if not (places := places_of(labels, known)):
        raise InputError(
            f"the scan's {dim} is empty, or has values that its polarimeter does not have: "
            "only scans of one polarimeter can be joined"
        )
    return places


def scan_wheel(scan: xr.Dataset) -> Wheel:
    """The filter wheel that measured the scan. `scan_states` serves for any polarimeter."""
    if "wheel" not in scan.attrs:
        raise InputError("this scan was not measured with a filter wheel")
    return Wheel.parse(scan_attribute(scan, "wheel"), "the scan's wheel")


def scan_sample(scan: xr.Dataset) -> Sample:
    """The recorded sample, less any keys that the user added for their own records."""
    recorded = scan_attribute(scan, "sample")
    known = {
        k: str(v) if k == "name" else v for k, v in recorded.items() if k in Sample.model_fields
    }
    return Sample.parse(known, "sample")
