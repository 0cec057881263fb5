"""Tiled's queries and sorting, answered from the list of runs."""

import json
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tiled import queries
from tiled.adapters.mapping import MapAdapter

from ...errors import InputError
from ..listing import Listing

_LIKE_WILDCARDS = {"%": ".*", "_": "."}


def _as_text(value: Any) -> str:
    """A value as Tiled's database holds it: a list or a dictionary is its JSON."""
    if isinstance(value, list | dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return str(int(value) if isinstance(value, bool) else value)


def _rank(value: Any) -> tuple[int, Any]:
    """The database's order: nothing, then numbers, then text."""
    if value is None:
        return 0, 0
    return (1, value) if isinstance(value, int | float) else (2, _as_text(value))


def _compares(value: Any, query: Any) -> bool:
    compare = getattr(operator, query.operator.value)
    return value is not None and bool(compare(_rank(value), _rank(query.value)))


def _is_like(value: Any, pattern: str) -> bool:
    pattern = "".join(_LIKE_WILDCARDS.get(c) or re.escape(c) for c in pattern)
    flags = re.IGNORECASE | re.DOTALL
    return value is not None and bool(re.fullmatch(pattern, _as_text(value), flags))


def _contains(value: Any, query: Any) -> bool:
    if isinstance(query.value, str):
        return _is_like(value, f"%{query.value}%")
    return isinstance(value, list) and query.value in value


def _has_pattern(value: Any, query: Any) -> bool:
    flags = 0 if query.case_sensitive else re.IGNORECASE
    return isinstance(value, str) and bool(re.search(query.pattern, value, flags))


# By the query's class name, since not every version of Tiled has every class.
_TESTS_OF_VALUE: dict[str, Callable[[Any, Any], bool]] = {
    "Eq": lambda value, query: value == query.value,
    "NotEq": lambda value, query: value not in (query.value, None),
    "In": lambda value, query: value in query.value,
    "NotIn": lambda value, query: value not in (*query.value, None),
    "Comparison": _compares,
    "Contains": _contains,
    "Like": lambda value, query: _is_like(value, query.pattern),
    "Regex": _has_pattern,
}


def _uid_is_like(uid: str, query: Any) -> bool:
    if query.before and query.after:
        return query.key in uid
    return uid.startswith(query.key) if query.after else uid.endswith(query.key)


def matching(listing: Listing, runs: Mapping[str, Any], query: Any) -> list[str]:
    """Those of the runs that a query finds. Most are answered without opening a journal."""
    kind, uids, wanted = type(query).__name__, list(runs), getattr(query, "value", None)
    if isinstance(wanted, dict) and any(key.startswith("$") for key in wanted):
        raise queries.QueryValueError(
            f"{wanted} is MongoDB's syntax, which Tiled does not know. "
            "Use catalog.search with a query such as Key('kelvin') > 100 or In('kelvin', [4, 77])."
        )
    if kind == "NotIn" and not wanted:
        return uids
    if test := _TESTS_OF_VALUE.get(kind):
        values = listing.metadata_values(query.key)
        return [uid for uid in uids if uid in values and test(values[uid], query)]
    if kind == "KeyPresent":
        values = listing.metadata_values(query.key)
        return [uid for uid in uids if (uid in values) == query.exists]
    if kind == "KeyLike":
        return [uid for uid in uids if _uid_is_like(uid, query)]
    if kind == "KeysFilter":
        return [uid for uid in uids if uid in query.keys]
    if kind == "FullText":
        try:
            found = listing.with_text(quoted_words(query.text))
        except InputError as error:
            raise queries.QueryValueError(str(error)) from None
        return [uid for uid in uids if uid in found]
    if kind == "SpecsQuery":
        names = {uid: {spec.name for spec in run.specs} for uid, run in runs.items()}
        return [
            u for u in uids if names[u] >= set(query.include) and not names[u] & set(query.exclude)
        ]
    return list(MapAdapter(runs).search(query))


def quoted_words(text: str) -> str:
    """A full-text query with words such as x-cut in quotes, which SQLite would take for syntax."""
    if '"' in text:
        return text
    return " ".join(word if word.rstrip("*").isalnum() else f'"{word}"' for word in text.split())


def in_order(
    listing: Listing,
    uids: Sequence[str],
    others: Mapping[str, Any],
    sorting: Sequence[tuple[str, int]],
) -> list[str]:
    """The runs, and other nodes with their metadata, sorted by these keys and directions."""
    ordered = [*uids, *others]
    for key, direction in reversed(sorting):
        # The runs come in order of time, and Tiled's names for the given order are these.
        if key not in ("", "_"):
            key = key.removeprefix("metadata.")
            values = listing.metadata_values(key) | {k: _at(m, key) for k, m in others.items()}
            ranks = {uid: _rank(uid if key == "id" else values.get(uid)) for uid in ordered}
            ordered.sort(key=ranks.__getitem__, reverse=direction < 0)
        elif direction < 0:
            ordered.reverse()
    return ordered


def _at(metadata: Any, key: str) -> Any:
    for part in key.split("."):
        metadata = metadata.get(part) if isinstance(metadata, dict) else None
    return metadata
