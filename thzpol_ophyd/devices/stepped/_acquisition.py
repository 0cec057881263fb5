"""One point of a stepped polarimeter: the readings at each stop of its route, and their mean."""

import logging
from typing import Any

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...errors import InstrumentError
from ..core import BlockingDevice, Job, Measurement, PolarimeterDevice
from ._duration import Duration, reading_duration, travel_duration
from ._extras import Extras
from ._mount import Mount
from ._parts import Parts
from ._route import Route
from ._sensors import Repeats, Sensor, average, read_polarimeter, read_repeats

_LOG = logging.getLogger(__name__)


class StepAcquisition:
    """It follows the settings of `device`, which is the `SteppedPolarimeter`."""

    def __init__(
        self, device: Any, parts: Parts, route: Route, detector: Sensor, monitor: Sensor | None
    ) -> None:
        self._device, self._parts, self._route = device, parts, route
        self._detector, self._monitor = detector, monitor
        self._point_is_overloaded = False
        self.begin_run()

    def begin_run(self) -> None:
        """Each warning is given once in a run."""
        self._has_warned_of_overload = self._has_warned_of_sign = False
        self._brightest = 0.0
        for mount in self._route.mounts:
            mount.has_warned = False

    def duration(self) -> Duration:
        """How long one point takes, as far as the parts tell."""
        parts, route = self._parts, self._route
        reading = reading_duration(parts.detector)
        repeats: int = self._device.repeats.get()
        stop = dark = Duration(self._device.settle_s.get()) + repeats * reading
        if parts.monitor is not None:
            monitor = reading_duration(parts.monitor)
            longer_s = max(monitor.seconds - reading.seconds, 0)
            stop += repeats * Duration(longer_s, monitor.left_out)
        at_position = len(route.steps) * stop
        if parts.shutter is not None:
            opened, closed = self._device.settings.shutter_positions
            at_position += dark + travel_duration(parts.shutter, [opened, closed, opened])
        return route.travel(route.inner_loop()) + len(route.positions) * at_position

    def with_polarimeter(self, job: Job, inner: PolarimeterDevice, extras: Extras) -> Measurement:
        angles_deg, points = [], []
        for _, step in self._route.visit(job, "optics"):
            angles_deg.append(self._settled_angles_deg(job, step))
            points.append(read_polarimeter(job, self._device.repeats.get(), inner))
        intensity, sd, clipped = zip(*points, strict=True)
        recorded = extras.values(np.array([angles_deg]), {})
        return Measurement(np.hstack(intensity), np.hstack(sd), any(clipped), recorded)

    def with_detector(self, job: Job, extras: Extras) -> Measurement:
        route, detector, self._point_is_overloaded = self._route, self._detector, False
        darks: list[list[Numbers]] = []
        stops: list[list[Repeats]] = [[] for _ in route.positions]
        angles_deg = np.empty((len(route.positions), len(route.steps), len(route.mounts)))
        for position, step in route.visit(job, self._device.inner_loop.get()):
            if step == 0:
                darks.append([self._dark_readings(job)])
            angles_deg[position, step] = self._settled_angles_deg(job, step)
            stops[position].append(self._read(job, self._monitor))
        if detector.axis:
            detector.axis.check()
        raw = np.array([[stop.values for stop in steps] for steps in stops])
        monitor = np.array([[stop.monitor for stop in steps] for steps in stops])[..., 0]
        dark, reads_field = (
            detector.by_band(np.array(darks)),
            self._device.settings.reads == "field",
        )
        values, sd = average(detector.by_band(raw), dark, monitor, reads_field=reads_field)
        if not (self._point_is_overloaded or detector.is_coherent):
            for each in zip(values.reshape(len(raw), -1), sd.reshape(len(raw), -1), strict=True):
                self._check_sign(*each)
        mean_dark = dark.values.mean(axis=(1, 2))
        others = {"dark": mean_dark, "dark_re": mean_dark.real, "dark_im": mean_dark.imag}
        others |= {"monitor": monitor.mean(axis=(1, 2)), "trace": raw[0].mean(axis=1)}
        recorded = extras.values(angles_deg, others)
        return Measurement(values, sd, self._point_is_overloaded, recorded)

    def _settled_angles_deg(self, job: Job, step: int) -> list[float]:
        """Wait for the step to settle, and return the angles at which the stages stand."""
        job.sleep(self._device.settle_s.get())
        return [*map(Mount.true_angle_deg, self._route.mounts, self._route.steps[step])]

    def _dark_readings(self, job: Job) -> Numbers:
        """(repeats, samples)."""
        if self._parts.shutter is None:
            # A dark of 0 means none, also for a detector that reads decibels.
            level, axis = self._device.dark.get(), self._detector.axis
            dark = np.full((1, len(axis.values) if axis else 1), level)
            return self._detector.linear(dark) if level else dark
        shutter = BlockingDevice(self._parts.shutter)
        opened, closed = self._device.settings.shutter_positions
        shutter.move(job, closed)
        job.sleep(self._device.settle_s.get())
        # The monitor may be behind the shutter too, so it is not read.
        dark = self._read(job, None).values
        shutter.move(job, opened)
        return dark

    def _read(self, job: Job, monitor: Sensor | None) -> Repeats:
        readings = read_repeats(job, self._device.repeats.get(), self._detector, monitor)
        if readings.overloaded:
            self._point_is_overloaded = True
            if self._device.stop_on_clipping.get():
                raise InstrumentError(
                    readings.overloaded,
                    "it is overloaded; choose a larger range, or set stop_on_clipping to false",
                )
            if not self._has_warned_of_overload:
                self._has_warned_of_overload = True
                _LOG.warning(
                    "The detector %s is overloaded, and such points are flagged. Choose a larger "
                    "range.",
                    readings.overloaded,
                )
        return readings

    def _check_sign(self, intensity: Floats, sd: Floats) -> None:
        """Warn of a power that is further below zero than any in this run has been above it."""
        self._brightest = max(self._brightest, float(intensity.max()))
        # As everywhere, darkness is within five standard deviations of zero.
        noise = 5 * np.linalg.norm(np.nan_to_num(sd)) / len(sd)
        if -intensity.mean() > max(self._brightest, noise) and not self._has_warned_of_sign:
            self._has_warned_of_sign = True
            _LOG.warning(
                "The detector %s reads a negative power (%.3g on average), so it sees no light or "
                "its sign is inverted. Turn a lock-in's phase by 180°, read its magnitude, or "
                "negate the reading.",
                *(self._detector.name, intensity.mean()),
            )
