import csv
import hashlib
import re

import h5py
import numpy as np
import pytest
from nexusformat.nexus import nxload

from thzpol_ophyd import read_run
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.files import read_table


def test_every_export_gives_the_run_back(make_lab, thzpol, folder):
    lab = make_lab(power=True)
    lab.calibrate()
    scan = lab.turn(0, 180, 19, reference=lab.holder)
    fit = thzpol("fit", "last", "--catalog", "runs", "--json").json
    for name in ("a.csv", "a.nxs", "a.jsonl"):
        assert thzpol("export", "last", name, "--catalog", "runs").status == 0

    again = thzpol("fit", "a.csv", "--json").json
    assert (again["delta_n"], again["delta_n_sd"]) == pytest.approx(
        (fit["delta_n"], fit["delta_n_sd"]), rel=1e-6
    )
    assert again["assumed"] == fit["assumed"]

    assert np.array_equal(nxload("a.nxs")["entry/readings/transmission"].T, scan.transmission)
    plot = nxload("a.nxs").plottable_data
    assert (plot.nxsignal.attrs["units"], [axis.attrs["units"] for axis in plot.nxaxes]) == (
        "degree",
        ["THz", "degree"],
    )
    assert np.array_equal(plot.nxsignal.nxdata.T, scan.aolp_deg)
    assert np.array_equal(plot.nxerrors.nxdata.T, scan.aolp_deg_sd)

    for expected in (1, 0):
        assert (
            len(thzpol("import", "a.jsonl", "--catalog", "other", "--json").json["imported"])
            == expected
        )
    with open_store("other") as other:
        assert np.array_equal(read_run(other.catalog[-1]).transmission, scan.transmission)
        assert other.summary("last").delta_n == fit["delta_n"]

    assert thzpol("report", "last", "a.html", "--catalog", "runs").status == 0
    page = (folder / "a.html").read_text("utf-8")
    assert all(
        text in page
        for text in (
            f"{fit['delta_n']:.6f}",
            "Simulated data",
            "thickness",
            scan.uid,
            scan.calibration["id"],
        )
    )
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 2
    thzpol("export", "last", "a.xyz", "--catalog", "runs").refused(".csv or .nxs or .jsonl")


@pytest.mark.parametrize(
    "name",
    [
        '=HYPERLINK("x"),=1+1',
        "<script>alert(1)</script>",
        "x' OR '1'='1",
        "../../a",
        "$\\frac$ {{7*7}}\n=2",
    ],
)
def test_a_samples_name_stays_text(store, half_wave_rotation, thzpol, folder, name):
    half_wave_rotation(store)
    sample = {"name": name, "thickness_mm": 1.0, "n_ordinary": 2.1}
    uid = half_wave_rotation(store, sample=sample, swing_deg=0)
    assert [run.uid for run in store.runs(sample=name)] == [uid]
    (out := folder / "out").mkdir()
    for file in ("a.csv", "a.nxs"):
        store.export(uid, out / file)
    store.report(uid, out / "a.html")
    assert thzpol("fit", uid, "--catalog", store.folder, "--out", out).status == 0
    assert sorted(path.name for path in out.iterdir()) == ["a.csv", "a.html", "a.nxs", "fit.png"]
    assert (
        read_table(out / "a.csv").sample["name"]
        == nxload(out / "a.nxs").entry.sample["name"].nxvalue
        == name
    )
    for delimiter in ",;\t":
        rows = csv.reader((out / "a.csv").read_text("utf-8").splitlines(), delimiter=delimiter)
        assert not [
            cell for row in rows for cell in row if cell.strip(' "').startswith(("=", "@", "+"))
        ]
    assert "<script" not in (out / "a.html").read_text("utf-8")


def test_a_beamlines_documents(thzpol, shared_data, folder):
    for name in ("usaxs.json.gz", "uid-b31e8698.json"):
        assert thzpol("import", shared_data / "bluesky-aps-usaxs" / name).status == 0
    runs = thzpol("runs", "--json").json["runs"]
    assert (len(runs), runs[0]["exit_status"], runs[0]["num_points"]) == (11, "fail", 0)
    with open_store() as store:
        assert len(store.catalog) == 11
        table = store.catalog["b0aa6435"]["primary"].read()
    peak = table["PD_USAXS"].values.argmax()
    assert (table["PD_USAXS"].size, table["PD_USAXS"].values[peak]) == (31, 23467)
    assert table["a_stage_r2p"].values[peak] == pytest.approx(36.9378, abs=1e-4)
    thzpol("fit", "b0aa6435").refused("no readings of a polarimeter")
    assert thzpol("report", "b31e8698", "a.html").status == 0
    assert "Status: fail" in (folder / "a.html").read_text("utf-8")


@pytest.mark.parametrize("on_cluster", [False, True])
def test_reprocess_applies_another_calibration_and_leaves_the_runs_whole(
    make_lab, thzpol, folder, on_cluster
):
    lab = make_lab(power=True, analyse=True)
    for _ in range(2):
        lab.turn(0, 180, 19)
    calibration, options = lab.calibrate(), ["--all", "--catalog", "runs", "--json"]

    def digests():
        return {
            hashlib.sha256(p.read_bytes()).digest() for p in (folder / "runs" / "journal").iterdir()
        }

    before = digests()
    if on_cluster:
        distributed = pytest.importorskip(
            "distributed", reason="the cluster extra is not installed"
        )
        where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
        with distributed.LocalCluster(n_workers=1, processes=False, **where) as cluster:
            runs = thzpol("reprocess", *options, "--scheduler", cluster.scheduler_address).json[
                "runs"
            ]
            assert cluster.scheduler.n_tasks >= 2
    else:
        runs = thzpol("reprocess", *options).json["runs"]
    assert [run["fit"]["delta_n"] for run in runs] == pytest.approx([0.047] * 2, abs=1.5e-4)
    used = [fit["assumed"]["calibration"] for fit in lab.store.annotations(1).fits]
    assert (used, digests(), lab.store.read(1).calibration) == ([None, calibration.id], before, {})


def test_reprocess_passes_on_the_fits_warnings(make_lab, thzpol, folder):
    make_lab(power=True, flaws_seed=2).calibrate().save("other.json")
    make_lab(power=True).turn(md={"sample": {"name": 7, "thickness_mm": 1, "n_ordinary": 2.108}})
    outcome = thzpol(
        "reprocess", "last", "--calibration", "other.json", "--catalog", "runs", "--json"
    )
    assert "self_calibrated" in outcome.json["runs"][0]["fit"]["warning_codes"]
    assert "warning: In scan 2: " in outcome.err


def test_several_runs_with_any_axis_are_valid_nexus(store, rotation, raster, begin, folder):
    from pynxtools.dataconverter.validation import validate_hdf_group_against

    store.add_fit(rotation(store, operator="Ada"), {"delta_n": 0.047, "axis_deg": 1.0})
    raster(store)
    run = begin(store.writer, scan_id=3, motors=["cryo.T"])
    units = {"cryo.T": "K", "gate_s": "V"}
    number = {"dtype": "number", "shape": [], "source": "test"}
    keys = [*begin(lambda *_: None).point(0).documents[-1][1]["data"], *units]
    run.stream("primary", {key: {**number, "units": units.get(key, "")} for key in keys})
    for kelvin in (4, 10, 4):
        reading = begin(lambda *_: None).point(kelvin).documents[-1][1]["data"]
        run.event({**reading, "cryo.T": kelvin, "gate_s": kelvin / 2})
    run.stop()
    store.export([1, 2, 3], "a.nxs")

    def is_valid(entry):
        definition = entry["definition"].asstr()[()]
        return validate_hdf_group_against(definition, entry, "a.nxs", ignore_undocumented=True)

    with h5py.File("a.nxs") as file:
        assert [is_valid(entry) for entry in file.values()] == [True] * 3
        plot, gate = file["entry3/aolp"], file["entry3/readings/gate_s"]
        assert list(plot.attrs["axes"]) == ["frequency_thz", "cryo_T"]
        assert (plot["cryo_T"][:].tolist(), plot["cryo_T"].attrs["units"]) == ([4, 10, 4], "K")
        assert plot["aolp_deg"][0] == pytest.approx([4, 10, 4])
        assert (gate[:].tolist(), gate.attrs["units"]) == ([2, 5, 2], "V")
    with h5py.File("a.nxs", "a") as file:
        del file["entry1/experiment_type"]
    with h5py.File("a.nxs") as file:
        assert not is_valid(file["entry1"])
    store.export([1, 2, 3], "a.jsonl")
    with open_store("other") as other:
        assert len(other.import_file("a.jsonl")) == 3
