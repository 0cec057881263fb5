"""Users' files as bytes and text: size, encoding and line ends."""

import codecs
import math
import os
import re
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path

import charset_normalizer

from .._util.atomic import write_atomically
from .._util.file_claims import claim
from ..errors import InputError

PathLike = str | os.PathLike[str]
MEGABYTE = 1_000_000

_HEAD_BYTES = 65_536
# Latin-1 takes any bytes, so that a title in another script does not keep the numbers from us.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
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
    read_head(path, limit_bytes)
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    # By the library's own ranking, a short file in UTF-8 with a name such as Δn is Windows-1252.
    text = str(min(found, key=lambda each: each.encoding != "utf_8" or b"\0" in data))
    if _CONTROL.search(text, 0, _HEAD_BYTES):
        raise InputError(f"{path}: is a binary file, not text")
    # TOPTICA's software ends its lines with CR CR LF, and DOS its files with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"{path}, line {line}: binary data; the file is damaged or cut off")
    return text


def first_few(texts: Sequence[str], most: int) -> str:
    """For a message: so many of the texts, and how many more there are."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    """Write a whole file or none: an older one stays as it was if anything fails."""
    write_bytes(Path(path), (f"{line}\n".encode() for line in lines))


def write_bytes(target: Path, chunks: Iterable[bytes]) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, chunks)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from None
