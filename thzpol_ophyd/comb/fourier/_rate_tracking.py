"""The laser's rate and the noise, followed from capture to capture."""

import math

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Complexes, Floats
from ._harmonics import HalfRecords, excess_energy, harmonic_count, power
from ._rate_search import SEARCH_SHARE, RateSearch
from ._records import Records
from ._wrong_rate import RepRateError, rate_of_other_light

# How far the rate is expected to move from one batch of records to the next, as a share of it.
_DRIFT_SHARE = 3e-7
_NOISE_MEMORY_RECORDS = 4000
# The noise starts out white, as if this many records had shown it to be.
_WHITE_PRIOR_RECORDS = 15
# From this squared signal-to-noise ratio on, a record surely holds a comb.
_MIN_LIT_ENERGY = 100
_MAX_PASSES = 6
# A step of the rate that slips this many periods in a record may have landed on a side lobe.
_MAX_TRACKED_SLIP = 0.05
# Within these, `HalfRecords.at` corrects for a wrong rate to about a part in a million.
_MAX_CORRECTED_SHARE = 5e-7
_MAX_CORRECTED_TOP_SLIP = 0.1
# The nominal rate is checked again when the signal grows by this factor, as when a beam comes on.
_RECHECK_GROWTH = 2


class CombTracker:
    """Measures harmonics at the laser's present rate, for one sample rate and record length.

    `cycles` is that rate in periods per sample, and `locked` says whether a comb has been found.
    `variance` is that of one quadrature of each of the `count` harmonics, in codes squared.
    """

    def __init__(self, nominal_hz: float, sample_rate_hz: float, start: float | None) -> None:
        self._nominal_hz, self._sample_rate_hz = nominal_hz, sample_rate_hz
        self._nominal = nominal_hz / sample_rate_hz
        self.count = harmonic_count(self._nominal * (1 + SEARCH_SHARE))
        self.cycles = start or self._nominal
        self.locked = start is not None
        self.variance: Floats = np.zeros(self.count)
        self._cycles_sd = math.inf
        self._noise: Floats = np.zeros(self.count)
        self._noise_records = 0
        self._checked_swing = self._checked_amplitude = 0.0

    def measure(
        self, records: Records, rails: tuple[float, float]
    ) -> tuple[Complexes, NDArray[np.bool_]]:
        """The harmonics of records so close in time that they share a rate, and which clipped."""
        searched = not self.locked
        if searched:
            self._search(records, rails)
        self._cycles_sd = math.hypot(self._cycles_sd, _DRIFT_SHARE * self.cycles)
        for passes_left in reversed(range(_MAX_PASSES)):
            halves = HalfRecords.measure(records, self.cycles, self.count)
            clipped = (halves.extremes.min(1) <= rails[0]) | (halves.extremes.max(1) >= rails[1])
            amplitudes, noise = halves.at(self.cycles)
            variance = self._estimate_noise(amplitudes, noise, remember=False)
            energy = excess_energy(amplitudes, variance)
            lit = energy > _MIN_LIT_ENERGY
            if (lit & ~clipped).any():
                lit &= ~clipped  # what clipping adds is aliased, and pulls the rate
            cycles, sd = self.cycles, self._cycles_sd
            if lit.any():
                brightest = lit & (energy > energy[lit].max() / 20)
                cycles, sd = self._filtered_rate(*halves.rate(brightest, variance))
            step = abs(cycles - self.cycles)
            slip = step * records.length
            # A rate that has jumped looks just like darkness.
            if (not lit.any() or slip > _MAX_TRACKED_SLIP) and not searched:
                searched = True
                if self._search(records, rails):
                    continue
            self.cycles = cycles
            converged = (
                step < max(_MAX_CORRECTED_SHARE * cycles, sd)
                and slip * self.count < _MAX_CORRECTED_TOP_SLIP
            )
            if converged or not passes_left:
                break
        self._cycles_sd = sd
        amplitudes, noise = halves.at(self.cycles if converged else halves.cycles)

        # The tracker may have locked on pickup in the dark, which says nothing about the light.
        swing = float(halves.extremes.max()) - float(halves.extremes.min())
        amplitude = math.sqrt(power(amplitudes).max())
        if (
            swing > _RECHECK_GROWTH * self._checked_swing
            or amplitude > _RECHECK_GROWTH * self._checked_amplitude
        ):
            if not searched:
                self._checked_search(records, rails)
            self._checked_swing = max(swing, self._checked_swing)
            self._checked_amplitude = max(amplitude, self._checked_amplitude)
        self.variance = self._estimate_noise(amplitudes, noise, remember=True)
        return amplitudes, clipped

    def _checked_search(
        self, records: Records, rails: tuple[float, float]
    ) -> tuple[RateSearch, float | None]:
        """A search, and the rough rate near the nominal one. Light at another rate is an error."""
        search = RateSearch(records)
        rough = search.near(self._nominal)
        if other := rate_of_other_light(records, search, rough, rails[1] - rails[0]):
            raise RepRateError(self._nominal_hz, other * self._sample_rate_hz)
        return search, rough

    def _search(self, records: Records, rails: tuple[float, float]) -> bool:
        """Look for the comb afresh, and say whether it was found at another rate."""
        search, rough = self._checked_search(records, rails)
        if rough is None:
            return False
        cycles, sd = search.refine(rough)
        if self.locked and abs(cycles - self.cycles) < max(6 * sd, 0.01 / records.length):
            return False
        self.cycles, self._cycles_sd, self.locked = cycles, math.inf, True
        return True

    def _filtered_rate(self, cycles: float, sd: float) -> tuple[float, float]:
        """One step of a Kalman filter, so that a faint reading of the rate cannot spoil it."""
        known_sd = self._cycles_sd
        if math.isinf(sd):
            return self.cycles, known_sd
        if math.isinf(known_sd) or abs(cycles - self.cycles) > 5 * math.hypot(sd, known_sd):
            return cycles, sd
        gain = known_sd**2 / (known_sd**2 + sd**2)
        return self.cycles + gain * (cycles - self.cycles), sd * math.sqrt(gain)

    def _estimate_noise(self, amplitudes: Complexes, noise: Complexes, *, remember: bool) -> Floats:
        """The variance at each harmonic: a running mean, which starts anew if the noise changes."""
        from ._halves_kernel import energies

        # The dimmer records, because jitter and an error of the rate show in the bright ones.
        energy = energies(amplitudes, np.ones(self.count))
        sample = noise[energy <= np.sort(energy)[(len(energy) - 1) // 2]]
        records = len(sample)
        level = energies(sample.T.copy(), np.full(records, 0.5 / records))
        if self._noise_records:
            change = level.sum() / max(self._noise.sum(), 1e-300) - 1
            if abs(change) < 0.05 + 6 / math.sqrt(sample.size):
                known = min(self._noise_records, _NOISE_MEMORY_RECORDS)
                level = (known * self._noise + records * level) / (known + records)
                records += known
        if remember:
            self._noise, self._noise_records = level, records
        variance: Floats = (records * level + _WHITE_PRIOR_RECORDS * level.mean()) / (
            records + _WHITE_PRIOR_RECORDS
        )
        return variance + max(1e-14 * energy.max(), 1e-60)  # the kernel's own rounding
