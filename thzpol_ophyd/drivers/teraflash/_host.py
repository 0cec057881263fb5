"""The link to the host program: commands by UDP, and traces by TCP."""

import select
import socket
import threading
from typing import Annotated

import numpy as np
from pydantic import Field

from ..._util.arrays import Floats
from ...errors import InstrumentError
from ...model import Model

_HOST = "127.0.0.1"
_ATTEMPTS = 2
# The synchronous port sends in step with the scans, of which there are several a second.
_LONGEST_SCAN_S = 0.5

Port = Annotated[int, Field(ge=0, le=65_535)]


class HostOptions(Model):
    """The host takes commands from `source_port` at `command_port`, and answers at `reply_port`."""

    command_port: Port = 61234
    reply_port: Port = 61235
    source_port: Port = 61237
    sync_port: Port = 6007
    async_port: Port = 6006
    timeout_s: float = Field(2.0, gt=0, le=60)


class Host:
    """TOPTICA's host program, which runs on this computer."""

    def __init__(self, options: HostOptions, name: str) -> None:
        self._options, self._name = options, name
        self._lock = threading.Lock()
        self._has_missed_a_reply = False
        self._replies, self._commands = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        for end, port in (self._replies, options.reply_port), (self._commands, options.source_port):
            try:
                end.bind((_HOST, port))
            except OSError as error:
                self.close()
                cause = f"UDP port {port} is not free ({error.strerror}); close the other client"
                raise InstrumentError(name, cause) from None

    def ask(self, command: str, timeout_s: float = 0.0) -> str:
        """The reply, without any OK. `timeout_s` is for a command that takes longer than usual."""
        usual_s, port = self._options.timeout_s, self._options.command_port
        with self._lock:
            for _ in range(_ATTEMPTS):
                while self._reply(0):
                    pass
                self._commands.sendto(command.encode(), (_HOST, port))
                reply = self._reply(max(timeout_s, usual_s))
                # Replies carry no id, so after one was missed, only the last to come is ours.
                while reply and self._has_missed_a_reply and (later := self._reply(usual_s)):
                    reply = later
                self._has_missed_a_reply = not reply
                if reply.startswith("ERROR"):
                    raise InstrumentError(self._name, f"the TeraFlash refused {command!r}")
                if reply:
                    return reply.removeprefix("OK").strip(" :,")
        raise InstrumentError(
            self._name,
            f"no reply to {command!r} from UDP port {port}; TOPTICA's host program must be running "
            "on this computer",
        )

    def held_trace(self) -> tuple[Floats, Floats]:
        """The delays in ps and the first channel in nA, which the host holds while it waits."""
        options = self._options
        # The synchronous port may be silent in that state. The other repeats what is displayed.
        waits_s = min(_LONGEST_SCAN_S, options.timeout_s), options.timeout_s
        for port, wait_s in zip((options.sync_port, options.async_port), waits_s, strict=True):
            try:
                # Always a new connection, since an open one holds old frames.
                with socket.create_connection((_HOST, port), options.timeout_s) as connection:
                    if select.select([connection], [], [], wait_s)[0]:
                        return _read_frame(connection)
            except (OSError, ValueError) as error:
                raise InstrumentError(self._name, f"no trace at TCP port {port}: {error}") from None
        cause = f"no trace comes from TCP port {options.sync_port} or {options.async_port}"
        raise InstrumentError(self._name, cause)

    def close(self) -> None:
        self._replies.close()
        self._commands.close()

    def _reply(self, timeout_s: float) -> str:
        if not select.select([self._replies], [], [], timeout_s)[0]:
            return ""
        return self._replies.recv(4096).decode("ascii", "replace").strip().upper()


def _read_frame(connection: socket.socket) -> tuple[Floats, Floats]:
    """A frame is six digits, and then that many bytes of CSV."""
    with connection.makefile("rb") as stream:
        length = int(stream.read(6) or 0)
        table = stream.read(length)
    if not 0 < len(table) == length:
        raise ValueError("the connection ended within a frame")
    header, *rows = table.decode("ascii", "replace").splitlines()
    names = header.lower().replace(" ", "")
    if not (rows and names.startswith("time") and names.partition(",")[2].startswith("signal")):
        raise ValueError(f"{len(rows)} rows under {header[:60]!r} are no time and signal")
    time_ps, signal_na = np.loadtxt(rows, delimiter=",", usecols=(0, 1), ndmin=2).T
    if not np.isfinite(signal_na).all():
        raise ValueError("the signal is not finite")
    return time_ps, signal_na
