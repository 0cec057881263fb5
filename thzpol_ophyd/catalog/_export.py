"""A run as a file: a table, NeXus, or its documents."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ._annotations import read_entries
from ._folder import Folder, write_atomically
from ._import import ANNOTATIONS_KEY
from ._journal import Journal, encode

if TYPE_CHECKING:
    from ._store import Store

SUFFIXES = (".csv", ".nxs", ".jsonl")


def check_target(folder: Folder, path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.resolve().parent in (folder.journals, folder.annotations):
        raise InputError(f"{path}: that folder holds the catalog's own record; choose another")


def _lines(folder: Folder, parts: list[Journal]) -> Iterator[bytes]:
    for part in parts:
        for name, doc in part.documents():
            if name == "stop" and (entries := read_entries(folder, part.uid)):
                doc = {**doc, ANNOTATIONS_KEY: entries}
            yield encode([name, doc])


def export(store: Store, folder: Folder, parts: list[Journal], path: Path) -> None:
    """The run that was asked for comes first in `parts`."""
    check_target(folder, path, SUFFIXES)
    uid, suffix = parts[0].uid, path.suffix.lower()
    if suffix == ".jsonl":
        write_atomically(path, _lines(folder, sorted(parts, key=lambda p: p.start()["time"])))
        return
    try:
        scan = store.read(uid)
    except InputError as error:
        raise InputError(
            f"{error}, so there is no {suffix} to write; .jsonl holds any run"
        ) from None
    if suffix == ".csv":
        from ..files import write_table

        write_table(scan, path)
    else:
        from ..files.nexus import write_nexus

        start = min((part.start() for part in parts), key=lambda start: start["time"])
        added = store.annotations(uid)
        records = {"start": start, "stop": parts[0].stop(), "fit": added.fit}
        write_nexus(
            scan,
            path,
            start_time=start["time"],
            operator=str(start.get("operator") or ""),
            records={**records, "tags": added.tags, "notes": added.notes},
        )
