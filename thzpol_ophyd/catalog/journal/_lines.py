"""Values as lines of JSON, with the checksums by which later damage shows."""

import contextlib
import json
import re
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any
from urllib.parse import quote

import numpy as np

from ..._util.plain import plain_json
from ._documents import Pair
from ._folder import Folder
from ._raw import raw_file

# In a journal's stop, this is the checksum of the lines before it. Readers take it out again.
CHECKSUM_KEY = "thzpol_crc32"
# In an event, an array of this many floats stands as its bytes, which are far quicker than digits.
_LEAST_PACKED = 1000
_PACKED_KEY = "thzpol_float64"


def _as_json(value: Any) -> Any:
    if isinstance(value, Set):
        return list(value)
    converted = plain_json(value, keep_nan=True)
    return str(value) if converted is value else converted


def encode(value: Any) -> bytes:
    """One line. Floats come back exactly, NaN and infinities among them."""
    return json.dumps(value, separators=(",", ":"), default=_as_json).encode() + b"\n"


def _packed(value: Any) -> Any:
    if isinstance(value, list | np.ndarray):
        # Lists of different lengths make no array.
        with contextlib.suppress(ValueError):
            if (array := np.asarray(value)).dtype == "<f8" and array.size >= _LEAST_PACKED:
                return {"shape": array.shape, _PACKED_KEY: b64encode(array.tobytes()).decode()}
    return value


def unpack_arrays(event: Mapping[str, Any]) -> None:
    """Turn the arrays that `stored_line` packed into lists, as all the others are."""
    for key, value in event["data"].items():
        if type(value) is dict and _PACKED_KEY in value:
            floats = np.frombuffer(b64decode(value[_PACKED_KEY], validate=True), "<f8")
            event["data"][key] = floats.reshape(value.get("shape", ())).tolist()


def values_in(line: bytes, opening: re.Pattern[str]) -> tuple[list[Any], bool]:
    """The JSON value on a line, and whether the line is whole.

    Damage may join lines, so a damaged one gives each whole value that begins with `opening`.
    """
    with contextlib.suppress(ValueError, RecursionError):
        return [json.loads(line)], True
    text, found = line.decode(errors="replace"), []
    for match in opening.finditer(text):
        with contextlib.suppress(ValueError, RecursionError):
            value, end = json.JSONDecoder().raw_decode(text, match.start())
            if "\N{REPLACEMENT CHARACTER}" not in text[match.start() : end]:
                found.append(value)
    return found, not line.strip()


def add_to_checksum(checksum: int, line: bytes) -> int:
    """Line ends do not count, since a copy between operating systems may change them."""
    return zlib.crc32(line.rstrip(b"\r\n"), checksum)


def seal(value: Mapping[str, Any]) -> bytes:
    """A dictionary as one line that holds its own checksum."""
    return encode({**value, CHECKSUM_KEY: zlib.crc32(encode(value))})


def unseal(value: Any) -> dict[str, Any]:
    """A dictionary from `seal` without its checksum, or a `ValueError` if it has changed since."""
    if isinstance(value, dict):
        content = {key: item for key, item in value.items() if key != CHECKSUM_KEY}
        if value.get(CHECKSUM_KEY) == zlib.crc32(encode(content)):
            return content
    raise ValueError("the values do not match their checksum")


def stored_line(folder: Folder, name: str, doc: Mapping[str, Any], checksum: int) -> bytes:
    """A document as its journal holds it. `checksum` is that of the journal so far."""
    if name == "stream_resource" and (file := raw_file(folder, doc)):
        # Relative to the folder, so that the folder can move.
        inside = file.relative_to(folder.raw.resolve())
        doc = {**doc, "uri": f"raw/{quote(inside.as_posix())}"}
    elif name == "event":
        doc = {**doc, "data": {key: _packed(value) for key, value in doc["data"].items()}}
    elif name == "stop":
        doc = {**doc, CHECKSUM_KEY: checksum}
    return encode([name, doc])


def stored_lines(folder: Folder, documents: Iterable[Pair]) -> Iterator[bytes]:
    """The whole journal of one run's documents."""
    checksum = 0
    for name, doc in documents:
        yield (line := stored_line(folder, name, doc, checksum))
        checksum = add_to_checksum(checksum, line)
