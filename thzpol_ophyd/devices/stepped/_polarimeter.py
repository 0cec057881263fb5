"""The polarimeter that steps an analyzer, a retarder, a generator, or any of them together."""

import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from ophyd import Component
from pydantic import Field

from ..._util.arrays import Floats, Numbers
from ...config import SteppedConfig
from ...drivers import Clock
from ...errors import InputError, InstrumentError
from ...optics import Retarder
from ..core import (
    BlockingDevice,
    Job,
    Measurement,
    PolarimeterDevice,
    Reading,
    Readout,
    Setting,
    data_key,
    merge_results,
    readings,
)
from ._duration import Duration, reading_duration, travel_duration
from ._extras import Extras
from ._mount import Mount
from ._parts import Parts
from ._route import Route
from ._sensors import Repeats, Sensor, average, read_polarimeter, read_repeats

if TYPE_CHECKING:
    from ...analysis.instrument import CalibrationSource

_LOG = logging.getLogger(__name__)


class SteppedPolarimeter(PolarimeterDevice):
    """A polarimeter made of any detector and a rotation stage. One trigger visits all its states.

    Each part may be a device of ophyd or of ophyd-async. After a pause, the point that was under
    way is measured again from its start.

    Parameters
    ----------
    detector
        Any Bluesky readable with one hinted key, or only one numeric key. It may also be another
        polarimeter, such as the wheel's, which then gives all its bands at each step. One that
        reads `NAME_re` and `NAME_im` gives complex fields. One that reads arrays gives spectra,
        and has `NAME_time_ps` or `NAME_frequency_thz` in its readings or its configuration.
        Connect either kind first.
    analyzer
        Any movable in degrees that turns the analyzer. At 0° that passes horizontal light. Leave
        it out if the analyzer is fixed behind a retarder, or if a coherent detector with a
        `detector_axis_deg` is itself the only one.
    analyzers_deg
        The analyzer's angles. The default is 0, 45, 90 and 135, or 0 behind a retarder.
    frequency_thz, bandwidth, centre_sd
        The centre of the band, or of each band. Its full width and the uncertainty of its centre
        are shares of the centre. The default width of 0 is that of a continuous-wave source.
    frequency_range_thz
        In place of those, the lowest and highest frequency to keep of a spectrum. The default is
        0.1 to 3 THz for a trace, and all of a sweep.
    retarder, retarders_deg, waveplate
        The movable that turns a retarder before the analyzer, its angles (by default eight over
        half a turn), and what is known of the plate, as an `optics.Retarder` or its arguments.
    polarizer, polarizers_deg
        The movable that turns a polarizer before the sample, and its angles. The default is 0, ±45
        and ±60, or 0 before an input retarder. With one angle it needs no movable.
    input_retarder, input_retarders_deg, input_waveplate
        As `retarder` and so on, for one between the polarizer and the sample. Either of these
        optics is a *generator*, with which each point gives a Mueller matrix. A retarder then has
        five angles by default, and one before a polarimeter has three.
    band, band_positions
        The movable that selects the band, and where it goes for each. The default positions are
        the frequencies in THz, which suits a tunable source.
    inner_loop
        With "band", all bands are visited at each step of the optics, and with "optics" all steps
        in each band. By default a tunable source goes where that moves less, and any other
        selector goes outside.
    reads, detector_axis_deg
        Whether a real number is a "power" or a "field", which is squared, and the one direction of
        polarization that the detector sees, if it is polarized.
    settle_s, repeats
        The wait after each step, and the number of readings there. Two or more give an
        uncertainty.
    dark, shutter, shutter_positions
        The detector's reading without light. With a `shutter`, that is measured for each point
        and band instead. Its positions are (open, closed).
    monitor
        A detector of the source's power, by which every intensity is divided.
    overload_level, stop_on_clipping
        A reading of this size counts as overloaded, as does one that a detector flags in
        `NAME_overloaded`. That ends the run, or else only flags the point.
    id, calibration
        The name under which calibrations of this instrument are kept, and the one to use, or the
        path of its file.
    simulated
        Whether its runs are marked as simulated. By default they are if any part is known to be.

    Examples
    --------
    >>> from ophyd.sim import SynAxis, SynSignal
    >>> grid = SynAxis(name="grid")
    >>> diode = SynSignal(lambda: np.cos(np.radians(grid.position - 30)) ** 2, name="diode")
    >>> polarimeter = SteppedPolarimeter(diode, grid, frequency_thz=0.3)
    >>> polarimeter.trigger().wait()
    >>> round(polarimeter.read()["polarimeter_aolp_deg_300ghz"]["value"], 6)
    30.0
    """

    settle_s = Component(
        Setting, accepts=Annotated[float, Field(ge=0, le=3600)], value=0.0, units="s", kind="config"
    )
    repeats = Component(
        Setting, accepts=Annotated[int, Field(ge=1, le=10_000)], value=1, kind="config"
    )
    dark = Component(Setting, accepts=float, value=0.0, kind="config")
    stop_on_clipping = Component(Setting, accepts=bool, value=True, kind="config")
    reads = Component(Reading, value="", kind="config")
    inner_loop = Component(Reading, value="optics", kind="config")

    def __init__(
        self,
        detector: Any,
        analyzer: Any = None,
        analyzers_deg: float | Sequence[float] = (),
        frequency_thz: float | Sequence[float] = (),
        *,
        name: str = "polarimeter",
        bandwidth: float = 0.0,
        centre_sd: float | None = None,
        frequency_range_thz: tuple[float, float] | None = None,
        retarder: Any = None,
        retarders_deg: Sequence[float] = (),
        waveplate: Retarder | Mapping[str, float] | None = None,
        polarizer: Any = None,
        polarizers_deg: float | Sequence[float] = (),
        input_retarder: Any = None,
        input_retarders_deg: Sequence[float] = (),
        input_waveplate: Retarder | Mapping[str, float] | None = None,
        band: Any = None,
        band_positions: Sequence[float | str] = (),
        inner_loop: Literal["band", "optics"] | None = None,
        reads: Literal["power", "field"] = "power",
        detector_axis_deg: float | None = None,
        settle_s: float = 0.0,
        repeats: int = 1,
        dark: float = 0.0,
        shutter: Any = None,
        shutter_positions: tuple[float | str, float | str] = (1, 0),
        monitor: Any = None,
        overload_level: float | None = None,
        stop_on_clipping: bool = True,
        id: str | None = None,
        calibration: "CalibrationSource | None" = None,
        simulated: bool | None = None,
        clock: Clock | None = None,
    ) -> None:
        # Each key of the configuration's table is an argument of the same name.
        arguments = locals() | {"polarizer": polarizer is not None}
        given = {key: _as_list(arguments[key]) for key in SteppedConfig.model_fields}
        settings = SteppedConfig.parse(given, name)
        self._parts = parts = Parts(
            detector, analyzer, retarder, band, shutter, monitor, polarizer, input_retarder
        )
        parts.check(settings, name)
        inner = parts.polarimeter
        self._detector = sensor = Sensor(detector, settings)
        self.settings = settings = settings if inner else parts.completed(settings, sensor, name)
        try:
            states = settings.states(
                inner.readout.states if inner else None,
                spectrum_thz=sensor.axis.frequency_thz.tolist() if sensor.axis else (),
                coherent=sensor.is_coherent,
            )
            is_stepped = states.coherent and len(settings.analyzer_angles_deg) > 1
            if is_stepped and not states.field_matrix().fixes_the_light:
                raise InputError(
                    "analyzers_deg cannot show both parts of the field: use two angles that differ "
                    "modulo 180°, and are not crossed with the detector"
                )
            readout = Readout(
                states,
                name=name,
                units=inner.readout.units if inner else "",
                simulated=parts.any_simulated if simulated is None else simulated,
                bench=inner.readout.bench if inner else None,
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        readout.calibration = calibration
        super().__init__(readout, clock=clock or (inner.clock if inner else None))
        self.settle_s.show(settings.settle_s)
        self.repeats.show(settings.repeats)
        self.dark.show(settings.dark)
        self.stop_on_clipping.show(settings.stop_on_clipping)
        self.reads.show(settings.reads)
        # Suspenders and commands look for these signals of a wheel on the polarimeter itself.
        for signal in ("turns", "source_on", "wheel_locked"):
            if hasattr(inner, signal):
                setattr(self, signal, getattr(inner, signal))
        self._monitor = None if monitor is None else Sensor(monitor)
        # Half a turn changes nothing, but for the sign of a field whose detector turns too.
        has_sign = states.coherent and settings.detector_axis_deg is None
        mounts = [
            Mount(stage, optic, angles_deg, 360 if has_sign and optic == "analyzer" else 180)
            for optic, angles_deg in settings.angles_deg.items()
            if (stage := getattr(parts, optic)) is not None
        ]
        self._route = Route(mounts, band, settings)
        self._extras = self._new_extras()
        self._is_staged = self._is_checked = self._has_warned_of_overload = False
        self._point_is_overloaded = self._has_warned_of_sign = False
        self._brightest = 0.0
        if parts.can_be_asked_now:
            self._check_parts()

    @property
    def parts(self) -> Sequence[Any]:
        return self._parts.devices

    def stage(self) -> list[Any]:
        staged = list(super().stage())
        self._is_staged, self._is_checked, self._has_warned_of_overload = True, False, False
        self._has_warned_of_sign, self._brightest = False, 0.0
        for mount in self._route.mounts:
            mount.has_warned = False
        return staged

    def unstage(self) -> list[Any]:
        self._is_staged = False
        try:
            return super().unstage()
        finally:
            self._parts.unstage()

    def describe_extras(self) -> dict[str, dict[str, Any]]:
        return self._extras.describe()

    def read_configuration(self) -> Any:
        return merge_results([super().read_configuration(), readings(self._trace_times())])

    def describe_configuration(self) -> Any:
        described = {
            key: data_key(f"thzpol:{self.name}", "ps", shape=[len(time_ps)])
            for key, time_ps in self._trace_times().items()
        }
        return merge_results([super().describe_configuration(), described])

    def point_duration(self) -> Duration:
        """How long one point takes, as far as the parts tell. It asks them, and so may block."""
        parts, route = self._parts, self._route
        reading = reading_duration(parts.detector)
        repeats: int = self.repeats.get()
        stop = dark = Duration(self.settle_s.get()) + repeats * reading
        if parts.monitor is not None:
            monitor = reading_duration(parts.monitor)
            longer_s = max(monitor.seconds - reading.seconds, 0)
            stop += repeats * Duration(longer_s, monitor.left_out)
        at_position = len(route.steps) * stop
        if parts.shutter is not None:
            opened, closed = self.settings.shutter_positions
            at_position += dark + travel_duration(parts.shutter, [opened, closed, opened])
        return route.travel(route.inner_loop()) + len(route.positions) * at_position

    def measure(self, job: Job) -> Measurement:
        if self._is_staged:
            self._parts.stage(job)
        if not self._is_checked:
            self._check_parts()
        try:
            if self._parts.polarimeter:
                return self._measure_with_polarimeter(job, self._parts.polarimeter)
            return self._measure_with_detector(job)
        except Exception:
            self._parts.stop_detectors()
            raise

    def _check_parts(self) -> None:
        """Ask the parts what they read and where they can go, which needs them to be connected."""
        for mount in self._route.mounts:
            mount.check()
        if self._parts.polarimeter is None:
            self._check_detectors()
        self.inner_loop.show(self._route.inner_loop())
        self._extras, self._is_checked = self._new_extras(), True

    def _check_detectors(self) -> None:
        detector, monitor, states = self._detector, self._monitor, self.readout.states
        detector.find_keys()
        if detector.is_coherent != states.coherent or (detector.axis and self._route.has_bands):
            raise InputError(
                f"{detector.name} does not read one real number, so connect it before you make "
                f"{self.name}"
            )
        if detector.axis:
            detector.axis.check()
        units = detector.result_units
        if monitor is not None:
            monitor.find_keys()
            if monitor.axis or monitor.is_coherent:
                raise InputError(f"the monitor {monitor.name} must read one real number, a power")
            root = "^0.5" if states.coherent else ""
            units = f"{units}/{monitor.units}{root}" if units and monitor.units else ""
        self.readout.units = units

    def _new_extras(self) -> Extras:
        return Extras(
            self.name,
            self.readout.states,
            self._route,
            detector=self._detector,
            monitor=self._monitor,
            has_shutter=self._parts.shutter is not None,
        )

    def _trace_times(self) -> dict[str, list[float]]:
        axis = self._detector.axis
        return {f"{self.name}_trace_time_ps": axis.values.tolist()} if axis and axis.is_time else {}

    def _measure_with_polarimeter(self, job: Job, inner: PolarimeterDevice) -> Measurement:
        angles_deg, points = [], []
        for _, step in self._route.visit(job, "optics"):
            angles_deg.append(self._settled_angles_deg(job, step))
            points.append(read_polarimeter(job, self.repeats.get(), inner))
        intensity, sd, clipped = zip(*points, strict=True)
        extras = self._extras.values(np.array([angles_deg]), {})
        return Measurement(np.hstack(intensity), np.hstack(sd), any(clipped), extras)

    def _measure_with_detector(self, job: Job) -> Measurement:
        route, detector, self._point_is_overloaded = self._route, self._detector, False
        darks: list[list[Numbers]] = []
        stops: list[list[Repeats]] = [[] for _ in route.positions]
        angles_deg = np.empty((len(route.positions), len(route.steps), len(route.mounts)))
        for position, step in route.visit(job, self.inner_loop.get()):
            if step == 0:
                darks.append([self._dark_readings(job)])
            angles_deg[position, step] = self._settled_angles_deg(job, step)
            stops[position].append(self._read(job, self._monitor))
        if detector.axis:
            detector.axis.check()
        raw = np.array([[stop.values for stop in steps] for steps in stops])
        monitor = np.array([[stop.monitor for stop in steps] for steps in stops])[..., 0]
        dark, reads_field = detector.by_band(np.array(darks)), self.settings.reads == "field"
        values, sd = average(detector.by_band(raw), dark, monitor, reads_field=reads_field)
        if not (self._point_is_overloaded or detector.is_coherent):
            for each in zip(values.reshape(len(raw), -1), sd.reshape(len(raw), -1), strict=True):
                self._check_sign(*each)
        mean_dark = dark.values.mean(axis=(1, 2))
        others = {"dark": mean_dark, "dark_re": mean_dark.real, "dark_im": mean_dark.imag}
        others |= {"monitor": monitor.mean(axis=(1, 2)), "trace": raw[0].mean(axis=1)}
        extras = self._extras.values(angles_deg, others)
        return Measurement(values, sd, self._point_is_overloaded, extras)

    def _settled_angles_deg(self, job: Job, step: int) -> list[float]:
        """Wait for the step to settle, and return the angles at which the stages stand."""
        job.sleep(self.settle_s.get())
        return [*map(Mount.true_angle_deg, self._route.mounts, self._route.steps[step])]

    def _dark_readings(self, job: Job) -> Numbers:
        """(repeats, samples)."""
        if self._parts.shutter is None:
            # A dark of 0 means none, also for a detector that reads decibels.
            level, axis = self.dark.get(), self._detector.axis
            dark = np.full((1, len(axis.values) if axis else 1), level)
            return self._detector.linear(dark) if level else dark
        shutter = BlockingDevice(self._parts.shutter)
        opened, closed = self.settings.shutter_positions
        shutter.move(job, closed)
        job.sleep(self.settle_s.get())
        # The monitor may be behind the shutter too, so it is not read.
        dark = self._read(job, None).values
        shutter.move(job, opened)
        return dark

    def _read(self, job: Job, monitor: Sensor | None) -> Repeats:
        readings = read_repeats(job, self.repeats.get(), self._detector, monitor)
        if readings.overloaded:
            self._point_is_overloaded = True
            if self.stop_on_clipping.get():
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


def _as_list(value: Any) -> Any:
    """NumPy's arrays and numbers, and ranges, as Python's lists and numbers."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
