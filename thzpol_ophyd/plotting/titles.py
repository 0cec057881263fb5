"""Titles that say what was measured and whether it was simulated, and the labels of axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.arrays import Floats
from .._util.bands import band_name, band_names
from ..keys import START_KEY

if TYPE_CHECKING:
    import xarray as xr

__all__ = [
    *("axis_label", "band_axis", "band_label", "band_labels"),
    *("panel_name", "position_text", "run_title"),
]

band_label, band_labels = band_name, band_names

_MAX_NAME = 60
_LABELS = {
    "angle_deg": "sample angle (°)",
    "incidence_deg": "angle of incidence (°)",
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
    if name == "incidence_deg":
        return f"incidence {value:g}°"
    return f"{name.removesuffix(f'_{unit}')} {value:g} {unit}".rstrip()
