"""The columns of a polarizer and a retarder before the sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ...dataset import behind_generator
from ...optics import AnalyzerStates
from ..delimited import ANGLE_DEG
from ._grouping import group_numbers
from ._long import RETARDER, first_rows_of_states, read_optic
from ._readings import Readings
from ._table import Table

# A grid that lacks some rows still has more than this share of its settings and states.
_WELL_FILLED = 0.5


def read_generator(
    table: Table,
    readings: Readings,
    known: AnalyzerStates,
    recorded_axes: Sequence[str] | None,
    by: str | None,
) -> tuple[Readings, dict[str, Floats]]:
    """The readings, and the generator's angles in each row unless they joined the states.

    They stay apart if they form a grid with the states, so that each has its own Stokes values.
    """
    angles = {}
    for name, (index, unit_deg) in _find_columns(table).items():
        is_further = table.name(index) in (recorded_axes or ()) or name != table.name(index) == by
        is_described = any(state.angles_deg[name] is not None for state in readings.states)
        # In an export, what is neither an axis nor in the states is some detector's reading.
        is_reading = recorded_axes is not None and not known.has_generator
        if is_further or (is_reading and len(np.unique(table.values[:, index])) > 1):
            continue
        table.taken.add(index)
        if not is_described and not np.isnan(table.column(index, gaps=True)).all():
            angles[name] = read_optic(table, index, unit_deg)
    if not angles:
        return readings, {}
    setting = group_numbers(len(table.values), angles.values())
    state = group_numbers(len(setting), [setting, readings.first_state])
    width = readings.intensity.shape[1]
    is_grid = (state.max() + 1) * width > _WELL_FILLED * (setting.max() + 1) * len(readings.states)
    is_always_in_beam = np.isfinite([*angles.values()]).all()
    is_known = known.has_generator and not any(s in known.states for s in readings.states)
    if is_always_in_beam and (by in angles or (is_grid and not is_known)):
        return readings, angles
    states = tuple(
        behind_generator(each, {name: values[row] for name, values in angles.items()})
        for row in first_rows_of_states(table, state)
        for each in readings.states[readings.first_state[row] :][:width]
    )
    return replace(readings, states=states, first_state=state * width), {}


def _find_columns(table: Table) -> dict[str, tuple[int, float | None]]:
    retarder = table.find(f"input{RETARDER}", ANGLE_DEG)
    # A "polarizer angle" may be that of a sample, and a "polarizer" with no unit may be a label.
    bare = "polari[sz]er(?:angle)?" if retarder else "polari[sz]er(?=.)"
    polarizer = table.find(f"inputpolari[sz]er(?:angle)?|{bare}", ANGLE_DEG)
    found = {"polarizer_deg": polarizer, "input_retarder_deg": retarder}
    return {name: each for name, each in found.items() if each and each[0] in table.remaining()}
