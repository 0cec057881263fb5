"""Options that several commands share."""

import math
import os
import tempfile
from collections.abc import Callable
from functools import reduce, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._util.file_claims import claim
from .._util.file_endings import TABLE_ENDINGS, require_ending
from .._util.lab_folder import CONFIG_FILE, MARKER_FILE, find_lab_config
from ._output import claim_figure_files, figure_choices, remember_figure_option

if TYPE_CHECKING:
    from ..catalog import Store

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _Number(click.FloatRange):
    """click's own floats let `nan` and `inf` through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None else super()._describe_range()


class OutputFile(click.Path):
    """A file to write, with the endings of its formats. A bad name is refused before any work."""

    def __init__(self, *endings: str) -> None:
        super().__init__(dir_okay=False, path_type=Path)
        self._endings = endings

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(os.fsdecode(super().convert(value, param, ctx))).expanduser()
        claim(path, written_by=param.opts[0] if param else "its output")
        require_ending(path, self._endings)
        return path


NUMBER = _Number()
POSITIVE = _Number(min=0, min_open=True)
NOT_NEGATIVE = _Number(min=0)
FILE = click.Path(dir_okay=False, path_type=Path)
OUTPUT_TABLE = OutputFile(*TABLE_ENDINGS)


def _or_the_folders(_: click.Context, __: click.Parameter, config: Path | None) -> Path | None:
    if config is not None:
        return config
    if found := find_lab_config():
        click.echo(f"Using the configuration {found}", err=True)
    elif Path(CONFIG_FILE).is_file():
        click.echo(
            f"hint: The {CONFIG_FILE} in this folder is not used. Give --config {CONFIG_FILE}, or "
            f"make an empty file {MARKER_FILE} beside it, so that every command here uses it.",
            err=True,
        )
    return found


config_option = click.option(
    "--config",
    type=FILE,
    callback=_or_the_folders,
    help="Configuration file.  [default: that of a folder from `thzpol init`, else a simulation]",
)
catalog_option = click.option(
    "--catalog",
    metavar="FOLDER|URL",
    help="Where runs are kept.  [default: the configuration's, else the user's data folder]",
)
centre_option = click.option(
    "--centre",
    "centre_mm",
    type=NUMBER,
    nargs=2,
    metavar="X Y",
    help="For rasters, the stage position on the axis of rotation.  [default: from the images]",
)
reverse_time_option = click.option(
    "--reverse-time", is_flag=True, help="A later pulse has a smaller time in the files."
)
emulate_option = click.option(
    "--emulate", is_flag=True, help="Run the real drivers against emulated instruments."
)


def _writable(_: click.Context, __: click.Parameter, folder: Path | None) -> Path | None:
    """Tried at once, so that no scan is measured only to fail at its end."""
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise click.BadParameter(f"cannot write in {folder}: {error.strerror}") from None
    return folder


def together(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda f, add: add(f), reversed(options), command)


def _figure_option(*names: str, **settings: Any) -> Decorator:
    return click.option(*names, expose_value=False, callback=remember_figure_option, **settings)


file_format_options = together(
    _figure_option(
        "--format",
        "file_format",
        type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
        help="The format of the figures.  [default: png]",
    ),
    _figure_option("--csv", "with_csv", is_flag=True, help="Also save each figure's numbers."),
)


def figure_options(default_folder: str = "") -> Decorator:
    """`--out` and the options of the figures. Without a default folder, these need `--out`."""
    default = f"  [default: {default_folder}]" if default_folder else ""
    return together(
        click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=Path),
            metavar="DIR",
            callback=_writable,
            help=f"Save figures here.{default}",
        ),
        file_format_options,
        _figure_option(
            "--width-mm",
            type=_Number(min=40, max=500),
            help="The printed width of the figures, such as 85 for a journal's column.",
        ),
        _figure_option(
            "--each-panel", is_flag=True, help="Also save each panel as a figure of its own."
        ),
        *(() if default_folder else (_checking_out,)),
    )


def _checking_out(command: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(command)
    def checked(**arguments: Any) -> Any:
        context = click.get_current_context()
        if arguments["out"]:
            # A figure is mostly named after its command. Any other is claimed when it is saved.
            claim_figure_files(arguments["out"], str(context.command.name))
        else:
            for option in context.command.params:
                if figure_choices().get(option.name or ""):
                    raise click.UsageError(f"{option.opts[0]} is for figures: give --out DIR too")
        return command(**arguments)

    return checked


out_option = figure_options()
instrument_options = together(config_option, catalog_option, emulate_option)


def _material(_: click.Context, __: click.Parameter, name: str | None) -> Any:
    if name is None:
        return None
    from ..config import load_material

    return load_material(name)


def _parameters(
    context: click.Context, option: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, float] | None:
    if not all("=" in pair for pair in pairs):
        raise click.BadParameter("write it as NAME=VALUE")
    split = (pair.split("=", 1) for pair in pairs)
    return {name.strip(): NUMBER.convert(value, option, context) for name, value in split} or None


def _echoes(_: click.Context, __: click.Parameter, no_echoes: bool) -> bool | None:
    return False if no_echoes else None


# An option that is not given is None, or an empty tuple.
model_options = together(
    click.option(
        "--model",
        metavar="NAME",
        help="plate, film, drude, rotator, wire-grid, depolarizer, a plugin, or module:attribute.  "
        "[default: the sample's, else plate]",
    ),
    click.option("--thickness-mm", type=POSITIVE, help="[default: the run's, else --config's]"),
    click.option("--n-ordinary", type=POSITIVE, help="[default: the run's, else --config's]"),
    click.option(
        "--material",
        metavar="NAME|FILE",
        callback=_material,
        help="Such as sapphire, or a file from `thzpol tds --save`.",
    ),
    click.option(
        "--free",
        metavar="NAME",
        multiple=True,
        help="Fit this too: thickness, n-ordinary, absorption, dispersion, bandwidth, "
        "depolarization, decoherence, roughness, stray-light, stage-tilt, sample-tilt or "
        "elevation. May repeat.",
    ),
    click.option(
        "--set",
        "parameters",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_parameters,
        help="A value for one of the model's parameters, or with NAME_sd its prior. May repeat.",
    ),
    click.option(
        "--bandwidth",
        type=NOT_NEGATIVE,
        help="Gaussian passbands of this FWHM, as a share of their centre.  [default: the wheel's]",
    ),
    click.option(
        "--no-echoes",
        "echoes",
        is_flag=True,
        callback=_echoes,
        help="A plate without surfaces, as in the paper.",
    ),
    click.option(
        "--max-delta-n",
        type=POSITIVE,
        help="The end of the search.  [default: 0.35 n_ordinary, less for a thick plate]",
    ),
)


def open_store_for(config: Path | None, catalog: str | None) -> "Store":
    """The store that `--catalog` names, else the configuration's. Only storing makes its folder."""
    from ..catalog import open_store
    from ..config import load_config

    return open_store(catalog or load_config(config).catalog.resolved_location(), create=False)
