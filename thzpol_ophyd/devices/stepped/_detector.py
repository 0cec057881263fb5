"""The device of an instrument that gives one reading at a time."""

import math
from typing import Any

import numpy as np
from ophyd import Component, Device

from ..._util.arrays import Numbers
from ..._util.power_units import is_scpi_overload
from ...drivers import Clock, DetectorDriver, DetectorReading, HostClock
from ...errors import InstrumentError
from ..core import Job, JobQueue, JobStatus, Reading, Worker, data_key, naming_errors, readings
from ._spectrum import AXES

_ATTEMPTS = 3
_POLL_S = 0.05


def _axis_of(driver: DetectorDriver) -> str | None:
    """A driver of single readings may have a value of its own under the name of an axis."""
    methods = ((axis, getattr(driver, axis, None)) for axis in AXES)
    return next((axis for axis, method in methods if callable(method) and np.ndim(method())), None)


class DetectorDevice(Device):
    """A detector such as a lock-in amplifier. Each trigger waits for it to settle, and reads it.

    It reads its value under its own name, and `NAME_overloaded`. The driver's settings are its
    configuration.

    A driver that has `time_ps()` reads a trace, and one that has `frequency_thz()` a sweep. That
    axis is `NAME_time_ps` or `NAME_frequency_thz` in the configuration. A driver that `is_complex`
    reads `NAME_re` and `NAME_im`. A sweep's driver that does not say is read once, to find out.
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
            self._axis = _axis_of(driver)
            self._is_complex = getattr(driver, "is_complex", None)
            if self._is_complex is None and self._axis == "frequency_thz":
                self._is_complex = np.iscomplexobj(driver.read().value)
        self._keys = [f"{name}_re", f"{name}_im"] if self._is_complex else [name]
        if self._axis or self._is_complex:
            # Its parts are read by `read`, and Bluesky's stock tables could not show them.
            self.value.kind = "omitted"
        self._worker = Worker(self, clock or HostClock(), queue)

    def trigger(self) -> JobStatus:
        # A plan and a polarimeter may both trigger it, and each then gets a whole reading in turn.
        return self._worker.submit(self._measure)

    def pause(self) -> None:
        self._worker.cancel(success=True)

    def stop(self, *, success: bool = False) -> None:
        self._worker.cancel(success)

    def read(self) -> dict[str, dict[str, Any]]:
        value = self.value.get()
        if np.shape(value) == () and self._axis:
            value = np.full(self._shape(), value)
        parts = dict(zip(self._keys, (value.real, value.imag), strict=False))
        return readings(parts, self.value.timestamp) | dict(super().read())

    def describe(self) -> dict[str, dict[str, Any]]:
        units, shape = self.value.units, self._shape()
        parts = {key: data_key(f"thzpol:{key}", units, shape=shape) for key in self._keys}
        return parts | dict(super().describe())

    def read_configuration(self) -> dict[str, dict[str, Any]]:
        return readings(self._settings())

    def describe_configuration(self) -> dict[str, dict[str, Any]]:
        described = {}
        for key, value in self._settings().items():
            dtype = "string" if isinstance(value, str) else "number"
            described[key] = data_key(f"thzpol:{key}", dtype=dtype, shape=np.shape(value))
        return described

    def _settings(self) -> dict[str, Any]:
        with naming_errors(self.name):
            settings = {**self.driver.settings(), **self._axes()}
        return {f"{self.name}_{key}": value for key, value in settings.items()}

    def _axes(self) -> dict[str, list[float]]:
        """The delays or the frequencies of a reading's samples, under that name, if it has any."""
        with naming_errors(self.name):
            axes = [self._axis] if self._axis else []
            return {a: np.asarray(getattr(self.driver, a)(), float).tolist() for a in axes}

    def _shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._axes().values()))

    def _measure(self, job: Job) -> None:
        try:
            reading = self._settled_reading(job)
            value = self._checked(reading.value)
        except BaseException:
            # So that a reading which fails cannot be taken for the one before it.
            self.value.show(math.nan)
            raise
        self.overloaded.show(bool(reading.overloaded or is_scpi_overload(value.real).any()))
        self.value.show(value if value.ndim else value.item())

    def _checked(self, value: Any) -> Numbers:
        if np.iscomplexobj(value) and not self._is_complex:
            raise InstrumentError(self.name, "its reading is complex; say so with is_complex=True")
        if np.shape(value) != (shape := self._shape()):
            wanted = (
                f"its {self._axis} has {shape[0]}" if shape else "has no time_ps or frequency_thz"
            )
            raise InstrumentError(self.name, f"it read {np.size(value)} values, and {wanted}")
        return np.array(value, complex if self._is_complex else float)

    def _settled_reading(self, job: Job) -> DetectorReading:
        for _ in range(_ATTEMPTS):
            settling_time_s = self.driver.settling_time_s()
            self.driver.clear_overload()
            if callable(is_ready := getattr(self.driver, "is_ready", None)):
                while not is_ready():
                    job.sleep(_POLL_S)
            else:
                job.sleep(settling_time_s)
            reading = self.driver.read()
            if not getattr(reading, "may_miss_an_overload", False):
                return reading
        raise InstrumentError(
            self.name, f"its overload status was lost in {_ATTEMPTS} readings; check the cable"
        )

    def __repr__(self) -> str:
        return f"DetectorDevice(name={self.name!r})"
