"""The Thorlabs MC2000B chopper controller. Written from its protocol, not tried on one."""

import secrets
import time
from typing import Literal

from pydantic import Field
from pyvisa.constants import ControlFlow, Parity, StopBits
from pyvisa.resources import MessageBasedResource, SerialInstrument

from ..errors import InputError, InstrumentError
from ._context import Context
from ._visa import GarbledReplyError, VisaLink, VisaOptions

__all__ = ["MC2000B"]

_PROMPT = "\r> "
_PRECISION_BLADES = (0, 6, 7)
_FIRST_DUAL_BLADE = 10


class MC2000B:
    """Runs the wheel from the internal reference, with REF OUT following the wheel's sensor."""

    class Options(VisaOptions):
        """No blade that the controller knows has 18 slots, so what a hertz means is a setting.

        `freq_per_turn` is the `freq` that gives one turn a second, and `pulses_per_turn` is what
        REF OUT gives in one turn. Left out, both are the wheel's number of sectors.
        """

        timeout_s: float = Field(1.0, gt=0, le=60)
        blade: int | None = Field(None, ge=0, le=14)
        track: Literal["outer", "inner"] = "outer"
        freq_per_turn: float | None = Field(None, gt=0)
        pulses_per_turn: int | None = Field(None, gt=0)

    simulated = False

    def __init__(self, options: Options, context: Context) -> None:
        self._options = options
        self._name = context.name
        self._lock_tolerance = context.config.devices.chopper.lock_tolerance
        self._freq_per_turn = options.freq_per_turn or context.config.wheel.sector_count
        self._pulses_per_turn = options.pulses_per_turn or context.config.wheel.sector_count
        self._link = VisaLink(options, context.name, self._greet)
        self.identity()

    def identity(self) -> str:
        return self._link.run(lambda port: self._exchange(port, "id?"))

    def start(self, turns_per_s: float) -> None:
        exact_hz = turns_per_s * self._freq_per_turn
        freq_hz = max(round(exact_hz), 1)
        if abs(freq_hz / exact_hz - 1) > self._lock_tolerance / 2:
            raise InputError(
                f"{self._name}: the MC2000B takes whole hertz, and {turns_per_s:g} turns a second "
                f"is {exact_hz:g} Hz; use turns_per_s = {freq_hz / self._freq_per_turn:.4g}"
            )
        blade = self._options.blade
        if blade is None:
            blade = round(self._get("blade"))
        for key, value in {"blade": blade, **self._routing(blade)}.items():
            if self._get(key) != value:
                # These may change only in standby.
                self.stop()
                self._set(key, value)
        self._set("freq", freq_hz)
        self._set("enable", 1)

    def stop(self) -> None:
        self._set("enable", 0)

    def measured_turns_per_s(self) -> float:
        # With `output` on the target, `refoutfreq` repeats the setting and always looks locked.
        if self._get("output") == 0:
            return 0.0
        return self._get("refoutfreq") / self._pulses_per_turn

    def close(self) -> None:
        self._link.close()

    def _routing(self, blade: int) -> dict[str, int]:
        """The indices of the internal reference and of the sensor's output for this blade."""
        inner = int(self._options.track == "inner")
        if blade in _PRECISION_BLADES:
            return {"ref": inner, "output": 1 + inner}
        if inner and blade < _FIRST_DUAL_BLADE:
            raise InputError(
                f'{self._name}: blade {blade} has one track; leave out track = "inner"'
            )
        return {"ref": 0, "output": 1 + inner}

    def _get(self, key: str) -> float:
        return self._link.run(lambda port: float(self._exchange(port, f"{key}?")))

    def _set(self, key: str, value: int) -> None:
        self._link.run(lambda port: self._exchange(port, f"{key}={value}"))
        if (kept := self._get(key)) != value:
            raise InstrumentError(self._name, f"the MC2000B kept {key}={kept:g}, not {value}")

    def _greet(self, port: MessageBasedResource) -> None:
        port.write_termination = "\r"
        if isinstance(port, SerialInstrument):
            port.baud_rate, port.data_bits = 115200, 8
            port.parity, port.stop_bits = Parity.none, StopBits.one
            port.flow_control = ControlFlow.none
        # Replies carry no id. The unit echoes every line in order, though, so nothing from before
        # can come after the echo of a line that was never sent before.
        self._send(port, f"sync{secrets.token_hex(3)}?")
        self._exchange(port, "verbose=0")
        if "MC2000B" not in (model := self._exchange(port, "id?")).upper():
            raise InstrumentError(
                self._name, f"{self._options.resource} is not an MC2000B: it says {model!r}"
            )

    def _exchange(self, port: MessageBasedResource, line: str) -> str:
        reply = self._send(port, line)
        # A busy unit refuses valid commands too, so a refusal earns the second try.
        if "CMD_" in reply or "Command error" in reply or (reply and not line.endswith("?")):
            raise GarbledReplyError(f"the MC2000B refused {line!r}: {reply}")
        return reply

    def _send(self, port: MessageBasedResource, line: str) -> str:
        """The text between the echo of `line` and the next prompt."""
        port.write(line)
        deadline_s = time.monotonic() + 2 * self._options.timeout_s
        heard = ""
        # pyvisa honours only the last character of a termination, so read byte by byte.
        while not (heard.endswith(_PROMPT) and f"{line}\r" in heard):
            if time.monotonic() > deadline_s:
                raise GarbledReplyError(f"no MC2000B prompt after {line!r}, but {heard[-40:]!r}")
            heard += port.read_bytes(1).decode("ascii", "replace")
        return heard.removesuffix(_PROMPT).rpartition(line)[2].strip()
