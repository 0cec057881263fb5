"""The layout of a catalog's folder, and the locks by which processes share it."""

import contextlib
import json
import logging
import os
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ..errors import CatalogError, InputError

FORMAT = 1
# A uid names its files, so it may hold nothing that a file system would interpret.
UID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{4,63}")

logger = logging.getLogger("thzpol_ophyd.catalog")

_GUARD_TIMEOUT_S = 60.0
# Tiled puts paths into URIs without quoting them.
_FORBIDDEN_IN_PATH = "#?%"


def write_atomically(path: Path, chunks: Iterable[bytes]) -> None:
    """Readers see the old file or the whole new one, whenever the writer stops."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def size_of(path: Path) -> int:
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
    """Creates the folder if need be, and refuses one that cannot be a catalog."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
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
        self.index = self.root / "index"
        self.locks = self.root / "locks"
        for character in _FORBIDDEN_IN_PATH:
            if character in str(self.root):
                raise InputError(f"catalog {self.root}: its path may not contain {character!r}")
        try:
            self._prepare()
        except OSError as error:
            raise InputError(f"catalog {self.root}: cannot write there: {error.strerror}") from None

    def _prepare(self) -> None:
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"catalog {self.root} is a file, not a folder")
        marker = self.root / "thzpol-catalog.json"
        if marker.exists():
            self._check_format(marker)
        parts = (self.journals, self.annotations, self.calibrations, self.raw, self.index)
        for part in (*parts, self.locks):
            part.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=self.journals).close()
        if not marker.exists():
            with self.guard():
                write_atomically(marker, [json.dumps({"format": FORMAT}).encode(), b"\n"])

    def _check_format(self, marker: Path) -> None:
        try:
            found = int(json.loads(marker.read_bytes())["format"])
        except (ValueError, KeyError, TypeError):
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
        if not path.exists():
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
