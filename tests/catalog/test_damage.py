"""Damage to a catalog's files is survived or named, and whatever is whole is kept."""

import json
import random
import shutil
import sys

import numpy as np
import pytest
import xarray as xr

from tests.notices import codes
from thzpol_ophyd import read_run
from thzpol_ophyd.analysis import Calibration
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.errors import CatalogError, ThzpolError
from thzpol_ophyd.optics import PAPER_WHEEL

ANGLES = range(0, 60, 10)


def damaged(content, seed):
    """A changed byte or digit, a hole of NULs, a cut, or a missing stretch."""
    rng = random.Random(seed)
    at, length = rng.randrange(len(content) - 1), rng.choice([1, 20, 600])
    digit = rng.choice([i for i, byte in enumerate(content) if byte in b"12345678"])
    return [
        content[:at] + bytes([content[at] ^ 1 << rng.randrange(8)]) + content[at + 1 :],
        content[:digit] + bytes([content[digit] + 1]) + content[digit + 1 :],
        content[:at] + bytes(length) + content[at + length :],
        content[:at] + bytes(len(content) - at),
        content[:at] + content[at + length :],
    ][seed % 5]


def journal_of(store, uid):
    return store.folder / "journal" / f"{uid}.jsonl"


def test_a_journal_with_any_damage(store, rotation, caplog):
    uid = rotation(store, ANGLES)
    path, right = journal_of(store, uid), store.read(uid)
    whole = path.read_bytes()
    start, descriptor, *events, stop = whole.splitlines(keepends=True)
    for seed in range(60):
        path.write_bytes(content := damaged(whole, seed))
        caplog.clear()
        with open_store(store.folder) as opened:
            try:
                scan = opened.read(uid)
            except ThzpolError:
                assert start + descriptor not in content or not any(e in content for e in events)
                continue
        if start + descriptor in content:
            kept = {angle for angle, line in zip(ANGLES, events, strict=True) if line in content}
            assert kept <= set(scan["angle_deg"].values), seed
        if "read_warnings" in scan.attrs:
            assert path.name in caplog.text
        else:
            assert stop not in content
            xr.testing.assert_identical(scan, right)


@pytest.mark.parametrize("line", [1, 3])
def test_a_damaged_descriptor_id_loses_no_point(store, rotation, line):
    uid = rotation(store, ANGLES)
    lines = journal_of(store, uid).read_text().splitlines(keepends=True)
    descriptor = json.loads(lines[1])[1]["uid"]
    lines[line] = lines[line].replace(descriptor, f"zz{descriptor[2:]}")
    journal_of(store, uid).write_text("".join(lines))
    scan = store.read(uid)
    assert scan["angle_deg"].values.tolist() == list(ANGLES)
    assert codes(scan.read_warnings) == ["damaged_run"]


def test_a_tail_of_nuls_is_named_wherever_the_run_is_read(shared_store, rotation, thzpol):
    path = journal_of(shared_store, uid := rotation(shared_store, ANGLES))
    kept = b"".join(path.read_bytes().splitlines(keepends=True)[:5])
    path.write_bytes(kept + bytes(4096))
    for scan in (shared_store.read(uid), read_run(shared_store.catalog[uid])):
        assert scan.sizes["angle_deg"] == 3
        assert (codes(scan.read_warnings), "line 6" in scan.read_warnings[0]) == (
            ["damaged_run"],
            True,
        )
    listed = thzpol("runs", "--catalog", shared_store.folder, "--json")
    assert ("line 6" in listed.err, listed.json["runs"][0]["warning_codes"]) == (
        True,
        ["damaged_run"],
    )


def test_other_line_ends_are_no_damage(store, rotation):
    path = journal_of(store, uid := rotation(store))
    right = store.read(uid)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n").rstrip())
    xr.testing.assert_identical(store.read(uid), right)


def test_annotations_with_any_damage(store, rotation, caplog):
    uid = rotation(store)
    store.add_fit(uid, {"delta_n": 0.0471, "delta_n_sd": 1e-4})
    for tag in "abc":
        store.add_tag(uid, tag)
    path, right = store.folder / "annotations" / f"{uid}.jsonl", store.annotations(uid)
    whole = path.read_bytes()
    for seed in range(60):
        path.write_bytes(content := damaged(whole, seed))
        caplog.clear()
        with open_store(store.folder) as opened:
            found = opened.annotations(uid)
        lines = zip("abc", whole.splitlines()[1:], strict=True)
        assert {tag for tag, line in lines if line in content} <= set(found.tags)
        assert found.fit in (None, right.fit)
        assert found == right or path.name in caplog.text, seed


def test_calibrations_with_any_damage(store, calibration_turned_by):
    store.add_calibration(calibration_turned_by(1, time=1.0, simulated=False))
    store.add_calibration(newest := calibration_turned_by(2, time=2.0, simulated=False))
    path = store.folder / "calibrations" / "cal-turned-2.json"
    whole, refused = path.read_bytes(), 0
    for seed in range(60):
        path.write_bytes(damaged(whole, seed))
        try:
            found = store.newest_calibration(PAPER_WHEEL, False, None)
        except CatalogError as error:
            refused += path.name in str(error)
        else:
            assert found == newest
    assert refused > 50
    newest.save(path)
    assert store.newest_calibration(PAPER_WHEEL, False, None) == newest


def test_each_calibration_is_parsed_once(store, calibration_turned_by, monkeypatch):
    for number in range(5):
        made = calibration_turned_by(number, time=number, simulated=False)
        store.add_calibration(made)
    assert store.newest_calibration(PAPER_WHEEL.states, False, None) == made
    loaded, load = [], Calibration.load
    monkeypatch.setattr(Calibration, "load", lambda path: loaded.append(path) or load(path))
    with open_store(store.folder) as later:
        assert (later.newest_calibration(PAPER_WHEEL, False, None), len(loaded)) == (made, 1)


def test_a_damaged_list_of_runs_is_made_anew(store, rotation):
    store.add_fit(rotation(store), {"delta_n": 0.047})
    right, (path,) = store.runs(), (store.folder / "index").glob("*.db")
    whole = path.read_bytes()
    for content in (
        whole.replace(b'{"uid"', b'{ uid"'),
        whole.replace(b"0.047", b"0.947"),
        whole.replace(b"quartz", b"qua\xfftz"),
        whole[:5000],
    ):
        path.write_bytes(content)
        with open_store(store.folder) as opened:
            assert opened.runs() == right


@pytest.mark.skipif(sys.platform == "win32", reason="Windows lets nobody remove an open file")
@pytest.mark.parametrize("mishap", [shutil.rmtree, lambda path: path.rename(f"{path}-trash")])
def test_a_folder_that_goes_in_mid_scan(store, begin, caplog, mishap):
    run = begin(store.writer, motors=["rotation"]).point(1, rotation=0)
    mishap(store.folder)
    run.point(2, rotation=10)
    with open_store(store.folder) as other:
        assert other.summary("last").status == "running"
        scan = other.read(run.point(3, rotation=20).stop())
    assert scan["aolp_deg"].values[:, 0] == pytest.approx([1, 2, 3])
    assert ("written anew" in caplog.text, "read_warnings" in scan.attrs) == (True, False)


def test_raw_files_that_are_cut_short_or_missing(shared_store, array_run):
    frames = np.arange(1, 1 + 4 * 200 * 300, dtype=np.int32).reshape(4, 200, 300)
    uid, path = array_run(shared_store, frames, repeat=1)
    whole = path.read_bytes()

    def array():
        return shared_store.catalog[uid]["primary"]["frame"]

    assert np.array_equal(array()[1:3, 5, ::2], frames[1:3, 5, ::2])
    path.write_bytes(whole[:-1000])
    assert np.array_equal(array()[2], frames[2])
    with pytest.raises(CatalogError, match=f"{path.name} is cut short"):
        array().read()
    path.unlink()
    with pytest.raises(CatalogError, match=f"{path.name} is missing"):
        array().read()
    path.write_bytes(whole)
    assert np.array_equal(shared_store.catalog[uid]["primary"].read()["frame"], frames)
    assert array().metadata["volts_per_code"] == 0.5


def test_a_limit_on_file_size_ends_raw_records_and_nexus_with_one_error(
    store, rotation, python, tmp_path
):
    pytest.importorskip("resource", reason="a file's size cannot be limited here")
    rotation(store)
    (tmp_path / "old.nxs").write_text("old")
    script = """
        import resource, sys
        from pathlib import Path
        import h5py, numpy as np
        from thzpol_ophyd.catalog import open_store
        from thzpol_ophyd.devices._array_file import ArrayFile
        from thzpol_ophyd.errors import ThzpolError
        import thzpol_ophyd.analysis, thzpol_ophyd.files.nexus
        store, out = open_store(sys.argv[1]), Path(sys.argv[2])
        file = ArrayFile(out / "raw", "frame")
        def record():
            while True:
                file.hold(np.ones((100, 1000), np.int16))
                list(file.collect_asset_docs())
        for size, write in ((10**6, record), (10**4, lambda: store.export(1, out / "old.nxs"))):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
            try:
                write()
            except ThzpolError as error:
                print(error)
            file.close()
        print(h5py.File(next((out / "raw").iterdir()))["data"][:].sum())
    """
    done = python(script, store.folder, tmp_path)
    *errors, total = done.stdout.splitlines()
    assert ["File too large" in error for error in errors] == [True, True]
    assert (done.stderr, total, (tmp_path / "old.nxs").read_text()) == ("", "400000", "old")


def test_a_saved_calibration_may_be_put_back_under_any_name(store, calibration_turned_by, caplog):
    store.add_calibration(calibration := calibration_turned_by(1))
    (path,) = store.folder.glob("calibrations/*.json")
    path.rename(path.with_name("wheel.json"))
    path.with_name("notes.json").write_text("{}")
    assert store.calibration(calibration.id) == calibration
    assert "notes.json is no whole calibration" in caplog.text
