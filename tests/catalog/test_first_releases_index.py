"""A folder in which a script of the first release wrote through `open_catalog`.

It has four runs of a session, and lay at another path. The script stored a scan with TiledWriter
(run 11), edited runs 2 and 11, added an array to run 2 and a table to the catalog, and deleted
run 3 and a stream of run 4.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.catalog.journal import Folder
from thzpol_ophyd.catalog.tiled import _copying

STORED = Path(__file__).parents[1] / "stored" / "format-1" / "written-through-databroker.zip"


@pytest.fixture
def runs(tmp_path):
    shutil.unpack_archive(STORED, tmp_path / "my runs é")
    return tmp_path / "my runs é"


class Killed(BaseException):
    pass


def test_all_is_taken_over_although_the_first_attempts_are_killed(runs, monkeypatch, caplog):
    old_database = (runs / "index" / "tiled" / "catalog.db").read_bytes()
    stock_copy = _copying._copy

    def copy_until_a_table(node, key, into):
        if key == "internal":
            into.create_appendable_table(node.structure().arrow_schema_decoded, key=key)
            into.context.close()
            raise Killed
        stock_copy(node, key, into)

    def die(*_):
        raise Killed

    for target, name, dying in ((_copying, "_copy", copy_until_a_table), (Path, "rename", die)):
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(target, name, dying)
            open_store(runs)

    with open_store(runs) as store:
        assert store.rebuild() == 4
        assert [(run.scan_id, run.sample) for run in store.runs()] == [
            (11, ""),
            (4, "quartz"),
            (2, "sapphire"),
            (1, "quartz"),
        ]
        assert [len(store.annotations(run).edits) for run in (1, 2, 4)] == [0, 2, 1]
        (*_, event, _) = (doc for _, doc in store.documents(11))
        assert (event["seq_num"], event["data"]["counts"]) == (5, 2**53 + 1)
        assert event["data"]["trace"][1] == [np.inf, 4]

        catalog = store.catalog
        assert catalog[11]["primary"]["motor"].read().tolist() == [-1, -0.5, 0, 0.5, 1]
        assert catalog[11].start["remark"] == "another instrument"
        assert catalog[2].start["remark"] == "chipped"
        assert list(catalog[2].stop["notes"]) == ["before the edit"]
        assert catalog[2]["primary"].metadata["checked"]
        assert catalog[2]["profile"].read().tolist() == [0, 1, 2]
        assert list(catalog[4]) == ["baseline", "primary"]
        assert catalog["analysis"]["table"].read()["a"].tolist() == [1, 2]
    assert not (runs / "index" / "tiled").exists()
    (kept,) = runs.glob("deleted/*/index/tiled/catalog.db")
    assert (kept.read_bytes(), len(list(runs.glob("deleted/*/journal/*")))) == (old_database, 1)
    assert "first release" not in caplog.text


def test_the_old_index_waits_until_it_can_be_copied_and_spares_newer_work(
    runs, monkeypatch, caplog
):
    claim = Folder(runs).claim("reader-1")
    with open_store(runs) as store:
        store.catalog.write_array(np.array([42.0]), key="analysis")
        store.catalog[2].update_metadata({"start": {"remark": "newer"}})
    claim.release()
    assert "a program of the first release has the folder open" in caplog.text

    with monkeypatch.context() as patch:
        patch.setattr(_copying, "_copy", lambda _, key, into: into.create_container(key))
        with open_store(runs) as store:
            store.rebuild()
            assert store.summary(2).sample == "sapphire"
    assert "analysis was not copied (the copy differs from it)" in caplog.text
    assert (runs / "index" / "tiled" / "catalog.db").exists()

    with open_store(runs) as store:
        catalog = store.catalog
        assert (catalog["analysis"].read().tolist(), catalog[2].start["remark"]) == ([42], "newer")
        assert catalog["old-analysis"]["table"].read()["a"].tolist() == [1, 2]


def test_a_damaged_old_index_is_named_and_kept(runs, caplog):
    (runs / "index" / "tiled" / "catalog.db").write_bytes(b"no database" * 100)
    with open_store(runs) as store:
        assert len(store.runs()) == 4
    (kept,) = runs.glob("deleted/*/index/tiled/tables.db")
    assert f"was moved to {kept.parents[2]}" in caplog.text
