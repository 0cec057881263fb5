"""A folder's runs as the root of a Tiled server, laid out as `TiledWriter` would store them."""

import collections
import copy
import functools
import json
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from typing import Any

from bluesky_tiled_plugins.exporters import json_seq_exporter
from tiled.adapters.mapping import MapAdapter
from tiled.media_type_registration import default_serialization_registry
from tiled.queries import KeysFilter
from tiled.server.core import NoEntry
from tiled.structures.core import Spec
from tiled.utils import Conflicts, OneShotCachedMap

from ..journal import UID, Folder, Journal, Pair, encode, events_of, read_annotations, stream_name
from ..listing import Listing
from ._names import node_name
from ._nodes import CONTEXT, OpenRun
from ._queries import in_order, matching
from ._stream import stream_adapter
from ._written import RunBeingWritten, WrittenNodes, is_run

# One read of a run is many requests, so the last few runs stay in memory.
_CACHED_RUNS = 8


def runs_tree(folder: Folder, listing: Listing) -> Any:
    """The root of a Tiled server that shows this folder."""
    default_serialization_registry.register(
        "BlueskyRun", "application/json-seq", _documents_as_json_seq
    )
    return _Root(_Runs(folder, listing))


class _Runs(Mapping[str, Any]):
    """The runs that have journals, each opened when it is asked for. `only` narrows them down."""

    def __init__(self, folder: Folder, listing: Listing) -> None:
        self.folder = folder
        self.listing = listing
        self.writing = WrittenNodes(folder, listing)
        self.uids: Sequence[str] | None = None
        self._cached: Callable[..., OpenRun] = functools.lru_cache(_CACHED_RUNS)(self._open)

    def only(self, uids: Sequence[str]) -> "_Runs":
        narrowed = copy.copy(self)
        narrowed.uids = uids
        return narrowed

    def has_journal(self, key: str) -> bool:
        return bool(UID.fullmatch(key)) and self.folder.journal(key).is_file()

    def open(self, uid: str) -> OpenRun:
        if not self.has_journal(uid) or (self.uids is not None and uid not in self.uids):
            raise NoEntry(uid)
        journal = Journal(self.folder, uid)
        state = journal.is_live(), self.folder.sizes(uid), journal.path.stat().st_mtime_ns
        return self._cached(uid, state)

    def _open(self, uid: str, _state: object) -> OpenRun:
        journal = Journal(self.folder, uid)
        streams = {
            node_name(name): functools.partial(stream_adapter, journal, name)
            for name in map(stream_name, journal.descriptors())
        }
        added = read_annotations(self.folder, uid)
        documents = journal.start(), journal.stop()
        return OpenRun(journal, *documents, added, OneShotCachedMap(streams), self.writing)

    def __getitem__(self, uid: str) -> Any:
        return self.open(uid).node()

    def __iter__(self) -> Iterator[str]:
        return iter(self.listing.uids() if self.uids is None else self.uids)

    def __len__(self) -> int:
        return len(self.listing.uids() if self.uids is None else self.uids)


class _Root(MapAdapter):  # type: ignore[misc]
    """The runs in order of time, and whatever else scripts have written.

    Searching and sorting use the list of runs, and no journal. The asynchronous methods are
    those by which Tiled's server pages through a container.
    """

    writable = True

    def __init__(self, runs: _Runs, queries: Sequence[Any] = (), order: Any = ()) -> None:
        super().__init__(runs, specs=[Spec("CatalogOfBlueskyRuns", version="3.0")])
        self._runs, self._queries, self._order = runs, queries, order
        self.startup_tasks = [self._start]
        self.shutdown_tasks = [runs.writing.shutdown]

    async def _start(self) -> None:
        # No sooner: while a server is built, it takes any root with a context for a database.
        self.context = CONTEXT
        await self._runs.writing.startup()

    def new_variation(self, **changes: Any) -> Any:
        return MapAdapter(self._runs).new_variation(**changes)

    def search(self, query: Any) -> "_Root":
        found = matching(self._runs.listing, self._runs, query)
        return _Root(self._runs.only(found), [*self._queries, query])

    def sort(self, sorting: Any) -> "_Root":
        return _Root(self._runs, self._queries, sorting)

    async def create_node(self, key: str, **others: Any) -> Any:
        # A session that is measuring may keep its journal of a run beside TiledWriter's copy.
        if self._runs.has_journal(key) and not Journal(self._runs.folder, key).is_live():
            raise Conflicts(f"The run {key} is in this catalog already.")
        node = await (await self._runs.writing.container([])).create_node(key=key, **others)
        if is_run(node):
            self._runs.writing.begin_run(key)
        return node

    async def lookup_adapter(self, segments: list[str]) -> Any:
        (key,), writing = segments, self._runs.writing
        if self._queries and key not in await self.keys_range():
            raise NoEntry(key)
        if self._runs.has_journal(key) and not writing.is_being_written(key):
            return (await self._runs.open(key).with_written_nodes()).node()
        if (node := await writing.find([key])) is None:
            raise NoEntry(key)
        return RunBeingWritten(node, writing) if is_run(node) else node

    async def _items(self, keys: Sequence[str]) -> list[Any]:
        whole = _Root(self._runs)
        return [(key, await whole.lookup_adapter([key])) for key in keys]

    async def exact_len(self) -> int:
        return len(self._runs) + len(await self._others())

    async def keys_range(self, offset: int = 0, limit: int | None = None) -> list[str]:
        others = {key: node.metadata() for key, node in (await self._others()).items()}
        return in_order(self._runs.listing, list(self._runs), others, self._order)[offset:][:limit]

    async def items_range(self, offset: int = 0, limit: int | None = None) -> list[Any]:
        return await self._items(await self.keys_range(offset, limit))

    async def cursor_for_offset(self, offset: int) -> int:
        return offset

    async def keys_page(self, cursor: int, limit: int) -> tuple[list[str], int | None]:
        keys = await self.keys_range(cursor, limit + 1)
        return keys[:limit], cursor + limit if len(keys) > limit else None

    async def items_page(self, cursor: int, limit: int) -> tuple[list[Any], int | None]:
        keys, following = await self.keys_page(cursor, limit)
        return await self._items(keys), following

    def get_distinct(
        self, metadata: Sequence[str], structure_families: bool, specs: bool, counts: bool
    ) -> dict[str, Any]:
        found: dict[str, Any] = super().get_distinct([], structure_families, specs, counts)
        for key in metadata or ():
            values = self._runs.listing.metadata_values(key)
            texts = collections.Counter(json.dumps(values.get(uid)) for uid in self)
            found.setdefault("metadata", {})[key] = [
                {"value": json.loads(text), **({"count": count} if counts else {})}
                for text, count in texts.items()
            ]
        return found

    async def _others(self) -> dict[str, Any]:
        """The written nodes that the search finds, and that no journal stands for."""
        if (found := await self._runs.writing.find([])) is None:
            return {}
        keys = [key for key in await found.keys_range() if not self._runs.has_journal(key)]
        if not keys:
            return {}
        for query in (KeysFilter(keys), *self._queries):
            found = found.search(query)
        return dict(await found.items_range())


async def _documents_as_json_seq(
    media_type: str, run: Any, metadata: Mapping[str, Any], access: Any
) -> AsyncIterator[Any]:
    """The run's documents for databroker: each point once, and the annotations in the stop."""
    if not isinstance(getattr(run, "run", None), OpenRun):
        # The registry of formats also serves any other Tiled catalog in this process.
        async for line in json_seq_exporter(media_type, run, metadata, access):
            yield line
        return
    streams: dict[str, str] = {}
    documents: dict[object, Pair] = {}
    for place, (name, doc) in enumerate(run.run.journal.documents()):
        if name in ("event", "event_page"):
            for event in events_of(name, doc):
                documents[streams[event["descriptor"]], event["seq_num"]] = "event", event
        else:
            documents[place] = name, metadata.get(name, doc) if name in ("start", "stop") else doc
            if name == "descriptor":
                streams[doc["uid"]] = stream_name(doc)
    yield b"".join(b"\x1e" + encode({"name": n, "doc": doc}) for n, doc in documents.values())
