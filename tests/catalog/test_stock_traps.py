"""What goes wrong with the stock writer and catalog, and must not with ours."""

import numpy as np
import pytest
from databroker.queries import FullText, Key, ScanID, TimeRange
from tiled.client import from_profile
from tiled.profiles import load_profiles
from tiled.queries import Contains, In, KeyPresent, Like, NotIn, Regex

from thzpol_ophyd import read_run
from thzpol_ophyd.errors import InputError


def test_whole_numbers_first_and_a_long_start_of_nans(shared_store, begin):
    run = begin(shared_store.writer)
    for value in (*[np.nan] * 1100, 0.5, np.inf):
        run.event({"dolp": value, "position": 0 if np.isnan(value) else 22.5})
    table = shared_store.catalog[run.stop()]["primary"].read()
    assert table["dolp"].values[-3:] == pytest.approx([np.nan, 0.5, np.inf], nan_ok=True)
    assert table["position"].values[[0, -1]].tolist() == [0, 22.5]


def test_awkward_keys_and_a_two_dimensional_array(shared_store, begin):
    run = begin(shared_store.writer)
    data = {"S0": 1.0, "s0": 2.0, "dolp_0.3THz": 3.0, "k" * 70: 4.0}
    matrix = {"dtype": "array", "shape": [4, 3], "source": "test"}
    run.stream(
        "primary",
        {**{key: {**matrix, "dtype": "number", "shape": []} for key in data}, "m": matrix},
    )
    table = shared_store.catalog[run.event({**data, "m": np.ones((4, 3))}).stop()]["primary"].read()
    assert table["m"].shape == (1, 4, 3)
    assert {1, 2, 3, 4} <= {each.values.item() for each in table.values() if each.size == 1}


def test_the_last_run_is_the_newest_and_searches_keep_their_filter(store, rotation):
    newest = rotation(store, scan_id=1000, time=2e9, note="x-cut")
    rotation(store, scan_id=999, time=1e9)
    catalog = store.catalog
    assert (catalog[-1].start["uid"], store.next_scan_id() > 1000) == (newest, True)
    for query in (ScanID(1000), FullText("x-cut"), Key("scan_id") > 999):
        found = catalog.search(query)
        assert list(found) == list(found.v2) == [newest]
    assert [name for name, _ in catalog[-1].documents()][::4] == ["start", "event"]
    assert catalog.v1[-1].table()["rotation_setpoint"].tolist() == [0, 10, 22.5]
    assert catalog[-1].v2.primary.read()["rotation_setpoint"].size == 3
    assert type(catalog[-1]).__name__ == "BlueskyRunV3"
    with pytest.raises(InputError, match="not a dict"):
        catalog.search({"plan_name": "count"})


def test_queries_and_orders(store, rotation, calibration_turned_by):
    calibration = calibration_turned_by(0, source="a polarizer").model_dump(mode="json")
    a = rotation(store, scan_id=1000, operator="Ada", kelvin=4.2, calibration=calibration)
    b = rotation(store, scan_id=999, operator="Bo", kelvin="cold", sample="wire polarizer")
    catalog, c = store.catalog, rotation(store, scan_id=5, uses=["x", "y"])
    for query, found in (
        (Key("kelvin") < 10, [a]),
        (Key("operator") != "Ada", [b]),
        (Key("calibration.id") == "turned-0", [a]),
        (In("scan_id", [5, 999]), [b, c]),
        (NotIn("scan_id", [5]), [a, b]),
        (Contains("uses", "y"), [c]),
        (Like("operator", "a_%"), [a]),
        (Regex("operator", "^B"), [b]),
        (KeyPresent("operator", exists=False), [c]),
        (FullText("polarizer"), [a, b]),
        (FullText("ada OR polar*"), [a, b]),
        (TimeRange(since=catalog[b].start["time"] - 1e-4), [b, c]),
    ):
        assert list(catalog.search(query)) == found, query
    assert list(catalog.sort(("start.scan_id", -1))) == [a, b, c]
    assert [run.start["uid"] for run in (catalog[999], catalog[a[:8]], catalog[-2])] == [b, a, b]
    assert [header.start["uid"] for header in catalog.v1(operator="Bo")] == [b]
    counted = catalog.distinct("start.plan_name", counts=True)["metadata"]["start.plan_name"]
    assert counted == [{"value": "rotation_scan", "count": 3}]


def test_plain_databroker_opens_a_folder_by_its_profile(
    shared_store, rotation, thzpol, tmp_path, monkeypatch
):
    uid = rotation(shared_store)
    monkeypatch.setattr("tiled.profiles.paths", [tmp_path / "profiles"])
    assert thzpol("tiled-profile", "lab", "--catalog", shared_store.folder).status == 0
    load_profiles.cache_clear()
    try:
        catalog = from_profile("lab")
    finally:
        load_profiles.cache_clear()
    with catalog.context:
        assert catalog[uid]["primary"].read()["rotation_setpoint"].values.tolist() == [0, 10, 22.5]
        assert read_run(catalog[uid]).uid == shared_store.catalog[uid].start["uid"]


def test_another_detectors_files_are_named(shared_store, array_run, tmp_path, caplog):
    uid, path = array_run(shared_store, np.ones((2, 3, 4)), folder=tmp_path / "detector")
    assert path.as_posix() in caplog.text
    run = shared_store.catalog[uid]
    assert path.as_posix() in run["primary"].metadata["external_files"]["frame"]
    assert [name for name, _ in run.documents()].count("stream_datum") == 2


def test_two_catalogs_in_one_process(store, shared_store, rotation):
    uids = rotation(store), rotation(shared_store)
    assert [[uid in each.catalog for uid in uids] for each in (store, shared_store)] == [
        [True, False],
        [False, True],
    ]
