"""The names under which values stand in a run's documents. Writers and readers share them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from .optics import Band, Polarization, Wheel

STOKES_STREAM = "stokes"
# Readings of the empty beam, with the same keys as the primary stream.
REFERENCE_STREAM = "reference"

# What the stokes stream holds for each band.
QUANTITIES = tuple(field.name for field in fields(Polarization))

# The scan axis that each stage stands for, by device name, unless a run's `axes` says otherwise.
STAGE_AXES = {"rotation": "angle_deg", "y": "y_mm", "x": "x_mm"}


def intensity_keys(device: str, wheel: Wheel) -> list[str]:
    """Such as `polarimeter_i45_230ghz`, in the order of `wheel.labels`."""
    return [f"{device}_{label}" for label in wheel.labels]


def sd_key(key: str) -> str:
    """The key of a sector's uncertainty."""
    return f"{key}_sd"


def stokes_key(quantity: str, band: Band) -> str:
    """Such as `aolp_deg_230ghz` or `dolp_sd_230ghz`."""
    return f"{quantity}_{band.label}"


def find_polarimeter(descriptor: Mapping[str, Any]) -> tuple[str, Wheel] | None:
    """The name and wheel of the polarimeter in a stream, from its recorded configuration."""
    for device, configuration in descriptor.get("configuration", {}).items():
        layout = configuration.get("data", {}).get(f"{device}_wheel")
        if layout and f"{device}_open" in descriptor["data_keys"]:
            return device, Wheel.model_validate_json(layout)
    return None


def scan_axes(
    start: Mapping[str, Any], descriptor: Mapping[str, Any]
) -> dict[str, tuple[str, str]]:
    """For each axis of a scan, slowest first, the keys of its requested and read-back position.

    Our plans state `axes`, such as {"angle_deg": "rotation"}. For stock plans the motors' names
    tell. The result is empty where the points lie on no axis of ours, as in `count`.
    """
    axes = start.get("axes")
    if not isinstance(axes, Mapping):
        motors = list(start.get("motors") or ())
        if not set(motors) <= set(STAGE_AXES):
            return {}
        axes = {axis: motor for motor, axis in STAGE_AXES.items() if motor in motors}
    present = descriptor["data_keys"]
    if not all(motor in present for motor in axes.values()):
        return {}
    return {
        axis: (next(k for k in (f"{m}_setpoint", f"{m}_user_setpoint", m) if k in present), m)
        for axis, m in axes.items()
    }
