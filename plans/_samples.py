"""One rotation scan for each sample of a list."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator

from thzpol_ophyd.catalog import clean_metadata
from thzpol_ophyd.config import load_material
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import Sample

from ._arguments import check_positions
from ._duration import MOUNTING, say_duration
from ._rotation import checked_rotation
from .stubs import Metadata, mount

if TYPE_CHECKING:
    from thzpol_ophyd.session import Attachment

_PLACES = {"x_mm": "x", "y_mm": "y"}


def sample_list(
    lab: "Attachment",
    samples: list[dict[str, Any]] | str,
    start: float = 0.0,
    stop: float = 180.0,
    num: int = 19,
    *,
    with_reference: bool = False,
    md: Metadata | None = None,
) -> MsgGenerator[list[str]]:
    """Scan each sample in turn, as runs that share a `series` id. All are checked first.

    Parameters
    ----------
    samples
        A list, or the name of a CSV file with a row for each sample. Each has the keys of
        `[sample]`, and anything else under `details`. With `x_mm` or `y_mm`, the stages bring it
        into the beam. Without, the holder takes the last one out and mounts it.
    start, stop, num
        As in `rotation_scan`.
    with_reference
        Measure the empty beam before and after each scan.
    md
        Metadata for every run.
    """
    from thzpol_ophyd.analysis import load_sample_model

    detectors, rotation = [lab.device("polarimeter")], lab.device("rotation")
    reference = lab.device("holder") if with_reference else None
    scan = yield from checked_rotation(detectors, rotation, start, stop, num, reference)
    series = str(uuid.uuid4())
    queue = []
    for where, entry in _entries(samples).items():
        sample = {key: value for key, value in entry.items() if key not in (*_PLACES, "details")}
        model = Sample.parse(sample, where).model
        try:
            load_sample_model(model)
            place = {lab.device(_PLACES[key]): entry[key] for key in _PLACES if key in entry}
            for stage, position in place.items():
                yield from check_positions(stage, [position])
            holder = None if place else lab.device("holder")
            details = {"sample_details": entry["details"]} if "details" in entry else {}
            metadata = {"series": series, **(md or {}), **details, "sample": sample}
            queue.append((place, holder, clean_metadata(metadata)))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    yield from say_duration(lambda: scan.duration(len(queue)) + MOUNTING)
    uids = []
    for place, holder, metadata in queue:
        yield from bps.checkpoint()
        for stage, position in place.items():
            yield from bps.mv(stage, position)
        if holder is not None:
            yield from mount(holder, "nothing")
            yield from mount(holder, "sample")
        uids.append((yield from scan.plan(metadata)))
    return uids


def _entries(samples: Any) -> dict[str, Mapping[str, Any]]:
    """Each sample, by the words with which an error names it."""
    if isinstance(samples, str | os.PathLike):
        from thzpol_ophyd.files import read_samples

        file = Path(samples).expanduser()
        rows = read_samples(file)
        for row in rows.values():
            if "material" in row:
                material = load_material(row["material"], file.parent)
                row["material"] = (
                    material if isinstance(material, str) else material.model_dump(mode="json")
                )
        return {f"{file}, line {line}": row for line, row in rows.items()}
    if not isinstance(samples, list | tuple) or not samples:
        raise InputError(
            'samples must be a file or a list, such as [{"name": "a", "thickness_mm": 1.0}]'
        )
    for number, entry in enumerate(samples, 1):
        if not isinstance(entry, Mapping):
            raise InputError(f"sample {number} must be a dictionary, not {entry!r:.60}")
    return {f"sample {number}": entry for number, entry in enumerate(samples, 1)}
