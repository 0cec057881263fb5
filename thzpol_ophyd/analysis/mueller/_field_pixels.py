"""The Jones matrix of each pixel, from rasters of fields. The fields are linear in it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import scan_values
from ..instrument import KnownResponse
from ..scan import empty_beam_level
from ._estimate import takes_as_symmetric
from ._jones import jones_quantities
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
    images: Sequence[Floats], angles_deg: Floats, response: KnownResponse
) -> dict[str, Floats]:
    """Each quantity as (..., bands, pixels), from `field_image`s on the same pixels."""
    solver, frequency_thz = (
        LinearJones(response, angles_deg),
        np.array(response.states.frequencies_thz),
    )
    joined = np.concatenate(images, axis=-1)
    pixels, chunks = joined.reshape(-1, *joined.shape[2:]), []
    for first in range(0, len(pixels), step := max(_MATRICES_AT_ONCE // len(frequency_thz), 1)):
        real, imaginary, sd = np.moveaxis(pixels[first : first + step], -2, 0)
        jones, *errors = solver.solve(real + 1j * imaginary, sd)
        is_symmetric = takes_as_symmetric(response)
        chunks.append(jones_quantities(frequency_thz, is_symmetric, jones, np.vstack(errors), 0)[0])
    return {name: np.concatenate([each[name] for each in chunks], -2).mT for name in chunks[0]}
