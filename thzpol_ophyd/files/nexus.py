"""Scans as a NeXus file of the definition NXoptical_spectroscopy, with units and a default plot."""

import io
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from .._util.file_endings import NEXUS_ENDINGS, require_ending
from ..dataset import (
    INCIDENCE,
    scan_dims,
    scan_geometry,
    scan_positions,
    scan_readings,
    scan_states,
    scan_unit,
)
from ._text import PathLike, write_bytes

if TYPE_CHECKING:
    import xarray as xr

_DEFINITION = "NXoptical_spectroscopy"
_DEFINITION_VERSION = "v2026.01"
_DEFINITION_URL = f"https://manual.nexusformat.org/classes/applications/{_DEFINITION}.html"
_UNITS_BY_SUFFIX = {"deg": "degree", "thz": "THz", "mm": "mm", "nm": "nm", "s": "s", "ps": "ps"}
_NOTES = ("wheel", "states", "geometry", "calibration", "read_warnings")
_READINGS = {
    "intensity": "intensity",
    "field_re": "real part of the field",
    "field_im": "imaginary part of the field",
    "trace": "raw trace",
}
_PLOTS = {
    "aolp_deg": "angle of linear polarization",
    "dolp": "degree of linear polarization",
    "dop": "degree of polarization",
    "ellipticity_deg": "ellipticity angle",
    "transmission": "transmission",
    **{f"s{number}": f"Stokes S{number}" for number in range(4)},
    **{name: f"{what} behind each analyzer" for name, what in _READINGS.items()},
    **{f"reference_{name}": f"{what} of the empty beam" for name, what in _READINGS.items()},
}


@dataclass(frozen=True)
class NexusEntry:
    """One scan of a NeXus file. Each of `records` is kept with it as a note in JSON."""

    scan: "xr.Dataset"
    start_time: float
    operator: str = ""
    records: Mapping[str, Any] = field(default_factory=dict)


def write_nexus(
    scan: "xr.Dataset",
    path: PathLike,
    *,
    start_time: float,
    operator: str = "",
    records: Mapping[str, Any] | None = None,
) -> None:
    """Write a scan that has its Stokes values. Each of `records` is kept as a note in JSON.

    An older file stays as it was if anything fails.
    """
    write_nexus_entries([NexusEntry(scan, start_time, operator, records or {})], path)


def write_nexus_entries(entries: Sequence[NexusEntry], path: PathLike) -> None:
    """Write several scans, as `entry1`, `entry2` and so on. A single one is `entry`."""
    require_ending(Path(path), NEXUS_ENDINGS)
    names = [f"entry{n}" for n in range(1, len(entries) + 1)] if len(entries) > 1 else ["entry"]
    # The file is made in memory, because HDF5 crashes the program when a disk is full.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(NX_class="NXroot", default=names[0], creator="thzpol-ophyd")
        for name, entry in zip(names, entries, strict=True):
            _write_entry(_group(file, name, "NXentry"), entry)
    write_bytes(Path(path), [image.getvalue()])


def _write_entry(group: Any, entry: NexusEntry) -> None:
    scan, about = entry.scan, entry.scan.attrs
    name = str(about.get("sample", {}).get("name") or "sample")
    title = f"{name} (SIMULATED)" if about.get("simulated") else name
    has_aolp = "aolp_deg" in scan and scan["aolp_deg"].notnull().any()
    group.attrs["default"] = "aolp" if has_aolp else "intensity"
    group["definition"] = _DEFINITION
    group["definition"].attrs.update(version=_DEFINITION_VERSION, URL=_DEFINITION_URL)
    beam = "reflection" if scan_geometry(scan).reflection else "transmission"
    group["experiment_type"] = f"{beam} spectroscopy"
    group["title"] = title
    group["entry_identifier"] = str(about.get("uid", ""))
    group["start_time"] = datetime.fromtimestamp(entry.start_time, UTC).astimezone().isoformat()
    group["program_name"] = "thzpol-ophyd"
    group["program_name"].attrs["version"] = version("thzpol-ophyd")
    _describe_instrument(group, scan)
    _describe_sample(group, scan)
    if entry.operator:
        _group(group, "user", "NXuser")["name"] = entry.operator
    for quantity in _PLOTS:
        if quantity in scan:
            _plot(group, quantity, scan, title)
    readings, dims = _group(group, "readings", "NXcollection"), scan_dims(scan)
    still = (name for name, each in scan.coords.items() if not each.dims)
    for key in map(str, (*still, *scan_positions(scan), *scan.data_vars)):
        is_plotted = key.removesuffix("_sd") in _PLOTS and scan[key].dims != dims
        # Scripts for the first release's files look for the transmission here.
        if not is_plotted or key.startswith("transmission"):
            _variable(readings, key, scan)
    conditions = _group(group, "conditions", "NXcollection")
    for key, condition in about.get("conditions", {}).items():
        _field(conditions, key, condition["value"], condition["units"])
    if fit := entry.records.get("fit"):
        _describe_fit(group, fit, is_outdated=bool(entry.records.get("amended_since_fit")))
    provenance = _group(group, "provenance", "NXcollection")
    described = {key: about.get(key) for key in _NOTES}
    for key, value in {**described, **entry.records}.items():
        if value:
            note = _group(provenance, key, "NXnote")
            note["type"] = "application/json"
            note["data"] = json.dumps(value)


def _units(name: str, scan: "xr.Dataset") -> str:
    # The name of another detector's reading says nothing reliable of its unit.
    if scan_unit(scan, name) or name in scan_readings(scan):
        return scan_unit(scan, name)
    name = name.removesuffix("_sd")
    # A calibration makes Stokes values relative to the beam that it saw.
    is_raw_stokes = name in ("s0", "s1", "s2", "s3") and not scan.attrs.get("calibration")
    if is_raw_stokes or name.endswith("intensity"):
        return str(scan["intensity"].attrs.get("units") or ("V" if "wheel" in scan.attrs else ""))
    return _UNITS_BY_SUFFIX.get(name.rpartition("_")[2], "")


def _group(parent: Any, name: str, nx_class: str) -> Any:
    group = parent.create_group(name)
    group.attrs["NX_class"] = nx_class
    return group


def _field(group: Any, name: str, values: Any, units: str) -> str:
    """Returns the field's name, which has only the characters that NeXus allows."""
    allowed = re.sub(r"\W", "_", name, flags=re.ASCII)
    while allowed in group:
        allowed += "_"
    if np.asarray(values).dtype.kind in "UO":
        values = np.asarray(values).astype(h5py.string_dtype())
    dataset = group.create_dataset(allowed, data=values)
    dataset.attrs["units"] = "degree" if units == "deg" else units
    if allowed != name:
        dataset.attrs["long_name"] = name
    return allowed


def _in_viewing_order(name: str, scan: "xr.Dataset") -> "xr.DataArray":
    """A viewer draws the last two dimensions, and steps through the bands and states."""
    return scan[name].transpose(*scan["intensity"].dims[-2:], ..., missing_dims="ignore")


def _variable(group: Any, name: str, scan: "xr.Dataset") -> str:
    return _field(group, name, _in_viewing_order(name, scan).values, _units(name, scan))


def _plot(entry: Any, name: str, scan: "xr.Dataset", title: str) -> None:
    group = _group(entry, name.removesuffix("_deg"), "NXdata")
    group["title"] = f"{title}: {_PLOTS[name]}"
    group.attrs["signal"] = _variable(group, name, scan)
    if f"{name}_sd" in scan:
        errors = _in_viewing_order(f"{name}_sd", scan).values
        _field(group, f"{name}_errors", errors, _units(name, scan))
    axes = []
    for index, dim in enumerate(map(str, _in_viewing_order(name, scan).dims)):
        # Points on no grid have their positions beside `point`, and bands their wavelengths.
        beside = [str(n) for n, each in scan.coords.items() if each.dims == (dim,) and n != dim]
        fields = [_variable(group, each, scan) for each in (*beside, dim)]
        for each in fields:
            group.attrs[f"{each}_indices"] = np.uint32(index)
        axes.append(fields[0] if dim == "point" and len(beside) == 1 else fields[-1])
    group.attrs["axes"] = np.array(axes, dtype=h5py.string_dtype())


def _describe_instrument(entry: Any, scan: "xr.Dataset") -> None:
    instrument = _group(entry, "instrument", "NXinstrument")
    _group(instrument, "beam_incident", "NXbeam")["parameter_reliability"] = "nominal"
    incidence_deg = np.asarray(scan.get(INCIDENCE, scan_geometry(scan).incidence_deg), float)
    _field(instrument, "angle_of_incidence", incidence_deg, "degree")
    detector = _group(instrument, "detector_polarimeter", "NXdetector")
    has_bands = len(scan_states(scan).bands) > 1
    detector["detector_channel_type"] = "multichannel" if has_bands else "single-channel"


def _describe_sample(entry: Any, scan: "xr.Dataset") -> None:
    known = scan.attrs.get("sample", {})
    sample = _group(entry, "sample", "NXsample")
    sample["name"] = str(known.get("name", ""))
    if isinstance(known.get("thickness_mm"), int | float):
        _field(sample, "thickness", float(known["thickness_mm"]), "mm")
    if "angle_deg" in scan.coords:
        _field(sample, "rotation_angle", np.atleast_1d(scan["angle_deg"].values) * 1.0, "degree")


def _describe_fit(entry: Any, fit: Mapping[str, Any], is_outdated: bool) -> None:
    process = _group(entry, "fit", "NXprocess")
    process["program"] = "thzpol-ophyd"
    results = _group(process, "results", "NXparameters")
    for name, value in fit.items():
        if name.startswith(("delta_n", "axis_deg")) and isinstance(value, int | float):
            _field(results, name, value, "degree" if name.startswith("axis") else "")
    if fit.get("headline"):
        results["headline"] = str(fit["headline"])
    if isinstance(describes_data := (fit.get("goodness") or {}).get("describes_data"), bool):
        results["describes_data"] = describes_data
    if is_outdated:
        results["sample_was_amended_after_fit"] = True
