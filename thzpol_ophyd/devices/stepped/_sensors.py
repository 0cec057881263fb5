"""What a stepped polarimeter reads at each step: one detector, or a whole polarimeter."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ..._util.power_units import LINEAR_UNITS, is_scpi_overload, linear_power
from ...errors import InputError, InstrumentError
from ..core import BlockingDevice, Job, Measurement, PolarimeterDevice

# A few repeats give a poor estimate of the noise, so each step's variance is blended with the
# mean of all steps in its band. That mean counts as this many further repeats.
_POOLED_REPEATS = 6


class ScalarDetector:
    """Any Bluesky readable with one hinted key, or only one numeric key.

    A reading is overloaded if the device reads `NAME_overloaded` as true, if it is SCPI's value for
    that, or if it reaches `overload_level`. Decibels always stand for a power, so they are made
    linear, and their root is taken if the detector `reads_field`.

    Attributes
    ----------
    units, power_units
        The unit of the values, and that of the power for which they stand.
    """

    def __init__(
        self, device: Any, overload_level: float | None = None, *, reads_field: bool = False
    ) -> None:
        self.blocking = BlockingDevice(device)
        self.name = self.blocking.name
        self.units = self.power_units = ""
        self._reads_field = reads_field
        self._reads_decibels = False
        self._overload_level = overload_level or math.inf
        self._key = ""

    def find_key(self) -> None:
        """Learn which reading is the device's value, and its unit."""
        described = self.blocking.describe()
        scalars = [
            key
            for key, about in described.items()
            if about["dtype"] in ("number", "integer") and not about["shape"]
        ]
        hinted = getattr(self.blocking.device, "hints", {}).get("fields") or []
        choices = [key for key in scalars if key in hinted] or scalars
        if len(choices) != 1:
            found = f"reads {', '.join(choices[:6])}" if choices else "reads no single number"
            raise InputError(
                f"{self.name} {found}, so its value is not clear; pass the signal that is meant, "
                "or make it the only one with kind='hinted'"
            )
        self._key = choices[0]
        units = str(described[self._key].get("units") or "").strip()
        self._reads_decibels = units.lower().startswith("db")
        if not self._reads_decibels:
            self.units = units
            self.power_units = f"{units}^2" if units and self._reads_field else units
        elif units.lower() in LINEAR_UNITS:
            self.power_units = power = LINEAR_UNITS[units.lower()]
            self.units = f"{power}^0.5" if power and self._reads_field else power
        else:
            raise InputError(
                f"{self.name} reads {units}, and of all decibels only dBm, dBW and dB are "
                "converted; make it read one of those, or a linear unit"
            )

    def linear(self, reading: float) -> float:
        """A reading in the device's own unit, as a value in `units`."""
        if not self._reads_decibels:
            return reading
        return float(linear_power(reading / 2 if self._reads_field else reading))

    def start(self) -> Any:
        """Trigger a reading, and return its status. There is none if it needs no trigger."""
        trigger = getattr(self.blocking.device, "trigger", None)
        return trigger and self.blocking.call(trigger)

    def finish(self, job: Job, status: Any) -> tuple[float, bool]:
        """The value, and whether it is overloaded."""
        if status is not None and not self.blocking.wait(job, status):
            self.blocking.trigger(job)
        values = self.blocking.read()
        value = np.asarray(values[self._key]).tolist()
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InstrumentError(self.name, f"it read {value!r:.60}, which is no finite number")
        if is_scpi_overload(reading := float(value)):
            return math.nan, True
        flagged = bool(values.get(f"{self.name}_overloaded", False))
        level = reading if self._reads_decibels else abs(reading)
        return self.linear(reading), flagged or level >= self._overload_level


@dataclass(frozen=True)
class Repeats:
    """The readings at one step. `monitor` is 1 for each of them if there is no monitor."""

    values: Floats
    monitor: Floats
    overloaded: str | None


def read_repeats(
    job: Job, count: int, detector: ScalarDetector, monitor: ScalarDetector | None
) -> Repeats:
    """Read the detector `count` times, and the monitor at the same moments."""
    sensors = [detector] if monitor is None else [detector, monitor]
    values, overloaded = np.ones((2, count)), None
    for index in range(count):
        job.check()
        statuses = [sensor.start() for sensor in sensors]
        for row, (sensor, status) in enumerate(zip(sensors, statuses, strict=True)):
            values[row, index], is_overloaded = sensor.finish(job, status)
            overloaded = sensor.name if is_overloaded else overloaded
    if monitor is not None and values[1].min() <= 0:
        raise InstrumentError(
            monitor.name, f"the power monitor reads {values[1].min():g}; is the source on?"
        )
    return Repeats(values[0], values[1], overloaded)


def band_intensities(
    steps: list[Repeats], dark: Floats, *, reads_field: bool
) -> tuple[Floats, Floats]:
    """The intensity at each step of one band, and its standard error (NaN without repeats).

    The mean of the `dark` readings is taken off first, a field is then squared, and the result is
    divided by the monitor's power.
    """
    monitor = np.array([step.monitor for step in steps])
    scale = np.sqrt(monitor) if reads_field else monitor
    signal = (np.array([step.values for step in steps]) - dark.mean()) / scale
    mean, count = signal.mean(axis=1), signal.shape[1]
    variance = np.full_like(mean, np.nan)
    if count > 1:
        own = signal.var(axis=1, ddof=1)
        blended = np.average(
            [own, np.full_like(own, own.mean())], axis=0, weights=[count - 1, _POOLED_REPEATS]
        )
        variance = blended / count
        if len(dark) > 1:
            variance += dark.var(ddof=1) / len(dark) / scale.mean(axis=1) ** 2
        # A reading that never changes is too coarse to show its noise, which is thus unknown.
        variance[variance == 0] = np.nan
    if reads_field:
        return mean**2, np.sqrt(4 * mean**2 * variance + 2 * variance**2)
    return mean, np.sqrt(variance)


def read_polarimeter(
    job: Job, count: int, polarimeter: PolarimeterDevice
) -> tuple[Floats, Floats, bool]:
    """The mean of `count` points as (bands, states), its uncertainty, and whether any clipped."""
    blocking = BlockingDevice(polarimeter)
    points: list[Measurement] = []
    while len(points) < count:
        blocking.trigger(job)
        # There is none if the plan has just triggered the same polarimeter.
        if (point := polarimeter.measurement) is not None:
            points.append(point)
    intensity = np.mean([point.intensity for point in points], axis=0)
    sd = np.linalg.norm([point.sd for point in points], axis=0) / count
    return intensity, sd, any(point.clipped for point in points)
