"""A run, its streams and their arrays as Tiled's nodes. Changes to them become annotations."""

import functools
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any

from tiled.adapters.mapping import MapAdapter
from tiled.catalog.adapter import WouldDeleteData
from tiled.structures.core import Spec
from tiled.utils import Conflicts, OneShotCachedMap

from ..._util.plain import plain_json
from ..journal import (
    Annotations,
    Document,
    Journal,
    append_edit,
    changes_between,
    with_changes,
)
from ._specs import as_specs, editable_state, run_specs
from ._written import WrittenNodes

_Path = tuple[str, ...]
# Where Tiled's server gets the key of a node that is written without one.
CONTEXT = SimpleNamespace(key_maker=lambda: str(uuid.uuid4()))


@dataclass(frozen=True)
class OpenRun:
    """A run as its files hold it now. `written` has the nodes that scripts added, by path."""

    journal: Journal
    start: Document
    stop: Document | None
    annotations: Annotations
    streams: Mapping[str, Any]
    writing: WrittenNodes
    written: Mapping[_Path, Any] = field(default_factory=dict)

    async def with_written_nodes(self) -> "OpenRun":
        if (run := await self.writing.find([self.journal.uid])) is None:
            return self
        # A run that TiledWriter has stored whole is read from there, as it knows more formats.
        streams = {} if "stop" in run.metadata() else self.streams
        written: dict[_Path, Any] = {(): run}
        for name, node in await run.items_range():
            written[(name,)] = node
            if name in streams:
                written |= {(name, key): part for key, part in await node.items_range()}
        return replace(self, streams=streams, written=written)

    def node(self) -> "_Container":
        metadata = plain_json(replace(self.annotations, edits=[]).metadata(self.start, self.stop))
        return _Container(self, (), self.streams, metadata, run_specs(self.start))

    def record(self, path: _Path, changes: list[Any]) -> None:
        append_edit(self.journal.folder, self.journal.uid, path, changes)
        self.writing.listing.refresh(self.journal.uid)


class _Editable:
    """What Tiled's server asks of a node whose metadata can be changed, or which is deleted."""

    # A folder has no access policy. Older versions of Tiled ask for the second name.
    access_tags: frozenset[str] = frozenset()
    access_blob = None

    def __init__(self, run: OpenRun, path: _Path, metadata: Document, specs: list[Any]) -> None:
        self.run = run
        self.node = SimpleNamespace(key=(run.journal.uid, *path)[-1])
        self._path = path
        self._edits = run.annotations.edits_of(path)
        self._states = [editable_state(metadata, specs)]
        for edit in self._edits:
            self._states.append(with_changes(self._states[-1], edit["changes"]))

    def metadata(self) -> Document:
        return dict(self._states[-1]["metadata"])

    @property
    def specs(self) -> list[Spec]:
        return as_specs(self._states[-1]["specs"])

    async def replace_metadata(self, metadata: Document, specs: list[Any], **_: Any) -> None:
        after = editable_state(plain_json(metadata), specs)
        self.run.record(self._path, list(changes_between(self._states[-1], after)))

    async def revisions(self, offset: int = 0, limit: int | None = None) -> list[Any]:
        """What the node was before each edit."""
        return [
            SimpleNamespace(
                revision_number=number, time_updated=datetime.fromtimestamp(e["time"], UTC), **state
            )
            for number, (e, state) in enumerate(zip(self._edits, self._states, strict=False), 1)
        ][offset:][:limit]

    async def close_stream(self) -> None:
        """`TiledWriter` calls this after a run's stop, for subscribers that a folder never has."""

    async def delete(self, recursive: bool = False, external_only: bool = True) -> None:
        """A run's journal is moved aside. A part of a run is only hidden from databroker."""
        journal, has_parts = self.run.journal, isinstance(self, _Container) and len(self) > 0
        if journal.is_live():
            raise Conflicts(f"Run {journal.uid} is still being measured.")
        if has_parts and not recursive:
            raise Conflicts(f"{self.node.key} is not empty: pass recursive=True to delete it.")
        if external_only and (has_parts or isinstance(self, _Data)):
            raise WouldDeleteData(
                f"Pass external_only=False to delete the data of {self.node.key}."
            )
        if (written := self.run.written.get(self._path)) is not None:
            await written.delete(recursive=True, external_only=False)
        if self._path:
            self.run.record(self._path, [[["deleted"], True]])
        else:
            journal.folder.delete_run(journal.uid)
            self.run.writing.listing.refresh(journal.uid)


class _Data(_Editable):
    """A table or an array. Its values are the journal's, and cannot be changed."""

    def __init__(self, run: OpenRun, path: _Path, adapter: Any) -> None:
        self._adapter = adapter
        super().__init__(run, path, adapter.metadata(), adapter.specs)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_adapter"), name)

    def __getitem__(self, column: str) -> Any:
        return self._adapter[column]


class _Container(_Editable, MapAdapter):  # type: ignore[misc]
    """A run or a stream: the parts that its journal has, and those that scripts have added."""

    writable = True
    context = CONTEXT

    def __init__(
        self, run: OpenRun, path: _Path, own: Mapping[str, Any], metadata: Document, specs: Any
    ) -> None:
        _Editable.__init__(self, run, path, metadata, specs)
        parts: dict[str, Callable[[], Any]] = {
            key: functools.partial(self._part, own, key) for key in own if not self._is_deleted(key)
        }
        for where in run.written:
            if where and where[:-1] == path and where[-1] not in parts:
                parts[where[-1]] = functools.partial(run.written.__getitem__, where)
        MapAdapter.__init__(self, OneShotCachedMap(parts))

    async def create_node(self, key: str, **others: Any) -> Any:
        if key in self._mapping:
            raise Conflicts(f"{self.node.key} has {key} already.")
        container = await self.run.writing.container([self.run.journal.uid, *self._path])
        return await container.create_node(key=key, **others)

    async def items_range(self) -> list[tuple[str, Any]]:
        return list(self.items())

    def new_variation(self, **changes: Any) -> Any:
        return MapAdapter(self._mapping, metadata=self.metadata()).new_variation(**changes)

    def __dask_tokenize__(self) -> object:
        journal = self.run.journal
        return journal.uid, self._path, journal.folder.sizes(journal.uid), list(self)

    def _is_deleted(self, key: str) -> bool:
        edits = self.run.annotations.edits_of([*self._path, key])
        return any([["deleted"], True] in edit["changes"] for edit in edits)

    def _part(self, own: Mapping[str, Any], key: str) -> Any:
        adapter, path = own[key], (*self._path, key)
        if isinstance(adapter, MapAdapter):
            return _Container(self.run, path, adapter, adapter.metadata(), adapter.specs)
        return _Data(self.run, path, adapter)
