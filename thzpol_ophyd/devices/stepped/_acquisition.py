"""One point of a stepped polarimeter: the readings at each stop of its route, and their mean."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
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
        return route.travel(route.inner_loop()) + route.passes * len(route.positions) * at_position

    def with_polarimeter(self, job: Job, inner: PolarimeterDevice, extras: Extras) -> Measurement:
        route, points = self._route, {}
        angles_deg = np.empty((route.passes, 1, len(route.steps), len(route.mounts)))
        for way, _, step in route.visit(job, "optics"):
            angles_deg[way, 0, step] = self._settled_angles_deg(job, step)
            points[way, step] = read_polarimeter(job, self._device.repeats.get(), inner)
        intensity, sd, clipped = zip(*(points[stop] for stop in sorted(points)), strict=True)
        by_pass = (np.hsplit(np.hstack(each), route.passes) for each in (intensity, sd))
        recorded = extras.values(_mean_deg(angles_deg), {})
        return Measurement(*_mean_of_passes(*by_pass), any(clipped), recorded)

    def with_detector(self, job: Job, extras: Extras) -> Measurement:
        route, detector, self._point_is_overloaded = self._route, self._detector, False
        darks: dict[tuple[int, int], Numbers] = {}
        stops: dict[tuple[int, int, int], Repeats] = {}
        shape = route.passes, len(route.positions), len(route.steps)
        angles_deg = np.empty((*shape, len(route.mounts)))
        for stop in route.visit(job, self._device.inner_loop.get()):
            way, position, step = stop
            # The way back ends with its dark reading, as the way there began.
            if step == 0 and way == 0:
                darks[way, position] = self._dark_readings(job)
            angles_deg[stop] = self._settled_angles_deg(job, step)
            stops[stop] = self._read(job, self._monitor)
            if step == 0 and way == 1:
                darks[way, position] = self._dark_readings(job)
        if detector.axis:
            detector.axis.check()
        raw = _stacked(shape, lambda stop: stops[stop].values)
        monitor = _stacked(shape, lambda stop: stops[stop].monitor)[..., 0]
        dark = [detector.by_band(each[:, None]) for each in _stacked(shape[:2], darks.__getitem__)]
        averaged = partial(average, reads_field=self._device.settings.reads == "field")
        passes = map(averaged, map(detector.by_band, raw), dark, monitor)
        values, sd = _mean_of_passes(*zip(*passes, strict=True))
        if not (self._point_is_overloaded or detector.is_coherent):
            for each in zip(values.reshape(shape[1], -1), sd.reshape(shape[1], -1), strict=True):
                self._check_sign(*each)
        mean_dark = np.mean([each.values for each in dark], axis=(0, 2, 3))
        others = {"dark": mean_dark, "dark_re": mean_dark.real, "dark_im": mean_dark.imag}
        others |= {"monitor": monitor.mean(axis=(0, 2, 3)), "trace": raw[:, 0].mean(axis=(0, 2))}
        recorded = extras.values(_mean_deg(angles_deg), others)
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


def _stacked(shape: tuple[int, ...], readings: Callable[[Any], Numbers]) -> Any:
    """The readings of each index within `shape`, as one array."""
    flat = np.array([readings(index) for index in np.ndindex(shape)])
    return flat.reshape(*shape, *flat.shape[1:])


def _mean_of_passes(values: Sequence[Numbers], sd: Sequence[Floats]) -> tuple[Numbers, Floats]:
    """Their difference does not count as noise: it is mostly the drift that their mean cancels."""
    return np.mean(values, axis=0), np.linalg.norm(sd, axis=0) / len(sd)


def _mean_deg(by_pass: Floats) -> Floats:
    """A stage's read-back may wrap at a whole turn."""
    return np.asarray(np.unwrap(by_pass, period=360, axis=0).mean(axis=0))
