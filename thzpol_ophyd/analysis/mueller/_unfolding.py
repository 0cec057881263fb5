"""The retardance beyond half a wave, from Jones matrices along frequency.

One matrix gives the retardance only up to whole turns and a swap of the axes. Within a *stretch* of
neighbouring bands with signal, it is followed from band to band. The stretch's whole turns are its
*order*. That is the one for which the retardance, drawn back along its slope, vanishes at zero
frequency: the group delay then equals the phase delay.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._util.arrays import Complexes, Flags, Floats, Numbers
from ...optics import wrap_angle_deg
from ..scan import SD_PER_MEDIAN
from ._vector import DETECTED_SD, STEP, TINY, linearized, variance

# A step between two bands that are known to this slips by a turn less than once in a million.
_MOST_SD_RAD = 0.4
# A wider step in frequency, against the usual one, means that bands were left out.
_GAP_STEPS = 1.5
# Half of the change in slope from band to band at which the next turn could be either way.
_MOST_BEND_RAD = np.pi / 2
# In turns. At a half, two orders are as likely. A later stretch must be surer to overrule the one
# beside it, since dispersion grows with frequency.
_MOST_DOUBT_OF_FIRST, _MOST_DOUBT = 0.4, 0.25


@dataclass(frozen=True)
class Unfolded:
    """The retardance in each band, about the fast axis that all bands share.

    It is NaN in a band with too little signal, or whose own axes lie elsewhere. `is_doubtful` marks
    the bands whose order the data leave open.
    """

    retardance_deg: Floats
    retardance_deg_sd: Floats
    fast_axis_deg: Floats
    fast_axis_deg_sd: Floats
    is_doubtful: Flags

    @classmethod
    def of(cls, frequency_thz: Floats, jones: Complexes, errors: Complexes) -> Self:
        """From matrices (..., bands, 2, 2) and their errors (errors, ..., bands, 2, 2)."""
        cosine, vector = _linear_retarder(np.concatenate([jones[None], jones + STEP * errors]))
        (cosine, of_cosine), (vector, of_vector) = linearized(cosine, 0), linearized(vector, 0)
        weight = np.nan_to_num(1 / (variance(np.abs(of_vector)) + variance(of_cosine) + TINY))

        def over_bands(values: Numbers) -> Numbers:
            return np.asarray(np.nansum(weight * values, axis=-1, keepdims=True))

        # The direction that the bands' vectors share, whichever way each points along it.
        shared = np.exp(0.5j * np.angle(over_bands(vector**2)))
        own, of_own = vector / shared, of_vector / shared
        aside = np.abs(own.imag) * (own.imag**2 > DETECTED_SD**2 * variance(of_own.imag))
        sine = np.copysign(np.hypot(own.real, aside), own.real)
        sd = np.sqrt(variance(cosine * of_own.real - sine * of_cosine))
        is_usable = (sd < _MOST_SD_RAD) & (aside < np.maximum(np.abs(own.real), _MOST_SD_RAD))
        is_low = frequency_thz <= 2 * np.where(is_usable, frequency_thz, np.inf).min(
            -1, keepdims=True
        )
        phase = np.where(is_usable, np.arctan2(sine, cosine), np.nan)
        is_doubtful = np.zeros(phase.shape, bool)
        for pixel in np.ndindex(phase.shape[:-1]):
            phase[pixel], is_doubtful[pixel] = _in_order(frequency_thz, phase[pixel])
        # The axes are named as the low frequencies have them, where dispersion is least.
        sign = np.where(over_bands(phase * is_low) < 0, -1, 1)
        # The bands' axes may differ, and their errors may well be common to all. Neither averages.
        spread = over_bands(own.imag**2 + variance(of_own.imag))
        twice_sd = np.sqrt(spread / (over_bands(np.abs(own) ** 2) + TINY))
        twice_sd = np.where((twice_sd > 0) & (twice_sd < _MOST_SD_RAD), twice_sd, np.nan)[..., 0]
        axis_deg = wrap_angle_deg(np.angle(sign * shared, deg=True)[..., 0] / 2) + 0 * twice_sd
        retardance_deg, sd_deg = np.degrees([sign * phase, sd + 0 * phase])
        return cls(retardance_deg, sd_deg, axis_deg, np.degrees(twice_sd) / 2, is_doubtful)


def _linear_retarder(jones: Complexes) -> tuple[Floats, Complexes]:
    """cos δ and sin δ · exp(2iθ) of the retarder in each matrix, with its fast axis at θ.

    These are smooth in the matrix, and the same for any common phase, diattenuation or rotation.
    """
    (xx, xy), (yx, yy) = np.moveaxis(jones, (-2, -1), (0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 1 / np.sqrt(xx * yy - xy * yx)
        even = ((xx + yy) * scale).real + 1j * ((yx - xy) * scale).real
        odd = ((yy - xx) * scale).imag - 1j * ((xy + yx) * scale).imag
        norm = np.abs(even) ** 2 + np.abs(odd) ** 2
        return (np.abs(even) ** 2 - np.abs(odd) ** 2) / norm, 2 * odd * even.conj() / norm


def _in_order(frequency_thz: Floats, phase: Floats) -> tuple[Floats, Flags]:
    """The phase with the whole turns of each stretch, and where those are in doubt.

    A stretch whose own slope does not settle them continues the phase delay of the nearest one
    that is settled.
    """
    phase, is_doubtful = phase.copy(), np.zeros(len(phase), bool)
    order = np.argsort(frequency_thz)
    known = order[np.isfinite(phase[order])]
    if len(known) < 2:
        return phase, np.isfinite(phase)
    is_gap = np.diff(frequency_thz[known]) > _GAP_STEPS * np.median(np.diff(frequency_thz[order]))
    # In a line that the bands do not resolve, the phase jumps by an unknown number of turns.
    bends = np.abs(np.angle(np.exp(1j * np.diff(phase[known], 2))))
    is_gap[1:] |= (bends > _MOST_BEND_RAD) & ~is_gap[:-1]
    stretches, lines = np.split(known, np.flatnonzero(is_gap) + 1), list[_Line]()
    for bands in stretches:
        phase[bands] = np.unwrap(phase[bands])
        low = bands[: max(np.sum(frequency_thz[bands] <= 2 * frequency_thz[known[0]]), 4)]
        lines.append(_straightest(frequency_thz, phase, bands if lines else low))
        phase[bands] -= 2 * np.pi * round(lines[-1].turns_at_zero)
    # The lowest stretch that is sure enough is taken at its word.
    first = int(np.argmax([line.doubt < _MOST_DOUBT_OF_FIRST for line in lines]))
    is_doubtful[known] = lines[first].doubt >= _MOST_DOUBT_OF_FIRST
    for place in (*range(first + 1, len(lines)), *range(first - 1, -1, -1)):
        own, beside = lines[place].bands, lines[place + (1 if place < first else -1)].bands
        expected = np.median(phase[beside] / frequency_thz[beside]) * frequency_thz[own]
        excess, bands = float(np.median(phase[own] - expected)) / (2 * np.pi), stretches[place]
        if lines[place].doubt < _MOST_DOUBT:
            is_doubtful[bands] = abs(excess) > 0.5
        else:
            phase[bands] -= 2 * np.pi * round(excess)
            is_doubtful[bands] = (
                is_doubtful[beside[0]] or abs(excess - round(excess)) > _MOST_DOUBT_OF_FIRST
            )
    return phase, is_doubtful


class _Line(NamedTuple):
    """The phase of some bands, drawn back to zero frequency. The `spread` is in turns too."""

    bands: NDArray[np.intp]
    turns_at_zero: float
    spread: float

    @property
    def doubt(self) -> float:
        """By how many turns it may miss the nearest whole number."""
        return abs(self.turns_at_zero - round(self.turns_at_zero)) + self.spread


def _straightest(frequency_thz: Floats, phase: Floats, stretch: NDArray[np.intp]) -> _Line:
    """The line of the stretch, or of a half of it that a nearby absorption bends less."""
    lines, half = [_Line(stretch, 0.0, np.inf)], len(stretch) // 2
    for bands in (stretch, stretch[:half], stretch[half:], stretch[half // 2 :][:half]):
        if (lag := len(bands) // 2) and len(bands) > 2:
            at_thz, turns = frequency_thz[bands], phase[bands] / (2 * np.pi)
            slopes = (turns[lag:] - turns[:-lag]) / (at_thz[lag:] - at_thz[:-lag])
            slope = np.median(slopes)
            # Few slopes show their own spread poorly.
            spread = SD_PER_MEDIAN * np.median(np.abs(slopes - slope)) * (1 + 8 / len(slopes))
            lines.append(_Line(bands, np.median(turns - slope * at_thz), spread * at_thz.mean()))
    return min(lines, key=lambda line: line.spread)
