"""The Jones matrix of each pixel, from rasters of fields. The fields are linear in it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import scan_values
from ...optics import Geometry
from ..instrument import KnownResponse
from ..scan import empty_beam_level
from ._estimate import takes_as_symmetric
from ._jones import doubtful_order, jones_quantities
from ._linear_jones import LinearJones

# So many matrices, of pixels times bands, are computed at once. It bounds the memory.
_MATRICES_AT_ONCE = 5_000


def field_image(scan: xr.Dataset, response: KnownResponse) -> tuple[Floats, bool]:
    """(y, x, bands, 3, states): each field's two parts and its noise, which can be interpolated.

    They are divided by the empty beam's field if that was measured, which the flag says.
    """
    field, sd = scan_values(scan)
    if (beam := empty_beam_level(scan, response.instrument)) is not None:
        field, sd = field / beam[0][..., None], sd / np.abs(beam[0][..., None])
    image = np.stack([field.real, field.imag, sd], axis=-2)
    if "clipped" in scan:
        image[scan["clipped"].values > 0] = np.nan
    return image, beam is not None


def jones_of_pixels(
    images: Sequence[Floats], angles_deg: Floats, response: KnownResponse, geometry: Geometry
) -> tuple[dict[str, Floats], list[str]]:
    """Each quantity as (..., bands, pixels), from `field_image`s of one grid, and warnings."""
    solver, is_symmetric = LinearJones(response, angles_deg), takes_as_symmetric(response)
    frequency_thz = np.array(response.states.frequencies_thz)
    doubtful = np.zeros(len(frequency_thz))
    joined = np.concatenate(images, axis=-1)
    pixels, chunks = joined.reshape(-1, *joined.shape[2:]), []
    for first in range(0, len(pixels), step := max(_MATRICES_AT_ONCE // len(frequency_thz), 1)):
        real, imaginary, sd = np.moveaxis(pixels[first : first + step], -2, 0)
        jones, *errors = solver.solve(real + 1j * imaginary, sd)
        matrices = jones, np.vstack(errors)
        own, unfolded = jones_quantities(frequency_thz, is_symmetric, *matrices, 0, geometry)
        chunks.append(own)
        doubtful += unfolded.is_doubtful.sum(axis=0)
    found = {name: np.concatenate([each[name] for each in chunks], -2).mT for name in chunks[0]}
    # Some pixels at an edge are always in doubt.
    is_doubtful = doubtful > np.isfinite(found["retardance_unfolded_deg"]).sum(axis=-1) / 2
    return found, [doubtful_order(frequency_thz, is_doubtful)] if is_doubtful.any() else []
