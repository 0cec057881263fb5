"""Calibrations, one JSON file each."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING
from urllib.parse import quote

from ..errors import CatalogError, InputError
from ..optics import Wheel
from ._folder import Folder, storing, write_atomically

if TYPE_CHECKING:
    from ..analysis import Calibration


def add(folder: Folder, calibration: Calibration) -> None:
    path = folder.calibrations / f"cal-{quote(calibration.id, safe='')}.json"
    with storing("the calibration", folder.root):
        write_atomically(path, [calibration.model_dump_json(indent=1).encode(), b"\n"])


def _stored(folder: Folder) -> list[Calibration]:
    # Most folders have none, and the analysis is slow to import.
    if not (paths := sorted(folder.calibrations.glob("cal-*.json"))):
        return []
    from ..analysis import Calibration

    found = []
    for path in paths:
        # Passing over a damaged one would quietly put an older calibration in its place.
        try:
            found.append(Calibration.parse(json.loads(path.read_bytes()), "it"))
        except ValueError as error:
            raise CatalogError(f"{path} is damaged; restore or remove it ({error})") from None
    return found


def by_id(folder: Folder, id: str) -> Calibration:
    found = [each for each in _stored(folder) if id and each.id.startswith(id)]
    found = [each for each in found if each.id == id] or found
    if len(found) != 1:
        amount = "more than one" if found else "no"
        raise InputError(f"{amount} calibration in {folder.root} has the id {id!r}")
    return found[0]


def newest(folder: Folder, wheel: Wheel, simulated: bool, bench: str | None) -> Calibration | None:
    fitting = [
        each
        for each in _stored(folder)
        if (each.wheel_id, each.simulated, each.bench) == (wheel.id, simulated, bench)
        and each.analyzers_deg == wheel.analyzers_deg
        and tuple(band.frequency_thz for band in each.bands) == wheel.frequencies_thz
    ]
    return max(fitting, key=lambda each: each.time, default=None)
