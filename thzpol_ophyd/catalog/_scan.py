"""Runs in the labelled form, whether they come from a journal or from databroker."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from ..dataset import (
    Recorder,
    Recording,
    Stream,
    as_primary,
    numeric_keys,
    run_label,
    scan_from_recordings,
    scan_streams,
    stream_dataset,
)
from ..errors import InputError, Notice
from ..keys import find_polarimeters, resumed_uid, spectrum_keys
from .journal import Journal, current_start, stream_name
from .tiled import served_journal, stream_columns, thawed

if TYPE_CHECKING:
    import xarray as xr

    from ..analysis.instrument import CalibrationSource

WhichCalibration: TypeAlias = "CalibrationSource | Literal['recorded'] | None"


def journal_recording(journal: Journal, stream: str = "primary") -> Recording:
    start = current_start(journal)
    streams = _needed(start, stream)
    recorder = Recorder(start, streams)
    for name, document in journal.documents(streams):
        recorder(name, document)
    return as_primary(recorder.recording(), stream)


def journal_stream(journal: Journal, stream: str) -> xr.Dataset | None:
    """The stream as it stands, or None if it has a polarimeter's readings and so is a scan."""
    start = journal.start()
    descriptors = {stream_name(each): each for each in journal.descriptors()}
    _require_stream(start, stream, list(descriptors))
    if find_polarimeters(start, descriptors[stream]):
        return None
    return stream_dataset(*stream_columns(journal, stream))


def _needed(start: Mapping[str, Any], stream: str) -> set[str]:
    return {stream, *scan_streams(start)[1:]}


def _require_stream(start: Mapping[str, Any], stream: str, streams: list[str]) -> None:
    if stream not in streams:
        has = f"its streams are {', '.join(streams)}" if streams else "it has none"
        raise InputError(f"{run_label(start)} has no stream {stream!r}; {has}")


def _databroker_columns(
    node: Any, scalars: Collection[str], arrays: Iterable[str]
) -> dict[str, Any]:
    """These keys of a stream, with `seq_num` and `time`. It is empty if there are no events."""
    wanted = {*scalars, "seq_num", "time"}
    columns: dict[str, Any] = {}
    # Scalars are in one table, or several if there are very many.
    for part in node.base.values():
        if keys := [key for key in getattr(part, "columns", ()) if key in wanted]:
            table = part.read(keys)
            table = table.compute() if hasattr(table, "compute") else table
            columns |= {key: table[key] for key in keys}
    if not columns:
        return {}
    columns |= {key: np.asarray(node[key].read()) for key in arrays if key not in columns}
    # While a run is going, its table and its arrays grow one after the other.
    rows = min(map(len, columns.values()))
    return {key: values[:rows] for key, values in columns.items()}


def _databroker_stream(run: Any, stream: str) -> xr.Dataset | None:
    """As `journal_stream`."""
    _require_stream(run.metadata["start"], stream, list(run.base))
    descriptor = thawed((node := run.base[stream]).metadata)
    if find_polarimeters(thawed(run.metadata["start"]), descriptor):
        return None
    inside = [key for key, about in descriptor["data_keys"].items() if not about.get("external")]
    columns = _databroker_columns(node, inside, inside)
    return stream_dataset(descriptor, columns or {"seq_num": [], "time": []})


def _databroker_recording(run: Any, stream: str, warnings: list[str]) -> Recording:
    """A run's scalars and spectra. Damage that our catalog met in its journal joins `warnings`."""
    start, streams = thawed(run.metadata["start"]), {}
    if journal := served_journal(run):
        recording = journal_recording(journal, stream)
        warnings += journal.warnings
        return recording
    # A stream is read from its journal when it is asked for, so only the needed ones are.
    for name in [name for name in run.base if name in _needed(start, stream)]:
        node = run.base[name]
        descriptor = dict(node.metadata)
        warnings += descriptor.get("journal_warnings", ())
        if columns := _databroker_columns(
            node, numeric_keys(descriptor), spectrum_keys(descriptor)
        ):
            floats = {
                key: each.to_numpy(float, na_value=np.nan)
                if hasattr(each, "to_numpy")
                else each.astype(float)
                for key, each in columns.items()
            }
            streams[name] = Stream.of_events(descriptor, floats)
    return as_primary(Recording(start, streams), stream)


def read_run(
    run: Any,
    *,
    calibration: WhichCalibration = "recorded",
    polarimeter: str | None = None,
    stream: str = "primary",
) -> xr.Dataset:
    """Stokes values, DoLP, AoLP and intensities of a databroker run, over its axes and bands.

    The parts of a resumed raster come back as one image. A spectrometer's traces are read as
    `trace`, and other raw arrays are not.

    Parameters
    ----------
    run
        A run from any databroker or Tiled catalog, such as `catalog[-1]`.
    calibration
        By default the run's own, which gives the numbers that were shown live. It may be another
        one or its file, or None for ideal analyzers.
    polarimeter
        The name of the polarimeter to read, if the run has several.
    stream
        The stream to read. One without a polarimeter's readings, such as `result` or `baseline`,
        gives each of its keys over `point`.

    Returns
    -------
    xarray.Dataset
        The scan in the labelled form. Its `sample` includes any amendments. `time_s` counts from
        the run's start, and `unix_time_s` is each point's time by the clock, in seconds since 1970.

    Examples
    --------
    >>> import tempfile
    >>> from thzpol_ophyd import open_session
    >>> from bluesky.plans import count
    >>> quiet = {"callbacks": {"table": False, "progress": False}}
    >>> with tempfile.TemporaryDirectory() as folder, open_session(quiet, folder) as lab:
    ...     _ = lab.RE(count([lab.devices["polarimeter"]]))
    ...     read_run(lab.catalog[-1])["dolp"].dims
    ('point', 'frequency_thz')
    """
    from tiled.queries import Eq

    run = run.v2 if type(run).__name__ == "Header" else run
    if "start" not in getattr(run, "metadata", ()):
        raise InputError(f"read_run takes a run, such as catalog[-1], not a {type(run).__name__}")
    if stream != "primary" and (plain := _databroker_stream(run, stream)) is not None:
        return plain
    start = run.metadata["start"]
    first = resumed_uid(start) or start["uid"]
    # Asked of the whole catalog: the search that found this part may not fit the others.
    catalog = run.parent.new_variation(queries=[])
    later = catalog.search(Eq("start.resumes", first)).values()
    others = [each for each in later if resumed_uid(each.metadata["start"])]
    if first != start["uid"]:
        others += catalog.search(Eq("start.uid", first)).values()
    parts = [run, *(each for each in others if each.metadata["start"]["uid"] != start["uid"])]
    amended_sample: dict[str, Any] = {}
    for part in sorted(parts, key=lambda part: part.metadata["start"]["time"]):
        amended_sample |= thawed((part.metadata.get("stop") or {}).get("amended_sample") or {})
    warnings: list[str] = []
    recordings = [_databroker_recording(part, stream, warnings) for part in parts]
    return to_scan(recordings, calibration, polarimeter, amended_sample, warnings)


def to_scan(
    parts: Sequence[Recording],
    calibration: WhichCalibration,
    polarimeter: str | None,
    amended_sample: Mapping[str, Any],
    warnings: Sequence[str],
) -> xr.Dataset:
    """The scan with its Stokes values. The run that was asked for comes first in `parts`."""
    from ..analysis import scan_calibration, with_stokes
    from ..analysis.instrument import as_calibration

    scan = scan_from_recordings(parts, polarimeter)
    scan.attrs["sample"] = {**scan.attrs["sample"], **amended_sample}
    if warnings:
        scan.attrs["read_warnings"] = [
            *(Notice("damaged_run", each) for each in dict.fromkeys(warnings)),
            *scan.attrs.get("read_warnings", ()),
        ]
    if calibration == "recorded":
        calibration = scan_calibration(scan)
    else:
        calibration = as_calibration(calibration) if calibration else None
        if calibration and calibration.simulated not in (None, scan.attrs["simulated"]):
            kinds = ("real", "simulated") if scan.attrs["simulated"] else ("simulated", "real")
            raise InputError(
                f"calibration {calibration.id} is {kinds[0]}, "
                f"but {run_label(parts[0].start)} is {kinds[1]}"
            )
    return with_stokes(scan, calibration).transpose(..., "trace_time_ps", missing_dims="ignore")
