"""TABLE|RUN on the command line, as a scan with its Stokes values."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError
from ._options import FILE, open_store_for

if TYPE_CHECKING:
    import xarray as xr

    from ..catalog import Store

# `last`, a scan id, or a uid or its start. A foreign uid may be any word.
_RUN = re.compile(r"[\w-]+")

source_argument = click.argument("source", metavar="TABLE|RUN")
calibration_option = click.option(
    "--calibration",
    type=FILE,
    help="A file from `thzpol calibrate --save`.  [default: the one that the run recorded]",
)


@dataclass(frozen=True)
class Source:
    """`store` is None for a table."""

    scan: "xr.Dataset"
    store: "Store | None" = None


@contextlib.contextmanager
def open_source(
    source: str, config: Path | None, catalog: str | None, calibration: Path | None = None
) -> Iterator[Source]:
    """A file of that name, else a run. A table gets no calibration from the catalog or `config`."""
    from ..analysis import Calibration, scan_calibration, with_stokes

    named = Calibration.load(calibration) if calibration else None

    def calibrated(scan: "xr.Dataset") -> "xr.Dataset":
        try:
            return with_stokes(scan, named or scan_calibration(scan))
        except InputError as error:
            raise InputError(f"{calibration or source}: {error}") from None

    path = Path(source).expanduser()
    if path.is_file() or not _RUN.fullmatch(source):
        from ..config import load_config
        from ..files import read_table

        scan = read_table(path, load_config(config).wheel)
        yield Source(calibrated(scan.assign_attrs(source=path.name)))
    else:
        with open_store_for(config, catalog) as store:
            yield Source(calibrated(store.read(source)), store)
