"""Titles that say what was measured and whether it was simulated, and the labels of axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.arrays import Floats
from ..keys import START_KEY

if TYPE_CHECKING:
    import xarray as xr

_MAX_NAME = 60
_LABELS = {
    "angle_deg": "sample angle (°)",
    "x_mm": "x (mm)",
    "y_mm": "y (mm)",
    "time_s": "time (s)",
    "s0": "S0",
    "dolp": "DoLP",
    "aolp_deg": "AoLP (°)",
    "dop": "DoP",
    "ellipticity_deg": "ellipticity (°)",
}


def run_title(about: Mapping[str, Any]) -> str:
    """From a start document or a scan's attributes. Draw it with `parse_math=False`."""
    attached = about.get(START_KEY)
    own = next(iter(attached.values()), about) if isinstance(attached, Mapping) else about
    sample = own.get("sample") or about.get("sample")
    name = str(sample.get("name", "") if isinstance(sample, Mapping) else sample or "")
    parts = [" ".join(name.split())[:_MAX_NAME]]
    if about.get("scan_id") is not None:
        parts.append(f"scan {about['scan_id']}")
    if own.get("simulated"):
        parts.append("SIMULATED")
    return ", ".join(filter(None, parts))


def axis_label(name: str, unit: str = "") -> str:
    """The label of a variable, such as `temperature (K)`. A user's name is never read as math."""
    return (_LABELS.get(name) or (f"{name} ({unit})" if unit else name)).replace("$", r"\$")


def band_label(frequency_thz: float) -> str:
    """A band's name, such as `0.33 THz`. The one band of a table may have no frequency."""
    return f"{frequency_thz:g} THz" if frequency_thz > 0 else "the one band"


def band_labels(result: "xr.Dataset") -> list[str]:
    """The names of a result's bands, by their wavelengths if they were given by those."""
    if "wavelength_nm" in result.coords:
        return [f"{each:g} nm" for each in result["wavelength_nm"].values]
    return [band_label(each) for each in result["frequency_thz"].values]


def band_axis(result: "xr.Dataset") -> tuple[Floats, str]:
    """Where a result's bands stand on an axis, and the label of that axis."""
    if "wavelength_nm" in result.coords:
        return result["wavelength_nm"].values, "wavelength (nm)"
    return np.nan_to_num(result["frequency_thz"].values), "frequency (THz)"


def panel_name(quantity: str) -> str:
    """The name of the panel that shows a quantity, which leaves out its unit."""
    return quantity.removesuffix("_deg")


def position_text(name: str, value: float, unit: str = "") -> str:
    """One value of a variable, such as `30°` or `temperature 80 K`."""
    if name == "angle_deg":
        return f"{value:g}°"
    return f"{name.removesuffix(f'_{unit}')} {value:g} {unit}".rstrip()
