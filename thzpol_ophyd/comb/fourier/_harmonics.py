"""The complex harmonics of records, whole and in halves."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._util.arrays import Complexes, Floats
from ...errors import InputError
from ._folding import fit_comb, phasors
from ._records import Records

MAX_HARMONICS = 256


def as_records(records: Records | ArrayLike) -> Records:
    records = records if isinstance(records, Records) else Records.from_array(records)
    if not len(records):
        raise InputError("there are no records")
    return records


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"{name} must be a positive number, not {value}")


def cycles_per_sample(length: int, sample_rate_hz: float, rate_hz: float, periods: int) -> float:
    """The rate in periods per sample, if records of `length` resolve it and hold `periods`."""
    require_positive(sample_rate_hz=sample_rate_hz, rate_hz=rate_hz)
    cycles = float(rate_hz / sample_rate_hz)
    if cycles > 0.45:
        raise InputError(
            f"a repetition rate of {rate_hz:.6g} Hz is too high for {sample_rate_hz:.6g} samples/s"
        )
    if length * cycles < periods * 0.97:
        raise InputError(
            f"records of {length} samples hold {length * cycles:.3g} periods of {rate_hz:.6g} Hz; "
            f"at least {periods} are needed"
        )
    return cycles


def harmonic_count(cycles: float) -> int:
    """How many harmonics lie half a spacing below Nyquist, and so a whole one from their alias."""
    return min(max(1, int(0.5 / cycles - 0.5)), MAX_HARMONICS)


def harmonics(records: Records | ArrayLike, sample_rate_hz: float, rate_hz: float) -> Complexes:
    """Fit the complex amplitude of each harmonic of a known rate.

    Parameters
    ----------
    records
        One record, or one in each row.
    sample_rate_hz
        The digitizer's sample rate.
    rate_hz
        The exact repetition rate, as `find_rep_rate` gives it.

    Returns
    -------
    The amplitudes as (records, harmonics), with the fundamental in column 0. `abs()` is the peak
    amplitude in the records' units, and the angle is that of a cosine at the first sample.

    Examples
    --------
    >>> record = 3 * np.cos(2 * np.pi * 160e6 * np.arange(4000) / 4e9)
    >>> abs(harmonics(record, 4e9, 80e6))[0, :3].round(6).tolist()
    [0.0, 3.0, 0.0]
    """
    records = as_records(records)
    cycles = cycles_per_sample(records.length, sample_rate_hz, rate_hz, periods=2)
    count = harmonic_count(cycles)
    centred, _ = fit_comb(records, cycles, count)
    return centred * delay_factors(np.array([-np.pi * cycles * (records.length - 1)]), count)


def delay_factors(phase: Floats, count: int) -> Complexes:
    """What a shift of the fundamental by each `phase` does to the first `count` harmonics."""
    return phasors(phase, count)[:, 1:]


def power(amplitudes: Complexes) -> Floats:
    """The squared magnitudes, without the root that `abs` would take."""
    return amplitudes.real**2 + amplitudes.imag**2


def excess_energy(amplitudes: Complexes, variance: Floats) -> Floats:
    """Each record's squared signal-to-noise ratio, whatever the pulse's shape."""
    from ._halves_kernel import energies

    return energies(amplitudes, 1 / variance) - 2 * len(variance)


@dataclass(frozen=True)
class HalfRecords:
    """The harmonics of each record's two halves, both phased at the record's middle.

    Their mean is the record's. Their difference holds the error of the rate, and otherwise only
    noise: as much as the mean has, at the same frequencies.
    """

    early: Complexes
    late: Complexes
    extremes: NDArray[Any]
    cycles: float
    length: int

    @classmethod
    def measure(cls, records: Records, cycles: float, count: int) -> Self:
        apart = records.length // 2
        starts = np.add.outer(records.starts, [0, apart]).ravel()
        halves = Records(records.buffer, starts, records.length - apart)
        found, extremes = fit_comb(halves, cycles, count)
        shift = delay_factors(np.array([np.pi * cycles * apart]), count)
        early, late = found[::2] * shift, found[1::2] * shift.conj()
        return cls(early, late, extremes.reshape(-1, 4), cycles, records.length)

    def at(self, cycles: float) -> tuple[Complexes, Complexes]:
        """The records' harmonics and a sample of their noise, for a rate close to the one used."""
        from ._halves_kernel import join

        return join(self.early, self.late, float(cycles - self.cycles) * (self.length // 2))

    def rate(self, chosen: NDArray[Any], variance: Floats) -> tuple[float, float]:
        """The rate that the `chosen` records show, and its standard deviation, in cycles.

        `variance` is that of one quadrature of each harmonic of a whole record.
        """
        from ._halves_kernel import phase_between

        phase, curvature = phase_between(self.early[chosen], self.late[chosen], variance)
        if curvature <= 0:
            return self.cycles, math.inf
        per_radian = 1 / (2 * np.pi * (self.length // 2))
        return self.cycles + phase * per_radian, per_radian / math.sqrt(curvature)
