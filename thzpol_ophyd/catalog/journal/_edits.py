"""Edits of a run's metadata through databroker, as lists of changes to nested dictionaries."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ._documents import Document

# `[keys, value]` sets the value at these keys, and `[keys]` removes it.
Change = list[Any]


def changes_between(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[Change]:
    """What turns `before` into `after`. Each change reaches as deep as it can."""
    yield from ([[key]] for key in before if key not in after)
    for key, value in after.items():
        old = before.get(key, {})
        if isinstance(value, Mapping) and isinstance(old, Mapping) and (value or key in before):
            yield from ([[key, *keys], *new] for keys, *new in changes_between(old, value))
        elif key not in before or old != value:
            yield [[key], value]


def with_changes(document: Document, changes: Iterable[Change]) -> Document:
    """A changed copy of the document."""
    changed = dict(document)
    for (*parents, last), *new in changes:
        holder = changed
        for key in parents:
            inner = holder.get(key)
            holder[key] = dict(inner) if isinstance(inner, Mapping) else {}
            holder = holder[key]
        if new:
            holder[last] = copy.deepcopy(new[0])
        else:
            holder.pop(last, None)
    return changed


def is_edit(value: Document) -> bool:
    """Whether this names a part of a run as `node`, and has a list of `changes` to it."""
    changes = value.get("changes")
    return (
        _are_keys(value.get("node"))
        and isinstance(changes, list)
        and all(isinstance(c, list) and c and c[0] and _are_keys(c[0]) for c in changes)
    )


def _are_keys(keys: Any) -> bool:
    return isinstance(keys, list) and all(isinstance(key, str) for key in keys)
