"""The list of runs as an SQLite table, which is made anew from the journals if it is damaged."""

import contextlib
import json
import os
import sqlite3
import threading
import zlib
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..._util.plain import plain_json
from ...errors import CatalogError, InputError
from ...keys import resumed_uid
from ..journal import Folder, Journal, Sizes, seal, unseal
from ._results import ResultRow, result_row
from ._summary import RunDescription, RunSummary, folded

_T = TypeVar("_T")
# A clause of SQL, with the values of its placeholders.
Condition = tuple[str, Sequence[Any]]

_COLUMNS = (
    *("uid TEXT PRIMARY KEY", "journal_size", "annotation_size", "time REAL", "scan_id INTEGER"),
    *("plan", "sample", "operator", "status", "exit_status", "delta_n REAL", "resumes", "tags"),
    # SQLite reads a row from its beginning, so the long texts come last.
    *("result", "result_crc32", "summary", "words", "metadata"),
)
_SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS runs ({", ".join(_COLUMNS)});
    CREATE INDEX IF NOT EXISTS by_time ON runs (time, uid, journal_size, annotation_size);
    CREATE INDEX IF NOT EXISTS by_scan_id ON runs (scan_id);
    CREATE INDEX IF NOT EXISTS by_sample ON runs (sample, time);
    CREATE INDEX IF NOT EXISTS by_plan ON runs (plan, time);
    CREATE INDEX IF NOT EXISTS by_status ON runs (status, time);
    CREATE INDEX IF NOT EXISTS by_resumes ON runs (resumes);
"""
_PUT_ROW = f"REPLACE INTO runs VALUES ({', '.join('?' * len(_COLUMNS))})"
_BUSY_TIMEOUT_S = 10.0
_MAX_LIMIT = 2**62
# Errors that say nothing against the file itself.
_NO_DAMAGE = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")
# Fewer runs than this are listed too soon for a progress bar to be of use.
_MANY_RUNS = 100
_PROGRESS_DELAY_S = 1.0


def _without_covariances(value: Any) -> Any:
    """Nobody searches by a covariance, and a calibration's is most of a start document."""
    if isinstance(value, dict):
        return {
            key: [] if key == "covariance" else _without_covariances(item)
            for key, item in value.items()
        }
    return value


def _row(described: RunDescription, sizes: Sizes) -> tuple[Any, ...]:
    run = described.summary()
    result = json.dumps(result_row(described, run), separators=(",", ":")).encode()
    return (
        *(run.uid, *sizes, run.time, run.scan_id),
        *map(folded, (run.plan, run.sample, run.operator)),
        *(run.status, run.exit_status, run.delta_n),
        folded(resumed_uid(described.start)),
        json.dumps([folded(tag) for tag in run.tags]),
        *(result, zlib.crc32(result)),
        seal(asdict(run)),
        described.words(),
        json.dumps(plain_json(_without_covariances(described.metadata())), ensure_ascii=False)
        .encode(errors="replace")
        .decode(),
    )


def _newest_first(
    db: sqlite3.Connection, columns: str, conditions: Sequence[Condition], limit: int | None
) -> list[Any]:
    where = " AND ".join(["1", *(f"({sql})" for sql, _ in conditions)])
    values = [value for _, each in conditions for value in each]
    return db.execute(
        f"SELECT {columns} FROM runs WHERE {where} ORDER BY time DESC LIMIT ?",
        [*values, -1 if limit is None else min(limit, _MAX_LIMIT)],
    ).fetchall()


def _select(
    db: sqlite3.Connection, conditions: Sequence[Condition], limit: int | None
) -> list[RunSummary]:
    rows = _newest_first(db, "summary", conditions, limit)
    try:
        return [RunSummary(**unseal(json.loads(summary))) for (summary,) in rows]
    except (ValueError, TypeError) as error:
        raise sqlite3.DatabaseError(error) from None


def _select_results(
    db: sqlite3.Connection, conditions: Sequence[Condition], limit: int | None
) -> list[ResultRow]:
    rows = _newest_first(db, "CAST(result AS BLOB), result_crc32", conditions, limit)
    if any(zlib.crc32(text or b"") != checksum for text, checksum in rows):
        raise sqlite3.DatabaseError("a result does not match its checksum")
    # As one text, in which the parser meets each key only once.
    return list(map(ResultRow._make, json.loads(b"[%b]" % b",".join(text for text, _ in rows))))


def _passing(
    select: Callable[..., list[_T]],
    runs: Iterable[RunDescription],
    conditions: Sequence[Condition],
    limit: int | None,
) -> list[_T]:
    found: list[_T] = []
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_SCHEMA)
        for described in runs:
            db.execute("DELETE FROM runs")
            db.execute(_PUT_ROW, _row(described, (0, 0)))
            found += select(db, conditions, None)
            if len(found) == limit:
                break
    return found


def passing(
    runs: Iterable[RunDescription], conditions: Sequence[Condition], limit: int | None
) -> list[RunSummary]:
    """The same search as `Listing.select`, among runs that are in no folder."""
    return _passing(_select, runs, conditions, limit)


passing_results = partial(_passing, _select_results)


def _sizes_in(directory: Path) -> dict[str, int]:
    with contextlib.suppress(FileNotFoundError), os.scandir(directory) as entries:
        # Names that begin with a dot are the leavings of editors and of macOS.
        files = (e for e in entries if e.name.endswith(".jsonl") and e.name[0] != ".")
        return {file.name.removesuffix(".jsonl"): file.stat().st_size for file in files}
    return {}


def _with_progress(uids: Collection[str]) -> Iterable[str]:
    if len(uids) < _MANY_RUNS:
        return uids
    from tqdm import tqdm

    return tqdm(uids, "Listing the runs", unit="run", delay=_PROGRESS_DELAY_S, leave=False)


class Listing:
    """The list of one folder's runs.

    Writers keep the table current. The first search also checks it against the files.
    """

    def __init__(self, folder: Folder) -> None:
        self._path = folder.index / "runs-4.db"
        self._folder = folder
        self._is_checked = False
        self._lock = threading.RLock()
        self._in_memory: sqlite3.Connection | None = None

    def select(
        self, conditions: Sequence[Condition] = (), limit: int | None = None
    ) -> list[RunSummary]:
        """The runs that meet every condition, the newest first."""
        return self._ask(lambda db: _select(db, conditions, limit))

    def results(self, conditions: Sequence[Condition], limit: int | None) -> list[ResultRow]:
        """As `select`, for the table of results."""
        return self._ask(lambda db: _select_results(db, conditions, limit))

    def uids(self) -> list[str]:
        """Every run, the oldest first."""
        return [uid for (uid,) in self._rows("SELECT uid FROM runs ORDER BY time")]

    def finished(self) -> dict[str, Sizes]:
        """The size of the journal and of the annotations of each finished run, oldest first."""
        self.distrust()
        rows = self._rows(
            "SELECT uid, journal_size, annotation_size FROM runs "
            "WHERE status != 'running' ORDER BY time"
        )
        return {uid: (journal, annotations) for uid, journal, annotations in rows}

    def metadata_values(self, key: str) -> dict[str, Any]:
        """The value at a dotted key, such as "stop.fit.delta_n", for each run that has one."""
        if '"' in key:
            return {}
        path = "$" + "".join(f'."{part}"' for part in key.split("."))
        # Given two paths, SQLite answers in JSON whatever the value's type.
        sql = (
            "SELECT uid, json_extract(metadata, :path, :path) FROM runs "
            "WHERE json_type(metadata, :path) IS NOT NULL"
        )
        return {uid: json.loads(values)[0] for uid, values in self._rows(sql, {"path": path})}

    def with_text(self, query: str) -> set[str]:
        """The runs whose metadata match a full-text query, in the syntax of SQLite's FTS5."""
        with contextlib.closing(sqlite3.connect(":memory:")) as db:
            db.execute("CREATE VIRTUAL TABLE runs USING fts5(uid UNINDEXED, metadata)")
            db.executemany(
                "INSERT INTO runs VALUES (?, ?)", self._rows("SELECT uid, metadata FROM runs")
            )
            try:
                return {uid for (uid,) in db.execute("SELECT uid FROM runs(?)", [query])}
            except sqlite3.OperationalError as error:
                raise InputError(f"cannot search for the text {query!r}: {error}") from None

    def highest_scan_id(self) -> int:
        sql = "SELECT max(scan_id) FROM runs WHERE typeof(scan_id) = 'integer'"
        return int(self._ask(lambda db: db.execute(sql).fetchone()[0], with_running=False) or 0)

    def refresh(self, uid: str) -> None:
        self._use(lambda db: self._update(db, [uid]))

    def distrust(self) -> None:
        """Check the table against the files again at the next search."""
        self._is_checked = False

    def clear(self) -> None:
        self._use(lambda db: db.execute("DELETE FROM runs"))
        self.distrust()

    def _rows(self, sql: str, values: Any = ()) -> list[Any]:
        return self._ask(lambda db: db.execute(sql, values).fetchall())

    def _ask(self, question: Callable[[sqlite3.Connection], _T], with_running: bool = True) -> _T:
        def update_and_ask(db: sqlite3.Connection) -> _T:
            stale = set() if self._is_checked else self._changed(db)
            going = {uid for (uid,) in db.execute("SELECT uid FROM runs WHERE status = 'running'")}
            self._update(db, stale | going if with_running else stale - going)
            self._is_checked = True
            return question(db)

        return self._use(update_and_ask)

    def _changed(self, db: sqlite3.Connection) -> set[str]:
        rows = db.execute("SELECT uid, journal_size, annotation_size FROM runs")
        listed = {uid: (journal, annotations) for uid, journal, annotations in rows}
        added = _sizes_in(self._folder.annotations)
        found = {u: (n, added.get(u, 0)) for u, n in _sizes_in(self._folder.journals).items() if n}
        return {uid for uid, _ in listed.items() ^ found.items()}

    def _update(self, db: sqlite3.Connection, uids: Collection[str]) -> None:
        # All are read before any is written, so that other processes never wait for the journals.
        rows = {uid: self._read_row(uid) for uid in _with_progress(uids)}
        for uid, row in rows.items():
            if row is None:
                db.execute("DELETE FROM runs WHERE uid = ?", [uid])
            elif row != db.execute("SELECT * FROM runs WHERE uid = ?", [uid]).fetchone():
                db.execute(_PUT_ROW, row)

    def _read_row(self, uid: str) -> tuple[Any, ...] | None:
        try:
            # Measured first, so that a row is never older than the sizes that it claims.
            sizes = self._folder.sizes(uid)
            return _row(RunDescription.of_journal(Journal(self._folder, uid)), sizes)
        except FileNotFoundError:
            return None
        except (CatalogError, OSError, TypeError, ValueError, OverflowError) as error:
            self._folder.warn_once(
                f"Run {uid} is left out of the catalog until its journal is restored: {error}"
            )
            return None

    def _use(self, action: Callable[[sqlite3.Connection], _T]) -> _T:
        with self._lock:
            if not self._path.exists():
                self.distrust()
            # The second attempt is on a new file, if the first found this one damaged.
            for _ in range(2 if self._folder.exists() and not self._in_memory else 0):
                with contextlib.suppress(sqlite3.Error, UnicodeError):
                    return self._use_file(action)
            # On a full or read-only disk, the runs must still be found.
            if not self._in_memory:
                self._in_memory = sqlite3.connect(":memory:", check_same_thread=False)
                self._in_memory.executescript(_SCHEMA)
            self.distrust()
            db = self._in_memory
            if not self._folder.exists():
                self._in_memory = None
            with db:
                return action(db)

    def _use_file(self, action: Callable[[sqlite3.Connection], _T]) -> _T:
        with contextlib.suppress(OSError):
            self._folder.index.mkdir(exist_ok=True)
        try:
            with contextlib.closing(sqlite3.connect(self._path, timeout=_BUSY_TIMEOUT_S)) as db:
                db.executescript(f"PRAGMA synchronous=OFF; {_SCHEMA}")
                with db:
                    return action(db)
        except (sqlite3.Error, UnicodeError) as error:
            self.distrust()
            if not getattr(error, "sqlite_errorname", "").startswith(_NO_DAMAGE):
                with contextlib.suppress(OSError):
                    self._path.unlink()
            raise
