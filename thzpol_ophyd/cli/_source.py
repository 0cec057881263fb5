"""TABLE|RUN on the command line, as a scan with its Stokes values."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._util.file_claims import claim
from ..errors import InputError
from ._optics import (
    is_as_recorded,
    stated_detector_axis_deg,
    with_stated_detector,
    with_stated_geometry,
    with_stated_retarders,
    within_stated_band,
)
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
sheet_option = click.option("--sheet", metavar="NAME|NUMBER", help="The sheet of a workbook.")
_POLARIMETER = "thzpol.polarimeter"
polarimeter_option = click.option(
    "--polarimeter",
    metavar="NAME",
    help="Which one to read, if the run has several.",
    expose_value=False,
    callback=lambda context, _, name: context.meta.update({_POLARIMETER: name}),
)


def chosen_polarimeter() -> str | None:
    """The name that was given to the running command as `--polarimeter`."""
    name: str | None = click.get_current_context().meta.get(_POLARIMETER)
    return name


@dataclass(frozen=True)
class Source:
    """A scan, and the store of its run. `store` is None for a table."""

    scan: "xr.Dataset"
    store: "Store | None" = None
    is_as_recorded: bool = True

    def keeper(self) -> "Store | None":
        """The store that keeps this scan's result. That of changed data is not the run's own."""
        if self.is_as_recorded:
            return self.store
        print("The run does not keep this result, as options changed its band, optics or geometry.")
        return None

    def fit_options(self) -> dict[str, dict[str, Any]]:
        """What the run's earlier fit was told, under the run's uid. A table has none."""
        return {self.scan.attrs["uid"]: self.store.fit_options(self.scan)} if self.store else {}


@contextlib.contextmanager
def open_source(
    source: str,
    config: Path | None,
    catalog: str | None,
    calibration: Path | None = None,
    *,
    sheet: str | None = None,
    by: str | None = None,
    raw: bool = False,
) -> Iterator[Source]:
    """A file of that name, or else a run. With `raw`, a table gets no Stokes values.

    A table's repeats are not averaged over the column `by`.

    The configuration lends a table its polarimeter, but never a calibration. It lends a table or a
    run what its `[sample]` states and they do not.
    """
    from ..analysis import Calibration, scan_calibration, with_sample, with_stokes
    from ..config import load_config, load_stated_sample

    named = None
    if calibration:
        claim(calibration.expanduser())
        named = Calibration.load(calibration)

    def prepared(scan: "xr.Dataset") -> "xr.Dataset":
        scan = with_sample(scan, load_stated_sample(config)) if config else scan
        try:
            scan = with_stated_geometry(within_stated_band(scan))
            if raw:
                return scan
            known = named or scan_calibration(scan)
            return with_stokes(with_stated_retarders(scan, known is not None), known)
        except InputError as error:
            raise InputError(f"{calibration or source}: {error}") from None

    path = Path(source).expanduser()
    if path.is_file() or not _RUN.fullmatch(source):
        from ..files import read_table

        layout, axis_deg = load_config(config).polarimeter_layout, stated_detector_axis_deg()
        scan = read_table(path, layout, sheet=sheet, by=by, detector_axis_deg=axis_deg)
        try:
            yield Source(prepared(scan.assign_attrs(source=path.name)))
        except InputError as error:
            # A refusal has no result to carry the reader's warnings, which often hold its cause.
            if remarks := " ".join(scan.attrs["read_warnings"]):
                raise InputError(f"{error}. In {path.name}: {remarks}") from None
            raise
    else:
        with open_store_for(config, catalog) as store:
            recorded = store.read(source, polarimeter=chosen_polarimeter())
            scan = prepared(with_stated_detector(recorded))
            yield Source(scan, store, is_as_recorded(scan, recorded))


@contextlib.contextmanager
def open_sources(
    sources: Sequence[str], *where: Any, **options: Any
) -> Iterator[tuple[list["xr.Dataset"], Source]]:
    """The scans that `open_source` gives of each, and the last one's source."""
    scans = []
    for source in sources[:-1]:
        with open_source(source, *where, **options) as opened:
            scans.append(opened.scan)
    with open_source(sources[-1], *where, **options) as opened:
        yield [*scans, opened.scan], opened
