"""Options that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..catalog import Store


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


NUMBER = _Number()
POSITIVE = _Number(min=0, min_open=True)
NOT_NEGATIVE = _Number(min=0)
FILE = click.Path(dir_okay=False, path_type=Path)

config_option = click.option(
    "--config", type=FILE, help="Configuration file: what differs from the simulated default."
)
catalog_option = click.option(
    "--catalog",
    metavar="FOLDER|URL",
    help="Where runs are kept.  [default: the configuration's, else the user's data folder]",
)
emulate_option = click.option(
    "--emulate", is_flag=True, help="Run the real drivers against emulated instruments."
)
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Save PNG figures here.",
)


def open_store_for(config: Path | None, catalog: str | None) -> "Store":
    """The store that `--catalog` names, else the configuration's."""
    from ..catalog import open_store
    from ..config import load_config

    return open_store(catalog or load_config(config).catalog.resolved_location())
