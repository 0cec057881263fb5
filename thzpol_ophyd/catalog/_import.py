"""Files of Bluesky documents, taken into the journals. A bad file changes nothing."""

import contextlib
import gzip
import io
import itertools
import json
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from ._annotations import append_entries, is_entry, read_entries
from ._folder import UID, Folder, logger, storing, write_atomically
from ._journal import DOCUMENT_NAMES, INTERRUPTED, Document, Journal, RunSorter, stored_line
from ._metadata import plain

# An export carries a run's fits, tags and notes under this key of the stop document.
ANNOTATIONS_KEY = "thzpol_annotations"

# For one line, or for a file that is a single JSON array, since those are held in memory.
_MAX_CHARACTERS = 256 * 2**20
_YEAR_3000_S = 32_503_680_000
_NUMBER = (int, float)
# What readers of the journal rely on. The schemas are stricter, and would refuse older runs.
_REQUIRED: dict[str, dict[str, type | tuple[type, ...]]] = {
    "start": {"uid": str, "time": _NUMBER},
    "descriptor": {"uid": str, "run_start": str, "time": _NUMBER, "data_keys": dict},
    "event": {"descriptor": str, "seq_num": int, "time": _NUMBER, "data": dict, "timestamps": dict},
    "event_page": {
        **{"descriptor": str, "seq_num": list, "time": list},
        **{"data": dict, "timestamps": dict},
    },
    "resource": {"uid": str},
    "datum": {"resource": str},
    "datum_page": {"resource": str},
    "stream_resource": {"uid": str},
    "stream_datum": {"descriptor": str, "stream_resource": str, "indices": dict},
    "stop": {"run_start": str, "time": _NUMBER, "exit_status": str},
}


@contextlib.contextmanager
def _open_text(path: Path) -> Iterator[IO[str]]:
    with path.open("rb") as file:
        binary: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            # PowerShell redirects output as UTF-16.
            wide = binary.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")
            yield io.TextIOWrapper(binary, "utf-16" if wide else "utf-8-sig")
        except (UnicodeError, EOFError, zlib.error, gzip.BadGzipFile, RecursionError) as error:
            raise InputError(f"{path} is damaged, or is not JSON text ({error})") from None


def _is_document(item: Any) -> bool:
    return isinstance(item, dict) or (
        isinstance(item, list) and isinstance(next(iter(item), 0), str)
    )


def _items(path: Path) -> Iterator[tuple[str, Any]]:
    """What the file lists, each with words for where it stands."""
    with _open_text(path) as file:
        is_first = True
        for number in itertools.count(1):
            if not (line := file.readline(_MAX_CHARACTERS)):
                return
            if len(line) == _MAX_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: longer than {_MAX_CHARACTERS:,} characters"
                )
            if not line.strip():
                continue
            try:
                item = json.loads(line.lstrip("\x1e"))
            except ValueError:
                item = None
            if _is_document(item):
                yield f"line {number}", item
            elif is_first:
                yield from _array_items(path, line + file.read(_MAX_CHARACTERS - len(line)))
            elif not line.endswith("\n"):
                logger.warning("%s: the last line is cut short, and was left out", path)
            else:
                raise InputError(f"{path}, line {number}: not a document in JSON")
            is_first = False


def _array_items(path: Path, text: str) -> Iterator[tuple[str, Any]]:
    if len(text) == _MAX_CHARACTERS:
        raise InputError(f"{path}: above {_MAX_CHARACTERS:,} characters, use JSON Lines")
    try:
        items = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is neither JSON Lines nor a JSON array ({error})") from None
    if not isinstance(items, list):
        raise InputError(f"{path} holds no list of documents")
    for number, item in enumerate(items, 1):
        yield f"document {number}", item


def _checked(item: Any) -> tuple[str, Document]:
    pair = [item.get("name"), item.get("doc")] if isinstance(item, dict) else item
    if not isinstance(pair, list) or len(pair) != 2 or not isinstance(pair[1], dict):
        raise InputError("expected [name, document]")
    name, doc = pair
    if name not in DOCUMENT_NAMES:
        raise InputError(f"{name!r:.40} is no kind of document that can be imported")
    for key, types in _REQUIRED[name].items():
        if not isinstance(doc.get(key), types) or isinstance(doc[key], bool):
            raise InputError(f"the {name} document has no valid {key!r}")
    if name in ("start", "descriptor", "stop"):
        plain(doc, name, strict=False)
        if not 0 <= doc["time"] < _YEAR_3000_S:
            raise InputError(f"the time {doc['time']} is not in seconds since 1970")
    if name == "start" and not UID.fullmatch(doc["uid"]):
        raise InputError(f"the uid {doc['uid']!r:.80} is not 5 to 64 letters, digits and dashes")
    if name == "descriptor" and not all(isinstance(v, dict) for v in doc["data_keys"].values()):
        raise InputError("the descriptor document has no valid 'data_keys'")
    if name == "event_page":
        columns = (doc["time"], *doc["data"].values(), *doc["timestamps"].values())
        if not all(isinstance(c, list) and len(c) == len(doc["seq_num"]) for c in columns):
            raise InputError("the columns of the event page differ in length")
    return name, doc


def _sort_into(folder: Folder, path: Path, scratch: Path) -> dict[str, list[Document]]:
    """Write a journal for each run into `scratch`. Returns the annotations of each."""
    sorter = RunSorter()
    runs: dict[str, list[Document]] = {}
    files: dict[str, IO[bytes]] = {}
    with contextlib.ExitStack() as stack:
        for where, item in _items(path):
            try:
                name, doc = _checked(item)
                if not (uid := sorter.run_of(name, doc)):
                    raise InputError(f"the {name} document belongs to no run that has started")
            except InputError as error:
                raise InputError(f"{path}, {where}: {error}") from None
            if name == "start":
                # Of a run that stands twice, the later copy counts.
                runs.setdefault(uid, [])
                files.pop(uid, io.BytesIO()).close()
                files[uid] = stack.enter_context((scratch / uid).open("wb"))
            elif name == "stop" and isinstance(doc.get(ANNOTATIONS_KEY), list):
                runs[uid] += filter(is_entry, doc.pop(ANNOTATIONS_KEY))
            # The stop of an interrupted run is made on reading, and never stored.
            if (name, doc.get("reason")) != ("stop", INTERRUPTED):
                files[uid].write(stored_line(folder, name, doc))
            if name == "stop":
                files.pop(uid).close()
    if not runs:
        raise InputError(f"{path} holds no runs")
    return runs


def _continues(new: Path, old: Path) -> bool:
    with new.open("rb") as new_lines, old.open("rb") as old_lines:
        same = all(line == new_lines.readline() for line in old_lines if line.endswith(b"\n"))
        return same and bool(new_lines.read(1))


def import_file(folder: Folder, path: Path) -> dict[str, bool]:
    """The uid of each run in the file, and whether the file added points or an ending to it."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    added = {}
    with tempfile.TemporaryDirectory(prefix=".import-", dir=folder.root) as scratch:
        for uid, entries in _sort_into(folder, path, Path(scratch)).items():
            new, journal = Path(scratch, uid), Journal(folder, uid)
            added[uid] = not journal.path.exists() or (
                not journal.is_live() and _continues(new, journal.path)
            )
            if added[uid]:
                with storing("the run", folder.root), new.open("rb") as lines:
                    write_atomically(journal.path, lines)
            # Compared as text, since a fit may hold NaN.
            known = set(map(json.dumps, read_entries(folder, uid)))
            if fresh := [entry for entry in entries if json.dumps(entry) not in known]:
                append_entries(folder, uid, fresh)
    return added
