"""One catalog folder, for writing, finding and reading runs."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

from .._util.atomic import write_atomically
from ..errors import InputError
from ..keys import resumed_uid
from . import _calibrations
from ._export import SUFFIXES, check_target, export
from ._fitting import FitTask
from ._reprocess import reprocess
from ._run import StoredRun
from ._scan import WhichCalibration
from .journal import (
    Annotations,
    Folder,
    Journal,
    JournalWriter,
    Pair,
    append_entries,
    import_file,
    logger,
    read_annotations,
    storable,
    storing,
)
from .listing import (
    Filters,
    Listing,
    ResultRow,
    RunDescription,
    RunSummary,
    conditions,
    find_run,
    folded,
    results_table,
)
from .tiled import EmbeddedTiled, TiledCatalog, write_profile

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ..analysis import Calibration, Fit, Series
    from ..optics import AnalyzerStates, Wheel

Location = str | os.PathLike[str]


class Store:
    """A catalog in which runs are stored, found and read. `open_store` makes one.

    Wherever `run` stands, it is a scan id, a uid or its start, or "last". Only `catalog` imports
    Tiled. `index` makes no difference, since databroker reads the journals themselves.

    Examples
    --------
    >>> import tempfile
    >>> from thzpol_ophyd import open_session, plans
    >>> quiet = {"callbacks": {"table": False, "progress": False}}
    >>> folder = tempfile.TemporaryDirectory()
    >>> with folder, open_session(quiet, folder.name, analyse=False) as lab:
    ...     polarimeter, rotation = lab.devices["polarimeter"], lab.devices["rotation"]
    ...     _ = lab.RE(plans.rotation_scan([polarimeter], rotation, 0, 180, 19))
    ...     _ = lab.store.amend("last", name="wafer 7")
    ...     _ = lab.store.fit("last")
    ...     [round(run.delta_n, 3) for run in lab.store.runs(sample="wafer 7")]
    [0.047]
    """

    def __init__(self, folder: Folder, *, index: bool) -> None:
        self._folder = folder
        self._listing = Listing(folder)
        self._tiled: TiledCatalog = EmbeddedTiled(folder)
        self._writer = JournalWriter(folder, self._run_started, self._changed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Store {self.location}>"

    @property
    def location(self) -> str:
        """The folder, or the server's URL without its key."""
        return str(self.folder)

    @property
    def folder(self) -> Path:
        return self._folder.root

    @property
    def raw_dir(self) -> Path:
        """Where devices put the HDF5 files that their documents refer to."""
        return self._folder.raw

    @property
    def writer(self) -> Callable[[str, Mapping[str, Any]], None]:
        """The RunEngine callback. Subscribe it before any other."""
        return self._writer

    @property
    def catalog(self) -> Any:
        """The databroker catalog. Its first use takes a few seconds, to import Tiled."""
        return self._tiled.catalog()

    def exists(self) -> bool:
        """False for a folder that was opened without `create`, until something is stored there."""
        return self._folder.exists()

    def close(self) -> None:
        self._writer.close()
        self._tiled.close()

    def rebuild(self) -> int:
        """Make the list of runs anew from the journals. Returns the number of finished runs."""
        self._require_folder()
        self._listing.clear()
        self._tiled.rebuild()
        return len(self._listing.finished())

    def write_profile(self, name: str) -> Path:
        """Let plain databroker open this folder as `databroker.catalog[name]`. Returns the file."""
        self._require_folder()
        return write_profile(self.folder, name)

    def next_scan_id(self) -> int:
        """A number that no run of this folder has, and that no other process gets."""
        counter = self.folder / "last-scan-id"
        with storing("the scan id", self.folder):
            self._folder.create()
        # The counter may be missing, or behind the journals in a copy of the folder.
        last = self._highest_scan_id()
        with storing("the scan id", self.folder), self._folder.guard():
            with contextlib.suppress(FileNotFoundError, ValueError):
                last = max(last, int(counter.read_bytes()))
            write_atomically(counter, [b"%d\n" % (last + 1)])
        return last + 1

    def find(self, run: str | int) -> str:
        """The run's uid."""
        return self.summary(run).uid

    def summary(self, run: str | int) -> RunSummary:
        return find_run(self._folder, self._listing, run)

    def runs(self, *, limit: int | None = None, **filters: Unpack[Filters]) -> list[RunSummary]:
        """The runs that pass every filter, newest first.

        `sample`, `plan`, `operator` and `tag` are whole names, in any case. Each word of `text`
        must occur in the metadata, tags or notes. `since` and `until` are in local time, and
        include the day or minute that they name. They may also be "today", "yesterday", or an age
        such as "2d". `min_delta_n` and `max_delta_n` bound the newest fit. For `status`, see
        `RunSummary`.
        """
        return self._listing.select(conditions(filters), limit)

    def table(self, *, limit: int | None = None, **filters: Unpack[Filters]) -> pd.DataFrame:
        """`runs` as a DataFrame, with `time` in local time."""
        import pandas as pd

        rows = [
            {**asdict(run), "time": datetime.fromtimestamp(run.time)}
            for run in self.runs(limit=limit, **filters)
        ]
        table = pd.DataFrame(rows, columns=[field.name for field in fields(RunSummary)])
        numbers = dict.fromkeys(("delta_n", "delta_n_sd", "delta_n_total_sd"), "float64")
        return table.astype({"scan_id": "Int64", **numbers})

    def results(self, *, limit: int | None = None, **filters: Unpack[Filters]) -> pd.DataFrame:
        """A row for each of these `runs`, with its user's metadata and its newest result's numbers.

        The result is the newest fit, or else the Mueller result. Each `_total_sd` is a whole
        uncertainty, and each `_statistical_sd` a part of it. `time` is in local time.
        """
        return results_table(self._result_rows(limit, filters))

    def documents(self, run: str | int) -> Iterator[Pair]:
        """The run's (name, document) pairs, exactly as they were emitted."""
        return Journal(self._folder, self.find(run)).documents()

    def read(
        self,
        run: str | int,
        *,
        calibration: WhichCalibration = "recorded",
        polarimeter: str | None = None,
        stream: str = "primary",
    ) -> xr.Dataset:
        """As `read_run`, but straight from the journal. A run may be read while it is going."""
        return self._stored(run).read(calibration, polarimeter, stream)

    def export(
        self,
        run: str | int | Sequence[str | int],
        path: Location,
        *,
        polarimeter: str | None = None,
    ) -> None:
        """Write one run or several as a `.csv` table, a `.nxs` NeXus file or `.jsonl` documents."""
        is_several = isinstance(run, Iterable) and not isinstance(run, str)
        names: Any = run if is_several else [run]
        runs = [self._stored(name) for name in names]
        if not runs:
            raise InputError("there is no run to export")
        check_target(self._folder, Path(path), SUFFIXES)
        export(runs, Path(path), polarimeter)

    def report(self, run: str | int, path: Location, *, polarimeter: str | None = None) -> None:
        """Write one self-contained `.html` page, with plots, result and provenance."""
        from ._report import render

        check_target(self._folder, Path(path), (".html", ".htm"))
        page = render(self._stored(run), polarimeter)
        write_atomically(Path(path), [page.encode(errors="replace")])

    def reprocess(
        self, runs: Sequence[str], calibration: Calibration | None, scheduler: str | None = None
    ) -> list[dict[str, Any]]:
        """Fit each run again under `calibration`, with dask: here, or at a scheduler's address.

        Each run keeps the options of its newest fit, as in `fit`. Each entry of the answer has
        `uid`, `scan_id`, the Δn `before`, and the new `fit` or an `error`.
        """
        outcomes = []
        for run, outcome in reprocess(map(self._stored, runs), len(runs), calibration, scheduler):
            before = run.summary
            if "fit" in outcome:
                self.add_fit(before.uid, outcome["fit"])
            named = {"uid": before.uid, "scan_id": before.scan_id, "before": before.delta_n}
            outcomes.append({**named, **outcome})
        return outcomes

    def import_file(self, path: Location) -> dict[str, bool]:
        """Take in Bluesky documents: JSON Lines or one JSON array, gzipped or not.

        Returns the uid of each run in the file, and whether it was new to this catalog.
        """
        added = import_file(self._folder, Path(path))
        for uid in added:
            self._changed(uid)
        return added

    def annotations(self, run: str | int) -> Annotations:
        """The results, amendments, tags and notes that were added to the run."""
        return read_annotations(self._folder, self.find(run))

    def add_fit(
        self, run: str | int, fit: Mapping[str, Any], *, polarimeter: str | None = None
    ) -> None:
        """Earlier fits are kept. The newest is listed, and is `stop.fit` in databroker."""
        self._add_result(run, "fit", fit, polarimeter)

    def add_mueller(
        self, run: str | int, result: Mapping[str, Any], *, polarimeter: str | None = None
    ) -> None:
        """Keep a Mueller result's `to_dict()`. The newest is `stop.mueller` in databroker."""
        self._add_result(run, "mueller", result, polarimeter)

    def fit(
        self,
        run: str | int,
        *,
        scan: xr.Dataset | None = None,
        calibration: WhichCalibration = "recorded",
        polarimeter: str | None = None,
        **options: Any,
    ) -> Fit:
        """Fit a rotation scan, and keep the result with the run.

        Parameters
        ----------
        run
            The run to fit.
        scan
            The run as `read` gives it, if it has been read already.
        calibration, polarimeter
            As for `read`, which is called if there is no `scan`.
        **options
            Those of `analysis.refit`. Whatever the run's newest fit was given, such as a corrected
            thickness, holds again unless it is given here or was amended since.

        Returns
        -------
        Fit
            The result, whose `to_dict()` is now the run's newest fit.
        """
        uid, task = self._fit_task(run, scan, calibration, polarimeter, options)
        self.add_fit(uid, task.record_of(result := task.fit()))
        return result

    def fit_series(
        self,
        run: str | int,
        by: str | None = None,
        *,
        scan: xr.Dataset | None = None,
        calibration: WhichCalibration = "recorded",
        polarimeter: str | None = None,
        **options: Any,
    ) -> Series:
        """As `fit`, for each value of the variable `by`, such as a temperature."""
        uid, task = self._fit_task(run, scan, calibration, polarimeter, options)
        self.add_fit(uid, task.record_of(result := task.fit_series(by)))
        return result

    def fit_options(self, scan: xr.Dataset) -> dict[str, Any]:
        """The options for `analysis.refit` that the earlier fit of this scan's run leaves."""
        return FitTask.of_run(self._stored(scan.attrs["uid"]), scan).refit_options()

    def calibrate(
        self, run: str | int, *, polarimeter: str | None = None, **options: Any
    ) -> Calibration:
        """Make a calibration from a polarizer's scan or the empty beam, and keep it for later runs.

        `options` are those of `analysis.calibrate`.
        """
        from ..analysis import calibrate

        scan = self.read(run, calibration=None, polarimeter=polarimeter)
        self.add_calibration(calibration := calibrate(scan, **options))
        return calibration

    def amend(
        self,
        run: str | int,
        *,
        thickness_mm: float | None = None,
        n_ordinary: float | None = None,
        name: str | None = None,
    ) -> dict[str, Any]:
        """Correct what a run says of its sample, for every later read, fit, list and export.

        The run's documents stay as they were. A fit that is already stored is marked as outdated
        by a new thickness or index, until the run is fitted again.

        Parameters
        ----------
        run
            The run to correct. All the parts of a resumed raster are corrected together.
        thickness_mm, n_ordinary, name
            The right values. What is left out stays as it is.

        Returns
        -------
        dict
            The sample as it now stands.
        """
        from ..optics import Sample

        name = None if name is None else _some_text(name, "sample's name")
        given = {"thickness_mm": thickness_mm, "n_ordinary": n_ordinary, "name": name}
        changes = storable({key: value for key, value in given.items() if value is not None})
        if not changes:
            raise InputError("there is nothing to amend: give a thickness, an index or a name")
        Sample.parse(changes, "the amendment")
        stored = self._stored(run)
        described = RunDescription.of_journal(stored.journal)
        sample = described.sample()
        if any(described.sample(each) != sample for each in stored.polarimeters()):
            raise InputError(
                f"the polarimeters of run {run} have different samples, and an amendment would "
                "change both: give the right values to the fit of one polarimeter instead"
            )
        if sample.get("plates") and changes.keys() - {"name"}:
            raise InputError(
                f"the sample of run {run} is a stack of plates, which has no one thickness or index"
            )
        for part in stored.parts:
            self._annotate(part.uid, "amend", changes)
        return {**sample, **changes}

    def add_tag(self, run: str | int, tag: str) -> None:
        self._annotate(run, "tag", _some_text(tag, "tag"))

    def remove_tag(self, run: str | int, tag: str) -> None:
        if tag.strip() not in self.annotations(run).tags:
            raise InputError(f"run {run} has no tag {tag!r}")
        self._annotate(run, "untag", tag.strip())

    def add_note(self, run: str | int, text: str) -> None:
        self._annotate(run, "note", _some_text(text, "note"))

    def add_calibration(self, calibration: Calibration) -> None:
        _calibrations.add(self._folder, calibration)

    def calibration(self, id: str) -> Calibration:
        """The calibration with this id, or the only one whose id starts so."""
        return _calibrations.by_id(self._folder, id)

    def newest_calibration(
        self, wheel: Wheel | AnalyzerStates, simulated: bool, bench: str | None
    ) -> Calibration | None:
        """The newest of this wheel or these analyzer states, on this real or simulated bench."""
        return _calibrations.newest(self._folder, wheel, simulated, bench)

    def _result_rows(self, limit: int | None, filters: Filters) -> list[ResultRow]:
        return self._listing.results(conditions(filters), limit)

    def _highest_scan_id(self) -> int:
        return self._listing.highest_scan_id()

    def _require_folder(self) -> None:
        if not self.exists():
            raise InputError(f"there is no catalog in {self.folder}")

    def _stored(self, run: str | int) -> StoredRun:
        summary = self.summary(run)
        journal = Journal(self._folder, summary.uid)
        first = resumed_uid(journal.start()) or journal.uid
        linked = self._listing.select([("uid = ? OR resumes = ?", [folded(first)] * 2)])
        uids = dict.fromkeys([*(part.uid for part in reversed(linked)), journal.uid])
        added = {uid: read_annotations(self._folder, uid) for uid in uids}
        amended = {
            key: value for each in added.values() for key, value in each.amended_sample.items()
        }
        others = (Journal(self._folder, uid) for uid in uids if uid != journal.uid)
        return StoredRun(summary, [journal, *others], added[journal.uid], amended)

    def _fit_task(
        self,
        run: str | int,
        scan: xr.Dataset | None,
        calibration: WhichCalibration,
        polarimeter: str | None,
        options: Mapping[str, Any],
    ) -> tuple[str, FitTask]:
        stored = self._stored(run)
        scan = stored.read(calibration, polarimeter) if scan is None else scan
        return stored.summary.uid, FitTask.of_run(stored, scan, **options)

    def _add_result(
        self, run: str | int, kind: str, result: Mapping[str, Any], polarimeter: str | None
    ) -> None:
        """A result names its polarimeter only where the run has several."""
        if polarimeter and len(self._stored(run).polarimeters()) > 1:
            result = {**result, "polarimeter": polarimeter}
        self._annotate(run, kind, storable(dict(result), kind, strict=False))

    def _annotate(self, run: str | int, kind: str, value: Any) -> None:
        uid = self.find(run)
        append_entries(self._folder, uid, [{"kind": kind, "time": time.time(), "value": value}])
        self._changed(uid)

    def _run_started(self, uid: str) -> None:
        with _as_warning():
            self._listing.refresh(uid)
            self._tiled.follow(uid)

    def _changed(self, uid: str) -> None:
        with _as_warning():
            self._listing.refresh(uid)
            self._tiled.update(uid)


@contextlib.contextmanager
def _as_warning() -> Iterator[None]:
    """The journal is the record, so nothing that is made from it may end a scan."""
    try:
        yield
    except Exception as error:
        logger.warning(
            "The run is safe in its journal, but the list of runs is behind (%s). "
            "It catches up when the catalog is next opened.",
            error,
        )


def _some_text(text: str, what: str) -> str:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"a {what} needs some text")
    return str(storable(text.strip(), what))
