"""A folder of sweeps or traces, as one long table of fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._util.arrays import Complexes, Floats
from .._util.bands import RANGE_TEXT, RANGE_THZ
from ..dataset import FIELD_VARIABLES, reading_variables
from ..errors import InputError, Notice
from ._name_pattern import NamedFiles, files_in, find_files, name_order
from ._text import PathLike, first_few
from ._touchstone import is_touchstone, read_sweeps
from ._traces import read_traces
from .delimited import Sheet, write_columns
from .tables import scan_from_sheet

if TYPE_CHECKING:
    import xarray as xr

_OWN_COLUMNS = {"frequency_thz", "single_frequency", "intensity", "intensity_sd", *FIELD_VARIABLES}
_NAMES_LISTED = 10
# A source drifts by less than this factor in its field.
_MAX_DRIFT = 1.25


@dataclass(frozen=True)
class GatheredTable:
    """The table's columns, and where they came from."""

    columns: dict[str, Floats]
    files: list[Path]
    references: list[Path]
    warnings: list[str]


def gather(
    pattern: PathLike,
    *,
    reference: PathLike | None = None,
    gate_ps: float | None = None,
    reverse_time: bool = False,
    power: bool = False,
    save: PathLike | None = None,
    detector_axis_deg: float | None = None,
) -> xr.Dataset:
    """Read a folder of Touchstone files (S21) or time-domain traces as one scan of fields.

    Parameters
    ----------
    pattern
        The files. `*` is any text, and `{angle_deg}`, `{analyzer_deg}` or the name of any other
        column of a long table takes a number from each file's name.
    reference
        A file or a pattern for the empty beam, by which the fields are divided. Several are
        interpolated in the order of all the files' names.
    gate_ps
        How much of the traces to keep after the pulse. By default it is all that they share.
    reverse_time
        A later pulse has a smaller time in the files.
    power
        Keep only the power, for a detector whose phase cannot be trusted.
    save
        A file for the long table.
    detector_axis_deg
        As for `read_table`.

    Returns
    -------
    xarray.Dataset
        The scan that `read_table` gives of that table. Its `read_warnings` also name the files that
        did not match.

    Notes
    -----
    In `*-{angle_deg}`, the first dash only separates. Names are ordered with 9 before 10, and a
    reference is never also a sample. All traces get the same gate, which counts from the last
    strong pulse, so that a crossed one keeps its phase. References get it around their own pulse.

    Traces give frequencies about 1/(the gate's length) apart, which include the multiples of
    0.05 THz, where the reference and the strongest traces stand above their noise. `field_sd` is
    from each trace's noise floor. It leaves out the references' noise, which scales a frequency's
    fields together. Sweeps must all have the same frequencies, and keep those from 10 GHz on.
    """
    table = gather_table(pattern, reference, gate_ps, reverse_time, power, save)
    sheet = Sheet.of_columns(Path(pattern), table.columns)
    scan = scan_from_sheet(sheet, None, None, detector_axis_deg)
    return scan.assign_attrs(read_warnings=[*table.warnings, *scan.attrs["read_warnings"]])


def gather_table(
    pattern: PathLike,
    reference: PathLike | None = None,
    gate_ps: float | None = None,
    reverse_time: bool = False,
    power: bool = False,
    save: PathLike | None = None,
) -> GatheredTable:
    """The table behind `gather`, with a row for each file and frequency."""
    references = find_files(reference).paths if reference else []
    found = find_files(pattern, apart_from=frozenset(path.resolve() for path in references))
    if taken := _OWN_COLUMNS & found.numbers.keys():
        raise InputError(f"{pattern}: {taken.pop()} comes from inside the files, not their names")
    frequency_thz, fields, sd, remarks = _spectra(found.paths, references, gate_ps, reverse_time)
    warnings = [*found.warnings, *_file_warnings(found, references, save), *remarks]
    if references:
        fields, sd, remarks = _over_references(fields, sd, found.paths, references)
        warnings += remarks
    columns = {name: np.array(each)[:, None] for name, each in found.numbers.items()}
    columns["frequency_thz"] = frequency_thz
    readings = reading_variables(fields, sd)
    kept = ("intensity", "intensity_sd") if power else FIELD_VARIABLES
    columns |= {name: readings[name] for name in kept if not np.isnan(readings[name]).all()}
    if power:
        columns["single_frequency"] = np.ones(1)
    columns = {name: np.broadcast_to(each, fields.shape).ravel() for name, each in columns.items()}
    if save:
        write_columns(save, (), columns)
    return GatheredTable(columns, found.paths, references, warnings)


def _spectra(
    files: list[Path], references: list[Path], gate_ps: float | None, reverse_time: bool
) -> tuple[Floats, Complexes, Floats, Sequence[str]]:
    """The frequencies, the fields and their noise as (files + references, bands), and warnings."""
    paths = [*files, *references]
    sweeps = [path for path in paths if is_touchstone(path)]
    if sweeps and (others := [path for path in paths if not is_touchstone(path)]):
        raise InputError(
            f"{sweeps[-1].name} is a Touchstone file and {others[-1].name} is not; "
            "narrow the pattern to one kind, as by its ending"
        )
    if not sweeps:
        from ..analysis.tds import scan_spectra

        traces = [t.reversed() if reverse_time else t for t in read_traces(files, references)]
        frequency_thz, fields, sd, warnings = scan_spectra(
            traces[: len(files)], traces[len(files) :], gate_ps
        )
        return frequency_thz, fields, np.broadcast_to(sd[:, None], fields.shape), warnings
    if gate_ps is not None or reverse_time:
        raise InputError(f"{sweeps[-1].name} is a sweep, and only traces can be gated or reversed")
    frequency_thz, fields = read_sweeps(sweeps)
    inside = (frequency_thz >= RANGE_THZ[0]) & (frequency_thz <= RANGE_THZ[1])
    outside = f"{(~inside).sum():,} of its {len(inside):,} frequencies are outside {RANGE_TEXT}"
    if not inside.any():
        raise InputError(f"{files[0]}: {outside}; check the unit in its line that starts with #")
    left_out = Notice("frequencies_left_out", f"{files[0].name}: {outside}, and were left out.")
    fields = fields[:, inside]
    no_sd = np.full(fields.shape, np.nan)
    return frequency_thz[inside], fields, no_sd, [] if inside.all() else [left_out]


def _over_references(
    fields: Complexes, sd: Floats, files: list[Path], references: list[Path]
) -> tuple[Complexes, Floats, list[Notice]]:
    from ..analysis.tds import between_references

    order = {path: k for k, path in enumerate(sorted([*files, *references], key=name_order))}
    places, known = ([order[path] for path in each] for each in (files, references))
    count, warnings = len(files), []
    air = between_references(fields[count:], known, places)
    air[air == 0] = np.nan
    with np.errstate(invalid="ignore"):
        ratio = fields[:count] / air
    # The noise that all files take from the references alike is a gain, and no noise of a reading.
    shares = np.array([np.interp(places, known, each) for each in np.eye(len(known))]).T
    air_sd = np.sqrt((shares - shares.mean(axis=0)) ** 2 @ sd[count:] ** 2)
    if len(known) > 1 and not any(known[0] < place < known[-1] for place in places):
        text = (
            "By their names, no file was measured between two references, so each was divided by "
            "the nearest one. To follow a drift, begin the names with the time or a counter."
        )
        warnings.append(Notice("references_not_interleaved", text))
    size = np.sqrt(np.nansum(np.abs(fields[count:]) ** 2, axis=-1))
    if size.max() > _MAX_DRIFT * size.min():
        text = (
            f"{references[size.argmin()].name} has only {size.min() / size.max():.0%} of the field "
            f"of {references[size.argmax()].name}. All references must be of the same empty beam, "
            "with the analyzer at one angle."
        )
        warnings.append(Notice("references_differ", text))
    return ratio, np.hypot(sd[:count], np.abs(ratio) * air_sd) / np.abs(air), warnings


def _file_warnings(
    found: NamedFiles, references: Sequence[Path], save: PathLike | None
) -> Iterator[Notice]:
    used = {Path(path).resolve() for path in (*found.paths, *references, save) if path}
    folders = dict.fromkeys(path.parent for path in found.paths)
    if others := [p for folder in folders for p in files_in(folder) if p.resolve() not in used]:
        text = f"These files did not match, and were left out: {_listed(others)}."
        yield Notice("files_not_matched", text)
    alike: dict[tuple[float, ...], list[Path]] = {}
    for path, *numbers in zip(found.paths, *found.numbers.values(), strict=True):
        alike.setdefault(tuple(numbers), []).append(path)
    if repeats := [path for paths in alike.values() if len(paths) > 1 for path in paths]:
        text = (
            f"Files with the same numbers are repeats, which an analysis averages: "
            f"{_listed(repeats)}. If they are not, narrow the pattern or add a name in braces."
        )
        yield Notice("files_repeat", text)


def _listed(paths: Sequence[Path]) -> str:
    return first_few([path.name for path in paths], _NAMES_LISTED)
