"""`thzpol shell` and `init`: the IPython profile, and a lab's own copy of it."""

import os
from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from .._options import instrument_options
from .._output import reports_json

_SESSION_FILE = "startup/00-session.py"
# What a lab gets, and where in the package's profile each comes from.
_COPIED = {
    "instrument.toml": "lab.toml",
    **{name: name for name in (_SESSION_FILE, "queueserver.yml", "permissions.yaml")},
    **{name: name for name in ("tiled-sqlite.yml", "tiled-postgresql.yml")},
}


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[IPYTHON OPTIONS]")
@instrument_options
def shell(
    arguments: tuple[str, ...], config: Path | None, catalog: str | None, emulate: bool
) -> None:
    """Open IPython with `RE`, the devices, the plans and `catalog`.

    If --config is in a folder from `thzpol init`, the files in its startup/ are run.
    """
    import IPython
    from traitlets.config import Config

    from ...config import data_dir, load_config, profile_dir

    folder = load_config(config).folder
    profile = folder if config and (folder / _SESSION_FILE).is_file() else profile_dir()
    given = {"CONFIG": config and config.resolve(), "CATALOG": catalog, "EMULATE": emulate}
    os.environ.update({f"THZPOL_{name}": str(value) for name, value in given.items() if value})
    # IPython keeps its history in its profile, and an installed package is no place for that.
    (history := data_dir() / "ipython").mkdir(parents=True, exist_ok=True)
    startup = sorted(str(path) for path in (profile / "startup").glob("*.*py"))
    settings = Config({"InteractiveShellApp": {"exec_files": startup}})
    IPython.start_ipython([f"--profile-dir={history}", "--no-banner", *arguments], config=settings)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), metavar="DIR")
@reports_json
def init(folder: Path) -> dict[str, Any]:
    """Write a lab's own profile, with a commented configuration for the paper's hardware."""
    from ...config import profile_dir

    if taken := [name for name in _COPIED if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists, and is left alone: choose another folder")
    (folder / "startup").mkdir(parents=True, exist_ok=True)
    for name, source in _COPIED.items():
        (folder / name).write_bytes((profile_dir() / source).read_bytes())
    config = folder / "instrument.toml"
    print(f"Wrote a profile in {folder}. Describe your hardware in {config}, then:")
    print(f'  thzpol check --config "{config}"\n  thzpol shell --config "{config}"')
    return {"config": config, "files": [folder / name for name in _COPIED]}
