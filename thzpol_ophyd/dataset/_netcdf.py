"""Reading back a scan or a result that `to_netcdf` wrote."""

from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING

from .._util.plain import plain_json, with_notices
from ..errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def read_netcdf(path: str | os.PathLike[str]) -> xr.Dataset:
    """The Dataset that wrote this file with `to_netcdf`, with its attributes as they were."""
    import xarray as xr

    from .._util.netcdf import JSON_ATTRIBUTES, Dataset

    try:
        stored = xr.load_dataset(path)
        attrs = plain_json(stored.attrs, keep_nan=True)
        for name in json.loads(attrs.pop(JSON_ATTRIBUTES, "[]")):
            attrs[name] = json.loads(attrs[name])
    except (OSError, ValueError, LookupError) as error:
        cause = getattr(error, "strerror", None) or "damaged, or not a netCDF file"
        raise InputError(f"{path}: {cause}") from error
    return Dataset(stored.data_vars, stored.coords, with_notices(attrs))
