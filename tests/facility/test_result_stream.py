"""The stream `result`, as a host's own writer and any reader get it."""

import json

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import event_model
import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.utils import RunEngineInterrupted
from ophyd.sim import SynAxis

from thzpol_ophyd import analysis, attach, open_session, plans, read_run
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.config import profile_dir
from thzpol_ophyd.errors import InputError

QUICK = {
    "devices": {"digitizer": {"driver": "sim-power"}},
    "simulation": {"ideal": True},
    "callbacks": {"table": False, "progress": False},
}


def results_in(documents):
    """The events' data, which must be valid, fit their descriptor and precede the stop."""
    assert documents[-1][0] == "stop"
    (descriptor,) = (d for n, d in documents if n == "descriptor" and d["name"] == "result")
    event_model.schema_validators[event_model.DocumentNames.descriptor].validate(descriptor)
    rows = [
        d["data"] for n, d in documents if n == "event" and d["descriptor"] == descriptor["uid"]
    ]
    for key, about in descriptor["data_keys"].items():
        assert {np.shape(row[key]) for row in rows} == {tuple(about["shape"])}
        assert not key.endswith("_sd") or key.endswith(("_total_sd", "_statistical_sd"))
    return [{key.removeprefix("polarimeter_"): row[key] for key in row} for row in rows]


def test_a_hosts_stock_writer_on_sqlite_gets_the_result(folder):
    from bluesky_tiled_plugins import TiledWriter

    from benchmarks.catalog import stock_catalog

    catalog, engine, theta = stock_catalog(folder / "host"), RunEngine({}), SynAxis(name="theta")
    engine.subscribe(TiledWriter(catalog))
    with catalog.context, attach(engine, QUICK, devices={"rotation": theta}) as lab:
        (uid,) = engine(bp.scan([lab.devices["polarimeter"]], theta, 0, 162, 10))
        run, fit = catalog[uid], lab.last_result
        stock, ours = run["result"].read(), read_run(run, stream="result")
        assert run.stop["exit_status"] == "success"
    for result in (stock, ours):
        assert result.polarimeter_delta_n.values == pytest.approx([0.047], abs=5e-4)
        assert result.polarimeter_delta_n_total_sd.values == [fit.delta_n_total_sd]
        assert result.polarimeter_delta_n_statistical_sd.values == [fit.delta_n_sd]
        assert result.polarimeter_band_delta_n.values.tolist() == [[b.delta_n for b in fit.bands]]
    assert ours.polarimeter_band_delta_n.sel(frequency_thz=0.41) == fit.bands[-1].delta_n


def test_a_series_has_an_event_for_each_value(make_lab):
    lab = make_lab(power=True, analyse=True, ideal=True)
    oven = SynAxis(name="oven")
    lab.RE(bp.grid_scan([lab.polarimeter], oven, 80, 300, 2, lab.rotation, 0, 90, 5))
    rows = results_in(lab.documents)
    assert [row["oven"] for row in rows] == [80, 300]
    assert [row["delta_n"] for row in rows] == pytest.approx([0.047] * 2, abs=1e-3)
    assert lab.store.results().describes_data.tolist() == [True]


def test_an_ellipsometers_scan_of_incidence_is_one_event(folder):
    documents = []
    with open_session(profile_dir() / "ellipsometer.toml", "runs") as lab:
        devices = [lab.device("polarimeter")], lab.device("incidence")
        lab.RE(plans.incidence_scan(*devices, 50, 75, 3), lambda *pair: documents.append(pair))
        fit, read = lab.last_result, lab.store.read("last", stream="result")
        (listed,) = lab.store.results().to_dict("records")
    (row,) = results_in(documents)
    for name, estimate in fit.parameters.items():
        assert row[name] == listed[name] == estimate.value
        assert row[f"{name}_total_sd"] == listed[f"{name}_total_sd"] == estimate.sd
    assert read.polarimeter_mueller_psi_deg.dims == ("point", "incidence_deg", "frequency_thz")
    assert read.incidence_deg.values.tolist() == [50, 62.5, 75]


def test_without_a_thickness_there_is_the_mueller_matrix(make_lab):
    lab = make_lab(power=True, analyse=True, ideal=True)
    lab.turn(num=5, md={"sample": "unknown"})
    (row,), band = results_in(lab.documents), lab.last_result.bands[-1]
    assert "delta_n" not in row
    assert "thickness is not known" in row["error"]
    assert np.reshape(row["mueller_matrix"][-1], (4, 4))[:3, :3].tolist() == [
        *map(list, band.matrix)
    ]
    assert lab.store.results().retardance_deg_410ghz_total_sd.tolist() == [band.retardance_deg_sd]


@pytest.mark.parametrize("error", [InputError("no"), ZeroDivisionError("no"), SystemExit("no")])
def test_an_analysis_that_fails_leaves_the_run_whole(make_lab, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.delenv("THZPOL_DEBUG")
    monkeypatch.setattr(analysis, "refit", fail)
    lab = make_lab(power=True, analyse=True, ideal=True)
    assert lab.turn(num=5).sizes["angle_deg"] == 5
    assert results_in(lab.documents)[0]["error"].endswith(": no.")
    assert lab.store.summary("last").status == "success"


def test_a_pause_during_the_analysis_comes_after_the_stop(make_lab, monkeypatch):
    lab, refit = make_lab(power=True, analyse=True, ideal=True), analysis.refit

    def interrupted(*arguments, **options):
        lab.RE.loop.create_task(lab.RE._request_pause_coro())
        return refit(*arguments, **options)

    monkeypatch.setattr(analysis, "refit", interrupted)
    with pytest.raises(RunEngineInterrupted):
        lab.turn(num=5)
    lab.RE.abort()
    assert len(results_in(lab.documents)) == 1
    assert (lab.store.summary(1).status, lab.store.summary(1).num_points) == ("success", 5)


def test_a_subscriber_that_refuses_the_result_ends_nothing(make_lab, caplog):
    def refuse(name, document):
        if document.get("name") == "result":
            raise RuntimeError("not here")

    lab = make_lab(power=True, analyse=True, ideal=True)
    lab.run(bp.scan([lab.polarimeter], lab.rotation, 0, 90, 5), refuse)
    assert lab.store.summary(1).status == "success"
    assert lab.store.results().delta_n[0] == pytest.approx(0.047, abs=1e-3)


def test_a_commands_run_has_the_stream_and_carries_it_to_another_catalog(thzpol, folder):
    (folder / "quick.toml").write_text('[devices.digitizer]\ndriver = "sim-power"\n')
    fit = thzpol("rotation", "--step", 30, "--config", "quick.toml", "--json").json["fit"]
    with open_store() as store:
        (folder / "host.jsonl").write_text("\n".join(map(json.dumps, store.documents(1))))
    with open_store("other") as store:
        store.import_file("host.jsonl")
        assert store.results().delta_n_total_sd.tolist() == [fit["delta_n_total_sd"]]


@pytest.mark.parametrize("way", ["journal", "databroker", "tiled"])
def test_any_stream_is_read_with_the_clocks_time(make_lab, way):
    lab = make_lab(power=True, ideal=True)

    def step(detectors, step, cache):
        yield from bps.one_nd_step(detectors, step, cache)
        yield from bps.trigger_and_read([*detectors, *step], name="again")

    (uid,) = lab.RE(
        plans.rotation_scan(
            [lab.polarimeter], lab.rotation, 0, 90, 3, reference=lab.holder, per_step=step
        )
    )
    if way == "tiled":
        lab.catalog[uid].update_metadata({"start": {"remark": "edited"}})

    def read(stream):
        if way == "journal":
            return lab.store.read(uid, stream=stream)
        return read_run(lab.catalog[uid], stream=stream)

    for stream in ("primary", "again", "reference", "baseline", "stokes"):
        uids = [d["uid"] for n, d in lab.documents if n == "descriptor" and d["name"] == stream]
        times = [d["time"] for n, d in lab.documents if n == "event" and d["descriptor"] in uids]
        assert read(stream).unix_time_s.values.tolist() == times
    assert read("again").dolp.values == pytest.approx(read("primary").dolp.values, abs=1e-6)
    assert read("reference").dolp.values == pytest.approx(1, abs=1e-3)
    assert read("baseline").holder.values.tolist() == ["sample", "sample"]
    with pytest.raises(InputError, match=r"no stream 'dark'.*baseline"):
        read("dark")
