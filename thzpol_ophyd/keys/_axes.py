"""A scan's axes, from the motors, hints and plan patterns that Bluesky records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import Notice
from ._polarimeters import attached_entries

# The axis that the stage of each role gives.
STAGE_AXES = {"incidence": "incidence_deg", "rotation": "angle_deg", "y": "y_mm", "x": "x_mm"}
# These turn one and the same sample in the beam, so all their values are one measurement.
TURNING_AXES = ("incidence_deg", "angle_deg")

# What one of a motor's units is in the axis's own unit, by the ending of the axis's name.
_CONVERSIONS = {
    "deg": {
        **dict.fromkeys(("deg", "degs", "degree", "degrees", "°"), 1.0),
        **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
        "mrad": math.degrees(1e-3),
    },
    "mm": {
        **dict.fromkeys(("mm", "millimeter", "millimeters", "millimetre", "millimetres"), 1.0),
        **dict.fromkeys(("um", "µm", "μm", "micron", "microns"), 1e-3),
        **{"nm": 1e-6, "cm": 10.0, "m": 1e3},
    },
}
_NUMERIC = ("number", "integer")


@dataclass(frozen=True)
class ScanAxis:
    """One variable that a plan scans.

    `name` is one of `STAGE_AXES` for a stage with a role, and otherwise the data key of
    the read-back. A reading times `scale` is in `unit`. `planned` lists the positions that the
    start document names, in `unit`; if `is_relative`, they count from where the motor stood.
    `warning` is a sentence for the user, or empty.
    """

    name: str
    device: str
    readback_key: str
    setpoint_key: str | None
    unit: str
    scale: float = 1.0
    planned: tuple[float, ...] = ()
    is_relative: bool = False
    warning: str = ""

    @property
    def position_key(self) -> str:
        """The key of the requested position, or of the read-back if the motor has no other."""
        return self.setpoint_key or self.readback_key


def find_axes(
    start: Mapping[str, Any], descriptor: Mapping[str, Any], polarimeter: str | None = None
) -> list[ScanAxis]:
    """The axes of a stream, slowest first. A plan that moves nothing, such as `count`, has none.

    The roles are those of the named polarimeter, or else of the first one that was attached.
    """
    axes: dict[str, ScanAxis] = {}
    for device in _scanned_devices(start, descriptor):
        if (axis := _axis(start, descriptor, device, polarimeter)) is not None:
            axes.setdefault(axis.name, axis)
    return list(axes.values())


def find_stages(
    start: Mapping[str, Any], descriptor: Mapping[str, Any], polarimeter: str | None = None
) -> list[ScanAxis]:
    """The stages with a role that a stream reads, whether or not the plan moves them."""
    found = (_axis(start, descriptor, name, polarimeter) for name in _roles(start, polarimeter))
    return [axis for axis in found if axis is not None and axis.name in STAGE_AXES.values()]


def find_aliases(start: Mapping[str, Any], descriptor: Mapping[str, Any]) -> dict[str, str]:
    """The data key of each of a stream's devices that is known by another name.

    That name is the device's own, or the one under which it was given to `attach`.
    """
    devices = {str(name): str(name) for name in descriptor.get("object_keys") or ()}
    attached = attached_entries(start)
    for entry in attached.values():
        devices |= entry.get("names") or {}
    found = {
        name: _position_keys(start, descriptor, device)
        for name, device in devices.items()
        if name not in (*attached, *descriptor["data_keys"], "baseline")
    }
    return {name: keys[0] for name, keys in found.items() if keys}


def scan_axes(
    start: Mapping[str, Any], descriptor: Mapping[str, Any]
) -> dict[str, tuple[str, str]]:
    """For each axis, slowest first, the keys of its requested and its read-back position."""
    return {a.name: (a.position_key, a.readback_key) for a in find_axes(start, descriptor)}


def unit_of(start: Mapping[str, Any], descriptor: Mapping[str, Any], key: str) -> str:
    """The unit of a data key, or "" if none is recorded.

    Some devices keep their unit out of their description, so `attach` records it beside them.
    """
    if unit := descriptor["data_keys"][key].get("units"):
        return str(unit).strip()
    for entry in attached_entries(start).values():
        units = entry.get("units") or {}
        if unit := units.get(key) or units.get(_owner(descriptor, key)):
            return str(unit).strip()
    return ""


def _owner(descriptor: Mapping[str, Any], key: str) -> str:
    objects = descriptor.get("object_keys") or {}
    return next((str(device) for device, keys in objects.items() if key in keys), key)


def _names(value: Any) -> list[str]:
    is_list = isinstance(value, Sequence) and not isinstance(value, str)
    return [name for name in value if isinstance(name, str)] if is_list else []


def _hinted_dimensions(start: Mapping[str, Any]) -> list[list[str]]:
    """The data keys of each dimension that the start document hints at."""
    hints = start.get("hints")
    dimensions = hints.get("dimensions") or () if isinstance(hints, Mapping) else ()
    return [_names(dimension[0]) for dimension in dimensions]


def _scanned_devices(start: Mapping[str, Any], descriptor: Mapping[str, Any]) -> list[str]:
    if motors := _names(start.get("motors")) or list(_stated_axes(start)):
        return motors
    fields = (field for dimension in _hinted_dimensions(start) for field in dimension)
    return [_owner(descriptor, field) for field in fields if field in descriptor["data_keys"]]


def _stated_axes(start: Mapping[str, Any]) -> dict[str, str]:
    """The axis for which the plan took each motor. This package's plans record it as `axes`."""
    stated = start.get("axes")
    pairs = stated.items() if isinstance(stated, Mapping) else ()
    return {m: axis for axis, m in pairs if axis in STAGE_AXES.values() and isinstance(m, str)}


def _roles(start: Mapping[str, Any], polarimeter: str | None) -> dict[str, str]:
    """The axis that each device with a role gives, by the device's name."""
    entries = attached_entries(start)
    if not entries:
        return dict(STAGE_AXES)
    entry = entries.get(polarimeter or "") or next(iter(entries.values()))
    roles = entry.get("roles") or {}
    return {roles[role]: axis for role, axis in STAGE_AXES.items() if roles.get(role)}


def _position_keys(
    start: Mapping[str, Any], descriptor: Mapping[str, Any], device: str
) -> tuple[str, str | None] | None:
    """The keys of a motor's read-back and setpoint, or None if the stream has no number of it."""
    described = descriptor["data_keys"]
    # A flyer, or the parent of a pseudo-motor, reports the motor's keys as its own.
    motors, dimensions = _names(start.get("motors")), _hinted_dimensions(start)
    is_hinted = device in motors and len(dimensions) == len(motors)
    fields = dimensions[motors.index(device)][:1] if is_hinted else []
    endings = ("_setpoint", "_user_setpoint", "-user_setpoint")
    guessed = [*dict.fromkeys((*fields, device)), *(device + ending for ending in endings)]
    keys = [
        key
        for key in (descriptor.get("object_keys") or {}).get(device) or guessed
        if described.get(key, {}).get("dtype") in _NUMERIC
    ]
    hinted = _names(((descriptor.get("hints") or {}).get(device) or {}).get("fields"))
    setpoints = [key for key in keys if key.endswith("setpoint")]
    candidates = [key for key in (*hinted, device, *keys) if key in keys]
    if not candidates:
        return None
    readback = next((key for key in candidates if key not in setpoints), candidates[0])
    return readback, setpoints[0] if len(setpoints) == 1 else None


def _axis(
    start: Mapping[str, Any], descriptor: Mapping[str, Any], device: str, polarimeter: str | None
) -> ScanAxis | None:
    if (keys := _position_keys(start, descriptor, device)) is None:
        return None
    unit = unit_of(start, descriptor, keys[0])
    name, scale, warning = keys[0], 1.0, ""
    roles = _roles(start, polarimeter)
    stated = _stated_axes(start)
    # A plan's statement counts only for an axis that none of its motors gives by its role.
    taken = {roles[motor] for motor in stated if motor in roles}
    wanted = roles.get(device) or (None if stated.get(device) in taken else stated.get(device))
    if wanted is None and device in stated and len(stated) == 2 and len(taken) == 1:
        wanted = next(axis for axis in stated.values() if axis not in taken)
    if wanted:
        own_unit = wanted.rpartition("_")[2]
        is_stage_unit = any(unit.lower() in known for known in _CONVERSIONS.values())
        if not unit or unit.lower() in _CONVERSIONS[own_unit]:
            name, scale, unit = wanted, _CONVERSIONS[own_unit].get(unit.lower(), 1.0), own_unit
        elif is_stage_unit and device in roles and attached_entries(start):
            # Many motors say "mm" until someone sets their unit, and the user named this role.
            warning = Notice(
                "motor_unit_overruled",
                f"The motor {device} gives its unit as {unit}, but its role makes it {wanted}, "
                f"so its positions are read as {own_unit}. Correct the motor's unit or its role.",
            )
            name, unit = wanted, own_unit
    planned = tuple(scale * position for position in _planned(start, device))
    is_relative = str(start.get("plan_name")).startswith("rel")
    return ScanAxis(name, device, *keys, unit, scale, planned, is_relative, warning)


def _planned(start: Mapping[str, Any], device: str) -> list[float]:
    """The positions to which the start document says that a motor will go, if it says so."""
    motors = _names(start.get("motors"))
    pattern = start.get("plan_pattern")
    try:
        if "grid" in start and "axes" in start:
            stated = {motor: axis for axis, motor in start["axes"].items()}
            return [float(each) for each in start["grid"][stated[device]]]
        index = motors.index(device)
        if pattern in ("inner_list_product", "outer_list_product"):
            return [float(each) for each in start["plan_pattern_args"]["args"][2 * index + 1]]
        if pattern == "inner_product":
            arguments = start["plan_pattern_args"]
            ends, count = arguments["args"][3 * index + 1 : 3 * index + 3], arguments["num"]
        else:
            ends, count = start["extents"][index], start["shape"][index]
        return [float(each) for each in np.linspace(ends[0], ends[1], count)]
    except (AttributeError, LookupError, TypeError, ValueError):
        # These keys are free for any plan's own use, so they may be missing or mean something else.
        return []
