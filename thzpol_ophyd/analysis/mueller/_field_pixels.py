"""The Jones matrix of each pixel, from rasters of fields. The fields are linear in it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import scan_values
from ...optics import solved_fields
from ..flaws import error_effects, known_flaws
from ..instrument import KnownResponse
from ..scan import DARK_SD, NOISE_FLOOR, empty_beam
from ._estimate import jones_basis, takes_as_symmetric
from ._jones import jones_quantities

# So many matrices, of pixels times bands, are computed at once. It bounds the memory.
_MATRICES_AT_ONCE = 5_000


def field_image(scan: xr.Dataset, response: KnownResponse) -> tuple[Floats, bool]:
    """(y, x, bands, 3, states): each field's two parts and its noise, which can be interpolated.

    They are divided by the empty beam's field if that was measured, which the flag says.
    """
    field, sd = scan_values(scan)
    if (beam := empty_beam(scan, response.instrument)) is not None:
        field, sd = field / beam[0][..., None], sd / np.abs(beam[0][..., None])
    image = np.stack([field.real, field.imag, sd], axis=-2)
    if "clipped" in scan:
        image[scan["clipped"].values > 0] = np.nan
    return image, beam is not None


def jones_of_pixels(
    images: Sequence[Floats], angles_deg: Floats, response: KnownResponse
) -> dict[str, Floats]:
    """Each quantity as (..., bands, pixels), from `field_image`s on the same pixels."""
    states, basis, bands = response.turning(angles_deg), jones_basis(response), len(response.matrix)
    flaws = known_flaws(response, angles_deg, np.zeros(0), np.ones(bands))
    # What each matrix of the basis gives, and how each error changes that, over all the rasters.
    effects = np.concatenate(
        [[states.readings(basis[:, None])], error_effects(states, flaws, basis[:, None])]
    )
    effects = effects.transpose(0, 3, 2, 4, 1).reshape(len(effects), bands, -1, len(basis))
    forward, of_flaws = effects[0], np.linalg.pinv(effects[0]) @ effects[1:]
    pixels = np.concatenate(images, axis=-1).reshape(-1, bands, 3, forward.shape[1])
    frequency_thz, chunks = np.array(response.states.frequencies_thz), []
    for some in np.array_split(
        pixels, min(1 + len(pixels) * bands // _MATRICES_AT_ONCE, len(pixels))
    ):
        real, imaginary, sd = np.moveaxis(some, -2, 0)
        factors, of_noise, _ = solved_fields(forward, real + 1j * imaginary, sd)
        size = np.linalg.norm(factors, axis=-1, keepdims=True)
        floor = (
            NOISE_FLOOR
            * size
            * np.vstack([np.eye(len(basis)), 1j * np.eye(len(basis))])[:, None, None]
        )
        of_noise = np.nan_to_num(np.moveaxis(of_noise, -1, 0))
        is_lit = size > DARK_SD * np.linalg.norm(of_noise, axis=0).max(axis=-1, keepdims=True)
        errors = np.concatenate([of_noise, floor, np.matvec(of_flaws[:, None], factors)])
        jones, errors = (
            np.tensordot(v, basis, 1) for v in (np.where(is_lit, factors, np.nan), errors)
        )
        chunks.append(
            jones_quantities(frequency_thz, takes_as_symmetric(response), jones, errors, 0.0)[0]
        )
    return {name: np.concatenate([each[name] for each in chunks], -2).mT for name in chunks[0]}
