"""The simulated retarders: a bare plate of quartz with its echoes, and a coated plate."""

from itertools import pairwise
from statistics import NormalDist

import numpy as np

from .._util.arrays import Floats
from ..config import Simulation
from ..optics import C_MM_THZ, Curve, Passband, Retarder
from ._mueller import band_mueller, turn_matrix
from .samples import slab_transmission, true_spectrum, two_axes

_N_FAST, _N_SLOW = 2.108, 2.155
_THICKNESS_ERROR = 0.03
_AXIS_ERROR_DEG = 1.0
# A coated plate is made of layers, so its retardance and its axis wander with frequency. Its slow
# axis loses up to this share of the field.
_RETARDANCE_WANDER, _AXIS_WANDER_DEG, _LOSS = 0.05, 1.0, 0.01
_WANDER_RAD_PER_OCTAVE = 4.0
# A band is cut between these numbers of standard deviations, as if it were a Gaussian. The slices
# are finer than the plate's fringes, which would otherwise beat with them.
_SLICED_SD, _SLICES_PER_FRINGE, _SLICES = 2.6, 2.5, (12, 48)
_FINE_POINTS, _POINTS_PER_SLICE = 40_001, 21


class Waveplate:
    """A bare plate that is cut for about the stated retardance, and mounted about as stated.

    One that is stated to be achromatic is a plate of the right thickness for each band.
    """

    def __init__(self, stated: Retarder, simulation: Simulation, serial_number: int) -> None:
        self._stated, self._simulation = stated, simulation
        rng = np.random.default_rng([simulation.flaws_seed, serial_number])
        self._flaw_size = 1.0 if simulation.has_flaws else 0.0
        thickness_error, axis_error = self._flaw_size * rng.uniform(-1, 1, 2)
        self._fast_axis_deg = stated.fast_axis_deg + _AXIS_ERROR_DEG * axis_error
        self._waves = stated.retardance_deg / 360 * (1 + _THICKNESS_ERROR * thickness_error)
        self._wander_rad = rng.uniform(0, 2 * np.pi, 3)

    def slices(self, passband: Passband) -> list[tuple[Passband, float]]:
        """Parts of a band across which the plate hardly varies, with their shares of the power."""
        if not self._stated.frequency_thz:
            return [(passband, 1.0)]
        fringe_thz = C_MM_THZ / (2 * _N_SLOW * self._thickness_mm(passband))
        return _sliced(passband, self._simulation, fringe_thz)

    def mueller(self, passband: Passband) -> Floats:
        """Its matrix in a band or a slice of one, when its stage reads 0."""
        simulation, thickness_mm = self._simulation, self._thickness_mm(passband)
        frequency_thz, weight = true_spectrum(passband, simulation).sampled(_N_SLOW * thickness_mm)
        fast, slow = (
            slab_transmission(frequency_thz, n, thickness_mm, echoes=not simulation.ideal)
            for n in (_N_FAST, _N_SLOW)
        )
        return turn_matrix(band_mueller(two_axes(fast, slow, 0), weight), self._fast_axis_deg)

    def _thickness_mm(self, passband: Passband) -> float:
        wavelength_mm = C_MM_THZ / (self._stated.frequency_thz or passband.centre_thz)
        return float(self._waves * wavelength_mm / (_N_SLOW - _N_FAST))


class CoatedWaveplate(Waveplate):
    """A plate without echoes, whose retardance, axis and loss differ from band to band."""

    def mueller(self, passband: Passband) -> Floats:
        frequency_thz, weight = true_spectrum(passband, self._simulation).sampled()
        size = self._flaw_size
        phase_rad = self._wander_rad + _WANDER_RAD_PER_OCTAVE * np.log2(passband.centre_thz)
        of_retardance, of_axis, of_loss = np.sin(phase_rad)
        waves = self._waves * (1 + size * _RETARDANCE_WANDER * of_retardance)
        waves *= frequency_thz / (self._stated.frequency_thz or frequency_thz)
        slow = (1 - size * _LOSS * (3 + of_loss) / 4) * np.exp(2j * np.pi * waves)
        axis_deg = self._fast_axis_deg + size * _AXIS_WANDER_DEG * of_axis
        return band_mueller(two_axes(np.ones_like(slow), slow, axis_deg), weight)


def _sliced(
    passband: Passband, simulation: Simulation, fringe_thz: float
) -> list[tuple[Passband, float]]:
    """Adjacent parts of a band's true spectrum, each with its share of the power."""
    spectrum = true_spectrum(passband, simulation)
    if spectrum.shape is None:
        return [(passband, 1.0)]
    fine_thz = np.linspace(max(spectrum.low_thz, 1e-3), spectrum.high_thz, _FINE_POINTS)
    power = np.cumsum(spectrum.shape(fine_thz))
    power, share_below = power / power[-1], NormalDist().cdf
    sd_thz = np.ptp(np.interp([share_below(-0.5), share_below(0.5)], power, fine_thz))
    count = int(np.clip(2 * _SLICED_SD * sd_thz / fringe_thz * _SLICES_PER_FRINGE, *_SLICES))
    edges = np.array([0, *map(share_below, np.linspace(-_SLICED_SD, _SLICED_SD, count + 1)), 1])
    edges_thz = np.interp(edges, power, fine_thz)
    # A flat spectrum keeps a real bench from applying its source to the slices a second time.
    flat = Curve(frequency_thz=(0.0, 2 * spectrum.high_thz), value=(1.0, 1.0))
    parts = []
    for (low_thz, high_thz), share in zip(pairwise(edges_thz), np.diff(edges), strict=True):
        at_thz = np.linspace(low_thz, high_thz, _POINTS_PER_SLICE)
        curve = Curve(frequency_thz=at_thz.tolist(), value=spectrum.shape(at_thz).tolist())
        parts.append((Passband(passband.centre_thz, curve=curve, spectra=(flat,)), float(share)))
    return parts
