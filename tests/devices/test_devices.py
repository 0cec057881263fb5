import os
import subprocess
import sys

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import numpy as np
import pytest
from bluesky import RunEngine, protocols
from bluesky.utils import FailedStatus

from thzpol_ophyd import comb, plans, testing
from thzpol_ophyd.config import load_config
from thzpol_ophyd.dataset import scan_from_documents
from thzpol_ophyd.devices import Measurement, PolarimeterDevice, Readout
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates

CAMERA = {"devices": {"camera": {"driver": "sim"}}}
HALF = {"thickness_mm": 0.5, "n_ordinary": 2.108, "delta_n": 0.047}


def test_every_device_follows_blueskys_protocols(make_lab):
    lab = make_lab(CAMERA)
    assert len(lab.devices) == 8
    for device in lab.devices.values():
        testing.check_device(device)
    for kind in (protocols.Movable, protocols.Stoppable, protocols.Checkable, protocols.Locatable):
        assert isinstance(lab.x, kind)
    assert (lab.x.egu, lab.x.limits, lab.rotation.describe()["rotation"]["units"]) == (
        "mm",
        (-25, 25),
        "deg",
    )
    assert not lab.chopper.running


def test_stock_plans(make_lab):
    lab = make_lab(ideal=True)
    detectors = [lab.polarimeter]
    assert lab.run(bp.count(detectors, 3)).dolp.shape == (3, 4)
    assert lab.run(
        bp.list_scan(detectors, lab.rotation, [0, 10, 22.5])
    ).angle_deg.values.tolist() == [0, 10, 22.5]
    image = lab.run(bp.grid_scan(detectors, lab.x, 1, -1, 3, lab.y, 0, 2, 2, snake_axes=True))
    assert (image.dolp.dims[:2], image.x_mm.values.tolist()) == (("y_mm", "x_mm"), [-1, 0, 1])
    assert image.angle_deg == 22.5


def test_settings_are_checked_and_recorded(make_lab):
    lab = make_lab()
    lab.RE(
        bps.mv(lab.polarimeter.turns, 3, lab.digitizer.range_v, 1.0, lab.chopper.turns_per_s, 20)
    )
    lab.turn(num=1)
    primary = next(d for name, d in lab.documents if d.get("name") == "primary")
    recorded = primary["configuration"]["polarimeter"]["data"]
    assert (recorded["polarimeter_turns"], recorded["digitizer_range_v"]) == (3, 1)
    assert recorded["digitizer_trigger_delay_s"] == pytest.approx(1 / 720, abs=1e-6)
    for signal, value in (
        (lab.polarimeter.turns, 0),
        (lab.digitizer.trigger_delay_s, 1),
        (lab.digitizer.range_v, np.nan),
    ):
        before = signal.get()
        with pytest.raises(InputError, match=signal.attr_name):
            signal.put(value)
        assert signal.get() == before


def test_zero_sign_and_soft_limits(make_lab):
    lab = make_lab({"devices": {"x": {"zero": 5, "sign": -1, "limits": [-30, 3]}}})
    assert (lab.x.position, lab.x.limits) == (5, (-20, 3))
    lab.x.move(2)
    assert lab.bench.axes["x"].position() == 3
    with pytest.raises(InputError, match="outside its limits"):
        lab.x.move(3.5)
    lab.x.set_current_position(0)
    assert (lab.x.position, lab.x.zero.get()) == (0, 3)


def test_statuses_do_not_block_and_stop_ends_them(make_lab):
    lab = make_lab({"polarimeter": {"turns": 1000}}, realtime=True)
    for device, status in (
        (lab.rotation, lab.rotation.set(350)),
        (lab.polarimeter, lab.polarimeter.trigger()),
    ):
        assert not status.done
        device.stop()
        with pytest.raises(Exception, match="stopped"):
            status.wait(60)
    assert lab.rotation.position < 350


def test_a_long_point_is_taken_in_several_captures(make_lab):
    lab = make_lab(
        {"polarimeter": {"turns": 15}, "devices": {"digitizer": {"record_length": 200_000}}},
        ideal=True,
    )
    lab.polarimeter.trigger().wait()
    assert lab.polarimeter.latest.turns == 15


def test_clipping_ends_a_run_unless_it_is_to_be_flagged(make_lab):
    lab = make_lab({"devices": {"digitizer": {"range_v": 0.2}}})
    with pytest.raises(FailedStatus, match=r"digitizer: .*clipped.*find-range"):
        lab.turn(num=1)
    lab.polarimeter.stop_on_clipping.put(False)
    assert lab.turn(num=1).clipped.values.tolist() == [1]


def test_raw_records_come_back_through_the_catalog_and_replay(make_lab):
    lab = make_lab({"polarimeter": {"save_raw": True, "turns": 2}}, flaws=False)
    scan = lab.turn(0, 45, 2, reference=lab.holder)
    primary = lab.catalog[-1]["primary"]
    raw, volts = primary["polarimeter_raw"].read(), primary["polarimeter_volts_per_code"].read()[1]
    assert (raw.shape, raw.dtype) == ((2, 2, 18, 4000), np.int16)
    assert not (raw % 4).any()
    amplitudes = comb.harmonics(raw[1, :, 2], 4e9, comb.find_rep_rate(raw[1, :, 0], 4e9))
    assert np.abs(amplitudes).sum(1).mean() * volts == pytest.approx(
        scan.intensity.values[1, 0, 0], rel=0.005
    )

    (file,) = lab.store.raw_dir.iterdir()
    replayed = make_lab(
        {"devices": {"digitizer": {"driver": "replay", "file": str(file), "point": 1}}}
    )
    assert replayed.turn(num=1).dolp[0].values == pytest.approx(scan.dolp[1].values, abs=0.003)


@pytest.mark.parametrize(("second_deg", "aolp_deg"), [(0, 90), (90, 0)])
def test_the_camera_in_a_rotation_scan(make_lab, tmp_path, second_deg, aolp_deg):
    callbacks = {"frames": {"snapshot": tmp_path / "live.png"}}
    lab = make_lab(
        {**CAMERA, "callbacks": callbacks}, plates=[HALF, {**HALF, "axis_deg": second_deg}]
    )
    lab.RE(plans.rotation_scan([lab.camera], lab.rotation, 0, 45, 2))
    primary = lab.catalog[-1]["primary"]
    assert np.abs(primary["camera_aolp_deg"].read()) == pytest.approx([0, aolp_deg], abs=0.1)
    assert np.array_equal(primary["camera_frame"].read()[1], lab.camera.latest)
    shown_deg = lab.callbacks["frames"].figure.axes[2].images[0].get_array()
    assert abs(np.ma.median(shown_deg)) == pytest.approx(aolp_deg, abs=0.1)
    assert (tmp_path / "live.png").exists()


def test_limits_stay_at_their_places_when_the_zero_moves(make_lab, thzpol, folder):
    lab = make_lab({"devices": {"x": {"limits": [-10, 10]}}})
    lab.x.move(8)
    lab.x.set_current_position(0)
    assert lab.x.limits == (-18, 2)
    with pytest.raises(InputError, match="outside its limits"):
        lab.x.move(3)
    lab.x.sign.put(-1)
    assert lab.x.limits == (-2, 18)

    (folder / "lab.toml").write_text("[devices.x]\nlimits = [-10, 10]\n")
    assert thzpol("zero", "x", 4, "--config", "lab.toml").status == 0
    saved = load_config(folder / "lab.toml").devices.x
    assert (saved.zero, saved.limits) == (-4, (-6, 14))


def baseline_of(lab):
    return [d["data"] for n, d in lab.documents if n == "event" and "holder" in d["data"]]


def test_the_position_of_a_stage_that_is_not_homed_is_marked(make_lab, thzpol, monkeypatch):
    monkeypatch.setattr("thzpol_ophyd.sim.SimStage.is_homed", lambda self: self._name != "x")
    lab = make_lab(power=True)
    scan = lab.turn(num=1)
    assert [(each["x_homed"], each["y_homed"]) for each in baseline_of(lab)] == [(False, True)] * 2
    assert sum(each.code == "not_homed" and "stage x" in each for each in scan.setup_warnings) == 1
    assert "x is at 0.0000 mm (NOT HOMED)" in thzpol("move").out


def test_a_drivers_warning_is_logged_once_and_kept_with_its_run(make_lab, capsys):
    lab = make_lab(power=True)
    driver, sentence = lab.rotation.driver, "The stage rotation touched a limit sensor."
    start_move, waiting = driver.start_move, []
    driver.start_move = lambda *move: (waiting.append(sentence), start_move(*move))
    driver.take_warnings = lambda: [waiting.pop() for _ in list(waiting)]
    lab.turn(10, 30, 3)
    assert capsys.readouterr().err.count(sentence) == 1
    driver.start_move = start_move
    lab.turn(num=1)
    assert [each["rotation_warnings"] for each in baseline_of(lab)] == ["", sentence, "", ""]


def test_a_wrong_repetition_rate_is_named_by_a_scan_and_by_check(thzpol, folder):
    (folder / "lab.toml").write_text("[polarimeter]\nrep_rate_hz = 100e6\nturns = 2\n")
    checked = thzpol("check", "--config", "lab.toml")
    (failed,) = [line for line in checked.out.splitlines() if line.startswith("FAILED")]
    assert (checked.status, "rep_rate_hz" in failed, "80 MHz" in failed) == (2, True, True)
    scanned = thzpol("rotation", "--config", "lab.toml")
    assert (scanned.status, "rep_rate_hz" in scanned.err.splitlines()[-1]) == (2, True)


def test_a_new_kind_of_polarimeter_needs_only_to_measure():
    class Fixed(PolarimeterDevice):
        def measure(self, job):
            # Malus's law for light at 30°, of which a fifth is unpolarized.
            intensity = 0.8 * np.cos(np.radians([[-30, 30, 90]])) ** 2 + 0.1
            return Measurement(intensity, np.full((1, 3), 1e-3))

    states = AnalyzerStates(
        id="mine",
        bands=[{"frequency_thz": 0.3}],
        states=[AnalyzerState.linear(angle) for angle in (0, 60, 120)],
    )
    testing.check_device(device := Fixed(Readout(states, name="mine", simulated=True)))
    read = {key: device.read()[key]["value"] for key in device.hints["fields"]}
    assert read == pytest.approx(
        {"mine_s0_300ghz": 1, "mine_dolp_300ghz": 0.8, "mine_aolp_deg_300ghz": 30}
    )
    documents = []
    RunEngine()(bp.count([device]), lambda *pair: documents.append(pair))
    scan = scan_from_documents(documents)
    assert (scan.simulated, scan.intensity.shape) == (True, (1, 1, 3))


def test_a_full_disk_ends_a_scan_with_raw_records_in_one_line(folder):
    resource = pytest.importorskip("resource")
    (folder / "lab.toml").write_text("[polarimeter]\nsave_raw = true\nturns = 2\n")
    done = subprocess.run(
        [sys.executable, "-m", "thzpol_ophyd", "rotation", "--config", "lab.toml"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
        env={**os.environ, "THZPOL_DEBUG": ""},
        capture_output=True,
        text=True,
        check=False,
    )
    (error,) = [
        line for line in done.stderr.splitlines() if not line.startswith(("warning", "The plan"))
    ]
    assert (done.returncode, "File too large" in error) == (1, True)
