"""What scripts did to the first release's index, which was a Tiled database with every run."""

import contextlib
import json
import sqlite3
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._util.plain import plain_json
from ...errors import CatalogError
from ..journal import (
    Annotations,
    Change,
    Document,
    Folder,
    Journal,
    Sizes,
    changes_between,
    read_entries,
    stream_name,
)
from ._names import is_table, node_name

NodePath = tuple[str, ...]


@dataclass
class ScriptsWork:
    """The nodes that scripts added, edited and deleted. A path begins with a run's uid."""

    added: list[NodePath] = field(default_factory=list)
    edited: dict[NodePath, list[Change]] = field(default_factory=dict)
    deleted_runs: list[str] = field(default_factory=list)


@dataclass
class _Node:
    """`state` is the metadata and the specs, and `first_state` is that before any revision."""

    state: Document
    first_state: Document
    children: dict[str, "_Node"] = field(default_factory=dict)


def scripts_work(folder: Folder, catalog_file: Path) -> ScriptsWork:
    """Whatever the database holds that the first release did not copy there from the journals."""
    with contextlib.closing(sqlite3.connect(catalog_file)) as db:
        nodes = _nodes(db)
        # How much of each run's journal and annotations was copied. Zero means "under way".
        copied = {uid: (a, b) for uid, a, b in db.execute("SELECT * FROM thzpol_runs")}
    journals = {path.stem for path in folder.journals.glob("*.jsonl")}
    work = ScriptsWork(deleted_runs=[u for u in journals - nodes.keys() if any(copied.get(u, ()))])
    for key, node in nodes.items():
        if key in journals:
            # A run whose journal has lost its start cannot be compared, and is not shown either.
            with contextlib.suppress(CatalogError):
                _compare_run(work, Journal(folder, key), node, copied.get(key, (0, 0)))
        elif key not in copied:
            work.added.append((key,))
    return work


def _nodes(db: sqlite3.Connection) -> dict[str, _Node]:
    def state(metadata: str, specs: str) -> Document:
        return {"metadata": json.loads(metadata), "specs": json.loads(specs)}

    sql = "SELECT node_id, metadata, specs FROM revisions ORDER BY revision_number DESC"
    first = {number: state(*texts) for number, *texts in db.execute(sql)}
    nodes: dict[int, _Node] = {}
    sql = "SELECT id, parent, key, metadata, specs FROM nodes ORDER BY id"
    for number, parent, key, *texts in db.execute(sql):
        nodes[number] = _Node(now := state(*texts), first.get(number, now))
        if parent in nodes:
            nodes[parent].children[key] = nodes[number]
    return nodes[0].children


def _compare_run(work: ScriptsWork, journal: Journal, run: _Node, copied: Sizes) -> None:
    uid, metadata = journal.uid, {"start": journal.start()}
    is_whole = copied[0] == journal.folder.sizes(uid)[0]
    if is_whole:
        metadata["stop"] = _copied_stop(journal, copied[1])
    elif "stop" in run.state["metadata"]:
        metadata["stop"] = run.state["metadata"]["stop"]
    specs = [{"name": "BlueskyRun", "version": "3.0"}]
    _note_edit(work, (uid,), {"metadata": plain_json(metadata), "specs": specs}, run.state)

    descriptors = {node_name(stream_name(doc)): doc for doc in journal.descriptors()}
    work.added += [(uid, name) for name in run.children if name not in descriptors]
    for name, descriptor in descriptors.items():
        if stream := run.children.get(name):
            _compare_stream(work, (uid, name), stream, descriptor)
        elif is_whole:
            work.edited[uid, name] = [[["deleted"], True]]


def _copied_stop(journal: Journal, annotation_bytes: int) -> Document:
    """The stop document, with the annotations that the first release added to it."""
    added = Annotations.from_entries(
        read_entries(journal.folder, journal.uid, first_bytes=annotation_bytes)
    )
    return Annotations(added.fits, added.tags, added.notes).added_to_stop(journal.stop() or {})


def _compare_stream(work: ScriptsWork, path: NodePath, stream: _Node, descriptor: Document) -> None:
    known = {*descriptor, "_config_updates"}
    metadata = {k: v for k, v in stream.first_state["metadata"].items() if k in known}
    _note_edit(work, path, {**stream.first_state, "metadata": metadata}, stream.state)
    for key, part in stream.children.items():
        if key in metadata.get("data_keys", ()) or is_table(key):
            _note_edit(work, (*path, key), part.first_state, part.state)
        else:
            work.added.append((*path, key))


def _note_edit(work: ScriptsWork, path: NodePath, before: Any, after: Any) -> None:
    # The first release took the checksum in a later release's journal for a part of the stop.
    if changes := [c for c in changes_between(before, after) if c[0][-1] != "thzpol_crc32"]:
        work.edited[path] = changes
