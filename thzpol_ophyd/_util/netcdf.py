"""The Dataset that scans and results are made of, which netCDF files can hold."""

import json
from typing import Any

import xarray as xr

from .plain import plain_json, with_codes

# This attribute of a file names those of its attributes that are written as JSON.
JSON_ATTRIBUTES = "json_attributes"


class Dataset(xr.Dataset):  # type: ignore[no-untyped-call]
    """xarray's Dataset, whose attributes may also be dictionaries, booleans and None."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **options: Any) -> Any:
        """As xarray's own. An attribute that is neither a text nor a number is written as JSON."""
        encoded = {
            name: json.dumps(plain_json(value, keep_nan=True))
            for name, value in with_codes(self.attrs).items()
            if isinstance(value, bool | dict | list | tuple | None)
        }
        attrs = {**self.attrs, **encoded, JSON_ATTRIBUTES: json.dumps(list(encoded))}
        return xr.Dataset.to_netcdf(self.assign_attrs(attrs), *args, **options)
