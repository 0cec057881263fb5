"""Frames of a camera with a 2×2 mosaic of micro-polarizers (section 5.1 of the paper)."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ._stokes import Polarization, analyzer_matrix, polarization

SONY_LAYOUT_DEG = ((90.0, 45.0), (135.0, 0.0))

_CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))
# Work in pieces that stay in the processor's cache.
_BLOCK_PIXELS = 130_000
# Where 10, 12 and 14 bits end in a 16-bit file, whether aligned right or left.
_FULL_SCALES = (1023, 4095, 16383, 65472, 65520, 65532)

Image = NDArray[np.floating]


@dataclass(frozen=True)
class MosaicPolarization:
    """Images of one shape. DoLP and AoLP are NaN where `dark`, and biased where `saturated`."""

    s0: Image
    s1: Image
    s2: Image
    dolp: Image
    aolp_deg: Image
    saturated: NDArray[np.bool_]
    dark: NDArray[np.bool_]


def _checked(frame: ArrayLike, layout_deg: ArrayLike) -> tuple[NDArray[Any], NDArray[np.float64]]:
    pixels = np.asarray(frame)
    if pixels.ndim != 2 or pixels.dtype.kind not in "uif":
        raise InputError(
            f"a raw frame is a 2-D array of numbers, not {pixels.dtype} {pixels.shape}"
        )
    if not pixels.size or pixels.shape[0] % 2 or pixels.shape[1] % 2:
        raise InputError(
            f"a frame of {pixels.shape[0]} rows and {pixels.shape[1]} columns is not made of 2×2 "
            "cells: crop it so that its top left pixel starts a cell"
        )
    if np.size(layout_deg) != 4:
        raise InputError("the layout is the four analyzer angles of a cell, row by row")
    return pixels, analyzer_matrix(np.ravel(layout_deg))


def _full_scale(pixels: NDArray[Any], bits: int | None) -> float:
    if bits is not None:
        if pixels.max() >= 2**bits:
            raise InputError(f"the frame reaches {pixels.max():g}, which {bits} bits cannot hold")
        return int(2**bits - 1)
    if pixels.dtype.kind == "f":
        return np.inf
    if pixels.itemsize > 1 and (top := int(pixels.max())) in _FULL_SCALES:
        return top
    return np.iinfo(pixels.dtype).max


def mosaic_mean(frame: ArrayLike, layout_deg: ArrayLike = SONY_LAYOUT_DEG) -> Polarization:
    """The mean Stokes vector of a frame's cells, with its DoLP and AoLP."""
    pixels, matrix = _checked(frame, layout_deg)
    return polarization([pixels[r::2, c::2].mean(dtype=np.float64) for r, c in _CORNERS], matrix)


def mosaic_polarization(
    frame: ArrayLike,
    layout_deg: ArrayLike = SONY_LAYOUT_DEG,
    *,
    interpolate: bool = False,
    bits: int | None = None,
    dark_level: float = 0.0,
) -> MosaicPolarization:
    """One value for each 2×2 cell, or with `interpolate` for each pixel (bilinear).

    Without `bits`, a pixel is saturated at the top of its type, or at the frame's maximum if that
    is the top of 10, 12 or 14 bits. A place is dark if S0 is at most twice `dark_level`.
    """
    pixels, matrix = _checked(frame, layout_deg)
    # float32 holds 16-bit sums exactly.
    precision: Any = (
        np.float32 if pixels.itemsize <= 2 or pixels.dtype == np.float32 else np.float64
    )
    inverse = np.linalg.solve(matrix.T @ matrix, matrix.T).astype(precision)
    full_scale = _full_scale(pixels, bits)
    shape = pixels.shape if interpolate else (pixels.shape[0] // 2, pixels.shape[1] // 2)
    values, (saturated, dark) = np.empty((5, *shape), precision), np.empty((2, *shape), bool)
    padded = pixels
    if interpolate:
        from ._demosaic import bilinear_stokes

        # Mirrored about the edge pixels, which keeps the pattern but shifts it by one each way.
        padded = np.pad(pixels, 1, "reflect")
        weights = np.tile(inverse.reshape(3, 2, 2)[:, ::-1, ::-1] / 4, padded.shape[1] // 2)
    height = 2 * max(_BLOCK_PIXELS * (1 if interpolate else 3) // (2 * pixels.shape[1]), 1)

    def block(top: int) -> None:
        if interpolate:
            rows, part = slice(top, top + height), padded[top : top + height + 2]
            bilinear_stokes(part.astype(precision), weights, values, top)
            near = part >= full_scale
            near = near[:-2] | near[1:-1] | near[2:]
            np.logical_or(near[:, :-2] | near[:, 1:-1], near[:, 2:], out=saturated[rows])
        else:
            rows, part = slice(top // 2, (top + height) // 2), padded[top : top + height]
            cells = np.array([part[r::2, c::2] for r, c in _CORNERS], precision)
            np.einsum("sa,ayx->syx", inverse, cells, out=values[:3, rows])
            np.greater_equal(cells.max(axis=0), full_scale, out=saturated[rows])
        _degree_and_angle(values[:, rows], dark[rows], 2 * dark_level)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        list(pool.map(block, range(0, pixels.shape[0], height)))
    s0, s1, s2, degree, angle = values
    return MosaicPolarization(s0, s1, s2, degree, angle, saturated, dark)


def _degree_and_angle(values: Image, dark: NDArray[np.bool_], least_s0: float) -> None:
    s0, s1, s2, degree, angle = values
    np.less_equal(s0, least_s0, out=dark)
    np.multiply(s1, s1, out=degree)
    degree += s2 * s2
    np.sqrt(degree, out=degree)
    with np.errstate(divide="ignore", invalid="ignore"):
        degree /= s0
    np.arctan2(s2, s1, out=angle)
    angle *= 90 / np.pi
    if not (angle.min() > -90 and angle.max() <= 90):
        np.putmask(angle, np.abs(angle) >= 90, 90)
    if dark.any():
        degree[dark] = angle[dark] = np.nan
