"""Trying a set-up part by part, without moving the sample."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from .. import plugins
from ..catalog import open_store
from ..config import Config, ConfigSource, load_config
from ..devices import ChopperDevice, PolarimeterDevice, StageDevice, WheelPolarimeter
from ..errors import InstrumentError, ThzpolError
from ..session import Instrument

Status = Literal["ok", "warning", "FAILED"]
# Two quarter-wave plates have 13.
_POOR_CONDITION = 50.0


@dataclass(frozen=True)
class CheckLine:
    """What was tried, and how it went."""

    name: str
    status: Status
    message: str

    def __str__(self) -> str:
        return f"{self.status:8}{self.name:14} {self.message}"


class Checklist:
    """The lines of a check. `exit_status` is 0 if none failed, as the command line reports it."""

    def __init__(self, on_line: Callable[[CheckLine], None]) -> None:
        self.lines: list[CheckLine] = []
        self.exit_status = 0
        self._on_line = on_line

    @property
    def ok(self) -> bool:
        return not self.exit_status

    def add(self, name: str, status: Status, message: str) -> None:
        self.lines.append(CheckLine(name, status, message))
        self._on_line(self.lines[-1])

    def attempt(self, name: str, step: Callable[[], str]) -> bool:
        """Add what `step` returns, or its error, and return whether it succeeded."""
        try:
            self.add(name, "ok", step())
        except ThzpolError as error:
            self.add(name, "FAILED", str(error).removeprefix(f"{name}: "))
            self.exit_status = max(self.exit_status, error.exit_status)
            return False
        return True

    def to_dict(self) -> dict[str, Any]:
        checks = [asdict(line) for line in self.lines]
        return {"ok": self.ok, "exit_status": self.exit_status, "checks": checks}

    def __repr__(self) -> str:
        return "\n".join(map(str, self.lines))


def check_setup(
    config: ConfigSource = None,
    catalog: str | None = None,
    *,
    devices: dict[str, Any] | None = None,
    emulate: bool = False,
    spin: bool = True,
    on_line: Callable[[CheckLine], None] = lambda line: None,
) -> Checklist:
    """Try the plugins, connections, homing, the wheel's lock, one reading and the catalog.

    Parameters
    ----------
    config, catalog, devices, emulate
        As in `open_session`.
    spin
        Whether to run the polarimeter for one reading. The sample's stages never move.
    on_line
        Called with each line as soon as it is known.

    Returns
    -------
    Checklist
        Every result. One failure does not keep the other parts from being tried.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     check_setup({"polarimeter": {"rep_rate_hz": 100e6}}, folder).ok
    False
    """
    settings, checks = load_config(config), Checklist(on_line)
    source = "as given" if isinstance(config, Config | dict) else config
    checks.add("configuration", "ok", str(source or "the simulated default"))
    checks.attempt("plugins", partial(_load_plugins, settings, checks))
    # A check reports a source that is off, and does not wait for it.
    impatient = settings.suspenders.model_copy(update={"wheel": False, "timeout_s": 1e-9})
    settings = settings.model_copy(update={"suspenders": impatient})
    with Instrument(settings, emulate=emulate, unattended=True, devices=devices) as instrument:
        _check_devices(instrument, checks, spin)
        if mixture := instrument.mixture_warning():
            checks.add("set-up", "warning", mixture)
    location = catalog or settings.catalog.resolved_location()
    checks.attempt("catalog", partial(_open_catalog, location))
    return checks


def _check_devices(instrument: Instrument, checks: Checklist, spin: bool) -> None:
    names = [name for name in instrument.names if name != "polarimeter"]
    found = {
        name: instrument.device(name)
        for name in names
        if checks.attempt(name, partial(_connect, instrument, name))
    }
    # Whatever has failed so far would only fail again in a reading.
    needed = set(instrument.polarimeter_parts)
    can_read = "polarimeter" in instrument.names and needed <= set(found)
    if can_read and (stepped := instrument.config.stepped) and stepped.has_generator:
        can_read = checks.attempt("states", partial(_rate_states, instrument, checks))
    for name, device in found.items():
        if isinstance(device, StageDevice):
            is_homed = checks.attempt(f"{name} home", partial(_homed, device))
            # Nobody is asked to turn a mount by hand for a check.
            is_ready = is_homed and not getattr(device.driver, "manual", False)
            can_read &= is_ready or name not in needed
    for device in found.values():
        if spin and isinstance(device, ChopperDevice):
            can_read &= checks.attempt("wheel lock", partial(_lock, device))
    if spin and can_read and checks.attempt("reading", partial(_read, instrument)):
        polarimeter: PolarimeterDevice = instrument.device("polarimeter")
        assert polarimeter.measurement is not None
        light = polarimeter.readout.stokes(
            polarimeter.measurement.intensity, polarimeter.measurement.sd
        )
        states = polarimeter.readout.states
        gives_light = not states.coherent or states.field_matrix().fixes_the_light
        if gives_light and np.isnan(light.dolp).all():
            advice = "No light reaches the detector. Turn the source on, and clear the beam."
            checks.add("light", "warning", advice)


def _load_plugins(config: Config, checks: Checklist) -> str:
    found = list(plugins.survey(config.folder))
    for plugin in found:
        if plugin.error:
            checks.add("plugins", "warning", f"The {plugin.error}. Mend or uninstall it.")
    for name in config.plans:
        plugins.load_plans(name, config.folder)
    for name, options in config.callbacks.items():
        if options is not False:
            callback = plugins.load("callbacks", name, config.folder)
            plugins.parse_options(callback, {} if options is True else options, f"callbacks.{name}")
    return f"{sum(plugin.error is None for plugin in found)} load"


def _connect(instrument: Instrument, name: str) -> str:
    found = f"{instrument.driver_name(name)}: {instrument.identity(name)}"
    if name in instrument.foreign_names and not hasattr(instrument.device(name), "readout"):
        key, value = next(iter(instrument.blocking(name).read().items()), ("it", "nothing"))
        found += f"; {key} reads {value!s:.40}"
    return found


def _rate_states(instrument: Instrument, checks: Checklist) -> str:
    states = instrument.device("polarimeter").readout.states
    if states.coherent:
        fixed = "all" if states.field_matrix().fixes_a_matrix else "only a part"
        return f"{len(states.states)} give {fixed} of the Jones matrix of a sample at rest"
    matrix = states.instrument_matrix()
    if not matrix.fixes_a_matrix:
        return f"{len(states.states)} give only a part of the Mueller matrix of a sample at rest"
    worst, where = max(zip(matrix.condition_numbers, states.frequencies_thz, strict=True))
    if worst > _POOR_CONDITION:
        advice = "Use other angles, or retarders nearer to 130° there."
        checks.add("states", "warning", f"They magnify the noise at {where:g} THz. {advice}")
    rows, columns = matrix.shape
    return (
        f"{len(states.states)} give {rows}×{columns} Mueller elements, with a condition number of "
        f"{'up to ' if len(states.bands) > 1 else ''}{worst:.1f} at {where:g} THz"
    )


def _homed(stage: StageDevice) -> str:
    if not stage.homed.get():
        raise InstrumentError(stage.name, f"not homed: run `thzpol home {stage.name}`")
    low, high = stage.limits
    return f"at {stage.position:z.3f} {stage.egu}, with limits {low:g} to {high:g}"


def _lock(chopper: ChopperDevice) -> str:
    try:
        chopper.set(True).wait()
    except InstrumentError as error:
        hint = "check the blade, its sensor's cable and freq_per_turn"
        raise InstrumentError(error.device, f"{error.cause}; {hint}") from None
    return f"{chopper.measured_turns_per_s.get():.4g} turns a second"


def _read(instrument: Instrument) -> str:
    polarimeter: PolarimeterDevice = instrument.device("polarimeter")
    polarimeter.trigger().wait()
    assert polarimeter.measurement is not None
    values, readout = polarimeter.measurement.intensity, polarimeter.readout
    brightest = f"{(abs(values) if readout.states.coherent else values).max():.3g} {readout.units}"
    message = f"the brightest analyzer state gives {brightest.strip()}"
    point = polarimeter.latest if isinstance(polarimeter, WheelPolarimeter) else None
    if point and math.isfinite(point.rep_rate_hz):
        message += f", with pulses at {point.rep_rate_hz / 1e6:.6f} MHz"
    return message


def _open_catalog(location: str) -> str:
    with open_store(location) as store:
        return f"{store.location}, with {len(store.catalog)} runs"
