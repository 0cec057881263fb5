"""Each fault, in the middle of a run over the real drivers and libraries.

It is either retried, or ends the run with device and cause. Either way the points before it are
kept, and the next run works in the same session.
"""

import re

import numpy as np
import pytest
from bluesky.utils import FailedStatus

from thzpol_ophyd import open_session, plans, testing
from thzpol_ophyd.errors import InstrumentError
from thzpol_ophyd.sim import Bench

RETRIED = None
QUICK = {"timeout_s": 0.25}
STAGE = {"rotation": {"driver": "zaber-emulated", **QUICK}}
CHOPPER = {"chopper": {"driver": "mc2000b-emulated", "lock_timeout_s": 2, **QUICK}}
CARD = {"digitizer": {"driver": "acqiris-emulated", "record_length": 4000, **QUICK}}
SCOPE = {"digitizer": {"driver": "keysight-emulated", "record_length": 2000, "timeout_s": 1}}
BY_HAND = {"rotation": {"driver": "manual-emulated"}}


def unlock(emulator, bench):
    bench.rotor.ramp(7, 0)
    emulator.unlock()


def asked_after_a_stumble(fault):
    """The chopper is only asked when the time stamps show that something is wrong."""

    def strike(emulator, bench):
        fault(emulator)
        bench.rotor.lose_trigger(3)
        bench.rotor.ramp(9, 0)

    return strike


def blind(emulator, bench):
    bench.source_level = 5


TABLE = {
    "stage, silence": (STAGE, lambda e, b: e.fall_silent(), "rotation: .*(answer|reply)"),
    "stage, late reply": (STAGE, lambda e, b: e.answer_late(0.4, "get pos"), RETRIED),
    "stage, refusal": (STAGE, lambda e, b: e.refuse("move abs"), "rotation: .*refused"),
    "stage, dropped": (STAGE, lambda e, b: e.drop_connection(), RETRIED),
    "stage, unplugged": (STAGE, lambda e, b: e.unplug(), "rotation: .*(connect|reply)"),
    "stage, unhomed": (STAGE, lambda e, b: e.axes["rotation"].unhome(), "rotation: not homed"),
    "stage, stalled": (
        STAGE,
        lambda e, b: e.axes["rotation"].fail_next_move("FS"),
        "rotation: .*stall",
    ),
    "stage, short": (
        STAGE,
        lambda e, b: e.axes["rotation"].fail_next_move(None),
        "rotation: .*short of",
    ),
    "chopper, silence": (
        CHOPPER,
        asked_after_a_stumble(lambda e: e.fall_silent()),
        "chopper: .*(answer|reply)",
    ),
    "chopper, late reply": (
        CHOPPER,
        asked_after_a_stumble(lambda e: e.answer_late(0.4, "refout")),
        RETRIED,
    ),
    "chopper, refusal": (
        CHOPPER,
        asked_after_a_stumble(lambda e: e.refuse("freq")),
        "chopper: .*CMD_NOT_DEFINED",
    ),
    "chopper, dropped": (CHOPPER, asked_after_a_stumble(lambda e: e.drop_connection()), RETRIED),
    "chopper, unlocked": (CHOPPER, unlock, "chopper: .*did not lock"),
    "card, silence": (CARD, lambda e, b: e.fall_silent(), "digitizer: "),
    "card, late reply": (CARD, lambda e, b: e.answer_late(0.4, "Fetch"), RETRIED),
    "card, refusal": (CARD, lambda e, b: e.refuse("Initiate"), "digitizer: .*Initiate"),
    "card, dropped": (CARD, lambda e, b: e.drop_connection(), RETRIED),
    "card, needs calibration": (CARD, lambda e, b: e.require_calibration(False), RETRIED),
    "card, clipping": (CARD, blind, "digitizer: .*clipped"),
    "scope, silence": (SCOPE, lambda e, b: e.fall_silent(), "digitizer: .*(answer|reply)"),
    "scope, late reply": (SCOPE, lambda e, b: e.answer_late(1.3, "DATA"), RETRIED),
    "scope, refusal": (SCOPE, lambda e, b: e.refuse("SING"), "digitizer: .*SING"),
    "scope, dropped": (SCOPE, lambda e, b: e.power_cycle(), RETRIED),
    "scope, clipping": (SCOPE, blind, "digitizer: .*clipped"),
    "wheel, lost trigger": (CARD, lambda e, b: b.rotor.lose_trigger(60), RETRIED),
    "wheel, triggers lost on every turn": (
        CARD,
        lambda e, b: setattr(b.rotor, "lose_every", 11),
        "chopper: .*lost",
    ),
    "wheel, backwards": (
        CARD,
        lambda e, b: setattr(b.rotor, "backwards", True),
        "chopper: .*(wrong way|count)",
    ),
    "operator, gives up": (
        BY_HAND,
        lambda e, b: setattr(e, "gives_up", True),
        "rotation: the operator",
    ),
}


@pytest.mark.parametrize("case", TABLE)
def test_fault(make_lab, case):
    devices, strike, words = TABLE[case]
    lab = make_lab({"devices": devices, "polarimeter": {"turns": 2, "retries": 2}}, flaws=False)
    emulator, bench = lab.devices[next(iter(devices))].driver.emulator, lab.bench

    def after_the_first_point(name, document):
        if name == "event" and document["seq_num"] == 1 and "dolp_230ghz" in document["data"]:
            strike(emulator, bench)

    def scan():
        return plans.rotation_scan([lab.polarimeter], lab.rotation, 35, 45, 2)

    if words is RETRIED:
        first = lab.run(scan(), after_the_first_point)
    else:
        with pytest.raises((FailedStatus, InstrumentError), match=words):
            lab.run(scan(), after_the_first_point)
        assert lab.last("stop")["exit_status"] == "fail"
        assert re.search(words, lab.last("stop")["reason"])
        first = lab.store.read("last")
        assert first.sizes["angle_deg"] == 1

    emulator.mend()
    bench.source_level, bench.rotor.lose_every, bench.rotor.backwards = 1, 0, False
    if "unhomed" in case:
        lab.rotation.home()
    again = lab.run(scan())
    assert again.sizes["angle_deg"] == 2
    assert np.abs(first.dolp - again.dolp).max() < 0.01
    assert again.dolp.sel(angle_deg=45, frequency_thz=0.37) == pytest.approx(0.927, abs=0.006)


@pytest.mark.parametrize(
    ("name", "devices"),
    [
        *((name, {}) for name in ("digitizer", "chopper", "x", "holder")),
        ("digitizer", {"digitizer": {"driver": "sim-power"}}),
        ("camera", {"camera": {"driver": "sim"}}),
        ("holder", {"holder": {"driver": "manual-emulated"}}),
        *((next(iter(each)), each) for each in (STAGE, CHOPPER, CARD, SCOPE, BY_HAND)),
    ],
)
def test_every_driver_keeps_the_contract(name, devices):
    testing.check_driver(name, {"devices": devices})


def test_the_checks_catch_a_driver_that_does_not(tmp_path):
    (tmp_path / "slow.py").write_text(
        "from dataclasses import replace\n"
        "from thzpol_ophyd.sim import SimPowerDetector\n"
        "class InMilliseconds(SimPowerDetector):\n"
        "    def fetch(self):\n"
        "        capture = super().fetch()\n"
        "        return replace(capture, times_s=capture.times_s * 1000)\n"
    )
    (tmp_path / "lab.toml").write_text('[devices.digitizer]\ndriver = "slow:InMilliseconds"')
    with pytest.raises(AssertionError, match="time stamps"):
        testing.check_driver("digitizer", tmp_path / "lab.toml")


def test_emulated_and_simulated_runs_find_the_same_delta_n(thzpol, folder):
    assert thzpol("calibrate", "--json").json["simulated"]
    plain, emulated = (
        thzpol("rotation", "--step", 15, *flag, "--json").json["fit"]
        for flag in ([], ["--emulate"])
    )
    assert abs(plain["delta_n"] - emulated["delta_n"]) < 4 * np.hypot(
        plain["delta_n_sd"], emulated["delta_n_sd"]
    )
    assert emulated["delta_n_sd"] < 2e-4
    with open_session(index=False) as lab:
        _, start = next(lab.store.documents("last"))
        assert Bench.of(lab._instrument.context).config.simulation.bench_id == start["bench"]
    drivers = {name: device["driver"] for name, device in start["configuration"]["devices"].items()}
    assert {drivers[name] for name in ("digitizer", "chopper", "rotation")} == {
        "acqiris-emulated",
        "mc2000b-emulated",
        "zaber-emulated",
    }
