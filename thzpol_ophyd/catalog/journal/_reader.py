"""Reading a run's journal. Whatever is whole is kept, and whatever is damaged is named."""

import contextlib
import difflib
import os
import re
import uuid
from collections.abc import Collection, Iterator
from urllib.parse import unquote

from ..._util.uris import file_uri
from ...errors import CatalogError, InputError
from ._documents import INTERRUPTED, Document, Pair, checked_pair, is_time, stream_name
from ._folder import Folder
from ._lines import CHECKSUM_KEY, add_to_checksum, unpack_arrays, values_in

_TAIL_BYTES = 8192
_LINE_OPENING = re.compile(r'\["[a-z_]+", ?\{')
_OPENING_BYTES = re.compile(_LINE_OPENING.pattern.encode())
# Two random uids share well under half of their characters, and a damaged one nearly all.
_SAME_UID_SIMILARITY = 0.75
_MIN_RANDOM_UID_LENGTH = 30
_MAX_NAMED_FAULTS = 3


def _documents_in(line: bytes) -> tuple[list[Pair], bool]:
    """The whole documents on a line, and whether that is all that the line holds."""
    values, is_whole = values_in(line, _LINE_OPENING)
    pairs = []
    for value in values:
        with contextlib.suppress(InputError, ValueError, TypeError):
            name, doc = checked_pair(value)
            if name == "event":
                unpack_arrays(doc)
            pairs.append((name, doc))
    return pairs, is_whole and len(pairs) == len(values)


class Journal:
    """One run's documents on disk. Reading never writes, so it cannot harm a run that is going.

    `warnings` has a sentence for the damage that reading has met so far.
    """

    def __init__(self, folder: Folder, uid: str) -> None:
        self.folder = folder
        self.uid = uid
        self.path = folder.journal(uid)
        self.warnings: list[str] = []

    def is_live(self) -> bool:
        return self.folder.is_claimed(f"run-{self.uid}")

    def start(self) -> Document:
        with self.path.open("rb") as file:
            pairs, _ = _documents_in(file.readline())
        if not pairs or pairs[0][0] != "start" or pairs[0][1]["uid"] != self.uid:
            raise CatalogError(
                f"{self.path} is damaged: it does not begin with the start of run {self.uid}"
            )
        return pairs[0][1]

    def stop(self) -> Document | None:
        """None while the run is going. A run whose writer died gets a stop that says so."""
        # Asked first: once the writer has gone, the file no longer changes.
        is_live = self.is_live()
        name, doc = self._last_document()
        if name == "stop":
            doc.pop(CHECKSUM_KEY, None)
            return doc
        if is_live:
            return None
        last_s = doc["time"] if name == "event_page" else [doc.get("time")]
        return {
            "uid": str(uuid.uuid5(uuid.NAMESPACE_OID, self.uid)),
            "run_start": self.uid,
            "time": max(filter(is_time, [self.start()["time"], *last_s])),
            "exit_status": "abort",
            "reason": INTERRUPTED,
            "num_events": self.count_events(),
        }

    def descriptors(self) -> Iterator[Document]:
        """The descriptor documents, found without parsing the events."""
        with self.path.open("rb") as file:
            for line in file:
                if b'["descriptor"' in line:
                    yield from (doc for name, doc in _documents_in(line)[0] if name == "descriptor")

    def count_events(self) -> dict[str, int]:
        """The number of points in each stream. A point that was repeated counts once."""
        reader = JournalReader(self)
        for _ in reader.read():
            pass
        return {stream: len(numbers) for stream, numbers in reader.seq_nums.items() if numbers}

    def documents(self, streams: Collection[str] | None = None) -> Iterator[Pair]:
        """The documents as they were emitted. `streams` leaves out the events of all others."""
        stop = self.stop()
        yield from (pair for pair in JournalReader(self, streams).read() if pair[0] != "stop")
        if stop:
            yield "stop", stop

    def _last_document(self) -> Pair:
        with self.path.open("rb") as file:
            size, span = file.seek(0, os.SEEK_END), _TAIL_BYTES
            while True:
                file.seek(max(0, size - span))
                for line in reversed(file.read(span).split(b"\n")[span < size :]):
                    if pairs := _documents_in(line)[0]:
                        return pairs[-1]
                if span >= size:
                    return "", {}
                span *= 8


class JournalReader:
    """One pass through a journal, which checks it on the way and can follow it as it grows."""

    def __init__(self, journal: Journal, streams: Collection[str] | None = None) -> None:
        self.seq_nums: dict[str, set[int]] = {}
        self._journal = journal
        self._streams = streams
        self._offset = self._line_number = self._checksum = 0
        # The stream and the keys that events must have, by their descriptor's uid.
        self._described: dict[str, tuple[str, set[str]]] = {}
        self._unwanted_uids: list[bytes] = []
        self._faults: dict[str, None] = {}

    def read(self) -> Iterator[Pair]:
        """The documents that were written since the last call."""
        is_live = self._journal.is_live()
        with self._journal.path.open("rb") as file:
            end = os.fstat(file.fileno()).st_size
            file.seek(self._offset)
            while self._offset < end and (line := file.readline()):
                if is_live and not line.endswith(b"\n"):
                    break
                self._offset += len(line)
                self._line_number += 1
                if not self._is_unwanted(line):
                    yield from self._read_line(line)
                self._checksum = add_to_checksum(self._checksum, line)
        self._report_faults()

    def _is_unwanted(self, line: bytes) -> bool:
        """Whether this is one event or page of another stream, which need not be parsed."""
        is_other = line.startswith(b'["event') and any(uid in line for uid in self._unwanted_uids)
        return is_other and not _OPENING_BYTES.search(line, 1)

    def _read_line(self, line: bytes) -> Iterator[Pair]:
        pairs, is_whole = _documents_in(line)
        if not is_whole:
            lost = " and all after it are lost" if line.endswith(b"\0") else " cannot be read"
            self._faults[f"line {self._line_number}{lost}"] = None
        for name, doc in pairs:
            if name == "descriptor":
                self._note_descriptor(doc)
            elif name in ("event", "event_page", "stream_datum") and not self._admit(name, doc):
                continue
            elif name == "stream_resource" and str(doc.get("uri")).startswith("raw/"):
                doc["uri"] = file_uri(self._journal.folder.root / unquote(doc["uri"]))
            elif name == "stop":
                self._check_stop(doc)
            yield name, doc

    def _note_descriptor(self, doc: Document) -> None:
        if doc.get("run_start") != self._journal.uid:
            self._faults["a descriptor does not name its run"] = None
            doc["run_start"] = self._journal.uid
        stream = stream_name(doc)
        keys = {key for key, about in doc["data_keys"].items() if not about.get("external")}
        self._described[doc["uid"]] = stream, keys
        if self._streams is not None and stream not in self._streams:
            self._unwanted_uids.append(f'"{doc["uid"]}"'.encode(errors="replace"))
        elif keys:
            self.seq_nums.setdefault(stream, set())

    def _admit(self, name: str, doc: Document) -> bool:
        """Check a document that names a descriptor, and say whether it is to be passed on."""
        if doc["descriptor"] not in self._described:
            if not (uid := self._closest_descriptor(doc["descriptor"])):
                self._faults["points whose descriptor is lost were left out"] = None
                return False
            self._faults["a descriptor's uid has changed, and its points were recovered"] = None
            doc["descriptor"] = uid
        stream, keys = self._described[doc["descriptor"]]
        if self._streams is not None and stream not in self._streams:
            return False
        if name != "stream_datum":
            if not keys <= doc["data"].keys():
                self._faults[f"some points lack {min(keys - doc['data'].keys())}"] = None
            numbers = doc["seq_num"] if name == "event_page" else [doc["seq_num"]]
            self.seq_nums.setdefault(stream, set()).update(numbers)
        return True

    def _closest_descriptor(self, uid: str) -> str | None:
        close = difflib.get_close_matches(uid, self._described, 2, _SAME_UID_SIMILARITY)
        return close[0] if len(close) == 1 and len(uid) >= _MIN_RANDOM_UID_LENGTH else None

    def _check_stop(self, stop: Document) -> None:
        counts = stop.get("num_events")
        for stream, numbers in self.seq_nums.items():
            expected = counts.get(stream) if isinstance(counts, dict) else None
            if isinstance(expected, int) and len(numbers) < expected:
                lack = f"the stream {stream} has {len(numbers)} of its {expected} points"
                self._faults = {lack: None, **self._faults}
        if stop.pop(CHECKSUM_KEY, self._checksum) != self._checksum and not self._faults:
            self._faults["some value in it has changed since the run ended"] = None

    def _report_faults(self) -> None:
        if self._faults:
            named = "; ".join(list(self._faults)[:_MAX_NAMED_FAULTS])
            more = "; and more" if len(self._faults) > _MAX_NAMED_FAULTS else ""
            warning = (
                f"The journal {self._journal.path} is damaged: {named}{more}. "
                "Restore it from a backup if you have one."
            )
            self._journal.warnings = [warning]
            self._journal.folder.warn_once(warning)
