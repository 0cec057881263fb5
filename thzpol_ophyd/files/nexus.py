"""A scan as a NeXus file, with units, uncertainties and a default plot."""

import json
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_UNITS = {"deg": "degree", "thz": "THz", "mm": "mm", "s": "s"}
_PLOTS = {
    "aolp_deg": "angle of linear polarization",
    "dolp": "degree of linear polarization",
    "s0": "Stokes S0",
    "s1": "Stokes S1",
    "s2": "Stokes S2",
    "intensity": "intensity behind each analyzer",
    "reference_intensity": "intensity of the empty beam",
}
# A viewer draws the last two dimensions, and steps through the others.
_LEADING = ("frequency_thz", "analyzer_deg")


def _units(name: str, scan: "xr.Dataset") -> str:
    # A calibration makes Stokes values relative to the beam that it saw.
    is_raw_stokes = name in ("s0", "s1", "s2") and not scan.attrs.get("calibration")
    if is_raw_stokes or name.endswith("intensity"):
        return "V"
    return _UNITS.get(name.rpartition("_")[2], "")


def _group(parent: Any, name: str, nx_class: str) -> Any:
    group = parent.create_group(name)
    group.attrs["NX_class"] = nx_class
    return group


def _field(group: Any, name: str, values: Any, units: str) -> Any:
    field = group.create_dataset(name, data=values)
    field.attrs["units"] = units
    return field


def _plot(entry: Any, name: str, scan: "xr.Dataset", title: str) -> Any:
    values = scan[name].transpose(*_LEADING, ..., missing_dims="ignore")
    axes = [str(dim) for dim in values.dims]
    group = _group(entry, name.removesuffix("_deg"), "NXdata")
    group.attrs["signal"] = name
    group.attrs["axes"] = np.array(axes, dtype=h5py.string_dtype())
    group["title"] = f"{title}: {_PLOTS[name]}"
    units = _units(name, scan)
    _field(group, name, values.values, units)
    _field(group, f"{name}_errors", scan[f"{name}_sd"].transpose(*axes).values, units)
    for index, axis in enumerate(axes):
        _field(group, axis, scan[axis].values, _units(axis, scan))
        group.attrs[f"{axis}_indices"] = index
    return group


def _note(entry: Any, name: str, value: Any) -> None:
    note = _group(entry, name, "NXnote")
    note["type"] = "application/json"
    note["data"] = json.dumps(value)


def _describe_sample(entry: Any, scan: "xr.Dataset") -> None:
    known = scan.attrs.get("sample", {})
    sample = _group(entry, "sample", "NXsample")
    sample["name"] = str(known.get("name", ""))
    if isinstance(known.get("thickness_mm"), int | float):
        _field(sample, "thickness", float(known["thickness_mm"]), "mm")
    if "angle_deg" in scan.coords:
        _field(sample, "rotation_angle", np.atleast_1d(scan["angle_deg"].values), "degree")


def _describe_fit(entry: Any, fit: Mapping[str, Any]) -> None:
    process = _group(entry, "fit", "NXprocess")
    process["program"] = "thzpol-ophyd"
    results = _group(process, "results", "NXparameters")
    for name, value in fit.items():
        if name.startswith(("delta_n", "axis_deg")) and isinstance(value, int | float):
            _field(results, name, value, "degree" if name.startswith("axis") else "")


def _write(
    file: Any, scan: "xr.Dataset", start_time: float, operator: str, records: Mapping[str, Any]
) -> None:
    about = scan.attrs
    name = str(about.get("sample", {}).get("name") or "sample")
    title = f"{name} (SIMULATED)" if about.get("simulated") else name
    file.attrs.update(NX_class="NXroot", default="entry", creator="thzpol-ophyd")
    entry = _group(file, "entry", "NXentry")
    entry.attrs["default"] = "aolp"
    entry["title"] = title
    entry["entry_identifier"] = str(about.get("uid", ""))
    entry["start_time"] = datetime.fromtimestamp(start_time, UTC).astimezone().isoformat()
    entry["program_name"] = "thzpol-ophyd"
    entry["program_name"].attrs["version"] = version("thzpol-ophyd")
    _describe_sample(entry, scan)
    if operator:
        _group(entry, "user", "NXuser")["name"] = operator
    for quantity in _PLOTS:
        if quantity in scan:
            _plot(entry, quantity, scan, title)
    others = _group(entry, "readings", "NXcollection")
    for key, variable in scan.data_vars.items():
        if str(key).removesuffix("_sd") not in _PLOTS:
            values = variable.transpose(*_LEADING, ..., missing_dims="ignore").values
            _field(others, str(key), values, _units(str(key), scan))
    if records.get("fit"):
        _describe_fit(entry, records["fit"])
    provenance = _group(entry, "provenance", "NXcollection")
    for key, value in {"wheel": about["wheel"], **records}.items():
        if value:
            _note(provenance, key, value)


def write_nexus(
    scan: "xr.Dataset",
    path: str | os.PathLike[str],
    *,
    start_time: float,
    operator: str = "",
    records: Mapping[str, Any] | None = None,
) -> None:
    """Write a scan that has its Stokes values. Each of `records` is kept as a note in JSON.

    An older file stays as it was if anything fails.
    """
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        try:
            with h5py.File(partial, "w") as file:
                _write(file, scan, start_time, operator, records or {})
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"{target}: cannot be written: {cause}") from None
