"""A scan's readings, which are intensities or complex fields."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._util.arrays import Floats, Numbers

if TYPE_CHECKING:
    import xarray as xr

# netCDF and tables hold no complex numbers, so a field stands as its two parts.
FIELD_VARIABLES = ("field_re", "field_im", "field_sd")


def has_fields(scan: xr.Dataset) -> bool:
    return "field_re" in scan and "field_im" in scan


def reading_variables(values: Numbers, sd: Floats, prefix: str = "") -> dict[str, Floats]:
    """The variables that hold these intensities or fields. The empty beam's have a `prefix`."""
    variables = {"intensity": values, "intensity_sd": sd}
    if np.iscomplexobj(values):
        size = np.abs(values)
        variables = {"intensity": size**2, "intensity_sd": 2 * sd * np.hypot(size, sd)}
        variables.update(
            zip(FIELD_VARIABLES, (values.real, values.imag + 0 * size, sd), strict=True)
        )
    return {prefix + name: each for name, each in variables.items()}


def scan_values(scan: xr.Dataset, prefix: str = "") -> tuple[Numbers, Floats]:
    """The fields if the scan has any, or else the intensities, and their uncertainties or NaN."""
    if has_fields(scan):
        kind, values = (
            "field",
            scan[f"{prefix}field_re"].values + 1j * scan[f"{prefix}field_im"].values,
        )
    else:
        kind, values = "intensity", scan[f"{prefix}intensity"].values
    sd = scan.get(f"{prefix}{kind}_sd")
    return values, np.full(values.shape, np.nan) if sd is None else sd.values


def without_phase(scan: xr.Dataset) -> xr.Dataset:
    """The scan as a detector of power would have read it."""
    names = (prefix + name for prefix in ("", "reference_") for name in FIELD_VARIABLES)
    return scan.drop_vars(names, errors="ignore")
