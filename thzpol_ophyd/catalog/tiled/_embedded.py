"""A Tiled server inside this process, on no port, which reads a folder's journals."""

import gc
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..journal import Folder, Journal, read_annotations
from ..listing import Listing
from ._migration import migrate_old_index


@dataclass
class _SharedServer:
    """A server takes a second to start, so the stores of one folder in a process share it."""

    folder: Folder
    listing: Listing
    catalog: Any = None
    users: int = 0


_servers: dict[Path, _SharedServer] = {}
_lock = threading.Lock()


class EmbeddedTiled:
    """The `TiledCatalog` of a folder. It reads the journals themselves, so it is never behind."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._server: _SharedServer | None = None
        migrate_old_index(folder, self.catalog)

    def catalog(self) -> Any:
        with _lock:
            if not (server := self._server):
                new = _SharedServer(self._folder, Listing(self._folder))
                server = self._server = _servers.setdefault(self._folder.root, new)
                server.users += 1
            server.listing.distrust()
            if not _is_open(server.catalog):
                server.catalog = _start(self._folder, server.listing)
            return server.catalog

    def follow(self, uid: str) -> None:
        """There is nothing to do: each request reads the journal as it stands."""

    update = follow

    def rebuild(self) -> None:
        """A server gives a journal to each run that a killed `TiledWriter` left, as it starts."""
        if self._folder.tiled.exists():
            self.catalog()

    def close(self) -> None:
        with _lock:
            if server := self._server:
                self._server = None
                server.users -= 1
                if not server.users:
                    del _servers[self._folder.root]
                    if _is_open(server.catalog):
                        server.catalog.context.close()


def served_journal(run: Any) -> Journal | None:
    """The journal of a run from a folder's catalog, if the server would show just what it holds."""
    for server in list(_servers.values()):
        if server.catalog is not None and server.catalog.context is run.context:
            journal = Journal(server.folder, run.metadata["start"]["uid"])
            is_whole = journal.path.is_file() and not server.folder.tiled.exists()
            if is_whole and not read_annotations(server.folder, journal.uid).edits:
                return journal
    return None


def _is_open(catalog: Any) -> bool:
    """The user may have closed the catalog's context."""
    return catalog is not None and catalog.context.http_client.portal is not None


def _start(folder: Folder, listing: Listing) -> Any:
    # Tiled's imports make a million lasting objects, which the collector would search many times.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        from ._client import by_time, in_process
        from ._tree import runs_tree

        return by_time(in_process(runs_tree(folder, listing)))
    finally:
        if was_collecting:
            gc.enable()
