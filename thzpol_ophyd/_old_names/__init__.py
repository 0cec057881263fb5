"""Keeps the released names that a package no longer lists.

Type checkers see nothing of this, so mypy refuses any use of it inside the project. A name that
another of our packages needs is imported as `name as name` in its package's `__init__.py`.
The other files here hold released code that the project has no more use for. They are imported
only when one of their names is asked for.
"""

from importlib import import_module
from typing import Any

from ._table import OLD_NAMES


def keep_old_names(namespace: dict[str, Any]) -> None:
    """Let a package serve its old names, while `dir`, and so its API page, shows only `__all__`.

    The old names are then added to `__all__`, since `import *` reads nothing else. A package
    without `__all__` offers all the public names that it has imported.
    """
    imported = [name for name in namespace if name[0] != "_" and name != "keep_old_names"]
    package, taught = namespace["__name__"], namespace.get("__all__", imported)
    rows = OLD_NAMES[package.removeprefix("thzpol_ophyd.")]
    homes = {name: home for home, names in rows.items() for name in names.split()}

    def old_name(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    namespace.update(__all__=[*taught, *homes], __dir__=taught.copy, __getattr__=old_name)
