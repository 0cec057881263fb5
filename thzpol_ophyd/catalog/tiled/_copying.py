"""Copying nodes from one Tiled catalog into a folder's, and checking that they arrived."""

from collections.abc import Sequence
from typing import Any

import pyarrow
from dask.base import tokenize
from tiled.client.container import Container
from tiled.client.sync import copy
from tqdm import tqdm

from ...errors import CatalogError
from ._client import in_process
from ._columns import RUN_SPEC
from ._views import thawed

_APPENDABLE_TABLE = "application/x-tiled-sql-table"


def copy_nodes(tree: Any, catalog: Any, paths: Sequence[Sequence[str]]) -> None:
    """Copy the nodes at these paths of `tree`. One that fails does not keep the others back."""
    source, failures = in_process(tree), []
    with source.context:
        for *parents, key in tqdm(paths, "Taking over the first release's index", leave=False):
            try:
                _copy_whole(_at(source, [*parents, key]), key, _at(catalog, parents))
            except Exception as error:
                failures.append(f"{'/'.join([*parents, key])} was not copied ({error!s:.200})")
    if failures:
        raise CatalogError("; ".join(failures))


def _copy_whole(node: Any, key: str, into: Any) -> None:
    """A migration that was killed may have left a part of the node, or all of it."""
    original = _fingerprint(node)
    if key in into and _fingerprint(_at(into, [key])) != original:
        into.delete_contents(key, recursive=True, external_only=False)
    if key not in into:
        _copy(node, key, into)
    if _fingerprint(made := _at(into, [key])) != original:
        raise CatalogError("the copy differs from it")
    if RUN_SPEC in made.specs:
        # This gives the run its journal.
        made.close_stream()


def _plain(node: Any) -> Any:
    """A container without databroker's ways of looking up runs and columns."""
    if not isinstance(node, Container):
        return node
    clients = node.structure_clients
    return Container(node.context, item=node.item, structure_clients=clients).include_data_sources()


def _at(node: Any, path: Sequence[str]) -> Any:
    return _at(_plain(node)[path[0]], path[1:]) if path else _plain(node)


def _copy(node: Any, key: str, into: Any) -> None:
    about = {"key": key, "metadata": thawed(node.metadata), "specs": node.specs}
    sources = node.data_sources() or ()
    if not sources:
        made = _plain(into.create_container(**about))
        for name, child in node.items():
            _copy(_plain(child), name, made)
    elif sources[0].mimetype == _APPENDABLE_TABLE:
        # Tiled's own function cannot copy these.
        schema = node.structure().arrow_schema_decoded
        rows = pyarrow.Table.from_pandas(node.read(), schema, preserve_index=False)
        into.create_appendable_table(schema, **about).append_partition(0, rows)
    else:
        copy({key: node}, into)


def _fingerprint(node: Any) -> object:
    """All that a node holds. A detector's own files are only named, and are not read."""
    if sources := node.data_sources():
        is_external = sources[0].management == "external"
        content = [each.data_uri for each in sources[0].assets] if is_external else node.read()
        return thawed(node.metadata), tokenize(content)
    return thawed(node.metadata), {key: _fingerprint(_plain(child)) for key, child in node.items()}
