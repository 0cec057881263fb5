"""What the description of any Bluesky device says: which key is its value, and in which unit."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ...errors import InputError

_SPELLINGS = {
    "deg": ("deg", "degs", "degree", "degrees", "°"),
    "mm": ("mm", "millimeter", "millimeters", "millimetre", "millimetres"),
}
_SIMULATION_MODULES = ("ophyd.sim", "ophyd_async.sim")


def position_key(device: Any, described: Mapping[str, Any] | None = None) -> str:
    """The data key of a device's value: its first hinted key, else its name or its only key."""
    hinted: list[str] = getattr(device, "hints", {}).get("fields") or []
    if hinted:
        return hinted[0]
    if described is None or device.name in described:
        return str(device.name)
    if len(described) != 1:
        raise InputError(
            f"{device.name} reads {', '.join(described) or 'nothing'}, and hints at none of them "
            "as its value: give one of its signals kind='hinted'"
        )
    return next(iter(described))


def setpoint_key(described: Iterable[str]) -> str | None:
    """The data key of a motor's requested position, if it reports one."""
    return next((key for key in described if key.endswith("setpoint")), None)


def unit_of(device: Any, described: Mapping[str, Any]) -> str:
    """The unit of a device's value, or "" if it states none."""
    about = described.get(position_key(device, described), {})
    return str(about.get("units") or getattr(device, "egu", "") or "").strip()


def check_stage_unit(name: str, unit: str, wanted: str) -> None:
    """Refuse a motor that does not move in `wanted`, which is "deg" or "mm"."""
    # Many motors, and the simulated ones of ophyd, say "mm" until someone sets their unit.
    if unit and unit.lower() not in (*_SPELLINGS[wanted], "mm"):
        kind = "a rotation stage" if wanted == "deg" else "a translation stage"
        raise InputError(f"{name} moves in {unit}, and {kind} must move in {wanted}")


def full_turn(unit: str) -> float:
    """One turn in this unit. It is infinite for a unit that is no angle."""
    if unit.lower() in _SPELLINGS["deg"]:
        return 360.0
    return math.tau if unit.lower() in ("rad", "radian", "radians") else math.inf


def is_simulation(device_class: Any) -> bool:
    """Whether this is one of the simulated devices that come with ophyd or ophyd-async."""
    bases = getattr(device_class, "__mro__", [device_class])
    return any(base.__module__.startswith(_SIMULATION_MODULES) for base in bases)
