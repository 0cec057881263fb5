"""Measuring the rest of a raster that ended early."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator

from thzpol_ophyd import keys
from thzpol_ophyd.dataset import scan_geometry
from thzpol_ophyd.errors import InputError

from ._arguments import call
from ._raster import Raster, checked_raster, say_raster_duration
from .stubs import Metadata

if TYPE_CHECKING:
    from thzpol_ophyd.session import Attachment

# The endings of the settings that place a stage's coordinates: ours, ophyd's and ophyd-async's.
_FRAME_SETTINGS = ("_zero", "_sign", "offset", "offset_dir")
_SAME_DEG = 0.05


def resume_raster(
    lab: "Attachment", run: str = "last", *, md: Metadata | None = None
) -> MsgGenerator[str]:
    """Measure the pixels that an aborted or killed raster lacks. The parts read back as one image.

    The instrument, the sample, and the zero and sign of each stage must be as they were.

    Parameters
    ----------
    run
        A scan id, a uid or its start, or `last`.
    md
        Metadata, which wins over that of the first part.
    """
    store = lab.require_store()
    uid = store.find(run)
    descriptors, documents = [], {}
    for kind, document in store.documents(uid):
        documents[kind] = document
        if kind == "descriptor":
            descriptors.append(document)
    start = documents["start"]
    name = f"scan {start.get('scan_id')}"
    if start.get("plan_name") != "raster_scan" or "grid" not in start:
        raise InputError(f"{name} is a {start.get('plan_name')}; only a raster can be resumed")
    if "stop" not in documents:
        raise InputError(f"{name} is still running")
    lab.check_same_instrument(start, name, md)

    entry = keys.attached_entries(start).get(lab.instrument.name, start)
    slow, fast = (
        (lab.device(motor), *extent, count)
        for motor, extent, count in zip(
            start["motors"], start["extents"], start["shape"], strict=True
        )
    )
    angle_deg = start.get("angle_deg", entry.get("angle_deg"))
    rotation = lab.devices.get("rotation") if angle_deg is not None else None
    recorded = _recorded_settings(lab, entry, descriptors)
    for stage in (slow[0], fast[0], rotation):
        if stage is not None:
            yield from _check_same_frame(stage, recorded, name)
    raster = yield from checked_raster(
        [lab.device(detector) for detector in start["detectors"]],
        slow,
        fast,
        start["plan_args"]["snake"],
        start["plan_args"]["fly"],
        rotation,
        None if rotation is None else angle_deg,
    )
    raster = replace(raster, done=_measured(lab, uid, raster))
    if (
        raster.done
        and "incidence" in lab.devices
        and "incidence_deg" not in entry.get("geometry", {})
    ):
        then_deg = scan_geometry(store.read(uid, polarimeter=lab.instrument.name)).incidence_deg
        if abs((yield from bps.rd(lab.devices["incidence"])) - then_deg) > _SAME_DEG:
            raise InputError(f"{name} was made at {then_deg:g}° of incidence: move the stage there")
    if not raster.rows():
        raise InputError(f"{name} is complete: no pixel is missing")
    kept: Metadata = {key: start[key] for key in ("sample", "operator", "series") if key in start}
    for descriptor in descriptors:
        if polarimeter := keys.find_polarimeters(start, descriptor).get(lab.instrument.name):
            kept["calibration"] = polarimeter.calibration
    yield from say_raster_duration([raster])
    return (
        yield from raster.plan({**kept, "resumes": keys.resumed_uid(start) or uid, **(md or {})})
    )


def _recorded_settings(
    lab: "Attachment", entry: Mapping[str, Any], descriptors: list[Any]
) -> dict[str, Any]:
    """The devices' settings during the run, by data key."""
    tables = entry.get("configuration", {}).get("devices", {})
    settings = {
        f"{lab.devices[name].name}_{key}": value
        for name, table in tables.items()
        if name in lab.devices
        for key, value in table.items()
    }
    for descriptor in descriptors:
        for device in descriptor.get("configuration", {}).values():
            settings |= device.get("data", {})
    return settings


def _check_same_frame(stage: Any, recorded: Mapping[str, Any], name: str) -> MsgGenerator[None]:
    settings = yield from call(getattr(stage, "read_configuration", dict))
    for key, reading in (settings or {}).items():
        if key.endswith(_FRAME_SETTINGS) and key in recorded:
            then, now = recorded[key], reading["value"]
            is_close = isinstance(now, float) and math.isclose(then, now, abs_tol=1e-6)
            if then != now and not is_close:
                raise InputError(
                    f"{name} was made with {key} = {then}, which is now {now}, so its pixels "
                    "would lie elsewhere on the sample: put that setting back, or start anew"
                )


def _measured(lab: "Attachment", uid: str, raster: Raster) -> frozenset[tuple[float, float]]:
    try:
        scan = lab.require_store().read(uid, polarimeter=lab.instrument.name)
    except InputError:
        # It ended before its first pixel.
        return frozenset()
    repeats = scan["repeats"]
    is_measured = repeats.values > 0
    columns = []
    for axis, planned in zip(raster.axes, (raster.slow_mm, raster.fast_mm), strict=True):
        positions = scan[axis].broadcast_like(repeats).transpose(*repeats.dims).values[is_measured]
        nearest = {
            position: planned[int(np.abs(np.subtract(planned, position)).argmin())]
            for position in set(positions.tolist())
        }
        columns.append([nearest[position] for position in positions.tolist()])
    return frozenset(zip(*columns, strict=True))
