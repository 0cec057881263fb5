"""The Stanford Research SR830 lock-in amplifier. Written from its protocol, not tried on one."""

import logging
import math
import time
from bisect import bisect_left
from typing import Literal

from pydantic import Field
from pyvisa.resources import MessageBasedResource, SerialInstrument
from scipy.special import gammainccinv

from ..errors import InputError, InstrumentError
from ._context import Context
from ._protocols import DetectorReading
from ._visa import GarbledReplyError, VisaLink, VisaOptions

__all__ = ["SR830"]

_LOG = logging.getLogger(__name__)

# The values for which the indices of SENS, OFLT and OFSL stand.
_SENSITIVITIES_V = [float(f"{step}e{power}") for power in range(-9, 1) for step in (1, 2, 5)][1:28]
_SENSITIVITIES_A = [float(f"{volts * 1e-6:.0e}") for volts in _SENSITIVITIES_V]
_TIME_CONSTANTS_S = [float(f"{step}e{power}") for power in range(-5, 5) for step in (1, 3)]
_SLOPES_DB = [6, 12, 18, 24]
# The share of a step in the signal that is still missing when the output counts as settled.
_SETTLED_TO = 1e-4
# Bits of the LIA status byte, and of the standard event byte.
_OVERLOADS, _UNLOCKED = 0b0111, 0b1000
_REFUSED = 0b11_0000
_FIRST_CURRENT_INPUT = 2


class SR830:
    """An SR830 as a detector. Its reference, phase and input stay as set on its front panel.

    An offset of X or Y is set to zero, since it would be mistaken for light.
    """

    class Options(VisaOptions):
        """Settings that are left out stay as they are. The others are rounded up to the next step.

        `output` is "r" for the magnitude, which needs no phase. "x" keeps the sign and has no bias
        near zero, but needs the phase to be set. `sensitivity_a` is for the current inputs.
        """

        baud_rate: int = Field(9600, ge=300, le=19_200)
        output: Literal["r", "x"] = "r"
        sensitivity_v: float | None = Field(None, gt=0, le=1)
        sensitivity_a: float | None = Field(None, gt=0, le=1e-6)
        time_constant_s: float | None = Field(None, gt=0, le=30_000)
        slope_db: Literal[6, 12, 18, 24] | None = None

    simulated = False

    def __init__(self, options: Options, context: Context) -> None:
        self._options = options
        self._name = context.name
        self._link = VisaLink(options, context.name, self._prepare)
        self._unit = "A" if self._index("ISRC", 4) >= _FIRST_CURRENT_INPUT else "V"
        if self._unit == "V" and options.sensitivity_a:
            raise InputError(
                f"devices.{self._name}: the SR830 is set to a voltage input, so give sensitivity_v "
                "and not sensitivity_a"
            )
        if self._unit == "A" and options.sensitivity_v and not options.sensitivity_a:
            _LOG.warning(
                "%s: the SR830 is set to a current input, so sensitivity_v = %g is taken as "
                "sensitivity_a = %g.",
                *(self._name, options.sensitivity_v, options.sensitivity_v * 1e-6),
            )
        self._remove_offsets()
        for key, choices, wanted in (
            ("SENS", _SENSITIVITIES_V, options.sensitivity_v),
            ("SENS", _SENSITIVITIES_A, options.sensitivity_a),
            ("OFSL", _SLOPES_DB, options.slope_db),
            # Last, because the shortest time constant that it allows depends on the other two.
            ("OFLT", _TIME_CONSTANTS_S, options.time_constant_s),
        ):
            if wanted is not None:
                self._set(key, bisect_left(choices, wanted))

    def identity(self) -> str:
        return self._link.run(lambda lock_in: lock_in.query("*IDN?").strip())

    def unit(self) -> str:
        return self._unit

    def settings(self) -> dict[str, float | str]:
        sensitivities = _SENSITIVITIES_A if self._unit == "A" else _SENSITIVITIES_V
        sensitivity = sensitivities[self._index("SENS", len(sensitivities))]
        return {
            "output": self._options.output,
            f"sensitivity_{self._unit.lower()}": sensitivity,
            "time_constant_s": self._time_constant_s(),
            "slope_db": _SLOPES_DB[self._index("OFSL", len(_SLOPES_DB))],
        }

    def settling_time_s(self) -> float:
        # Asked each time, because someone may have turned a knob. Each 6 dB is one RC stage.
        stages = 1 + self._index("OFSL", len(_SLOPES_DB))
        settling_time_s = self._time_constant_s() * float(gammainccinv(stages, _SETTLED_TO))
        if self._index("SYNC", 2):
            # The synchronous filter averages over one period of the reference.
            settling_time_s += 1 / self._link.run(lambda lock_in: float(lock_in.query("FREQ?")))
        return settling_time_s

    def clear_overload(self) -> None:
        self._remove_offsets()
        self._index("LIAS", 256)

    def read(self) -> DetectorReading:
        status_queries = 0

        def ask(lock_in: MessageBasedResource) -> tuple[float, float, int]:
            nonlocal status_queries
            x, y = map(float, lock_in.query("SNAP? 1,2").split(","))
            # Asking clears the status, also if the reply is lost.
            status_queries += 1
            return x, y, _ask_index(lock_in, "LIAS", 256)

        x, y, status = self._link.run(ask)
        if status & _UNLOCKED:
            raise InstrumentError(
                self._name, "the SR830 is not locked to its reference; check the cable to REF IN"
            )
        value = x if self._options.output == "x" else math.hypot(x, y)
        return DetectorReading(
            value, overloaded=bool(status & _OVERLOADS), may_miss_an_overload=status_queries > 1
        )

    def close(self) -> None:
        self._link.close()

    def _time_constant_s(self) -> float:
        return _TIME_CONSTANTS_S[self._index("OFLT", len(_TIME_CONSTANTS_S))]

    def _index(self, key: str, count: int) -> int:
        return self._link.run(lambda lock_in: _ask_index(lock_in, key, count))

    def _remove_offsets(self) -> None:
        """Done before each reading, because someone may have pressed Auto Offset."""
        for channel, output in enumerate("XY", 1):
            if percent := self._offset_percent(channel):
                # The expansion goes too, or the signal without its offset could overload it.
                if self._offset_percent(channel, after=f"OEXP {channel},0,0;"):
                    raise InstrumentError(self._name, f"the SR830 keeps its offset of {output}")
                _LOG.warning(
                    "%s: the SR830 had an offset of %g%% on %s, which is now zero. To take off a "
                    "background, give `dark` or a shutter.",
                    *(self._name, percent, output),
                )

    def _offset_percent(self, channel: int, after: str = "") -> float:
        query = f"{after}OEXP? {channel}"
        return self._link.run(lambda lock_in: float(lock_in.query(query).partition(",")[0]))

    def _set(self, key: str, index: int) -> None:
        events = self._link.run(lambda lock_in: int(lock_in.query(f"*CLS;{key} {index};*ESR?")))
        kept = self._index(key, len(_SENSITIVITIES_V))
        if events & _REFUSED or kept != index:
            raise InstrumentError(
                self._name,
                f"the SR830 refused {key} {index} and has {key} {kept}; its time constants are "
                "limited by its reserve, and to 30 s above 200 Hz",
            )

    def _prepare(self, lock_in: MessageBasedResource) -> None:
        # It answers only on the port that OUTX names, and ends its lines differently on each.
        gpib = "GPIB" in lock_in.resource_name.upper()
        lock_in.read_termination = lock_in.write_termination = "\n" if gpib else "\r"
        if isinstance(lock_in, SerialInstrument):
            lock_in.baud_rate = self._options.baud_rate
        if gpib:
            lock_in.clear()
        # Replies come in order, so a late one from before is read away ahead of these two.
        lock_in.write(f"OUTX {int(gpib)};*IDN?;OUTX?")
        deadline_s = time.monotonic() + self._options.timeout_s
        before, line = "", lock_in.read()
        while not ("," in before and before[0].isalpha() and line.strip() == str(int(gpib))):
            if time.monotonic() > deadline_s:
                raise GarbledReplyError(f"{self._options.resource} does not answer as an SR830")
            before, line = line.strip(), lock_in.read()
        if "SR830" not in before.upper():
            raise InstrumentError(
                self._name, f"{self._options.resource} is not an SR830: it says {before[:60]!r}"
            )


def _ask_index(lock_in: MessageBasedResource, key: str, count: int) -> int:
    """The answer to a query, which must be a whole number below `count`."""
    if not 0 <= (index := int(lock_in.query(f"{key}?"))) < count:
        raise GarbledReplyError(f"the SR830 answers {key}? with {index}")
    return index
