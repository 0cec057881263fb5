"""The empty beam's field between the times at which it was measured."""

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Complexes, Floats

# Where the product of two spectra is above this share of its peak, noise cannot slip its phase.
_STRONG = 0.01


def between_references(
    spectra: ArrayLike, reference_places: ArrayLike, places: ArrayLike
) -> Complexes:
    """The reference at each place, such as a time, from spectra of shape (references, bands).

    Amplitude and phase are each linear between two references, since a drift of the delay turns
    the field and does not shrink it. Before the first and after the last, the nearest one holds.

    >>> between_references([[1], [3j]], [0, 2], [1, 5]).round(3).tolist()
    [[(1.414+1.414j)], [3j]]
    """
    order = np.argsort(known := np.asarray(reference_places, float))
    fields = np.asarray(spectra, np.complex128)[order]
    position = np.interp(np.asarray(places, float), known[order], np.arange(len(order)))
    before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
    share = (position - before)[..., None]
    turns_rad = np.array([*map(_phase_rad, fields[1:] * fields[:-1].conj()), 0 * fields[0].real])
    amplitude = (1 - share) * np.abs(fields[before]) + share * np.abs(fields[after])
    phase_rad = np.angle(fields[before]) + share * np.nan_to_num(turns_rad[before])
    return np.asarray(amplitude * np.exp(1j * phase_rad))


def _phase_rad(cross: Complexes) -> Floats:
    """The phase over rising frequency. Weak bands take their whole turns from the strong ones."""
    size, bands = np.nan_to_num(np.abs(cross)), np.arange(len(cross))
    strong = bands[size >= _STRONG * size.max()]
    known_rad = np.unwrap(np.angle(cross[strong]))
    line_rad = bands * (known_rad[-1] - known_rad[0]) / max(strong[-1] - strong[0], 1)
    guide_rad = line_rad + np.interp(bands, strong, known_rad - line_rad[strong])
    return np.asarray(guide_rad + np.angle(cross * np.exp(-1j * guide_rad)))
