"""Detector, amplifier and converter: from a signal's strength to 14-bit records."""

import math

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Floats
from ..config import Simulation
from ..drivers import Acquisition

# The sum of the harmonics' amplitudes behind the open sector, with nothing in the beam.
OPEN_V = 0.168

_HARMONICS = np.arange(1, 25)
_PULSE = 1 / (1 + 1j * _HARMONICS / 9) ** 2
_PULSE /= np.abs(_PULSE).sum()
_PICKUP = np.pad([0.6 * np.exp(0.9j), 0.3 * np.exp(2.1j), 0.1 * np.exp(-1.3j)], (0, 21))
_TABLE_LENGTH = 4096

# Fig 4: the open sector stands 97 dB above the floor's SD of 6 counts, whose mean is 24 counts.
_COUNT_V = OPEN_V / 10 ** (97 / 20) / 6
_QUADRATURE_SD_V = 24 * _COUNT_V / math.sqrt(math.pi / 2)
_PAPER_RECORD_LENGTH = 200_000
# Half a converter step, without which rounding would make weak signals non-linear.
_DITHER_CODES = 2.0

_RATE_WANDER = 0.5e-6
_RATE_PERIOD_S = 60.0


class Receiver:
    def __init__(self, simulation: Simulation, pickup: float, rng: np.random.Generator) -> None:
        self._simulation = simulation
        self._pickup_v = pickup * OPEN_V
        self._rng = rng

    def power(self, signal_v: Floats, turns: int = 1) -> tuple[Floats, Floats]:
        """What a power detector as good as the comb reads, and its uncertainty."""
        sd_v = np.full_like(signal_v, _QUADRATURE_SD_V / np.linalg.norm(_PULSE) / math.sqrt(turns))
        if self._simulation.has_noise:
            return self._rng.normal(signal_v, sd_v), sd_v
        return signal_v, sd_v / 100

    def record(
        self,
        buffer: NDArray[np.int16],
        starts: NDArray[np.int64],
        signal_v: Floats,
        time_s: Floats,
        acquisition: Acquisition,
    ) -> None:
        """Write a record at each of `starts`: left-aligned codes, full scale at `range_v`."""
        from ._synthesis import synthesize

        codes_per_v = 65536 / acquisition.range_v
        rate_hz = self._simulation.rep_rate_hz * (
            1 + _RATE_WANDER * np.sin(2 * np.pi * time_s / _RATE_PERIOD_S)
        )
        is_passed = _HARMONICS * self._simulation.rep_rate_hz < 0.49 * acquisition.sample_rate_hz
        # Records shorter than the paper's keep its signal-to-noise ratio.
        length = min(acquisition.record_length, _PAPER_RECORD_LENGTH)
        noise_v = _QUADRATURE_SD_V * math.sqrt(length / 2) if self._simulation.has_noise else 0.0
        synthesize(
            buffer,
            starts,
            acquisition.record_length,
            signal_v * codes_per_v,
            rate_hz / acquisition.sample_rate_hz,
            self._rng.random(len(starts)),
            self._rng.integers(0, 2**64, len(starts), dtype=np.uint64),
            _period(np.where(is_passed, _PULSE, 0)),
            _period(np.where(is_passed, _PICKUP, 0)) * self._pickup_v * codes_per_v,
            max(noise_v * codes_per_v, _DITHER_CODES),
        )


def _period(harmonics: NDArray[np.complex128]) -> Floats:
    """One period of the waveform, with its first value again at the end."""
    wave = np.fft.irfft(np.append(0, harmonics), _TABLE_LENGTH) * _TABLE_LENGTH / 2
    return np.append(wave, wave[0])
