"""The polarimeter that steps an analyzer, a retarder, a generator, or any of them together."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from ophyd import Component
from pydantic import Field

from ...config import SteppedConfig
from ...drivers import Clock
from ...errors import InputError
from ...optics import Retarder
from ..core import (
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
from ._acquisition import StepAcquisition
from ._duration import Duration
from ._extras import Extras
from ._mount import Mount
from ._parts import Parts
from ._route import Route
from ._sensors import Sensor

if TYPE_CHECKING:
    from ...analysis.instrument import CalibrationSource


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
    up_and_down
        Whether each point goes through its steps and then back, and averages the two passes. A
        steady drift then weighs all steps alike, and cannot pass for a polarization.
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
    up_and_down = Component(Reading, value=False, kind="config")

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
        up_and_down: bool = False,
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
        self.up_and_down.show(settings.up_and_down)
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
        self._acquisition = StepAcquisition(self, parts, self._route, sensor, self._monitor)
        self._is_staged = self._is_checked = False
        if parts.can_be_asked_now:
            self._check_parts()

    @property
    def parts(self) -> Sequence[Any]:
        return self._parts.devices

    def stage(self) -> list[Any]:
        staged = list(super().stage())
        self._is_staged, self._is_checked = True, False
        self._acquisition.begin_run()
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
        return self._acquisition.duration()

    def measure(self, job: Job) -> Measurement:
        if self._is_staged:
            self._parts.stage(job)
        if not self._is_checked:
            self._check_parts()
        try:
            if inner := self._parts.polarimeter:
                return self._acquisition.with_polarimeter(job, inner, self._extras)
            return self._acquisition.with_detector(job, self._extras)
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


def _as_list(value: Any) -> Any:
    """NumPy's arrays and numbers, and ranges, as Python's lists and numbers."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
