"""Tiled's own kind of catalog inside a catalog's folder: two SQLite databases, and arrays."""

import contextlib
import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from tiled.alembic_utils import upgrade
from tiled.catalog import from_uri
from tiled.catalog.alembic_constants import ALEMBIC_DIR, ALEMBIC_INI_TEMPLATE_PATH
from tiled.catalog.core import REQUIRED_REVISION
from tiled.utils import ensure_specified_sql_driver, ensure_uri

from ...errors import InputError
from ..journal import Folder
from ._patches import mend_sqlite_tables

# Tiled puts paths into URIs without quoting them.
_NOT_IN_PATH = "#?%"


def open_database(folder: Folder, home: Path, catalog_file: Path) -> Any:
    """The tree that `catalog_file` describes, with its data in `home`. A missing one is made."""
    if any(character in str(folder.root) for character in _NOT_IN_PATH):
        raise InputError(f"Tiled cannot use {home}, since a path may not hold {_NOT_IN_PATH}")
    mend_sqlite_tables()
    if not (tables_file := home / "tables.db").exists():
        (home / "arrays").mkdir(parents=True, exist_ok=True)
        with contextlib.closing(sqlite3.connect(tables_file)) as db:
            # Or a process that only reads makes the writer fail.
            db.execute("PRAGMA journal_mode=WAL")
    _upgrade(catalog_file)
    tree = from_uri(
        _sqlite_uri(catalog_file),
        init_if_not_exists=True,
        writable_storage=[str(home / "arrays"), _sqlite_uri(tables_file)],
        readable_storage=[str(folder.raw)],
    )
    with contextlib.closing(sqlite3.connect(catalog_file)) as db, db:
        _follow_a_move(db, folder.root)
    return tree


def _upgrade(catalog_file: Path) -> None:
    """Tiled refuses a database that an older version of it has made."""
    with contextlib.closing(sqlite3.connect(catalog_file)) as db:
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return
        revisions = db.execute("SELECT version_num FROM alembic_version").fetchall()
    if revisions != [(REQUIRED_REVISION,)]:
        uri = ensure_specified_sql_driver(_sqlite_uri(catalog_file))
        upgrade(ALEMBIC_INI_TEMPLATE_PATH, ALEMBIC_DIR, uri, "head")


def _sqlite_uri(path: Path) -> str:
    return f"sqlite:///{path.as_posix()}"


def _follow_a_move(db: sqlite3.Connection, root: Path) -> None:
    """Tiled names its files by absolute paths, so the database notes where the folder was."""
    db.execute("CREATE TABLE IF NOT EXISTS thzpol_index (location)")
    if not (noted := db.execute("SELECT location FROM thzpol_index").fetchone()):
        db.execute("INSERT INTO thzpol_index (location) VALUES (?)", [str(root)])
    elif noted[0] != str(root):
        old_root = noted[0].replace("\\", "/") + "/"
        for number, uri in db.execute("SELECT id, data_uri FROM assets").fetchall():
            # A detector's own files lie elsewhere, and have not moved.
            if not (inside := unquote(uri).replace("\\", "/").partition(old_root)[2]):
                continue
            path = root / inside
            moved = ensure_uri(path if uri.startswith("file:") else _sqlite_uri(path))
            db.execute("UPDATE assets SET data_uri = ? WHERE id = ?", [moved, number])
        db.execute("UPDATE thzpol_index SET location = ?", [str(root)])
