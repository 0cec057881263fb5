"""Rows of a raster, measured while the stage sweeps."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from ophyd.sim import NullStatus

from ..._util.arrays import Floats
from ...comb import Turn
from ...errors import InputError, InstrumentError, ThzpolError
from ...optics import C_MM_THZ
from ..core import BlockingDevice, Job, JobStatus, PacedClock, merge_results, setpoint_key
from ._pixels import Poll, clock_offset_s, fresh_polls, pixel_weights, stage_path
from ._polarimeter import WheelPolarimeter
from ._sweep import Sweep

# A focus is about two wavelengths in radius. Samples further apart than this miss its edges.
_MAX_PITCH_WAVELENGTHS = 1.4
# The turns for which the stage moves before the first pixel, and after the last.
_OVERSCAN_TURNS = 1.5
# For the commands that start the move, until a sweep has shown how long they take. It doubles
# whenever a sweep has to be repeated.
_LATENCY_S = 0.2
_MIN_LATENCY_S, _MAX_LATENCY_S = 0.01, 1.0
_MAX_CAPTURE_SAMPLES = 400_000_000
_MAX_TURNS = 250
# A pixel is flagged if clipped records make up more than this share of it.
_CLIPPED_WEIGHT = 0.01


def _is_motorized_stage(motor: Any) -> bool:
    """Whether it is one of our own stages, and not one that is moved by hand."""
    return hasattr(motor, "drive") and not getattr(getattr(motor, "driver", None), "manual", False)


class RowFlyer:
    """A flyer that sweeps `fast` through the pixels given to `prepare`, with an event for each.

    One turn of the wheel makes a pixel, or more where pixels are wider than the beam or the stage
    is too slow. It bears the polarimeter's name, as it stands for it in the run.
    A motor that is not one of our stages needs its `sweep`, a `ForeignSweep`.
    """

    parent = None

    def __init__(
        self,
        detectors: Sequence[Any],
        slow: Any,
        fast: Any,
        fast_mm: Sequence[float],
        *,
        sweep: Sweep | None = None,
    ) -> None:
        if len(detectors) != 1 or not isinstance(detectors[0], WheelPolarimeter):
            raise InputError("a fly raster takes a wheel polarimeter as its only detector")
        if sweep is None and not _is_motorized_stage(fast):
            raise InputError(f"a fly raster cannot sweep {fast.name} at a set speed")
        self._polarimeter: WheelPolarimeter = detectors[0]
        if self._polarimeter.save_raw.get():
            raise InputError("a fly raster keeps no raw records: turn save_raw off, or step")
        self.name: str = self._polarimeter.name
        self.slow, self.fast = slow, fast
        self._axis: Sweep = sweep or fast
        self._is_foreign = sweep is not None
        self._motors: list[BlockingDevice] = []
        self._digitizer = self._polarimeter.digitizer
        self._turn_s = 1 / float(self._polarimeter.chopper.turns_per_s.get())
        wavelength_mm = C_MM_THZ / max(self._polarimeter.wheel.frequencies_thz)
        widest_mm = min(
            _MAX_PITCH_WAVELENGTHS * wavelength_mm, self._axis.usual_speed() * self._turn_s
        )
        self._step_mm = abs(fast_mm[1] - fast_mm[0]) if len(fast_mm) > 1 else widest_mm
        self._pitch_mm = self._step_mm / math.ceil(self._step_mm / widest_mm - 1e-9)
        self.speed_mm_per_s = self._pitch_mm / self._turn_s
        self.ramp_s = self._axis.ramp_s(self.speed_mm_per_s)
        self._max_turns = min(self._digitizer.max_turns(_MAX_CAPTURE_SAMPLES), _MAX_TURNS)
        # Room for the run-up, the run-out, and a wait at a limit of travel.
        spare = (
            self._max_turns
            - 2 * _OVERSCAN_TURNS
            - 2
            - (2 * self.ramp_s + _LATENCY_S) / self._turn_s
        )
        if spare < 0:
            raise InputError(
                f"{self._digitizer.name} holds {self._max_turns} turns, too few for a fly raster: "
                "lower record_length"
            )
        self._max_pixels = int(spare * self._pitch_mm / self._step_mm) + 1
        self._pixels_mm: list[float] = []
        self._next_slow_mm: float | None = None
        self._slow_failure: ThzpolError | None = None
        self._latency_s = _LATENCY_S
        self._page: dict[str, Any] | None = None
        self._sweep: JobStatus | None = None

    def stretches(self, along_mm: Sequence[float]) -> list[list[float]]:
        """The positions, split where some are skipped or the digitizer's memory would be full."""
        breaks = np.flatnonzero(np.abs(np.diff(along_mm)) > 1.5 * self._step_mm) + 1
        return [
            stretch.tolist()
            for unbroken in np.split(np.asarray(along_mm), breaks)
            for stretch in np.array_split(unbroken, math.ceil(len(unbroken) / self._max_pixels))
        ]

    def run_up_mm(self, pixels_mm: Sequence[float]) -> float:
        """Where the sweep through these pixels starts."""
        return self._ends_mm(pixels_mm)[0]

    def prepare(self, pixels_mm: Sequence[float], next_slow_mm: float | None = None) -> NullStatus:
        """Set the next sweep's pixels, and where the slow stage is needed after that sweep.

        One of our own stages goes there while the records are fetched and reduced.
        """
        self._pixels_mm, self._page, self._slow_failure = list(pixels_mm), None, None
        self._next_slow_mm = next_slow_mm if _is_motorized_stage(self.slow) else None
        return NullStatus()

    def kickoff(self) -> NullStatus:
        loop = None
        with contextlib.suppress(RuntimeError):
            loop = asyncio.get_running_loop()
        self._motors = [BlockingDevice(motor, loop) for motor in (self.slow, self.fast)]
        self._polarimeter.worker.cancel(success=True)
        self._sweep = self._polarimeter.worker.submit(self._fly)
        return NullStatus()

    def complete(self) -> JobStatus:
        if self._sweep is None:
            raise InputError(f"{self.name}: complete came before kickoff")
        return self._sweep

    def collect_pages(self) -> Iterator[dict[str, Any]]:
        page, self._page = self._page, None
        if page is not None:
            yield page
        failure, self._slow_failure = self._slow_failure, None
        if failure is not None:
            raise failure

    def describe_collect(self) -> Any:
        parts = (self._polarimeter, self.slow, self.fast)
        return merge_results(part.describe() for part in parts)

    def read_configuration(self) -> Any:
        return merge_results(part.read_configuration() for part in self._configurable_parts())

    def describe_configuration(self) -> Any:
        return merge_results(part.describe_configuration() for part in self._configurable_parts())

    def _configurable_parts(self) -> list[Any]:
        parts = (self._polarimeter, self.slow, self.fast)
        return [part for part in parts if hasattr(part, "read_configuration")]

    @property
    def hints(self) -> dict[str, list[str]]:
        return self._polarimeter.hints

    def _ends_mm(self, pixels_mm: Sequence[float]) -> tuple[float, float]:
        # The stage gathers speed during the overscan, and is at full speed by the first pixel.
        run_up_s = max(_OVERSCAN_TURNS * self._turn_s, self.ramp_s)
        beyond_mm = self.speed_mm_per_s * (run_up_s - self.ramp_s / 2)
        beyond_mm = math.copysign(beyond_mm, pixels_mm[-1] - pixels_mm[0])
        first_mm, last_mm = np.clip(
            [pixels_mm[0] - beyond_mm, pixels_mm[-1] + beyond_mm], *self._axis.limits
        ).tolist()
        return first_mm, last_mm

    def _run_up_s(self, distance_mm: float) -> float:
        """How long the stage takes to cover this distance from rest, or to rest."""
        if distance_mm >= self.speed_mm_per_s * self.ramp_s / 2:
            return distance_mm / self.speed_mm_per_s + self.ramp_s / 2
        return math.sqrt(2 * distance_mm * self.ramp_s / self.speed_mm_per_s)

    def _fly(self, job: Job) -> None:
        latencies_s = itertools.chain(
            [self._latency_s],
            (min(_LATENCY_S * 2**attempt, _MAX_LATENCY_S) for attempt in range(1, 1000)),
        )
        row_mm = None if self._next_slow_mm is None else self.slow.setpoint.get()

        def attempt() -> dict[str, Any]:
            if self._slow_failure is not None:
                raise self._slow_failure
            if row_mm is not None:
                # A sweep is found to be bad only when the slow stage has moved on.
                self._motors[0].move(job, row_mm)
            return self._sweep_once(job, next(latencies_s))

        with contextlib.ExitStack() as stack:
            if self._is_foreign and isinstance(job.clock, PacedClock):
                stack.enter_context(job.clock.in_real_time())
            self._page = self._polarimeter.acquisition.with_retries(job, attempt)

    @contextlib.contextmanager
    def _moving_to_next_row(self, job: Job) -> Iterator[None]:
        """Move the slow stage meanwhile. If that fails, the row is collected before the error."""
        status = None if self._next_slow_mm is None else self.slow.set(self._next_slow_mm)
        try:
            yield
        finally:
            try:
                if status is not None:
                    self._motors[0].wait(job, status)
            except ThzpolError as error:
                self._slow_failure = error

    def _sweep_once(self, job: Job, latency_s: float) -> dict[str, Any]:
        digitizer, clock = self._digitizer, job.clock
        first_mm, last_mm = self._ends_mm(self._pixels_mm)
        self._axis.drive(job, first_mm)
        # Each sector needs samples on both sides of each pixel, so a turn is recorded beyond both
        # ends. Where a limit of travel leaves no room for that, the stage is at rest for the time.
        lead_s = max(self._turn_s - self._run_up_s(abs(first_mm - self._pixels_mm[0])), 0)
        tail_s = self._turn_s - self._run_up_s(abs(last_mm - self._pixels_mm[-1]))
        moving_s = abs(last_mm - first_mm) / self.speed_mm_per_s + self.ramp_s
        turns = math.ceil((lead_s + latency_s + moving_s + tail_s) / self._turn_s)
        count = min(turns, self._max_turns) * digitizer.wheel.sector_count
        polls: list[Poll] = []

        def poll() -> None:
            asked_s, position_mm, answered_s = clock.now_s(), self._axis.position, clock.now_s()
            acquired = digitizer.acquired()
            polls.append(Poll(asked_s, answered_s, position_mm, clock.now_s(), acquired))

        digitizer.arm(count)
        armed_s = clock.now_s()
        try:
            job.sleep(lead_s)
            poll()
            self._axis.drive(job, last_mm, self.speed_mm_per_s, poll)
            poll()
            positions = self._motors[0].read() | self._motors[1].read()
        except Exception:
            digitizer.disarm()
            raise
        digitizer.wait_for_records(job, count)
        wall_clock_offset_s = time.time() - clock.now_s()
        with self._moving_to_next_row(job):
            capture = digitizer.finish(job, count)
            valid = self._polarimeter.acquisition.valid_turns(capture)

            to_end_s = digitizer.trigger_delay_s.get() + digitizer.record_s
            first_by_s = armed_s + digitizer.sector_s + to_end_s
            offset_s = clock_offset_s(polls, capture.times_s + to_end_s, first_by_s)
            taken_s = np.array([turn.time_s for turn in valid]) + offset_s
            taken_s += to_end_s - digitizer.record_s / 2
            ramp_mm = math.copysign(self.speed_mm_per_s * self.ramp_s, last_mm - first_mm)
            if self._is_foreign:
                polls = fresh_polls(polls)
            path_s, path_mm = stage_path(
                polls, (first_mm + ramp_mm, last_mm - ramp_mm), self._pitch_mm
            )
            taken_mm = np.interp(taken_s, path_s, path_mm)
            page = self._to_page(valid, taken_mm, taken_s + wall_clock_offset_s, positions)
        if not self._is_foreign:
            # A control system's delay varies too much for one row to tell that of the next.
            halfway_s = np.interp(abs(last_mm - first_mm) / 2, np.abs(path_mm - first_mm), path_s)
            late_s = float(halfway_s) - (armed_s + lead_s + moving_s / 2)
            self._latency_s = min(max(late_s, _MIN_LATENCY_S), _MAX_LATENCY_S)
        return page

    def _to_page(
        self, turns: list[Turn], taken_mm: Floats, taken_at: Floats, positions: dict[str, Any]
    ) -> dict[str, Any]:
        """`taken_mm` and the wall clock's `taken_at` are (turns, sectors).

        `positions` is what the two motors read at the end of the sweep.
        """
        pixels_mm, count = np.array(self._pixels_mm), len(self._pixels_mm)
        each = [pixel_weights(sector_mm, pixels_mm, self._pitch_mm) for sector_mm in taken_mm.T]
        if any(weights is None for weights in each):
            raise InstrumentError(
                self.name,
                f"the sweep of {self.fast.name} left pixels without a valid turn of the wheel: "
                "check that it moves steadily at the velocity that is set",
            )
        weights = np.array(each)
        intensity_v = np.einsum("spt,ts->ps", weights, [turn.intensity_v for turn in turns])
        sd_v = np.sqrt(np.einsum("spt,ts->ps", weights**2, [turn.sd_v**2 for turn in turns]))
        clipped_share = np.einsum("spt,ts->p", np.abs(weights), [turn.clipped for turn in turns])
        clipped = clipped_share > _CLIPPED_WEIGHT
        polarimeter, by_band = self._polarimeter, self._polarimeter.wheel.by_band
        if clipped.any():
            polarimeter.warn_of_clipping()
        nearest = np.abs(taken_mm[:, 0] - pixels_mm[:, None]).argmin(axis=1)
        rates_hz = [turns[index].rep_rate_hz for index in nearest]
        data = polarimeter.readout.values(by_band(intensity_v), by_band(sd_v), clipped)
        data |= polarimeter.extras(intensity_v, sd_v, rates_hz, [1] * count)
        fast = self._motors[1]
        data |= {key: [value] * count for key, value in positions.items()}
        position_keys = filter(None, (fast.key, setpoint_key(fast.describe())))
        data |= dict.fromkeys(position_keys, self._pixels_mm)
        times = taken_at[nearest, 0].tolist()
        return {"data": data, "time": times, "timestamps": dict.fromkeys(data, times)}
