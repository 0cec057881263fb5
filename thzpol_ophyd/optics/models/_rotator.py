"""A sample that turns the plane of polarization, alone or behind a plate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Complexes, Floats
from .._jones import rotator_jones
from .._mueller import rotator_mueller
from ._layered_plate import LayeredPlate
from ._parameter import ModelSetting, Parameter, Values
from ._protocol import SampleModel

_ROTATION = (
    Parameter("rotation_deg", unit="°", bounds=(-180, 180), label="rotation"),
    # Optical activity goes as the first or second power of frequency, and Faraday rotation as none.
    Parameter("rotation_power", 1.0, bounds=(-1, 4), sd=1.0),
)
# The search begins within ±90°, which holds every rotation that does not vary with frequency.
_FINE_STEPS = 121
_SEARCHED_DEG = np.arange(-90.0, 91.0, 7.5)


class Rotator(SampleModel):
    """A rotation by ρ · (f/f₀)^power, which is positive from horizontal towards +45°.

    If the sample has a thickness, the light first passes a `LayeredPlate`, which is fitted too.
    """

    axis_label = LayeredPlate.axis_label

    def __init__(self, setting: ModelSetting | None = None) -> None:
        super().__init__(setting)
        self._plate = LayeredPlate(setting) if self.setting.sample.has_thickness else None
        self.has_axis = self._plate is not None
        self.parameters = (*_ROTATION, *(self._plate.parameters if self._plate else ()))
        if self._plate:
            self.optical_path_mm = self._plate.optical_path_mm
            self.echo_path_mm = self._plate.echo_path_mm
            self.assumed_values = dict(self._plate.assumed_values)

    def jones(
        self, frequency_thz: Floats, /, rotation_deg: Floats, rotation_power: Floats, **plate: Any
    ) -> Complexes:
        turn = rotator_jones(self._angle_deg(frequency_thz, rotation_deg, rotation_power))
        return turn @ self._plate.jones(frequency_thz, **plate) if self._plate else turn

    def mueller(
        self, frequency_thz: Floats, /, rotation_deg: Floats, rotation_power: Floats, **plate: Any
    ) -> Floats:
        turn = rotator_mueller(self._angle_deg(frequency_thz, rotation_deg, rotation_power))
        return turn @ self._plate.mueller(frequency_thz, **plate) if self._plate else turn

    def _angle_deg(self, frequency_thz: Floats, rotation_deg: Floats, power: Floats) -> Floats:
        return np.asarray(rotation_deg * (frequency_thz / self.reference_thz) ** power)

    def search_grid(self, parameters: Sequence[Parameter]) -> Values:
        if self._plate is None:
            return {"rotation_deg": np.linspace(-90, 90, _FINE_STEPS)}
        return {"rotation_deg": _SEARCHED_DEG[:, None], **self._plate.search_grid(parameters)}

    def further_grids(self, values: Values, parameters: Sequence[Parameter]) -> Iterator[Values]:
        yield {**values, "rotation_deg": np.linspace(-180, 180, 2 * _FINE_STEPS)}
        # The first grid is coarse in the rotation, which can hide a weak plate.
        if self._plate:
            yield {**values, **self._plate.search_grid(parameters)}
            yield from self._plate.further_grids(values, parameters)

    def degenerate_values(self, values: Values) -> Iterator[Values]:
        return self._plate.degenerate_values(values) if self._plate else iter([values])

    def is_same_sample(self, values: Values, others: Values) -> bool:
        return self._plate is not None and self._plate.is_same_sample(values, others)

    def preference(self, values: Values) -> tuple[float, ...]:
        of_plate = self._plate.preference(values) if self._plate else ()
        return (*of_plate, *super().preference(values))

    def band_values(self, frequency_thz: Floats, values: Values) -> Values:
        angle_deg = self._angle_deg(frequency_thz, values["rotation_deg"], values["rotation_power"])
        of_plate = self._plate.band_values(frequency_thz, values) if self._plate else {}
        return {"rotation_deg": angle_deg, **of_plate}

    def assumptions(self) -> list[str]:
        if self._plate is None:
            return []
        return [*self._plate.assumptions(), "The rotation comes after the plate."]
