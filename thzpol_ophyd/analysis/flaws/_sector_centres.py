"""Filters of one band that were cut separately, so that each state has a centre of its own.

Only a model of the sample shows this, so a fit adds it, where the states contradict each other.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...optics.models import Values
from ..equation import States
from ._flaw import Flaw

# As a share of the centre. A laser cuts slots of 0.5 mm to about 2 µm.
_CENTRE_SD = 0.004


class SectorCentres(Flaw):
    """`slope` gives the change of the sample's matrix with the filter's centre, as a share of that.

    `empty` (bands, states) has the empty beam's readings. Wafers weigh the states by their squares,
    and so measure that mean of the centres. These errors count from it.
    """

    term = "sector_centres"
    advice = "The filters of a band have different centres: cut them from one sheet, in one pass."

    def __init__(self, slope: Callable[[Values], Numbers], states: States, empty: Floats) -> None:
        self._slope, self._states = slope, states
        self._shares = empty**2 / np.sum(empty**2, axis=-1, keepdims=True)
        self.parameters = [self.errors(self.term, empty.shape[-1], per_band=True)]

    def reading(self, reading: Floats, values: Values) -> Floats:
        shifts = _CENTRE_SD * values[self.term]
        shifts = shifts - np.vecdot(shifts, self._shares)[..., None]
        turned = replace(self._states, angle_deg=self._states.angle_deg + values["axis_deg"])
        return np.asarray(reading + shifts[..., None, :, :] * turned.readings(self._slope(values)))
