"""TABLE|RUN on the command line, as a scan with its Stokes values."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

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


def with_sample(
    scan: "xr.Dataset", config: Path | None, *, echoes: bool, **options: Any
) -> tuple["xr.Dataset", list[str]]:
    """The scan with the configuration's sample where it says nothing itself, and any warnings.

    A thickness counts only if the user's file states it, since Δn goes as its inverse. The index
    matters far less, so the default one may stand in.
    """
    from ..analysis import scan_sample
    from ..config import load_config
    from ..files import read_toml

    has_thickness = options["thickness_mm"] is not None
    needs_index = echoes and options["n_ordinary"] is None
    recorded = scan_sample(scan)
    if recorded.plates:
        return scan, []
    configured = load_config(config).sample
    stated = read_toml(config.expanduser()).get("sample", {}) if config else {}
    sample = {**stated, **recorded.model_dump(exclude_unset=True, exclude_none=True)}
    if "plates" in stated and recorded.thickness_mm is None:
        return scan.assign_attrs(sample=configured.model_dump()), []
    sample.pop("plates", None)
    notes = []
    if needs_index and "n_ordinary" not in sample and (has_thickness or "thickness_mm" in sample):
        default = load_config().sample
        sample["n_ordinary"] = default.n_ordinary
        notes.append(
            f"n_ordinary is not known, so that of {default.name} ({default.n_ordinary}) is "
            "assumed: give --n-ordinary for any other material"
        )
    return scan.assign_attrs(sample=sample), notes
