"""Where the pixels of a map lie on the sample, and which of them do."""

from typing import TYPE_CHECKING

import numpy as np

from .arrays import Complexes, Floats

if TYPE_CHECKING:
    import xarray as xr

# A sample shows against its surroundings if it changes S0 by this share of the largest value.
_LEAST_CONTRAST = 0.04
_LEAST_EVEN_BORDER = 0.6


def in_sample_frame(maps: "xr.Dataset", x_mm: Floats, y_mm: Floats) -> Complexes:
    """x + iy, as (y, x), of these stage positions once the sample is turned back to 0°."""
    at_mm = x_mm + 1j * y_mm[:, None]
    if not (turn_deg := first_angle_deg(maps)):
        return np.asarray(at_mm)
    centre_mm = complex(*maps.attrs["centre_mm"])
    return np.asarray(centre_mm + (at_mm - centre_mm) * np.exp(-1j * np.radians(turn_deg)))


def first_angle_deg(maps: "xr.Dataset") -> float:
    """The sample's angle in the raster on whose pixels the maps lie."""
    return float(np.ravel(maps.attrs.get("angles_deg", 0.0))[0])


def share_on_sample(s0: Floats) -> Floats:
    """The share of the beam that falls on the sample in each pixel, from S0 (y, x, bands).

    The image's border shows what surrounds the sample, be it air or a holder. All is NaN if that
    border is uneven, or if nothing differs from it.
    """
    unknown, largest = np.full(s0.shape[:2], np.nan), np.fmax.reduce(s0, axis=(0, 1))
    if min(unknown.shape) < 3 or not (largest > 0).any():
        return unknown
    image = (s0[..., largest > 0] / largest[largest > 0]).mean(axis=-1)
    border = np.concatenate([image[0], image[-1], image[1:-1, 0], image[1:-1, -1]])
    if not len(border := border[np.isfinite(border)]):
        return unknown
    change, of_border = (each - np.median(border) for each in (image, border))
    differing = change[np.abs(change) > _LEAST_CONTRAST]
    if not len(differing) or np.mean(np.abs(of_border) < _LEAST_CONTRAST) < _LEAST_EVEN_BORDER:
        return unknown
    # The pixels of the edge differ less than the inside, so the level is taken beyond the median.
    side = np.sign(np.median(differing)) or 1.0
    return np.asarray(np.clip(side * change / np.percentile(side * differing, 70), 0, 1))
