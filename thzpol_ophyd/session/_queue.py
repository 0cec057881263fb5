"""Tells the queue server which devices and numbers a plan takes, so that it checks them at once."""

import inspect
from typing import Any, get_args

from bluesky_queueserver import parameter_annotation_decorator

from ._plugins import Plan
from ._session import Session

# By the parameter's name, because to the queue server itself any text is a device. A pattern takes
# in the devices that a later start-up file defines.
_ANY_MOTOR = "__MOTOR__:?^(?!holder|chopper|digitizer|polarimeter).*:depth=2"
_DEVICES = {
    "detectors": ("__READABLE__:?.*:depth=2",),
    **dict.fromkeys(("motor", "slow_motor", "fast_motor", "rotation"), (_ANY_MOTOR,)),
    **dict.fromkeys(("holder", "reference"), ("holder",)),
    "digitizer": ("digitizer",),
    "polarimeter": ("polarimeter",),
}
_COUNTS = ("num", "slow_num", "fast_num")


def annotated(plan: Plan, lab: Session) -> Plan:
    if hasattr(plan, "_custom_parameter_annotation_"):
        return plan
    described: dict[str, dict[str, Any]] = {}
    for name, parameter in inspect.signature(plan).parameters.items():
        fitted = [each for each in _DEVICES.get(name, ()) if ":" in each or each in lab.devices]
        if fitted and "bluesky.protocols" in str(parameter.annotation):
            kind = "typing.List[Device]" if name == "detectors" else "Device"
            is_optional = parameter.default is None or type(None) in get_args(parameter.annotation)
            described[name] = {
                "annotation": f"typing.Optional[{kind}]" if is_optional else kind,
                "devices": {"Device": fitted},
                "convert_device_names": True,
            }
        elif name in _COUNTS:
            described[name] = {"min": 1}
        elif name in ("md", "samples", "run"):
            # A sample that is called "x" is not the stage.
            described[name] = {"convert_device_names": False, "convert_plan_names": False}
    wrapped: Plan = parameter_annotation_decorator({"parameters": described})(plan)
    return wrapped
