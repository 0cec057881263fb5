"""One table of all results, and its file."""

import csv
import json
import shutil
from pathlib import Path

import openpyxl
import pytest
from bluesky.plans import count

from thzpol_ophyd.catalog import open_store

STORED = Path(__file__).parents[1] / "stored"


def test_a_row_has_the_users_metadata_and_the_newest_result(make_lab):
    lab = make_lab(power=True, analyse=True, ideal=True)
    lab.turn(num=5, md={"batch": 7, "oven": {"kelvin": 80}, "delta_n": "nominal", "shape": "disc"})
    newest = lab.refit(thickness_mm=0.5)
    listed = {"name": "b", "thickness_mm": 1.0, "n_ordinary": 2.108, "details": {"batch": 8}}
    lab.RE(lab.plans["sample_list"]([listed], 0, 90, 5))
    lab.RE(count([lab.polarimeter]))
    table = lab.store.results().set_index("scan_id")
    assert table.batch.tolist()[1:] == [8, 7]
    assert table.delta_n.isna().tolist() == [True, False, False]
    first = table.loc[1]
    assert (first.delta_n, first.delta_n_total_sd) == (newest.delta_n, newest.delta_n_total_sd)
    assert (first["oven.kelvin"], first.md_delta_n, first["shape"]) == (80, "nominal", "disc")
    assert not [name for name in table if name.startswith(("thzpol", "configuration", "plan_"))]
    assert lab.store.results(sample="B").scan_id.tolist() == [2]
    assert lab.store.results(sample="none")[["time", "delta_n"]].empty


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_runs_of_earlier_releases_are_listed_with_their_fits(folder, release):
    shutil.copytree(STORED / release / "runs", "runs")
    with open_store("runs") as store:
        table, runs = store.results(), store.runs()
    assert table.uid.tolist() == [run.uid for run in runs]
    for file in Path("runs").glob("annotations/*.jsonl"):
        entries = map(json.loads, file.read_text("utf-8").splitlines())
        fits = [entry["value"] for entry in entries if entry["kind"] == "fit"]
        if fits and "delta_n" in fits[-1]:
            (row,) = table[table.uid == file.stem].itertuples()
            assert (row.delta_n, row.delta_n_total_sd, row.delta_n_statistical_sd) == tuple(
                fits[-1][key] for key in ("delta_n", "delta_n_total_sd", "delta_n_sd")
            )


def test_the_saved_table_has_every_run_and_keeps_text_as_text(make_lab, thzpol, folder):
    lab = make_lab(power=True)
    texts = {"=key": "=1+1", "lot": "007", "bell": "a\ab\nc", "mixed": "-5 K", "sample": "@x"}
    lab.RE(count([lab.x]), **texts)
    for _ in range(20):
        lab.RE(count([lab.x]), mixed=-5)
    for name in ("all.csv", "all.xlsx"):
        assert "Saved 21 runs" in thzpol("runs", "--catalog", "runs", "--save", name).out
    with Path("all.csv").open(encoding="utf-8-sig") as file:
        *_, second, first = csv.DictReader(file)
    assert (first["'=key"], first["sample"], first["mixed"]) == ("'=1+1", "'@x", "'-5 K")
    assert (second["scan_id"], second["mixed"], second["lot"]) == ("2", "-5", "")
    header, *_, second, first = openpyxl.load_workbook("all.xlsx").active.rows
    cells = {name.value: cell for name, cell in zip(header, first, strict=True)}
    for key in ("=key", "lot", "mixed", "sample"):
        assert (cells[key].value, cells[key].data_type) == (texts[key], "s")
    assert (
        "Saved 2 runs" in thzpol("runs", "--catalog", "runs", "--save", "a.csv", "--limit", 2).out
    )
    assert thzpol("runs", "--catalog", "runs", "--save", "b.xlsx", "--tag", "none").status == 0
