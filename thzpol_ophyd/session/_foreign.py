"""Devices that are not built over our drivers: any of ophyd or ophyd-async."""

import inspect
from numbers import Real
from pathlib import Path
from typing import Any

from bluesky.protocols import Movable, Readable

from .. import plugins
from ..config import OphydDeviceConfig
from ..devices.core import BlockingDevice, check_stage_unit, is_simulation, unit_of
from ..errors import InputError, InstrumentError, ThzpolError
from ._kinds import ROLES

_CONNECT_TIMEOUT_S = 5.0


def create(key: str, name: str, table: OphydDeviceConfig, folder: Path, emulate: bool) -> Any:
    """The device of a table with `class` and `args`. It is not yet connected."""
    where = f"devices.{key} (class {table.class_path!r})"
    try:
        factory = plugins.import_object(table.class_path, folder)
    except InputError as error:
        raise InputError(f"devices.{key}: {error}") from error.__cause__
    if emulate and not is_simulation(factory):
        raise InputError(f"{where} has no emulator, and emulation never touches real hardware")
    try:
        return factory(**{"name": name, **table.args})
    except ThzpolError:
        raise
    except Exception as error:
        raise InputError(f"{where} cannot be made: {type(error).__name__}: {error}") from error


def check_protocols(key: str, device: Any) -> None:
    """Refuse an object that cannot be read, or cannot move although its name asks for that."""
    if inspect.isclass(device) or not isinstance(device, Readable):
        raise InputError(f"the device {key!r} is not a readable Bluesky device: {device!r:.80}")
    if key in (*ROLES, "holder") and not isinstance(device, Movable):
        raise InputError(f"{device.name or key} cannot be the {key}, because it has no set method")
    # ophyd-async leaves a device without a name until it is given one.
    if not device.name and hasattr(device, "set_name"):
        device.set_name(key)


def connect(view: BlockingDevice) -> None:
    """Connect the device unless it is connected already, perhaps to a mock."""
    device = view.device
    try:
        if hasattr(device, "wait_for_connection"):
            view.call(lambda: device.wait_for_connection(timeout=_CONNECT_TIMEOUT_S))
        try:
            view.describe()
        except InstrumentError:
            if not inspect.iscoroutinefunction(getattr(device, "connect", None)):
                raise
            view.call(lambda: device.connect(timeout=_CONNECT_TIMEOUT_S))
            view.describe()
    except InstrumentError as error:
        cause = " ".join(error.cause.split())
        raise InstrumentError(view.name, f"it does not connect ({cause:.300})") from error


def check_role(role: str, view: BlockingDevice) -> None:
    """Refuse a stage whose position is not a number in the unit of its role."""
    if not isinstance(position := view.value(), Real):
        raise InputError(f"{view.name} cannot be the {role} stage: it reads {position!r:.60}")
    unit = unit_of(view.device, view.describe())
    check_stage_unit(view.name, unit, "mm" if role in ("x", "y") else "deg")
