"""One small protocol for each kind of instrument.

A driver is a class with an `Options` model, built as `Driver(options, context)`. Building it
connects but moves nothing. Every call returns or raises within a few seconds; a failure is an
`InstrumentError`, after which the next call must work if the instrument does. `stop` and `abort`
may come from another thread than the other calls.
"""

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ..comb import Records

Part = Literal["sample", "polarizer", "nothing"]


@runtime_checkable
class Driver(Protocol):
    """What the drivers of all kinds of instrument have in common."""

    @property
    def simulated(self) -> bool:
        """True unless real hardware answers. Every run records it."""

    def identity(self) -> str:
        """Ask the instrument for its model, serial number and firmware."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Acquisition:
    """A digitizer's settings. `range_v` is peak to peak, and `delay_s` counts from the trigger."""

    sample_rate_hz: float
    record_length: int
    range_v: float
    delay_s: float


@dataclass(frozen=True)
class Capture:
    """One record for each trigger. Its memory stays valid until the second `fetch` after this one.

    `times_s` are the triggers' time stamps, on the digitizer's clock. `continuous_clock` says that
    they count on from one capture to the next. Codes at or beyond `rails` are clipped.
    A sample's voltage is its code × `volts_per_code` + `offset_v`.
    """

    records: Records
    times_s: NDArray[np.float64]
    sample_rate_hz: float
    volts_per_code: float
    continuous_clock: bool = True
    rails: tuple[int, int] = (-32768, 32764)
    offset_v: float = 0.0


@dataclass(frozen=True)
class PowerCapture:
    """One intensity for each trigger, from a detector that needs no comb."""

    intensity_v: NDArray[np.float64]
    intensity_sd_v: NDArray[np.float64]
    times_s: NDArray[np.float64]
    continuous_clock: bool = True


@runtime_checkable
class DigitizerDriver(Driver, Protocol):
    """A digitizer or power detector, triggered at the leading edge of each sector."""

    def defaults(self) -> Acquisition:
        """The settings to use where the configuration gives none."""

    def configure(self, wanted: Acquisition) -> Acquisition:
        """Apply the settings, and return them as read back."""

    def max_records(self) -> int:
        """How many records one capture can hold with the present settings."""

    def arm(self, count: int) -> None:
        """Start to record the next `count` triggers, and return at once."""

    def acquired(self) -> int:
        """How many of them are recorded. A driver that cannot tell says 0 until all are."""

    def fetch(self) -> Capture | PowerCapture:
        """The finished capture."""

    def abort(self) -> None:
        """Disarm. Harmless when idle."""


@dataclass(frozen=True)
class DetectorReading:
    """One value or one trace, and whether the instrument was overloaded while it formed.

    A reading that `may_miss_an_overload`, because a reply was lost, is taken again from its start.
    """

    value: float | NDArray[np.float64]
    overloaded: bool = False
    may_miss_an_overload: bool = False


@runtime_checkable
class DetectorDriver(Driver, Protocol):
    """An instrument that gives one reading at a time, such as a lock-in amplifier.

    For each reading, its device calls `clear_overload`, waits for `settling_time_s`, and reads.

    A time-domain spectrometer reads a trace, and also has `time_ps()`, the delay of each sample.
    A driver that can tell when its reading is finished also has `is_ready() -> bool`. Its device
    polls that in place of the wait, and `settling_time_s` is then only the time to expect.
    """

    def unit(self) -> str:
        """The unit of the readings, such as "V"."""

    def settings(self) -> dict[str, float | str]:
        """The settings that every run should record, as read back."""

    def settling_time_s(self) -> float:
        """How long after a change of the light a reading no longer depends on the light before."""

    def clear_overload(self) -> None:
        """Forget the overloads up to now."""

    def read(self) -> DetectorReading: ...


@runtime_checkable
class ChopperDriver(Driver, Protocol):
    """A controller that spins the filter wheel."""

    def start(self, turns_per_s: float) -> None:
        """Spin up, or change speed, and return at once."""

    def stop(self) -> None: ...

    def measured_turns_per_s(self) -> float:
        """The speed that the wheel's sensor sees, not the one that was set."""


@runtime_checkable
class StageDriver(Driver, Protocol):
    """One axis, in the stage's own coordinates and in `context.unit`.

    A stage that a person turns sets `manual = True`, and is then given all the time it needs.
    One whose moves may end more than 0.01 from their target says how far in `tolerance`.
    A driver may also have `take_warnings() -> list[str]`, which returns the sentences about what
    went wrong without spoiling a move, each of them once. They are kept with the run.
    """

    def travel(self) -> tuple[float, float]: ...

    def position(self) -> float: ...

    def speed(self) -> float:
        """The usual speed, per second."""

    def acceleration(self) -> float:
        """Per second squared."""

    def is_homed(self) -> bool: ...

    def start_home(self) -> None: ...

    def start_move(self, target: float, speed: float | None = None) -> None:
        """Return at once. A `speed` holds for this move only."""

    def is_moving(self) -> bool:
        """Raises if the move ended in a fault."""

    def stop(self) -> None: ...


@runtime_checkable
class HolderDriver(Driver, Protocol):
    """A holder that puts the sample, a polarizer or nothing on the rotation stage.

    A part is one of `Part`, or a known plate written as "standard:THICKNESS_MM:INDEX".
    """

    def mounted(self) -> str | None:
        """What is in the beam, or None while that is changing or not known."""

    def start_mount(self, part: str) -> None: ...

    def stop(self) -> None:
        """Give up a change that is under way."""


@runtime_checkable
class CameraDriver(Driver, Protocol):
    """A camera with a mosaic of micro-polarizers."""

    def shape(self) -> tuple[int, int]:
        """Rows and columns."""

    def bits(self) -> int:
        """A pixel saturates at 2**bits − 1."""

    def frame(self) -> NDArray[np.unsignedinteger]:
        """A raw frame whose exposure began after this call: uint8 up to 8 bits, else uint16."""
