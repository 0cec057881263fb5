"""The configured drivers, and the devices over them."""

import asyncio
import contextlib
import logging
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn, Self

from .. import drivers, plugins
from ..config import Config, DeviceConfig
from ..devices import ChopperDevice, PolarimeterDevice, StageDevice
from ..devices.core import BlockingDevice, PacedClock, is_simulation, naming_errors
from ..errors import InputError, InstrumentError, Notice, ThzpolError
from ..model import suggest
from . import _foreign
from ._kinds import DEVICE_KINDS, KIND_OF_DEVICE, POLARIMETER_KINDS, ROLES, Parts

_LOG = logging.getLogger(__name__)

_POLARIMETER = "polarimeter"
# The name starts every data key, and Tiled allows a key 60 characters without a dot.
_GOOD_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,29}")


class Instrument:
    """The devices of a configuration. Each is connected when it is first asked for.

    Nothing moves. `attach` builds one. By itself it serves for work that needs no runs, such as
    homing.

    Parameters
    ----------
    emulate, unattended
        As in `open_session`.
    raw_dir
        The folder for raw records and camera frames.
    name
        The polarimeter's name. Any other than the default also starts its other devices' names.
    devices
        Ready-made ophyd or ophyd-async devices. Each replaces the configured one of that name.

    Attributes
    ----------
    loop
        The event loop of the RunEngine in which ophyd-async devices are used.
    """

    def __init__(
        self,
        config: Config,
        *,
        emulate: bool = False,
        unattended: bool = False,
        raw_dir: Path = Path(),
        name: str = _POLARIMETER,
        devices: Mapping[str, Any] | None = None,
    ) -> None:
        self.config = config
        self.loop: asyncio.AbstractEventLoop | None = None
        self._emulate = emulate
        self._raw_dir = raw_dir
        self._given = _checked_devices({} if devices is None else devices)
        if not isinstance(name, str) or not _GOOD_NAME.fullmatch(name):
            raise InputError(
                f"name must be a letter and up to 29 letters, digits or underscores, not {name!r}"
            )
        self._prefix = "" if name == _POLARIMETER else f"{name}_"
        self.name: str = self._given[_POLARIMETER].name if _POLARIMETER in self._given else name
        given = self._given.get(_POLARIMETER)
        self._given_is_simulated = given is not None and given.readout.simulated
        self._built: dict[str, Any] = {}
        self._views: dict[str, BlockingDevice] = {}
        self._closers = contextlib.ExitStack()
        self._kind = next(kind for kind in POLARIMETER_KINDS.values() if kind.is_chosen(config))
        self._foreign = [k for k in {**config.ophyd_devices, **self._given} if k != _POLARIMETER]
        self._driven = self._devices_with_drivers()
        clock = PacedClock() if self._can_skip_time() else drivers.HostClock()
        self.context = drivers.Context(config, clock=clock, unattended=unattended)
        self._closers.callback(self.context.close)
        # A simulated sample may depend on any device, such as a cryostat.
        readers: dict[str, Callable[[], float]] = self.context.shared("readers", dict)
        readers |= {name: self._reader_of(name) for name in self._foreign}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def names(self) -> list[str]:
        """The devices that the configuration has, by the names of their tables."""
        others = [*self._driven, *self._foreign]
        has_polarimeter = _POLARIMETER in self._given or set(self.polarimeter_parts) <= set(others)
        return [_POLARIMETER, *others] if has_polarimeter else others

    @property
    def foreign_names(self) -> list[str]:
        """Those of `names` that are plain ophyd or ophyd-async devices, with no driver of ours."""
        return list(self._foreign)

    @property
    def stage_names(self) -> list[str]:
        """Those of `names` that are stages, with a driver or without."""
        return [name for name in self.names if KIND_OF_DEVICE.get(name) == "stage"]

    @property
    def polarimeter_parts(self) -> tuple[str, ...]:
        """The names of the devices that the configured kind of polarimeter needs."""
        return self._kind.needs(self.config)

    @property
    def roles(self) -> dict[str, Any]:
        """The device that has each of the roles `rotation`, `x`, `y` and `incidence`."""
        return {role: self.device(role) for role in ROLES if role in self.names}

    def device(self, name: str) -> Any:
        """The device with this name in the configuration, or else with this name in runs."""
        if name not in self.names:
            for device in self._built.values():
                if device.name == name:
                    return device
            if name in (*KIND_OF_DEVICE, _POLARIMETER):
                raise InputError(
                    f'this needs the {name}, and the configuration has driver = "none"'
                )
            raise InputError(f"unknown device {name!r}; {suggest(name, self.names)}")
        if name not in self._built:
            self._register(name, self._build(name))
        return self._built[name]

    def blocking(self, name: str) -> BlockingDevice:
        """A view of the device that can be read and moved without a RunEngine."""
        device = self.device(name)
        return self._views.get(name) or self._view_of(device)

    def driver_name(self, name: str) -> str:
        """The driver in use. For a device that has none of ours, its class."""
        if name not in self._driven:
            kind = type(self.device(name))
            return f"{kind.__module__}:{kind.__qualname__}"
        kind_name, configured = KIND_OF_DEVICE[name], self._settings(name).driver
        stepped = self.config.stepped
        if (name, configured) == ("detector", "sim") and stepped and stepped.frequency_range_thz:
            configured = "sim-tds"
        if not self._emulate or configured.endswith("-emulated"):
            return configured
        stand_ins = {"sim": DEVICE_KINDS[kind_name].emulated, "sim-tds": "teraflash"}
        real = stand_ins.get(configured, configured)
        if f"{kind_name}.{real}-emulated" in plugins.installed("drivers"):
            return f"{real}-emulated"
        return "sim" if kind_name == "camera" else configured

    def identity(self, name: str) -> str:
        """What the instrument says it is. For a device without a driver of ours, its source."""
        if name not in self._driven:
            sources = (about.get("source") for about in self.blocking(name).describe().values())
            return str(next(sources, name))
        with naming_errors(name):
            return str(self.device(name).driver.identity())

    def split_by_reality(self) -> tuple[list[str], list[str]]:
        """The names of the simulated devices, and of the real ones, among those connected.

        Of the plain ophyd devices, only those count that stand in for one of ours. Unless it is
        a known simulation, a detector counts as real. A motor is then in neither list, since
        trying one's own motor on the simulated bench is no mistake.
        """
        simulated: list[str] = []
        real: list[str] = []
        for name in (name for name in self.names if name in self._built):
            device = self._built[name]
            if name in self._driven:
                (simulated if device.driver.simulated else real).append(name)
            elif name == _POLARIMETER and name in self._given:
                (simulated if self._given_is_simulated else real).append(name)
            elif name in KIND_OF_DEVICE and is_simulation(type(device)):
                simulated.append(name)
            elif _is_detector(name):
                real.append(name)
        return simulated, real

    def origin(self) -> dict[str, Any]:
        """Whether any connected device is simulated, which ones, and on which bench."""
        simulated, real = self.split_by_reality()
        bench: str | None = self.config.simulation.bench_id
        if _POLARIMETER in self._given:
            bench = self._given[_POLARIMETER].readout.bench
        elif not simulated or any(map(_is_detector, real)):
            bench = None
        return {
            "simulated": bool(simulated),
            "simulated_devices": simulated,
            "real_devices": real,
            "bench": bench,
        }

    def mixture_warning(self) -> str | None:
        simulated, real = self.split_by_reality()
        if not (simulated and real):
            return None
        return Notice(
            "partly_simulated",
            f"This set-up is MIXED (simulated: {', '.join(simulated)}; real: {', '.join(real)}), "
            'so its runs are marked as SIMULATED. Give driver = "none" to a device that you do '
            "not have.",
        )

    def tell_the_bench(self, geometry: Mapping[str, Any]) -> None:
        """A simulated bench takes the geometry that a run states, as its user would set it up."""
        with contextlib.suppress(LookupError):
            bench: Any = self.context.shared("bench", _no_bench)
            bench.run_geometry = geometry

    def close(self) -> None:
        self._closers.close()

    def _devices_with_drivers(self) -> list[str]:
        for name in self._foreign:
            if name in KIND_OF_DEVICE and not DEVICE_KINDS[KIND_OF_DEVICE[name]].is_replaceable:
                raise InputError(f"the {name} needs a driver, and cannot be a plain ophyd device")
        unused = self.polarimeter_parts if _POLARIMETER in self._given else ()
        return [
            name
            for name in KIND_OF_DEVICE
            if name not in (*unused, *self._foreign) and self._settings(name).driver != "none"
        ]

    def _settings(self, name: str) -> DeviceConfig:
        settings: DeviceConfig = getattr(self.config.devices, name)
        return settings

    def _plugin(self, name: str) -> Any:
        label, folder = self.driver_name(name), self.config.folder
        try:
            return plugins.load("drivers", label, folder, KIND_OF_DEVICE[name])
        except InputError as error:
            raise InputError(f"devices.{name}: {error}") from error.__cause__

    def _can_skip_time(self) -> bool:
        try:
            virtual = (getattr(self._plugin(name), "virtual_time", False) for name in self._driven)
            return bool(self._driven) and not self.config.simulation.realtime and all(virtual)
        except InputError:
            # Reported when that device is asked for.
            return False

    def _build(self, name: str) -> Any:
        if name in self._foreign:
            return self._build_foreign(name)
        own_name = self.name if name == _POLARIMETER else self._prefix + name
        parts = Parts(
            own_name, self.context.named(name), self._raw_dir, self.device, tuple(self.names)
        )
        if name != _POLARIMETER:
            kind = DEVICE_KINDS[KIND_OF_DEVICE[name]]
            return kind.build(self._connect(name), self._settings(name), parts)
        if name in self._given:
            return self._given[name]
        polarimeter = self._kind.build(parts)
        self._closers.callback(_quietly, name, polarimeter.close)
        return polarimeter

    def _register(self, name: str, device: Any) -> None:
        for other_name, other in self._built.items():
            if other.name == device.name:
                raise InputError(
                    f"the devices {other_name!r} and {name!r} are both named {device.name!r}, so "
                    "their readings would collide: rename one"
                )
        self._built[name] = device
        if name in self._driven and isinstance(device, ChopperDevice):
            self._closers.callback(_quietly, name, lambda: device.stop(success=not device.running))
        elif name in self._driven and isinstance(device, StageDevice):
            self._closers.callback(_quietly, name, lambda: device.stop(success=True))

    def _connect(self, name: str) -> Any:
        plugin, settings, label = self._plugin(name), self._settings(name), self.driver_name(name)
        stands_in = label == "sim" and settings.driver != "sim"
        where = f"devices.{name} (driver {label!r})"
        options = plugins.parse_options(plugin, {} if stands_in else settings.options, where)
        if self._emulate and getattr(plugin, "simulated", None) is False:
            raise InputError(f"{where} has no emulator, and emulation never touches real hardware")
        try:
            driver = plugin(options, self.context.named(name))
        except ThzpolError:
            raise
        except Exception as error:
            cause = f"driver {label!r} failed to connect: {type(error).__name__}: {error}"
            raise InstrumentError(name, cause) from error
        self._closers.callback(_quietly, name, getattr(driver, "close", lambda: None))
        protocol = DEVICE_KINDS[KIND_OF_DEVICE[name]].protocol
        if lacking := [key for key in dir(protocol) if key[0] != "_" and not hasattr(driver, key)]:
            raise InputError(f"{where} is no {protocol.__name__}: it lacks {', '.join(lacking)}")
        self._let_the_bench_follow()
        return driver

    def _build_foreign(self, name: str) -> Any:
        if name in self._given:
            device = self._given[name]
        else:
            table, folder = self.config.ophyd_devices[name], self.config.folder
            device = _foreign.create(name, self._prefix + name, table, folder, self._emulate)
            _foreign.check_protocols(name, device)
        view = self._view_of(device)
        _foreign.connect(view)
        if name in ROLES:
            _foreign.check_role(name, view)
        self._views[name] = view
        return device

    def _view_of(self, device: Any) -> BlockingDevice:
        if self.loop is None and BlockingDevice(device).is_async:
            from bluesky import RunEngine

            # An ophyd-async device needs a running event loop, and a RunEngine starts one.
            self.loop = RunEngine(context_managers=[]).loop
        return BlockingDevice(device, self.loop)

    def _let_the_bench_follow(self) -> None:
        """If a simulated driver has made a bench, let it follow the stages that are not its own."""
        try:
            bench: Any = self.context.shared("bench", _no_bench)
        except LookupError:
            return
        for name in self._foreign:
            if KIND_OF_DEVICE.get(name) == "stage":
                bench.follow(name, self._reader_of(name))

    def _reader_of(self, name: str) -> Callable[[], float]:
        return lambda: self.blocking(name).value()


def _is_detector(name: str) -> bool:
    return name in KIND_OF_DEVICE and DEVICE_KINDS[KIND_OF_DEVICE[name]].is_detector


def _no_bench() -> NoReturn:
    raise LookupError


def _checked_devices(devices: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(devices, Mapping) or not all(isinstance(key, str) for key in devices):
        raise InputError('devices must be a dictionary by name, such as {"rotation": my_motor}')
    for name, device in devices.items():
        _foreign.check_protocols(name, device)
        if name == _POLARIMETER and not isinstance(device, PolarimeterDevice):
            raise InputError(
                f"{device.name} cannot be the polarimeter, because it has no analyzer states: "
                "make a SteppedPolarimeter of it"
            )
    return dict(devices)


def _quietly(name: str, close: Any) -> None:
    """One device that fails must not keep the others open, nor hide an earlier error."""
    try:
        close()
    except Exception as error:
        _LOG.warning("The %s did not close properly (%s). Check that it has stopped.", name, error)
