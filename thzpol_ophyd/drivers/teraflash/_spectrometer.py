"""The spectrometer's settings, its switches, and the way to a trace that is fresh."""

import math
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from typing import Literal

import numpy as np
from pydantic import Field

from ..._util.arrays import Floats
from ...errors import InstrumentError
from .._context import Context
from .._protocols import DetectorReading
from ._host import Host, HostOptions

STEP_PS = 0.05

# Each setting's query, and the command that changes it. The % formats go on the wire as written.
_SETTINGS = {
    "begin_ps": ("RD-BEGIN", "RC-BEGIN %.1f {:.1f}"),
    "range_ps": ("RD-RANGE", "RC-RANGE %d {}"),
    "average": ("RD-AVERAGE", "RC-AVERAGE %d {}"),
    "sensitivity_na": ("RD-TIA-SENSITIVITY", "RC-TIA : SENSITIVITY %d {}"),
}
# In the order in which they are switched on.
_SWITCHES = {"LASER": "laser", "VOLT1": "emitter", "RUN": "delay scan"}
_SWITCHING_S = 15.0
_POLL_S = 0.05
# Noise and jitter round off the flat top of an average of clipped scans.
_CLIPPED_SHARE = 0.95


class TeraFlash:
    """A TeraFlash Pro as a detector, whose reading is the averaged trace of its first channel."""

    class Options(HostOptions):
        """Settings that are left out stay as they are.

        Only with `switch_on` are the laser, the emitter and the delay scan switched on. Those that
        were off are then switched off again at the end.
        """

        begin_ps: float | None = Field(None, ge=0, le=3000)
        range_ps: int | None = Field(None, ge=20, le=200)
        average: int | None = Field(None, ge=1, le=30_000)
        sensitivity_na: Literal[100, 300, 1000] | None = None
        switch_on: bool = False

    simulated = False

    def __init__(self, options: Options, context: Context) -> None:
        self._options, self._name, self._clock = options, context.name, context.clock
        self._steps: Iterator[bool] | None = None
        self._last_na = np.empty(0)
        self._host = Host(options, context.name)
        with ExitStack() as undo:
            undo.callback(self._host.close)
            self._configure()
            for key in _SWITCHES if options.switch_on else ():
                if not self._is_on(key):
                    undo.callback(self._switch, key, on=False)
                    self._switch(key, on=True)
            undo.callback(self._run_freely)
            count = round(self._number("RD-RANGE") / STEP_PS)
            time_ps = self._number("RD-BEGIN") + STEP_PS * np.arange(count)
            self._time_ps: Floats = np.asarray(time_ps, float).round(3)
            self._undo = undo.pop_all()

    def identity(self) -> str:
        # The host has no query for a model or a serial number.
        states = (f"{name} {self._host.ask(f'RD-{key}')}" for key, name in _SWITCHES.items())
        return f"TOPTICA TeraFlash Pro ({', '.join(states).lower()})"

    def unit(self) -> str:
        return "nA"

    def time_ps(self) -> Floats:
        return self._time_ps

    def settings(self) -> dict[str, float | str]:
        return {key: self._number(query) for key, (query, _) in _SETTINGS.items()}

    def settling_time_s(self) -> float:
        return 2 * self._number("RD-TAC.TIME")

    def clear_overload(self) -> None:
        """A trace shows its own overload. The next one will hold no light from before now."""
        self._steps = None

    def is_ready(self) -> bool:
        steps, self._steps = self._steps or self._average_afresh(), None
        for key, name in _SWITCHES.items():
            if not self._is_on(key):
                raise InstrumentError(
                    self._name,
                    f"the TeraFlash's {name} is off; switch it on in the host program, or start "
                    "with switch_on = true",
                )
        is_ready = next(steps, True)
        # Only now, so that after an error the average begins anew.
        self._steps = steps
        return is_ready

    def read(self) -> DetectorReading:
        while not self.is_ready():
            self._clock.sleep(_POLL_S)
        self._steps = None
        time_ps, trace_na = self._host.held_trace()
        self._run_freely()
        # The range may count the sample at its end, too.
        wanted_ps, count = self._time_ps, len(self._time_ps)
        if len(time_ps) - count not in (0, 1) or not abs(time_ps[:count] - wanted_ps).max() < 0.01:
            raise InstrumentError(
                self._name,
                f"the trace has {len(time_ps)} samples from {time_ps[0]:g} to {time_ps[-1]:g} ps, "
                f"and not {count} from {wanted_ps[0]:g} to {wanted_ps[-1]:g} ps; after a change "
                "of begin or range in the host program, start a new session",
            )
        if np.array_equal(trace_na, self._last_na):
            raise InstrumentError(self._name, "the TeraFlash sent its previous trace again")
        self._last_na = trace_na
        limit_na = _CLIPPED_SHARE * self._number("RD-TIA-SENSITIVITY")
        return DetectorReading(trace_na[:count], bool(np.abs(trace_na).max() >= limit_na))

    def close(self) -> None:
        self._undo.close()

    def _average_afresh(self) -> Iterator[bool]:
        """Yields False until the host holds an average of scans that all began after this did.

        No command clears the sliding average, and frames have no time stamp. So the first average
        is dropped. If AUTO does not restart it, it ends early, and the rest of its time must pass.
        """
        duration_s = self._number("RD-TAC.TIME")
        averaged_s = yield from self._average(duration_s)
        self._run_freely()
        end_s = self._clock.now_s() + duration_s - averaged_s
        while self._clock.now_s() < end_s:
            yield False
        yield from self._average(duration_s)

    def _average(self, duration_s: float) -> Generator[bool, None, float]:
        """Yields False until the host waits, and returns for how long it was seen averaging."""
        self._run_freely()
        self._host.ask("RC-AUTO : ON")
        began_s, averaged_s = self._clock.now_s(), 0.0
        while True:
            elapsed_s = self._clock.now_s() - began_s
            if self._is_on("WAIT"):
                return averaged_s
            if (averaged_s := elapsed_s) > 2 * (duration_s + self._options.timeout_s):
                cause = f"an average of {duration_s:g} s has not ended after {averaged_s:.0f} s"
                raise InstrumentError(self._name, cause)
            yield False

    def _run_freely(self) -> None:
        self._switch("AUTO", on=False)
        self._switch("WAIT", on=False)

    def _configure(self) -> None:
        with ExitStack() as resume:
            for key, (query, command) in _SETTINGS.items():
                wanted = getattr(self._options, key)
                if wanted is None or self._number(query) == (wanted := round(wanted, 1)):
                    continue
                if key.endswith("_ps") and self._is_on("RUN"):
                    resume.callback(self._switch, "RUN", on=True)
                    self._switch("RUN", on=False)
                self._host.ask(command.format(wanted))
                if (kept := self._number(query)) != wanted:
                    cause = f"the TeraFlash was given {key} = {wanted:g}, and has {kept:g}"
                    raise InstrumentError(self._name, cause)

    def _switch(self, key: str, *, on: bool) -> None:
        if self._is_on(key) == on:
            return
        command = f"RC-{key} : {'ON' if on else 'OFF'}"
        limit_s = _SWITCHING_S if key in _SWITCHES else self._options.timeout_s
        self._host.ask(command, limit_s)
        end_s = self._clock.now_s() + limit_s
        while self._is_on(key) != on:
            if self._clock.now_s() > end_s:
                raise InstrumentError(self._name, f"the TeraFlash does not obey {command!r}")
            self._clock.sleep(_POLL_S)

    def _is_on(self, key: str) -> bool:
        if (reply := self._host.ask(f"RD-{key}")) not in ("ON", "OFF"):
            raise InstrumentError(self._name, f"the TeraFlash answers RD-{key} with {reply[:40]!r}")
        return reply == "ON"

    def _number(self, query: str) -> float:
        reply = self._host.ask(query)
        with suppress(ValueError):
            if 0 <= (number := float(reply.replace(",", "."))) < math.inf:
                return number
        raise InstrumentError(self._name, f"the TeraFlash answers {query} with {reply[:40]!r}")
