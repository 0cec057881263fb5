"""The host program of a TeraFlash Pro, whose antenna looks at the simulated bench."""

import itertools
import re
import select
import socket
import threading
from collections import deque
from contextlib import suppress

import numpy as np

from ...drivers import Context
from ...drivers.teraflash import STEP_PS, TeraFlash
from ..stepped import SCAN_S, Antenna
from ._faults import Emulator
from ._server import HOST

__all__ = ["EmulatedTeraFlash", "TeraFlashEmulator"]

# Each setting's command, and the lowest and the highest value that it takes.
_SETTINGS = {
    "RC-BEGIN %.1f": ("BEGIN", 0, 3000),
    "RC-RANGE %d": ("RANGE", 20, 200),
    "RC-AVERAGE %d": ("AVERAGE", 1, 30_000),
    "RC-TIA : SENSITIVITY %d": ("TIA-SENSITIVITY", 100, 1000),
}
_RANGES_PS = (20, 35, 50, 70, 100, 120, 150, 200)
_PACKET_BYTES = 1400


class TeraFlashEmulator(Emulator):
    """A host that keeps a sliding average, and with AUTO on waits as soon as that is full.

    It starts with the laser, the emitter and the scan on, and rounds a range to the nearest that it
    has. Three switches stand for what the maker's documents leave open: `auto_restarts` the
    average, the synchronous port `sends_in_wait`, and a value comes after `reply_prefix`.
    A connection carries one frame, which `fall_silent("frame")` withholds.
    """

    def __init__(self, antenna: Antenna) -> None:
        super().__init__()
        self.settings = {"BEGIN": 850.0, "RANGE": 100.0, "AVERAGE": 20.0, "TIA-SENSITIVITY": 1000.0}
        self.is_on = {"LASER": True, "VOLT1": True, "RUN": True, "AUTO": False, "WAIT": False}
        self.auto_restarts = self.sends_in_wait = True
        self.reply_prefix = ""
        self._antenna, self._clock = antenna, antenna.bench.clock
        self._scans_s: deque[float] = deque(maxlen=20)
        self._next_scan_s = self._clock.now_s()
        self._flicker = np.random.default_rng(0)
        self._commands, spare = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        self._sync, self._async = (socket.create_server((HOST, 0)) for _ in range(2))
        with spare:
            for end in (self._commands, spare):
                end.bind((HOST, 0))
            ends = {
                "command": self._commands,
                "reply": spare,
                "sync": self._sync,
                "async": self._async,
            }
            self.ports = {f"{name}_port": end.getsockname()[1] for name, end in ends.items()}
        self._serving = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._serving.start()

    def drop_connection(self) -> None:
        """End the next frame halfway."""
        self._faults["drop"] = "frame", 1

    def close(self) -> None:
        super().close()
        self._serving.join()

    def frame(self) -> bytes:
        """The average as it is now."""
        self._scan()
        count = round(self.settings["RANGE"] / STEP_PS) + 1
        trace_na = self._antenna.trace_na(count, np.array(self._scans_s))
        # Even on a bench without noise, the last digit flickers.
        trace_na += self._flicker.normal(0, 1e-6, count)
        limit_na, begin_ps = self.settings["TIA-SENSITIVITY"], self.settings["BEGIN"]
        rows = enumerate(np.clip(trace_na, -limit_na, limit_na).tolist())
        lines = (f"{begin_ps + STEP_PS * row:.3f},{na:.6f}\r\n" for row, na in rows)
        table = "".join(["Time/ps, Signal1/nA\r\n", *lines])
        return f"{len(table):06d}{table}".encode()

    def _serve(self) -> None:
        silent = []
        with self._commands, self._sync, self._async:
            while not self._closed.is_set():
                for end in select.select([self._commands, self._sync, self._async], [], [], 0.02)[
                    0
                ]:
                    with suppress(OSError):
                        if end is self._commands:
                            self._answer(end.recv(4096).decode("ascii", "replace"))
                        elif self._is_sending(end):
                            self._send_frame(end.accept()[0])
                        else:
                            silent.append(end.accept()[0])
        for client in silent:
            client.close()

    def _is_sending(self, port: socket.socket) -> bool:
        self._scan()
        is_held_back = port is self._sync and self.is_on["WAIT"] and not self.sends_in_wait
        return bool(self._scans_s) and not (is_held_back or self._has_fault("silence", "frame"))

    def _send_frame(self, client: socket.socket) -> None:
        with client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            frame = self.frame()
            length = len(frame) // 2 if self._has_fault("drop", "frame") else len(frame)
            for start, end in itertools.pairwise([0, *range(4, length, _PACKET_BYTES), length]):
                client.sendall(frame[start:end])
                if start == 0:
                    self._wait(0.002)

    def _answer(self, command: str) -> None:
        self.heard.append(command)
        if self.unplugged or self._has_fault("silence", command):
            return
        self._scan()
        reply = "ERROR" if self._has_fault("refusal", command) else self._obey(command)
        self._delay_if_late(command)
        self._commands.sendto(reply.encode(), (HOST, self.ports["reply_port"]))

    def _obey(self, command: str) -> str:
        values = {key: "ON" if on else "OFF" for key, on in self.is_on.items()}
        values |= {key: f"{value:g}" for key, value in self.settings.items()}
        values["TAC.TIME"] = f"{self.settings['AVERAGE'] * SCAN_S:.3f}"
        if command.startswith("RD-") and command[3:] in values:
            return self.reply_prefix + values[command[3:]]
        if (switch := re.fullmatch(r"RC-(\w+) : (ON|OFF)", command)) and switch[1] in self.is_on:
            self.is_on[switch[1]] = switch[2] == "ON"
            self.is_on["VOLT1"] &= self.is_on["LASER"]
            if command == "RC-AUTO : ON" and self.auto_restarts:
                self._scans_s.clear()
            return "OK"
        if (given := re.fullmatch(r"(.*) (\d+\.?\d*)", command)) and given[1] in _SETTINGS:
            (key, low, high), value = _SETTINGS[given[1]], float(given[2])
            if low <= value <= high and not (key == "RANGE" and self.is_on["RUN"]):
                nearest_ps = min(_RANGES_PS, key=lambda range_ps: abs(range_ps - value))
                self.settings[key] = nearest_ps if key == "RANGE" else value
                self._scans_s = deque(maxlen=int(self.settings["AVERAGE"]))
                return "OK"
        return "ERROR"

    def _scan(self) -> None:
        """Add the scans that have ended since the host was last spoken to."""
        self._antenna.bench.observe()
        while self._next_scan_s + SCAN_S <= self._clock.now_s():
            if self.is_on["RUN"] and not self.is_on["WAIT"]:
                self._scans_s.append(self._next_scan_s)
                is_full = len(self._scans_s) == self._scans_s.maxlen
                self.is_on["WAIT"] = self.is_on["AUTO"] and is_full
            self._next_scan_s += SCAN_S


class EmulatedTeraFlash(TeraFlash):
    """The real driver, connected to a `TeraFlashEmulator` on ports of its own."""

    simulated = True
    virtual_time = True

    def __init__(self, options: TeraFlash.Options, context: Context) -> None:
        self.emulator = context.shared(
            ("teraflash emulator", context.name), lambda: TeraFlashEmulator(Antenna(context))
        )
        ports = {**self.emulator.ports, "source_port": 0}
        super().__init__(options.model_copy(update=ports), context)
