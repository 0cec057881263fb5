"""Scripts may store, edit and delete runs through `open_catalog`, and the journals keep it."""

import shutil

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.plans import count, scan
from bluesky_tiled_plugins import TiledWriter
from databroker.queries import Key
from hypothesis import given
from hypothesis import strategies as st
from ophyd import Signal
from ophyd.sim import det, motor
from tiled.alembic_utils import downgrade
from tiled.catalog.alembic_constants import ALEMBIC_DIR, ALEMBIC_INI_TEMPLATE_PATH
from tiled.client.utils import ClientError

from thzpol_ophyd import read_run
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.catalog.journal import changes_between, with_changes

KEYS = st.sampled_from("abc")
VALUES = st.recursive(
    st.none() | st.integers(2, 4) | st.lists(KEYS), lambda inner: st.dictionaries(KEYS, inner)
)


@given(st.dictionaries(KEYS, VALUES), st.dictionaries(KEYS, VALUES))
def test_changes_turn_one_document_into_the_other(before, after):
    untouched = repr(before)
    assert with_changes(before, changes_between(before, after)) == after
    assert repr(before) == untouched


def test_a_run_of_tiled_writer_gets_a_journal(tmp_path):
    trace = Signal(name="trace", value=np.array([np.inf, np.nan, 1.5]))
    with open_store(tmp_path / "runs") as store:
        RE, shown = RunEngine({}), []
        RE.subscribe(TiledWriter(store.catalog, batch_size=2, max_array_size=0))
        RE.subscribe(lambda *_: shown.append(store.catalog[-1].start["uid"]), "descriptor")
        (uid,) = RE(scan([det, trace], motor, -1, 1, 5), kelvin=80)
        assert shown == list(store.catalog.search(Key("kelvin") == 80)) == [uid]
        assert (store.summary("last").num_points, store.summary(1).status) == (5, "success")
        store.catalog[uid].write_array(np.arange(3), key="profile")

    with open_store(shutil.move(tmp_path / "runs", tmp_path / "moved é")) as store:
        assert store.catalog[uid]["profile"].read().tolist() == [0, 1, 2]
        as_written = store.catalog[uid]["primary"].read()
    shutil.rmtree(store.folder / "tiled")
    with open_store(store.folder) as store:
        assert store.catalog[uid]["primary"].read().equals(as_written)
    assert as_written["det"].values == pytest.approx(np.exp(-(np.linspace(-1, 1, 5) ** 2) / 2))
    assert as_written["trace"].values[4] == pytest.approx([np.inf, np.nan, 1.5], nan_ok=True)


def test_what_an_older_tiled_stored_is_upgraded(tmp_path):
    with open_store(tmp_path) as store:
        store.catalog.write_array(np.arange(3), key="background")
    uri = f"sqlite+aiosqlite:///{(tmp_path / 'tiled' / 'catalog.db').as_posix()}"
    downgrade(ALEMBIC_INI_TEMPLATE_PATH, ALEMBIC_DIR, uri, "-1")
    with open_store(tmp_path) as store:
        assert [each.read().tolist() for each in store.catalog.values()] == [[0, 1, 2]]


def test_a_run_that_its_writer_never_ended_keeps_its_points(tmp_path, begin):
    with open_store(tmp_path) as store:
        run = begin(TiledWriter(store.catalog, batch_size=1))
        run.point(10.0, rotation=0.0).point(20.0, rotation=5.0)
    with open_store(tmp_path) as store:
        assert store.rebuild() == 1
        assert (store.summary(run.uid).status, store.summary(run.uid).num_points) == (
            "interrupted",
            2,
        )
        assert read_run(store.catalog[-1]).aolp_deg.values[:, 0] == pytest.approx([10, 20])


@pytest.mark.parametrize("order", [1, -1])
def test_a_session_and_tiled_writer_may_store_the_same_run(store, order):
    RE = RunEngine({})
    for writer in [store.writer, TiledWriter(store.catalog)][::order]:
        RE.subscribe(writer)
    (uid,) = RE(count([det], 3))
    assert [run.num_points for run in store.runs()] == [3]
    assert (list(store.catalog), store.catalog[-1]["primary"].read()["det"].size) == ([uid], 3)


def test_edits_reach_every_reader_and_leave_the_documents_alone(store, rotation, tmp_path):
    uid = rotation(store, operator="Ada", wrong=1)
    journal = (store.folder / "journal" / f"{uid}.jsonl").read_bytes()
    run = store.catalog[uid]
    start = {"operator": "Bo", "sample": {"name": "mica", "thickness_mm": 2.0}}
    run.update_metadata({"start": start, "stop": {"tags": ["odd"], "fit": {"mine": 1}}})
    run.patch_metadata([{"op": "remove", "path": "/start/wrong"}])
    run["primary"].update_metadata({"checked": True})
    assert run.metadata_revisions[0]["attributes"]["metadata"]["start"]["operator"] == "Ada"
    assert store.catalog[uid].stop["fit"] == {"mine": 1}
    store.add_fit(uid, {"delta_n": 0.05})
    store.add_tag(uid, "kept")

    store.export(uid, tmp_path / "run.jsonl")
    with open_store(tmp_path / "elsewhere") as elsewhere:
        elsewhere.import_file(tmp_path / "run.jsonl")
        for each in (store, elsewhere):
            (run,) = each.catalog.search(Key("operator") == "Bo").values()
            assert "wrong" not in run.start
            assert (run.stop["fit"], list(run.stop["tags"])) == ({"delta_n": 0.05}, ["odd", "kept"])
            assert run["primary"].metadata["checked"]
            assert each.read(uid).sample == read_run(run).sample == start["sample"]
            assert [found.uid for found in each.runs(operator="Bo", sample="mica")] == [uid]
    assert (store.folder / "journal" / f"{uid}.jsonl").read_bytes() == journal


def test_a_deleted_run_is_moved_aside_and_can_be_put_back(store, rotation, begin):
    kept, uid = rotation(store), rotation(store)
    store.add_note(uid, "chipped")
    going = begin(store.writer).point(0)
    catalog, wholly = store.catalog, {"recursive": True, "external_only": False}
    for key, options, cause in (
        (uid, {}, "recursive=True"),
        (uid, {"recursive": True}, "external_only=False"),
        (going.uid, wholly, "still being measured"),
    ):
        with pytest.raises(ClientError, match=cause):
            catalog.delete_contents(key, **options)
    going.stop()
    catalog[kept].delete_contents("primary", **wholly)
    catalog.delete_contents([uid, going.uid], **wholly)
    assert (store.rebuild(), list(catalog), list(catalog[kept])) == (1, [kept], [])

    (aside,) = store.folder.glob(f"deleted/*{uid}*")
    shutil.copytree(aside, store.folder, dirs_exist_ok=True)
    assert (store.summary(uid).notes, store.summary(uid).num_points) == (["chipped"], 3)


def test_a_stored_run_and_its_values_cannot_be_written_over(store, rotation):
    uid = rotation(store)
    with pytest.raises(ClientError, match="in this catalog already"):
        store.catalog.create_container(uid)
    with pytest.raises(ClientError, match="has primary already"):
        store.catalog[uid].create_container("primary")
    table = store.catalog[uid]["primary"].base["internal"]
    with pytest.raises(ClientError, match="405"):
        table.write(table.read())
