"""The columns of tables that calibrate a polarimeter: known states of light, and standards."""

import numpy as np

from ..._util.arrays import Floats
from ..delimited import LENGTH_MM
from ._columns import Columns, is_written_in_blocks

KNOWN_STOKES = tuple(f"known_s{component}" for component in range(4))

_DEFAULT_THICKNESS_SD_MM = 0.001


def read_known_states(columns: Columns) -> dict[str, Floats]:
    """The Stokes values of the light in each row, or nothing if the table gives none."""
    found = {name: columns.take(name.replace("_", "")) for name in KNOWN_STOKES}
    if any(found.values()) and not all(found.values()):
        lacking = ", ".join(name for name, column in found.items() if not column)
        raise columns.sheet.missing(lacking, "; a known state needs all four Stokes values")
    known = {name: columns.settings(column[0]) for name, column in found.items() if column}
    if known:
        columns.sheet.require(known["known_s0"] >= 0, "known_s0 is negative")
    return known


def read_standards(columns: Columns) -> dict[str, Floats]:
    """The thickness and index of the plate in each row, or nothing if the table gives none."""
    sheet = columns.sheet
    thickness, index = sheet.find("thickness", LENGTH_MM), sheet.find("nordinary", {})
    if not (thickness and index):
        return {}
    columns.take_index(thickness[0])
    columns.take_index(index[0])
    thickness_mm = columns.settings(thickness[0]) * _unit_mm(columns, *thickness)
    sheet.require(thickness_mm >= 0, "the thickness is negative")
    n_ordinary = _of_plates(columns, index[0], thickness_mm, empty_beam=1.0)
    n_ordinary = columns.settings(index[0], n_ordinary)
    sheet.require((n_ordinary >= 1) | (thickness_mm == 0), "n_ordinary is below 1")
    standards = {"thickness_mm": thickness_mm, "n_ordinary": n_ordinary}
    if spread := columns.take("thickness(?:sd|std|err|error)", LENGTH_MM):
        sd_mm = _of_plates(columns, spread[0], thickness_mm, empty_beam=0.0)
        sd_mm = sd_mm * _unit_mm(columns, *spread)
        sheet.require(~(sd_mm < 0), "the thickness's uncertainty is negative")
        if np.isnan(sd_mm).any():
            sheet.warn(
                "thickness_sd_assumed",
                f"Where the {sheet.label(spread[0])} is empty, the thickness was taken to be "
                f"known to {_DEFAULT_THICKNESS_SD_MM:g} mm. "
                "Fill it in if you know better.",
            )
        standards["thickness_sd_mm"] = np.nan_to_num(sd_mm, nan=_DEFAULT_THICKNESS_SD_MM)
    return standards


def _of_plates(columns: Columns, index: int, thickness_mm: Floats, *, empty_beam: float) -> Floats:
    """A column that may be left empty in the rows of the empty beam."""
    values = columns.sheet.column(index, gaps=True).copy()
    is_plate = thickness_mm > 0
    if is_written_in_blocks(values[is_plate]):
        filled = values.copy()
        filled[is_plate] = columns.settings(index, values[is_plate])
        # A value holds only for rows of the same thickness.
        same_plate = np.diff(thickness_mm, prepend=np.nan) == 0
        if same_plate[is_plate & np.isnan(values)].all():
            values = filled
    return np.where(~is_plate & np.isnan(values), empty_beam, values)


def _unit_mm(columns: Columns, index: int, unit_mm: float | None) -> float:
    if unit_mm is None:
        raise columns.sheet.error(
            f"{columns.sheet.label(index)} needs a unit: end its name with _mm"
        )
    return unit_mm
