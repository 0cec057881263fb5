"""A wafer or a film with free carriers, by Drude's model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from .._sample import MAX_CONDUCTIVITY_S_PER_M, MAX_SCATTERING_TIME_FS, SamplePlate
from ._layered import Layered, LayerValues
from ._parameter import ModelSetting, Parameter, Values

# From high-resistivity silicon to silver, and from a disordered metal to a cold, pure crystal.
_SEARCHED_S_PER_M, _SEARCHED_FS = np.geomspace(1e-2, 1e8, 61), np.geomspace(3, 3000, 7)


class Drude(Layered):
    """The free carriers of the layer that is marked as `fitted`, or else of the first.

    With the conductivity σ at zero frequency and the scattering time τ, they add
    iσ / (ε₀·ω·(1 − iωτ)) to the square of the layer's own index. A surface in reflection needs no
    thickness.
    """

    def __init__(self, setting: ModelSetting | None = None) -> None:
        super().__init__(setting)
        (layer,) = self._fitted
        thickness_mm, sd_mm = layer.thickness_mm, self._thickness_sd_mm(layer)
        bounds_mm = thickness_mm / 2, thickness_mm * 2
        self.parameters = (
            Parameter(
                "conductivity_s_per_m",
                layer.conductivity_s_per_m,
                "S/m",
                (0, MAX_CONDUCTIVITY_S_PER_M),
                label="conductivity",
            ),
            Parameter(
                "scattering_time_fs",
                layer.scattering_time_fs,
                "fs",
                (0, MAX_SCATTERING_TIME_FS),
                label="scattering time",
            ),
            self._index_parameter(),
            *self._parameters_of_other_layers(),
        )
        if self.setting.sample.has_thickness:
            thickness = Parameter("thickness_mm", thickness_mm, "mm", bounds_mm, sd_mm)
            self.parameters += (replace(thickness, group="thickness"),)
            self.derived = [Parameter("sheet_resistance_ohm", unit="Ω", label="sheet resistance")]

    def _only_plate(self, **defaults: object) -> SamplePlate:
        setting = self.setting
        if setting.geometry.reflection and not setting.sample.has_thickness:
            defaults |= {"thickness_mm": 1.0, "thick": True}
        return super()._only_plate(**defaults)

    def _fitted_values(self, stated: LayerValues, at_thz: Floats, values: Values) -> LayerValues:
        return stated._replace(**{name: values[name] for name in stated._fields if name in values})

    def search_grid(self, parameters: Sequence[Parameter]) -> Values:
        return {
            "conductivity_s_per_m": _SEARCHED_S_PER_M[:, None],
            "scattering_time_fs": _SEARCHED_FS,
        }

    def varies_with_frequency(self, parameters: Sequence[Parameter]) -> bool:
        return [each.name for each in parameters] == ["scattering_time_fs"]

    def band_values(self, frequency_thz: Floats, values: Values) -> Values:
        if not self.derived:
            return {}
        siemens = values["conductivity_s_per_m"] * values["thickness_mm"] * 1e-3
        return {"sheet_resistance_ohm": 1 / np.where(siemens > 0, siemens, np.nan)}

    def assumptions(self) -> list[str]:
        (layer,) = self._fitted
        facts = [f"{self._index_fact()} without the carriers"]
        if self.derived:
            sd_mm = self._thickness_sd_mm(layer)
            facts.insert(0, f"thickness {layer.thickness_mm:.6g} ± {sd_mm:.2g} mm")
        return self._described("Drude's carriers", facts)
