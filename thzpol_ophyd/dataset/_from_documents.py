"""The labelled form of a run, from the streams that its documents hold."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import keys
from .._util.arrays import Floats, Numbers
from ..errors import InputError, Notice
from ..keys import RecordedPolarimeter, ScanAxis
from ..model import suggest
from ._axes import OWN_PER_POINT, readback_name, scan_dims
from ._build import build_scan, grid_of, rounded
from ._geometry import INCIDENCE
from ._positions import requested_positions
from ._readings import FIELD_VARIABLES, reading_variables
from ._recording import Recorder, Recording, Stream, numeric_keys

if TYPE_CHECKING:
    import xarray as xr

_LOG = logging.getLogger(__name__)

_STAGE_AXES = tuple(keys.STAGE_AXES.values())
_RESERVED_NAMES = frozenset(
    {*OWN_PER_POINT, *keys.QUANTITIES, *_STAGE_AXES, *map(readback_name, _STAGE_AXES)}
    | {*keys.S3_QUANTITIES, "transmission", "intensity", "intensity_sd"}
    | {*FIELD_VARIABLES, "trace", "trace_time_ps"}
    | {"point", "reference", "frequency_thz", "analyzer_deg", "state"}
)
# Numbers in a start document that describe the plan, and not the conditions of the measurement.
_PLAN_KEYS = ("time", "scan_id", "num_points", "num_intervals")
# A stage whose readings differ by less than this, in degrees or mm, stood still.
_STILL = 0.05
_NO_INCIDENCE = Notice(
    "incidence_not_recorded",
    "The incidence stage moved or was not read, and is no axis of the plan, so normal incidence "
    "is assumed. Name it among the plan's motors, or give `incidence_deg`.",
)
_NO_REFERENCE = Notice(
    "reference_not_used",
    "The empty beam is no reference for a reflected one, so its readings are not used. Leave out "
    "`reference`.",
)


def scan_streams(start: Mapping[str, Any]) -> tuple[str, ...]:
    """The names of the streams that a run's scan is made of."""
    return ("primary", keys.REFERENCE_STREAM, *keys.baseline_streams(start))


def run_label(start: Mapping[str, Any]) -> str:
    """How messages name a run, such as `run 12`."""
    scan_id = start.get("scan_id")
    return f"run {start['uid'][:8]}" if scan_id is None else f"run {scan_id}"


def scan_from_documents(
    documents: Iterable[tuple[str, Mapping[str, Any]]], polarimeter: str | None = None
) -> xr.Dataset:
    """As `scan_from_recordings`, for the first run among these (name, document) pairs.

    The run need not have ended.
    """
    recorder = None
    for name, document in documents:
        if recorder is not None:
            recorder(name, document)
        elif name == "start":
            recorder = Recorder(document, scan_streams(document))
    if recorder is None:
        raise InputError("the documents hold no start document")
    return scan_from_recordings([recorder.recording()], polarimeter)


def as_primary(run: Recording, stream: str) -> Recording:
    """The run as it would be if this stream of a polarimeter's readings were its primary one."""
    start, streams = run.start, dict(run.streams)
    if stream != "primary":
        streams.pop("primary", None)
        if (points := streams.pop(stream, None)) is not None:
            streams["primary"] = points
            if not keys.find_axes(start, points.descriptor):
                start = {k: v for k, v in start.items() if k not in ("motors", "axes", "grid")}
    return Recording(start, streams)


def scan_from_recordings(parts: Sequence[Recording], polarimeter: str | None = None) -> xr.Dataset:
    """The raw intensities of a run in the labelled form, with every axis and scalar reading.

    Parameters
    ----------
    parts
        The run that was asked for, and then any other parts of a raster that was resumed.
    polarimeter
        The name of the polarimeter to read. It is needed only if the run has several.

    Returns
    -------
    xarray.Dataset
        The scan, without Stokes values. Its attribute `calibration` is the recorded one, and
        `conditions` holds the baseline's readings and the numbers among the run's metadata, each
        as `{"value": ..., "units": ...}`. If the run has several polarimeters, `polarimeter` names
        the one that was read. `aliases`, if present, gives the data key for a device's name.
        `geometry` is there unless the beam passed straight through.
    """
    asked = parts[0]
    parts = sorted(parts, key=lambda part: part.start["time"])
    start = parts[0].start
    recorded = _polarimeter_of_each(parts, polarimeter, asked)
    device = recorded[0]
    points = _streams_with(parts, "primary", device)
    descriptor = points[0].descriptor
    axes = keys.find_axes(start, descriptor, device.name)
    # Averaging is right for a stage that comes back, but would hide a hysteresis in anything else.
    keep_repeats = any(axis.name not in _STAGE_AXES for axis in axes)
    moved = {axis.device for axis in axes}
    unread = [motor for motor in start.get("motors") or () if motor not in moved]
    keep_repeats |= bool(unread)
    positions, per_point, units = _variables(start, points, axes)
    unit = keys.unit_of(start, descriptor, device.intensity_keys[0])
    units |= dict.fromkeys(FIELD_VARIABLES, unit)
    units["intensity"] = keys.power_unit(unit, device.states)
    per_point |= _polarimeter_extras(points, device)
    warnings = [axis.warning for axis in axes if axis.warning]
    warnings += [
        Notice(
            "motor_not_recorded",
            f"The plan moved {motor}, but its position is not recorded as a number, so it is no "
            "axis and its values are not told apart. Scan a number, or make a run for each value.",
        )
        for motor in unread
    ]
    if any(each.calibration != device.calibration for each in recorded):
        warnings.append(
            Notice(
                "parts_differ_in_calibration",
                f"The parts of {run_label(start)} differ in calibration, so the first part's is "
                "used. If the instrument changed between them, measure the whole image again.",
            )
        )
        _LOG.warning("%s", warnings[-1])
    scan = build_scan(
        positions,
        *_intensities(points, device),
        device.wheel or device.states,
        per_point=per_point,
        attrs=_attributes(parts[0], asked.start, device, warnings),
        units=units,
        keep_repeats=keep_repeats,
    )
    if (key := f"{device.name}_trace") in points[0].columns:
        grid = grid_of({axis: rounded(each) for axis, each in positions.items()}, keep_repeats)
        traces = grid.mean(_joined(points, key)) if grid else _joined(points, key)
        dims = (*scan_dims(scan), device.states.coordinate[0], "trace_time_ps")
        scan["trace"] = dims, traces, {"units": keys.unit_of(start, descriptor, key)}
        if len(device.trace_time_ps):
            scan["trace_time_ps"] = np.asarray(device.trace_time_ps, dtype=np.float64)
    if len(keys.find_polarimeters(start, descriptor)) > 1:
        scan.attrs["polarimeter"] = device.name
    if not axes:
        scan = _with_stage_positions(scan, start, points, device)
    if isinstance(start.get("grid"), Mapping) and not keep_repeats:
        scan = _on_whole_grid(scan, axes)
    if "angle_deg" not in scan.coords and device.angle_deg is not None:
        scan = scan.assign_coords(angle_deg=device.angle_deg)
    return _with_reference(_with_recorded_geometry(scan, device), parts, device)


def _warned(scan: xr.Dataset, warning: Notice) -> xr.Dataset:
    return scan.assign_attrs(read_warnings=[*scan.attrs.get("read_warnings", ()), warning])


def _with_recorded_geometry(scan: xr.Dataset, device: RecordedPolarimeter) -> xr.Dataset:
    """The angle of incidence is the scan's axis, or as stated, or where its stage stood."""
    incidence_deg = device.geometry.get(INCIDENCE)
    if INCIDENCE in scan.coords:
        incidence_deg = None
    elif device.geometry and incidence_deg is None:
        if stood := scan.attrs["conditions"].get(INCIDENCE):
            # A read-back is never exactly zero.
            incidence_deg = round(stood["value"], 6) * (abs(stood["value"]) >= _STILL)
        else:
            scan = _warned(scan, _NO_INCIDENCE)
    geometry = {INCIDENCE: incidence_deg or 0.0, "reflection": device.geometry.get("reflection")}
    return scan.assign_attrs(geometry=geometry) if any(geometry.values()) else scan


def _polarimeter_of_each(
    parts: Sequence[Recording], name: str | None, asked: Recording
) -> list[RecordedPolarimeter]:
    """The chosen polarimeter, as each part that has readings of it records it."""
    label = run_label(asked.start)
    found = [
        keys.find_polarimeters(part.start, stream.descriptor)
        for part in parts
        if (stream := part.streams.get("primary"))
    ]
    names = list(dict.fromkeys(each for part in found for each in part))
    if not names:
        lack = "readings of a polarimeter" if asked.streams.get("primary") else "points"
        raise InputError(f"{label} has no {lack} in its primary stream")
    if name is None and len(names) > 1:
        raise InputError(
            f"{label} has the polarimeters {' and '.join(names)}: choose one with `polarimeter`"
        )
    if name is not None and name not in names:
        raise InputError(f"{label} has no polarimeter named {name!r}; {suggest(name, names)}")
    chosen = name or names[0]
    return [part[chosen] for part in found if chosen in part]


def _streams_with(
    parts: Sequence[Recording], name: str, device: RecordedPolarimeter
) -> list[Stream]:
    streams = (part.streams.get(name) for part in parts)
    return [stream for stream in streams if stream and device.intensity_keys[0] in stream.columns]


def _joined(streams: Sequence[Stream], key: str) -> Floats:
    return np.concatenate([stream.column(key) for stream in streams])


def _intensities(streams: Sequence[Stream], device: RecordedPolarimeter) -> tuple[Numbers, Floats]:
    """The intensities or fields and their uncertainties, as (points, bands, states)."""
    reading = device.reading_keys
    return reading.unpack({key: _joined(streams, key) for key in reading.names})


def _polarimeter_extras(points: Sequence[Stream], device: RecordedPolarimeter) -> dict[str, Floats]:
    """The clipping flag, and the open and blocked sectors of a polarimeter that reads them."""
    extras = {"clipped": _joined(points, f"{device.name}_clipped")}
    for sector in ("open", "blocked"):
        if (key := f"{device.name}_{sector}") in points[0].columns:
            extras[f"{sector}_intensity"] = _joined(points, key)
    return extras


def _free_name(key: str) -> str:
    return f"{key}_reading" if key in _RESERVED_NAMES else key


def _variables(
    start: Mapping[str, Any], points: Sequence[Stream], axes: Sequence[ScanAxis]
) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, str]]:
    """The positions, the further values of each point, and the units of both."""
    descriptor = points[0].descriptor
    positions, units = {}, {}
    unix_time_s = _joined(points, "time")
    per_point = {"time_s": unix_time_s - start["time"], "unix_time_s": unix_time_s}
    # Further variables come first, and an image is (y, x) whichever stage was the slow one.
    order = {name: place for place, name in enumerate(_STAGE_AXES, start=1)}
    for axis in sorted(axes, key=lambda axis: order.get(axis.name, 0)):
        name = axis.name if axis.name in _STAGE_AXES else _free_name(axis.name)
        positions[name] = requested_positions(axis, _joined(points, axis.position_key))
        per_point[readback_name(name)] = _joined(points, axis.readback_key) * axis.scale
        units[name] = units[readback_name(name)] = axis.unit
    used = {key for axis in axes for key in (axis.readback_key, axis.position_key)}
    for name in keys.find_polarimeters(start, descriptor):
        own = (descriptor.get("object_keys") or {}).get(name) or descriptor["data_keys"]
        used |= {key for key in own if key.startswith(f"{name}_")}
    for key in numeric_keys(descriptor):
        if key not in used:
            per_point[_free_name(key)] = _joined(points, key)
            units[_free_name(key)] = keys.unit_of(start, descriptor, key)
    return positions, per_point, units


def _attributes(
    first: Recording, asked: Mapping[str, Any], device: RecordedPolarimeter, warnings: list[str]
) -> dict[str, Any]:
    aliases = {
        name: key
        for stream in first.streams.values()
        for name, key in keys.find_aliases(first.start, stream.descriptor).items()
        if name != device.name
    }
    return {
        "sample": device.sample,
        "calibration": device.calibration,
        "simulated": device.simulated,
        "bench": device.bench,
        "uid": asked["uid"],
        "scan_id": asked.get("scan_id"),
        "plan": first.start.get("plan_name", ""),
        "plan_args": first.start.get("plan_args", {}),
        "time": first.start["time"],
        "setup_warnings": device.setup_warnings,
        "conditions": _conditions(first, device),
        **({"aliases": aliases} if aliases else {}),
        **({"read_warnings": warnings} if warnings else {}),
    }


def _conditions(run: Recording, device: RecordedPolarimeter) -> dict[str, dict[str, Any]]:
    """What held for the whole run, by which several runs can be put into one series."""
    found = {
        key: (float(value), "")
        for key, value in run.start.items()
        if type(value) in (int, float) and key not in _PLAN_KEYS
    }
    baselines = list(filter(None, map(run.streams.get, keys.baseline_streams(run.start))))
    for baseline in baselines:
        for key in numeric_keys(baseline.descriptor):
            unit = keys.unit_of(run.start, baseline.descriptor, key)
            found.setdefault(key, (float(baseline.column(key).mean()), unit))
    for stream in filter(None, (*baselines, run.streams.get("primary"))):
        for stage in keys.find_stages(run.start, stream.descriptor, device.name):
            positions = stream.column(stage.readback_key) * stage.scale
            found.pop(stage.name, None)
            if np.ptp(positions) < _STILL:
                found[stage.name] = (float(positions.mean()), stage.unit)
    return {
        key: {"value": value, "units": unit}
        for key, (value, unit) in found.items()
        if math.isfinite(value)
    }


def _with_stage_positions(
    scan: xr.Dataset,
    start: Mapping[str, Any],
    points: Sequence[Stream],
    device: RecordedPolarimeter,
) -> xr.Dataset:
    """A plan written by hand may move and read the stages without naming them as its motors."""
    for stage in keys.find_stages(start, points[0].descriptor, device.name):
        positions = rounded(_joined(points, stage.position_key) * stage.scale)
        scan = scan.assign_coords({stage.name: ("point", positions, {"units": stage.unit})})
    return scan


def _on_whole_grid(scan: xr.Dataset, axes: Sequence[ScanAxis]) -> xr.Dataset:
    """A raster that was stopped early keeps its planned size, with NaN for the missing pixels."""
    whole = {
        axis.name: np.union1d(rounded(axis.planned), scan[axis.name].values)
        for axis in axes
        if axis.name in scan.dims
    }
    if all(len(positions) == scan.sizes[name] for name, positions in whole.items()):
        return scan
    return scan.reindex(whole, fill_value={"repeats": 0})


def _with_reference(
    scan: xr.Dataset, parts: Sequence[Recording], device: RecordedPolarimeter
) -> xr.Dataset:
    if not (readings := _streams_with(parts, keys.REFERENCE_STREAM, device)):
        return scan
    if device.geometry.get("reflection"):
        return _warned(scan, _NO_REFERENCE)
    dims = ("reference", *scan["intensity"].dims[-2:])
    beam = reading_variables(*_intensities(readings, device), "reference_")
    for name, values in beam.items():
        scan[name] = dims, values, scan[name.removeprefix("reference_")].attrs
    scan["reference_time_s"] = "reference", _joined(readings, "time") - parts[0].start["time"]
    if "trace" in scan and (key := f"{device.name}_trace") in readings[0].columns:
        traces, own = _joined(readings, key), scan["trace"]
        scan["reference_trace"] = ("reference", *own.dims[-2:]), traces, own.attrs
    return scan
