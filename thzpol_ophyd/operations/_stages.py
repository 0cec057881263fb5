"""Homing, moving and zeroing stages, outside any run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..config import save_device_settings
from ..devices import StageDevice
from ..devices.core import Job, is_simulation, unit_of
from ..errors import InputError, InstrumentError
from ..session import Instrument


@dataclass(frozen=True)
class StagePosition:
    """Where a stage is. Unless it `is_homed`, that is not counted from its home position."""

    name: str
    position: float
    unit: str
    is_homed: bool
    is_simulated: bool

    def __str__(self) -> str:
        homed = "" if self.is_homed else " (NOT HOMED)"
        simulated = " (simulated)" if self.is_simulated else ""
        return f"{self.name} is at {self.position:z.4f} {self.unit}".rstrip() + homed + simulated


def home_stages(instrument: Instrument, names: Sequence[str] = ()) -> list[StagePosition]:
    """Home the named stages in turn. By default, all that have a driver and a motor."""
    chosen = {name: _own_stage(instrument, name) for name in names}
    stages = chosen or {n: instrument.device(n) for n in instrument.stage_names}
    for stage in stages.values():
        is_motorized = isinstance(stage, StageDevice) and not getattr(stage.driver, "manual", False)
        if names or is_motorized:
            stage.home()
    return stage_positions(instrument, stages)


def move_stages(instrument: Instrument, moves: Sequence[tuple[str, float]]) -> list[StagePosition]:
    """Make each move of (name, position) in turn, once all are found to be within the limits.

    Returns the positions of those devices. Without a move, it returns those of all stages.
    """
    for name, position in moves:
        device = _movable(instrument, name)
        if hasattr(device, "check_value"):
            try:
                instrument.blocking(name).call(device.check_value, position)
            except InstrumentError as error:
                if isinstance(device, StageDevice):
                    raise
                raise InputError(f"{name} cannot go to {position:g}: {error.cause}") from None
    for name, position in moves:
        if isinstance(device := instrument.device(name), StageDevice):
            device.move(position)
        else:
            instrument.blocking(name).move(Job(instrument.context.clock), position)
    return stage_positions(instrument, dict(moves) or instrument.stage_names)


def zero_stage(instrument: Instrument, name: str, position: float, config_file: Path) -> float:
    """Call the place where the stage stands `position`, and return its new `zero`.

    The zero is saved in `config_file`, and so are the limits, which stay at the same places.
    """
    stage = _own_stage(instrument, name)
    if not stage.homed.get():
        raise InputError(f"{name} is not homed, so its zero would not last: `thzpol home` first")
    stage.set_current_position(position)
    settings: dict[str, Any] = {"zero": round(stage.zero.get(), 6) + 0.0}
    if stage.soft_limits:
        settings["limits"] = [round(limit, 6) + 0.0 for limit in stage.soft_limits]
    save_device_settings(config_file, name, settings)
    return float(settings["zero"])


def _movable(instrument: Instrument, name: str) -> Any:
    is_stage = name in instrument.stage_names
    if name in instrument.names and not is_stage and name not in instrument.foreign_names:
        raise InputError(f"the {name} is not a stage")
    if not hasattr(device := instrument.device(name), "set"):
        raise InputError(f"{name} is not a device that moves")
    return device


def _own_stage(instrument: Instrument, name: str) -> StageDevice:
    if not isinstance(stage := _movable(instrument, name), StageDevice):
        raise InputError(f"{name} has no driver of ours: home and zero it in its control system")
    return stage


def stage_positions(instrument: Instrument, names: Iterable[str]) -> list[StagePosition]:
    """Where the named stages are."""
    found = []
    for name in names:
        device, view = instrument.device(name), instrument.blocking(name)
        if isinstance(device, StageDevice):
            marks = device.homed.get(), bool(device.driver.simulated)
        else:
            marks = True, is_simulation(type(device))
        found.append(StagePosition(name, view.value(), unit_of(device, view.describe()), *marks))
    return found
