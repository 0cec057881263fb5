"""`thzpol shell` and `init`: the IPython profile, and a lab's own copy of it."""

import os
from pathlib import Path
from typing import Any

import click

from .._options import instrument_options
from .._output import reports_json


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[IPYTHON OPTIONS]")
@instrument_options
def shell(
    arguments: tuple[str, ...], config: Path | None, catalog: str | None, emulate: bool
) -> None:
    """Open IPython with `RE`, the devices, the plans and `catalog`.

    If the configuration is in a folder from `thzpol init`, the files in its startup/ are run.
    """
    import IPython
    from traitlets.config import Config

    from ...config import data_dir
    from ...operations import startup_files

    startup = [str(path) for path in startup_files(config)]
    given = {"CONFIG": config and config.resolve(), "CATALOG": catalog, "EMULATE": emulate}
    os.environ.update({f"THZPOL_{name}": str(value) for name, value in given.items() if value})
    # IPython keeps its history in its profile, and an installed package is no place for that.
    (history := data_dir() / "ipython").mkdir(parents=True, exist_ok=True)
    settings = Config({"InteractiveShellApp": {"exec_files": startup}})
    IPython.start_ipython([f"--profile-dir={history}", "--no-banner", *arguments], config=settings)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), metavar="DIR")
@click.option("--stepped", is_flag=True, help="Begin with a wire grid and a lock-in, and no wheel.")
@click.option("--tds", is_flag=True, help="Begin with a wire grid and a time-domain spectrometer.")
@click.option("--ellipsometer", is_flag=True, help="Begin with that spectrometer in reflection.")
@reports_json
def init(folder: Path, **kinds: bool) -> dict[str, Any]:
    """Write a lab's own profile, with a commented configuration for its hardware."""
    from ...operations import write_profile

    kind, *others = [name for name, is_given in kinds.items() if is_given] or ["lab"]
    if others:
        raise click.UsageError(f"give --{kind} or --{others[0]}, but not both")
    files = write_profile(folder, f"{kind}.toml")
    config = files[0]
    print(f"Wrote a profile in {folder}. Describe your hardware in {config}, then:")
    print(f'  cd "{folder}"\n  thzpol check\n  thzpol shell')
    print("Commands in that folder use its configuration. Elsewhere, name it with --config.")
    return {"config": config, "files": files}
