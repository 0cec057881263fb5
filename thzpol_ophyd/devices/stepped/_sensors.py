"""What a stepped polarimeter reads at each step: one detector, or a whole polarimeter."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats, Numbers
from ..._util.power_units import LINEAR_UNITS, is_scpi_overload, linear_power
from ...config import SteppedConfig
from ...errors import InputError, InstrumentError
from ..core import BlockingDevice, Job, Measurement, PolarimeterDevice
from ._spectrum import SpectralAxis

# A few repeats give a poor estimate of the noise, so each step's variance is blended with the
# mean of all steps in its band. That mean counts as this many further repeats.
_POOLED_REPEATS = 6


class Bands(NamedTuple):
    """Readings as (bands, steps, repeats), and the noise that each shows by itself, or NaN."""

    values: Numbers
    noise: Floats


class Sensor:
    """Any Bluesky readable that gives a number, a trace or a sweep.

    Its value is `NAME_re` and `NAME_im`, or the array `NAME`, or its only number. A single hinted
    number goes before those, unless the `settings` lack a `frequency_thz`. A monitor has none.

    A reading is overloaded if the device reads `NAME_overloaded` as true, if it is SCPI's value for
    that, or if it reaches `overload_level`. Decibels always stand for a power, so they are made
    linear, and their root is taken if the detector reads a field.

    Attributes
    ----------
    units, band_units, result_units
        The unit of the samples, that of `by_band`, and that of the power or the complex field.
    axis
        That of a trace or a sweep, once `find_keys` has found one.
    """

    def __init__(self, device: Any, settings: SteppedConfig | None = None) -> None:
        self._wants_one_number = settings is None or bool(settings.frequency_thz)
        settings = settings or SteppedConfig()
        self.blocking = BlockingDevice(device)
        self.name = self.blocking.name
        self.units = self.band_units = self.result_units = ""
        self._reads_field = settings.reads == "field"
        self._reads_decibels = False
        self._overload_level = settings.overload_level or math.inf
        self._range_thz = settings.frequency_range_thz
        self._keys: list[str] = []
        self.axis: SpectralAxis | None = None

    @property
    def is_coherent(self) -> bool:
        """Whether its readings have a phase, as complex numbers and traces do."""
        return len(self._keys) == 2 or bool(self.axis and self.axis.is_time)

    def find_keys(self) -> None:
        """Learn which readings are the device's value, and their unit and axis."""
        described = self.blocking.describe()
        self._keys = self._value_keys(described)
        about = described[self._keys[0]]
        if about["shape"] and self.axis is None:
            self.axis = SpectralAxis(self.blocking, self._range_thz)
        units = str(about.get("units") or "").strip()
        self._reads_decibels = units.lower().startswith("db")
        if not self._reads_decibels:
            self.units = units
            is_squared = units and self._reads_field and not self.is_coherent
            self.result_units = f"{units}^2" if is_squared else units
        elif self.is_coherent:
            raise InputError(
                f"{self.name} reads a field with its phase, which cannot be in {units}"
            )
        elif units.lower() in LINEAR_UNITS:
            self.result_units = power = LINEAR_UNITS[units.lower()]
            self.units = f"{power}^0.5" if power and self._reads_field else power
        else:
            raise InputError(
                f"{self.name} reads {units}, and of all decibels only dBm, dBW and dB are "
                "converted; make it read one of those, or a linear unit"
            )
        self.band_units = self.units
        if units and self.axis and self.axis.is_time:
            self.band_units = self.result_units = f"{units}*ps"

    def _value_keys(self, described: dict[str, Any]) -> list[str]:
        scalars = [
            key
            for key, about in described.items()
            if about["dtype"] in ("number", "integer") and not about["shape"]
        ]
        hints = getattr(self.blocking.device, "hints", {}).get("fields") or []
        hinted = [key for key in scalars if key in hints]
        parts = [f"{self.name}_re", f"{self.name}_im"]
        if len(hinted) != 1 or not self._wants_one_number:
            if all(key in described for key in parts):
                return parts
            if described.get(self.name, {}).get("shape"):
                return [self.name]
        if len(choices := hinted or scalars) != 1:
            found = f"reads {', '.join(choices[:6])}" if choices else "reads no single number"
            raise InputError(
                f"{self.name} {found}, so its value is not clear; pass the signal that is meant, "
                "or make it the only one with kind='hinted'"
            )
        return choices

    def linear(self, reading: Numbers) -> Numbers:
        """A reading in the device's own unit, as a value in `units`."""
        if not self._reads_decibels:
            return reading
        return linear_power(reading / 2 if self._reads_field else reading)

    def by_band(self, readings: Numbers) -> Bands:
        """The bands of readings that are (positions of the selector, steps, repeats, samples)."""
        if self.axis is None:
            return Bands(readings[..., 0], np.full(1, np.nan))
        spectra, noise = self.axis.spectra(readings[0])
        return Bands(np.moveaxis(spectra, -1, 0), noise)

    def start(self) -> Any:
        """Trigger a reading, and return its status. There is none if it needs no trigger."""
        trigger = getattr(self.blocking.device, "trigger", None)
        return trigger and self.blocking.call(trigger)

    def finish(self, job: Job, status: Any) -> tuple[Numbers, bool]:
        """The samples, and whether they are overloaded."""
        if status is not None and not self.blocking.wait(job, status):
            self.blocking.trigger(job)
        values = self.blocking.read()
        parts = [self._samples(values[key]) for key in self._keys]
        reading = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
        is_lost = is_scpi_overload(parts).any(axis=0)
        reading[is_lost] = math.nan
        flagged = bool(values.get(f"{self.name}_overloaded", False) or is_lost.any())
        level = reading if self._reads_decibels else abs(reading)
        return self.linear(reading), flagged or level.max() >= self._overload_level

    def _samples(self, value: Any) -> Floats:
        samples = np.ravel(value)
        if self.axis and len(samples) != len(self.axis.values):
            self.axis.check(len(samples))
        if samples.dtype.kind not in "biuf" or (not self.axis and np.ndim(value)):
            wrong = np.asarray(value).tolist()
        elif np.isfinite(samples).all():
            return samples.astype(float)
        else:
            wrong = samples[~np.isfinite(samples)][0].item()
        advice = f"; read its parts as {self.name}_re and _im" if np.iscomplexobj(value) else ""
        raise InstrumentError(
            self.name, f"it read {wrong!r:.60}, which is no finite number{advice}"
        )


@dataclass(frozen=True)
class Repeats:
    """The readings at one stop, as (repeats, samples). Without a monitor, `monitor` is all 1."""

    values: Numbers
    monitor: Floats
    overloaded: str | None


def read_repeats(job: Job, count: int, detector: Sensor, monitor: Sensor | None) -> Repeats:
    """Read the detector `count` times, and the monitor at the same moments."""
    sensors = [detector] if monitor is None else [detector, monitor]
    values: list[list[Numbers]] = [[], []]
    overloaded = None
    for _ in range(count):
        job.check()
        statuses = [sensor.start() for sensor in sensors]
        for taken, sensor, status in zip(values, sensors, statuses, strict=False):
            value, is_overloaded = sensor.finish(job, status)
            taken.append(value)
            overloaded = sensor.name if is_overloaded else overloaded
    power = np.array(values[1] or np.ones((count, 1)))
    if monitor is not None and power.min() <= 0:
        raise InstrumentError(
            monitor.name, f"the power monitor reads {power.min():g}; is the source on?"
        )
    return Repeats(np.array(values[0]), power, overloaded)


def average(
    light: Bands, darkness: Bands, monitor: Floats, *, reads_field: bool
) -> tuple[Numbers, Floats]:
    """The intensity or the field as (bands, steps), and its standard error or NaN.

    The mean dark reading is taken off first, and the monitor's power is divided out. A field
    without a phase is then squared. The error of a complex field is that of each of its two parts.
    """
    dark, is_complex = darkness.values, np.iscomplexobj(light.values)
    scale = np.sqrt(monitor) if reads_field or is_complex else monitor
    signal = (light.values - dark.mean(axis=-1, keepdims=True)) / scale
    mean, count = signal.mean(axis=-1), signal.shape[-1]
    # Repeats go before the noise floor, because they also show a delay that jitters.
    floor = 2 * (light.noise**2 + darkness.noise**2) / scale**2
    variance = np.broadcast_to(floor[..., 0], mean.shape)
    if count > 1:
        own = signal.var(axis=-1, ddof=1)
        pooled = np.broadcast_to(own.mean(axis=-1, keepdims=True), own.shape)
        variance = np.average([own, pooled], axis=0, weights=[count - 1, _POOLED_REPEATS]) / count
        if dark.shape[-1] > 1:
            variance += dark.var(axis=-1, ddof=1) / dark.shape[-1] / scale.mean(axis=-1) ** 2
    # A reading that never changes is too coarse to show its noise, which is thus unknown.
    variance = np.where(variance == 0, np.nan, variance)
    if is_complex:
        return mean, np.sqrt(variance / 2)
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
