"""An InfiniiVision oscilloscope with segmented memory, looking at the simulated detector."""

import re
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...drivers import Acquisition, Context
from ...drivers.keysight import KeysightScope
from .._bench import Bench
from ._recording import Recording, warm_up
from ._server import LineServer

__all__ = ["EmulatedKeysight", "KeysightEmulator"]

_TOP_RATE_HZ = 5e9
_MEMORY_POINTS = 4_000_000
_ARMING_S = 0.01
_UNDEFINED = '-113,"Undefined header"'
_CONFLICT = '-221,"Settings conflict"'
_OUT_OF_RANGE = '-222,"Data out of range"'

# Each setting's value at power-on, then its limits or its other choices. Short forms only.
_NUMBERS: dict[str, tuple[float, float, float]] = {
    "ACQ:SEGM:COUN": (2, 2, 1000),
    "ACQ:SEGM:IND": (1, 1, 1000),
    "CHAN:DISP": (1, 0, 1),
    "CHAN:OFFS": (0, -20, 20),
    "CHAN:PROB": (10, 0.1, 1000),
    "CHAN:RANG": (0.5, 0.008, 40),
    "TIM:POS": (0, -1, 1),
    "TIM:RANG": (1e-3, 5e-9, 500),
    "TRIG:EDGE:LEV": (0, -8, 8),
}
_CHOICES = {
    "ACQ:MODE": ("RTIM", "SEGM"),
    "ACQ:TYPE": ("NORM",),
    "CHAN:COUP": ("DC", "AC"),
    "CHAN:IMP": ("ONEM", "FIFT"),
    "TIM:MODE": ("MAIN",),
    "TIM:REF": ("CENT",),
    "TRIG:EDGE:SLOP": ("POS", "NEG"),
    "TRIG:EDGE:SOUR": ("CHAN1", "CHAN2", "CHAN3", "CHAN4", "EXT"),
    "TRIG:MODE": ("EDGE",),
    "TRIG:SWE": ("AUTO", "NORM"),
    "WAV:BYT": ("MSBF", "LSBF"),
    "WAV:FORM": ("BYTE", "WORD"),
    "WAV:POIN": ("1000", "MAX"),
    "WAV:POIN:MODE": ("NORM", "RAW"),
    "WAV:SOUR": ("CHAN1", "CHAN2", "CHAN3", "CHAN4"),
    "WAV:UNS": ("ON",),
}


class _ScpiError(Exception):
    """A refused command. Its argument goes to the error queue."""


class KeysightEmulator(LineServer):
    """An InfiniiVision oscilloscope whose every channel sees the detector.

    Further faults: `holes` lists points that hold no data, and `infiniium` is the wrong family.
    """

    serial = False
    latency_s = 0.0005
    bytes_per_s = 10e6

    def __init__(self, bench: Bench) -> None:
        self.holes: list[int] = []
        self.infiniium = False
        self._bench = bench
        self._errors: deque[str] = deque(maxlen=30)
        self._dither = np.random.default_rng(bench.config.simulation.seed)
        self._recording: Recording | None = None
        self._reset()
        warm_up(bench)
        super().__init__()

    def _reset(self) -> None:
        self.settings: dict[str, Any] = {k: v[0] for k, v in (_NUMBERS | _CHOICES).items()}
        self.press_stop()
        self._recording = None
        self._armed_event = False

    def power_cycle(self) -> None:
        """Lose the connection, the settings and the capture."""
        self._reset()
        self.drop_connection()

    def press_stop(self) -> None:
        if self._recording:
            self._recording.stop()

    def close(self) -> None:
        super().close()
        self.press_stop()

    def mend(self) -> None:
        super().mend()
        self.holes, self.infiniium = [], False

    def _answer(self, line: str) -> bytes:
        replies = []
        try:
            for command in filter(None, line.split(";")):
                if self._has_fault("refusal", command):
                    raise _ScpiError(_CONFLICT)
                header, _, value = command.strip(": ").partition(" ")
                reply = self._obey(re.sub(r"^CHAN[1-4]", "CHAN", header.upper()), value)
                if reply is not None:
                    replies.append(reply if isinstance(reply, bytes) else str(reply).encode())
        except _ScpiError as error:
            self._errors.append(error.args[0])
        return b";".join(replies) + b"\n" if replies else b""

    def _obey(self, header: str, value: str) -> Any:
        match header:
            case "*IDN?":
                return "KEYSIGHT TECHNOLOGIES,InfiniiVision emulated,0,07.50"
            case "*OPC?":
                return 1
            case "SYST:ERR?":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case "ACQ:SRAT?":
                return f"{self._acquisition().sample_rate_hz:+.9E}"
            case "AER?":
                armed, self._armed_event = self._armed_event, False
                return f"{armed:+d}"
            case "OPER:COND?":
                return "+40" if self._is_running() else "+0"
            case "WAV:SEGM:COUN?":
                return f"{len(self._times_s()):+d}"
            case "WAV:SEGM:TTAG?":
                return f"{self._times_s()[self._segment()] - self._times_s()[0]:+.11E}"
            case "WAV:PRE?":
                return self._preamble()
            case "WAV:DATA?":
                return self._block()
            case "*CLS":
                self._errors.clear()
            case "STOP":
                self.press_stop()
            case "SING":
                self._single()
            case _ if header.endswith("?") and header[:-1] in self.settings:
                setting = self.settings[header[:-1]]
                return f"{setting:+.12g}" if header[:-1] in _NUMBERS else setting
            case _:
                self._set(header, value)
        return None

    def _set(self, header: str, value: str) -> None:
        if header in _CHOICES:
            choice = re.sub("[a-z]", "", value) if value != value.lower() else value.upper()
            if choice not in _CHOICES[header]:
                raise _ScpiError(_OUT_OF_RANGE)
            self.settings[header] = choice
        elif header in _NUMBERS:
            _, low, high = _NUMBERS[header]
            if not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", value):
                raise _ScpiError(_OUT_OF_RANGE)
            if not low <= float(value) <= high:
                raise _ScpiError(_OUT_OF_RANGE)
            self.settings[header] = float(value)
        else:
            raise _ScpiError(_UNDEFINED)

    def _segment_count(self) -> int:
        return int(self.settings["ACQ:SEGM:COUN"]) if self.settings["ACQ:MODE"] == "SEGM" else 1

    def _acquisition(self) -> Acquisition:
        duration_s, rate_hz = self.settings["TIM:RANG"], _TOP_RATE_HZ
        while round(duration_s * rate_hz) * self._segment_count() > _MEMORY_POINTS:
            rate_hz /= 2
        delay_s = self.settings["TIM:POS"] - duration_s / 2
        return Acquisition(
            rate_hz, round(duration_s * rate_hz), self.settings["CHAN:RANG"], delay_s
        )

    def _single(self) -> None:
        self._wait(_ARMING_S)
        self.press_stop()
        self._recording = Recording(
            self._bench, self._segment_count(), self._acquisition(), self.settings["CHAN:OFFS"]
        )
        self._armed_event = True

    def _times_s(self) -> NDArray[np.float64]:
        return self._recording.times_s() if self._recording else np.empty(0)

    def _is_running(self) -> bool:
        return self._recording is not None and self._recording.is_running()

    def _finished(self) -> Recording:
        if self._recording is None or self._is_running():
            raise _ScpiError(_CONFLICT)
        return self._recording

    def _segment(self) -> int:
        if self.settings["ACQ:SEGM:IND"] > len(self._times_s()):
            raise _ScpiError(_OUT_OF_RANGE)
        return int(self.settings["ACQ:SEGM:IND"]) - 1

    def _stride(self) -> int:
        if (self.settings["WAV:POIN:MODE"], self.settings["WAV:POIN"]) == ("RAW", "MAX"):
            return 1
        return max(self._finished().acquisition.record_length // 1000, 1)

    def _preamble(self) -> str:
        taken, stride = self._finished().acquisition, self._stride()
        word = self.settings["WAV:FORM"] == "WORD"
        levels = 65536 if word else 256
        fields = [
            *(int(word), 0, len(range(0, taken.record_length, stride)), 1),
            *(stride / taken.sample_rate_hz, taken.delay_s, 0),
            *(taken.range_v / levels, self._finished().offset_v, levels // 2),
        ]
        if self.infiniium:
            fields += [0] * 14
        return ",".join(f"{field:+.9g}" for field in fields)

    def _block(self) -> bytes:
        codes = self._finished().codes()[self._segment()].astype(np.int32) + 32768
        # Twelve bits, left-shifted. 1 and 0xFFFF mark clipping, and 0 a hole.
        words = (codes + self._dither.integers(0, 16, len(codes))) & ~15
        words = np.select([words <= 0, words >= 0xFFF0], [1, 0xFFFF], words)
        words[self.holes] = 0
        words = words[:: self._stride()]
        if self.settings["WAV:FORM"] == "BYTE":
            data = (words >> 8).astype("u1").tobytes()
        else:
            data = words.astype("<u2" if self.settings["WAV:BYT"] == "LSBF" else ">u2").tobytes()
        return f"#8{len(data):08}".encode() + bytes(data)


class EmulatedKeysight(KeysightScope):
    """The real driver, connected to a `KeysightEmulator`."""

    class Options(KeysightScope.Options):
        resource: str = "emulated"

    simulated = True

    def __init__(self, options: Options, context: Context) -> None:
        bench = Bench.of(context)
        self.emulator = context.shared("keysight emulator", lambda: KeysightEmulator(bench))
        super().__init__(options.model_copy(update=self.emulator.visa_address), context)
