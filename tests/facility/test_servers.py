import numpy as np
import pytest

from thzpol_ophyd import read_run
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.config import profile_dir


def test_queued_scans_arrive_in_tiled_on_postgresql(facility, postgres_home):
    api = pytest.importorskip(
        "bluesky_queueserver_api.zmq", reason="the queueserver extra is missing"
    )
    from bluesky_queueserver_api import BPlan

    tiled, control, info = (facility.port() for _ in range(3))
    redis, url = facility.redis(), f"http://127.0.0.1:{tiled}"
    facility.tiled("postgresql", tiled, TILED_POSTGRES=facility.postgres(postgres_home))
    control_address, info_address = (f"tcp://127.0.0.1:{port}" for port in (control, info))
    sockets = (
        "--zmq-control-addr",
        control_address,
        "--zmq-info-addr",
        info_address,
        "--redis-addr",
        redis,
    )
    config = facility.folder / "instrument.toml"
    known = config.read_text("utf-8").replace("real_bench = true", "real_bench = false")
    config.write_text(f'{known}\n[devices.oven]\nclass = "ophyd_async.sim:SimMotor"\n', "utf-8")
    (facility.folder / "startup" / "10-ours.py").write_text("from ophyd.sim import motor as theta")
    manager = facility.start(
        "start-re-manager",
        "--config",
        "queueserver.yml",
        *sockets,
        port=control,
        THZPOL_CATALOG=url,
    )
    queue = api.REManagerAPI(
        zmq_control_addr=control_address, zmq_info_addr=info_address, timeout_recv=30
    )
    try:
        queue.environment_open()
        queue.wait_for_idle(timeout=120)
        assert queue.status()["worker_environment_exists"], manager.log.read_text()
        for wrong in (
            ("rotation", 0, 90, "ten"),
            ("no_such_stage", 0, 90, 10),
            ("rotation", 0, 90),
            ("rotation", 0, 90, 0),
            ("holder", 0, 90, 10),
        ):
            with pytest.raises(queue.RequestFailedError):
                queue.item_add(BPlan("rotation_scan", ["polarimeter"], *wrong))
        queue.item_add(BPlan("rotation_scan", ["polarimeter", "oven"], "theta", 0, 90, 2))
        queue.queue_clear()
        quartz = {"name": "x", "thickness_mm": 1.0, "n_ordinary": 2.108}
        queue.item_add(BPlan("calibration_scan", ["polarimeter"], "rotation", "holder"))
        queue.item_add(BPlan("sample_list", [quartz], 0, 180, 19))
        turning = {"rotation": "rotation", "angle_deg": 45, "fly": True}
        queue.item_add(BPlan("raster_scan", ["polarimeter"], "y", 0, 1, 2, "x", 0, 2, 3, **turning))
        queue.item_add(BPlan("raster_scan", ["polarimeter"], "oven", 80, 90, 2, "x", 0, 0, 1))
        queue.queue_start()
        queue.wait_for_idle(timeout=200)
        results = [item["result"] for item in queue.history_get()["items"]]
        assert [result["exit_status"] for result in results] == ["completed"] * 4, results
        queue.environment_close()
        queue.wait_for_idle(timeout=60)
    finally:
        queue.close()

    with open_store(url) as store:
        polarizer, turned, image, heated = map(read_run, store.catalog.values())
        assert store.catalog[2].stop["fit"]["delta_n"] == pytest.approx(0.047, abs=2e-4)
    assert (polarizer.sizes["angle_deg"], turned.sample["name"]) == (37, "x")
    assert heated.oven.values.tolist() == [80, 90]
    assert image.dolp.values[..., 2] == pytest.approx(np.full((2, 3), 0.927), abs=0.01)


def test_the_queue_shows_what_failed_and_takes_stock_plans_and_any_device(facility):
    api = pytest.importorskip("bluesky_queueserver_api.zmq", reason="the extra is missing")
    from bluesky_queueserver_api import BPlan

    control = facility.port()
    addresses = [f"tcp://127.0.0.1:{port}" for port in (control, facility.port())]
    (facility.folder / "startup" / "10-ours.py").write_text(
        "from ophyd.sim import SynAxis\n"
        "holder_rot, changer = SynAxis(name='holder_rot'), SynAxis(name='changer')\n"
    )
    manager = facility.start(
        *("start-re-manager", "--config", "queueserver.yml", "--redis-addr", facility.redis()),
        *("--zmq-control-addr", addresses[0], "--zmq-info-addr", addresses[1]),
        port=control,
        THZPOL_CONFIG=str(profile_dir() / "ellipsometer.toml"),
        THZPOL_CATALOG=str(facility.folder / "runs"),
    )
    queue = api.REManagerAPI(
        zmq_control_addr=addresses[0], zmq_info_addr=addresses[1], timeout_recv=30
    )
    seen = ["polarimeter"]
    items = [
        BPlan("incidence_scan", seen, "incidence", 50, 75, 3, md={"batch": "incidence"}),
        BPlan("incidence_scan", seen, "incidence", 50, 75, 2, md={"sample": "unmeasured"}),
        BPlan("rotation_scan", ["changer"], "holder_rot", 0, 90, 2),
        BPlan("rel_scan", ["changer"], "holder_rot", -1, 1, 2),
        BPlan("spiral", ["incidence"], "holder_rot", "changer", 0, 0, 2, 2, 1, 2),
        BPlan("mv", "holder_rot", 5),
        BPlan("count", seen, md={"plan_name": "calibration_scan"}),
        BPlan("count", seen),
    ]
    try:
        queue.environment_open()
        queue.wait_for_idle(timeout=120)
        assert queue.status()["worker_environment_exists"], manager.log.read_text()
        for item in items:
            queue.item_add(item)
        queue.queue_start()
        queue.wait_for_idle(timeout=200)
        results = [item["result"] for item in queue.history_get()["items"]]
        queue.environment_close()
        queue.wait_for_idle(timeout=60)
    finally:
        queue.close()
    assert [each["exit_status"] for each in results] == ["completed"] * 6 + ["failed"], results
    assert [bool(each["msg"]) for each in results] == [False, True, *[False] * 4, True], results
    assert "thickness" in results[1]["msg"]
    assert results[-1]["msg"].count("it gives no calibration") == 1
    with open_store(facility.folder / "runs") as store:
        table = store.results()
        assert store.read(1, stream="result").polarimeter_describes_data.values.tolist() == [True]
    assert set(table.status) == {"success"}
    assert (table.batch.iloc[-1], "no calibration" in table.error[0]) == ("incidence", True)


def test_runs_wait_for_a_server_that_is_down(facility, make_lab, thzpol, monkeypatch, capsys):
    port = facility.port()
    url = f"http://127.0.0.1:{port}"
    lab = make_lab(
        {"catalog": {"location": f"{url}/?api_key={facility.key}"}}, power=True, flaws=False
    )
    first = lab.turn()
    lab.store.add_tag(1, "early")
    assert "goes to" in capsys.readouterr().err
    server = facility.tiled("sqlite", port)
    second = lab.turn(0, 180, 19)
    assert [read_run(run).dolp.values.tolist() for run in lab.catalog.values()] == [
        s.dolp.values.tolist() for s in (first, second)
    ]
    lab.close()

    monkeypatch.setenv("THZPOL_DATA_DIR", str(facility.folder / "another machine"))
    monkeypatch.chdir(facility.folder.parent)
    listed = thzpol("runs", "--catalog", url, "--tag", "early", "--json").json["runs"]
    assert [(run["scan_id"], run["num_points"]) for run in listed] == [(1, 10)]
    assert thzpol("fit", "last", "--catalog", url, "--json").json["delta_n"] == pytest.approx(
        0.047, abs=2e-4
    )
    assert thzpol("tag", first.uid[:8], "late", "--catalog", url, "--json").json["tags"] == [
        "early",
        "late",
    ]
    assert thzpol("rotation", "--catalog", url, "--json").json["scan_id"] == 3
    with open_store(url) as store:
        assert (list(store.catalog[1].stop["tags"]), "fit" in store.catalog[2].stop) == (
            ["early", "late"],
            True,
        )

    monkeypatch.setenv("TILED_API_KEY", "wrong")
    thzpol("runs", "--catalog", url).refused("TILED_API_KEY")
    facility.stop(server)
    kept = [
        p
        for name in ("data", "another machine")
        for p in (facility.folder / name).rglob("*")
        if p.is_file()
    ]
    assert len(kept) > 5
    assert not [
        path
        for path in kept
        if facility.key.encode() in path.read_bytes() or facility.key in str(path)
    ]


def test_live_plots_in_another_process(facility, make_lab, until):
    listen, serve = (f"127.0.0.1:{facility.port()}" for _ in range(2))
    (facility.folder / "watch.toml").write_text('[callbacks]\ncurves = { snapshot = "live.png" }')
    facility.start(
        "thzpol", "proxy", "--listen", listen, "--serve", serve, port=int(serve.split(":")[1])
    )
    watcher = facility.start(
        "thzpol", "watch", serve, "--runs", 2, "--config", "watch.toml", port=None
    )
    lab = make_lab({"callbacks": {"publisher": {"address": listen}}}, power=True, ideal=True)
    until(lambda: "Watching" in watcher.log.read_text())
    # 0MQ drops what is sent before the subscription has reached the publisher.
    until(lambda: lab.turn(0, 45, 2) and watcher.poll() is not None)
    assert watcher.returncode == 0, watcher.log.read_text()
    assert "45.00 0.9744" in watcher.log.read_text()
    assert (facility.folder / "live.png").exists()


def test_a_proxy_that_is_down_holds_nothing_up(facility, make_lab):
    lab = make_lab(
        {"callbacks": {"publisher": {"address": f"127.0.0.1:{facility.port()}"}}}, power=True
    )
    assert lab.turn().sizes["angle_deg"] == 10
