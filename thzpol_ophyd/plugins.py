"""Finding drivers, plans and callbacks: by entry point, or as `module:attribute`."""

import importlib
import importlib.metadata
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from .errors import InputError
from .model import Model, suggest

__all__ = ["installed", "load", "load_plans", "parse_options"]

Group = Literal["drivers", "plans", "callbacks"]


@cache
def _entry_points(group: Group, search_path: tuple[str, ...]) -> importlib.metadata.EntryPoints:
    """The scan takes a tenth of a second, so it is repeated only when the search path changes."""
    return importlib.metadata.entry_points(group=f"thzpol_ophyd.{group}")


def installed(group: Group) -> dict[str, importlib.metadata.EntryPoint]:
    """The group's plugins by name, none of them imported. A driver's name is `kind.name`."""
    return {entry.name: entry for entry in _entry_points(group, tuple(sys.path))}


def load(group: Group, name: str, folder: Path, kind: str = "") -> Any:
    """Import one plugin. For `module:attribute`, a file in `folder` comes first."""
    prefix = f"{kind}." if kind else ""
    entries = installed(group)
    entry = entries.get(prefix + name)
    if entry is None and ":" not in name and group != "plans":
        known = [key.removeprefix(prefix) for key in entries if key.startswith(prefix)]
        what = f"{kind} {group[:-1]}".strip()
        raise InputError(f"unknown {what} {name!r}; {suggest(name, sorted(known))}")
    try:
        if entry is not None:
            return entry.load()
        module, _, attribute = name.partition(":")
        return reduce(getattr, filter(None, attribute.split(".")), _import(module, folder))
    except (Exception, SystemExit) as error:
        origin = f" from {entry.dist.name}" if entry and entry.dist else ""
        raise InputError(
            f"plugin {name!r}{origin} does not load: {type(error).__name__}: {error}"
        ) from error


def _import(module: str, folder: Path) -> ModuleType:
    module = module.removesuffix(".py")
    path = folder / f"{module}.py"
    if not path.is_file():
        return importlib.import_module(module)
    # Named after its path, so that it shadows no installed module and no other lab's file.
    name = f"{path.stem}_{abs(hash(path)):x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def parse_options(plugin: Any, options: Mapping[str, Any], where: str) -> Model:
    """Check `options` against the plugin's own `Options` model. Without one it takes none."""
    model: type[Model] = getattr(plugin, "Options", Model)
    return model.parse(options, where)


def load_plans(name: str, folder: Path) -> dict[str, Callable[..., Any]]:
    """The plans that a plugin offers: itself, or a module's public generator functions."""
    plugin = load("plans", name, folder)
    if not isinstance(plugin, ModuleType):
        return {plugin.__name__: plugin}
    own = [key for key, value in vars(plugin).items() if inspect.getmodule(value) is plugin]
    offered = {key: getattr(plugin, key) for key in getattr(plugin, "__all__", own)}
    return {
        key: plan
        for key, plan in offered.items()
        if not key.startswith("_") and inspect.isgeneratorfunction(inspect.unwrap(plan))
    }
