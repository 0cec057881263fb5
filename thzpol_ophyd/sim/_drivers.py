"""Drivers that talk straight to the bench."""

from dataclasses import replace
from typing import cast

import numpy as np

from .._util.arrays import Floats
from ..comb import Records
from ..drivers import Acquisition, Capture, Context, Part, PowerCapture
from ..errors import InstrumentError
from ..model import Model
from ._bench import Bench
from ._recorder import Recorder

_MEMORY_SAMPLES = 500_000_000


class SimDriver:
    """`virtual_time` tells the session that this driver need not wait for the wall clock."""

    simulated = True
    virtual_time = True

    class Options(Model):
        pass

    def __init__(self, options: Model, context: Context) -> None:
        self.bench = Bench.of(context)
        self._name = context.name

    def identity(self) -> str:
        return f"simulated {self._name}"

    def close(self) -> None:
        """The bench holds nothing that needs closing."""


class _Triggered(SimDriver):
    _recorder: Recorder | None = None
    _acquisition = Acquisition(sample_rate_hz=4e9, record_length=4000, range_v=0.5, delay_s=0.0)

    def defaults(self) -> Acquisition:
        return _Triggered._acquisition

    def configure(self, wanted: Acquisition) -> Acquisition:
        self._acquisition = replace(wanted, range_v=min(max(wanted.range_v, 0.05), 5.0))
        return self._acquisition

    def max_records(self) -> int:
        return _MEMORY_SAMPLES // self._acquisition.record_length

    def arm(self, count: int) -> None:
        self._recorder = Recorder(self.bench, count, self._acquisition)

    def acquired(self) -> int:
        recorder = self._recorder
        return len(recorder.trigger_times_s()) if recorder else 0

    def abort(self) -> None:
        self._recorder = None

    def _finished(self) -> tuple[Recorder, Floats]:
        recorder = self._recorder
        if recorder is None or len(times_s := recorder.trigger_times_s()) < recorder.count:
            raise InstrumentError(self._name, "no finished capture to fetch")
        return recorder, times_s


class SimDigitizer(_Triggered):
    """Raw 14-bit records, shorter than the paper's but as clean."""

    def fetch(self) -> Capture:
        recorder, times_s = self._finished()
        settings = recorder.acquisition
        codes = np.empty((recorder.count, settings.record_length), np.int16)
        recorder.render(codes.ravel(), np.arange(0, codes.size, settings.record_length), times_s)
        records = Records.from_array(codes)
        return Capture(records, times_s, settings.sample_rate_hz, settings.range_v / 65536)


class SimPowerDetector(_Triggered):
    """Intensities without records, for statistics and large benchmarks."""

    def fetch(self) -> PowerCapture:
        recorder, times_s = self._finished()
        return PowerCapture(*self.bench.receiver.power(recorder.signal_v(times_s)), times_s)


class SimChopper(SimDriver):
    def start(self, turns_per_s: float) -> None:
        self.bench.rotor.start(turns_per_s)

    def stop(self) -> None:
        self.bench.rotor.stop()

    def measured_turns_per_s(self) -> float:
        return self.bench.rotor.turns_per_s()


class SimStage(SimDriver):
    def __init__(self, options: Model, context: Context) -> None:
        super().__init__(options, context)
        self._axis = self.bench.axis(context.role, context.unit)
        simulation = self.bench.config.simulation
        self._has_encoder = simulation.encoder and context.role == "rotation"
        if self._has_encoder and (sd_deg := simulation.size("angle_sd_deg")):
            self.tolerance = max(6 * sd_deg, 0.01)

    def travel(self) -> tuple[float, float]:
        return -self._axis.reach, self._axis.reach

    def position(self) -> float:
        if self._has_encoder:
            return float(self._axis.position_at(self.bench.clock.now_s()))
        return self._axis.position()

    def speed(self) -> float:
        return self._axis.speed

    def acceleration(self) -> float:
        return self._axis.acceleration

    def is_homed(self) -> bool:
        return self._axis.homed

    def start_home(self) -> None:
        self._axis.move_to(0.0)
        self._axis.homed = True

    def start_move(self, target: float, speed: float | None = None) -> None:
        self._axis.move_to(target, speed)

    def is_moving(self) -> bool:
        return self._axis.is_moving()

    def stop(self) -> None:
        self._axis.stop()


class SimHolder(SimDriver):
    def mounted(self) -> Part:
        return cast(Part, self.bench.part)

    def start_mount(self, part: Part) -> None:
        self.bench.part = part

    def stop(self) -> None:
        """A simulated change takes no time, so none is ever under way."""
