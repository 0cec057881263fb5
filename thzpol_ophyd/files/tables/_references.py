"""The columns of tables that calibrate a polarimeter: known states of light, and standards."""

import numpy as np

from ..._util.arrays import Floats
from ..delimited import LENGTH_MM
from ._table import Table, is_written_in_blocks

KNOWN_STOKES = tuple(f"known_s{component}" for component in range(4))

_DEFAULT_THICKNESS_SD_MM = 0.001


def read_known_states(table: Table) -> dict[str, Floats]:
    """The Stokes values of the light in each row, or nothing if the table gives none."""
    found = {name: table.take(name.replace("_", "")) for name in KNOWN_STOKES}
    if any(found.values()) and not all(found.values()):
        lacking = ", ".join(name for name, column in found.items() if not column)
        raise table.missing(lacking, "; a known state needs all four Stokes values")
    known = {name: table.settings(column[0]) for name, column in found.items() if column}
    if known:
        table.require(known["known_s0"] >= 0, "known_s0 is negative")
    return known


def read_standards(table: Table) -> dict[str, Floats]:
    """The thickness and index of the plate in each row, or nothing if the table gives none."""
    thickness, index = table.find("thickness", LENGTH_MM), table.find("nordinary", {})
    if not (thickness and index):
        return {}
    table.taken.add(thickness[0])
    table.taken.add(index[0])
    thickness_mm = table.settings(thickness[0]) * _unit_mm(table, *thickness)
    table.require(thickness_mm >= 0, "the thickness is negative")
    n_ordinary = _of_plates(table, index[0], thickness_mm, empty_beam=1.0)
    n_ordinary = table.settings(index[0], n_ordinary)
    table.require((n_ordinary >= 1) | (thickness_mm == 0), "n_ordinary is below 1")
    standards = {"thickness_mm": thickness_mm, "n_ordinary": n_ordinary}
    if spread := table.take("thickness(?:sd|std|err|error)", LENGTH_MM):
        sd_mm = _of_plates(table, spread[0], thickness_mm, empty_beam=0.0)
        sd_mm = sd_mm * _unit_mm(table, *spread)
        table.require(~(sd_mm < 0), "the thickness's uncertainty is negative")
        if np.isnan(sd_mm).any():
            table.warn(
                "thickness_sd_assumed",
                f"Where the {table.label(spread[0])} is empty, the thickness was taken to be "
                f"known to {_DEFAULT_THICKNESS_SD_MM:g} mm. "
                "Fill it in if you know better.",
            )
        standards["thickness_sd_mm"] = np.nan_to_num(sd_mm, nan=_DEFAULT_THICKNESS_SD_MM)
    return standards


def _of_plates(table: Table, index: int, thickness_mm: Floats, *, empty_beam: float) -> Floats:
    """A column that may be left empty in the rows of the empty beam."""
    values = table.column(index, gaps=True).copy()
    is_plate = thickness_mm > 0
    if is_written_in_blocks(values[is_plate]):
        filled = values.copy()
        filled[is_plate] = table.settings(index, values[is_plate])
        # A value holds only for rows of the same thickness.
        same_plate = np.diff(thickness_mm, prepend=np.nan) == 0
        if same_plate[is_plate & np.isnan(values)].all():
            values = filled
    return np.where(~is_plate & np.isnan(values), empty_beam, values)


def _unit_mm(table: Table, index: int, unit_mm: float | None) -> float:
    if unit_mm is None:
        raise table.error(f"{table.label(index)} needs a unit: end its name with _mm")
    return unit_mm
