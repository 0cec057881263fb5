import io
import sys

import pytest
import thorlabs_apt_protocol as apt

from thzpol_ophyd.config import load_config
from thzpol_ophyd.devices import Stage
from thzpol_ophyd.drivers import StageDriver, VirtualClock
from thzpol_ophyd.drivers.k10cr1 import K10CR1
from thzpol_ophyd.errors import InputError, InstrumentError
from thzpol_ophyd.sim.emulators.k10cr1 import EmulatedK10CR1

TO_MOUNT = {"dest": 0x50, "source": 1, "chan_ident": 1}


@pytest.fixture
def rig(make_rig):
    return make_rig({"devices": {"rotation": {"zero": 10, "sign": -1}}}, clock=VirtualClock())


@pytest.fixture
def mount(rig):
    return rig.build(EmulatedK10CR1, "rotation", timeout_s=0.3, speed_up=1)


@pytest.fixture
def wait(rig):
    def until_at_rest(mount):
        started_s = rig.context.clock.now_s()
        while mount.is_moving():
            rig.context.clock.sleep(0.25)
        return rig.context.clock.now_s() - started_s

    return until_at_rest


def test_a_move_turns_the_bench_at_the_mounts_pace(rig, mount, wait):
    assert isinstance(mount, StageDriver)
    assert mount.identity() == "Thorlabs K10CR1, serial 55000000, firmware 1.0.3"
    assert mount.position() == pytest.approx(10, abs=1e-5)
    mount.start_move(-35)
    # 45° at 10°/s, and a second for the two ramps.
    assert wait(mount) == pytest.approx(5.5, abs=0.26)
    assert (mount.position(), rig.bench.position("rotation")) == pytest.approx((-35, 45))
    mount.start_move(-30, 1.0)
    assert wait(mount) == pytest.approx(5.1, abs=0.26)
    mount.start_move(-25)
    assert wait(mount) < 2
    mount.start_move(100)
    rig.context.clock.sleep(3)
    mount.stop()
    wait(mount)
    assert mount.position() == pytest.approx(5)


def test_both_ends_agree_with_another_library(rig, mount, monkeypatch):
    emulator, sent = mount.emulator, []
    reply = emulator._reply
    monkeypatch.setattr(emulator, "_reply", lambda message: sent.append(message) or reply(message))
    mount.start_home()
    mount.stop()
    rig.bench.axis("rotation").homed = True
    mount.start_move(3)
    velocity = {"min_velocity": 0, "acceleration": 15020, "max_velocity": 73291090}
    homing = {
        "home_dir": 2,
        "limit_switch": 1,
        "home_velocity": 73300775,
        "offset_distance": 546133,
    }
    assert {
        apt.mod_set_chanenablestate(**TO_MOUNT, enable_state=1),
        apt.mot_set_homeparams(**TO_MOUNT, **homing),
        apt.mot_move_home(**TO_MOUNT),
        apt.mot_move_stop(**TO_MOUNT, stop_mode=2),
        apt.mot_set_velparams(**TO_MOUNT, **velocity),
        apt.mot_move_absolute(**TO_MOUNT, position=409600),
        apt.mot_ack_dcstatusupdate(0x50, 1),
    } <= set(sent)
    rig.context.clock.sleep(5)
    replies = reply(apt.hw_req_info(0x50, 1)) + reply(apt.mot_req_poscounter(**TO_MOUNT))
    replies += reply(apt.mot_req_homeparams(**TO_MOUNT))
    ended, info, counter, kept = apt.Unpacker(io.BytesIO(replies), on_error="raise")
    assert homing.items() <= kept._asdict().items()
    assert (ended.msg, ended.homed, ended.channel_enabled) == ("mot_move_completed", True, True)
    assert (info.model_number, info.nchs, counter.position) == (b"K10CR1\0\0", 1, 409600)


@pytest.mark.parametrize("wrong", [{"dest": 0x21}, {"chan_ident": 2}])
def test_the_emulator_ignores_a_message_for_another(rig, mount, wrong):
    assert mount.emulator._reply(apt.mot_move_absolute(**TO_MOUNT | wrong, position=1)) == b""
    assert not rig.bench.axis("rotation").is_moving()


def test_homing_after_a_power_cut(rig, mount, wait):
    mount.start_move(50)
    wait(mount)
    mount.emulator.unhome()
    with pytest.raises(InstrumentError, match="rotation: is not homed"):
        mount.start_move(1)
    mount.emulator.refuse("set homing", times=1)
    with pytest.raises(InstrumentError, match="did not keep its homing speed"):
        mount.start_home()
    mount.start_home()
    # 40° at 10°/s, and a second for the two ramps.
    assert wait(mount) == pytest.approx(5, abs=0.26)
    assert (mount.is_homed(), mount.position()) == (True, pytest.approx(10))
    assert rig.bench.position("rotation") == pytest.approx(0)


def test_a_motor_that_another_program_left_disabled_is_enabled(mount, wait):
    mount.emulator.enabled = False
    mount.start_move(20)
    wait(mount)
    assert mount.position() == pytest.approx(20)


def test_a_move_may_end_a_little_short_unless_a_tolerance_is_given(rig, mount):
    def move_short(target, **table):
        config = load_config({"devices": {"rotation": table}}).devices.rotation
        mount.emulator.fail_next_move(status_bits=0, share=0.995)
        Stage(mount, config, rig.context.named("rotation")).move(target)

    move_short(20)
    assert mount.position() == pytest.approx(19.95, abs=1e-4)
    with pytest.raises(InstrumentError, match="short of 30"):
        move_short(30, tolerance=0.01)


def test_what_the_mount_ignores_is_named(rig, mount, wait):
    with pytest.raises(InputError, match="10 deg/s at most"):
        mount.start_move(1, 30)
    mount.emulator.refuse("set velocity", times=1)
    with pytest.raises(InstrumentError, match="kept a speed of 10 deg/s, not 2"):
        mount.start_move(1, 2)
    mount.emulator.fail_next_move()
    mount.start_move(20)
    with pytest.raises(InstrumentError, match="position error"):
        wait(mount)
    mount.emulator.enabled = False
    mount.emulator.refuse("enable")
    with pytest.raises(InstrumentError, match="motor disabled"):
        mount.start_move(1)
    mount.emulator.model = "KDC101"
    mount.close()
    with pytest.raises(InstrumentError, match="not a K10CR1: it says 'KDC101'"):
        mount.position()
    with pytest.raises(InputError, match="moves in mm"):
        rig.build(EmulatedK10CR1, "x")


def test_a_late_reply_never_answers_the_next_query(rig, mount):
    mount.emulator.answer_late(0.4, "position")
    assert mount.position() == pytest.approx(10)
    rig.bench.axis("rotation").move_to(4)
    rig.context.clock.sleep(10)
    assert mount.position() == pytest.approx(6)
    mount.emulator.fall_silent()
    with pytest.raises(InstrumentError, match="rotation: no reply"):
        mount.position()


@pytest.mark.skipif(sys.platform == "win32", reason="pyvisa-py takes only COM ports there")
def test_over_a_serial_resource(rig, mount, wait):
    mount.close()
    resource = f"ASRLsocket://127.0.0.1:{mount.emulator.port}::INSTR"
    real = rig.build(K10CR1, "rotation", resource=resource, visa_library="@py")
    # The bytes of this position are line ends.
    real.start_move(0x0A0D0A * 3 / 409600)
    wait(real)
    assert (real.simulated, round(real.position() * 409600 / 3)) == (False, 0x0A0D0A)
