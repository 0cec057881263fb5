"""A K10CR1 rotation mount that turns a simulated stage."""

import struct

from pydantic import Field

from ...config import StageConfig
from ...drivers import Clock, Context
from ...drivers.k10cr1 import K10CR1
from .._axis import Axis
from .._bench import Bench
from ._server import MessageServer
from ._settings import stage_settings

__all__ = ["EmulatedK10CR1", "K10CR1Emulator"]

_COUNTS_PER_DEG = 200 * 2048 * 120 / 360
_SPEED_UNIT, _TOP_SPEED = 7_329_109, 10
_ACCELERATION_UNIT, _TOP_ACCELERATION = 1502, 20
# The mount falls silent about its moves after this many reports that were not acknowledged.
_UNACKNOWLEDGED_LIMIT = 50
# The direction, limit switch, speed and offset of homing at power-up. The speed is 0.01°/s. A real
# mount's offset is known only to be wrong, and the right one is 4°.
_HOMING_AT_POWER_UP, _RIGHT_OFFSET = (2, 1, 73_291, 0), 546_133
_NAMES = {
    0x0005: "info",
    0x0210: "enable",
    0x0411: "position",
    0x0413: "set velocity",
    0x0414: "get velocity",
    0x0429: "status",
    0x0440: "set homing",
    0x0441: "get homing",
    0x0443: "home",
    0x0453: "move",
    0x0465: "stop",
    0x0492: "acknowledge",
}


class K10CR1Emulator(MessageServer):
    """A K10CR1 that moves `speed_up` times as fast as a real one.

    Like the real one, it ignores what it cannot obey. Faults match the names in `heard`, such as
    "move" and "position". `model` may be set to that of another mount, and `enabled` to False.
    The configured zero is the bench's zero, which homing finds if it is given the right offset.
    """

    def __init__(self, axis: Axis, config: StageConfig, clock: Clock, speed_up: float) -> None:
        self.model = "K10CR1"
        self.enabled = True
        self._axis = axis
        self._config = config
        self._speed_up = speed_up
        self._velocity = (10 * _ACCELERATION_UNIT, 10 * _SPEED_UNIT)
        self._homing_settings = _HOMING_AT_POWER_UP
        self._zero_error_deg = 0.0
        self._homing = False
        self._just_started = False
        self._report_at_rest: int | None = None
        self._unacknowledged = 0
        self._fault_bits = 0
        self._next_failure: tuple[int, float] | None = None
        super().__init__(clock)

    def unhome(self) -> None:
        """Forget the reference position and how to find it, as after a power cut."""
        self._axis.stop()
        self._axis.homed, self._homing_settings = False, _HOMING_AT_POWER_UP

    def fail_next_move(self, status_bits: int = 0x4000, share: float = 0.5) -> None:
        """Stop after `share` of the way, and show these bits. The default is a position error."""
        self._next_failure = status_bits, share

    def mend(self) -> None:
        super().mend()
        self.model, self.enabled = "K10CR1", True

    def _split(self, unread: bytes) -> tuple[list[bytes], bytes]:
        messages = []
        while len(unread) >= 6:
            size = 6 + (int.from_bytes(unread[2:4], "little") if unread[4] & 0x80 else 0)
            if len(unread) < size:
                break
            messages.append(unread[:size])
            unread = unread[size:]
        return messages, unread

    def _name(self, message: bytes) -> str:
        return _NAMES.get(int.from_bytes(message[:2], "little"), message.hex())

    def _reply(self, message: bytes) -> bytes:
        name, data = self._name(message), message[6:]
        channel = data[0] if data else message[2]
        addressed = (message[4] & 0x7F, message[5]) == (0x50, 0x01)
        if not addressed or (channel != 1 and name not in ("info", "acknowledge")):
            return b""
        report = self._report()
        if self._has_fault("refusal", name):
            return report
        return report + self._obey(name, message[3], data)

    def _obey(self, name: str, parameter: int, data: bytes) -> bytes:
        match name, len(data):
            case "info", 0:
                about = (55_000_000, self.model.encode(), 16, 3, 0, 1, 1, 0, 1)
                return _long(0x0006, struct.pack("<I8sH3B61xHHH", *about))
            case "position", 0:
                return _long(0x0412, struct.pack("<Hi", 1, self._counts()))
            case "get velocity", 0:
                return _long(0x0415, struct.pack("<Hiii", 1, 0, *self._velocity))
            case "status", 0:
                return _long(0x042A, struct.pack("<HI", 1, self._status_bits()))
            case "set velocity", 14:
                acceleration, speed = struct.unpack("<6xii", data)
                possible = 0 < acceleration <= _TOP_ACCELERATION * _ACCELERATION_UNIT
                if possible and 0 < speed <= _TOP_SPEED * _SPEED_UNIT:
                    self._velocity = acceleration, speed
            case "get homing", 0:
                return _long(0x0442, struct.pack("<HHHii", 1, *self._homing_settings))
            case "set homing", 14:
                self._homing_settings = struct.unpack("<2xHHii", data)
            case "enable", 0:
                self.enabled = parameter == 1
            case "acknowledge", 0:
                self._unacknowledged = 0
            case "home", 0 if self.enabled:
                *_, speed, offset = self._homing_settings
                self._zero_error_deg = (offset - _RIGHT_OFFSET) / _COUNTS_PER_DEG
                self._move(self._config.zero, speed, 0x0444)
                self._homing, self._axis.homed = True, False
            case "move", 6 if self.enabled:
                own_deg = struct.unpack("<2xi", data)[0] / _COUNTS_PER_DEG
                self._move(own_deg, self._velocity[1], 0x0464)
            case "stop", 0:
                self._axis.stop()
                self._homing, self._report_at_rest = False, 0x0466
        return b""

    def _move(self, own_deg: float, speed: int, report: int) -> None:
        target_deg = self._config.sign * (own_deg + self._zero_error_deg - self._config.zero)
        self._fault_bits, self._homing = 0, False
        if self._next_failure:
            (self._fault_bits, share), self._next_failure = self._next_failure, None
            target_deg += (1 - share) * (self._axis.position() - target_deg)
        self._axis.acceleration = self._velocity[0] / _ACCELERATION_UNIT * self._speed_up**2
        self._axis.move_to(target_deg, speed / _SPEED_UNIT * self._speed_up)
        self._report_at_rest, self._just_started = report, True

    def _report(self) -> bytes:
        """The message with which the mount, unasked, reports that a move has ended."""
        if self._report_at_rest is None or self._axis.is_moving():
            return b""
        report, self._report_at_rest = self._report_at_rest, None
        self._axis.homed |= self._homing and not self._fault_bits
        self._homing = False
        self._unacknowledged += 1
        if self._unacknowledged > _UNACKNOWLEDGED_LIMIT:
            return b""
        if report == 0x0444:
            return struct.pack("<HBBBB", report, 1, 0, 0x01, 0x50)
        return _long(report, struct.pack("<HiiI", 1, self._counts(), 0, self._status_bits()))

    def _status_bits(self) -> int:
        # How soon a real mount shows that it moves is not known, so this one is late by one query.
        moving = self._report_at_rest is not None and not self._just_started
        self._just_started = False
        motion = (0x230 if self._homing else 0x30) if moving else 0
        homed = 0x400 if self._axis.homed else 0
        enabled = 0x8000_0000 if self.enabled else 0
        return motion | self._fault_bits | homed | enabled

    def _counts(self) -> int:
        own_deg = self._config.zero + self._config.sign * self._axis.position()
        return round((own_deg - self._zero_error_deg) * _COUNTS_PER_DEG)


def _long(message: int, data: bytes) -> bytes:
    return struct.pack("<HHBB", message, len(data), 0x81, 0x50) + data


class EmulatedK10CR1(K10CR1):
    """The real driver, connected to a `K10CR1Emulator`."""

    class Options(K10CR1.Options):
        """A real mount takes over 5 s for 45°. `speed_up = 1` makes the emulated one as slow."""

        resource: str = "emulated"
        speed_up: float = Field(50.0, ge=1, le=1000)

    simulated = True
    virtual_time = True

    def __init__(self, options: Options, context: Context) -> None:
        axis = Bench.of(context).axis(context.role, context.unit)
        self.emulator = context.shared(
            ("k10cr1 emulator", context.name),
            lambda: K10CR1Emulator(axis, stage_settings(context), context.clock, options.speed_up),
        )
        super().__init__(options.model_copy(update=self.emulator.visa_address), context)
