"""A folder answers as a stock Tiled catalog does, to which TiledWriter wrote the same runs."""

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.plans import count, scan
from bluesky_tiled_plugins import TiledWriter
from databroker.queries import ScanID, ScanIDRange
from ophyd import Signal
from ophyd.sim import det, det1, motor
from tiled.client.utils import ClientError
from tiled.queries import (
    Comparison,
    Contains,
    Eq,
    FullText,
    In,
    KeyPresent,
    Like,
    NotEq,
    NotIn,
    SpecQuery,
    SpecsQuery,
    StructureFamilyQuery,
)

from benchmarks.catalog import stock_catalog
from thzpol_ophyd.catalog import open_store


@pytest.fixture(scope="module")
def catalogs(tmp_path_factory):
    folder, RE = tmp_path_factory.mktemp("beside"), RunEngine({})
    stock = stock_catalog(folder / "stock")
    values = {"counts": 2**53 + 1, "seven": 7, "label": "é", "is_open": True, "half": 0.5}
    values |= {"pixels": np.array([1, 2, 3]), "trace": np.array([0.5, np.inf])}
    signals = [Signal(name=name, value=value) for name, value in values.items()]
    with stock.context, open_store(folder / "ours") as store:
        RE.subscribe(store.writer)
        RE.subscribe(TiledWriter(stock, max_array_size=0))
        RE(count(signals, 2), kelvin=80, sample={"name": "Quartz"}, cooled=True, ub=[[1.5, 77.0]])
        RE(scan([det], motor, 0, 1, 3), kelvin=295.0, operator="Zoë", remark=None, cooled=False)
        RE(count([det1]), kelvin=4711, sample="x-cut wafer", remark="100%")
        RE(count([det]), kelvin="cold")
        yield store.catalog, stock


KEYS = ("kelvin", "sample", "sample.name", "cooled", "remark", "detectors", "stop.exit_status")
QUERIES = [
    *(kind(key, value) for kind in (Eq, NotEq) for key in KEYS for value in (295, 1, "cold")),
    *(Contains(key, text) for key in KEYS for text in ("det", "quartz", "0%")),
    Eq("cooled", True),
    *(Comparison(op, "kelvin", value) for op in ("lt", "ge") for value in (100, 295, "a")),
    *(kind(key, [80, "cold", 1]) for kind in (In, NotIn) for key in KEYS),
    *(kind("operator", []) for kind in (In, NotIn)),
    *(KeyPresent(key, exists) for key in KEYS for exists in (True, False)),
    *(Like(key, pattern) for key in KEYS for pattern in ("%", "q_a%", "8_")),
    *map(FullText, ("4711", "kelvin", "77", "zoe", "QUARTZ", "wafer OR cold", "det*", "none")),
    *(SpecQuery("BlueskyRun"), SpecQuery("other"), SpecsQuery([], ["BlueskyRun"])),
    *map(StructureFamilyQuery, ("container", "array")),
    *(ScanID(2), ScanIDRange(2, 4)),
]


def test_searches(catalogs):
    answers = [[list(each.search(query)) for each in catalogs] for query in QUERIES]
    assert [q for q, (ours, stock) in zip(QUERIES, answers, strict=True) if ours != stock] == []
    assert sum(0 < len(stock) < 4 for _, stock in answers) > len(QUERIES) / 3


@pytest.mark.parametrize("condition", [{"$gt": 100}, {"$in": [80]}])
def test_the_syntax_of_mongodb_is_refused(catalogs, condition):
    with pytest.raises(ClientError, match="MongoDB's syntax"):
        list(catalogs[0].v1(kelvin=condition))


def test_orders_and_distinct_values(catalogs):
    for sorting in (("start.plan_name", -1), ("start.time", -1), ("id", 1)):
        ours, stock = (list(each.sort(sorting)) for each in catalogs)
        assert ours == stock, sorting
    for key in ("start.plan_name", "start.operator"):
        ours, stock = (each.distinct(key, counts=True)["metadata"][key] for each in catalogs)
        assert sorted(ours, key=repr) == sorted(stock, key=repr)


@pytest.mark.parametrize("scan_id", [1, 2])
def test_metadata_values_and_their_types(catalogs, scan_id):
    ours, stock = (each[scan_id] for each in catalogs)
    assert (ours.start, ours.stop, ours.specs) == (stock.start, stock.stop, stock.specs)
    assert list(ours) == list(stock)
    assert set(ours["primary"]) == set(stock["primary"])
    for key in stock["primary"]:
        mine, theirs = (run["primary"][key].read() for run in (ours, stock))
        assert (mine.tolist(), mine.dtype) == (theirs.tolist(), theirs.dtype), key
