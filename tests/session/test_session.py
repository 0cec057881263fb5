import gc
import json
import re
import shutil
import subprocess
import sys
import threading
import time
import weakref
from pathlib import Path

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import bluesky.preprocessors as bpp
import numpy as np
import pytest
from bluesky.utils import FailedStatus, Msg
from ophyd import Signal

from tests.notices import codes, logged_codes
from thzpol_ophyd import open_session, plans, read_run, testing
from thzpol_ophyd.analysis import Calibration, with_stokes
from thzpol_ophyd.errors import InputError, InstrumentError

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "thzpol-cmos"


def test_a_second_process_finds_the_run_and_the_numbers_shown_live(make_lab, python):
    lab = make_lab(flaws=False, index=True, analyse=True)
    lab.turn(md={"operator": "Ada"})
    live = [
        d["data"]["dolp_370ghz"] for n, d in lab.documents if "dolp_370ghz" in d.get("data", ())
    ]
    script = """
        import json, sys
        from databroker.queries import Key, TimeRange
        from thzpol_ophyd import open_catalog, read_run
        found = open_catalog(sys.argv[1]).search(TimeRange(since="2020-01-01"))
        found = found.search(Key("operator") == "Ada").search(Key("sample.name") == "quartz")
        (run,) = found.search(Key("stop.fit.delta_n") > 0.046).values()
        stream = run["stokes"].read()["dolp_370ghz"].values
        print(json.dumps([stream.tolist(), read_run(run).dolp.values[:, 2].tolist()]))
    """
    stream, labelled = json.loads(python(script, lab.store.folder).stdout)
    assert stream == live == pytest.approx(labelled, abs=1e-12)


def test_what_every_run_records(make_lab):
    make_lab().turn(num=1)
    lab = make_lab()
    lab.run(bp.count([lab.polarimeter]), simulated=False)
    start = lab.last("start")
    assert (start["scan_id"], start["simulated"], start["real_devices"]) == (2, True, [])
    assert start["sample"] == {"name": "quartz", "thickness_mm": 1.0, "n_ordinary": 2.108}
    assert {"thzpol_ophyd", "bluesky", "tiled", "python"} <= set(start["versions"])
    assert "0.047" not in json.dumps({**start, "time": 0})
    baseline = [d["data"] for n, d in lab.documents if n == "event" and "holder" in d["data"]]
    assert [reading["chopper_measured_turns_per_s"] for reading in baseline] == [0, 10]
    (log,) = (lab.store.folder / "logs").iterdir()
    assert f"{start['uid']} ended with success" in log.read_text("utf-8")


def test_a_scan_lets_go_of_its_messages(make_lab):
    class Marker:
        pass

    lab, alive = make_lab(), weakref.WeakSet()

    def plan():
        for _ in range(100):
            alive.add(marker := Marker())
            yield Msg("null", None, marker)
            yield Msg("checkpoint")
        assert len(alive) < 3

    lab.RE(plan())


def test_runs_use_the_newest_calibration_of_their_own_instrument(make_lab, capsys):
    lab = make_lab(power=True, analyse=True)
    bare = lab.turn(num=1)
    assert (bare.calibration, bare.setup_warnings[0].code) == ({}, "no_calibration")
    ids = []
    for _ in range(2):
        lab.RE(plans.calibration_scan([lab.polarimeter], lab.rotation, lab.holder))
        ids.append(lab.turn(num=1).calibration["id"])
    assert ids[0] != ids[1] == lab.calibration().id
    assert lab.store.read(3).calibration["id"] == ids[0]
    assert make_lab({"calibration": {"use": ids[0]}}).calibration().id == ids[0]
    assert make_lab({"wheel": {"id": "spare"}}).calibration() is None
    assert make_lab(flaws_seed=2).calibration() is None
    with pytest.raises(InputError, match="'paper-18', not 'spare'"):
        make_lab({"wheel": {"id": "spare"}, "calibration": {"use": ids[0]}})
    old = {"id": "old", "time": time.time() - 40 * 86_400}
    lab.store.add_calibration(lab.calibration().model_copy(update=old))
    capsys.readouterr()
    late = make_lab({"calibration": {"use": "old"}}, power=True).turn(num=1)
    assert "old_calibration" in codes(late.setup_warnings)
    assert "40 days old" in capsys.readouterr().err


def test_a_stored_abridged_calibration_stands_for_the_whole(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "stored" / "format-2", tmp_path / "stored")
    with open_session(stored / "instrument.toml") as lab:
        scan, (_, start) = lab.store.read(3), next(lab.store.documents(3))
        brief, polarimeter = start["calibration"], lab.device("polarimeter")
        assert ("covariance" in brief, "covariance" in scan.calibration) == (False, True)
        assert with_stokes(scan, Calibration.model_validate(brief)).calibration == scan.calibration
        lab.RE(bp.count([polarimeter]), calibration=brief)
        assert lab.store.read("last").calibration == scan.calibration
        with pytest.raises(InputError, match="abridged copy of lost"):
            lab.RE(bp.count([polarimeter]), calibration={**brief, "id": "lost"})


def test_a_session_that_is_gone_leaves_no_event_loop_open(folder):
    with open_session({}, folder / "runs") as lab:
        loop, thread = lab.RE.loop, lab.RE._th
    del lab
    gc.collect()
    thread.join(30)
    assert not loop.is_running()


def test_a_failed_scan_leaves_no_earlier_result(make_lab):
    def jammed(*_):
        yield from bps.null()
        raise OSError("jammed")

    lab = make_lab(power=True, analyse=True)
    lab.turn(num=7)
    lab.RE(bp.count([lab.polarimeter]))
    assert lab.last_result.delta_n == pytest.approx(0.047, abs=5e-3)
    with pytest.raises(OSError, match="jammed"):
        lab.turn(per_step=jammed)
    assert lab.last_result is None


def test_a_mixed_set_up_says_so_at_the_start_and_in_each_run(make_lab, capsys, caplog):
    lab = make_lab({"devices": {"holder": {"driver": "manual", "mounted": "sample"}}})
    assert "MIXED" in capsys.readouterr().err
    scan = lab.turn(num=1)
    assert "MIXED" in capsys.readouterr().err
    assert logged_codes(caplog).count("partly_simulated") == 2
    assert (scan.simulated, lab.last("start")["real_devices"]) == (True, ["holder"])
    with pytest.raises(FailedStatus, match="nobody is at a terminal"):
        lab.calibrate()


def test_a_wheel_up_to_1_thz_needs_only_configuration(make_lab):
    bands = [{"frequency_thz": f, "bandwidth": 0.1} for f in (0.5, 0.75, 1.0)]
    lab = make_lab(
        {"wheel": {"id": "high", "bands": bands, "analyzers_deg": [0, 60, 120]}}, analyse=True
    )
    lab.calibrate()
    assert lab.turn(0, 180, 19).frequency_thz.values.tolist() == [0.5, 0.75, 1]
    assert lab.store.summary("last").delta_n == pytest.approx(0.047, abs=5e-4)


@pytest.mark.parametrize("trouble", ["source", "wheel"])
def test_suspenders_hold_a_scan_until_the_trouble_has_passed(make_lab, until, trouble):
    suspenders = {"wheel": True, "source_min_v": 0.01, "settle_s": 0}
    lab = make_lab({"suspenders": suspenders}, flaws=False)
    signal = getattr(lab.polarimeter, {"source": "source_on", "wheel": "wheel_locked"}[trouble])
    states = []
    lab.RE.state_hook = lambda new, old: states.append(new)

    def strike(name, document):
        if (
            name == "event"
            and document["seq_num"] == 2
            and "dolp_230ghz" in document["data"]
            and len(states) == 1
        ):
            if trouble == "source":
                lab.bench.source_level = 0
            else:
                lab.bench.rotor.speed_error = -0.2
                lab.bench.rotor.ramp(8, 0)

    def mend():
        until(lambda: not signal.get() and "suspending" in states)
        lab.bench.source_level, lab.bench.rotor.speed_error = 1, 0

    threading.Thread(target=mend).start()
    scan = lab.run(plans.rotation_scan([lab.polarimeter], lab.rotation, 0, 45, 4), strike)
    assert "suspending" in states
    assert scan.repeats.values.tolist() == [1] * 4
    assert scan.dolp.values[:, 2] == pytest.approx([1, 0.982, 0.947, 0.927], abs=0.003)


def test_trouble_that_lasts_ends_the_run(make_lab):
    lab = make_lab({"suspenders": {"source_min_v": 0.01, "settle_s": 0, "timeout_s": 0.3}})
    lab.bench.source_level = 0
    with pytest.raises(FailedStatus, match="the source is off"):
        lab.turn()


def test_metadata_survives_or_is_refused_before_anything_moves(make_lab):
    lab = make_lab(power=True)
    given = {"array": np.arange(2), "gap": np.nan, "set": {2, 1}, "名前": "水晶", "huge": 1e20}
    lab.turn(num=1, md=given)
    start = lab.catalog[-1].metadata["start"]
    assert [start[key] for key in ("名前", "huge")] == ["水晶", 1e20]
    assert (list(start["array"]), list(start["set"])) == ([0, 1], [1, 2])
    assert np.isnan(next(lab.store.documents("last"))[1]["gap"])
    for md in ({"phase": 1j}, {"a.b": 1}, {"sample": 3}):
        with pytest.raises(InputError, match=next(iter(md))):
            lab.turn(10, 20, 2, md=md)
    assert (lab.rotation.position, len(lab.store.runs())) == (0, 1)


@pytest.mark.parametrize(
    ("config", "error", "words"),
    [
        ({"devices": {"x": {"driver": "zabre"}}}, InputError, "devices.x: .*did you mean 'zaber'"),
        ({"devices": {"x": {"speeed": 1}}}, InputError, "unknown key 'speeed'"),
        (
            {"devices": {"x": {"driver": "zaber", "port": "no such port"}}},
            InstrumentError,
            "x: .*no such port",
        ),
        (
            {"devices": {"x": {"driver": "thzpol_ophyd.sim:SimHolder"}}},
            InputError,
            "no StageDriver",
        ),
        ({"callbacks": {"tabel": True}}, InputError, "did you mean 'table'"),
        ({"plans": ["no_such_module"]}, InputError, "no_such_module"),
    ],
)
def test_a_set_up_that_cannot_work_is_named(make_lab, config, error, words):
    with pytest.raises(error, match=words):
        make_lab(config)


def test_a_labs_own_file_brings_options_whose_secrets_are_not_recorded(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from thzpol_ophyd.sim import SimHolder\n"
        "class Robot(SimHolder):\n"
        "    class Options(SimHolder.Options):\n"
        "        api_key: str\n"
    )
    (tmp_path / "lab.toml").write_text(
        '[devices.holder]\ndriver = "mine:Robot"\napi_key = "hunter2"'
    )
    with open_session(tmp_path / "lab.toml", tmp_path / "runs", index=False) as lab:
        lab.RE(bp.count([lab.devices["polarimeter"]]))
    stored = b"".join(p.read_bytes() for p in (tmp_path / "runs").rglob("*") if p.is_file())
    assert (b"mine:Robot" in stored, b"hunter2" in stored) == (True, False)


def test_a_broken_plugin_harms_only_those_who_use_it(make_lab, tmp_path, monkeypatch, capsys):
    (info := tmp_path / "site" / "rotten-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: rotten\nVersion: 1.0\n")
    groups = (
        "[thzpol_ophyd.drivers]\nholder.rotten = rotten:A\n[thzpol_ophyd.plans]\nrotten = rotten\n"
    )
    (info / "entry_points.txt").write_text(groups)
    (info.parent / "rotten.py").write_text("raise OSError('the DLL is missing')")
    monkeypatch.syspath_prepend(info.parent)
    assert make_lab().turn(num=1).dolp.notnull().all()
    assert "from rotten does not load: OSError: the DLL is missing" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"holder.*the DLL is missing"):
        make_lab({"devices": {"holder": {"driver": "rotten"}}})


def test_the_example_plugin_installs_and_scans(make_lab, tmp_path, monkeypatch, capsys):
    source = shutil.copytree(EXAMPLE, tmp_path / "source")
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path / "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--quiet", *options, source], check=True
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    devices = {"devices": {"digitizer": {"driver": "cmos", "gain": 5}}}
    testing.check_driver("digitizer", devices)
    lab = make_lab({**devices, "callbacks": {"least-polarized": True}}, flaws=False, analyse=True)
    testing.check_plan(lab.session, lab.plans["half_turn"], [lab.polarimeter], lab.rotation)
    assert read_run(lab.catalog[-1]).sizes["angle_deg"] == 19
    assert lab.store.summary("last").delta_n == pytest.approx(0.047, abs=2e-4)
    assert "Least DoLP at 0.41 THz: 0.9" in capsys.readouterr().out


def test_a_sample_with_only_a_name_gets_no_birefringence(thzpol, folder):
    plate = "[[simulation.plates]]\nthickness_mm = 3\nn_ordinary = 1.53\ndelta_n = 0.005\n"
    quick = '[devices.digitizer]\ndriver = "sim-power"\n'
    (folder / "lab.toml").write_text(f'[sample]\nname = "HDPE"\n{plate}{quick}')
    outcome = thzpol("rotation", "--config", "lab.toml", "--json")
    assert (outcome.json.get("fit") or {}).get("delta_n") is None
    assert "thickness" in outcome.err


@pytest.mark.parametrize(
    ("md", "code", "names"),
    [
        (
            {"sample": {"name": "a", "thickness": 2}},
            "sample_key_unused",
            "'thickness'.*'thickness_mm'",
        ),
        (
            {"sample": {"thickness_mm": 2, "n_ordinery": 2}},
            "sample_key_unused",
            "'n_ordinery'.*'n_ordinary'",
        ),
        ({"thickness_mm": "2"}, "sample_key_unused", "'thickness_mm'"),
        ({"sample": {"name": "a", "batch": 7, "plate": "B"}, "temperature": 4}, None, "^$"),
        ({"sample_thickness_mm": 2}, "sample_key_unused", "'sample_thickness_mm'"),
        (
            {"sample_name": "sapphire"},
            "sample_named_otherwise",
            "'sample_name'.*'sapphire'.*'quartz'",
        ),
        ({"Sample": {"name": "sapphire"}}, "sample_named_otherwise", "'Sample'.*'sapphire'"),
        ({"specimenID": 17}, "sample_named_otherwise", "17"),
        ({"sample_name": "quartz", "sample_rate": 4}, None, "^$"),
        ({"sample": "sapphire", "sample_id": 17}, None, "^$"),
    ],
)
def test_a_near_miss_of_a_sample_key_is_warned_of_as_the_scan_opens(make_lab, md, code, names):
    lab = make_lab(power=True)
    lab.turn(num=1, md={**md, "calibration": {}})
    start = lab.last("start")
    assert start["setup_warning_codes"] == ([code] if code else [])
    assert re.search(names, " ".join(start["setup_warnings"]))


@pytest.mark.parametrize("way", ["preprocessor", "wrapper", "late"])
def test_the_users_own_baseline_is_kept_beside_ours(make_lab, way):
    lab, ring = make_lab(power=True), Signal(name="ring", value=400.0)
    plan = bp.count([lab.polarimeter])
    if way == "preprocessor":
        lab.RE.preprocessors.append(bpp.SupplementalData(baseline=[ring]))
    elif way == "wrapper":
        plan = bpp.baseline_wrapper(plan, [ring])
    else:
        plan = bpp.run_wrapper(bpp.pchain(bps.null(), bps.trigger_and_read([ring], "baseline")))
    lab.RE(plan)
    streams = {d["name"]: d["data_keys"] for n, d in lab.documents if n == "descriptor"}
    theirs, ours = ("user_baseline", "baseline") if way == "late" else ("baseline", None)
    assert list(streams[theirs]) == ["ring"]
    assert "holder" in streams[ours or "polarimeter_baseline"]
