"""What scripts write through databroker. Tiled stores it, and a run also gets a journal."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Any

from filelock import BaseFileLock
from tiled.structures.core import StructureFamily

from ..._util.atomic import write_atomically
from ..journal import (
    UID,
    Annotations,
    Folder,
    append_edit,
    append_entries,
    changes_between,
    is_time,
    stored_lines,
    storing,
)
from ..listing import Listing
from ._specs import RUN_SPEC, editable_state, run_specs


def is_run(node: Any) -> bool:
    """Whether this is a run that a journal can hold, and not any other container."""
    start = node.metadata().get("start")
    return (
        RUN_SPEC in node.specs
        and isinstance(start, dict)
        and start.get("uid") == node.key
        and bool(UID.fullmatch(node.key))
        and is_time(start.get("time"))
    )


class WrittenNodes:
    """The stock Tiled catalog in a folder's `tiled/`, which is made when it is first written to."""

    def __init__(self, folder: Folder, listing: Listing) -> None:
        self._folder = folder
        self.listing = listing
        self._root: Any = None
        self._opening = asyncio.Lock()
        self._claims: dict[str, BaseFileLock] = {}

    async def find(self, path: Sequence[str]) -> Any:
        """The node at this path, or None."""
        if self._root is None and (self._folder.tiled / "catalog.db").exists():
            try:
                await self._open()
            except Exception as error:
                self._folder.warn_once(
                    f"{self._folder.tiled} cannot be opened ({error}), so of what scripts have "
                    "written through databroker only the runs are shown, from their journals."
                )
        if self._root is not None:
            with contextlib.suppress(KeyError):
                return await self._root.lookup_adapter(list(path))
        return None

    async def container(self, path: Sequence[str]) -> Any:
        """The container at this path. An empty one stands for a run or stream of a journal."""
        await self._open()
        if (node := await self.find(path)) is None:
            parent = await self.container(path[:-1])
            node = await parent.create_node(StructureFamily.container, {}, path[-1])
        return node

    def is_being_written(self, uid: str) -> bool:
        return uid in self._claims

    def begin_run(self, uid: str) -> None:
        self._claims[uid] = self._folder.claim(f"written-{uid}")

    def release(self, uid: str) -> None:
        if claim := self._claims.pop(uid, None):
            self._folder.release(claim)

    async def end_run(self, uid: str) -> None:
        """Give the run its journal, unless a session has been keeping one of the same run."""
        from ._written_documents import written_documents

        if not self._folder.journal(uid).exists():
            run = await self.find([uid])
            documents = await written_documents(run)
            start, stop = run.metadata()["start"], run.metadata().get("stop")
            entries = Annotations.entries_in_stop(stop) if stop else []
            shown = Annotations.from_entries(entries).metadata(start, stop)
            changes = changes_between(
                editable_state(shown, run_specs(start)), editable_state(run.metadata(), run.specs)
            )
            # The journal comes last, since a run that has one is taken to be whole.
            if entries:
                append_entries(self._folder, uid, entries)
            append_edit(self._folder, uid, [], list(changes))
            with storing("the run", self._folder.root):
                write_atomically(self._folder.journal(uid), stored_lines(self._folder, documents))
            self.listing.refresh(uid)
        self.release(uid)

    async def startup(self) -> None:
        """Give a journal to each run whose writer has died."""
        # Part of a copy from the first release's index is no run: the migration copies it again.
        if self._folder.first_index.exists() or (root := await self.find([])) is None:
            return
        for uid in await root.keys_range():
            if self._folder.journal(uid).exists() or not is_run(await self.find([uid])):
                continue
            try:
                if not self._folder.is_claimed(f"written-{uid}"):
                    await self.end_run(uid)
            except Exception as error:
                self._folder.warn_once(
                    f"Run {uid} has no journal yet, so only databroker shows it: {error}"
                )

    async def shutdown(self) -> None:
        for uid in list(self._claims):
            self.release(uid)
        if self._root is not None:
            await self._root.shutdown()

    async def _open(self) -> None:
        async with self._opening:
            if self._root is None:
                root = await asyncio.to_thread(self._open_database)
                await root.startup()
                self._root = root

    def _open_database(self) -> Any:
        from ._database import open_database

        with storing("what databroker is given", self._folder.root):
            self._folder.create()
        with self._folder.guard("tiled"):
            return open_database(
                self._folder, self._folder.tiled, self._folder.tiled / "catalog.db"
            )


class RunBeingWritten:
    """A run as Tiled holds it, which gets its journal when its writer ends it."""

    def __init__(self, node: Any, written: WrittenNodes) -> None:
        self._node = node
        self._written = written

    def __getattr__(self, name: str) -> Any:
        return getattr(self._node, name)

    async def replace_metadata(self, metadata: Any, **others: Any) -> None:
        await self._node.replace_metadata(metadata, **others)
        if "stop" in metadata:
            await self._written.end_run(self._node.key)

    async def close_stream(self) -> None:
        await self._written.end_run(self._node.key)

    async def delete(self, **options: Any) -> None:
        await self._node.delete(**options)
        self._written.release(self._node.key)
