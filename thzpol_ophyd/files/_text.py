"""Users' files as bytes and text: size, encoding and line ends."""

import codecs
import os
import re
import stat
from collections.abc import Iterable
from pathlib import Path

from .._util.atomic import write_atomically
from .._util.file_claims import claim
from ..errors import InputError

PathLike = str | os.PathLike[str]
MEGABYTE = 1_000_000

_HEAD_BYTES = 65_536
# UTF-32 comes first, because its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Shares of a file's bytes.
_UTF16_ZEROS = 0.4
_UTF16_STRAY_ZEROS = 0.01
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def read_head(path: Path, limit_bytes: int) -> bytes:
    """The start of a file, which tells its format, after refusing one that is too large."""
    claim(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is a folder or a device, not a file")
        check_size(path, status.st_size, limit_bytes)
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def check_size(path: Path, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{path}: too large: {size_bytes / MEGABYTE:,.1f} MB, "
            f"and the limit is {limit_bytes // MEGABYTE:,} MB"
        )


def read_text(path: Path, limit_bytes: int = 4 * MEGABYTE) -> str:
    """The text of a file in any usual encoding, with `\\n` for every kind of line end."""
    head = read_head(path, limit_bytes)
    encoding = _wide_encoding(head)
    if _CONTROL.search(head.decode(encoding or "latin-1", errors="ignore")):
        raise InputError(f"{path}: is a binary file, not text")
    data = path.read_bytes()
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: is cut off or binary: not valid {encoding}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # TOPTICA's software ends its lines with CR CR LF, and DOS its files with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"{path}, line {line}: binary data; the file is damaged or cut off")
    return text


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of ASCII text.
    even, odd = head[::2].count(0), head[1::2].count(0)
    fewer, more = sorted((even, odd))
    if more > _UTF16_ZEROS * len(head) and fewer < _UTF16_STRAY_ZEROS * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    """Write a whole file or none: an older one stays as it was if anything fails."""
    write_bytes(Path(path), (f"{line}\n".encode() for line in lines))


def write_bytes(target: Path, chunks: Iterable[bytes]) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, chunks)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
