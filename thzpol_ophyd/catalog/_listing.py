"""The list of runs: a small SQLite table, made from the journals, for quick searches."""

import contextlib
import json
import math
import os
import sqlite3
import threading
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from ..errors import CatalogError
from ._annotations import Annotations, read_annotations
from ._folder import Folder, logger, size_of
from ._journal import INTERRUPTED, Document, Journal

_T = TypeVar("_T")
Sizes = tuple[int, int]
Condition = tuple[str, Sequence[Any]]

_COLUMNS = (
    "uid TEXT PRIMARY KEY, journal_size, annotation_size, time REAL, scan_id INTEGER, plan, "
    "sample, operator, status, exit_status, delta_n REAL, resumes, tags, words, summary"
)
_SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS runs ({_COLUMNS});
    CREATE INDEX IF NOT EXISTS by_time ON runs (time);
    CREATE INDEX IF NOT EXISTS by_scan_id ON runs (scan_id);
    CREATE INDEX IF NOT EXISTS by_sample ON runs (sample, time);
    CREATE INDEX IF NOT EXISTS by_plan ON runs (plan, time);
    CREATE INDEX IF NOT EXISTS by_status ON runs (status, time);
    CREATE INDEX IF NOT EXISTS by_resumes ON runs (resumes);
"""
# What the product adds to every start document would match every search.
_NOT_SEARCHED = {"configuration", "versions", "calibration", "hints", "plan_args", "grid"}
_NOT_SEARCHED |= {"simulated_devices", "real_devices", "setup_warnings", "bench"}


@dataclass(frozen=True)
class RunSummary:
    """One line of the list. `time` is the start, in seconds since 1970.

    `status` is `exit_status`, except that it tells "interrupted" (a crash) from "abort", and is
    "running" while there is no `exit_status`. `delta_n` is from the newest fit.
    """

    uid: str
    scan_id: int | None
    time: float
    plan: str
    sample: str
    operator: str
    status: str
    exit_status: str | None
    num_points: int
    simulated: bool
    delta_n: float | None
    delta_n_sd: float | None
    tags: list[str]
    notes: list[str]


def folded(text: str) -> str:
    """Text as searches compare it: whatever its case, and however its accents are composed."""
    return unicodedata.normalize("NFC", text).casefold().encode(errors="replace").decode()


def sample_of(start: Mapping[str, Any]) -> dict[str, Any]:
    sample = start.get("sample") or {}
    return dict(sample) if isinstance(sample, Mapping) else {"name": str(sample)}


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _words(item)


def _row(folder: Folder, uid: str) -> tuple[Any, ...]:
    journal = Journal(folder, uid)
    # In this order, a row is never older than the sizes that it claims.
    journal.is_live()
    sizes = size_of(journal.path), size_of(folder.annotation_file(uid))
    start, stop, added = journal.start(), journal.stop(), read_annotations(folder, uid)
    counts = (stop or {}).get("num_events")
    if not isinstance(counts, dict) or "primary" not in counts:
        counts = journal.count_events()
    return _row_of(start, stop, added, counts, sizes)


def _row_of(
    start: Document, stop: Document | None, added: Annotations, counts: Document, sizes: Sizes
) -> tuple[Any, ...]:
    uid, ending, fit = start["uid"], stop or {}, added.fit or {}
    exit_status = _text(ending.get("exit_status")) if stop else None
    scan_id = start.get("scan_id")
    run = RunSummary(
        uid=uid,
        scan_id=scan_id if type(scan_id) is int and abs(scan_id) < 2**53 else None,
        time=start["time"],
        plan=_text(start.get("plan_name")),
        sample=_text(sample_of(start).get("name")),
        operator=_text(start.get("operator")),
        status="interrupted" if ending.get("reason") == INTERRUPTED else exit_status or "running",
        exit_status=exit_status,
        num_points=counts.get("primary", 0),
        simulated=start.get("simulated") is True,
        delta_n=_number(fit.get("delta_n")),
        delta_n_sd=_number(fit.get("delta_n_sd")),
        tags=added.tags,
        notes=[note["text"] for note in added.notes],
    )
    searched = [value for key, value in start.items() if key not in _NOT_SEARCHED]
    words = _words([searched, run.sample, ending.get("reason"), run.tags, run.notes])
    return (
        *(uid, *sizes, run.time, run.scan_id),
        *map(folded, (run.plan, run.sample, run.operator)),
        *(run.status, run.exit_status, run.delta_n, folded(_text(start.get("resumes")))),
        json.dumps([folded(tag) for tag in run.tags]),
        folded("\n".join(words)),
        json.dumps(asdict(run)),
    )


def _where(conditions: Sequence[Condition]) -> tuple[str, list[Any]]:
    clauses = " AND ".join(["1", *(f"({sql})" for sql, _ in conditions)])
    return clauses, [value for _, each in conditions for value in each]


def passing(
    runs: Iterable[tuple[Document, Document | None, Annotations]],
    conditions: Sequence[Condition],
    limit: int | None,
) -> list[RunSummary]:
    """The same search among runs that are in no folder, given by start, stop and annotations."""
    where, values = _where(conditions)
    found: list[RunSummary] = []
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_SCHEMA)
        for start, stop, added in runs:
            row = _row_of(start, stop, added, (stop or {}).get("num_events") or {}, (0, 0))
            db.execute("DELETE FROM runs")
            db.execute(f"INSERT INTO runs VALUES ({', '.join('?' * len(row))})", row)
            if db.execute(f"SELECT 1 FROM runs WHERE {where}", values).fetchone():
                found.append(RunSummary(**json.loads(row[-1])))
            if len(found) == limit:
                break
    return found


def _sizes_in(directory: Path) -> dict[str, int]:
    with os.scandir(directory) as entries:
        # Names that begin with a dot are the leavings of editors and of macOS.
        files = (e for e in entries if e.name.endswith(".jsonl") and e.name[0] != ".")
        return {file.name.removesuffix(".jsonl"): file.stat().st_size for file in files}


class Listing:
    """Writers keep the table current. The first search also checks it against the files."""

    def __init__(self, folder: Folder) -> None:
        self.path = folder.index / "runs-1.db"
        self._folder = folder
        self._checked = False
        self._lock = threading.RLock()
        self._in_memory: sqlite3.Connection | None = None

    def select(
        self, conditions: Sequence[Condition] = (), limit: int | None = None
    ) -> list[RunSummary]:
        """The newest runs first. Each condition is SQL, with the values of its placeholders."""
        where, values = _where(conditions)
        rows = self._query(
            f"SELECT summary FROM runs WHERE {where} ORDER BY time DESC LIMIT ?",
            [*values, -1 if limit is None else min(limit, 2**62)],
        )
        return [RunSummary(**json.loads(summary)) for (summary,) in rows]

    def finished(self) -> dict[str, Sizes]:
        """The size of the journal and of the annotations of each finished run, oldest first."""
        self._checked = False
        rows = self._query(
            "SELECT uid, journal_size, annotation_size FROM runs "
            "WHERE status != 'running' ORDER BY time"
        )
        return {uid: (journal, annotations) for uid, journal, annotations in rows}

    def highest_scan_id(self) -> int:
        return int(self._query("SELECT max(scan_id) FROM runs", running=False)[0][0] or 0)

    def refresh(self, uid: str) -> None:
        self._use(lambda db: self._update(db, [uid]))

    def distrust(self) -> None:
        """Check the table against the files again at the next search."""
        self._checked = False

    def clear(self) -> None:
        self._use(lambda db: db.execute("DELETE FROM runs"))
        self._checked = False

    def _query(self, sql: str, values: Sequence[Any] = (), running: bool = True) -> list[Any]:
        def ask(db: sqlite3.Connection) -> list[Any]:
            stale = set() if self._checked else self._changed(db)
            going = {uid for (uid,) in db.execute("SELECT uid FROM runs WHERE status = 'running'")}
            self._update(db, stale | going if running else stale - going)
            self._checked = True
            return db.execute(sql, values).fetchall()

        return self._use(ask)

    def _changed(self, db: sqlite3.Connection) -> set[str]:
        rows = db.execute("SELECT uid, journal_size, annotation_size FROM runs")
        listed = {uid: (journal, annotations) for uid, journal, annotations in rows}
        added = _sizes_in(self._folder.annotations)
        found = {u: (n, added.get(u, 0)) for u, n in _sizes_in(self._folder.journals).items() if n}
        return {uid for uid, _ in listed.items() ^ found.items()}

    def _update(self, db: sqlite3.Connection, uids: Iterable[str]) -> None:
        rows, gone = [], []
        for uid in uids:
            try:
                rows.append(_row(self._folder, uid))
            except FileNotFoundError:
                gone.append((uid,))
            except (CatalogError, OSError, KeyError, TypeError) as error:
                logger.warning("journal %s is left out of the catalog: %s", uid, error)
                gone.append((uid,))
        if gone:
            db.executemany("DELETE FROM runs WHERE uid = ?", gone)
        for row in rows:
            # Unchanged rows are not written: other processes watch the file for news.
            if row != db.execute("SELECT * FROM runs WHERE uid = ?", row[:1]).fetchone():
                db.execute(f"REPLACE INTO runs VALUES ({', '.join('?' * len(row))})", row)

    def _use(self, action: Callable[[sqlite3.Connection], _T]) -> _T:
        with self._lock:
            if not self.path.exists() and not self._in_memory:
                self._checked = False
            for _ in range(0 if self._in_memory else 2):
                try:
                    with contextlib.closing(sqlite3.connect(self.path, timeout=10)) as db:
                        db.executescript(f"PRAGMA synchronous=OFF; {_SCHEMA}")
                        with db:
                            return action(db)
                except sqlite3.Error as error:
                    self._checked = False
                    if getattr(error, "sqlite_errorname", "") in (
                        "SQLITE_CORRUPT",
                        "SQLITE_NOTADB",
                    ):
                        with contextlib.suppress(OSError):
                            self.path.unlink()
            # On a full disk, the runs must still be found.
            if not self._in_memory:
                self._in_memory = sqlite3.connect(":memory:", check_same_thread=False)
                self._in_memory.executescript(_SCHEMA)
            self._checked = False
            with self._in_memory:
                return action(self._in_memory)
