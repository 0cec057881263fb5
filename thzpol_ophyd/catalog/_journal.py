"""A run's documents as lines of JSON, `[name, document]`, which are only ever appended."""

import contextlib
import json
import os
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from ..errors import CatalogError
from ._folder import UID, Folder, logger, storing

Document = dict[str, Any]
Pair = tuple[str, Document]

INTERRUPTED = "interrupted: the program ended before the run did"

# Every line reaches the operating system at once. This is what a power cut can take.
_SYNC_INTERVAL_S = 1.0
_TAIL_BYTES = 65_536
# The field by which each kind of document names the run, descriptor or resource it belongs to.
_PARENT = {
    "descriptor": "run_start",
    "event": "descriptor",
    "event_page": "descriptor",
    "resource": "run_start",
    "datum": "resource",
    "datum_page": "resource",
    "stream_resource": "run_start",
    "stream_datum": "descriptor",
    "stop": "run_start",
}
DOCUMENT_NAMES = ("start", *_PARENT)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, set | frozenset) else str(value)


def encode(value: Any) -> bytes:
    """One line. Floats come back exactly, NaN and infinities among them."""
    return json.dumps(value, separators=(",", ":"), default=_plain).encode() + b"\n"


def _decode(line: bytes) -> Pair | None:
    with contextlib.suppress(ValueError, TypeError):
        name, doc = json.loads(line)
        if name in DOCUMENT_NAMES and isinstance(doc, dict):
            return name, doc
    return None


def events_of(name: str, doc: Document) -> Iterator[Document]:
    """The single events in an event or a page of them, and none for other documents."""
    if name == "event":
        yield doc
    elif name == "event_page":
        for row, seq_num in enumerate(doc["seq_num"]):
            yield {
                "descriptor": doc["descriptor"],
                "seq_num": seq_num,
                "time": doc["time"][row],
                "data": {key: column[row] for key, column in doc["data"].items()},
                "timestamps": {key: column[row] for key, column in doc["timestamps"].items()},
            }


class RunSorter:
    """Tells which run each document of an interleaved stream belongs to."""

    def __init__(self) -> None:
        self._runs: dict[str, str] = {}
        self._newest: str | None = None

    def run_of(self, name: str, doc: Mapping[str, Any]) -> str | None:
        run: str | None
        if name == "start":
            self._newest = run = doc["uid"]
        else:
            # Resources need not name their run.
            run = self._runs.get(doc.get(_PARENT.get(name, "")) or self._newest or "")
        if run and name in ("start", "descriptor", "resource"):
            self._runs[doc["uid"]] = run
        elif run and name == "stop":
            self._runs = {child: owner for child, owner in self._runs.items() if owner != run}
        return run


def raw_file(folder: Folder, uri: str) -> Path | None:
    """The file that `uri` names, if that lies in the folder's own `raw`."""
    from urllib.request import url2pathname

    if not uri.startswith("file:"):
        return None
    path = uri.removeprefix("file:").removeprefix("//localhost").removeprefix("//")
    file = Path(url2pathname(path)).resolve()
    return file if file.is_relative_to(folder.raw.resolve()) else None


def stored_line(folder: Folder, name: str, doc: Mapping[str, Any]) -> bytes:
    """As `encode`, with raw files named relative to the folder, so that it can move."""
    if name == "stream_resource" and (file := raw_file(folder, str(doc.get("uri")))):
        inside = file.relative_to(folder.raw.resolve())
        doc = {**doc, "uri": f"raw/{quote(inside.as_posix())}"}
    return encode([name, doc])


class Journal:
    """Reads one run. Reading never writes, so it cannot harm a run that is still going."""

    def __init__(self, folder: Folder, uid: str) -> None:
        self.uid = uid
        self.path = folder.journal(uid)
        self._folder = folder

    def is_live(self) -> bool:
        return self._folder.is_claimed(f"run-{self.uid}")

    def start(self) -> Document:
        with self.path.open("rb") as file:
            name, doc = _decode(file.readline()) or ("", {})
        if (
            name != "start"
            or doc.get("uid") != self.uid
            or type(doc.get("time")) not in (int, float)
        ):
            raise CatalogError(f"{self.path} does not begin with the start of run {self.uid}")
        return doc

    def stop(self) -> Document | None:
        """None while the run is going. A run whose writer died gets a stop that says so."""
        # Asked first: once the writer has gone, the file no longer changes.
        live = self.is_live()
        name, doc = self._last()
        if name == "stop":
            return doc
        if live:
            return None
        last_s = doc.get("time", 0)
        return {
            "uid": str(uuid.uuid5(uuid.NAMESPACE_OID, self.uid)),
            "run_start": self.uid,
            "time": max(self.start()["time"], *(last_s if isinstance(last_s, list) else [last_s])),
            "exit_status": "abort",
            "reason": INTERRUPTED,
            "num_events": self.count_events(),
        }

    def _last(self) -> Pair:
        with self.path.open("rb") as file:
            size, span = file.seek(0, os.SEEK_END), _TAIL_BYTES
            while True:
                file.seek(max(0, size - span))
                for line in reversed(file.read(span).split(b"\n")[:-1]):
                    if pair := _decode(line):
                        return pair
                if span >= size:
                    return "", {}
                span *= 8

    def count_events(self) -> dict[str, int]:
        streams: dict[str, str] = {}
        seen: dict[str, set[int]] = {}
        for name, doc, _ in self.read():
            if name == "descriptor":
                streams[doc["uid"]] = doc.get("name", "primary")
            elif name in ("event", "event_page") and doc["descriptor"] in streams:
                numbers = [doc["seq_num"]] if name == "event" else doc["seq_num"]
                seen.setdefault(streams[doc["descriptor"]], set()).update(numbers)
        return {stream: len(numbers) for stream, numbers in seen.items()}

    def read(
        self, offset: int = 0, streams: Collection[str] | None = None
    ) -> Iterator[tuple[str, Document, int]]:
        """Each whole line from byte `offset` on, with the offset of its end.

        With `streams`, the events of other streams are mostly passed over without being parsed.
        """
        wanted: list[bytes] = []
        with self.path.open("rb") as file:
            file.seek(offset)
            for line in file:
                if not line.endswith(b"\n"):
                    return
                offset += len(line)
                is_event = streams is not None and line.startswith(b'["event')
                if is_event and not any(uid in line for uid in wanted):
                    continue
                if not (pair := _decode(line)):
                    logger.warning(
                        "%s: passed over a damaged line before byte %d", self.path, offset
                    )
                    continue
                name, doc = pair
                if name == "descriptor" and doc.get("name", "primary") in (streams or ()):
                    wanted.append(encode(doc["uid"]).strip())
                elif name == "stream_resource" and str(doc.get("uri")).startswith("raw/"):
                    doc["uri"] = (self._folder.root / unquote(doc["uri"])).as_uri()
                yield name, doc, offset

    def documents(self) -> Iterator[Pair]:
        stop = self.stop()
        for name, doc, _ in self.read():
            if name != "stop":
                yield name, doc
        if stop:
            yield "stop", stop


class _OpenJournal:
    def __init__(self, folder: Folder, uid: str) -> None:
        self.claim = folder.claim(f"run-{uid}")
        try:
            self.file = folder.journal(uid).open("xb", buffering=0)
        except OSError:
            folder.release(self.claim)
            raise
        self.failed = False
        self._size = 0
        self._synced_s = -_SYNC_INTERVAL_S

    def append(self, line: bytes, sync: bool) -> None:
        if self.failed:
            # What a full disk took of the last line must not spoil this one.
            self.file.truncate(self._size)
            self.file.seek(self._size)
        try:
            rest = memoryview(line)
            while rest:
                rest = rest[self.file.write(rest) :]
            self._size += len(line)
            if sync or time.monotonic() - self._synced_s >= _SYNC_INTERVAL_S:
                os.fsync(self.file.fileno())
                self._synced_s = time.monotonic()
        except OSError:
            self.failed = True
            raise


class JournalWriter:
    """A RunEngine callback. Subscribe it first: then no display sees what is not on disk."""

    def __init__(
        self, folder: Folder, started: Callable[[str], None], ended: Callable[[str], None]
    ) -> None:
        self._folder = folder
        self._started = started
        self._ended = ended
        self._sorter = RunSorter()
        self._open: dict[str, _OpenJournal] = {}

    def __call__(self, name: str, doc: Mapping[str, Any]) -> None:
        uid = self._sorter.run_of(name, doc) or ""
        if name == "start":
            self._begin(uid, doc)
        elif name == "stop":
            self._end(uid, doc)
        elif uid in self._open:
            self._append(self._open[uid], name, doc)
        else:
            raise CatalogError(f"cannot store a document ({name}) that belongs to no open run")

    def _append(self, journal: _OpenJournal, name: str, doc: Mapping[str, Any]) -> None:
        with storing("the run", self._folder.root):
            journal.append(stored_line(self._folder, name, doc), sync=name == "stop")

    def _begin(self, uid: str, start: Mapping[str, Any]) -> None:
        if not UID.fullmatch(uid):
            raise CatalogError(f"cannot store a run with the uid {uid!r}")
        with storing("the run", self._folder.root):
            self._open[uid] = _OpenJournal(self._folder, uid)
        try:
            self._append(self._open[uid], "start", start)
        except CatalogError:
            self._release(uid)
            raise
        self._started(uid)

    def _end(self, uid: str, stop: Mapping[str, Any]) -> None:
        # The RunEngine also closes a run whose start was refused.
        if not (journal := self._open.get(uid)):
            return
        try:
            # A second error would hide the first, and keep the stop from the displays.
            with contextlib.suppress(*[CatalogError] * journal.failed):
                self._append(journal, "stop", stop)
        finally:
            self._release(uid)
            self._ended(uid)

    def _release(self, uid: str) -> None:
        journal = self._open.pop(uid)
        with contextlib.suppress(OSError):
            journal.file.close()
        self._folder.release(journal.claim)

    def close(self) -> None:
        """Let go of any open runs, which then count as interrupted."""
        for uid in list(self._open):
            self._release(uid)
            self._ended(uid)
