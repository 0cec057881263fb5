"""The one simulated world that all simulated and emulated instruments share."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.arrays import Floats
from ..config import Config, Simulation, SteppedConfig
from ..drivers import Clock, Context, VirtualClock, bench_config
from ..errors import InputError
from ..model import suggest
from ..optics import Passband
from ._axis import Axis
from ._flaws import draw_flaws
from ._followed import FollowedValue
from ._mueller import mueller_of, through, turn
from ._receiver import OPEN_V, Receiver
from ._rotor import Rotor
from ._rough import BandDrift
from ._train import Train
from .samples import (
    ChangingSample,
    PluginSetting,
    holder_part,
    true_spectrum,
    two_axes,
    wheel_filters,
)

if TYPE_CHECKING:
    import xarray as xr

# A band's signal below the open sector's, set so that the paper's contrasts come out.
_LEVEL_THZ = (0.1, 0.23, 0.33, 0.37, 0.41, 1.0)
_LEVEL_DB = (-13.0, -10.9, -12.2, -13.6, -15.1, -28.0)
_DRIFT_PERIOD_S = 750.0
# The share of a sector's width that the beam covers at the wheel.
_BEAM_SECTORS = 0.3
_QUICK_POINT_S = 1.5
_CACHED_PARTS = 32
_SAMPLE_ROLES = {"rotation": "deg", "x": "mm", "y": "mm"}


class Bench:
    """The simulated source, sample, stages, wheel and detector.

    Tests may set `source_level` (0 is off), the mounted `part`, and the faults of `rotor`. The
    session sets `run_geometry` to what the open run states, which replaces the configured one.

    `readers` gives the present value of other devices by name, for a sample that follows one.
    """

    def __init__(
        self,
        config: Config,
        clock: Clock | None = None,
        readers: Mapping[str, Callable[[], float]] | None = None,
    ) -> None:
        self.config = config = bench_config(config)
        self.clock = clock or VirtualClock()
        self.flaws = draw_flaws(config.simulation, config.wheel)
        self.rng = np.random.default_rng(config.simulation.seed)
        self.source_level = 1.0
        self._part = "sample"
        self.run_geometry: Mapping[str, Any] = {}
        self._angle_rng = np.random.default_rng([config.simulation.seed, *b"angles"])
        self.axes: dict[str, Axis] = {}
        for role, unit in _SAMPLE_ROLES.items():
            self.axis(role, unit)
        self._readers = {} if readers is None else readers
        self._followed: dict[str, FollowedValue] = {}
        self._sources: set[str] = set()
        wheel = config.wheel
        self.rotor = Rotor(self.clock, wheel.sector_count, self.rng.uniform(0, wheel.sector_count))
        self.receiver = Receiver(config.simulation, self.flaws.pickup, self.rng)
        self._passbands = wheel_filters(wheel, config.simulation)
        self._started_s = self.clock.now_s()
        self._part_mueller = functools.lru_cache(_CACHED_PARTS)(self._compute_part_mueller)
        stepped = config.stepped
        is_wheel = stepped is None or stepped.is_before_a_polarimeter
        bands_thz = (stepped and stepped.frequency_thz) or wheel.frequencies_thz
        self._sample = ChangingSample(config.simulation, PluginSetting(config.folder, bands_thz))
        self._wheel_train = self.train(self._passbands, stepped if is_wheel else None)
        self.light(self._started_s, self._passbands)  # so that a bad specimen is refused at once
        for followed in config.simulation.follow:
            readings, values = np.transpose(followed.points)
            curve = functools.partial(np.interp, xp=readings, fp=values)
            self.vary(followed.key, curve, source=followed.source)

        leak = self.flaws.leak_field * np.exp(1j * self.flaws.leak_phase_rad)
        self._filters = mueller_of(two_axes(1, leak, 0))
        level = 10 ** (np.interp(wheel.frequencies_thz, _LEVEL_THZ, _LEVEL_DB) / 20)
        # The lowest band stands for all below it too, so that no filter outshines the open sector.
        self._open_weight = np.append(2 * level[0], level[1:]) / (level.sum() + level[0])
        self._empty_beam_v = OPEN_V * float(level.max())
        self._gain = (level[:, None] * self.flaws.throughput).ravel()
        self._drift = BandDrift(config.simulation, len(level), bool(stepped), self._started_s)
        self._analyzer_deg = (wheel.analyzers_deg + self.flaws.analyzer_error_deg).ravel()

    @classmethod
    def of(cls, context: Context) -> Self:
        """The session's bench."""
        readers: dict[str, Callable[[], float]] = context.shared("readers", dict)
        return context.shared("bench", lambda: cls(context.config, context.clock, readers))

    @property
    def part(self) -> str:
        """What is mounted: "sample", "polarizer", "nothing", or a known plate.

        A known plate is "standard:THICKNESS_MM:N_ORDINARY", such as "standard:0.525:3.4175".
        """
        return self._part

    @part.setter
    def part(self, part: str) -> None:
        if part != "sample":
            self._part_mueller(part, self._passbands)  # so that an unknown one is refused at once
        self._part = part

    def axis(self, role: str, unit: str = "mm") -> Axis:
        """The simulated stage of that role. A new role gets a stage, which is rotary for "deg"."""
        if role not in self.axes:
            if unit == "deg":
                start = self.config.geometry.incidence_deg if role == "incidence" else 0.0
                is_off = role == "rotation" and self.config.simulation.size("angle_sd_deg")
                self.axes[role] = Axis(
                    self.clock,
                    reach=360.0,
                    speed=60.0,
                    acceleration=600.0,
                    start=start,
                    draw_error=self._angle_error_deg if is_off else None,
                )
            else:
                self.axes[role] = Axis(self.clock, reach=25.0, speed=20.0, acceleration=200.0)
        return self.axes[role]

    def follow(self, role: str, position: Callable[[], float] | None) -> None:
        """Take the position of a role from a function, in place of the bench's own stage.

        Parameters
        ----------
        role
            "rotation" or "incidence" (in degrees), "x" or "y" (in mm), or any other device.
        position
            Returns the present position. It is called often and from other threads, so it should
            be quick. None gives the role back to the bench's own stage.

        Examples
        --------
        >>> from thzpol_ophyd.config import load_config
        >>> bench = Bench(load_config())
        >>> bench.follow("rotation", lambda: 45.0)
        >>> float(bench.position("rotation"))
        45.0
        """
        # A new dictionary, because another thread may be going through the old one.
        followed = {name: value for name, value in self._followed.items() if name != role}
        if position is not None:
            followed[role] = FollowedValue(role, position, self.clock)
        self._followed = followed

    def vary(self, key: str, value: Callable[[float], float], source: str = "clock") -> None:
        """Make a number of the sample a function of what a device reads, or of the time.

        Parameters
        ----------
        key
            The number's place under [simulation], such as "plates[1].delta_n".
        value
            Gives the number for one reading of the source.
        source
            "clock" for the seconds since the bench was made, or the name of a device or role.

        Examples
        --------
        >>> from thzpol_ophyd.config import load_config
        >>> bench = Bench(load_config())
        >>> bench.follow("temperature", lambda: 100.0)
        >>> bench.vary("plates[1].delta_n", lambda kelvin: 5 / kelvin, source="temperature")
        >>> bench.truth().plates[0].delta_n
        0.05
        """
        self.config.simulation.number(key)

        def at(time_s: Floats) -> Floats:
            self.observe()
            known = ["clock", *self.axes, *self._followed, *self._readers]
            if source not in known:
                raise InputError(
                    f"the simulated {key} follows {source!r}, but there is no such device; "
                    f"{suggest(source, known)}"
                )
            read = time_s - self._started_s if source == "clock" else self.position(source, time_s)
            readings, index = np.unique(read, return_inverse=True)
            return np.array([value(reading) for reading in readings.tolist()], float)[index]

        self._sources = self._sources | {source}
        self._sample.varied[key] = at

    def truth(self) -> Simulation:
        """The table [simulation] with the numbers of this moment. No analysis may read it."""
        return self._sample.truth_at(self.clock.now_s())

    def observe(self) -> None:
        """Note the present value of all that the bench follows. Digitizers call this."""
        for name in self._sources:
            # A reader may be registered after the bench is made.
            if name in self._readers and name not in self._followed and name not in self.axes:
                self.follow(name, self._readers[name])
        for value in self._followed.values():
            value.observe()

    def position(self, role: str, time_s: ArrayLike | None = None) -> Floats:
        """Where the stage of that role is now, or was at these times."""
        time_s = np.asarray(self.clock.now_s() if time_s is None else time_s, float)
        if followed := self._followed.get(role):
            return followed.at(time_s)
        return self.axis(role).position_at(time_s)

    def geometry(self, time_s: Floats) -> tuple[Floats | float, bool]:
        """The angle of incidence on the sample at these times, and whether it is reflected."""
        stated, configured = self.run_geometry, self.config.geometry
        reflection = stated.get("reflection", configured.reflection)
        if "incidence_deg" not in stated and "incidence" in {*self.axes, *self._followed}:
            return self.position("incidence", time_s), reflection
        return stated.get("incidence_deg", configured.incidence_deg), reflection

    def source_power(self, time_s: Floats) -> Floats:
        """The source's power at these times, which is one but for `source_level` and its drift."""
        cycle = 2 * np.pi * (time_s - self._started_s) / _DRIFT_PERIOD_S
        drift = self.flaws.drift * np.sin(cycle + self.flaws.drift_phase_rad)
        return np.asarray(self.source_level * (1 + drift))

    def compress(self, signal: Floats, empty_beam: float) -> Floats:
        """What the detector reads of a signal, if `empty_beam` is that of its brightest band."""
        if not (loss := self.flaws.compression / empty_beam):
            return signal
        unsaturated = np.minimum(signal, 0.5 / loss)
        return np.asarray(unsaturated * (1 - loss * unsaturated))

    def stokes(self, passband: Passband) -> Floats:
        """The Stokes vector behind whatever is mounted, now, averaged over a band.

        Parameters
        ----------
        passband
            The band as it is stated. On a real bench, the true one differs a little.

        Returns
        -------
        (S0, S1, S2, S3), where the source gives an S0 of one.

        Examples
        --------
        >>> from thzpol_ophyd.config import load_config
        >>> bench = Bench(load_config({"simulation": {"flaws": False}}))
        >>> bench.stokes(Passband(0.37, bandwidth=0.15))[:2].round(6).tolist()
        [0.780981, 0.780981]
        """
        return np.asarray(self.light(self.clock.now_s(), [passband])[0, 0])

    def stokes_at(self, frequency_thz: ArrayLike) -> Floats:
        """The Stokes vectors behind whatever is mounted, now, as (frequencies, 4)."""
        frequencies = np.array(frequency_thz, float, ndmin=1)
        if (
            frequencies.ndim > 1
            or not frequencies.size
            or not 0 < frequencies.min() <= frequencies.max() < np.inf
        ):
            raise InputError("frequency_thz must be one positive number, or a list of them")
        passbands = [Passband(each) for each in frequencies.tolist()]
        return np.asarray(self.light(self.clock.now_s(), passbands)[0])

    def light(self, time_s: ArrayLike, passbands: Sequence[Passband]) -> Floats:
        """The Stokes vectors behind whatever is mounted, as (times, passbands, 4).

        The source gives an S0 of one in each passband, and no generator is in the way.
        """
        return self.at_analyzer(time_s, self.train(passbands))

    def train(self, passbands: Sequence[Passband], stepped: SteppedConfig | None = None) -> Train:
        """This bench's optics for those settings, each of which gets a stage."""
        train = Train(passbands, stepped, self.config.simulation, self.flaws.leak_field)
        for role in train.angles_deg:
            self.axis(role, "deg")
        return train

    def at_analyzer(self, time_s: ArrayLike, train: Train) -> Floats:
        """As `light`, but with a train's generator before the sample and its retarder behind."""
        time_s = np.array(time_s, float, ndmin=1)
        angle_deg, x_mm, y_mm = (self.position(role, time_s) for role in _SAMPLE_ROLES)
        return self._light(time_s, angle_deg, np.column_stack([x_mm, y_mm]), train)

    def signal_v(self, time_s: Floats) -> Floats:
        """The detector's signal at each moment, from wherever wheel and stages then stand."""
        wheel = self.config.wheel
        sector_deg = 360 / wheel.sector_count
        place = self.rotor.progress(time_s) - self.config.simulation.trigger_offset_deg / sector_deg
        if self.rotor.backwards:
            place = -place
        sector = np.floor(place).astype(np.int64)
        off_centre = place - sector - 0.5
        passing = np.array(wheel.passing)
        light = self._drifted(self.at_analyzer(time_s, self._wheel_train), time_s)
        signal_v = self._detect(light, passing[sector % len(passing)], off_centre * sector_deg)
        spill = np.clip((np.abs(off_centre) - 0.5) / _BEAM_SECTORS + 0.5, 0, 1)
        if spill.any():
            side = np.sign(off_centre).astype(np.int64)
            neighbour = passing[(sector + side) % len(passing)]
            beside_v = self._detect(light, neighbour, (off_centre - side) * sector_deg)
            signal_v += (beside_v - signal_v) * spill**2 * (3 - 2 * spill)
        return self.compress(signal_v, self._empty_beam_v)

    def quick_scan(
        self, angles_deg: Sequence[float] | Floats, part: str = "sample"
    ) -> "xr.Dataset":
        """A rotation scan of a part as the power detector would see it, without any devices.

        It is far quicker than a plan, and so serves for statistics. The part stays mounted.
        """
        from ..analysis import build_scan
        from ..dataset import with_geometry

        wheel, count = self.config.wheel, len(angles_deg)
        time_s = np.arange(count) * _QUICK_POINT_S
        sectors = np.tile(np.arange(wheel.sector_count), count)
        true_deg = np.add(angles_deg, [self._angle_error_deg() for _ in angles_deg])
        read_back = {"angle_readback_deg": true_deg} if self.config.simulation.encoder else {}
        each_s, each_deg = (np.repeat(a, wheel.sector_count) for a in (time_s, true_deg))
        stage_mm = np.tile(self.config.simulation.centre_mm, (len(sectors), 1))
        self.part = part
        each_s = self.clock.now_s() + each_s
        light = self._drifted(self._light(each_s, each_deg, stage_mm, self._wheel_train), each_s)
        self.clock.sleep(count * _QUICK_POINT_S)
        signal_v = self._detect(light, sectors, np.zeros(len(sectors))).reshape(count, -1)
        signal_v = self.compress(signal_v, self._empty_beam_v)
        value_v, sd_v = self.receiver.power(signal_v, self.config.polarimeter.turns)
        scan = build_scan(
            {"angle_deg": angles_deg},
            wheel.by_band(value_v),
            wheel.by_band(sd_v),
            wheel,
            per_point={"time_s": time_s, **read_back},
            attrs={
                "sample": self.config.sample.model_dump(mode="json"),
                "simulated": True,
                "bench": self.config.simulation.bench_id,
            },
        )
        incidence_deg, reflection = self.geometry(each_s[:1])
        if part == "sample" and (reflection or np.any(incidence_deg)):
            return with_geometry(scan, float(np.mean(incidence_deg)), reflection)
        return scan

    def _angle_error_deg(self) -> float:
        return self._angle_rng.normal(0, self.config.simulation.size("angle_sd_deg"))

    def _drifted(self, light: Floats, time_s: Floats) -> Floats:
        """The light at the wheel with each band's drift, as (times, bands, a band's filters, 4)."""
        power = self._drift.power(time_s)
        return (
            light.reshape(*power.shape, len(self._passbands) // power.shape[1], 4)
            * power[..., None, None]
        )

    def _compute_part_mueller(self, part: str, passbands: tuple[Passband, ...]) -> Floats:
        simulation = self.config.simulation
        mueller = holder_part(part, simulation, self.flaws.leak_field).mueller
        return np.array([mueller(true_spectrum(each, simulation)) for each in passbands])

    def _light(self, time_s: Floats, angle_deg: Floats, stage_mm: Floats, train: Train) -> Floats:
        polarization = turn(train.behind_first_grid, self.flaws.input_tilt_deg)
        source = self.source_power(time_s)[:, None, None] * polarization
        if (part := self.part) == "sample":
            mueller = self._sample.mueller(
                time_s, angle_deg, stage_mm, train.slices, *self.geometry(time_s)
            )
        else:
            mueller = self._part_mueller(part, train.slices)
        return train.transmit(source, mueller, angle_deg, lambda role: self.position(role, time_s))

    def _detect(self, light: Floats, sector: NDArray[np.int64], turned_deg: Floats) -> Floats:
        """The signal behind each `sector` (an index into the wheel's labels), turned off centre."""
        slot = np.maximum(sector - 2, 0)
        band = slot // len(self.config.wheel.analyzers_deg)
        analyzer_deg = self._analyzer_deg[slot] + turned_deg
        own = light[np.arange(len(band)), band, slot % light.shape[2]]
        passed = through(self._filters[band], own, analyzer_deg)
        filtered = self._gain[slot] * (passed @ self.flaws.detector)
        # Across the source's whole spectrum, the circular part averages away.
        unfiltered = self._open_weight @ light[:, :, 0, :3] @ self.flaws.detector[:3]
        return np.asarray(OPEN_V * np.select([sector == 0, sector == 1], [unfiltered, 0], filtered))
