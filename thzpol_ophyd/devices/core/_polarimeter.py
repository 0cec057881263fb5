"""The Bluesky device that every kind of polarimeter is."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from ophyd import Component, Device, Kind

from ...drivers import Clock, HostClock
from ._blocking import merge_results
from ._job_queue import JobQueue
from ._jobs import Job, JobStatus, Worker
from ._readout import Measurement, Readout
from ._signals import Reading, WatchedReading, readings

# The pause between the measurements that tell a tripped suspender whether the scan may go on.
_RETRY_EVERY_S = 0.5


class PolarimeterDevice(Device):
    """A detector that reads an intensity for each analyzer state and band, and Stokes values.

    A kind of polarimeter is a subclass that defines `measure`. It may also define
    `describe_extras` and `parts`. The `readout` makes the readings and the recorded configuration.

    Each calibrated reading is also a signal, such as `polarimeter.dolp_230ghz`, to which a
    suspender can subscribe. While such a suspender holds a plan, the polarimeter goes on measuring,
    until that plan is paused or ended. The readings of the first band are hinted. Set a signal's
    `kind` to "hinted" or "normal" to choose what Bluesky's stock plots and tables show.

    If the states have `reads_spectra`, each reading is an array over the bands, and none is hinted.
    Raw traces are the extra `NAME_trace`, of shape (states, samples), and their delays are
    `NAME_trace_time_ps` in the configuration.

    Attributes
    ----------
    measurement
        The last `Measurement`, or None while one is under way or after it has failed.
    """

    simulated = Component(Reading, ask="_is_simulated", value=False, kind="omitted")

    def __init__(
        self, readout: Readout, *, clock: Clock | None = None, queue: JobQueue | None = None
    ) -> None:
        super().__init__(name=readout.name, labels={"detectors"})
        self.readout = readout
        self.clock = clock or HostClock()
        self.worker = Worker(self, self.clock, queue)
        self.measurement: Measurement | None = None
        self._readings: dict[str, dict[str, Any]] | None = None
        self._closed = threading.Event()
        self._retrying = threading.Lock()
        # The time that Bluesky's stock plots take grows with the square of the hinted readings.
        hinted = readout.hinted_keys
        self._stokes_signals = [
            WatchedReading(name=key, value=math.nan, kind="hinted" if key in hinted else "normal")
            for key in readout.stokes_keys
        ]
        for signal in self._stokes_signals:
            setattr(self, signal.name.removeprefix(f"{self.name}_"), signal)

    def measure(self, job: Job) -> Measurement:
        """Measure one point. This runs on a worker thread, and waits through `job`."""
        raise NotImplementedError

    def describe_extras(self) -> dict[str, dict[str, Any]]:
        """The descriptions of the keys in each measurement's `extras`."""
        return {}

    @property
    def parts(self) -> Sequence[Any]:
        """The devices whose configuration is recorded with the polarimeter's own."""
        return ()

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [each.name for each in self._stokes_signals if each.kind == Kind.hinted]}

    def trigger(self) -> JobStatus:
        self.worker.cancel(success=True)
        # So that a measurement which fails cannot be read as the one before it.
        self.measurement = self._readings = None
        return self.worker.submit(self._measure_and_publish)

    def read(self) -> dict[str, dict[str, Any]]:
        return dict(self._readings or self._unmeasured())

    def describe(self) -> dict[str, dict[str, Any]]:
        return {**self.readout.describe(), **self.describe_extras()}

    def read_configuration(self) -> Any:
        parts: tuple[Any, ...] = (super(), self.readout, *self._configurable_parts())
        return merge_results(part.read_configuration() for part in parts)

    def describe_configuration(self) -> Any:
        parts: tuple[Any, ...] = (super(), self.readout, *self._configurable_parts())
        return merge_results(part.describe_configuration() for part in parts)

    def unstage(self) -> list[Any]:
        self.worker.cancel(success=True)
        return list(super().unstage())

    def pause(self) -> None:
        self.worker.cancel(success=True)

    def stop(self, *, success: bool = False) -> None:
        self.worker.cancel(success)

    def close(self) -> None:
        """Stop measuring for good, also for a tripped suspender."""
        self._closed.set()
        self.worker.cancel(success=True)

    def _configurable_parts(self) -> list[Any]:
        return [part for part in self.parts if hasattr(part, "read_configuration")]

    def _is_simulated(self) -> bool:
        return self.readout.simulated

    def _unmeasured(self) -> dict[str, dict[str, Any]]:
        states = self.readout.states
        unknown = np.full((len(states.bands), len(states.states)), np.nan)
        blanks = {"boolean": False, "integer": 0, "string": ""}
        extras = {
            key: np.full(about["shape"], np.nan)
            if about["dtype"] == "array"
            else blanks.get(about["dtype"], math.nan)
            for key, about in self.describe_extras().items()
        }
        return readings({**self.readout.values(unknown, unknown, False), **extras})

    def _measure_and_publish(self, job: Job) -> None:
        measured = self.measure(job)
        values = self.readout.values(measured.intensity, measured.sd, measured.clipped)
        self.measurement, self._readings = measured, readings({**values, **measured.extras})
        for signal in self._stokes_signals:
            signal.show(values[signal.name])
        if self._tripped_suspenders() and self._retrying.acquire(blocking=False):
            threading.Thread(target=self._measure_while_suspended, daemon=True).start()

    def _tripped_suspenders(self) -> list[Any]:
        return [each for signal in self._stokes_signals for each in signal.tripped_suspenders]

    def _holds_a_plan(self) -> bool:
        """Whether a RunEngine that is neither paused nor idle waits for a reading to recover."""
        engines = (suspender.RE for suspender in self._tripped_suspenders())
        return any(engine and engine.state in ("running", "suspending") for engine in engines)

    def _measure_while_suspended(self) -> None:
        """A suspended plan triggers nothing, so without this the reading would never recover."""
        try:
            while not self._closed.wait(_RETRY_EVERY_S) and self._tripped_suspenders():
                if self._holds_a_plan() and not self.worker.busy:
                    # A failure is not raised, since the plan's next trigger reports one that lasts.
                    self.worker.submit(self._measure_and_publish, self._holds_a_plan).exception()
        finally:
            self._retrying.release()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={self.name!r}, id={self.readout.states.id!r})"
