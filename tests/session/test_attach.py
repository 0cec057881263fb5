"""The instrument in a RunEngine that belongs to someone else."""

import threading

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import bluesky.preprocessors as bpp
import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.callbacks import LiveTable
from bluesky.callbacks.best_effort import BestEffortCallback
from bluesky.suspenders import SuspendFloor
from matplotlib import pyplot
from ophyd import Signal
from ophyd.sim import SynAxis, det

from thzpol_ophyd import attach, plans, read_run
from thzpol_ophyd.analysis import fit_birefringence
from thzpol_ophyd.cli import main
from thzpol_ophyd.dataset import scan_from_documents, split_scans
from thzpol_ophyd.devices import PolarimeterDevice, Readout
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import PAPER_WHEEL

QUICK = {"devices": {"digitizer": {"driver": "sim-power"}}, "callbacks": {"table": False}}
CLEAN = {**QUICK, "simulation": {"flaws": False}}


class Beamline:
    """A RunEngine with metadata, scan ids and a baseline of its own."""

    def __init__(self):
        self.RE = RunEngine({"calibration": "Si111", "simulated": False, "scan_id": 500})
        self.RE.preprocessors.append(bpp.SupplementalData(baseline=[Signal(name="ring", value=4)]))
        self.documents = []
        self.RE.subscribe(lambda *pair: self.documents.append(pair))

    def run(self, plan, *callbacks, **md):
        self.documents.clear()
        self.RE(plan, list(callbacks), **md)
        return self.documents[0][1]

    def streams(self):
        return {d["name"]: d for name, d in self.documents if name == "descriptor"}

    def column(self, key):
        events = (d["data"] for name, d in self.documents if name == "event")
        return [data[key] for data in events if key in data]


@pytest.fixture
def host(folder):
    return Beamline()


def test_the_host_keeps_what_is_its_own_and_close_undoes_everything(host, folder):
    def state():
        engine = host.RE
        subscribed = sum(map(len, engine.dispatcher.cb_registry.callbacks.values()))
        lists = engine.preprocessors, engine.context_managers, engine.suspenders
        return engine.md_normalizer, subscribed, [list(each) for each in lists]

    before, plain = state(), host.run(bp.count([det]))
    with attach(host.RE, {**QUICK, "suspenders": {"wheel": True}}) as lab:
        host.run(bp.count([det]))
        assert set(host.streams()) == {"baseline", "primary"}
        start = host.run(bp.count([lab.devices["polarimeter"]]))
        assert set(start) - set(plain) == {"thzpol"}
        assert (start["calibration"], start["simulated"], start["scan_id"]) == ("Si111", False, 503)
        assert list(host.streams()["baseline"]["data_keys"]) == ["ring"]
        assert {"stokes", "polarimeter_baseline"} < set(host.streams())
        assert scan_from_documents(host.documents).simulated
    assert state() == before
    assert set(host.run(bp.count([det]))) == set(plain)
    assert list(folder.iterdir()) == []


def test_a_run_saved_by_the_hosts_own_writer_reads_back_whole(host, folder):
    from bluesky_tiled_plugins import TiledWriter
    from tiled.catalog import in_memory
    from tiled.client import Context, from_context
    from tiled.server.app import build_app

    storage = [str(folder / "arrays"), f"sqlite:///{folder}/tables.db"]
    tree = in_memory(writable_storage=storage, readable_storage=[str(folder / "raw")])
    config = {"polarimeter": {"turns": 2}, "callbacks": {"table": False}}
    theta = SynAxis(name="theta", egu="deg")
    with (
        Context.from_app(build_app(tree)) as context,
        attach(host.RE, config, devices={"rotation": theta}, raw_dir=folder / "raw") as lab,
    ):
        polarimeter, catalog = lab.devices["polarimeter"], from_context(context)
        start = host.run(
            plans.calibration_scan([polarimeter], theta, lab.devices["holder"], num=19)
        )
        assert start["calibration"] == "Si111"
        calibration = lab.last_result
        polarimeter.save_raw.put(True)
        start = host.run(bp.scan([polarimeter], theta, 0, 162, 10), TiledWriter(catalog))
        scan = read_run(run := catalog[start["uid"]])
        assert run["primary"]["polarimeter_raw"].shape == (10, 2, 18, 4000)
    assert (scan.simulated, scan.calibration["id"]) == (True, calibration.id)
    assert scan.dolp.values[:, 0] == pytest.approx(host.column("polarimeter_dolp_230ghz"))
    assert fit_birefringence(scan).delta_n == pytest.approx(lab.last_result.delta_n, abs=1e-6)
    assert lab.last_result.delta_n == pytest.approx(0.047, abs=5e-4)


def test_a_configured_calibration_is_used_with_no_catalog_given(host, make_lab, tmp_path):
    calibration = make_lab(power=True).calibrate()
    calibration.save(tmp_path / "saved.json")
    for table in (
        {"calibration": {"file": tmp_path / "saved.json"}},
        {"catalog": {"location": str(tmp_path / "runs")}},
    ):
        with attach(host.RE, {**QUICK, **table}) as lab:
            host.run(bp.count([lab.devices["polarimeter"]]))
        assert scan_from_documents(host.documents).calibration["id"] == calibration.id
        assert host.column("polarimeter_dolp_410ghz") == pytest.approx([1], abs=0.005)
    assert len(make_lab().store.runs()) == 1


@pytest.mark.parametrize(
    ("sample", "taken", "warns"),
    [
        ("LaB6", "quartz", True),
        ({"name": "LaB6", "batch": 3}, "quartz", True),
        ({"composition": "LaB6"}, "quartz", True),
        ({"name": "sapphire", "thickness_mm": 0.5}, "sapphire", False),
    ],
)
def test_the_hosts_sample_counts_only_if_it_has_our_numbers(host, sample, taken, warns):
    host.RE.md["sample"] = sample
    with attach(host.RE, QUICK) as lab:
        start = host.run(bp.count([lab.devices["polarimeter"]]))
    entry = start["thzpol"]["polarimeter"]
    assert (start["sample"], entry["sample"]["name"]) == (sample, taken)
    assert ("sample_named_otherwise" in entry["setup_warning_codes"]) == warns
    assert ("LaB6" in " ".join(entry["setup_warnings"])) == warns


def test_an_inner_run_leaves_the_outer_one_its_calibration_and_its_fit(host, folder):
    with attach(host.RE, QUICK, folder / "runs") as lab:
        polarimeter, rotation, holder = map(lab.device, ("polarimeter", "rotation", "holder"))
        host.run(plans.calibration_scan([polarimeter], rotation, holder, num=19))

        def step(detectors, positions, cache):
            if positions[rotation] == 36:
                inner = bp.count([polarimeter], md={"calibration": {}})
                yield from bpp.set_run_key_wrapper(without_staging(inner), "inner")
            yield from bps.one_nd_step(detectors, positions, cache)

        def without_staging(plan):
            return bpp.msg_mutator(plan, lambda m: None if "stage" in m.command else m)

        start = host.run(plans.rotation_scan([polarimeter], rotation, 0, 162, 10, per_step=step))
        live = host.column("polarimeter_dolp_410ghz")
        del live[2]
        assert live == pytest.approx(lab.store.read(start["uid"]).dolp.values[:, 3])
        assert lab.store.summary(start["uid"]).delta_n == pytest.approx(0.047, abs=5e-4)


def test_two_polarimeters_share_a_run(host, folder):
    theta = SynAxis(name="theta", egu="deg")
    plate = {"thickness_mm": 1.0, "n_ordinary": 2.108, "delta_n": 0.03}
    other = {**QUICK, "simulation": {"flaws": False, "plates": [plate]}}
    first = attach(host.RE, CLEAN, devices={"rotation": theta})
    with pytest.raises(InputError, match="'polarimeter' is attached"):
        attach(host.RE, other)
    with attach(host.RE, other, folder / "runs", devices={"rotation": theta}, name="second") as lab:
        detectors = [first.devices["polarimeter"], lab.devices["second"]]
        host.run(bp.scan(detectors, theta, 0, 162, 10))
        fitted = [each.last_result.delta_n for each in (first, lab)]
        assert fitted == pytest.approx([0.047, 0.03], abs=5e-4)
        first.close()
        assert list(host.run(bp.count(detectors[1:]))["thzpol"]) == ["second"]
    assert "thzpol" not in host.run(bp.count([det]))


def test_stock_plans_and_tables_work_on_the_calibrated_readings(host, capsys):
    plate = {"thickness_mm": 1.0, "n_ordinary": 2.108, "delta_n": 0.047, "axis_deg": 20}
    with attach(host.RE, {**QUICK, "simulation": {"ideal": True, "plates": [plate]}}) as lab:
        polarimeter, rotation = lab.devices["polarimeter"], lab.devices["rotation"]
        del lab.callbacks["analysis"]
        key = "polarimeter_dolp_410ghz"
        hinted = ("open", "s0_230ghz", "dolp_230ghz", "aolp_deg_230ghz")
        assert polarimeter.hints["fields"] == [f"polarimeter_{name}" for name in hinted]
        # The light stays linear only along the plate's axes, of which one comes at −20°.
        host.run(bp.tune_centroid([polarimeter], key, rotation, -50, 10, 2, num=7))
        assert rotation.position == pytest.approx(-20, abs=1)
        plan = bp.adaptive_scan([polarimeter], key, rotation, -20, 25, 2, 15, 0.02, False)
        host.run(plan, LiveTable([key]))
    steps = np.diff(host.column("rotation"))
    assert steps.max() > 1.2 * steps.min()
    assert "1.0000 |" in capsys.readouterr().out


def test_blueskys_stock_plots_show_the_readings_and_not_our_baseline(host):
    stock = BestEffortCallback()
    with attach(host.RE, QUICK, devices={"oven": SynAxis(name="oven")}) as lab:
        polarimeter = lab.devices["polarimeter"]
        for key in polarimeter.readout.stokes_keys:
            getattr(polarimeter, key.removeprefix("polarimeter_")).kind = "normal"
        polarimeter.dolp_410ghz.kind = "hinted"
        host.run(bp.count([polarimeter], 2), stock)
    titles = " ".join(pyplot.get_figlabels()).split()
    pyplot.close("all")
    assert "polarimeter_dolp_410ghz" in titles
    assert not {"oven", "x", "holder", "polarimeter_s0_230ghz"} & set(titles)


def test_a_suspender_on_a_reading_holds_the_scan_and_lets_it_go_on(host, until):
    with attach(host.RE, CLEAN) as lab:
        polarimeter = lab.devices["polarimeter"]
        bench = polarimeter.digitizer.driver.bench
        host.RE.install_suspender(suspender := SuspendFloor(polarimeter.s0_410ghz, 0.005))

        def lose_the_beam(name, document):
            if document.get("seq_num") == 1 and "polarimeter_open" in document["data"]:
                bench.source_level = 0
                threading.Thread(target=bring_it_back, daemon=True).start()

        def bring_it_back():
            until(lambda: suspender.tripped and states.count("suspending"))
            bench.source_level = 1

        states = []
        host.RE.state_hook = lambda new, old: states.append(new)
        host.run(bp.count([polarimeter], 3), lose_the_beam)
    assert "suspending" in states
    assert scan_from_documents(host.documents).open_intensity.values.min() > 0.1


def test_live_figures_follow_a_scan_in_the_hosts_engine(host, folder):
    curves = {"curves": {"snapshot": folder / "live.png", "interval_s": 100}}
    with attach(host.RE, {**CLEAN, "callbacks": curves}, analyse=False) as lab:
        host.run(bp.scan([lab.devices["polarimeter"]], lab.devices["rotation"], 0, 40, 3))
        lines = [line for axes in lab.callbacks["curves"].figure.axes for line in axes.lines]
    assert [0, 20, 40] in [list(line.get_xdata()) for line in lines]
    assert (folder / "live.png").exists()


def test_a_grid_of_temperature_and_angle_gives_a_series(host):
    oven, plate = SynAxis(name="oven", egu="K"), "plates[1].delta_n"
    follow = [{"key": plate, "source": "oven", "points": [[80, 0.04], [300, 0.05]]}]
    config = {**QUICK, "simulation": {"flaws": False, "follow": follow}}
    with attach(host.RE, config, devices={"oven": oven}) as lab:
        turning = (lab.devices["rotation"], 0, 160, 9)
        host.run(bp.grid_scan([lab.devices["polarimeter"]], oven, 80, 300, 2, *turning))
    groups = lab.last_result.to_dict()["groups"]
    assert [group["delta_n"] for group in groups] == pytest.approx([0.04, 0.05], abs=5e-4)


def test_two_polarimeters_share_a_catalog_and_each_keeps_its_own_results(host, folder):
    theta = SynAxis(name="theta", egu="deg")
    plate = {"thickness_mm": 1.0, "n_ordinary": 2.108}
    simulation = {"flaws": False, "plates": [{**plate, "delta_n": 0.03}]}
    other = {**QUICK, "sample": {"name": "wafer", **plate}, "simulation": simulation}
    shared = {"catalog": folder / "runs", "devices": {"rotation": theta}}
    first = attach(host.RE, CLEAN, **shared)
    with first, attach(host.RE, other, **shared, name="second") as second:
        detectors = [first.devices["polarimeter"], second.devices["second"]]
        uid = host.run(bp.scan(detectors, theta, 0, 160, 5))["uid"]
        first.close()
        host.run(bp.count(detectors[1:]))
        assert [run.num_points for run in second.store.runs()] == [1, 5]
        added = second.store.annotations(uid)
        for name, delta_n in {"polarimeter": 0.047, "second": 0.03}.items():
            own = added.of_polarimeter(name)
            assert own.fit["delta_n"] == pytest.approx(delta_n, abs=1e-3)
            assert own.mueller["polarimeter"] == name
        assert second.store.summary(uid).sample == "wafer"
        with pytest.raises(InputError, match="different samples"):
            second.store.amend(uid, thickness_mm=2)
        with pytest.raises(SystemExit, match="0"):
            main(["fit", uid, "--polarimeter", "polarimeter", "--catalog", str(folder / "runs")])
        listed = second.store.summary(uid)
        assert (listed.sample, round(listed.delta_n, 3)) == ("quartz", 0.047)


def test_our_baseline_gives_the_conditions_of_a_hosts_runs(host, folder, capsys):
    theta, oven = SynAxis(name="theta", egu="deg"), SynAxis(name="oven", egu="K")
    devices = {"rotation": theta, "oven": oven}
    with attach(host.RE, CLEAN, folder / "runs", devices=devices, analyse=False) as lab:
        detectors, uids = [lab.devices["polarimeter"]], []
        for kelvin in (80, 300):
            host.RE(bps.mv(oven, kelvin))
            uids.append(host.run(bp.scan(detectors, theta, 0, 160, 5))["uid"])
        groups = split_scans([lab.store.read(uid) for uid in uids], "oven")
        assert [(group.value, group.unit) for group in groups] == [(80, "K"), (300, "K")]
        host.run(bp.count(detectors))
        conditions = scan_from_documents(host.documents).attrs["conditions"]
        assert (conditions["angle_deg"]["value"], conditions["ring"]["value"]) == (160, 4)
        lab.store.export(uids, folder / "both.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(folder / "both.csv")])
    assert "2 values of run" in capsys.readouterr().out


def test_a_hosts_own_use_of_our_plans_keys_joins_no_runs(host, folder):
    host.RE.md |= {"resumes": "beamtime 4", "grid": "fine"}
    with attach(host.RE, QUICK, folder / "runs", analyse=False) as lab:
        polarimeter, x, y = map(lab.device, ("polarimeter", "x", "y"))
        host.RE(bps.mv(x, 5))
        host.run(bp.count([polarimeter]))
        uid = host.run(bp.rel_grid_scan([polarimeter], y, 0, 1, 2, x, 0, 1, 2))["uid"]
        assert lab.store.read(uid)["x_mm"].values.tolist() == [5, 6]


def test_two_real_polarimeters_with_one_id_get_a_warning(host, caplog):
    def attached(name):
        device = PolarimeterDevice(Readout(PAPER_WHEEL.states, name=name))
        unused = {
            key: {"driver": "none"}
            for key in ("digitizer", "chopper", "rotation", "x", "y", "holder")
        }
        return attach(host.RE, {"devices": unused}, devices={"polarimeter": device}, name=name)

    with attached("front"), attached("back"):
        assert "front and back both have the id" in caplog.text


@pytest.mark.parametrize("calls_ours", [False, True])
def test_the_host_may_set_its_normalizer_after_attaching(host, calls_ours):
    with attach(host.RE, QUICK) as lab:
        inner = host.RE.md_normalizer if calls_ours else dict
        host.RE.md_normalizer = hosts_own = lambda md: {**inner(md), "beamline": "BL1"}
        start = host.run(bp.count([lab.devices["polarimeter"]]))
        assert start["beamline"] == "BL1"
        assert start["thzpol"]["polarimeter"]["sample"]["thickness_mm"] == 1
    assert host.RE.md_normalizer is hosts_own
    assert "thzpol" not in host.run(bp.count([det]))


def test_images_at_each_temperature_keep_their_angle_and_a_stray_motor_is_named(host):
    oven, theta = SynAxis(name="oven"), SynAxis(name="theta", value=30)
    with attach(host.RE, CLEAN, devices={"rotation": theta}, analyse=False) as lab:
        detectors, x, y = [lab.devices["polarimeter"]], lab.devices["x"], lab.devices["y"]
        host.run(bp.grid_scan(detectors, oven, 0, 1, 2, y, 0, 0, 1, x, 0, 1, 2))
        assert scan_from_documents(host.documents).angle_deg == 30
        host.run(plans.rotation_scan(detectors, SynAxis(name="phi"), 0, 90, 2))
        warning = scan_from_documents(host.documents).setup_warnings[-1]
    assert (warning.code, "phi" in warning) == ("motor_without_role", True)


def test_a_series_runs_over_a_device_by_the_name_that_it_was_given(host):
    cryostat = SynAxis(name="ls336", egu="K")
    with attach(host.RE, CLEAN, devices={"temperature": cryostat}, analyse=False) as lab:
        detectors, rotation = [lab.devices["polarimeter"]], lab.devices["rotation"]
        host.run(bp.grid_scan(detectors, cryostat, 80, 300, 2, rotation, 0, 90, 3))
        grid = scan_from_documents(host.documents)
        host.run(bp.scan(detectors, rotation, 0, 90, 3))
    groups = split_scans([grid, scan_from_documents(host.documents)], "temperature")
    assert [(group.value, group.unit) for group in groups] == [(80, "K"), (300, "K"), (300, "K")]
