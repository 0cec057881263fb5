"""The detector's pulse and the electrical pickup, learnt from the records themselves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Complexes, Floats
from ..fourier import delay_factors, excess_energy, power
from ._projection import FAINT_SNR, fit_delays, project

# The running means span this many records: as bright as the brightest, or blocked.
_PULSE_MEMORY = 1000
_PICKUP_MEMORY = 1000
# The pulse is learnt from at most this many records of a capture. Their squared signal-to-noise
# ratio is above the minimum, and within the range below that of the brightest.
_MAX_TEACHING_RECORDS = 256
_MIN_TEACHING_ENERGY = 100
_TEACHING_ENERGY_RANGE = 1000
# Pulse and pickup are learnt anew after a change of this share, or of this many SD.
_MAX_DISTORTION = 0.02
_PICKUP_CHANGE_SD = 15


@dataclass(frozen=True)
class IntensityEstimates:
    """The intensity of each record. `log_likelihoods` is tabulated at `LEVELS` times `unit`.

    `shared_sd` is the error of the pickup, which no number of turns averages away.
    """

    intensity: Floats
    sd: Floats
    log_likelihoods: Floats | None = None
    unit: float = 0.0
    shared_sd: float = 0.0


class PulseModel:
    """The shapes of the detector's pulse and of the pickup, learnt from capture to capture.

    A record's harmonics are (intensity * pulse + pickup), delayed by the laser's phase.
    The pulse's magnitudes sum to one, so an intensity is a sum of harmonic amplitudes.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._pulse: Complexes | None = None
        self._pickup: Complexes = np.zeros(count, complex)
        # Running sums for a linear regression of the aligned records on their intensity. Its slope
        # is the pulse, and its intercept is the pickup.
        self._moments: Floats = np.zeros((2, 2))
        self._sums: Complexes = np.zeros((2, count), complex)
        self._brightest = 0.0
        # The blocked records' mean, at a delay of its own, and their mean power above the noise.
        self._blocked: Complexes = np.zeros(count, complex)
        self._blocked_power: Floats = np.zeros(count)
        self._blocked_records = 0
        self._from_clipped = False
        # What the uncertainty of the pickup's delay adds to a level's variance, in noise units.
        self._pickup_delay_variance = 0.0

    def learn_pulse(
        self, records: Complexes, variance: Floats, clipped: NDArray[np.bool_], max_pickup: float
    ) -> None:
        """Learn from the records that are plainly brighter than pickup, if any are."""
        energy = excess_energy(records, variance)
        dark = np.clip(energy.min(), 0, max_pickup**2 / variance.mean())
        lit = energy > _MIN_TEACHING_ENERGY + 2 * self._count + 4 * dark
        from_clipped = not (lit & ~clipped).any()
        if not lit.any() or (from_clipped and self._pulse is not None):
            return
        if not from_clipped:
            lit &= ~clipped
        lit &= energy > energy[lit].max() / _TEACHING_ENERGY_RANGE
        chosen = np.flatnonzero(lit)[-_MAX_TEACHING_RECORDS:]
        records, brightest = records[chosen], int(np.argmax(energy[chosen]))
        if (
            self._pulse is None
            or self._from_clipped
            or not self._add_to_regression(records, variance, brightest)
        ):
            self._from_clipped = from_clipped
            self._pulse = records[brightest] / np.abs(records[brightest]).sum()
            self._pickup = np.zeros(self._count, complex)
            # The second pass aligns the records on their mean, and not on the brightest alone.
            for _ in range(2):
                self._moments, self._sums = np.zeros((2, 2)), np.zeros_like(self._sums)
                self._brightest = 0.0
                self._add_to_regression(records, variance, None)

    def _add_to_regression(
        self, records: Complexes, variance: Floats, test_record: int | None
    ) -> bool:
        """Add records to the regression, and say whether that was done.

        It is not done if the record at `test_record` shows that the pulse has changed its shape.
        """
        pulse, pickup, unit = self._whitened(variance)
        fit = fit_delays(records / np.sqrt(variance), pulse, pickup)
        intensity = fit.level * unit
        if test_record is not None:
            # χ² may hold the noise of record and pulse, unknown pickup, and a small distortion.
            noise = 8 * self._count * (1 + intensity[test_record] ** 2 / self._moments[1, 1])
            unknown = 0 if self._blocked_records else np.inf
            if (
                fit.chi_squared[test_record]
                > noise + unknown + (_MAX_DISTORTION * fit.level[test_record]) ** 2
            ):
                return False
        design = np.array([np.ones_like(intensity), intensity])
        self._brightest = max(self._brightest, intensity.max())
        # Old records are forgotten in proportion to the weight of the new ones.
        kept = 1 / (1 + (intensity**2).sum() / (_PULSE_MEMORY * self._brightest**2))
        self._moments = kept * self._moments + design @ design.T
        self._sums = kept * self._sums + design @ fit.aligned * np.sqrt(variance)
        self._update_shapes(variance, align_pickup=test_record is None)
        return True

    def learn_pickup(self, blocked: Complexes, variance: Floats) -> bool:
        """Learn from blocked records. Returns whether intensities are worth working out again."""
        if not len(blocked):
            return False
        known, before = min(self._blocked_records, _PICKUP_MEMORY), self._pickup
        excess = (power(blocked) - 2 * variance).mean(0)
        scatter = 2 * np.sqrt(variance * (variance + np.maximum(self._blocked_power, 0)))
        if known and np.any(
            np.abs(excess - self._blocked_power)
            > _PICKUP_CHANGE_SD * scatter * np.sqrt(1 / len(blocked) + 1 / known)
        ):
            known = 0  # a cable has moved
        share = len(blocked) / (known + len(blocked))
        self._blocked_records = known + len(blocked)
        self._blocked_power += share * (excess - self._blocked_power)
        present = self._pickup_harmonics(variance)
        if present.any():
            white = blocked / np.sqrt(variance)
            template = self._blocked / np.sqrt(variance) * present
            if not (known and template.any()):
                template = white[0] * present
            template /= np.linalg.norm(template)
            aligned = fit_delays(white, template, np.zeros_like(template)).aligned
            self._blocked += share * (aligned.mean(0) * np.sqrt(variance) - self._blocked)
        self._update_shapes(variance)
        return bool(
            (power(self._pickup - before) / variance).sum() > 0.02 * max(1, 10 / len(blocked))
        )

    def _pickup_harmonics(self, variance: Floats) -> NDArray[np.bool_]:
        """The harmonics at which the blocked records hold more than noise."""
        records = max(self._blocked_records, 1)
        # The last term allows for the error of the noise level itself.
        least = 2 * variance * (5 / np.sqrt(records) + 10 / records + 0.1)
        return np.asarray(self._blocked_power > least)

    def _update_shapes(self, variance: Floats, align_pickup: bool = True) -> None:
        if self._pulse is None:
            return
        if align_pickup:
            self._pickup = self._aligned_pickup(variance)
        weight = self._moments[1, 1]
        pulse = (self._sums[1] - self._moments[0, 1] * self._pickup) / weight
        # Noise must not add to the sum of magnitudes, which sets the scale of all intensities.
        signal = power(pulse) - variance / weight
        clear = signal > min(8 * (variance / weight).mean(), signal.max() / 2)
        self._pulse = pulse / np.sqrt(signal[clear]).sum()

    def _aligned_pickup(self, variance: Floats) -> Complexes:
        """The pickup, at its delay from the pulse.

        Blocked records have no pulse to be timed against. The lit ones give the delay: what stays
        the same in them whatever their intensity is the pickup, but for the two parts of it that
        look like more light or a later pulse.
        """
        from ._projection_kernel import place_pickup

        noise = np.sqrt(variance)
        size = (
            np.sqrt(np.maximum(self._blocked_power, 0)) / noise * self._pickup_harmonics(variance)
        )
        self._pickup_delay_variance = 0.0
        if not size.any():
            return np.zeros(self._count, complex)
        pickup = size * np.exp(1j * np.angle(self._blocked))
        (count, total), (_, squares) = self._moments.tolist()
        determinant = count * (1 + 1e-6) * squares - total**2
        intercept = (squares * self._sums[0] - total * self._sums[1]) / determinant
        phase, self._pickup_delay_variance = place_pickup(
            pickup, intercept / noise, self._whitened(variance)[0], squares / determinant
        )
        return np.asarray(pickup * delay_factors(np.array([phase]), self._count)[0] * noise)

    def _whitened(self, variance: Floats) -> tuple[Complexes, Complexes, float]:
        """Pulse and pickup in units of the noise, and the intensity that is one such unit."""
        assert self._pulse is not None
        pulse = self._pulse / np.sqrt(variance)
        unit = 1 / float(np.linalg.norm(pulse))
        return pulse * unit, self._pickup / np.sqrt(variance), unit

    def estimate(self, records: Complexes, variance: Floats) -> IntensityEstimates:
        """The intensity of each record, from its harmonics and their variance."""
        if self._pulse is None:
            # No light has been seen. The uncertainty covers what could have gone unnoticed.
            unseen = np.sqrt(max(excess_energy(records, variance).max(), FAINT_SNR**2)) / 2
            sd = unseen * np.sqrt(variance.sum())
            return IntensityEstimates(np.zeros(len(records)), np.full(len(records), sd))
        pulse, pickup, unit = self._whitened(variance)
        level, sd, log_likelihoods = project(records / np.sqrt(variance), pulse, pickup)
        shared = (
            power(pulse)[pickup != 0].sum() / max(self._blocked_records, 1)
            + self._pickup_delay_variance
        )
        return IntensityEstimates(
            level * unit, sd * unit, log_likelihoods, unit, unit * float(np.sqrt(shared))
        )
