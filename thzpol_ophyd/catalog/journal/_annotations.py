"""What is added to a run later: results, amendments, tags, notes and edits. Its documents stay."""

import contextlib
import os
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..._util.plain import with_codes
from ._documents import Document, is_time
from ._edits import Change, is_edit, with_changes
from ._folder import Folder, storing
from ._lines import CHECKSUM_KEY, seal, unseal, values_in
from ._reader import Journal

# One line of a run's annotations: its `kind`, `time` and `value`.
Entry = dict[str, Any]

_VALUE_TYPES = {
    **dict.fromkeys(("fit", "mueller", "amend", "edit"), dict),
    **dict.fromkeys(("tag", "untag", "note"), str),
}
# Where databroker shows each kind of entry, in the stop document.
_STOP_KEYS = {"fit": "fit", "mueller": "mueller", "amend": "amended_sample", "note": "notes"}
_STOP_KEYS |= {"tag": "tags", "untag": "tags"}
_AMENDABLE = ("name", "thickness_mm", "n_ordinary")
_LINE_OPENING = re.compile(r'\{"kind":')
# Every list of runs carries the stop documents, and a result takes about 2 kB for each band.
_MAX_BANDS_IN_STOP = 200


def with_fewer_bands(result: Any, most: int) -> Any:
    """A result with at most so many bands, evenly spread. `bands_left_out` counts the others."""
    if not isinstance(result, dict):
        return result
    if isinstance(groups := result.get("groups"), list):
        return {**result, "groups": [with_fewer_bands(group, most) for group in groups]}
    if not isinstance(bands := result.get("bands"), list) or len(bands) <= most:
        return result
    kept = [(len(bands) - 1) * place // (most - 1) for place in range(most)]
    left_out = result.get("bands_left_out", 0) + len(bands) - most

    def thinned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: thinned(item) for key, item in value.items()}
        is_by_band = isinstance(value, list) and len(value) == len(bands)
        return [value[index] for index in kept] if is_by_band else value

    fewer = {key: thinned(result[key]) for key in ("bands", "assumed") if key in result}
    return {**result, **fewer, "bands_left_out": left_out}


@dataclass(frozen=True)
class Annotations:
    """All that was added to one run. Each list runs from oldest to newest.

    A note has its `time` and `text`. `mueller` is the newest of the `muellers`. In a run with
    several polarimeters, each result names its own as `polarimeter`. `amended_sample` holds
    the corrections to the run's sample, and `amended_since_fit` the numbers among them that
    the newest fit did not know of. `edits` are the changes that were made through databroker.
    """

    fits: list[dict[str, Any]]
    tags: list[str]
    notes: list[dict[str, Any]]
    mueller: dict[str, Any] | None = None
    amended_sample: dict[str, Any] = field(default_factory=dict)
    amended_since_fit: dict[str, Any] = field(default_factory=dict)
    muellers: list[dict[str, Any]] = field(default_factory=list)
    edits: list[dict[str, Any]] = field(default_factory=list)

    @property
    def fit(self) -> dict[str, Any] | None:
        """The newest fit."""
        return self.fits[-1] if self.fits else None

    @classmethod
    def from_entries(cls, entries: Iterable[Entry]) -> Self:
        found = cls([], [], [])
        for entry in entries:
            kind, value = entry["kind"], entry["value"]
            # An edit of stop.fit, say, must not hide a later fit.
            shown_at = ["metadata", "stop", _STOP_KEYS.get(kind)]
            for edit in found.edits:
                edit["changes"] = [each for each in edit["changes"] if each[0][:3] != shown_at]
            if kind in ("fit", "mueller"):
                # Earlier releases stored no codes of the warnings.
                value = with_codes(value) | value
            if kind == "fit":
                found.fits.append(value)
                found.amended_since_fit.clear()
            elif kind == "mueller":
                found.muellers.append(value)
            elif kind == "amend":
                found._amend(value)
            elif kind == "edit":
                found._edit({**value, "time": entry["time"]})
            elif kind == "note":
                found.notes.append({"time": entry["time"], "text": value})
            elif kind == "tag" and value not in found.tags:
                found.tags.append(value)
            elif kind == "untag" and value in found.tags:
                found.tags.remove(value)
        return replace(found, mueller=found.muellers[-1] if found.muellers else None)

    def _amend(self, sample: Mapping[str, Any]) -> None:
        self.amended_sample.update(sample)
        if self.fits:
            self.amended_since_fit.update({k: v for k, v in sample.items() if k != "name"})

    def _edit(self, edit: Document) -> None:
        """An edit of the sample, the tags or the notes counts as the store's own call would."""
        self.edits.append(edit)
        for change in () if edit["node"] else edit["changes"]:
            match change:
                case [["metadata", "start", "sample"], str(name)]:
                    self._amend({"name": name})
                case [["metadata", "start", "sample", key], value] if key in _AMENDABLE:
                    self._amend({key: value})
                case [["metadata", "stop", "tags"], list(tags)]:
                    self.tags[:] = map(str, tags)
                case [["metadata", "stop", "notes"], list(texts)]:
                    times = {note["text"]: note["time"] for note in self.notes}
                    self.notes[:] = (
                        {"time": times.get(text, edit["time"]), "text": text}
                        for text in map(str, texts)
                    )

    def edits_of(self, node: Sequence[str]) -> list[Document]:
        """The edits of a part of the run, such as `["primary"]`. The run itself is `[]`."""
        return [edit for edit in self.edits if edit["node"] == list(node)]

    def metadata(self, start: Document, stop: Document | None) -> Document:
        """The metadata that databroker shows for a run with these documents."""
        shown = {"start": start, **({"stop": self.added_to_stop(stop)} if stop else {})}
        changes = (change for edit in self.edits_of([]) for change in edit["changes"])
        return dict(with_changes({"metadata": shown}, changes)["metadata"])

    def edited_start(self, start: Document) -> Document:
        """The start document as it stands now. No edit can take its uid or its time away."""
        edited = self.metadata(start, None).get("start")
        kept = {"uid": start["uid"], "time": start["time"]}
        return {**edited, **kept} if isinstance(edited, dict) else start

    def of_polarimeter(self, name: str | None) -> Self:
        """The same, without the results of the run's other polarimeters."""
        fits, muellers = (
            [result for result in results if result.get("polarimeter") in (name, None)]
            for results in (self.fits, self.muellers)
        )
        newest = muellers[-1] if muellers else None
        return replace(self, fits=fits, muellers=muellers, mueller=newest)

    def added_to_stop(self, stop: Mapping[str, Any]) -> Document:
        """databroker searches only the start and the stop, so annotations go into the latter."""
        extra = {
            "fit": with_fewer_bands(self.fit, _MAX_BANDS_IN_STOP),
            "mueller": with_fewer_bands(self.mueller, _MAX_BANDS_IN_STOP),
            "amended_sample": self.amended_sample,
            "amended_since_fit": self.amended_since_fit,
            "tags": self.tags,
            "notes": list(dict.fromkeys(note["text"] for note in self.notes)),
        }
        return {**stop, **{key: value for key, value in extra.items() if value or key in stop}}

    @staticmethod
    def entries_in_stop(stop: Mapping[str, Any]) -> list[Entry]:
        """The reverse of `added_to_stop`, for a run that comes from a Tiled server."""
        values = [
            ("amend", stop.get("amended_sample")),
            ("fit", stop.get("fit")),
            ("amend", stop.get("amended_since_fit")),
            ("mueller", stop.get("mueller")),
            *(("tag", str(tag)) for tag in stop.get("tags") or ()),
            *(("note", str(note)) for note in stop.get("notes") or ()),
        ]
        entries = ({"kind": kind, "time": stop["time"], "value": value} for kind, value in values)
        return [entry for entry in entries if entry["value"] and is_entry(entry)]


def is_entry(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and is_time(entry.get("time"))
        and isinstance(entry.get("value"), _VALUE_TYPES.get(str(entry.get("kind")), ()))
        and (entry["kind"] != "edit" or is_edit(entry["value"]))
    )


def _entries_in(line: bytes) -> tuple[list[Entry], bool]:
    """The whole entries on a line, and whether that is all that the line holds."""
    values, is_whole = values_in(line, _LINE_OPENING)
    entries = []
    for value in filter(is_entry, values):
        with contextlib.suppress(ValueError):
            # The first release wrote no checksums.
            entries.append(unseal(value) if CHECKSUM_KEY in value else value)
    return entries, is_whole and len(entries) == len(values)


def read_entries(
    folder: Folder, uid: str, warnings: list[str] | None = None, first_bytes: int | None = None
) -> list[Entry]:
    """The run's whole entries. A damaged one is logged, and also added to `warnings`."""
    path, entries = folder.annotation_file(uid), []
    with contextlib.suppress(FileNotFoundError):
        for number, line in enumerate(path.read_bytes()[:first_bytes].split(b"\n"), 1):
            found, is_whole = _entries_in(line)
            entries += found
            if not is_whole:
                warning = (
                    f"Line {number} of {path} is damaged, so a result, correction, tag or note "
                    "of that run may be missing. Restore the file, or delete that line."
                )
                folder.warn_once(warning)
                if warnings is not None:
                    warnings.append(warning)
    return entries


def read_annotations(folder: Folder, uid: str, warnings: list[str] | None = None) -> Annotations:
    return Annotations.from_entries(read_entries(folder, uid, warnings))


def current_start(journal: Journal) -> Document:
    """A run's start document, with any edits."""
    return read_annotations(journal.folder, journal.uid).edited_start(journal.start())


def append_edit(folder: Folder, uid: str, node: Sequence[str], changes: list[Change]) -> None:
    """Record changes to a part of the run: to its `metadata` or `specs`, or it is `deleted`."""
    if changes:
        value = {"node": list(node), "changes": changes}
        append_entries(folder, uid, [{"kind": "edit", "time": time.time(), "value": value}])


def append_entries(folder: Folder, uid: str, entries: Iterable[Entry]) -> None:
    path = folder.annotation_file(uid)
    with storing("a fit, tag or note", folder.root), folder.guard(), path.open("a+b", 0) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 1))
        is_torn = file.read(1) not in (b"", b"\n")
        rest = memoryview((b"\n" if is_torn else b"") + b"".join(map(seal, entries)))
        try:
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise
