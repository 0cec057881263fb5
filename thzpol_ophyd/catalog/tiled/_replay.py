"""Copying a journal to a Tiled server, laid out as Bluesky's `TiledWriter` would store it.

That writer holds rows back until it has a full batch, and cuts numbers such as 1e20 down to 2^53.
"""

import contextlib
import itertools
from typing import Any

import numpy as np
import pyarrow
from tiled.client.container import Container

from ..journal import Annotations, Document, Journal, JournalReader
from ._columns import StreamColumns
from ._names import TABLE
from ._rows import RowShaper
from ._specs import STREAM_SPECS, run_specs
from ._views import thawed

_ROWS_PER_REQUEST = 10_000
# PostgreSQL allows a table 1,600 columns, and a row about 1,000 doubles.
_MAX_TABLE_COLUMNS = 900


def _run_node(client: Any, uid: str) -> Any:
    """A catalog's own look-up would also take the start of a uid."""
    return Container.__getitem__(client, uid)


def metadata_of(client: Any, uid: str) -> Document:
    """What the server holds of a run, which is empty for one that is not there."""
    with contextlib.suppress(KeyError):
        return dict(thawed(_run_node(client, uid).metadata))
    return {}


def set_metadata(client: Any, uid: str, metadata: Document) -> None:
    # Merging would leave the keys of an older fit in a newer one.
    _run_node(client, uid).replace_metadata(metadata, drop_revision=True)


class _CannotAppend(Exception):
    """Rows cannot be taken back, and the first ones fix a column's type."""


class _StreamCopy:
    """One stream on the server, and the rows that wait to be sent there."""

    def __init__(self, run_node: Any, name: str, access_tags: Any) -> None:
        self.columns = StreamColumns()
        self._run_node = run_node
        self._name = name
        self._access_tags = access_tags
        self._types: dict[str, Any] = {}
        self._node: Any = None
        self._parts: dict[str, Any] = {}
        self._descriptors_sent = self._last_seq_num = 0

    def send(self) -> None:
        self._send_descriptors()
        if not (seq_nums := self.columns.seq_nums):
            return
        if self._parts and min(seq_nums) <= self._last_seq_num:
            raise _CannotAppend
        self._last_seq_num = max(seq_nums)
        scalars, arrays = map(self._as_sent_before, self.columns.take())
        table = pyarrow.table(scalars)
        firsts = range(0, table.num_columns, _MAX_TABLE_COLUMNS)
        for number, first in enumerate(firsts):
            names = table.column_names[first : first + _MAX_TABLE_COLUMNS]
            self._append_rows(
                f"{TABLE}_{number}" if len(firsts) > 1 else TABLE, table.select(names)
            )
        for key, values in arrays.items():
            if key in self._parts:
                self._parts[key].patch(values, offset=self._parts[key].shape[:1], extend=True)
            elif values.size:
                about, dims = self.columns.described(key), self.columns.dims(values)
                self._parts[key] = self._node.write_array(
                    values, key=key, metadata=about, dims=dims, access_tags=self._access_tags
                )

    def _as_sent_before(self, columns: dict[str, Any]) -> dict[str, Any]:
        """A position of 0 may be followed by 22.5, which a column of whole numbers cannot hold."""
        for key, values in columns.items():
            kind = self._types.setdefault(key, values.dtype)
            if kind.kind in "bif" and values.dtype != kind:
                if not np.can_cast(values.dtype, kind):
                    raise _CannotAppend
                columns[key] = values.astype(kind)
        return columns

    def _send_descriptors(self) -> None:
        if self._node is None:
            self._node = self._run_node.create_container(
                self._name,
                metadata=self.columns.metadata(),
                specs=STREAM_SPECS,
                access_tags=self._access_tags,
            ).base
        elif len(self.columns.descriptors) > self._descriptors_sent:
            self._node.replace_metadata(self.columns.metadata(), drop_revision=True)
        self._descriptors_sent = len(self.columns.descriptors)

    def _append_rows(self, key: str, table: Any) -> None:
        if key not in self._parts:
            described = {name: self.columns.described(name) for name in table.column_names}
            self._parts[key] = self._node.create_appendable_table(
                table.schema,
                key=key,
                metadata={k: about for k, about in described.items() if about},
                access_tags=self._access_tags,
            )
        for first in range(0, table.num_rows, _ROWS_PER_REQUEST):
            self._parts[key].append_partition(0, table.slice(first, _ROWS_PER_REQUEST))


class Replay:
    """Copies one journal to a server as it grows, in place of any part that the server has.

    The server cannot read this computer's files, so raw arrays stay here.
    """

    def __init__(self, journal: Journal, client: Any) -> None:
        self._journal = journal
        self._client = client
        self._start = journal.start()
        self._specs = run_specs(self._start)
        # As TiledWriter does, these two are given to the server, and are not kept as metadata.
        self._access_tags = self._start.pop("tiled_access_tags", None)
        self._start.pop("tiled_specs", None)
        self._begin()

    def advance(self) -> None:
        """Send the points that were written since the last call, or else all of them again."""
        try:
            self._send()
        except _CannotAppend:
            self._begin()
            self._send()

    def finish(self, stop: Document, added: Annotations) -> None:
        self.advance()
        set_metadata(self._client, self._journal.uid, added.metadata(self._start, stop))

    def _begin(self) -> None:
        self._reader = JournalReader(self._journal)
        self._shaper = RowShaper()
        self._streams: dict[str, _StreamCopy] = {}
        self._stream_of: dict[str, _StreamCopy] = {}
        with contextlib.suppress(KeyError):
            _run_node(self._client, self._journal.uid).delete(recursive=True, external_only=False)
        self._node = self._client.create_container(
            self._journal.uid,
            metadata={"start": self._start},
            specs=self._specs,
            access_tags=self._access_tags,
        )

    def _send(self) -> None:
        shaped = itertools.starmap(self._shaper, self._reader.read())
        for name, doc in itertools.chain.from_iterable(shaped):
            if name == "descriptor":
                new = _StreamCopy(self._node, doc["name"], self._access_tags)
                self._stream_of[doc["uid"]] = self._streams.setdefault(doc["name"], new)
            self._stream_of[doc.get("descriptor") or doc["uid"]].columns.add(name, doc)
        for stream in self._streams.values():
            stream.send()
