"""An SR830 lock-in amplifier on its RS-232 port, looking at the simulated detector."""

import cmath
import math
import re

import numpy as np
from scipy.special import gammainc

from ...drivers import Context
from ...drivers.sr830 import SR830
from ..stepped import DetectorInput
from ._server import LineServer

__all__ = ["EmulatedSR830", "SR830Emulator"]

# Each setting's value from the factory, and its highest one.
_SETTINGS = {
    "ISRC": (0, 3),
    "OFLT": (8, 19),
    "OFSL": (1, 3),
    "OUTX": (1, 1),
    "SENS": (26, 26),
    "SYNC": (0, 1),
}
# Above this reference the time constant is at most 30 s, and the synchronous filter is off.
_SLOW_REFERENCE_HZ, _LONGEST_TIME_CONSTANT = 200, 13
# With a current input, the signal and the sensitivities are this many amperes for each volt.
_AMPERES_PER_VOLT = 1e-6
_SIGNAL_PHASE_DEG = 12.0
# The outputs end a little above full scale.
_OVERLOAD = 1.09
_OUTPUT_OVERLOAD, _UNLOCKED = 4, 8
_EXECUTION_ERROR, _COMMAND_ERROR = 16, 32
# The filter remembers the signal for this many time constants.
_MEMORY = np.linspace(0, 25, 51)


class _RefusedError(Exception):
    """A refused command. Its argument is the bit that it sets in the standard event byte."""


class SR830Emulator(LineServer):
    """An SR830 whose output filter lags behind the light, as a real one does.

    `settings` holds the indices of its settings, `offsets` the percent and the expansion's index of
    X, Y and R, and `reference_hz` the chopper's frequency. It answers only after `OUTX 0`, since it
    comes from the factory set to GPIB. Further faults: `locked` may be set to False, and `model` to
    that of another lock-in.
    """

    terminator = b"\r"
    bytes_per_s = 960.0

    def __init__(self, signal: DetectorInput) -> None:
        self.settings = {key: factory for key, (factory, _) in _SETTINGS.items()}
        self.offsets = dict.fromkeys("123", (0.0, 0))
        self.reference_hz = 1000.0
        self.locked = True
        self.model = "SR830"
        self._input = signal
        self._status = 0
        self._events = 0
        super().__init__(signal.clock)

    def mend(self) -> None:
        super().mend()
        self.locked, self.model = True, "SR830"

    def _split(self, unread: bytes) -> tuple[list[bytes], bytes]:
        return super()._split(unread.replace(b"\n", b"\r"))

    def _answer(self, line: str) -> bytes:
        self._input.note_positions()
        replies = ""
        for command in filter(None, line.replace(" ", "").upper().split(";")):
            try:
                if self._has_fault("refusal", command):
                    raise _RefusedError(_EXECUTION_ERROR)
                reply = self._obey(command[:4], command[4:])
            except _RefusedError as refusal:
                self._events |= refusal.args[0]
            else:
                if reply is not None and self.settings["OUTX"] == 0:
                    replies += f"{reply}\r"
        return replies.encode()

    def _obey(self, key: str, rest: str) -> object:
        match key, rest:
            case "*IDN", "?":
                return f"Stanford_Research_Systems,{self.model},s/n00000,emulated"
            case "*CLS", "":
                self._status = self._events = 0
            case "*ESR", "?":
                events, self._events = self._events, 0
                return events
            case "LIAS", "?":
                status, self._status = self._status, 0
                return status if self.locked else status | _UNLOCKED
            case "OUTP", _ if re.fullmatch(r"\?\d+", rest):
                return self._outputs([rest[1:]])
            case "SNAP", _ if re.fullmatch(r"\?\d+(,\d+){1,5}", rest):
                return self._outputs(rest[1:].split(","))
            case "FREQ", "?":
                return self.reference_hz
            case "OEXP", "?1" | "?2" | "?3":
                return "{:.2f},{}".format(*self.offsets[rest[1]])
            case "OEXP", _ if given := re.fullmatch(r"([123]),(-?\d+\.?\d*),([012])", rest):
                self.offsets[given[1]] = float(given[2]), int(given[3])
            case _, "?" if key in self.settings:
                return self.settings[key]
            case _ if key in self.settings and re.fullmatch(r"-?\d+", rest):
                is_limited = key == "OFLT" and self.reference_hz > _SLOW_REFERENCE_HZ
                highest = _LONGEST_TIME_CONSTANT if is_limited else _SETTINGS[key][1]
                if not 0 <= int(rest) <= highest:
                    raise _RefusedError(_EXECUTION_ERROR)
                self.settings[key] = int(rest)
            case _:
                raise _RefusedError(_COMMAND_ERROR)
        return None

    def _outputs(self, numbers: list[str]) -> str:
        """Outputs 1 to 4 are X, Y, R and the phase."""
        if not set(numbers) <= {"1", "2", "3", "4"}:
            raise _RefusedError(_EXECUTION_ERROR)
        signal_v = self._filtered_v()
        index = self.settings["SENS"] + 1
        full_scale_v = (1, 2, 5)[index % 3] * 10.0 ** (index // 3 - 9)
        signal_v -= complex(self.offsets["1"][0], self.offsets["2"][0]) / 100 * full_scale_v
        if abs(signal_v) > (limit_v := _OVERLOAD * full_scale_v):
            self._status |= _OUTPUT_OVERLOAD
            signal_v *= limit_v / abs(signal_v)
        signal = signal_v * _AMPERES_PER_VOLT if self.settings["ISRC"] >= 2 else signal_v
        values = (signal.real, signal.imag, abs(signal), math.degrees(cmath.phase(signal)))
        return ",".join(f"{values[int(number) - 1]:.6g}" for number in numbers)

    def _filtered_v(self) -> complex:
        index = self.settings["OFLT"]
        time_constant_s = (1, 3)[index % 2] * 10.0 ** (index // 2 - 5)
        weights = np.diff(gammainc(1 + self.settings["OFSL"], _MEMORY))
        ages_s = time_constant_s * (_MEMORY[1:] + _MEMORY[:-1]) / 2
        is_synchronous = self.settings["SYNC"] and self.reference_hz < _SLOW_REFERENCE_HZ
        lags_s = np.linspace(0, 1 / self.reference_hz, 9) if is_synchronous else [0.0]
        times_s = self._input.clock.now_s() - ages_s
        signal_v = np.mean([weights @ self._input.signal_v(times_s - lag_s) for lag_s in lags_s])
        noise_v = complex(*(self._input.noise_v(time_constant_s) for _ in range(2)))
        return complex(signal_v * cmath.rect(1, math.radians(_SIGNAL_PHASE_DEG)) + noise_v)


class EmulatedSR830(SR830):
    """The real driver, connected to an `SR830Emulator`."""

    class Options(SR830.Options):
        resource: str = "emulated"

    simulated = True
    virtual_time = True

    def __init__(self, options: Options, context: Context) -> None:
        self.emulator = context.shared(
            ("sr830 emulator", context.name), lambda: SR830Emulator(DetectorInput(context))
        )
        super().__init__(options.model_copy(update=self.emulator.visa_address), context)
