"""Raw camera frames: PNG, TIFF and .npy."""

import logging
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ._text import MEGABYTE, PathLike, read_head

_MAX_BYTES = 500 * MEGABYTE
_MAX_PIXELS = 80_000_000
_PNG_DEPTH_AT = 24


def read_frame(path: PathLike) -> NDArray[Any]:
    """The pixels as stored, (rows, columns). The content tells the format, whatever the name."""
    file = Path(path).expanduser()
    if not (head := read_head(file, _MAX_BYTES)):
        raise InputError(f"{file}: is empty")
    if head.startswith(b"\xff\xd8"):
        raise InputError(f"{file}: is a JPEG, whose compression blurs the mosaic: save PNG or TIFF")
    readers = {b"\x89PNG": _png, b"II": _tiff, b"MM": _tiff, b"\x93NUMPY": _npy}
    reader = next((read for magic, read in readers.items() if head.startswith(magic)), None)
    if reader is None:
        raise InputError(f"{file}: is no PNG, TIFF or .npy file")
    try:
        pixels = reader(file, head)
    except InputError:
        raise
    except Exception as error:
        # Each library has its own errors for a damaged file.
        raise InputError(f"{file}: is cut off or damaged ({error})") from None
    return _grey(file, pixels)


def _check_size(file: Path, shape: tuple[int, ...]) -> None:
    if (count := math.prod(shape)) > _MAX_PIXELS:
        raise InputError(f"{file}: too large: {count:,} pixels, and the limit is {_MAX_PIXELS:,}")


def _png(file: Path, head: bytes) -> NDArray[Any]:
    from PIL import Image

    _check_size(file, (int.from_bytes(head[16:20]), int.from_bytes(head[20:24])))
    with warnings.catch_warnings(action="ignore"), Image.open(file) as image:
        if head[_PNG_DEPTH_AT] == 16 and not image.mode.startswith("I"):
            raise InputError(f"{file}: is a 16-bit colour PNG: save it as grey, or as TIFF")
        return np.asarray(image.convert("RGB") if image.mode == "P" else image)


def _tiff(file: Path, head: bytes) -> NDArray[Any]:
    import tifffile
    from PIL import Image

    # It would log what the error then says.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(file) as tiff:
        series, page = tiff.series[0], tiff.pages.first
        _check_size(file, series.shape)
        if page.compression in (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG):
            raise InputError(f"{file}: its JPEG compression blurs the mosaic: save it without")
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
            raise InputError(f"{file}: has zero for white, as no camera does: save the raw frame")
        if page.compression != tifffile.COMPRESSION.LZW or series.shape != page.shape:
            return np.asarray(series.asarray())
    # tifffile needs a further package for LZW.
    with Image.open(file) as image:
        return np.asarray(image)


def _npy(file: Path, head: bytes) -> NDArray[Any]:
    mapped = np.load(file, mmap_mode="r", allow_pickle=False)
    _check_size(file, mapped.shape)
    return np.array(mapped)


def _grey(file: Path, pixels: NDArray[Any]) -> NDArray[Any]:
    pixels = np.squeeze(pixels) if pixels.ndim > 2 else pixels
    if pixels.ndim == 3 and pixels.shape[-1] in (2, 3, 4):
        colours = pixels[..., : 1 if pixels.shape[-1] == 2 else 3]
        if (colours != colours[..., :1]).any():
            raise InputError(f"{file}: is a colour image, not the camera's raw mosaic")
        pixels = pixels[..., 0]
    if pixels.ndim != 2 or pixels.dtype.kind not in "uif":
        raise InputError(f"{file}: holds {pixels.dtype} of shape {pixels.shape}, not one frame")
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        raise InputError(f"{file}: has pixels that are not finite numbers")
    return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
