"""The light that the detector really sees in a band, as frequencies and their weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...config import Simulation
from ...errors import InputError
from ...optics import C_MM_THZ, Curve, Passband, Wheel

_FWHM_PER_SD = 2 * math.sqrt(2 * math.log(2))
_GAUSSIAN_REACH_SD = 5.0
_POINTS_PER_FRINGE = 10
_MIN_POINTS, _MAX_POINTS = 41, 20_001

# A real bench's filters. Both errors are standard deviations, as shares of the stated value.
_CENTRE_SD = 0.01
_WIDTH_SD = 0.02 / 0.15
_POINTS_PER_WIDTH = 6
# A resonator's tails are long, but below and above these the source gives nothing.
_LOWEST_CENTRES, _HIGHEST_CENTRES, _SOURCE_TOP_THZ = 0.05, 3.0, 1.5
_SOURCE_PEAK_THZ = 0.35
_DETECTOR_CORNER_THZ = 0.25


@dataclass(frozen=True)
class Spectrum:
    """The intensity `shape` between two frequencies, which needs at least `min_points`.

    `centre_thz` is the band's nominal frequency. Without a shape, the light has that one alone.
    """

    centre_thz: float
    shape: Callable[[Floats], Floats] | None = None
    low_thz: float = 0.0
    high_thz: float = 0.0
    min_points: int = _MIN_POINTS
    has_long_tails: bool = False

    def sampled(self, optical_path_mm: float = 0.0) -> tuple[Floats, Floats]:
        """Frequencies that resolve the echoes of that optical path, and weights that sum to one."""
        if self.shape is None:
            return np.array([self.centre_thz]), np.ones(1)
        low_thz = max(self.low_thz, self.centre_thz / 100)
        fringes = (self.high_thz - low_thz) * 2 * optical_path_mm / C_MM_THZ
        count = min(max(self.min_points, math.ceil(fringes * _POINTS_PER_FRINGE)), _MAX_POINTS)
        frequency_thz = np.linspace(low_thz, self.high_thz, count)
        weight = self.shape(frequency_thz)
        weight[[0, -1]] /= 2
        if not weight.sum() > 0:
            raise InputError(f"the source or detector spectrum is zero at {self.centre_thz} THz")
        return frequency_thz, weight / weight.sum()


@dataclass(frozen=True)
class _SectorFilter(Passband):
    """One of a band's filters, whose frequencies are `scale` times the band's."""

    scale: float = 1.0


def wheel_filters(wheel: Wheel, simulation: Simulation) -> tuple[Passband, ...]:
    """One filter for each band, or one for each of its sectors where those differ."""
    if not (sd := simulation.size("sector_centre_sd")):
        return tuple(wheel.passbands)
    rng = np.random.default_rng([simulation.flaws_seed, *b"sectors"])
    return tuple(
        _SectorFilter(band.centre_thz, band.bandwidth, band.curve, band.spectra, float(scale))
        for band in wheel.passbands
        for scale in rng.normal(1, sd, len(wheel.analyzers_deg))
    )


def true_spectrum(stated: Passband, simulation: Simulation) -> Spectrum:
    """The spectrum of a band as it is, which only on a real bench differs from the stated one.

    What the configuration gives as a measured curve is true on every bench.
    """
    centre_thz, curve = stated.centre_thz, stated.curve
    if simulation.ideal or not (curve or stated.bandwidth):
        return Spectrum(centre_thz)
    factors = [_interpolated(each) for each in stated.spectra]
    if simulation.is_real_bench and not factors:
        factors = [_source_and_detector]
    scale = stated.scale if isinstance(stated, _SectorFilter) else 1.0

    def seen(filter_shape: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda f: np.prod([filter_shape(f / scale), *(each(f) for each in factors)], axis=0)

    if curve:
        points = max(_MIN_POINTS, 2 * len(curve.value) - 1)
        low_thz, high_thz = scale * curve.frequency_thz[0], scale * curve.frequency_thz[-1]
        return Spectrum(centre_thz, seen(_interpolated(curve)), low_thz, high_thz, points)
    if not simulation.is_real_bench:
        sd_thz = centre_thz * stated.bandwidth / _FWHM_PER_SD
        gaussian = seen(lambda f: np.exp(-0.5 * ((f - centre_thz) / sd_thz) ** 2))
        reach_thz = _GAUSSIAN_REACH_SD * sd_thz
        low_thz, high_thz = scale * (centre_thz - reach_thz), scale * (centre_thz + reach_thz)
        return Spectrum(centre_thz, gaussian, low_thz, high_thz)

    # Each filter has its own draw, so that it stays the same whichever others the wheel holds.
    rng = np.random.default_rng([simulation.flaws_seed, *b"filter", round(centre_thz * 1e6)])
    resonance_thz = centre_thz * (1 + _CENTRE_SD * rng.standard_normal())
    width = stated.bandwidth * max(1 + _WIDTH_SD * rng.standard_normal(), 0.5)
    resonator = seen(lambda f: 1 / (1 + ((f / resonance_thz - resonance_thz / f) / width) ** 2))
    low_thz = _LOWEST_CENTRES * centre_thz
    high_thz = max(_HIGHEST_CENTRES * centre_thz, _SOURCE_TOP_THZ)
    points = math.ceil(_POINTS_PER_WIDTH * (high_thz - low_thz) / (width * centre_thz))
    return Spectrum(
        centre_thz, resonator, low_thz, high_thz, max(points, _MIN_POINTS), has_long_tails=True
    )


def _interpolated(curve: Curve) -> Callable[[Floats], Floats]:
    return lambda f: np.asarray(np.interp(f, curve.frequency_thz, curve.value, left=0, right=0))


def _source_and_detector(frequency_thz: Floats) -> Floats:
    source = frequency_thz**2 * np.exp(-2 * frequency_thz / _SOURCE_PEAK_THZ)
    return np.asarray(source / (1 + (frequency_thz / _DETECTOR_CORNER_THZ) ** 2))
