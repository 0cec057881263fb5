"""What the holder can mount in the sample's place. Each of these fills the whole beam.

They stand square to it, and the arms are in line, whatever the sample's geometry is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Complexes, Floats
from ...config import Simulation
from ...errors import InputError
from .._mueller import band_mueller
from ._scattering import Entrance, Slab, in_place_of_air, stack, two_axes, without_surfaces
from ._spectra import Spectrum

_STANDARD_SD_MM = 0.001
_MAX_THICKNESS_MM, _MAX_INDEX = 100.0, 20.0
# A real bench's calibration grid leaks this share of the field at 0.33 THz, in proportion to f.
_GRID_LEAK_PER_THZ = 0.03 / 0.33


@dataclass(frozen=True)
class HolderPart:
    """A part's Jones matrices against frequency, relative to air, and its optical thickness."""

    jones: Callable[[Floats], Complexes]
    path_mm: float = 0.0

    def mueller(self, spectrum: Spectrum) -> Floats:
        frequency_thz, weight = spectrum.sampled(self.path_mm)
        return band_mueller(self.jones(frequency_thz), weight)


def holder_part(part: str, simulation: Simulation, leak_field: float) -> HolderPart:
    """The part of that name: "nothing", "polarizer" or "standard:THICKNESS_MM:N_ORDINARY".

    `leak_field` is the polarizer's, unless the bench is a real one.
    """
    if part == "nothing":
        return HolderPart(lambda frequency_thz: np.tile(np.eye(2) + 0j, (len(frequency_thz), 1, 1)))
    if part == "polarizer":
        return _polarizer(simulation, leak_field)
    kind, *numbers = str(part).split(":")
    try:
        thickness_mm, index = map(float, numbers)
    except ValueError:
        thickness_mm = index = math.nan
    if kind == "standard" and 0 <= thickness_mm <= _MAX_THICKNESS_MM and 1 <= index <= _MAX_INDEX:
        return _standard(simulation, thickness_mm, index)
    raise InputError(
        f"unknown part {part!r}; the holder takes sample, polarizer, nothing, or "
        "standard:THICKNESS_MM:N_ORDINARY, such as standard:0.525:3.4175, with a thickness up to "
        f"{_MAX_THICKNESS_MM:g} mm and an index from 1 to {_MAX_INDEX:g}"
    )


def _polarizer(simulation: Simulation, leak_field: float) -> HolderPart:
    def jones(frequency_thz: Floats) -> Complexes:
        leak = np.full_like(frequency_thz, leak_field)
        if simulation.is_real_bench:
            leak = np.minimum(_GRID_LEAK_PER_THZ * frequency_thz, 1)
        # Wires are inductive, so what they leak is in quadrature.
        return two_axes(np.ones_like(leak), -1j * leak, 0)

    return HolderPart(jones)


def _standard(simulation: Simulation, stated_mm: float, index: float) -> HolderPart:
    """An isotropic wafer. It is the same one whenever the same thickness is asked for."""
    rng = np.random.default_rng([simulation.flaws_seed, *b"standard", round(stated_mm * 1e6)])
    error_mm = _STANDARD_SD_MM * rng.standard_normal() if simulation.has_flaws else 0.0
    thickness_mm = max(stated_mm + error_mm, 0.0) if stated_mm else 0.0

    def jones(frequency_thz: Floats) -> Complexes:
        n = np.full(len(frequency_thz), index, complex)
        layer = (frequency_thz, (n, n), thickness_mm, 0)
        alone = without_surfaces(*layer) if simulation.ideal else Slab(*layer)
        wafer = stack([alone], len(frequency_thz), Entrance())
        return in_place_of_air(wafer.transmission, frequency_thz, thickness_mm)

    return HolderPart(jones, index * thickness_mm)
