"""The polarimeter that steps an analyzer, a retarder, a generator, or any of them together."""

import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from ophyd import Component
from pydantic import Field

from ..._util.arrays import Floats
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
)
from ._mount import Mount
from ._parts import Parts
from ._sensors import Repeats, ScalarDetector, band_intensities, read_polarimeter, read_repeats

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
        polarimeter, such as the wheel's, which then gives all its bands at each step.
    analyzer
        Any movable in degrees that turns the analyzer. At 0° that passes horizontal light. Leave
        it out if the analyzer is fixed behind a retarder.
    analyzers_deg
        The analyzer's angles. The default is 0, 45, 90 and 135, or 0 behind a retarder.
    frequency_thz, bandwidth, centre_sd
        The centre of the band, or of each band. Its full width and the uncertainty of its centre
        are shares of the centre. The default width of 0 is that of a continuous-wave source.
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
    reads, detector_axis_deg
        Whether the detector reads "power" or "field", and the one direction of polarization that
        it sees, if it is polarized.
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
        self.settings = settings = SteppedConfig.parse(given, name)
        self._parts = parts = Parts(
            detector, analyzer, retarder, band, shutter, monitor, polarizer, input_retarder
        )
        parts.check(settings, name)
        inner = parts.polarimeter
        try:
            readout = Readout(
                settings.states(inner.readout.states if inner else None),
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
        self._detector = ScalarDetector(
            detector, settings.overload_level, reads_field=settings.reads == "field"
        )
        self._monitor = None if monitor is None else ScalarDetector(monitor)
        self._mounts = [
            Mount(stage, optic, angles_deg)
            for optic, angles_deg in settings.angles_deg.items()
            if (stage := getattr(parts, optic)) is not None
        ]
        self._steps = list(itertools.product(*(mount.angles_deg for mount in self._mounts)))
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
        for mount in self._mounts:
            mount.has_warned = False
        return staged

    def unstage(self) -> list[Any]:
        self._is_staged = False
        try:
            return super().unstage()
        finally:
            self._parts.unstage()

    def describe_extras(self) -> dict[str, dict[str, Any]]:
        source = f"thzpol:{self.name}"
        described = {}
        for band in self._band_labels():
            if self._parts.shutter is not None:
                described[f"{self.name}_dark{band}"] = data_key(source, self._detector.units)
            if self._monitor is not None:
                described[f"{self.name}_monitor{band}"] = data_key(source, self._monitor.units)
            for index, mount in itertools.product(range(len(self._steps)), self._mounts):
                described[self._angle_key(mount, index, band)] = data_key(source, "deg")
        return described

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
        for mount in self._mounts:
            mount.check()
        if self._parts.polarimeter is None:
            self._detector.find_key()
            units = self._detector.power_units
            if self._monitor is not None:
                self._monitor.find_key()
                units = f"{units}/{self._monitor.units}" if units and self._monitor.units else ""
            self.readout.units = units
        self._is_checked = True

    def _measure_with_polarimeter(self, job: Job, inner: PolarimeterDevice) -> Measurement:
        extras: dict[str, float] = {}
        points = [
            read_polarimeter(job, self.repeats.get(), inner) for _ in self._visit(job, "", extras)
        ]
        intensity, sd, clipped = zip(*points, strict=True)
        return Measurement(np.hstack(intensity), np.hstack(sd), any(clipped), extras)

    def _measure_with_detector(self, job: Job) -> Measurement:
        extras: dict[str, float] = {}
        bands, self._point_is_overloaded = [], False
        positions = self.settings.selector_positions
        for band, position in zip(self._band_labels(), positions, strict=True):
            if self._parts.band is not None:
                BlockingDevice(self._parts.band).move(job, position)
            dark = self._dark_readings(job)
            steps = [self._read(job, self._monitor) for _ in self._visit(job, band, extras)]
            bands.append(band_intensities(steps, dark, reads_field=self.settings.reads == "field"))
            if not self._point_is_overloaded:
                self._check_sign(*bands[-1])
            if self._parts.shutter is not None:
                extras[f"{self.name}_dark{band}"] = float(dark.mean())
            if self._monitor is not None:
                extras[f"{self.name}_monitor{band}"] = float(np.mean([s.monitor for s in steps]))
        intensity, sd = np.array(bands).swapaxes(0, 1)
        return Measurement(intensity, sd, self._point_is_overloaded, extras)

    def _visit(self, job: Job, band: str, true_angles_deg: dict[str, float]) -> Iterator[None]:
        """Stop at each step once it has settled, and note the angles at which the stages stand.

        The order is always the same, so that backlash is too, and a calibration takes it out.
        """
        previous: Sequence[float | None] = [None] * len(self._mounts)
        for index, step in enumerate(self._steps):
            for mount, angle_deg, previous_deg in zip(self._mounts, step, previous, strict=True):
                if angle_deg != previous_deg:
                    mount.turn(job, angle_deg)
            previous = step
            job.sleep(self.settle_s.get())
            for mount, angle_deg in zip(self._mounts, step, strict=True):
                key = self._angle_key(mount, index, band)
                true_angles_deg[key] = mount.true_angle_deg(angle_deg)
            yield

    def _dark_readings(self, job: Job) -> Floats:
        if self._parts.shutter is None:
            # A dark of 0 means none, also for a detector that reads decibels.
            level = self.dark.get()
            return np.array([self._detector.linear(level) if level else 0.0])
        shutter = BlockingDevice(self._parts.shutter)
        opened, closed = self.settings.shutter_positions
        shutter.move(job, closed)
        job.sleep(self.settle_s.get())
        # The monitor may be behind the shutter too, so it is not read.
        dark = self._read(job, None).values
        shutter.move(job, opened)
        return dark

    def _read(self, job: Job, monitor: ScalarDetector | None) -> Repeats:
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

    def _band_labels(self) -> list[str]:
        """The ends of the data keys for each round of the steps."""
        if self._parts.polarimeter:
            return [""]
        return [f"_{band.label}" for band in self.readout.states.bands]

    def _angle_key(self, mount: Mount, step: int, band: str) -> str:
        """Such as `polarimeter_analyzer_deg_i45_300ghz` or `polarimeter_retarder_deg_r22p5`."""
        labels = self.readout.states.labels
        label = labels[step * len(labels) // len(self._steps)]
        if self._parts.polarimeter:
            label = label.rpartition("_")[0]
        return f"{self.name}_{mount.optic}_deg_{label}{band}"


def _as_list(value: Any) -> Any:
    """NumPy's arrays and numbers, and ranges, as Python's lists and numbers."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
