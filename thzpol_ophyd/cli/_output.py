"""What a command prints and saves."""

import contextlib
import functools
import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from .._util.file_claims import claim
from .._util.plain import plain_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..plotting.figure import ResultFigure

_FLAGS = {
    "Trace.reversed()": "--reverse-time",
    "thickness_mm": "--thickness-mm",
    "gate_ps": "--gate-ps",
}


def reports_json(command: Callable[..., Mapping[str, Any]]) -> Callable[..., int]:
    """Add `--json` to a command that prints for people and returns its result as a mapping.

    With the flag, all that the command prints goes to standard error, and standard output is the
    result alone. The process exits with the result's `exit_status`, if that is a number.
    """

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object; never prompt.")
    @functools.wraps(command)
    def wrapper(*, as_json: bool, **arguments: Any) -> int:
        click.get_current_context().meta["json"] = as_json
        with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
            result = command(**arguments)
        if as_json:
            print(json.dumps(plain_json(result), allow_nan=False))
        return int(result.get("exit_status", 0))

    return wrapper


def wants_json() -> bool:
    """Whether the running command has `--json`, so that nothing may wait for a person."""
    return bool(click.get_current_context().meta.get("json"))


def warn(message: str) -> None:
    click.echo(f"warning: {message}", err=True)


def with_flags(message: str) -> str:
    """A library's message, with the flags in place of the Python names."""
    for name, flag in _FLAGS.items():
        message = message.replace(name, flag)
    return message


def remember_figure_option(context: click.Context, option: click.Parameter, value: Any) -> None:
    """Keep an option such as `--format` for `save_figure`, so that no command need pass it on."""
    context.meta.setdefault("figure", {})[option.name] = value


def figure_choices() -> dict[str, Any]:
    """The running command's options for its figures, by name."""
    return dict(click.get_current_context().meta.get("figure", {}))


def save_figure(draw: Callable[..., "Figure"], out: Path, name: str) -> Path:
    """Call `draw`, such as a result's `plot`, and save what the command's options ask for."""
    width_mm = figure_choices().get("width_mm")
    path = save_drawn(figure := draw(width_mm=width_mm), out, name)
    if figure_choices().get("each_panel"):
        for panel in cast("ResultFigure", figure).panel_names:
            save_drawn(draw(panels=panel, width_mm=width_mm), out, f"{name}-{panel}")
    return path


def claim_figure_files(out: Path, name: str) -> list[Path]:
    """The figure's file in the command's `--format`, and with `--csv` also that of its numbers."""
    choices = figure_choices()
    paths = [out / f"{name}.{choices.get('file_format') or 'png'}"]
    if choices.get("with_csv"):
        # The ending keeps the numbers apart from a file of `--save` that is named like the figure.
        paths.append(out / f"{name}-figure.csv")
    for path in paths:
        claim(path, written_by="--out")
    return paths


def save_drawn(figure: "Figure", out: Path, name: str) -> Path:
    """Save one of our figures as the command's options say."""
    paths = [cast("ResultFigure", figure).save(each) for each in claim_figure_files(out, name)]
    print(f"Saved {' and '.join(map(str, paths))}")
    return paths[0]
