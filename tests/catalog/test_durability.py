import errno
import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from benchmarks.soak import soak
from thzpol_ophyd import plans, read_run
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.errors import CatalogError, InputError


def test_kills_lose_no_point_that_was_shown(tmp_path):
    shown, lost, interrupted = soak(str(tmp_path), kills=3, longest_s=1.0)
    assert (lost, shown > 0, interrupted > 0) == (0, True, True)


def test_a_torn_last_line_and_a_run_that_is_still_going(store, begin):
    going = begin(store.writer, scan_id=1, motors=["rotation"]).point(1, rotation=0)
    with open_store(store.folder) as other:
        assert (other.summary(1).status, other.read(1).sizes["angle_deg"]) == ("running", 1)
        other.rebuild()
    going.point(2, rotation=10)
    store.close()
    with (store.folder / "journal" / f"{going.uid}.jsonl").open("ab") as journal:
        journal.write(b'["event",{"da')
    with open_store(store.folder) as later:
        assert later.summary(1).status == "interrupted"
        assert later.catalog[1].stop["exit_status"] == "abort"
        assert read_run(later.catalog[1]).aolp_deg.values[:, 0] == pytest.approx([1, 2])


def test_a_full_disk_ends_the_run_with_all_that_was_shown(make_lab):
    lab = make_lab(power=True)

    class Full:
        def __init__(self, file):
            self.file = file

        def __getattr__(self, name):
            return getattr(self.file, name)

        def write(self, data):
            self.file.write(data[:20])
            raise OSError(errno.ENOSPC, "No space left on device")

    def fill(name, document):
        if name == "event" and document["seq_num"] == 3 and "dolp_230ghz" in document["data"]:
            (journal,) = lab.store.writer._open.values()
            journal.file = Full(journal.file)

    with pytest.raises(CatalogError, match="No space left"):
        lab.run(plans.rotation_scan([lab.polarimeter], lab.rotation, 0, 90, 10), fill)
    assert (lab.store.summary(1).status, lab.store.read(1).sizes["angle_deg"]) == ("interrupted", 3)
    assert not lab.chopper.running
    assert lab.turn().sizes["angle_deg"] == 10


def test_a_list_of_runs_that_fails_never_ends_a_scan_and_catches_up(make_lab, monkeypatch, capsys):
    lab = make_lab(power=True, index=True)
    with monkeypatch.context() as broken:
        broken.setattr("thzpol_ophyd.catalog.listing.Listing.refresh", lambda *_: 1 / 0)
        scan = lab.turn()
    assert "safe in its journal" in capsys.readouterr().err
    assert np.array_equal(read_run(lab.catalog[-1]).dolp, scan.dolp)


@pytest.mark.parametrize("mishap", ["moved", "copied", "index deleted", "index damaged"])
def test_the_folder_survives(make_lab, tmp_path, mishap):
    lab = make_lab({"polarimeter": {"save_raw": True, "turns": 1}}, index=True)
    scan = lab.turn(num=2)
    lab.store.add_tag(1, "good")
    raw, home = lab.catalog[1]["primary"]["polarimeter_raw"].read(), lab.store.folder
    if mishap == "copied":
        shutil.copytree(home, tmp_path / "élse where #1 50%")
    lab.close()
    if mishap == "moved":
        home.rename(tmp_path / "élse where #1 50%")
    elif mishap == "copied":
        shutil.rmtree(home)
    elif mishap == "index deleted":
        shutil.rmtree(home / "index")
    else:
        for database in (home / "index").rglob("*.db"):
            database.write_bytes(b"not a database" * 100)
    with open_store(home if home.exists() else tmp_path / "élse where #1 50%") as store:
        run = store.catalog[-1]
        assert np.array_equal(read_run(run).dolp, scan.dolp)
        assert np.array_equal(run["primary"]["polarimeter_raw"].read(), raw)
        assert (list(run.stop["tags"]), store.next_scan_id()) == (["good"], 2)


def test_two_writers_and_a_reader_at_once(tmp_path):
    script = """
import sys
from thzpol_ophyd import open_session, plans, read_run
config = {"devices": {"digitizer": {"driver": "sim-power"}}}
with open_session(config, sys.argv[1], analyse=False) as lab:
    for _ in range(3):
        d = lab.devices
        (uid,) = lab.RE(plans.rotation_scan([d["polarimeter"]], d["rotation"], 0, 90, 5))
        assert read_run(lab.catalog[uid]).sizes["angle_deg"] == 5
"""
    command = [sys.executable, "-c", script, tmp_path]
    writers = [
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    with open_store(tmp_path) as store:
        while any(writer.poll() is None for writer in writers):
            for run in store.runs(status="success", limit=1):
                assert read_run(store.catalog[run.uid]).sizes["angle_deg"] == 5
            time.sleep(0.5)
        errors = [writer.communicate()[1] for writer in writers]
        assert [writer.returncode for writer in writers] == [0, 0], errors
        lines = [line for text in errors for line in text.splitlines()]
        assert all("calibration" in line or line.startswith("The plan") for line in lines)
        assert sorted(run.start["scan_id"] for run in store.catalog.values()) == [1, 2, 3, 4, 5, 6]


def test_a_catalog_that_will_not_open_is_an_error(thzpol, folder):
    (folder / "a file").touch()
    thzpol("rotation", "--catalog", "a file").refused("a file, not a folder")
    (folder / "newer").mkdir()
    (folder / "newer" / "thzpol-catalog.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        open_store("newer")
    assert len(list((folder / "newer").iterdir())) == 1
