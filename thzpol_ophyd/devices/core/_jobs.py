"""Work that a device does off the RunEngine's thread, behind a status that never blocks."""

import concurrent.futures
import contextlib
import logging
import threading
from collections.abc import Callable
from typing import Any

from ophyd import DeviceStatus
from ophyd.utils import WaitTimeoutError

from ...drivers import Clock
from ...errors import InstrumentError, ThzpolError
from ._job_queue import JobQueue

_LOG = logging.getLogger(__name__)
_CANCEL_WAIT_S = 30.0
_THIS_THREAD = threading.local()


class Cancelled(Exception):
    """Raised inside a job that was told to stop."""


# No `contextmanager`, because that would let a StopIteration through.
class naming_errors:
    """Turn whatever a driver raises into an `InstrumentError` that names the device."""

    def __init__(self, device: str) -> None:
        self._device = device

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or isinstance(error, ThzpolError | Cancelled):
            return
        # Only on the main thread does Ctrl-C or `sys.exit` end the program.
        if isinstance(error, Exception) or threading.current_thread() != threading.main_thread():
            _LOG.debug("%s failed", self._device, exc_info=error)
            cause = f"{type(error).__name__}: {error}".removesuffix(": ")
            raise InstrumentError(self._device, cause) from error


class JobStatus(DeviceStatus):
    """The status of a job. Its text is the cause of a failure, which the RunEngine records.

    A job that a pause has ended does not fail, but it `was_cut_short`.
    """

    was_cut_short = False

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the job, and raise if it failed. Ctrl-C meanwhile stops the device."""
        try:
            # Short waits, because Windows delivers Ctrl-C only between them.
            while timeout is None and not self.done:
                with contextlib.suppress(WaitTimeoutError):
                    self.exception(0.1)
            super().wait(timeout)
        except KeyboardInterrupt:
            self.device.stop()
            raise

    def _handle_failure(self) -> None:
        """The job has tidied up. ophyd's `stop()` here could hit the next job instead."""

    def __str__(self) -> str:
        if self.done and not self.success:
            return str(self.exception())
        return f"JobStatus(device={self.device.name}, done={self.done})"

    __repr__ = __str__


class Job:
    """The handle through which running work waits, so that it can be cancelled."""

    def __init__(self, clock: Clock, is_wanted: Callable[[], bool] = lambda: True) -> None:
        self.clock = clock
        self.cancelled = threading.Event()
        self.counts_as_done = False
        self._is_wanted = is_wanted

    def check(self) -> None:
        if self.cancelled.is_set() or not self._is_wanted():
            raise Cancelled

    def sleep(self, duration_s: float) -> None:
        end_s = self.clock.now_s() + duration_s
        self.check()
        while (left_s := end_s - self.clock.now_s()) > 1e-9:
            self.clock.sleep(min(left_s, 0.05))
            self.check()


def check_current_job() -> None:
    """Raise `Cancelled` if this thread runs a job that was told to stop."""
    if job := getattr(_THIS_THREAD, "job", None):
        job.check()


class Worker:
    """The runner of one device's jobs. Any thread may submit or cancel them."""

    def __init__(self, device: Any, clock: Clock, queue: JobQueue | None = None) -> None:
        self._device = device
        self._clock = clock
        self._queue = queue or JobQueue()
        self._jobs: dict[Job, tuple[concurrent.futures.Future[None], JobStatus]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def submit(
        self, work: Callable[[Job], None], only_while: Callable[[], bool] = lambda: True
    ) -> JobStatus:
        job = Job(self._clock, only_while)
        future, status = self._jobs[job] = concurrent.futures.Future(), JobStatus(self._device)
        self._queue.put(future, lambda: self._run(work, job))
        return status

    def cancel(self, success: bool, unblock: Callable[[], object] = lambda: None) -> None:
        """End all jobs, and wait until they have tidied up. `unblock` is called before the wait.

        With `success` their statuses do not fail, which is what a RunEngine that pauses needs.
        """
        jobs = self._jobs.copy()
        for job in jobs:
            job.counts_as_done = success
            job.cancelled.set()
        unblock()
        for job, (future, _) in jobs.items():
            if job is getattr(_THIS_THREAD, "job", None):
                continue
            if not future.cancel() and concurrent.futures.wait([future], _CANCEL_WAIT_S).not_done:
                _LOG.warning(
                    "%s has not answered for %g s, and can do nothing else until it does.",
                    *(self._device.name, _CANCEL_WAIT_S),
                )
            self._end(job, Cancelled())

    def _run(self, work: Callable[[Job], None], job: Job) -> None:
        _THIS_THREAD.job = job
        failure = None
        try:
            with naming_errors(self._device.name):
                job.check()
                work(job)
        except Exception as error:
            failure = error
        _THIS_THREAD.job = None
        self._end(job, failure)

    def _end(self, job: Job, failure: Exception | None) -> None:
        """End the job's status, unless another thread has."""
        _, status = self._jobs.pop(job, (None, None))
        if status is None:
            return
        if failure is None or job.counts_as_done:
            status.was_cut_short = failure is not None
            status.set_finished()
        elif isinstance(failure, Cancelled):
            cause = "stopped before it had finished"
            status.set_exception(InstrumentError(self._device.name, cause))
        else:
            status.set_exception(failure)
