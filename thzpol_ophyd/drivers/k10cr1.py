"""The Thorlabs K10CR1 rotation mount. Written from its APT protocol, not tried on one."""

import struct
import threading
import time
from contextlib import suppress
from enum import IntEnum
from typing import Any

from pydantic import Field
from pyvisa.constants import ControlFlow, SerialTermination
from pyvisa.resources import MessageBasedResource, SerialInstrument

from ..errors import InputError, InstrumentError
from ._context import Context
from ._visa import GarbledReplyError, VisaLink, VisaOptions

__all__ = ["K10CR1"]

# Native units for one degree, one degree a second, and one degree a second squared.
_COUNTS_PER_DEG = 409_600 / 3
_NATIVE_SPEED = 7_329_109
_NATIVE_ACCELERATION = 1502
_TOP_SPEED = 10.0
# The mount has no end stops. Two turns each way leave room for any zero.
_TRAVEL_DEG = 720.0
# How long a mount may take to show in its status that a move has begun.
_START_S = 0.5

_HOST, _DEVICE, _CHANNEL = 0x01, 0x50, 1
_HAS_DATA = 0x80
_PROFILED_STOP, _ENABLE = 2, 1
# How Thorlabs' own program homes: backwards, to that limit switch, at 10°/s, and then 4° on.
_HOMING = (2, 1, 73_300_775, 546_133)

# Bits of the status word.
_MOVING, _HOMED, _ENABLED = 0x2F0, 0x400, 0x8000_0000
_FAULTS = {0x4000: "has a position error", 0x100_0000: "reached its motor's current limit"}


class _Message(IntEnum):
    """The reply to a request has the next id."""

    REQUEST_INFO = 0x0005
    SET_ENABLED = 0x0210
    REQUEST_POSITION = 0x0411
    SET_VELOCITY = 0x0413
    REQUEST_VELOCITY = 0x0414
    REQUEST_STATUS = 0x0429
    SET_HOMING = 0x0440
    REQUEST_HOMING = 0x0441
    HOME = 0x0443
    HOMED = 0x0444
    MOVE_ABSOLUTE = 0x0453
    MOVE_COMPLETED = 0x0464
    STOP = 0x0465
    ACKNOWLEDGE_STATUS = 0x0492


_REPLY_LAYOUTS = {
    _Message.REQUEST_INFO: "<I8s2x3B67x",
    _Message.REQUEST_POSITION: "<2xi",
    _Message.REQUEST_VELOCITY: "<6xii",
    _Message.REQUEST_STATUS: "<2xI",
    _Message.REQUEST_HOMING: "<2xHHii",
}


class K10CR1:
    """A K10CR1 on its USB serial port. It does not refuse commands, so each is read back."""

    class Options(VisaOptions):
        """`speed` is in degrees a second, and `acceleration` in degrees a second squared."""

        timeout_s: float = Field(1.0, gt=0, le=60)
        speed: float = Field(_TOP_SPEED, ge=0.001, le=_TOP_SPEED)
        acceleration: float = Field(10.0, ge=0.01, le=20)

    simulated = False
    # Real mounts have been seen to stop short of their target, by less than this.
    tolerance = 0.1

    def __init__(self, options: Options, context: Context) -> None:
        if context.unit != "deg":
            raise InputError(
                f"devices.{context.name}: a K10CR1 turns, but this stage moves in {context.unit}"
            )
        self._options = options
        self._name = context.name
        # Keeps a `stop` from slipping in between the commands that start a move.
        self._starting = threading.RLock()
        self._moving = False
        self._starts_by_s = 0.0
        self._link = VisaLink(options, context.name, self._prepare)
        self.identity()

    def identity(self) -> str:
        serial, _, *version = self._ask(_Message.REQUEST_INFO)
        firmware = ".".join(map(str, reversed(version)))
        return f"Thorlabs K10CR1, serial {serial}, firmware {firmware}"

    def travel(self) -> tuple[float, float]:
        return -_TRAVEL_DEG, _TRAVEL_DEG

    def position(self) -> float:
        return float(self._ask(_Message.REQUEST_POSITION)[0] / _COUNTS_PER_DEG)

    def speed(self) -> float:
        return self._options.speed

    def acceleration(self) -> float:
        return self._options.acceleration

    def is_homed(self) -> bool:
        return bool(self._status() & _HOMED)

    def start_home(self) -> None:
        with self._starting:
            self._enable()
            # At power-up the mount has a wrong offset, and would home at 0.01°/s.
            command = _long(_Message.SET_HOMING, struct.pack("<HHHii", _CHANNEL, *_HOMING))
            if self._ask(_Message.REQUEST_HOMING, after=command) != _HOMING:
                raise InstrumentError(self._name, "did not keep its homing speed and offset")
            self._start(_short(_Message.HOME, _CHANNEL))

    def start_move(self, target: float, speed: float | None = None) -> None:
        if abs(target) > _TRAVEL_DEG:
            raise InputError(f"{self._name}: {target:g} deg is beyond ±{_TRAVEL_DEG:g} deg")
        with self._starting:
            status = self._enable()
            # The mount itself would move, counting from wherever it stood at power-up.
            if not status & _HOMED:
                raise InstrumentError(self._name, "is not homed; run `thzpol home`")
            self._set_speed(speed or self._options.speed)
            counts = round(target * _COUNTS_PER_DEG)
            self._start(_long(_Message.MOVE_ABSOLUTE, struct.pack("<Hi", _CHANNEL, counts)))

    def is_moving(self) -> bool:
        with self._starting:
            status = self._status()
            if status & _MOVING or time.monotonic() < self._starts_by_s:
                return True
            was_moving, self._moving = self._moving, False
        if was_moving:
            if faults := [fault for bit, fault in _FAULTS.items() if status & bit]:
                raise InstrumentError(self._name, " and ".join(faults))
            if not status & _HOMED:
                raise InstrumentError(self._name, "lost its reference position and must be homed")
        return False

    def stop(self) -> None:
        with self._starting:
            self._moving, self._starts_by_s = False, 0.0
            self._status(after=_short(_Message.STOP, _CHANNEL, _PROFILED_STOP))

    def close(self) -> None:
        with suppress(InstrumentError):
            if self._moving:
                self.stop()
        self._link.close()

    def _enable(self) -> int:
        """Enable the motor, which another program may have left disabled, and return the status."""
        status = self._status(after=_short(_Message.SET_ENABLED, _CHANNEL, _ENABLE))
        if not status & _ENABLED:
            raise InstrumentError(self._name, "keeps its motor disabled; unplug it and plug it in")
        return status

    def _set_speed(self, speed: float) -> None:
        """Done before every move, so that a speed left by a killed program never lasts."""
        if speed > _TOP_SPEED:
            raise InputError(f"{self._name}: a K10CR1 turns at {_TOP_SPEED:g} deg/s at most")
        wanted = (
            round(self._options.acceleration * _NATIVE_ACCELERATION),
            round(speed * _NATIVE_SPEED),
        )
        command = _long(_Message.SET_VELOCITY, struct.pack("<Hiii", _CHANNEL, 0, *wanted))
        kept = self._ask(_Message.REQUEST_VELOCITY, after=command)
        if abs(kept[1] / wanted[1] - 1) > 0.01:
            raise InstrumentError(
                self._name, f"kept a speed of {kept[1] / _NATIVE_SPEED:g} deg/s, not {speed:g}"
            )

    def _start(self, command: bytes) -> None:
        self._moving, self._starts_by_s = True, time.monotonic() + _START_S
        self._status(after=command)

    def _status(self, after: bytes = b"") -> int:
        # Without acknowledgements, the mount stops reporting the ends of its moves.
        acknowledgement = _short(_Message.ACKNOWLEDGE_STATUS)
        status: int = self._ask(_Message.REQUEST_STATUS, after + acknowledgement)[0]
        if status & _MOVING:
            self._starts_by_s = 0.0
        return status

    def _ask(self, request: _Message, after: bytes = b"") -> tuple[Any, ...]:
        """The fields of the reply. The commands in `after` are sent first, and have no reply."""
        return self._link.run(lambda port: self._exchange(port, request, after))

    def _exchange(
        self, port: MessageBasedResource, request: _Message, after: bytes = b""
    ) -> tuple[Any, ...]:
        channel = 0 if request is _Message.REQUEST_INFO else _CHANNEL
        port.write_raw(after + _short(request, channel))
        deadline_s = time.monotonic() + 2 * self._options.timeout_s
        while True:
            message, data = self._receive(port, deadline_s)
            if message in (_Message.HOMED, _Message.MOVE_COMPLETED):
                self._starts_by_s = 0.0
            if message == request + 1:
                try:
                    return struct.unpack(_REPLY_LAYOUTS[request], data)
                except struct.error:
                    cause = f"the reply to {request.name} has {len(data)} bytes"
                    raise GarbledReplyError(cause) from None

    def _receive(self, port: MessageBasedResource, deadline_s: float) -> tuple[int, bytes]:
        """The next message's id and data. Bytes that start no message are passed over."""
        header = port.read_bytes(6)
        while time.monotonic() < deadline_s:
            message, length, destination, source = struct.unpack("<HHBB", header)
            if (destination & ~_HAS_DATA, source) == (_HOST, _DEVICE):
                return message, port.read_bytes(length) if destination & _HAS_DATA else b""
            header = header[1:] + port.read_bytes(1)
        raise GarbledReplyError(f"{self._options.resource} does not answer as a K10CR1")

    def _prepare(self, port: MessageBasedResource) -> None:
        if isinstance(port, SerialInstrument):
            port.baud_rate, port.flow_control = 115_200, ControlFlow.rts_cts
            port.end_input = SerialTermination.none
        # Replies come in order, so a late one from before is read away ahead of this one.
        model = self._exchange(port, _Message.REQUEST_INFO)[1].partition(b"\0")[0]
        if not model.startswith(b"K10CR1"):
            # Other mounts speak the same protocol, but count their angles differently.
            name = model.decode("ascii", "replace")
            raise InstrumentError(
                self._name, f"{self._options.resource} is not a K10CR1: it says {name!r}"
            )


def _short(message: _Message, first: int = 0, second: int = 0) -> bytes:
    """A message that is only a header, with two parameters of one byte."""
    return struct.pack("<HBBBB", message, first, second, _DEVICE, _HOST)


def _long(message: _Message, data: bytes) -> bytes:
    return struct.pack("<HHBB", message, len(data), _DEVICE | _HAS_DATA, _HOST) + data
