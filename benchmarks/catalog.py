"""Searching and reading as a catalog grows, and the wait for the shell's prompt."""

import json
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from thzpol_ophyd import read_run
from thzpol_ophyd.catalog import open_store

from ._harness import Cost, Row, measure
from ._lab import POWER, raster, scratch_lab


def stock_catalog(folder: Path) -> Any:
    """A Tiled catalog in SQLite inside this process, for the stock `TiledWriter` to write to."""
    from tiled.catalog import from_uri
    from tiled.client import Context, from_context
    from tiled.server.app import build_app

    folder.mkdir(parents=True, exist_ok=True)
    tree = from_uri(
        f"sqlite:///{folder.as_posix()}/catalog.db",
        init_if_not_exists=True,
        specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
        writable_storage=[str(folder / "arrays"), f"sqlite:///{folder.as_posix()}/tables.db"],
    )
    return from_context(Context.from_app(build_app(tree)))


def _fill(folder: str, documents: list, count: int, fit: dict | None = None) -> None:
    """Store copies of one run, each with a uid, a scan id and a time of its own."""
    text = json.dumps(documents)
    with open_store(folder) as store:
        for number in range(count):
            copy = json.loads(text.replace(documents[0][1]["uid"], str(uuid.uuid4())))
            copy[0][1].update(scan_id=number + 1, time=1.7e9 + number)
            for name, document in copy:
                store.writer(name, document)
            if fit:
                store.add_fit(copy[0][1]["uid"], fit)


def _searches(folder: str) -> tuple[Cost, Cost]:
    """In a store that is open, and as a whole `thzpol runs`."""
    with open_store(folder) as store:
        found = measure(lambda: store.runs(sample="quartz", limit=20), 50)
    return found, _python("-m", "thzpol_ophyd", "runs", "--catalog", folder)


def _stages(folder: str) -> list[Cost]:
    """A new process's CPU time: importing, up to its first search, and in its first `read_run`."""
    script = """
import sys, time
import databroker.queries, tiled.client
imported = time.process_time()
from thzpol_ophyd import open_catalog, read_run
run = open_catalog(sys.argv[1]).search(databroker.queries.Key("sample.name") == "quartz")[-1]
found = time.process_time()
read_run(run)
print(imported, found, time.process_time() - found)
"""
    done = subprocess.run([sys.executable, "-c", script, folder], check=True, capture_output=True)
    return [Cost(float(seconds)) for seconds in done.stdout.split()]


def _open_and_search(folder: str) -> Cost:
    return _stages(folder)[1]


def _results(count: int) -> Row:
    with scratch_lab({"devices": POWER}) as lab, tempfile.TemporaryDirectory() as folder:
        lab.callbacks["analysis"] = lab.analysis
        devices = [lab.device("polarimeter")], lab.device("rotation")
        lab.RE(lab.plans["rotation_scan"](*devices, 0, 90, 4), batch=7)
        start, *_, stop = lab.store.documents("last")
        _fill(folder, [start, stop], count, lab.store.annotations("last").fit)
        cost = measure(lambda: open_store(folder).results(), 3)
    return Row("open_store and results", f"{count:,} runs", cost, target="≤ 1 s at 10,000")


def first_openings(folder: str, count: int) -> Iterator[Row]:
    """The first opening of a folder of new runs, and one that has lost its list, against later."""
    first, later = _open_and_search(folder), _open_and_search(folder)
    shutil.rmtree(Path(folder, "index"))
    for name, cost, target in (
        ("first open_catalog and search", first, "≤ 2× at 100, ≤ 5× at 1,000"),
        ("the same with index/ deleted", _open_and_search(folder), ""),
    ):
        figure = f"{cost.seconds / later.seconds:.2f}× the CPU time"
        yield Row(name, f"{count:,} runs", cost, "a later one", later, target, figure)


def _reading(rows: int) -> tuple[Cost, list[Cost]]:
    """In a process that has read a run before, and in a new one."""
    with scratch_lab({"devices": POWER}) as lab:
        lab.RE(raster(lab, rows, 100, fly=True))
        stored = lab.catalog[-1]
        return measure(lambda: read_run(stored), 3), _stages(lab.store.location)


def _python(*arguments: str) -> Cost:
    command = [sys.executable, *arguments]
    return Cost(
        measure(lambda: subprocess.run(command, check=True, capture_output=True), 3).seconds
    )


def run(scale: int) -> Iterator[Row]:
    with scratch_lab({"devices": POWER}) as lab:
        lab.RE(raster(lab, 2, 2))
        documents = list(lab.store.documents("last"))
    searches = []
    for count in (100, 1000 * scale):
        with tempfile.TemporaryDirectory() as folder:
            _fill(folder, documents, count)
            yield from first_openings(folder, count)
            searches.append(_searches(folder))
    names = ("the newest 20 runs of a sample", "thzpol runs")
    for name, few, many in zip(names, *searches, strict=True):
        figure = f"{many.seconds / few.seconds:.2f}× the cost"
        yield Row(name, f"{1000 * scale:,} runs", many, "at 100 runs", few, "≤ 2× at 1,000", figure)
    yield _results(10_000 * scale)
    (small, _), (large, (imports, opened, first)) = _reading(10 * scale), _reading(100 * scale)
    figure = f"{opened.seconds / imports.seconds:.2f}× the CPU time"
    peer = "importing databroker.queries and tiled.client"
    yield Row("open_catalog and a search, cold", "1 run", opened, peer, imports, "≤ 1.5×", figure)
    yield Row("a process's first read_run", f"{10_000 * scale:,} points", first, target="≤ 0.5 s")
    figure = f"{large.seconds / small.seconds:.1f}× the cost"
    yield Row(
        "read_run", f"{10_000 * scale:,} points", large, "a tenth as many", small, "≤ 10×", figure
    )
    if scale == 1:
        with tempfile.TemporaryDirectory() as folder:
            shell = ("-m", "thzpol_ophyd", "shell", "--catalog", folder, "-c")
            prompt, opened = _python(*shell, "pass"), _python(*shell, "len(catalog)")
        yield Row(
            "thzpol shell, start and exit",
            "",
            prompt,
            "with Tiled opened",
            opened,
            "no wait for Tiled",
        )
        yield Row("thzpol --help", "", _python("-m", "thzpol_ophyd", "--help"), target="at once")
