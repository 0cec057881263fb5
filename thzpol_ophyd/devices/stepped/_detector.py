"""The device of an instrument that gives one reading at a time."""

import math
from typing import Any

from ophyd import Component, Device

from ..._util.power_units import is_scpi_overload
from ...drivers import Clock, DetectorDriver, DetectorReading, HostClock
from ...errors import InstrumentError
from ..core import Job, JobQueue, JobStatus, Reading, Worker, data_key, naming_errors, readings

_ATTEMPTS = 3


class DetectorDevice(Device):
    """A detector such as a lock-in amplifier. Each trigger waits for it to settle, and reads it.

    It reads its value under its own name, and `NAME_overloaded`. The driver's settings are its
    configuration.
    """

    value = Component(Reading, value=math.nan, kind="hinted")
    overloaded = Component(Reading, value=False)

    def __init__(
        self,
        driver: DetectorDriver,
        *,
        name: str,
        clock: Clock | None = None,
        queue: JobQueue | None = None,
    ) -> None:
        super().__init__(name=name, labels={"detectors"})
        self.driver = driver
        self.value.name = name
        with naming_errors(name):
            self.value.units = driver.unit()
        self._worker = Worker(self, clock or HostClock(), queue)

    def trigger(self) -> JobStatus:
        # A plan and a polarimeter may both trigger it, and each then gets a whole reading in turn.
        return self._worker.submit(self._measure)

    def pause(self) -> None:
        self._worker.cancel(success=True)

    def stop(self, *, success: bool = False) -> None:
        self._worker.cancel(success)

    def read_configuration(self) -> dict[str, dict[str, Any]]:
        return readings(self._settings())

    def describe_configuration(self) -> dict[str, dict[str, Any]]:
        return {
            key: data_key(f"thzpol:{key}", dtype="string" if isinstance(value, str) else "number")
            for key, value in self._settings().items()
        }

    def _settings(self) -> dict[str, float | str]:
        with naming_errors(self.name):
            return {f"{self.name}_{key}": value for key, value in self.driver.settings().items()}

    def _measure(self, job: Job) -> None:
        try:
            reading = self._settled_reading(job)
        except BaseException:
            # So that a reading which fails cannot be taken for the one before it.
            self.value.show(math.nan)
            raise
        self.overloaded.show(bool(reading.overloaded or is_scpi_overload(reading.value)))
        self.value.show(float(reading.value))

    def _settled_reading(self, job: Job) -> DetectorReading:
        for _ in range(_ATTEMPTS):
            settling_time_s = self.driver.settling_time_s()
            self.driver.clear_overload()
            job.sleep(settling_time_s)
            reading = self.driver.read()
            if not getattr(reading, "may_miss_an_overload", False):
                return reading
        raise InstrumentError(
            self.name, f"its overload status was lost in {_ATTEMPTS} readings; check the cable"
        )

    def __repr__(self) -> str:
        return f"DetectorDevice(name={self.name!r})"
