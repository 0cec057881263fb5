"""The columns of a table that say where the stages stood."""

from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Floats
from ...dataset import INCIDENCE
from ..delimited import ANGLE_DEG, LENGTH_MM
from ._table import Table, numbered

ANGLE = "(?:sample|stage|rotation|polari[sz]er)?(?:angle|theta)|(?:sample)?rotation"
LENGTH = "(?:stage|position|pos)?{axis}(?:position|pos)?"

_INCIDENCE = "(?:angleof)?incidence(?:angle)?|incidentangle|aoi(?=.)"
_TURN_RAD = 6.3
# Angles that are called radians are degrees if they span more turns or take wider steps than this.
_MAX_TURNS = 10
_MAX_STEP_RAD = 1.6


def read_stages(
    table: Table, recorded_axes: Sequence[str] | None
) -> tuple[dict[str, Floats], dict[str, float]]:
    """The stages that are axes, with a position for each row, and those that stood still.

    `recorded_axes` are those that an exported table names.
    """
    stages = {}
    if found := table.take(ANGLE, ANGLE_DEG):
        stages["angle_deg"] = read_angles(table, *found)
    for axis in "yx":
        found = table.take(LENGTH.format(axis=axis), LENGTH_MM)
        if found and found[1]:
            stages[f"{axis}_mm"] = table.settings(found[0]) * found[1]
        elif found and np.unique(table.values[:, found[0]]).size > 1:
            raise table.error(f"column {table.name(found[0])} needs a unit: name it {axis}_mm")
    moving = {name for name, values in stages.items() if np.ptp(values) > 0}
    if recorded_axes is not None:
        axes = moving | set(recorded_axes)
    elif moving - {"angle_deg"} or "angle_deg" not in stages:
        axes = moving | {"y_mm", "x_mm"}
    else:
        return {"angle_deg": stages["angle_deg"]}, {}
    return (
        {name: values for name, values in stages.items() if name in axes},
        {name: float(values[0]) for name, values in stages.items() if name not in axes},
    )


def read_incidence(table: Table, *, is_export: bool) -> dict[str, Floats]:
    """The angle of incidence in each row by its name, or nothing if the table gives none."""
    # In an export, a column of a like name is some other device's.
    pattern = "incidence(?=deg$)" if is_export else _INCIDENCE
    if (found := table.find(pattern, ANGLE_DEG)) is None:
        return {}
    index, unit_deg = found
    if unit_deg is None and index not in table.numeric_columns():
        return {}
    table.taken.add(index)
    angle_deg = read_angles(table, index, unit_deg)
    table.require(
        np.abs(angle_deg) < 90, f"{table.label(index)} must be below 90°, from the normal"
    )
    return {INCIDENCE: angle_deg}


def read_angles(
    table: Table, index: int, unit_deg: float | None, values: Floats | None = None
) -> Floats:
    """A column of angles in degrees. Those that seem to be in another unit are refused."""
    angle = table.settings(index) if values is None else values
    distinct = np.unique(angle[~np.isnan(angle)])
    largest = np.abs(distinct).max(initial=0)
    if unit_deg is None and largest < _TURN_RAD and (distinct % 1).any():
        raise table.error(
            f"the angles in {table.label(index)} may be radians; end its name with _deg or _rad"
        )
    if unit_deg == ANGLE_DEG["rad"] and largest > _TURN_RAD:
        has_wide_steps = len(distinct) > 1 and np.median(np.diff(distinct)) > _MAX_STEP_RAD
        if has_wide_steps or not (distinct % 0.5).any() or largest > _MAX_TURNS * _TURN_RAD:
            raise table.error(
                f"{table.label(index)} reaches {largest:g} radians, which is "
                f"{largest / (2 * np.pi):.1f} turns; if these are degrees, end its name with _deg"
            )
    # Rounded, since angles in radians are seldom written with every digit.
    return angle if unit_deg in (None, 1) else np.round(angle * (unit_deg or 1), 6)


def read_point_numbers(table: Table) -> Floats | None:
    """The column `point`. Labels in it, such as H and V, are numbered in order of appearance."""
    if (found := table.take("point")) is None:
        return None
    if found[0] not in table.faults:
        return table.settings(found[0])
    labels, numbers = numbered(table.text_column(found[0]))
    table.warn(
        "points_numbered",
        f"The points were numbered from 0, in this order: {', '.join(labels):.200}.",
    )
    return table.settings(found[0], numbers)
