"""Shortening a command's start and exit, which take longer than most of its work.

All of this changes the whole process, so none of it is done when another program calls `main`.
"""

import functools
import gc
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

# The commands whose scans hold only numpy arrays, each with the package that it needs.
_PACKAGE_OF_COMMAND = {
    **dict.fromkeys(("faraday", "fit", "maps", "mueller", "retardance", "stokes"), "analysis"),
    **dict.fromkeys(("demo", "raster", "resume", "rotation"), "operations"),
}
_OTHER_ARRAY_PACKAGES = ("dask", "pint", "sparse")
# Later releases of xarray import none of those by themselves, and fail if they are hidden.
_LAST_EAGER_XARRAY = (2026, 9)
# Imports make half a million lasting objects, which Python would search for garbage many times.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def shorten_startup(group: click.Group) -> None:
    """Prepare the process for one of the group's commands. `--help` still imports nothing."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # jsonschema, which Bluesky imports, loads this parser of web addresses if JupyterLab brought
    # it. Its import takes seconds, and no document needs it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    for name, package in _PACKAGE_OF_COMMAND.items():
        command = group.commands[name]
        assert command.callback is not None
        command.callback = functools.partial(_import_and_call, package, command.callback)


def _import_and_call(package: str, callback: Callable[..., Any], /, **options: Any) -> Any:
    if "xarray" not in sys.modules and _xarray_release() <= _LAST_EAGER_XARRAY:
        _import_xarray_for_numpy_alone()
    import_module(f"...{package}", __name__)
    # What was imported lasts to the end, so it need not be searched for garbage, even at exit.
    gc.freeze()
    return callback(**options)


def _xarray_release() -> tuple[int, ...]:
    """Its year and month."""
    from importlib.metadata import version

    return tuple(map(int, version("xarray").split(".")[:2]))


def _import_xarray_for_numpy_alone() -> None:
    """Keep xarray from importing dask, sparse and numba, only to ask whether an array is theirs.

    It looks for each package once, so they are hidden while it looks. Others can still import them.
    """
    hidden = [name for name in _OTHER_ARRAY_PACKAGES if name not in sys.modules]
    # To the import system, None means that a package is not installed.
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import xarray as xr

        xr.DataArray([0.0]).load().to_numpy()
    finally:
        for name in hidden:
            del sys.modules[name]
