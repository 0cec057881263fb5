"""The stepped polarimeter over other people's devices, against Jones calculus written out here."""

import re
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plans as bp
from bluesky.utils import FailedStatus, RunEngineInterrupted
from hypothesis import given
from hypothesis import strategies as st
from ophyd import Component, Device, Signal, SoftPositioner
from ophyd.sim import SynAxis, SynSignal

from thzpol_ophyd import testing
from thzpol_ophyd.analysis import calibrate
from thzpol_ophyd.dataset import scan_from_documents
from thzpol_ophyd.devices import SteppedPolarimeter, as_detector, as_stage
from thzpol_ophyd.errors import InputError, InstrumentError


class Mount(SoftPositioner):
    """A stage that arrives at once, `error_deg` from its target."""

    error_deg = 0.0

    def __init__(self, name="mount", **options):
        super().__init__(name=name, init_pos=0.0, **options)

    def _setup_move(self, position, status):
        super()._setup_move(position + self.error_deg, status)

    def read(self):
        return {self.name: {"value": self.position, "timestamp": 0}}

    def describe(self):
        return {self.name: {"source": "test", "dtype": "number", "shape": []}}


class Meter:
    """A readable that is no ophyd device, and needs no trigger."""

    parent = None

    def __init__(self, function, name="meter"):
        self.function, self.name = function, name

    def read(self):
        return {self.name: {"value": self.function(), "timestamp": 0}}

    def describe(self):
        return {self.name: {"source": "test", "dtype": "number", "shape": [], "units": "V"}}


def direction(angle_deg):
    return np.array([np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))])


def malus(mount, aolp_deg=30):
    return np.cos(np.radians(mount.position - aolp_deg)) ** 2


def point(polarimeter):
    polarimeter.trigger().wait(60)
    prefix = f"{polarimeter.name}_"
    return {k.removeprefix(prefix): each["value"] for k, each in polarimeter.read().items()}


@pytest.fixture(scope="module")
def engine():
    return RunEngine({}, context_managers=[])


@given(st.floats(-89, 89), st.floats(-44, 44), st.sampled_from([60, 90, 127]), st.floats(-90, 90))
def test_a_retarder_gives_the_whole_ellipse(aolp_deg, ellipticity_deg, retardance_deg, fast_deg):
    major, minor = direction(ellipticity_deg)
    field = major * direction(aolp_deg) + 1j * minor * direction(aolp_deg + 90)
    mount = Mount()

    def power():
        fast, slow = (direction(mount.position + fast_deg + turn) for turn in (0, 90))
        behind = fast * (fast @ field) + slow * (slow @ field) * np.exp(
            1j * np.radians(retardance_deg)
        )
        return abs(direction(20) @ behind) ** 2

    waveplate = {"retardance_deg": retardance_deg, "fast_axis_deg": fast_deg}
    polarimeter = SteppedPolarimeter(
        Meter(power), None, 20, 0.3, retarder=mount, waveplate=waveplate
    )
    seen = point(polarimeter)
    assert seen["s3_300ghz"] == pytest.approx(2 * (field[0].conj() * field[1]).imag, abs=1e-9)
    found = [seen[f"{key}_300ghz"] for key in ("dop", "aolp_deg", "ellipticity_deg")]
    assert found == pytest.approx([1, aolp_deg, ellipticity_deg], abs=1e-6)


def test_it_keeps_blueskys_protocols_and_hints_no_s3_without_a_retarder():
    mount = SynAxis(name="mount")
    diode = SynSignal(lambda: malus(mount), name="diode")
    polarimeter = SteppedPolarimeter(diode, mount, np.arange(0, 180, 60), 0.3, name="p")
    testing.check_device(polarimeter)
    assert polarimeter.hints["fields"] == ["p_s0_300ghz", "p_dolp_300ghz", "p_aolp_deg_300ghz"]
    assert polarimeter.read_configuration()["p_simulated"]["value"]
    assert np.isnan(point(polarimeter)["i60_300ghz_sd"])


def test_bands_dark_and_monitor_with_a_flickering_source():
    mount, source, shutter = Mount(), Mount("source"), Signal(name="shutter", value=1)
    rng, level = np.random.default_rng(0), [1.0]

    def field():
        level[0] = rng.uniform(0.5, 1.5)
        amplitude = direction(mount.position) @ direction(100 * source.position)
        return 0.2 + shutter.get() * np.sqrt(level[0]) * amplitude

    polarimeter = SteppedPolarimeter(
        Meter(field),
        mount,
        frequency_thz=[0.1, 0.4],
        band=source,
        reads="field",
        shutter=shutter,
        monitor=Meter(lambda: 2 * level[0], "monitor"),
        repeats=2,
    )
    seen = point(polarimeter)
    for band, aolp_deg in [("100ghz", 10), ("400ghz", 40)]:
        found = [seen[f"{key}_{band}"] for key in ("s0", "dolp", "aolp_deg", "dark")]
        assert found == pytest.approx([0.5, 1, aolp_deg, 0.2])
    assert set(polarimeter.describe()) == set(polarimeter.read())
    assert polarimeter.describe()["polarimeter_i0_100ghz"]["units"] == "V^2/V"
    assert not polarimeter.readout.simulated


@pytest.mark.parametrize("reads", ["power", "field"])
def test_the_uncertainty_is_the_scatter_of_the_points(reads):
    mount, rng = Mount(), np.random.default_rng(1)
    meter = Meter(lambda: 0.1 + malus(mount) + rng.normal(0, 0.01))
    polarimeter = SteppedPolarimeter(
        meter, mount, frequency_thz=1, repeats=3, dark=0.1, reads=reads
    )
    points = [point(polarimeter) for _ in range(150)]
    value, sd = (np.array([p[f"i0_1000ghz{end}"] for p in points]) for end in ("", "_sd"))
    assert value.mean() == pytest.approx(0.75 if reads == "power" else 0.75**2, abs=0.002)
    assert np.sqrt(np.mean(sd**2)) == pytest.approx(value.std(), rel=0.15)
    assert sd.min() > 0.2 * value.std()


def test_the_real_polarized_detector_follows_cos4(shared_data):
    """A wire grid turned before a photoconductive antenna, in a beam polarized along it."""
    energies, background = {}, None
    for path in sorted((shared_data / "tds-wire-grid-scan").glob("*.txt")):
        time_ps, signal = np.loadtxt(path, usecols=(0, 1), unpack=True)
        frequency_thz = np.fft.rfftfreq(len(signal), np.diff(time_ps).mean())
        in_band = (frequency_thz >= 0.2) & (frequency_thz <= 1)
        energy = np.sum(np.abs(np.fft.rfft(signal)[in_band]) ** 2)
        if angle := re.search(r"_a(-?\d+)", path.stem):
            energies[int(angle[1])] = energy, background
        elif path.stem.endswith("bg"):
            background = energy
    mount = Mount()
    parts = {
        "detector": Meter(lambda: energies[mount.position][0]),
        "monitor": Meter(lambda: energies[mount.position][1], "monitor"),
        "analyzer": mount,
    }
    scan = {"analyzers_deg": sorted(energies), "frequency_thz": 0.5}
    seen = point(SteppedPolarimeter(**parts, **scan, detector_axis_deg=0))
    found = [seen[f"{key}_500ghz"] for key in ("s0", "dolp", "aolp_deg")]
    assert found[:2] == pytest.approx([1, 1], abs=0.015)
    assert abs(found[2]) < 1
    # Taken for Malus's law, the same readings give light that cannot exist.
    assert point(SteppedPolarimeter(**parts, **scan))["dolp_500ghz"] > 1.15


def test_true_angles_are_recorded_and_a_wrong_one_is_not_passed_over(caplog):
    mount = Mount()
    polarimeter = SteppedPolarimeter(Meter(lambda: malus(mount)), mount, frequency_thz=0.3)
    mount.error_deg = 180.4
    assert point(polarimeter)["analyzer_deg_i45_300ghz"] == pytest.approx(225.4)
    (warning,) = caplog.messages
    assert "stood at 180.4°, and not at 0°" in warning
    mount.error_deg = 20
    with pytest.raises(InstrumentError, match="mount: the analyzer stood at 20°"):
        point(polarimeter)
    assert np.isnan(polarimeter.read()["polarimeter_i0_300ghz"]["value"])


def test_overloads_and_readings_that_are_no_numbers(caplog):
    mount = Mount()
    flagging = as_detector(lambda: malus(mount), name="a", is_overloaded=lambda: malus(mount) > 0.9)
    for meter, level in [(flagging, None), (Meter(lambda: -malus(mount), "a"), 0.9)]:
        polarimeter = SteppedPolarimeter(meter, mount, frequency_thz=0.3, overload_level=level)
        with pytest.raises(InstrumentError, match="a: it is overloaded"):
            point(polarimeter)
        polarimeter.stop_on_clipping.put(False)
        caplog.clear()
        assert [point(polarimeter)["clipped"] for _ in range(2)] == [True, True]
        assert len(caplog.messages) == 1
    with pytest.raises(InstrumentError, match="meter: it read nan"):
        point(SteppedPolarimeter(Meter(lambda: np.nan), mount, frequency_thz=0.3))
    dead = Meter(lambda: 0, "monitor")
    with pytest.raises(InstrumentError, match="monitor: the power monitor reads 0"):
        point(SteppedPolarimeter(Meter(lambda: 1), mount, frequency_thz=0.3, monitor=dead))


def test_an_inverted_detector_is_named_and_noise_in_the_dark_is_not(caplog):
    mount, level, rng = Mount(), [1], np.random.default_rng(0)
    meter = Meter(lambda: level[0] * malus(mount) + rng.normal(0, 0.01))
    for levels, repeats in [([1] + [0] * 10, 1), ([0] * 10, 3), ([-1, -1], 1), ([-1], 3)]:
        polarimeter = SteppedPolarimeter(meter, mount, frequency_thz=0.3, repeats=repeats)
        caplog.clear()
        for level[0] in levels:
            point(polarimeter)
        assert caplog.text.count("its sign is inverted") == (levels[0] < 0)


@pytest.mark.parametrize("reads", ["power", "field"])
@pytest.mark.parametrize(("units", "linear"), [("dBm", "mW"), ("dBW", "W"), ("dB", "")])
def test_decibels_are_converted_to_a_power(units, linear, reads):
    mount = Mount()
    meter = as_detector(
        lambda: 10 * np.log10(1e-3 * (0.8 * malus(mount) + 0.1)), name="meter", units=units
    )
    polarimeter = SteppedPolarimeter(meter, mount, frequency_thz=0.3, reads=reads, overload_level=5)
    seen = point(polarimeter)
    found = [seen[f"{key}_300ghz"] for key in ("s0", "dolp", "aolp_deg")]
    assert found == pytest.approx([1e-3, 0.8, 30])
    assert polarimeter.describe()["polarimeter_i0_300ghz"].get("units", "") == linear


def test_dark_and_monitor_in_decibels():
    mount = Mount()
    meter = as_detector(lambda: 10 * np.log10(malus(mount) + 0.1), name="meter", units="dBm")
    monitor = as_detector(lambda: -20, name="monitor", units="dBm")
    seen = point(SteppedPolarimeter(meter, mount, frequency_thz=0.3, dark=-10, monitor=monitor))
    assert [seen["s0_300ghz"], seen["dolp_300ghz"]] == pytest.approx([100, 1])
    with pytest.raises(InputError, match="meter reads dBV"):
        SteppedPolarimeter(as_detector(float, name="meter", units="dBV"), mount, frequency_thz=0.3)


@pytest.mark.parametrize("overload", [9.9e37, -9.9e37, 9.91e37])
def test_scpis_overload_value_is_no_reading(overload):
    mount = Mount()

    def read():
        return overload if mount.position == 45 else malus(mount)

    adapted = as_detector(read, name="meter", units="dBm")
    for meter in (Meter(read), adapted):
        polarimeter = SteppedPolarimeter(meter, mount, frequency_thz=0.3, repeats=2)
        with pytest.raises(InstrumentError, match="meter: it is overloaded"):
            point(polarimeter)
        assert meter is not adapted or adapted.overloaded.get()
        polarimeter.stop_on_clipping.put(False)
        seen = point(polarimeter)
        assert (seen["clipped"], np.isnan(seen["i45_300ghz"])) == (True, True)


@pytest.mark.parametrize("kind", [str, Path])
def test_a_calibration_may_be_the_path_of_its_file(tmp_path, kind):
    polarizer, mount = SynAxis(name="polarizer"), Mount()
    # The analyzer stands 2° further than it says.
    parts = {"detector": Meter(lambda: malus(mount, polarizer.position - 2)), "analyzer": mount}
    documents = []
    plan = bp.scan([SteppedPolarimeter(**parts, frequency_thz=0.3)], polarizer, 0, 180, 19)
    RunEngine(context_managers=[])(plan, lambda *pair: documents.append(pair))
    scan = scan_from_documents(documents).rename(polarizer="angle_deg")
    calibrate(scan).save(file := tmp_path / "grid.json")
    polarizer.set(30).wait(20)
    seen = point(SteppedPolarimeter(**parts, frequency_thz=0.3, calibration=kind(file)))
    assert seen["aolp_deg_300ghz"] == pytest.approx(30, abs=0.01)
    with pytest.raises(InputError, match=r"other\.json: No such file"):
        SteppedPolarimeter(**parts, frequency_thz=0.3, calibration=kind(tmp_path / "other.json"))


def test_an_asynchronous_analyzer_needs_only_set(engine):
    core = pytest.importorskip("ophyd_async.core")

    class Grid(core.Device):
        position = 0.0

        @core.AsyncStatus.wrap
        async def set(self, angle_deg):
            self.position = angle_deg

    grid = Grid(name="grid")
    polarimeter = SteppedPolarimeter(Meter(lambda: malus(grid)), grid, frequency_thz=0.3)
    engine(bp.count([polarimeter]))
    assert polarimeter.aolp_deg_300ghz.get() == pytest.approx(30)


class LockIn(Device):
    x = Component(Signal, value=1.0)
    y = Component(Signal, value=0.0)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"detector": LockIn(name="lock_in")}, "lock_in reads lock_in_x, lock_in_y"),
        ({"detector": lambda: 1}, "as_detector"),
        ({"analyzer": None}, "need an analyzer"),
        ({"analyzer": Mount(egu="rad")}, "must move in deg"),
        ({"analyzer": Mount(limits=(0, 100))}, "135"),
        ({"analyzers_deg": [0, 90, 180]}, "polarimeter: .*angles"),
        ({"analyzers_deg": [0, 45, 90], "detector_axis_deg": 0}, "cannot fix"),
        ({"frequency_thz": ()}, "give frequency_thz"),
        ({"frequency_thz": 300}, "between 0.01 and 10"),
        ({"frequency_thz": [0.2, 0.3]}, "need a band"),
        ({"retarder": Mount("plate")}, "needs a waveplate"),
        ({"retarder": Mount("plate"), "waveplate": {"retardance_deg": 360}}, "no whole"),
        ({"repeats": 0}, "repeats"),
        ({"reads": "amplitude"}, "'power' or 'field'"),
    ],
)
def test_bad_arguments_are_named_at_once(arguments, words):
    usual = {"detector": Meter(lambda: 1), "analyzer": Mount(), "frequency_thz": 0.3}
    with pytest.raises(InputError, match=words):
        SteppedPolarimeter(**{**usual, **arguments})


def test_parts_are_staged_for_a_run_even_if_the_plan_stages_one_too(engine):
    mount, lock_in = SynAxis(name="mount"), LockIn(name="lock_in")
    lock_in.x.kind = "hinted"
    lock_in.stage_sigs["x"] = 2.0
    polarimeter, events = SteppedPolarimeter(lock_in, mount, frequency_thz=0.3), []
    for _ in range(2):
        engine(bp.count([polarimeter, mount]), {"event": lambda _, event: events.append(event)})
        assert (events[-1]["data"]["polarimeter_i0_300ghz"], lock_in.x.get()) == (2, 1)


@pytest.mark.parametrize("library", ["ophyd", "ophyd-async"])
def test_a_pause_in_mid_point_measures_that_point_again(engine, library):
    aolp_deg, visited = [70], []

    def power(angle_deg):
        visited.append(angle_deg)
        if len(visited) == 2:
            threading.Thread(target=engine.request_pause).start()
            time.sleep(0.02)
        return float(np.cos(np.radians(angle_deg - aolp_deg[0])) ** 2)

    if library == "ophyd":
        mount = SynAxis(name="mount", delay=0.1)
        diode = SynSignal(lambda: power(mount.position), name="diode")
        visited.clear()
    else:
        mount, diode = asynchronous_parts(power)
    polarimeter, events = SteppedPolarimeter(diode, mount, frequency_thz=0.3), []
    with pytest.raises(RunEngineInterrupted):
        engine(bp.count([polarimeter]), {"event": lambda _, event: events.append(event)})
    assert not polarimeter.worker.busy
    aolp_deg[0] = 30
    engine.resume()
    assert visited[-4:] == pytest.approx([0, 45, 90, 135])
    assert [e["data"]["polarimeter_aolp_deg_300ghz"] for e in events] == [pytest.approx(30)]


def asynchronous_parts(power):
    core = pytest.importorskip("ophyd_async.core")
    from ophyd_async.sim import SimMotor

    class Diode(core.StandardReadable):
        def __init__(self, name=""):
            with self.add_children_as_readables(core.StandardReadableFormat.HINTED_SIGNAL):
                self.value, self.show = core.soft_signal_r_and_setter(float)
            super().__init__(name)

        @core.AsyncStatus.wrap
        async def trigger(self):
            self.show(power(await mount.user_readback.get_value()))

    with core.init_devices():
        mount, diode = SimMotor(instant=False), Diode()
    from bluesky.run_engine import call_in_bluesky_event_loop

    async def speed_up():
        await mount.velocity.set(1000)
        await mount.acceleration_time.set(0.01)

    call_in_bluesky_event_loop(speed_up())
    return mount, diode


def test_pymeasures_instruments_through_the_adapters(engine):
    from pymeasure.instruments.newport import ESP300
    from pymeasure.instruments.srs import SR830
    from pymeasure.test import expected_protocol

    exchanges = [("LIAS?2", "0"), ("OUTP?3", "2.5e-3"), ("LIAS?2", "1")]
    with expected_protocol(SR830, exchanges) as lock_in:
        meter = as_detector(
            lambda: lock_in.magnitude, name="m", is_overloaded=lock_in.is_out_of_range
        )
        meter.trigger().wait(60)
    assert {key: r["value"] for key, r in meter.read().items()} == {
        "m": 2.5e-3,
        "m_overloaded": True,
    }
    with expected_protocol(ESP300, [("1PA45", None), ("1TP", "20"), ("1TP", "44.999")]) as esp:
        mount = as_stage(
            lambda: esp.x.position, lambda deg: setattr(esp.x, "position", deg), name="s"
        )
        mount.set(45).wait(60)


def test_an_adapted_stage_that_never_arrives_is_stopped(engine):
    stops = []
    stuck = as_stage(lambda: 3, float, name="stuck", timeout_s=0.01, stop=lambda: stops.append(1))
    with pytest.raises(FailedStatus, match=r"stuck: after 0\.01 s it is at 3 deg, not at 10"):
        engine(bp.scan([], stuck, 10, 20, 2))
    assert stops == [1]
    with pytest.raises(InputError, match="get must be a function"):
        as_detector(0.5, name="meter")
