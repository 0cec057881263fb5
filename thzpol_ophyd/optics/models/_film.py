"""A film or a gap whose thickness is to be found, alone or in a stack."""

import math
from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Floats
from ...errors import Notice
from .._jones import C_MM_THZ
from ._layered import Layered, LayerValues
from ._parameter import ModelSetting, Parameter, Values

_NM_PER_MM = 1e6
# The search reaches this many times the stated thickness, in steps of so much phase of an echo.
_REACH, _PHASE_STEP_RAD, _LEAST_STEPS, _MOST_STEPS = 4.0, 0.4, 60, 4000


class Film(Layered):
    """The thickness of the layer that is marked as `fitted`, or else of the first.

    The stated thickness only says where to search: from nothing up to four times as much.
    """

    may_lack_echoes = False

    def __init__(self, setting: ModelSetting | None = None) -> None:
        super().__init__(setting)
        (film,) = self._fitted
        self._stated_nm = _NM_PER_MM * film.thickness_mm
        self._most_nm = _REACH * self._stated_nm
        self.parameters = (
            Parameter("thickness_nm", self._stated_nm, "nm", (0, self._most_nm), label="thickness"),
            self._index_parameter(),
            *self._parameters_of_other_layers(),
        )
        self.optical_path_mm += (_REACH - 1) * film.thickness_mm * film.n_ordinary

    def _fitted_values(self, stated: LayerValues, at_thz: Floats, values: Values) -> LayerValues:
        thickness_mm = values["thickness_nm"] / _NM_PER_MM
        return stated._replace(thickness_mm=thickness_mm, n_ordinary=values["n_ordinary"])

    def search_grid(self, parameters: Sequence[Parameter]) -> Values:
        path_mm = self._most_nm / _NM_PER_MM * self._fitted[0].n_ordinary
        phase_rad = 4 * np.pi * max(self.setting.frequencies_thz) * path_mm / C_MM_THZ
        steps = min(max(math.ceil(phase_rad / _PHASE_STEP_RAD), _LEAST_STEPS), _MOST_STEPS)
        return {"thickness_nm": (np.arange(steps) + 0.5) / steps * self._most_nm}

    def preference(self, values: Values) -> tuple[float, ...]:
        return (abs(values["thickness_nm"] - self._stated_nm),)

    def warnings(self, values: Values) -> list[str]:
        if not math.isclose(values["thickness_nm"], self._most_nm, rel_tol=0.02):
            return []
        text = "The thickness is at the end of the range that was searched. State a larger one."
        return [Notice("end_of_search_range", text)]

    def assumptions(self) -> list[str]:
        facts = [f"thickness searched up to {self._most_nm:.4g} nm", self._index_fact()]
        return self._described("the thickness", facts)
