"""Any stream of a run that is no scan, such as its baseline or its result, as a Dataset."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def stream_dataset(descriptor: Mapping[str, Any], columns: Mapping[str, Any]) -> xr.Dataset:
    """Each data key over `point`, from columns that also have each event's `seq_num` and `time`.

    Of a point that was repeated, the last one counts. An array whose name ends in that of its only
    dimension is that dimension's coordinate too.
    """
    from .._util.netcdf import Dataset

    _, from_end = np.unique(np.asarray(columns["seq_num"])[::-1], return_index=True)
    variables: dict[str, Any] = {
        "unix_time_s": ("point", np.asarray(columns["time"])[::-1][from_end])
    }
    coords: dict[str, Any] = {"point": np.arange(len(from_end))}
    for key, about in descriptor["data_keys"].items():
        if key not in columns:
            continue
        values = np.asarray(columns[key])[::-1][from_end]
        dims = list(about.get("dims") or ())
        if len(dims) != values.ndim - 1:
            dims = [f"{key}_axis_{number}" for number in range(values.ndim - 1)]
        if len(dims) == 1 and key.endswith(f"_{dims[0]}"):
            coords[dims[0]] = values[0]
        units = {"units": about["units"]} if about.get("units") else {}
        variables[key] = ("point", *dims), values, units
    return Dataset(variables, coords)
