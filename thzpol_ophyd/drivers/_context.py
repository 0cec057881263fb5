"""What a driver is told about the session that builds it."""

import time
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar, cast

from ..config import Config, DeviceConfig, Simulation

T = TypeVar("T")

_ROTARY_ROLES = ("rotation", "incidence", "analyzer", "retarder", "polarizer", "input_retarder")
# How the simulation runs, as opposed to what it holds.
_SWITCHES = (
    *("seed", "flaws_seed", "noise", "flaws", "ideal", "real_bench", "realtime"),
    *("rough", "sector_centre_sd", "input_leak_field"),
)


class Clock(Protocol):
    """The time that drivers and devices share. A simulation may run faster than the wall's."""

    def now_s(self) -> float: ...

    def sleep(self, duration_s: float) -> None: ...


class HostClock:
    """The computer's own time."""

    def now_s(self) -> float:
        # `monotonic` ticks only every 16 ms on Windows before Python 3.13.
        return time.perf_counter()

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0))


class VirtualClock:
    """Time that passes only by sleeping, and then at once. For set-ups that are all simulated."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)


class _SimulationSwitches(Simulation):
    """The table [simulation] without its truth, such as the specimen and the laser's true rate."""

    # A slot is no field, so it is in no dump, comparison or repr.
    __slots__ = ("_whole",)

    @classmethod
    def of(cls, simulation: Simulation) -> Simulation:
        values = {key: getattr(simulation, key) for key in _SWITCHES}
        switches = cls.model_construct(**values)
        object.__setattr__(switches, "_whole", simulation)
        # A default left in the place of a withheld value would pass for the truth.
        for key in vars(switches).keys() - values.keys():
            del vars(switches)[key]
        return switches

    def __getattr__(self, key: str) -> Any:
        raise AttributeError(
            f"a driver cannot read simulation.{key}; a simulated one uses Bench.of(context)"
        )


def bench_config(config: Config) -> Config:
    """A driver's configuration with the simulation's truth put back. Only the bench asks."""
    if not isinstance(config.simulation, _SimulationSwitches):
        return config
    whole = object.__getattribute__(config.simulation, "_whole")
    return config.model_copy(update={"simulation": whole})


@dataclass(frozen=True)
class Context:
    """What a driver knows of its session: the configuration, the clock and its own device.

    Parameters
    ----------
    config
        The lab's configuration. `context.config.simulation` keeps only the seeds and switches, so
        that no driver can use the simulation's truth.
    name
        The device's name, which starts every error message about it.
    clock
        The time that all devices of the session share.
    unattended
        Whether nobody is there to answer a prompt.

    Examples
    --------
    >>> from thzpol_ophyd.config import load_config
    >>> context = Context(load_config())
    >>> context.named("theta", role="rotation").unit, context.named("x").unit
    ('deg', 'mm')
    """

    config: Config
    name: str = ""
    clock: Clock = field(default_factory=HostClock)
    unattended: bool = False
    _shared: dict[Hashable, Any] = field(default_factory=dict)
    _closers: ExitStack = field(default_factory=ExitStack)
    _role: str = ""
    _unit: str = ""
    _settings: DeviceConfig | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.config.simulation, _SimulationSwitches):
            switches = {"simulation": _SimulationSwitches.of(self.config.simulation)}
            object.__setattr__(self, "config", self.config.model_copy(update=switches))

    @property
    def role(self) -> str:
        """What the device does in the set-up, such as `rotation`. Unless stated, its name."""
        return self._role or self.name

    @property
    def unit(self) -> str:
        """The unit in which a stage moves. Unless stated, its role decides between deg and mm."""
        return self._unit or ("deg" if self.role in _ROTARY_ROLES else "mm")

    @property
    def settings(self) -> DeviceConfig | None:
        """The device's own table of the configuration, if it has one."""
        table = self._settings or getattr(self.config.devices, self.role, None)
        return table if isinstance(table, DeviceConfig) else None

    def named(
        self, name: str, *, role: str = "", unit: str = "", settings: DeviceConfig | None = None
    ) -> Self:
        """The context of another device in the same session."""
        return replace(self, name=name, _role=role, _unit=unit, _settings=settings)

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """One object for each key and session, such as a connection that several axes use.

        If it has a `close` method, the session calls that at its end.
        """
        if key not in self._shared:
            built = self._shared[key] = build()
            if close := getattr(built, "close", None):
                self._closers.callback(close)
        return cast(T, self._shared[key])

    def close(self) -> None:
        self._closers.close()
        self._shared.clear()
