"""The `thzpol` command.

Each module in `commands/` defines click commands and imports what is slow inside them, so that
`--help` answers at once.
"""

import glob
import io
import logging
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import click

from .._util.file_claims import keeping_claims
from .._util.printing import SPELL_OUT
from ..errors import ThzpolError
from . import commands
from ._startup import shorten_startup

__all__ = ["main"]


def _build() -> click.Group:
    group = click.Group(
        "thzpol",
        help="Run a terahertz polarimeter, and analyse its runs and files.",
        context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    )
    click.version_option(package_name="thzpol-ophyd")(group)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        for member in vars(module).values():
            if isinstance(member, click.Command):
                group.add_command(member)
    return group


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"thzpol: error: {' '.join(message.splitlines())}", err=True)
    sys.exit(status)


def _keep_greek_letters() -> None:
    """Write UTF-8 to files and pipes, where Windows would use a code page that has no Δ."""
    is_chosen = bool(os.environ.get("PYTHONIOENCODING"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if is_chosen or stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors=SPELL_OUT)


def _expand_file_names(word: str) -> list[str]:
    """Expand `~` and patterns like `*.csv`, which Windows' shells leave to each program.

    Click's own way would also replace `%NAME%`, `$NAME` and a lone `*` in a user's note.
    """
    if word.startswith(("~/", "~\\")):
        word = str(Path.home() / word[2:])
    is_pattern = bool(Path(word).suffix) and ("*" in word or "?" in word)
    return (is_pattern and sorted(glob.glob(word))) or [word]  # noqa: PTH207


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 when done, 2 for bad input, and 1 for a failed instrument or run."""
    _keep_greek_letters()
    try:
        group = _build()
        if arguments is None:
            shorten_startup(group)
            if logging.lastResort is not None:
                # This handler prints the package's warnings where no session does.
                logging.lastResort.setFormatter(logging.Formatter("warning: %(message)s"))
            arguments = sys.argv[1:]
            # `gather` reads its patterns itself.
            if sys.platform == "win32" and arguments[:1] != ["gather"]:
                arguments = [name for word in arguments for name in _expand_file_names(word)]
        with keeping_claims():
            status = group.main(arguments, "thzpol", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(0)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", 1)
    except ThzpolError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except Exception as error:
        if os.environ.get("THZPOL_DEBUG"):
            raise
        _fail(f"{type(error).__name__}: {error} (set THZPOL_DEBUG=1 for the traceback)", 1)
    sys.exit(status if isinstance(status, int) else 0)
