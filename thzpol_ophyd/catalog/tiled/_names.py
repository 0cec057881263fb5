"""The names that streams and data keys have in Tiled. This file does not import Tiled."""

import hashlib
import re
from collections.abc import Iterable

# The name of the table that holds a stream's scalars.
TABLE = "internal"

_MAX_KEY_LENGTH = 60
_RESERVED = ("time", "seq_num", "internal", "_dataset_id", "_partition_id")


def is_table(name: str) -> bool:
    """Whether this part of a stream holds scalars. Very many are split among numbered tables."""
    return bool(re.fullmatch(rf"{TABLE}(_\d+)?", name))


def node_name(stream: str) -> str:
    """A stream's name as a part of a URL."""
    return re.sub(r"[^\w-]", "_", stream)


def column_names(keys: Iterable[str]) -> dict[str, str]:
    """Names that SQL takes: short, plain, and different in more than case."""
    names: dict[str, str] = {}
    taken = set(_RESERVED)
    for key in keys:
        name = re.sub(r"\W", "_", key, flags=re.ASCII)
        # Tiled takes a column that starts with ts_ for another's timestamps.
        name = f"_{name}" if re.match(r"\d|ts_|$", name, re.IGNORECASE) else name
        name = f"{name}_" if name in _RESERVED else name
        if len(name) > _MAX_KEY_LENGTH or name.lower() in taken:
            digest = hashlib.sha256(key.encode(errors="replace")).hexdigest()
            name = f"{name[: _MAX_KEY_LENGTH - 7]}_{digest[:6]}"
        taken.add(name.lower())
        names[key] = name
    return names
