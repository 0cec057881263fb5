"""Replays journals into Tiled: a live run from a thread, and whatever is missing on request."""

from __future__ import annotations

import contextlib
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from filelock import BaseFileLock

from ..errors import CatalogError
from ._annotations import Annotations, read_annotations
from ._folder import Folder, logger, size_of
from ._journal import Document, Journal
from ._listing import Listing
from ._rows import RowShaper

if TYPE_CHECKING:
    from ._tiled import EmbeddedTiled

# How long a live run's rows, or another process's changes, take to show.
_INTERVAL_S = 2.0
# Each flush has a fixed cost, so flushes are spaced out to this share of the time.
_MAX_LOAD = 0.1
_LOCK_TIMEOUT_S = 600.0
_FINISH_TIMEOUT_S = 300.0
# Two threads that import the same packages can get them half made. So what the rest of the program
# also uses is imported before the thread starts, and Tiled by one thread at a time.
_SHARED_IMPORTS = ("pandas", "xarray", "dask.array", "h5py", "scipy.interpolate", "scipy.optimize")
# One by one, so that a process that wants to exit need not wait for them all.
_SLOW_IMPORTS = (
    *("pyarrow", "dask.dataframe", "sqlalchemy", "fastapi", "tiled.client"),
    *("bluesky_tiled_plugins", "tiled.catalog", "tiled.server.app"),
)
_importing = threading.RLock()


def import_shared() -> None:
    """Call this before starting a thread that imports Tiled."""
    with _importing:
        for module in _SHARED_IMPORTS:
            import_module(module)


def import_tiled() -> None:
    with _importing:
        import_module("._tiled", __package__)


def with_annotations(stop: Document, added: Annotations) -> Document:
    """databroker searches only the start and the stop, so annotations go into the latter."""
    notes = list(dict.fromkeys(note["text"] for note in added.notes))
    extra = {"fit": added.fit, "tags": added.tags, "notes": notes}
    return {**stop, **{key: value for key, value in extra.items() if value or key in stop}}


class Replay:
    """Copies one journal into a Tiled client, as far as it has been written."""

    def __init__(
        self,
        folder: Folder,
        uid: str,
        client: Any,
        leave_out: Collection[int] = (),
        with_raw: bool = True,
    ) -> None:
        from ._tiled import RunWriter, remove_run

        self.client = client
        self._folder = folder
        self._journal = Journal(folder, uid)
        self._start = self._journal.start()
        self._shaper = RowShaper(folder, leave_out)
        self._with_raw = with_raw
        self._offset = 0
        remove_run(client, uid)
        self._writer = RunWriter(client, self._start)

    def advance(self) -> None:
        end = size_of(self._journal.path)
        for name, doc, self._offset in self._journal.read(self._offset):  # noqa: B020
            if self._with_raw or name != "stream_resource":
                for pair in self._shaper(name, doc):
                    self._writer.write(*pair)
            if self._offset >= end:
                break
        self._writer.flush()

    def finish(self, stop: Document) -> None:
        self.advance()
        if repeats := self._shaper.superseded:
            # Rows cannot be taken back, so a run that repeated a point is written again.
            Replay(self._folder, self._journal.uid, self.client, repeats, self._with_raw).finish(
                stop
            )
        else:
            self._writer.finish(self._start, stop)


class Indexer:
    """One for each folder in a process, shared by its stores."""

    _shared: ClassVar[dict[Path, Indexer]] = {}
    _sharing = threading.Lock()

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._listing = Listing(folder)
        self._users = 0
        self._tiled: EmbeddedTiled | None = None
        self._claim: BaseFileLock | None = None
        self._catalog: Any = None
        # Runs that this process is writing, with the signal that each has been dealt with.
        self._followed: dict[str, threading.Event] = {}
        self._ended: set[str] = set()
        self._replays: dict[str, Replay] = {}
        self._failed: set[str] = set()
        self._thread: threading.Thread | None = None
        self._wake = threading.Event()
        self._closing = False

    @classmethod
    def acquire(cls, folder: Folder) -> Indexer:
        with cls._sharing:
            indexer = cls._shared.get(folder.root) or cls(folder)
            cls._shared[folder.root] = indexer
            indexer._users += 1
            return indexer

    @classmethod
    def already_open(cls, folder: Folder) -> Indexer | None:
        indexer = cls._shared.get(folder.root)
        return indexer if indexer and indexer._tiled else None

    def release(self) -> None:
        with self._sharing:
            self._users -= 1
            if not self._users:
                del self._shared[self._folder.root]
                self._halt()
                self._close_tiled()

    def catalog(self) -> Any:
        with self._reporting():
            import_tiled()
            from ._tiled import by_time

            self._failed.clear()
            self._catch_up(lambda: True)
            with self._locked() as tiled:
                if self._catalog is None:
                    self._catalog = by_time(tiled.client)
        self.warm_up()
        return self._catalog

    def rebuild(self) -> int:
        with self._reporting():
            import_tiled()
            with self._folder.guard("index", _LOCK_TIMEOUT_S):
                readers = {path.stem for path in self._folder.locks.glob("reader-*.lock")}
                readers -= {Path(self._claim.lock_file).stem} if self._claim else set()
                if any(map(self._folder.is_claimed, readers)):
                    raise CatalogError(
                        f"another process has {self._folder.root} open: close it, then rebuild"
                    )
                self._open_tiled(afresh=True)
            self._failed.clear()
            self._catch_up(lambda: True)
        if self._failed:
            raise CatalogError(f"could not index these runs: {', '.join(sorted(self._failed))}")
        return len(self._listing.finished())

    def warm_up(self) -> None:
        with self._sharing:
            if self._thread is None:
                import_shared()
                self._halt_at_exit()
                self._thread = threading.Thread(target=self._work, name="thzpol-index", daemon=True)
                self._thread.start()

    def follow(self, uid: str) -> None:
        """Index a run of this process while it is being written."""
        self._followed[uid] = threading.Event()
        self.warm_up()
        self._wake.set()

    def finish(self, uid: str) -> None:
        """Wait until a followed run, whose journal is now closed, is in the index."""
        if not (done := self._followed.get(uid)) or self._closing:
            return
        self._ended.add(uid)
        self._wake.set()
        if not done.wait(_FINISH_TIMEOUT_S):
            raise CatalogError(f"indexing has taken more than {_FINISH_TIMEOUT_S:g} s")

    def update(self, uid: str) -> None:
        """Bring one finished run up to date, unless another process has done so."""
        from ._tiled import remove_run, set_metadata

        journal = Journal(self._folder, uid)
        with self._locked() as tiled:
            if not journal.path.exists():
                remove_run(tiled.client, uid)
                tiled.unmark(uid)
                return
            if journal.is_live():
                return
            replay = self._replays.pop(uid, None)
            sizes = size_of(journal.path), size_of(self._folder.annotation_file(uid))
            held = tiled.marks().get(uid)
            if held == sizes or not (stop := journal.stop()):
                return
            stop = with_annotations(stop, read_annotations(self._folder, uid))
            if held and held[0] == sizes[0]:
                set_metadata(tiled.client, journal.start(), stop)
            else:
                # If another process has tried meanwhile, the rows written so far are gone.
                if held or not replay or replay.client is not tiled.client:
                    tiled.mark(uid, (0, 0))
                    replay = Replay(self._folder, uid, tiled.client)
                replay.finish(stop)
            tiled.mark(uid, sizes)

    def _catch_up(self, go_on: Callable[[], bool]) -> None:
        with self._locked() as tiled:
            marks = tiled.marks()
        finished = self._listing.finished()
        behind = [uid for uid, sizes in finished.items() if marks.get(uid) != sizes]
        for uid in (*(marks.keys() - finished.keys()), *behind):
            if uid not in self._failed and go_on():
                self._try(self.update, uid)
                # Time for a writer that is waiting to take the lock.
                time.sleep(0.01)

    def _try(self, step: Callable[[str], None], uid: str) -> None:
        try:
            step(uid)
        except Exception as error:
            self._replays.pop(uid, None)
            self._failed.add(uid)
            logger.warning(
                "run %s is safe in its journal, but could not be indexed (%s: %.300s). That is "
                "tried again when the catalog is next opened; `thzpol rebuild` starts afresh.",
                *(uid[:8], type(error).__name__, " ".join(str(error).split())),
            )

    def _advance(self, uid: str) -> None:
        with self._locked() as tiled:
            if not Journal(self._folder, uid).is_live():
                return
            if uid not in self._replays or self._replays[uid].client is not tiled.client:
                self._replays[uid] = Replay(self._folder, uid, tiled.client)
            self._replays[uid].advance()

    def _work(self) -> None:
        # Whatever fails here fails again, and is reported, when the index is needed.
        with contextlib.suppress(Exception):
            for module in _SLOW_IMPORTS:
                with _importing:
                    if not self._closing:
                        import_module(module)
            if not self._closing:
                with self._locked():
                    pass
        seen_ns, pause_s = 0, 0.0
        while not self._closing:
            self._wake.wait(pause_s)
            self._wake.clear()
            began_s = time.monotonic()
            for uid in list(self._followed):
                if uid in self._ended:
                    self._try(self.update, uid)
                    self._ended.remove(uid)
                    self._followed.pop(uid).set()
                elif uid not in self._failed and not self._closing:
                    self._try(self._advance, uid)
            pause_s = max(_INTERVAL_S, (time.monotonic() - began_s) / _MAX_LOAD)
            with contextlib.suppress(Exception):
                changed_ns = self._listing.path.stat().st_mtime_ns
                if changed_ns != seen_ns and self._is_idle():
                    self._catch_up(self._is_idle)
                    seen_ns = changed_ns if self._is_idle() else 0
        for done in list(self._followed.values()):
            done.set()

    def _is_idle(self) -> bool:
        """Whether to spend time on what other processes have added to a catalog that is in use."""
        is_used = self._catalog is not None and self._tiled is not None and self._tiled.is_open()
        return is_used and not self._followed and not self._closing

    @contextlib.contextmanager
    def _locked(self) -> Iterator[EmbeddedTiled]:
        # Imported before the lock is taken, because others would wait for seconds.
        import_tiled()
        with self._folder.guard("index", _LOCK_TIMEOUT_S):
            yield self._tiled if self._tiled and self._tiled.is_current() else self._open_tiled()

    def _open_tiled(self, afresh: bool = False) -> EmbeddedTiled:
        from ._tiled import EmbeddedTiled

        self._close_tiled()
        self._tiled = EmbeddedTiled(self._folder, afresh=afresh)
        self._claim = self._folder.claim(f"reader-{uuid.uuid4().hex}")
        self._halt_at_exit()
        return self._tiled

    def _close_tiled(self) -> None:
        tiled, claim = self._tiled, self._claim
        self._tiled = self._claim = self._catalog = None
        if tiled:
            tiled.close()
        if claim:
            self._folder.release(claim)

    def _halt_at_exit(self) -> None:
        # Tiled shuts down in such a hook, which is before `atexit`. The last one added runs first.
        with contextlib.suppress(RuntimeError):
            threading._register_atexit(self._halt_and_close)  # type: ignore[attr-defined]

    def _halt_and_close(self) -> None:
        self._halt()
        self._close_tiled()

    def _halt(self) -> None:
        self._closing = True
        self._wake.set()
        if self._thread:
            self._thread.join(_FINISH_TIMEOUT_S)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except CatalogError:
            raise
        except Exception as error:
            raise CatalogError(f"cannot open the catalog {self._folder.root}: {error}") from error
