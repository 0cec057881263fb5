"""Turns of the wheel from the digitizer: captured, reduced, and taken again when they fail."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..comb import Point, Reducer, Reduction, Turn
from ..config import Config
from ..drivers import Capture, PowerCapture
from ..errors import InputError, InstrumentError
from ._chopper import WheelUnlocked
from ._digitizer import Digitizer
from ._jobs import Job
from ._signals import Reading

_LOG = logging.getLogger(__name__)
T = TypeVar("T")

# Keeps a capture's buffer under 100 MB. A longer point takes several.
_MAX_CAPTURE_SAMPLES = 50_000_000
_PROBE_EVERY_S = 0.2


@dataclass(frozen=True)
class Measured:
    """`raw` is (turns, sectors, samples) in the order of the wheel's labels, if asked for."""

    point: Point
    raw: NDArray[Any] | None
    volts_per_code: float


class SourceOff(InstrumentError):
    pass


class Meter:
    """`source_on` and `wheel_locked` are false only while a measurement waits for them."""

    def __init__(
        self,
        name: str,
        digitizer: Digitizer,
        config: Config,
        signals: tuple[Reading, Reading],
        stop_on_clipping: Callable[[], bool],
    ) -> None:
        self.name = name
        self.digitizer = digitizer
        self.chopper = digitizer.chopper
        self.waiting = False
        self._retries = config.polarimeter.retries
        self._suspenders = config.suspenders
        self._source_on, self._wheel_locked = signals
        self._stop_on_clipping = stop_on_clipping
        settings = config.polarimeter
        self._reducer = Reducer(config.wheel, settings.rep_rate_hz, settings.estimator)
        self._spin_up = -1

    def measure(self, job: Job, turns: int, keep_raw: bool = False) -> Measured:
        """One point of `turns` sound turns."""
        found: list[Turn] = []
        shape = (turns, self.digitizer.wheel.sector_count, self.digitizer.record_length.get())
        raw = np.empty(shape, np.int16) if keep_raw else None
        armed, volts_per_code = 0, math.nan

        def arm(missing: int) -> int:
            count = min(missing, self.digitizer._max_turns(_MAX_CAPTURE_SAMPLES))
            self.digitizer._arm(count * shape[1])
            return count

        def capture_more() -> None:
            nonlocal armed, volts_per_code
            count, armed = armed or arm(turns - len(found)), 0
            capture = self.digitizer._finish(job, count * shape[1])
            if (missing := turns - len(found) - count) > 0:
                # The next turns are acquired while these are reduced.
                armed = arm(missing)
            try:
                sound = self.sound_turns(capture)[: turns - len(found)]
            except Exception:
                armed = 0
                self.digitizer._disarm()
                raise
            if raw is not None:
                if not isinstance(capture, Capture):
                    raise InputError(
                        f"{self.digitizer.name} is a power detector: it has no records"
                    )
                volts_per_code = capture.volts_per_code
                for index, turn in enumerate(sound, len(found)):
                    raw[index] = capture.records.select(turn.record).to_array()
            found.extend(sound)

        try:
            while len(found) < turns:
                self.persist(job, capture_more)
        finally:
            if armed:
                self.digitizer._disarm()
        return Measured(self._reducer.combine(found), raw, volts_per_code)

    def persist(self, job: Job, attempt: Callable[[], T]) -> T:
        """Make the attempt with the wheel in lock, and again if an instrument fails."""
        failures = 0
        while True:
            try:
                # Time stamps show the speed, so the slow controller is asked only after a failure.
                if failures or not self.chopper.locked.get():
                    self.chopper._reach_lock(job)
                return attempt()
            except WheelUnlocked as error:
                if not self._suspenders.wheel:
                    raise
                self._wait(job, error, self._wheel_locked, lambda: self.chopper._reach_lock(job))
            except SourceOff as error:
                self._wait(job, error, self._source_on, lambda: self._probe(job))
            except InstrumentError as error:
                failures += 1
                if failures > self._retries or error.device not in self._own_devices():
                    raise
                _LOG.info("%s; trying again", error)

    def sound_turns(self, capture: Capture | PowerCapture) -> list[Turn]:
        """The capture's turns that can be trusted. Raises if there is none."""
        reduction = self._reduce(capture)
        for refusal in reduction.refused:
            _LOG.debug("records %d to %d refused: %s", refusal.first, refusal.stop, refusal.reason)
        turns = reduction.turns
        if not turns:
            worst = max(reduction.refused, key=lambda each: each.stop - each.first)
            raise InstrumentError(self.chopper.name, worst.reason)
        if self._stop_on_clipping():
            turns = [turn for turn in turns if not turn.clipped.any()]
        if not turns:
            raise InstrumentError(
                self.digitizer.name,
                f"the records are clipped at a range of {self.digitizer.range_v.get():g} V: "
                "run `thzpol find-range`, or attenuate the signal",
            )
        least_v, open_v = self._suspenders.source_min_v, min(t.intensity_v[0] for t in turns)
        if least_v and open_v < least_v:
            cause = f"the source is off: the open sector reads {open_v:.2g} V, under {least_v:g} V"
            raise SourceOff(self.name, cause)
        return turns

    def _own_devices(self) -> tuple[str, ...]:
        return self.name, self.digitizer.name, self.chopper.name

    def _reduce(self, capture: Capture | PowerCapture) -> Reduction:
        if self._spin_up != self.chopper._spin_ups:
            self._spin_up = self.chopper._spin_ups
            self._reducer.forget_count()
        timing = {
            "turns_per_s": self.chopper.turns_per_s.get(),
            "continuous_clock": capture.continuous_clock,
        }
        if isinstance(capture, PowerCapture):
            return self._reducer.reduce_powers(
                capture.intensity_v, capture.intensity_sd_v, capture.times_s, **timing
            )
        return self._reducer.reduce(
            capture.records,
            capture.times_s,
            sample_rate_hz=capture.sample_rate_hz,
            volts_per_code=capture.volts_per_code,
            rails=capture.rails,
            **timing,
        )

    def _probe(self, job: Job) -> None:
        count = 2 * self.digitizer.wheel.sector_count
        self.chopper._reach_lock(job)
        self.digitizer._arm(count)
        self.sound_turns(self.digitizer._finish(job, count))

    def _wait(
        self, job: Job, trouble: InstrumentError, signal: Reading, probe: Callable[[], None]
    ) -> None:
        """Lower `signal`, which trips its suspender, until `probe` no longer raises."""
        _LOG.warning("%s; waiting", trouble)
        deadline_s = time.monotonic() + self._suspenders.timeout_s
        self.waiting = True
        signal.show(False)
        try:
            while time.monotonic() < deadline_s:
                job.cancelled.wait(_PROBE_EVERY_S)
                job.check()
                try:
                    return probe()
                except InstrumentError as error:
                    _LOG.debug("still waiting: %s", error)
        finally:
            self.waiting = False
            signal.show(True)
        waited = f"{trouble.cause}, and has been for {self._suspenders.timeout_s:g} s"
        raise InstrumentError(trouble.device, waited)
