"""Runs as a file: a table, NeXus, or their documents."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._util.atomic import write_atomically
from ..dataset import join_scans
from ..errors import InputError
from ._run import StoredRun
from .journal import Folder, current_start, exported_lines

if TYPE_CHECKING:
    import xarray as xr

    from ..files.nexus import NexusEntry

SUFFIXES = (".csv", ".nxs", ".jsonl")


def check_target(folder: Folder, path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.resolve().parent in (folder.journals, folder.annotations):
        raise InputError(f"{path}: that folder holds the catalog's own record; choose another")


def export(runs: Sequence[StoredRun], path: Path, polarimeter: str | None = None) -> None:
    """Write the runs into one file, of the kind that its suffix names."""
    suffix = path.suffix.lower()
    if suffix == ".jsonl":
        parts = {part.uid: part for run in runs for part in run.parts_in_order()}
        write_atomically(path, (line for part in parts.values() for line in exported_lines(part)))
        return
    # The parts of one raster are one scan, however many of them were named.
    runs = list({run.parts_in_order()[0].uid: run for run in runs}.values())
    try:
        scans = [run.read(polarimeter=polarimeter) for run in runs]
    except InputError as error:
        raise InputError(
            f"{error}, so there is no {suffix} to write; .jsonl holds any run"
        ) from None
    if suffix == ".csv":
        from ..files import write_table

        write_table(join_scans(scans) if len(scans) > 1 else scans[0], path)
    else:
        from ..files.nexus import write_nexus_entries

        write_nexus_entries(list(map(_nexus_entry, runs, scans)), path)


def _nexus_entry(run: StoredRun, scan: xr.Dataset) -> NexusEntry:
    from ..files.nexus import NexusEntry

    start, added = (
        current_start(run.parts_in_order()[0]),
        run.annotations.of_polarimeter(scan.attrs.get("polarimeter")),
    )
    records = {
        **{"start": start, "stop": run.journal.stop(), "fit": added.fit, "mueller": added.mueller},
        **{"amended_sample": run.amended_sample, "amended_since_fit": added.amended_since_fit},
        **{"tags": added.tags, "notes": added.notes},
    }
    return NexusEntry(scan, start["time"], str(start.get("operator") or ""), records)
