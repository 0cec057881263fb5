"""Tells the queue server which devices and numbers a plan takes, so that it checks them at once."""

import inspect
from typing import Any, get_args

from bluesky_queueserver import parameter_annotation_decorator

from ._plugins import Plan
from ._session import Session

# By the parameter's name, because to the queue server itself any text is a device. A pattern takes
# in the devices that a later start-up file defines.
_DETECTORS = ("detectors", "polarimeter", "digitizer")
_HOLDERS = ("holder", "reference")
_MOTORS = ("motor", "slow_motor", "fast_motor", "x_motor", "y_motor", "rotation")
# These can be set, but are no stages.
_NO_MOTORS = ("holder", "chopper", "digitizer", "polarimeter")
_COUNTS = ("num", "slow_num", "fast_num")


def annotated(plan: Plan, lab: Session) -> Plan:
    if hasattr(plan, "_custom_parameter_annotation_"):
        return plan
    no_motors = "".join(rf"(?!{name}(\.|$))" for name in _NO_MOTORS if name in lab.devices)
    patterns = dict.fromkeys(_DETECTORS, "__READABLE__:?.*")
    patterns |= dict.fromkeys(_HOLDERS, "__MOTOR__:?.*")
    patterns |= dict.fromkeys(_MOTORS, f"__MOTOR__:?^{no_motors}")
    described: dict[str, dict[str, Any]] = {}
    for name, parameter in inspect.signature(plan).parameters.items():
        if name in patterns and "bluesky.protocols" in str(parameter.annotation):
            kind = "typing.List[Device]" if name == "detectors" else "Device"
            is_optional = parameter.default is None or type(None) in get_args(parameter.annotation)
            described[name] = {
                "annotation": f"typing.Optional[{kind}]" if is_optional else kind,
                "devices": {"Device": [patterns[name]]},
                "convert_device_names": True,
            }
        elif name in _COUNTS:
            described[name] = {"min": 1}
        elif name in ("md", "samples", "run"):
            # A sample that is called "x" is not the stage.
            described[name] = {"convert_device_names": False, "convert_plan_names": False}
    wrapped: Plan = parameter_annotation_decorator({"parameters": described})(plan)
    return wrapped
