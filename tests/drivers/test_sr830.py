import sys

import numpy as np
import pytest

from thzpol_ophyd.devices import DetectorDevice
from thzpol_ophyd.drivers import DetectorDriver, VirtualClock
from thzpol_ophyd.drivers.sr830 import SR830
from thzpol_ophyd.errors import InputError, InstrumentError
from thzpol_ophyd.sim.emulators.sr830 import EmulatedSR830

# What the bench's detector gives for the empty beam behind a parallel analyzer.
FULL_V = 0.01


@pytest.fixture
def rig(make_rig):
    config = {"stepped": {"frequency_thz": 0.3}, "simulation": {"ideal": True}}
    rig = make_rig(config, clock=VirtualClock())
    rig.bench.part = "nothing"
    return rig


@pytest.fixture
def build(rig):
    return lambda **options: rig.build(EmulatedSR830, "detector", timeout_s=0.3, **options)


def test_settings_are_rounded_up_and_read_back(build):
    lock_in = build(sensitivity_v=0.015, time_constant_s=0.3, slope_db=24)
    assert isinstance(lock_in, DetectorDriver)
    assert "SR830" in lock_in.identity()
    assert {
        "SENS": 21,
        "OFLT": 9,
        "OFSL": 3,
        "OUTX": 0,
    }.items() <= lock_in.emulator.settings.items()
    wanted = {"output": "r", "sensitivity_v": 0.02, "time_constant_s": 0.3, "slope_db": 24}
    assert (lock_in.settings(), lock_in.unit()) == (wanted, "V")
    assert lock_in.read().value == pytest.approx(FULL_V)
    assert build(output="x").read().value == pytest.approx(FULL_V * np.cos(np.radians(12)))
    with pytest.raises(InstrumentError, match="detector: the SR830 refused OFLT 14 and has OFLT 9"):
        build(time_constant_s=100)


@pytest.mark.parametrize(("slope_db", "to_one_percent"), [(6, 5), (12, 7), (18, 9), (24, 10)])
def test_the_output_lags_as_the_manual_says_and_the_wait_outlasts_it(
    rig, build, slope_db, to_one_percent
):
    lock_in, clock = build(time_constant_s=30, slope_db=slope_db), rig.context.clock
    rig.bench.axis("analyzer", "deg").move_to(90)
    clock.sleep(30 * to_one_percent)
    assert 0.005 < lock_in.read().value / FULL_V < 0.012
    clock.sleep(lock_in.settling_time_s() - 30 * to_one_percent)
    assert lock_in.read().value / FULL_V < 2e-4


def test_overload_and_unlock(rig, build):
    lock_in = build(sensitivity_v=0.005)
    assert lock_in.read().overloaded
    rig.bench.source_level = 0.1
    assert not lock_in.read().overloaded
    lock_in.emulator.locked = False
    with pytest.raises(InstrumentError, match="not locked to its reference"):
        lock_in.read()


def test_the_emulator_refuses_what_the_instrument_would(build):
    answer = build().emulator._answer
    # The second and third are the SR860's.
    for command, bit in [("SENS 27", 16), ("SNAP? X,Y", 32), ("OUTP? 0", 16), ("SCAL 3", 32)]:
        assert answer(f"{command};*ESR?") == f"{bit}\r".encode()
    assert answer("OUTX 1;*IDN?") == b""


def test_a_late_reply_never_answers_the_next_query(rig, build):
    lock_in = build()
    for text in ("SNAP", "LIAS"):
        lock_in.emulator.answer_late(0.4, text)
        rig.bench.source_level /= 2
        assert lock_in.read().value == pytest.approx(FULL_V * rig.bench.source_level)
    lock_in.emulator.model = "SR844"
    lock_in.close()
    with pytest.raises(InstrumentError, match=r"not an SR830: it says .*SR844"):
        lock_in.read()


def settled(rig, lock_in):
    """The value and the overload flag, as a device reads them."""
    device = DetectorDevice(lock_in, name="detector", clock=rig.context.clock)
    device.trigger().wait(60)
    return device.value.get(), device.overloaded.get()


@pytest.mark.parametrize(("sensitivity_v", "overloaded"), [(0.005, True), (0.02, False)])
def test_a_reading_whose_status_is_lost_is_taken_again(
    rig, build, monkeypatch, sensitivity_v, overloaded
):
    lock_in = build(sensitivity_v=sensitivity_v)
    emulator, outputs, losses = lock_in.emulator, lock_in.emulator._outputs, [True]

    def lose_the_status_that_follows(numbers):
        if losses and losses.pop():
            emulator.answer_late(0.4, "LIAS")
        return outputs(numbers)

    monkeypatch.setattr(emulator, "_outputs", lose_the_status_that_follows)
    assert settled(rig, lock_in)[1] == overloaded
    assert rig.context.clock.now_s() == pytest.approx(2 * lock_in.settling_time_s())
    losses += [False, True] * 3
    with pytest.raises(InstrumentError, match="detector: its overload status was lost in 3"):
        settled(rig, lock_in)


def test_an_offset_is_not_mistaken_for_light(rig, build, caplog):
    lock_in = build(sensitivity_v=0.02)
    lock_in.emulator.offsets |= {"1": (30.0, 1), "2": (-5.5, 0)}
    assert settled(rig, lock_in) == (pytest.approx(FULL_V), False)
    assert ["30% on X" in caplog.text, "-5.5% on Y" in caplog.text] == [True, True]
    lock_in.emulator.offsets["1"] = 30.0, 0
    lock_in.emulator.refuse("OEXP1")
    with pytest.raises(InstrumentError, match="keeps its offset of X"):
        settled(rig, lock_in)


def test_the_wait_outlasts_the_synchronous_filter(rig, build):
    lock_in = build(time_constant_s=0.1)
    lock_in.emulator.settings["SYNC"], lock_in.emulator.reference_hz = 1, 0.2
    (analyzer := rig.bench.axis("analyzer", "deg")).move_to(90)
    while analyzer.is_moving():
        rig.context.clock.sleep(0.01)
    assert settled(rig, lock_in)[0] / FULL_V < 2e-4


def test_a_current_input_has_its_sensitivity_in_amperes(build, caplog):
    with pytest.raises(InputError, match="voltage input, so give sensitivity_v"):
        build(sensitivity_a=2e-8)
    build().emulator.settings["ISRC"] = 2
    for option, wanted_a in [({"sensitivity_a": 5e-8}, 5e-8), ({"sensitivity_v": 0.02}, 2e-8)]:
        lock_in = build(**option)
        assert (lock_in.unit(), lock_in.settings()["sensitivity_a"]) == ("A", wanted_a)
        assert "sensitivity_v" not in lock_in.settings()
        assert lock_in.read().value == pytest.approx(FULL_V * 1e-6)
    (warning,) = caplog.messages
    assert "taken as sensitivity_a = 2e-08" in warning


@pytest.mark.skipif(sys.platform == "win32", reason="pyvisa-py takes only COM ports there")
def test_over_a_serial_resource(rig, build):
    emulated = build()
    emulated.close()
    resource = f"ASRLsocket://127.0.0.1:{emulated.emulator.port}::INSTR"
    real = rig.build(SR830, "detector", resource=resource, visa_library="@py")
    assert (real.simulated, real.unit(), real.read().value) == (False, "V", pytest.approx(FULL_V))
