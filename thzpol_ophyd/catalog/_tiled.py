"""All that reaches into Tiled and its Bluesky plugins. Their versions are pinned for its sake."""

import contextlib
import logging
import secrets
import shutil
import sqlite3
import uuid
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import adbc_driver_sqlite.dbapi as adbc
from bluesky_tiled_plugins.clients.bluesky_run import BlueskyRunV2, BlueskyRunV3
from bluesky_tiled_plugins.clients.catalog_of_bluesky_runs import CatalogOfBlueskyRuns
from bluesky_tiled_plugins.exporters import json_seq_exporter as json_seq_exporter
from bluesky_tiled_plugins.writing.tiled_writer import _RunWriter
from tiled.catalog import from_uri
from tiled.client import Context, from_context
from tiled.client.container import Container
from tiled.config import Authentication
from tiled.media_type_registration import default_serialization_registry
from tiled.queries import FullText
from tiled.server.app import build_app
from tiled.storage import EmbeddedSQLStorage, SQLStorage
from tiled.structures.core import Spec
from tiled.utils import OneShotCachedMap, ensure_uri, path_from_uri

from ..errors import InputError
from ._folder import Folder, logger
from ._journal import Document
from ._listing import Sizes

# Apps in one process share their settings, so a second key would lock out the first catalog.
_API_KEY = secrets.token_hex(32)
_VERSIONS = f"tiled {version('tiled')}, plugins {version('bluesky-tiled-plugins')}"
_BUSY_TIMEOUT_S = 30
_BATCH_ROWS = 1000
_MAX_STREAM_ROWS = 1_000_000


def _connect(storage: Any) -> Any:
    """Wait for another process's lock, and let all the rows decide a column's type.

    By default the first 1,024 do, and a column that starts with so many NaNs cannot be read.
    """
    connection = SQLStorage.connect(storage)
    raw = connection.dbapi_connection
    if storage.dialect == "sqlite" and "cursor" not in vars(raw):
        cursor = raw.cursor
        with cursor() as setup:
            setup.execute(f"PRAGMA busy_timeout={_BUSY_TIMEOUT_S * 1000}")
            setup.fetchall()
        raw.commit()
        options = {"adbc.sqlite.query.batch_rows": str(_MAX_STREAM_ROWS)}
        raw.cursor = lambda: cursor(adbc_stmt_kwargs=options)
    return connection


def _copy_clients(clients: Any) -> Any:
    """A stock copy shares its entries, so one `run.v2` would change every run of the process."""
    return OneShotCachedMap({name: (lambda name=name: clients[name]) for name in clients})


EmbeddedSQLStorage.connect = _connect
OneShotCachedMap.__copy__ = _copy_clients
default_serialization_registry.register("BlueskyRun", "application/json-seq", json_seq_exporter)
for _chatty in ("tiled.server.app", "tiled.catalog.adapter"):
    logging.getLogger(_chatty).setLevel(logging.WARNING)


class _Catalog(CatalogOfBlueskyRuns):  # type: ignore[misc]
    """databroker's catalog, less the ways in which it is silently wrong."""

    def search(self, query: Any) -> Any:
        if isinstance(query, dict):
            raise InputError(
                "search takes a query, such as Key('plan_name') == 'count', not a dict"
            )
        if isinstance(query, FullText) and '"' not in query.text:
            words = query.text.split()
            query = FullText(" ".join(w if w.rstrip("*").isalnum() else f'"{w}"' for w in words))
        return super().search(query)

    def _with_runs_as(self, run_class: type) -> Any:
        # The stock way drops the search and the order.
        clients = _copy_clients(self.structure_clients)
        clients.set("BlueskyRun", lambda: run_class)
        return self.new_variation(structure_clients=clients)

    @property
    def v2(self) -> Any:
        return self._with_runs_as(BlueskyRunV2)

    @property
    def v3(self) -> Any:
        return self._with_runs_as(BlueskyRunV3)


def by_time(client: Any) -> Any:
    """The catalog for users. Tiled's own order is that of indexing, so [-1] might be any run."""
    catalog = _Catalog(client.context, item=client.item, structure_clients=client.structure_clients)
    return catalog.sort(("start.time", 1))


def connect(url: str, api_key: str | None) -> Any:
    context, path = Context.from_any_uri(url, api_key=api_key)
    return from_context(context, node_path_parts=path)


def thawed(value: Any) -> Any:
    """Tiled's read-only views as plain dictionaries and lists."""
    if isinstance(value, Mapping):
        return {key: thawed(item) for key, item in value.items()}
    return [thawed(item) for item in value] if isinstance(value, list | tuple) else value


def metadata_of(client: Any, uid: str) -> Document:
    """Empty for a run that is not there."""
    with contextlib.suppress(KeyError):
        return dict(thawed(Container.__getitem__(client, uid).metadata))
    return {}


def remove_run(client: Any, uid: str) -> None:
    """Raw files are not Tiled's own, and stay."""
    with contextlib.suppress(KeyError):
        Container.__getitem__(client, uid).delete(recursive=True, external_only=False)


def set_metadata(client: Any, start: Document, stop: Document) -> None:
    # Merging would leave the keys of an older fit in a newer one.
    run = Container.__getitem__(client, start["uid"])
    run.replace_metadata({"start": start, "stop": stop}, drop_revision=True)


class RunWriter(_RunWriter):  # type: ignore[misc]
    """Writes one run, whose documents `RowShaper` has prepared, to any Tiled client."""

    def __init__(self, client: Any, start: Document) -> None:
        # SQLite has no list columns, so every array goes to zarr.
        super().__init__(client, batch_size=_BATCH_ROWS, max_array_size=0)
        # The stock writer would cut numbers such as 1e20 down to 2^53.
        self.root_node = client.create_container(
            start["uid"], metadata={"start": start}, specs=[Spec("BlueskyRun", version="3.0")]
        )

    def write(self, name: str, doc: Document) -> None:
        getattr(self, name)(doc)

    def flush(self) -> None:
        """Write the rows held back, which the stock writer does only for a full batch."""
        for stream, rows in self._internal_data_cache.items():
            if rows:
                self._write_internal_data(rows, desc_node=self._desc_nodes[stream])
                rows.clear()
        while self._external_data_cache:
            self._write_external_data(self._external_data_cache.popitem()[1])

    def finish(self, start: Document, stop: Document) -> None:
        self.flush()
        self.root_node.replace_metadata({"start": start, "stop": stop}, drop_revision=True)


class EmbeddedTiled:
    """A Tiled server inside this process, on no port, and the note of which runs it holds.

    The caller holds the folder's index lock. Databases that are damaged, or from other versions of
    Tiled, are thrown away. Both carry the same notes, which shows up a copy of the folder that
    caught them at different moments.
    """

    def __init__(self, folder: Folder, *, afresh: bool = False) -> None:
        self._folder = folder
        self._home = folder.index / "tiled"
        if not afresh and self._home.exists():
            try:
                self._check()
                self._serve()
                return
            except Exception as error:
                logger.warning(
                    "rebuilding the index of %s from its journals: %s", folder.root, error
                )
        if self._home.exists():
            shutil.rmtree(self._home)
        (self._home / "arrays").mkdir(parents=True)
        # Or a process that only reads makes the writer fail.
        self._execute("tables.db", "PRAGMA journal_mode=WAL")
        self._serve()
        self._id = uuid.uuid4().hex
        self._in_both("CREATE TABLE thzpol_runs (uid PRIMARY KEY, journal_size, annotation_size)")
        self._in_both("CREATE TABLE thzpol_index (id, versions, location)")
        self._in_both("INSERT INTO thzpol_index VALUES (?, ?, ?)", self._id, _VERSIONS, self._root)

    @property
    def _root(self) -> str:
        return str(self._folder.root)

    def _serve(self) -> None:
        tree = from_uri(
            f"sqlite:///{(self._home / 'catalog.db').as_posix()}",
            init_if_not_exists=True,
            specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
            writable_storage=[
                str(self._home / "arrays"),
                f"sqlite:///{(self._home / 'tables.db').as_posix()}",
            ],
            readable_storage=[str(self._folder.raw)],
        )
        app = build_app(tree, authentication=Authentication(single_user_api_key=_API_KEY))
        self.client = from_context(Context.from_app(app))

    def close(self) -> None:
        if self.is_open():
            self.client.context.close()

    def is_open(self) -> bool:
        return self.client.context.http_client.portal is not None

    def is_current(self) -> bool:
        """False once the user has closed the client, or the databases were replaced."""
        with contextlib.suppress(sqlite3.Error, FileNotFoundError):
            found = self._execute("catalog.db", "SELECT id FROM thzpol_index")
            return self.is_open() and found == [(self._id,)]
        return False

    def marks(self) -> dict[str, Sizes]:
        """How much of its journal and annotations the index holds, for each finished run."""
        return self._marks("catalog.db")

    def mark(self, uid: str, sizes: Sizes) -> None:
        self._in_both("REPLACE INTO thzpol_runs VALUES (?, ?, ?)", uid, *sizes)

    def unmark(self, uid: str) -> None:
        self._in_both("DELETE FROM thzpol_runs WHERE uid = ?", uid)

    def _marks(self, name: str) -> dict[str, Sizes]:
        rows = self._execute(name, "SELECT * FROM thzpol_runs")
        return {uid: (journal, annotations) for uid, journal, annotations in rows}

    def _check(self) -> None:
        (stamp,) = self._execute("catalog.db", "SELECT * FROM thzpol_index")
        self._id, versions, location = stamp
        if versions != _VERSIONS:
            raise ValueError(f"it was made by {versions}")
        if self._execute("tables.db", "SELECT * FROM thzpol_index") != [stamp]:
            raise ValueError("its two databases do not belong together")
        if location != self._root:
            self._relocate(Path(location))

    def _relocate(self, old: Path) -> None:
        for name in ("catalog.db", "tables.db"):
            if self._execute(name, "PRAGMA quick_check") != [("ok",)]:
                raise ValueError(f"{name} is damaged")
        if self._marks("catalog.db") != self._marks("tables.db"):
            raise ValueError("it was copied while it was being written")
        for id, uri in self._execute("catalog.db", "SELECT id, data_uri FROM assets"):
            path = self._folder.root / path_from_uri(uri).relative_to(old)
            if not path.exists():
                raise ValueError(f"{path} is missing")
            moved = ensure_uri(path if uri.startswith("file:") else f"sqlite:///{path.as_posix()}")
            self._execute("catalog.db", "UPDATE assets SET data_uri = ? WHERE id = ?", moved, id)
        self._in_both("UPDATE thzpol_index SET location = ?", self._root)

    def _in_both(self, sql: str, *values: Any) -> None:
        for name in ("tables.db", "catalog.db"):
            self._execute(name, sql, *values)

    def _execute(self, name: str, sql: str, *values: Any) -> list[Any]:
        with self._cursor(name) as cursor:
            cursor.execute(f"PRAGMA busy_timeout={_BUSY_TIMEOUT_S * 1000}")
            cursor.fetchall()
            cursor.execute(sql, values)
            return list(cursor.fetchall())

    @contextlib.contextmanager
    def _cursor(self, name: str) -> Iterator[Any]:
        # Each through the copy of SQLite that Tiled uses for it. Two copies in one process would
        # not see each other's locks, and corrupt the file.
        path = self._home / name
        connection: Any
        if name == "tables.db":
            connection = adbc.connect(str(path), autocommit=True)
        else:
            path.stat()
            connection = sqlite3.connect(path, isolation_level=None)
        with contextlib.closing(connection), contextlib.closing(connection.cursor()) as cursor:
            yield cursor
