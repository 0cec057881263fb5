"""The layout of a catalog's folder, and the locks by which processes share it."""

import contextlib
import json
import logging
import os
import re
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ..._util.atomic import write_atomically
from ...errors import CatalogError, InputError

FORMAT = 1
# A uid names its files, so it may hold nothing that a file system would interpret.
UID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{4,63}")

logger = logging.getLogger("thzpol_ophyd.catalog")

_GUARD_TIMEOUT_S = 60.0

# How much of a run there is: the bytes of its journal, and those of its annotations.
Sizes = tuple[int, int]


def _size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


@contextlib.contextmanager
def storing(what: str, where: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CatalogError(f"cannot store {what} in {where}: {error.strerror or error}") from error


class Folder:
    """The folder of one catalog. One that cannot be a catalog is refused.

    Without `create`, a catalog that is not there yet is made only when something is stored in it.
    """

    def __init__(self, location: str | os.PathLike[str], *, create: bool = True) -> None:
        text = os.fspath(location)
        if scheme := re.match(r"([A-Za-z][\w+.-]+):/", text):
            raise InputError(f"a catalog is a folder or an http(s):// URL, not {scheme[1]}:/...")
        if not text.strip() or "\0" in text:
            raise InputError(f"{text!r} is no name for a catalog's folder")
        self.root = Path(text).expanduser().resolve()
        self.journals = self.root / "journal"
        self.annotations = self.root / "annotations"
        self.calibrations = self.root / "calibrations"
        self.raw = self.root / "raw"
        self.tiled = self.root / "tiled"
        self.deleted = self.root / "deleted"
        self.index = self.root / "index"
        self.first_index = self.index / "tiled"
        self.locks = self.root / "locks"
        self._marker = self.root / "thzpol-catalog.json"
        self._warnings: set[str] = set()
        try:
            if self.root.exists() and not self.root.is_dir():
                raise InputError(f"catalog {self.root} is a file, not a folder")
            if self._marker.exists():
                self._check_format(self._marker)
            if create or self.exists():
                self.create()
        except OSError as error:
            # A catalog on a read-only disk can still be read.
            if create or not os.access(self.journals, os.R_OK):
                cause = error.strerror
                raise InputError(f"catalog {self.root}: cannot write there: {cause}") from None

    def exists(self) -> bool:
        return self._marker.exists() or any(self.journals.glob("*.jsonl"))

    def create(self) -> None:
        """Make whatever is missing of the folder, and check that it can be written."""
        parts = (self.journals, self.annotations, self.calibrations, self.raw, self.index)
        for part in (*parts, self.locks):
            part.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=self.journals).close()
        if not self._marker.exists():
            with self.guard():
                write_atomically(self._marker, [json.dumps({"format": FORMAT}).encode(), b"\n"])

    def _check_format(self, marker: Path) -> None:
        try:
            found = int(json.loads(marker.read_bytes())["format"])
        except (ValueError, KeyError, TypeError, OverflowError):
            raise InputError(
                f'{marker} is damaged: it should read {{"format": {FORMAT}}}'
            ) from None
        if found > FORMAT:
            raise InputError(
                f"catalog {self.root} has format {found}, newer than this version's {FORMAT}: "
                "upgrade thzpol-ophyd"
            )

    def journal(self, uid: str) -> Path:
        return self.journals / f"{uid}.jsonl"

    def annotation_file(self, uid: str) -> Path:
        return self.annotations / f"{uid}.jsonl"

    def sizes(self, uid: str) -> Sizes:
        return _size_of(self.journal(uid)), _size_of(self.annotation_file(uid))

    def set_aside(self, name: str, *paths: Path) -> Path:
        """Move files into a new folder under `deleted`, which is laid out as this one is."""
        with storing("what is deleted", self.root):
            aside = self.deleted / f"{time.strftime('%Y-%m-%d')}-{name}-{uuid.uuid4().hex[:6]}"
            for path in filter(Path.exists, paths):
                target = aside / path.relative_to(self.root)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.rename(target)
        return aside

    def delete_run(self, uid: str) -> None:
        self.set_aside(uid, self.journal(uid), self.annotation_file(uid))

    def warn_once(self, warning: str) -> None:
        """Log a warning about a file here, which one command may read several times."""
        if warning not in self._warnings:
            self._warnings.add(warning)
            logger.warning("%s", warning)

    @contextlib.contextmanager
    def guard(self, name: str = "guard", timeout_s: float = _GUARD_TIMEOUT_S) -> Iterator[None]:
        """Keep out other threads and processes. It is not reentrant."""
        lock = FileLock(self.locks / f"{name}.lock")
        try:
            lock.acquire(timeout=timeout_s, poll_interval=0.005)
        except Timeout:
            raise CatalogError(
                f"another process has kept {self.root} locked for {timeout_s:g} s"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def claim(self, name: str) -> BaseFileLock:
        """Say that something is in use, until `release` or the death of this process."""
        lock = FileLock(self.locks / f"{name}.lock", thread_local=False)
        with self.guard():
            lock.acquire(timeout=0)
        return lock

    def release(self, lock: BaseFileLock) -> None:
        lock.release()
        with contextlib.suppress(OSError, CatalogError):
            self.is_claimed(Path(lock.lock_file).stem)

    def is_claimed(self, name: str) -> bool:
        """Whether a living process holds the claim. Clears away one that was left behind."""
        path = self.locks / f"{name}.lock"
        if not path.exists() or not os.access(self.locks, os.W_OK):
            return False
        # Under the guard, so that two who ask never take each other for the owner.
        with self.guard():
            try:
                with FileLock(path, timeout=0):
                    pass
            except Timeout:
                return True
            path.unlink(missing_ok=True)
        return False
