"""The transmission that a network analyzer saved in Touchstone files."""

import codecs
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._util.arrays import Complexes, Floats
from .._util.power_units import is_scpi_overload
from ..errors import InputError
from ._text import MEGABYTE, read_head

_LIMIT_BYTES = 64 * MEGABYTE
_SAME_THZ = 1e-9


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(?:s\d+p|ts)", path.suffix.lower()))


def read_sweeps(paths: Sequence[Path]) -> tuple[Floats, Complexes]:
    """The files' frequencies in THz, and S21 as (files, frequencies), with a delay as e^{+iφ}."""
    axes_thz, fields = zip(*map(_read_sweep, paths), strict=True)
    for path, own in zip(paths, axes_thz, strict=True):
        if len(own) != len(first := axes_thz[0]) or np.abs(own - first).max() > _SAME_THZ:
            spans = (
                f"{len(f):,} from {1e3 * f[0]:.9g} to {1e3 * f[-1]:.9g} GHz" for f in (own, first)
            )
            raise InputError(
                f"{path}: its frequencies are not those of {paths[0].name} "
                f"({', against '.join(spans)}); gather each kind of sweep on its own"
            )
    return axes_thz[0], np.array(fields)


def _read_sweep(path: Path) -> tuple[Floats, Complexes]:
    from skrf import Network

    is_utf16 = read_head(path, _LIMIT_BYTES).startswith(codecs.BOM_UTF16_LE)
    # Given the file itself, Network would first try to unpickle it.
    network = Network()
    try:
        # scikit-rf warns of a frequency that stands twice, as segments of a sweep may have it.
        with warnings.catch_warnings(action="ignore"):
            network.read_touchstone(path, "utf-16" if is_utf16 else None)
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path}: is cut off, or no Touchstone file: {error!s:.120}") from None
    if network.nports < 2 or not network.s[:, 1, 0].any():
        raise InputError(f"{path}: holds no transmission S21")
    field = network.s[:, 1, 0].conj()
    is_lost = is_scpi_overload(field.real) | is_scpi_overload(np.abs(field))
    return np.round(network.f / 1e12, 12), np.where(is_lost, np.nan, field)
