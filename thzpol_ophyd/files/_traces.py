"""Time-domain traces, from tables and from HDF5 files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..model import suggest
from ._hdf5_traces import HDF5_SIGNATURE, LIMIT_BYTES, Measurement, open_measurements
from ._text import MEGABYTE, PathLike, read_head
from ._trace_table import trace_from_sheet
from .delimited import SheetChoice, is_workbook, read_sheet

if TYPE_CHECKING:
    from ..analysis.tds import Trace

_LIMIT_TEXT_BYTES = 32 * MEGABYTE
_SAME_THICKNESS_MM = 0.005


@dataclass(frozen=True)
class TraceChoice:
    """Which traces to take from a file that holds several.

    Without a `measurement`, it is the first one of `thickness_mm`, or else the first.
    """

    measurement: str | None = None
    sample_dataset: str | None = None
    reference_dataset: str | None = None
    thickness_mm: float | None = None


def read_trace(
    path: PathLike, choice: TraceChoice | None = None, *, sheet: SheetChoice = None
) -> "Trace":
    """Read one time-domain trace.

    Parameters
    ----------
    path
        A table of time and signal, or a dotTHz or TeraView file. Times are in ps unless the file
        says otherwise.
    choice
        Which trace to take from an HDF5 file. By default it is the first sample's.
    sheet
        The name or number of the sheet, for a workbook that has several.

    Returns
    -------
    Trace
        The signal over rising time.

    Examples
    --------
    >>> import tempfile
    >>> time_ps = np.arange(200) * 0.05
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/air.txt", np.column_stack([time_ps, np.sinc(time_ps - 4)]))
    ...     trace = read_trace(f"{folder}/air.txt")
    >>> float(trace.time_ps[trace.signal.argmax()])
    4.0
    """
    return _read(Path(path), choice or TraceChoice(), sheet)


def read_trace_pair(
    reference: PathLike,
    sample: PathLike,
    choice: TraceChoice | None = None,
    *,
    sheet: SheetChoice = None,
    reference_sheet: SheetChoice = None,
) -> tuple["Trace", "Trace"]:
    """A reference and a sample in the same unit. A file that holds both is given twice.

    `sheet` is the sample's sheet in a workbook, and the reference's unless it has its own.
    """
    signal = read_trace(sample, choice, sheet=sheet)
    file = Path(reference)
    if reference_sheet is None and is_workbook(read_head(file, LIMIT_BYTES)):
        reference_sheet = sheet
    shares_table = file.exists() and file.samefile(sample) and reference_sheet == sheet
    air = _read(
        file, choice or TraceChoice(), reference_sheet, as_reference=True, shares_table=shares_table
    )
    return _in_unit_of(signal, air), signal


def read_traces(samples: Sequence[Path], references: Sequence[Path]) -> list["Trace"]:
    """The samples and then the references, all in the unit of the first."""
    traces = [read_trace(path) for path in samples]
    traces += [_read(path, TraceChoice(), None, as_reference=True) for path in references]
    return [_in_unit_of(traces[0], each) for each in traces]


def _in_unit_of(other: "Trace", trace: "Trace") -> "Trace":
    if not (trace.unit and other.unit):
        return trace
    return replace(trace, signal=trace.signal * (trace.unit / other.unit), unit=other.unit)


def _read(
    file: Path,
    choice: TraceChoice,
    sheet: SheetChoice,
    *,
    as_reference: bool = False,
    shares_table: bool = False,
) -> "Trace":
    if read_head(file, LIMIT_BYTES).startswith(HDF5_SIGNATURE):
        return _from_hdf5(file, choice, as_reference)
    table = read_sheet(file, _LIMIT_TEXT_BYTES, sheet)
    return trace_from_sheet(table, reference_column=shares_table)


def _from_hdf5(file: Path, choice: TraceChoice, as_reference: bool) -> "Trace":
    from ..analysis.tds import Trace

    with open_measurements(file) as measurements:
        name = _choose_measurement(file, measurements, choice)
        measurement = measurements[name]
        wanted = choice.reference_dataset if as_reference else choice.sample_dataset
        if wanted:
            dataset = _match(file, "dataset", wanted, list(measurement.traces))
        else:
            dataset = _usual_dataset(measurement, as_reference)
        time_ps, signal = measurement.traces[dataset]()
    among = f", of {len(measurements)} measurements" if len(measurements) > 1 else ""
    order = np.argsort(time_ps)
    label = f"{file.name} ({name}: {dataset}{among})"
    return Trace(time_ps[order], signal[order], label, is_reflection=measurement.is_reflection)


def _choose_measurement(file: Path, found: dict[str, Measurement], choice: TraceChoice) -> str:
    if choice.measurement:
        return _match(file, "measurement", choice.measurement, list(found))
    for name, measurement in found.items():
        stated, given = measurement.thickness_mm, choice.thickness_mm
        if stated and given and abs(stated - given) < _SAME_THICKNESS_MM:
            return name
    return next(iter(found))


def _match(file: Path, kind: str, wanted: str, names: list[str]) -> str:
    """By name, with or without a prefix such as `1:`, or by number from 1."""
    for name in names:
        if wanted.lower() in (name.lower(), name.lower().partition(":")[2]):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{file}: no {kind} {wanted!r}; {suggest(wanted, names):.300}")


def _usual_dataset(measurement: Measurement, as_reference: bool) -> str:
    """Where the reference is itself a pellet, the baseline is the trace through air."""
    air = ("baseline", "ref") if measurement.reference_is_solid else ("ref", "baseline")
    for word in air if as_reference else ("sample",):
        for name in measurement.traces:
            if word in name.lower():
                return name
    names = list(measurement.traces)
    return names[1] if as_reference and len(names) > 1 else names[0]
