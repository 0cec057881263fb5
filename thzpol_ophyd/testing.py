"""Compliance checks for authors of plugins. An `AssertionError` says what is wrong.

They use the instrument: stages move a little, the wheel spins, and the holder changes its part.
"""

import inspect
import math
from collections.abc import Callable, Iterable
from typing import Any

import event_model
import numpy as np
from bluesky import protocols
from bluesky.preprocessors import msg_mutator
from bluesky.utils import Msg, ensure_generator

from .config import ConfigSource, load_config
from .errors import InstrumentError
from .session import Attachment, Instrument

__all__ = ["check_device", "check_driver", "check_plan"]

_TIMEOUT_S = 120.0


def _require(holds: object, fault: str) -> None:
    # Not `assert`, which python -O would leave out.
    if not holds:
        raise AssertionError(fault)


def check_device(device: Any) -> None:
    """It follows Bluesky's protocols, describes what it reads, and can be staged again."""
    for protocol in (protocols.Readable, protocols.Configurable, protocols.Stageable):
        _require(isinstance(device, protocol), f"{device.name} is not {protocol.__name__}")
    for _ in range(2):
        device.stage()
        try:
            device.trigger().wait(_TIMEOUT_S)
            _check_keys(device.name, device.read(), device.describe())
            _check_keys(device.name, device.read_configuration(), device.describe_configuration())
        finally:
            device.unstage()


def _check_keys(name: str, readings: dict[str, Any], described: dict[str, Any]) -> None:
    inline = {key: about for key, about in described.items() if "external" not in about}
    _require(set(readings) == set(inline), f"{name} reads other keys than it describes")
    kinds: dict[str, Any] = {"number": (int, float), "integer": int, "boolean": bool, "string": str}
    for key, about in inline.items():
        value = readings[key]["value"]
        _require(
            isinstance(value, kinds.get(about["dtype"], object)), f"{key} is no {about['dtype']}"
        )
        _require(list(np.shape(value)) == list(about["shape"]), f"{key} has another shape")


def check_driver(name: str, config: ConfigSource, *, emulate: bool = False) -> None:
    """The driver that `config` gives the device `name`, such as "digitizer", keeps its contract."""
    with Instrument(load_config(config), emulate=emulate) as instrument:
        device = instrument.device(name)
        _require(isinstance(device.driver.simulated, bool), "simulated must be True or False")
        _require(instrument.identity(name).strip(), "identity() is empty")
        check_device(device)
        checks = {
            "digitizer": _digitizer,
            "chopper": _chopper,
            "holder": _holder,
            "camera": _camera,
            "detector": _detector,
            "monitor": _detector,
        }
        checks.get(name, _stage)(device, instrument)


def _digitizer(digitizer: Any, instrument: Instrument) -> None:
    driver, count = digitizer.driver, 2 * digitizer.wheel.sector_count
    applied = driver.configure(driver.defaults())
    _require(driver.configure(applied) == applied, "settings as read back must be kept as they are")
    digitizer.range_v.put(digitizer.range_v.get())
    driver.abort()
    try:
        driver.fetch()
    except InstrumentError:
        pass
    else:
        raise AssertionError("fetch() without a capture must raise an InstrumentError")
    digitizer.chopper.set(True).wait(_TIMEOUT_S)
    driver.arm(count)
    clock = instrument.context.clock
    deadline_s = clock.now_s() + _TIMEOUT_S
    while driver.acquired() < count:
        _require(clock.now_s() < deadline_s, "acquired() never reaches the count that was armed")
        clock.sleep(digitizer.sector_s)
    times_s = driver.fetch().times_s
    _require(len(times_s) == count, f"{count} triggers were armed, and {len(times_s)} fetched")
    _require(
        np.allclose(np.diff(times_s), digitizer.sector_s, rtol=0.03),
        "the time stamps are not one sector apart, in seconds",
    )
    polarimeter = instrument.device("polarimeter")
    check_device(polarimeter)
    _require(polarimeter.latest.labelled, "the sectors cannot be told apart: is there light?")
    _require((polarimeter.latest.sd_v > 0).all(), "each intensity needs an uncertainty above zero")


def _chopper(chopper: Any, instrument: Instrument) -> None:
    chopper.set(True).wait(_TIMEOUT_S)
    chopper.set(False).wait(_TIMEOUT_S)
    clock = instrument.context.clock
    deadline_s = clock.now_s() + _TIMEOUT_S
    while chopper.at_speed():
        _require(clock.now_s() < deadline_s, "after stop(), the measured speed must fall")
        clock.sleep(0.1)


def _stage(stage: Any, instrument: Instrument) -> None:
    driver, start = stage.driver, stage.position
    low, high = stage.limits
    _require(
        low < high and driver.speed() > 0 < driver.acceleration(), "travel, speed or acceleration"
    )
    _require(not driver.is_moving(), "is_moving() is true at rest")
    target = start + math.copysign(min(1.0, (high - low) / 4), (low + high) / 2 - start)
    for position in (target, start):
        stage.move(position)
    driver.stop()


def _holder(holder: Any, instrument: Instrument) -> None:
    for part in ("nothing", "polarizer", "sample"):
        holder.set(part).wait(_TIMEOUT_S)
        _require(holder.driver.mounted() == part, f"mounted() forgets the {part}")


def _detector(detector: Any, instrument: Instrument) -> None:
    driver = detector.driver
    _require(driver.settling_time_s() >= 0, "settling_time_s() must not be negative")
    reading = driver.read()
    _require(np.isfinite(reading.value).all(), "read() must give a finite value")
    _require(isinstance(reading.overloaded, bool), "a reading's overloaded must be True or False")
    is_plain = all(isinstance(each, int | float | str) for each in driver.settings().values())
    _require(is_plain, "settings() may hold only numbers and text")


def _camera(camera: Any, instrument: Instrument) -> None:
    frame = camera.driver.frame()
    _require(frame.dtype.kind == "u", "a frame holds unsigned whole numbers")
    _require(frame.max() < 2 ** camera.driver.bits(), "a pixel is above what bits() allows")


def check_plan(
    lab: Attachment, plan: Callable[..., Iterable[Msg]], *args: Any, **kwargs: Any
) -> None:
    """It is documented, takes `md` and lets it win, emits valid documents, and unstages."""
    name = plan.__name__
    _require(inspect.getdoc(plan), f"{name} has no docstring")
    _require("md" in inspect.signature(plan).parameters, f"{name} takes no md")
    documents: list[tuple[str, Any]] = []
    md = {"purpose": "compliance", "plan_name": "renamed"}
    staged: set[Any] = set()

    def note_staging(message: Msg) -> Msg:
        if message.command in ("stage", "unstage"):
            (staged.add if message.command == "stage" else staged.discard)(message.obj)
        return message

    messages = msg_mutator(ensure_generator(plan(*args, **kwargs, md=md)), note_staging)
    lab.RE(messages, lambda kind, document: documents.append((kind, document)))
    for kind, document in documents:
        event_model.schema_validators[event_model.DocumentNames[kind]].validate(document)
    starts = [document for kind, document in documents if kind == "start"]
    _require(starts, f"{name} opens no run")
    _require(all(md.items() <= start.items() for start in starts), f"{name} overrules md")
    _require(not staged, f"{name} leaves {', '.join(device.name for device in staged)} staged")
