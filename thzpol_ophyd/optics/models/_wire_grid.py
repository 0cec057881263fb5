"""A wire grid, or any other linear polarizer."""

import numpy as np

from ..._util.arrays import Complexes, Floats
from .._jones import diagonal_jones
from ._parameter import ModelSetting, Parameter, Values
from ._protocol import SampleModel


class WireGrid(SampleModel):
    """A polarizer whose leak along the wires grows as a power of frequency.

    The field passes by t across the wires, and by t · leak · (f/f₀)^power · exp(i·phase) along
    them. Only a scan with readings of the empty beam shows t, when `absorption` is freed.
    """

    axis_label = "Transmission axis"

    def __init__(self, setting: ModelSetting | None = None) -> None:
        super().__init__(setting)
        # Without S3, the sign of the leak's phase does not show.
        least_phase_deg = -180 if self.setting.measures_s3 else 0
        self.parameters = (
            Parameter("leak", 0.03, bounds=(0, 1), label="field leak"),
            Parameter("leak_phase_deg", 90.0, "°", bounds=(least_phase_deg, 180)),
            Parameter("leak_power", 1.0, bounds=(-1, 4), sd=1.0),
            Parameter("field_transmission", 1.0, bounds=(0, 1), sd=0.0, group="absorption"),
        )

    def jones(
        self,
        frequency_thz: Floats,
        /,
        leak: Floats,
        leak_phase_deg: Floats,
        leak_power: Floats,
        field_transmission: Floats,
    ) -> Complexes:
        size = leak * (frequency_thz / self.reference_thz) ** leak_power
        along_wires = size * np.exp(1j * np.radians(leak_phase_deg))
        return diagonal_jones(field_transmission, field_transmission * along_wires)

    def band_values(self, frequency_thz: Floats, values: Values) -> Values:
        leak = values["leak"] * (frequency_thz / self.reference_thz) ** values["leak_power"]
        return {"leak": leak, "extinction_db": -20 * np.log10(np.maximum(leak, 1e-10))}
