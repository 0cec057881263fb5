"""The second release's `empty_beam`, which takes the analyzers' matrices as a plain array."""

import xarray as xr

from .._util.arrays import Floats
from ..analysis.scan import empty_beam_level
from ..optics import InstrumentMatrix


def empty_beam(scan: xr.Dataset, matrix: Floats) -> tuple[Floats, Floats] | None:
    """S0 of the empty beam when each point was taken, and its uncertainty: (*axes, bands)."""
    return empty_beam_level(scan, InstrumentMatrix.of(matrix, (matrix.shape[-1], 3)))
