"""The kinds of device and of polarimeter that a configuration can name.

A new kind is a row in one of these tables, beside its table in `config/_schema.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import devices, drivers
from ..config import Config

# The stages that carry the sample. Any device given under one of these names takes that role.
ROLES = ("rotation", "x", "y", "incidence")
_STEPPED_PARTS = ("analyzer", "retarder", "band", "monitor")
_GENERATOR = ("polarizer", "input_retarder")


@dataclass(frozen=True)
class Parts:
    """What a device is built from.

    `name` is its name in runs, and `device` returns any other device by its configured name.
    `names` lists those that the configuration has.
    """

    name: str
    context: drivers.Context
    raw_dir: Path
    device: Callable[[str], Any]
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class DeviceKind:
    """`build` takes the driver, the device's table of the configuration, and its `Parts`.

    `emulated` is the real driver whose emulator stands in for `sim` when emulating. A device that
    `is_replaceable` may also be any ophyd or ophyd-async device. One that `is_detector` decides
    whether the data come from the simulated bench.
    """

    protocol: type
    build: Callable[[Any, Any, Parts], Any]
    emulated: str = "sim"
    is_replaceable: bool = True
    is_detector: bool = False


@dataclass(frozen=True)
class PolarimeterKind:
    """`is_chosen` says whether a configuration asks for it, and `needs` names its devices."""

    is_chosen: Callable[[Config], bool]
    needs: Callable[[Config], tuple[str, ...]]
    build: Callable[[Parts], devices.PolarimeterDevice]


def _stepped(parts: Parts) -> devices.SteppedPolarimeter:
    settings = parts.context.config.stepped
    assert settings is not None
    names: list[str] = [name for name in _STEPPED_PARTS if name in parts.names]
    # A device that happens to have one of these names is not moved unless the table asks for that.
    names += [name for name in _GENERATOR if name in settings.angles_deg and name in parts.names]
    if "shutter_positions" in settings.model_fields_set:
        names.append("shutter")
    if settings.is_before_a_polarimeter:
        detector = _wheel(parts, f"{parts.name}_wheel")
    else:
        detector = parts.device("detector")
    # The key `polarizer` asks for the usual angles, but the argument of that name is the stage.
    arguments: dict[str, Any] = dict(settings)
    arguments.update(polarizer=None, polarizers_deg=settings.angles_deg.get("polarizer", ()))
    arguments.update({name: parts.device(name) for name in names})
    return devices.SteppedPolarimeter(
        detector, **arguments, name=parts.name, clock=parts.context.clock
    )


def _wheel(parts: Parts, name: str) -> devices.Polarimeter:
    return devices.Polarimeter(parts.device("digitizer"), parts.context, parts.raw_dir, name=name)


DEVICE_KINDS = {
    "chopper": DeviceKind(
        drivers.ChopperDriver,
        lambda driver, table, p: devices.Chopper(driver, table, p.context, name=p.name),
        emulated="mc2000b",
        is_replaceable=False,
    ),
    "digitizer": DeviceKind(
        drivers.DigitizerDriver,
        lambda driver, table, p: devices.Digitizer(
            driver, table, p.context, p.device("chopper"), name=p.name
        ),
        emulated="acqiris",
        is_replaceable=False,
        is_detector=True,
    ),
    "stage": DeviceKind(
        drivers.StageDriver,
        lambda driver, table, p: devices.Stage(driver, table, p.context, name=p.name),
        emulated="zaber",
    ),
    "detector": DeviceKind(
        drivers.DetectorDriver,
        lambda driver, table, p: devices.Detector(driver, p.context, name=p.name),
        emulated="sr830",
        is_detector=True,
    ),
    "holder": DeviceKind(
        drivers.HolderDriver,
        lambda driver, table, p: devices.Holder(driver, p.context, name=p.name),
    ),
    "camera": DeviceKind(
        drivers.CameraDriver,
        lambda driver, table, p: devices.Camera(driver, table, p.context, p.raw_dir, name=p.name),
        is_detector=True,
    ),
}

# The kind of each table under [devices] that takes a driver.
KIND_OF_DEVICE = {
    "chopper": "chopper",
    "digitizer": "digitizer",
    **dict.fromkeys(("detector", "monitor"), "detector"),
    **dict.fromkeys(("analyzer", "retarder", "band", *_GENERATOR, *ROLES), "stage"),
    "holder": "holder",
    "camera": "camera",
}

# The first one that is chosen is built, so the wheel stays last.
POLARIMETER_KINDS = {
    "stepped": PolarimeterKind(
        is_chosen=lambda config: config.stepped is not None,
        needs=lambda config: config.stepped.needed_devices if config.stepped else (),
        build=_stepped,
    ),
    "wheel": PolarimeterKind(
        is_chosen=lambda config: True,
        needs=lambda config: ("chopper", "digitizer"),
        build=lambda p: _wheel(p, p.name),
    ),
}
