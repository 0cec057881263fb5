"""Taking over, once, what scripts wrote, edited and deleted through the first release's catalog."""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._util.atomic import write_atomically
from ...errors import CatalogError
from ..journal import Annotations, Folder, append_edit, logger, read_entries
from ._old_index import ScriptsWork, scripts_work

_WAIT_FOR_ANOTHER_PROCESS_S = 3600.0


def migrate_old_index(folder: Folder, catalog: Callable[[], Any]) -> None:
    """Do nothing if there is no old index. It stays in place until all is taken over and checked.

    Each step can be repeated, so a migration that was killed is simply run again.
    """
    home = folder.first_index
    if not (home / "catalog.db").exists():
        return
    try:
        # The first release takes this lock whenever it works on the index.
        with folder.guard("index", _WAIT_FOR_ANOTHER_PROCESS_S):
            if (home / "catalog.db").exists():
                _migrate(folder, home, catalog)
    except Exception as error:
        logger.warning(
            "Whatever scripts wrote, edited or deleted through the first release's catalog is safe "
            "in %s, but may not be shown: %s. That is tried again when the catalog is next opened.",
            *(home, error),
        )


def _migrate(folder: Folder, home: Path, catalog: Callable[[], Any]) -> None:
    (progress := home / "migration").mkdir(exist_ok=True)
    if not (first_tried := progress / "first-tried").exists():
        write_atomically(first_tried, [repr(time.time()).encode()])
    if any(folder.is_claimed(lock.stem) for lock in folder.locks.glob("reader-*.lock")):
        raise CatalogError("a program of the first release has the folder open")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Tiled may have to upgrade the database, so a copy of it is read.
        for file in home.glob("catalog.db*"):
            shutil.copyfile(file, Path(scratch, file.name))
        try:
            work = scripts_work(folder, catalog_file := Path(scratch, "catalog.db"))
        except sqlite3.DatabaseError as error:
            logger.warning(
                "The first release's index is damaged (%s), and was moved to %s. Every run that "
                "has a journal is shown, but not what scripts changed through databroker.",
                *(error, folder.set_aside("first-index", home)),
            )
            return
        _repeat_edits(folder, work, float(first_tried.read_bytes()))
        if work.added:
            from ._copying import copy_nodes
            from ._database import open_database

            copy_nodes(open_database(folder, home, catalog_file), catalog(), work.added, progress)
    folder.set_aside("first-index", home)


def _repeat_edits(folder: Folder, work: ScriptsWork, first_tried: float) -> None:
    """A value that has been changed since the migration was first tried stays as it is."""

    def changed_since(uid: str, node: list[str]) -> list[Any]:
        edits = Annotations.from_entries(read_entries(folder, uid)).edits_of(node)
        return [c[0] for edit in edits if edit["time"] >= first_tried for c in edit["changes"]]

    for (uid, *node), changes in work.edited.items():
        newer = changed_since(uid, node)
        append_edit(folder, uid, node, [each for each in changes if each[0] not in newer])
        if any(each[0] not in changed_since(uid, node) for each in changes):
            raise CatalogError(f"an edit of run {uid} cannot be read back")
    for uid in work.deleted_runs:
        folder.delete_run(uid)
