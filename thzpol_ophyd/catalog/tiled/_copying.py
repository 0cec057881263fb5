"""Copying nodes from one Tiled catalog into a folder's, and checking that they arrived."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow
from dask.base import tokenize
from tiled.client.container import Container
from tiled.client.sync import copy
from tqdm import tqdm

from ..._util.atomic import write_atomically
from ...errors import CatalogError
from ..journal import logger
from ._client import in_process
from ._specs import RUN_SPEC
from ._views import thawed

_APPENDABLE_TABLE = "application/x-tiled-sql-table"


def copy_nodes(tree: Any, catalog: Any, paths: Sequence[Sequence[str]], progress: Path) -> None:
    """Copy the nodes at these paths of `tree`. One that fails does not keep the others back.

    A file in the folder `progress` says of each whether its copy is under way, or is done.
    """
    source, failures = in_process(tree), []
    with source.context:
        for path in tqdm(paths, "Taking over the first release's index", leave=False):
            note = progress / hashlib.sha256("/".join(path).encode()).hexdigest()[:32]
            try:
                if not note.with_suffix(".done").exists():
                    _copy_whole(_at(source, path), path[-1], _at(catalog, path[:-1]), note)
            except Exception as error:
                failures.append(f"{'/'.join(path)} was not copied ({error!s:.200})")
    if failures:
        raise CatalogError("; ".join(failures))


def _copy_whole(node: Any, key: str, into: Any, note: Path) -> None:
    """The file `note` names a copy that is under way. Nothing but that is ever deleted."""

    def undo() -> None:
        if note.exists() and (unfinished := note.read_bytes().decode()) in into:
            into.delete_contents(unfinished, recursive=True, external_only=False)
        note.unlink(missing_ok=True)

    undo()
    while key in into:
        logger.warning("The name %s is taken, so the first release's is now old-%s.", key, key)
        key = f"old-{key}"
    write_atomically(note, [key.encode()])
    try:
        _copy(node, key, into)
        if _fingerprint(made := _at(into, [key])) != _fingerprint(node):
            raise CatalogError("the copy differs from it")
    except Exception:
        undo()
        raise
    note.replace(note.with_suffix(".done"))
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
