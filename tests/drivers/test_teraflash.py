import itertools
import socket

import numpy as np
import pytest

from thzpol_ophyd.drivers import DetectorDriver, VirtualClock
from thzpol_ophyd.drivers.teraflash import TeraFlash
from thzpol_ophyd.errors import InstrumentError
from thzpol_ophyd.sim.emulators.teraflash import EmulatedTeraFlash

# What the bench's antenna gives for the empty beam behind a parallel analyzer.
PEAK_NA = 400
CONFIG = {"stepped": {"frequency_range_thz": [0.2, 2]}, "simulation": {"ideal": True}}


@pytest.fixture
def rig(make_rig):
    rig = make_rig(CONFIG, clock=VirtualClock())
    rig.bench.part = "nothing"
    return rig


@pytest.fixture
def build(rig):
    def rebuild(**options):
        if rig.drivers:
            rig.drivers.pop().close()
        return rig.build(EmulatedTeraFlash, "detector", **{"timeout_s": 0.3, **options})

    return rebuild


def peak_na(reading):
    return np.abs(reading.value).max()


def cross_the_analyzer(rig):
    """It ends at the very moment at which the stage stops, and the move is shorter than a scan."""
    analyzer, clock = rig.bench.axis("analyzer", "deg"), rig.context.clock
    clock.sleep(5.003)
    analyzer.speed, analyzer.acceleration = 1e6, 1e12
    analyzer.move_to(90)
    clock.sleep(1e-4)
    assert not analyzer.is_moving()


@pytest.mark.parametrize("prefix", ["", "OK "])
def test_settings_go_on_the_wire_as_documented_and_are_read_back(build, prefix):
    host = build().emulator
    host.reply_prefix = prefix
    wanted = {"begin_ps": 1200.5, "range_ps": 50, "average": 7, "sensitivity_na": 1000}
    driver = build(**wanted)
    assert isinstance(driver, DetectorDriver)
    assert [command for command in host.heard if command.startswith("RC-")] == [
        *("RC-RUN : OFF", "RC-BEGIN %.1f 1200.5", "RC-RANGE %d 50", "RC-AVERAGE %d 7"),
        "RC-RUN : ON",
    ]
    assert (driver.settings(), driver.unit()) == (wanted, "nA")
    assert driver.time_ps() == pytest.approx(np.linspace(1200.5, 1250.45, 1000))
    reading = driver.read()
    assert (reading.value.shape, reading.overloaded) == ((1000,), False)
    assert peak_na(reading) == pytest.approx(PEAK_NA, rel=0.02)
    assert build(sensitivity_na=300).read().overloaded
    with pytest.raises(InstrumentError, match="was given range_ps = 60, and has 50"):
        build(range_ps=60)
    assert host.is_on["RUN"]


@pytest.mark.parametrize(
    ("auto_restarts", "sends_in_wait", "average"),
    list(itertools.product([True, False], [True, False], [1, 3, 40])),
)
def test_no_trace_holds_a_scan_from_before_the_stage_stopped(
    rig, build, auto_restarts, sends_in_wait, average
):
    driver = build(average=average, range_ps=20)
    driver.emulator.auto_restarts, driver.emulator.sends_in_wait = auto_restarts, sends_in_wait
    cross_the_analyzer(rig)
    driver.clear_overload()
    assert peak_na(driver.read()) < 1e-4


@pytest.mark.parametrize(("auto_restarts", "averages"), [(True, 1), (False, 1), (False, 2)])
def test_without_the_guard_it_would(rig, build, monkeypatch, auto_restarts, averages):
    driver = build(average=40, range_ps=20)
    driver.emulator.auto_restarts = auto_restarts
    unguarded = itertools.chain.from_iterable(driver._average(1) for _ in range(averages))
    monkeypatch.setattr(driver, "_average_afresh", lambda: unguarded)
    cross_the_analyzer(rig)
    assert peak_na(driver.read()) > PEAK_NA / 50


def test_an_abandoned_average_is_not_used(rig, build):
    driver = build(range_ps=20)
    while not driver.is_ready():
        rig.context.clock.sleep(0.05)
    cross_the_analyzer(rig)
    driver.clear_overload()
    assert peak_na(driver.read()) < 1e-4


def test_nothing_is_switched_on_unasked_and_what_was_is_switched_off(build):
    host = build().emulator
    host.is_on |= {"LASER": False, "VOLT1": False, "RUN": False}
    was_on = dict(host.is_on)
    with pytest.raises(InstrumentError, match=r"laser is off.*switch_on = true"):
        build(range_ps=20).read()
    assert not any(command.endswith(": ON") for command in host.heard)
    driver = build(switch_on=True)
    assert peak_na(driver.read()) > PEAK_NA / 2
    driver.is_ready()
    driver.close()
    assert host.is_on == was_on

    host.is_on["LASER"] = True
    host.refuse("RC-RUN : ON")
    with pytest.raises(InstrumentError, match="refused 'RC-RUN : ON'"):
        build(switch_on=True)
    assert host.is_on == {**was_on, "LASER": True}


def repeat_the_frame(host):
    frame = host.frame()
    host.frame = lambda: frame


FAULTS = {
    "no reply to 'RD-LASER'.*host program must be running": lambda host: host.unplug(),
    "refused 'RC-AUTO : ON'": lambda host: host.refuse("AUTO : ON"),
    "answers RD-LASER with 'X=ON'": lambda host: setattr(host, "reply_prefix", "x="),
    "emitter is off": lambda host: host.is_on.update(VOLT1=False),
    "an average of 0.5 s has not ended": lambda host: setattr(host, "_scan", lambda: None),
    "no trace comes from TCP port": lambda host: host.fall_silent("frame"),
    "ended within a frame": lambda host: host.drop_connection(),
    "are no time and signal": lambda host: setattr(host, "frame", lambda: b"000008a,b\r\n1,2"),
    "from 851 to 871 ps, and not 400 from 850": lambda host: host.settings.update(BEGIN=851),
    "previous trace again": repeat_the_frame,
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_and_the_next_reading_works(build, words):
    driver = build(range_ps=20)
    host = driver.emulator
    driver.read()
    FAULTS[words](host)
    with pytest.raises(InstrumentError, match=f"detector: .*{words}"):
        [driver.read() for _ in range(2)]
    host.mend()
    host.reply_prefix, host.is_on["VOLT1"], host.settings["BEGIN"] = "", True, 850
    for method in ("frame", "_scan"):
        vars(host).pop(method, None)
    assert peak_na(driver.read()) > PEAK_NA / 2


def test_a_late_reply_never_answers_the_next_query(build):
    driver = build()
    settings = driver.settings()
    driver.emulator.answer_late(0.4, "RD-BEGIN")
    assert driver.settings() == settings


def test_the_real_driver_takes_its_ports_from_its_settings(rig, build):
    emulated = build()
    ports = {**emulated.emulator.ports, "source_port": 0}
    with pytest.raises(InstrumentError, match=f"UDP port {ports['reply_port']} is not free"):
        rig.build(TeraFlash, "detector", **ports)
    emulated.close()
    real = rig.build(TeraFlash, "detector", **ports)
    assert (real.simulated, peak_na(real.read()) > PEAK_NA / 2) == (False, True)


def test_the_emulator_sends_the_documented_frame(rig, build):
    host = build(range_ps=20).emulator
    rig.context.clock.sleep(1)
    with socket.create_connection(("127.0.0.1", host.ports["sync_port"]), 30) as connection:
        received = b"".join(iter(lambda: connection.recv(4096), b""))
    assert int(received[:6]) == len(received) - 6
    assert received[6:].startswith(b"Time/ps, Signal1/nA\r\n850.000,")
    assert received.count(b"\r\n") == 402
    # Without the format, with a line end, and while the scan runs.
    for command in ("RC-AVERAGE 10", "RD-RUN\n", "RC-RANGE %d 50"):
        assert host._obey(command) == "ERROR"
