"""The simulated optics that turn on either side of the sample, up to the analyzer."""

from collections.abc import Callable, Sequence

import numpy as np

from .._util.arrays import Floats
from ..config import Simulation, SteppedConfig
from ..optics import Passband
from ._mueller import mueller_of, through
from ._rough import input_leak
from ._waveplate import CoatedWaveplate, Waveplate
from .samples import two_axes

_POLARIZER_ERROR_DEG = 1.0


class Train:
    """The generator and the retarder of `stepped`, or none of them, in these passbands.

    The plates and the sample all vary across a band. So each band is cut into narrow `slices`,
    which pass them one by one before they are added. A bench with a generator has coated plates.
    """

    def __init__(
        self,
        passbands: Sequence[Passband],
        stepped: SteppedConfig | None,
        simulation: Simulation,
        leak_field: float,
    ) -> None:
        self.angles_deg = stepped.angles_deg if stepped else {}
        plates = {}
        if stepped:
            kind = CoatedWaveplate if stepped.has_generator else Waveplate
            stated = (
                ("input_retarder", stepped.input_waveplate, 3),
                ("retarder", stepped.waveplate, 1),
            )
            plates = {
                role: kind(plate, simulation, serial) for role, plate, serial in stated if plate
            }
        by_band = [
            max((plate.slices(band) for plate in plates.values()), key=len, default=[(band, 1.0)])
            for band in passbands
        ]
        self.slices = tuple(part for parts in by_band for part, _ in parts)
        leak = input_leak(simulation, np.array([part.centre_thz for part in self.slices]))
        # The Stokes vector of the field (1, leak) in each slice, or one for all of them.
        leak = leak if leak.any() else leak[:1]
        across = np.abs(leak) ** 2
        self.behind_first_grid = np.column_stack(
            [1 + across, 1 - across, 0 * across, 2 * leak.imag]
        )
        self._shares = np.array([share for parts in by_band for _, share in parts])
        self._first_slices = np.cumsum([0, *map(len, by_band[:-1])])
        self._mueller = {
            role: np.array([*map(plate.mueller, self.slices)]) for role, plate in plates.items()
        }
        if "polarizer" in self.angles_deg:
            rng = np.random.default_rng([simulation.flaws_seed, *b"polarizer"])
            error_deg = _POLARIZER_ERROR_DEG * rng.uniform(-1, 1) if simulation.has_flaws else 0.0
            # Wires are inductive, so what they leak is in quadrature.
            self._mueller["polarizer"] = mueller_of(two_axes(1, -1j * leak_field, error_deg))

    def transmit(
        self,
        source: Floats,
        sample: Floats,
        sample_deg: Floats,
        stage_deg: Callable[[str], Floats],
    ) -> Floats:
        """What reaches the analyzer of the source's Stokes vectors, as (times, bands, 4).

        `sample` has the Mueller matrix in each slice. `stage_deg` gives a stage's angles.
        """
        light = source
        for role in ("polarizer", "input_retarder", "sample", "retarder"):
            if role == "sample":
                light = through(sample, light, sample_deg[:, None])
            elif role in self._mueller:
                # A polarizer with one angle may have no stage.
                is_fixed = role == "polarizer" and len(self.angles_deg[role]) == 1
                angle_deg = self.angles_deg[role] if is_fixed else stage_deg(role)[:, None]
                light = through(self._mueller[role], light, angle_deg)
        return np.add.reduceat(light * self._shares[:, None], self._first_slices, axis=1)
