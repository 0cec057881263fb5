"""The parts from which devices are composed, and the base of every kind of polarimeter."""

from ._blocking import BlockingDevice, merge_results
from ._clock import PacedClock
from ._describing import (
    check_stage_unit,
    full_turn,
    is_simulation,
    position_key,
    setpoint_key,
    unit_of,
)
from ._job_queue import JobQueue
from ._jobs import Cancelled, Job, JobStatus, Worker, naming_errors
from ._polarimeter import PolarimeterDevice
from ._readout import Measurement, Readout
from ._signals import Reading, Setting, data_key, readings

__all__ = [
    "BlockingDevice",
    "Cancelled",
    "Job",
    "JobQueue",
    "JobStatus",
    "Measurement",
    "PacedClock",
    "PolarimeterDevice",
    "Reading",
    "Readout",
    "Setting",
    "Worker",
    "check_stage_unit",
    "data_key",
    "full_turn",
    "is_simulation",
    "merge_results",
    "naming_errors",
    "position_key",
    "readings",
    "setpoint_key",
    "unit_of",
]
