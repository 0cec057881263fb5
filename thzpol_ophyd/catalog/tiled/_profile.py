"""A Tiled profile, by which plain databroker opens a catalog's folder under a name."""

import json
import re
from pathlib import Path
from typing import Any

from ..._util.atomic import write_atomically
from ...errors import InputError
from ..journal import Folder
from ..listing import Listing
from ._embedded import EmbeddedTiled

_TREE = "thzpol_ophyd.catalog.server:folder_tree"


def folder_tree(folder: str) -> Any:
    """The runs of a catalog's folder as the tree of a Tiled server."""
    from ._patches import separate_copies_of_clients
    from ._tree import runs_tree

    opened = Folder(folder, create=False)
    if not opened.exists():
        raise InputError(f"there is no catalog in {opened.root}")
    # This takes over the first release's index, if the folder still has one.
    EmbeddedTiled(opened).close()
    separate_copies_of_clients()
    return runs_tree(opened, Listing(opened))


def write_profile(folder: Path, name: str) -> Path:
    """Write the profile among the user's own, and return its file."""
    from tiled.profiles import paths

    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"a profile's name is letters, digits and dashes, and not {name!r}")
    path = Path(paths[-1]) / f"{name}.yml"
    if path.exists() and _TREE.encode() not in path.read_bytes():
        raise InputError(f"{path} is a profile of something else: choose another name")
    tree = {"path": "/", "tree": _TREE, "args": {"folder": str(folder)}}
    path.parent.mkdir(parents=True, exist_ok=True)
    # JSON is valid YAML, and keeps a path as text whatever characters it holds.
    write_atomically(path, [json.dumps({name: {"direct": {"trees": [tree]}}}, indent=2).encode()])
    return path
