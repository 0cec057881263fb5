"""Building the labelled form from the points of a scan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.arrays import Floats
from ..errors import InputError
from ..optics import AnalyzerStates, Wheel
from ._attributes import polarimeter_attribute
from ._readings import reading_variables

if TYPE_CHECKING:
    import xarray as xr

_POSITION_DECIMALS = 9
_MAX_CELLS = 4_000_000
# A raster that was stopped early fills more than half of the grid of its positions.
_WELL_FILLED = 0.5
# A raster of an irregular region fills less, but its rows and columns still hold several points.
_LEAST_FILLED = 0.1
_LEAST_POINTS_PER_LINE = 2


def rounded(positions: ArrayLike) -> NDArray[Any]:
    """Positions without rounding noise or a negative zero, so that equal ones compare equal."""
    values = np.asarray(positions)
    # Nine decimals would merge the steps of a variable such as a current in amperes.
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    more_decimals = max(-math.floor(math.log10(largest)) - 3, 0) if largest > 1e-30 else 0
    return np.asarray(np.round(values, _POSITION_DECIMALS + more_decimals) + 0)


@dataclass(frozen=True)
class Grid:
    """The positions along each dimension, and the flat index of the cell that holds each point."""

    coords: dict[str, NDArray[Any]]
    cell: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(positions) for positions in self.coords.values())

    def total(self, values: NDArray[Any]) -> Floats:
        sums = np.zeros((math.prod(self.shape), *values.shape[1:]), np.result_type(values, float))
        if np.bincount(self.cell).max(initial=0) > 1:
            np.add.at(sums, self.cell, values)
        else:
            # Without repeats this is the same, and faster.
            sums[self.cell] += values
        return sums.reshape(*self.shape, *values.shape[1:])

    def mean(self, values: Floats, count_power: int = 1) -> Floats:
        """The mean in each cell. With a `count_power` of 2, variances give that of the mean."""
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return self.total(np.where(known, values, 0.0)) / self.total(known) ** count_power


def grid_of(positions: Mapping[str, NDArray[Any]], keep_repeats: bool) -> Grid | None:
    """The grid on which the points lie, or None if they lie on none."""
    if not positions or not all(np.isfinite(each).all() for each in positions.values()):
        return None
    found = [np.unique(each, return_inverse=True) for each in positions.values()]
    shape = tuple(len(values) for values, _ in found)
    cells, points = math.prod(shape), len(found[0][1])
    if points < _LEAST_FILLED * cells:
        return None
    cell = np.ravel_multi_index([index for _, index in found], shape)
    filled = len(np.unique(cell))
    has_lines = filled >= max(_LEAST_POINTS_PER_LINE * max(shape), _LEAST_FILLED * cells)
    if not (filled > _WELL_FILLED * cells or has_lines) or (keep_repeats and filled < points):
        return None
    if cells > _MAX_CELLS:
        raise InputError(f"the positions span a grid of {shape}, above {_MAX_CELLS:,} cells")
    return Grid({axis: values for axis, (values, _) in zip(positions, found, strict=True)}, cell)


def build_scan(
    positions: Mapping[str, ArrayLike],
    intensity: ArrayLike,
    intensity_sd: ArrayLike | None,
    wheel: Wheel | AnalyzerStates,
    *,
    per_point: Mapping[str, ArrayLike] | None = None,
    attrs: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    keep_repeats: bool = False,
) -> xr.Dataset:
    """Put measured points, in any order, into the labelled form.

    Points that fill a grid are put on it, with its axes ascending. Repeats of a position are then
    averaged, and positions that were not measured are NaN. Points on no grid, such as those of a
    diagonal or a spiral, stay a list over `point`, in their order.

    Parameters
    ----------
    positions
        Each point's position on each axis, such as `{"angle_deg": [0, 10, 20]}`. It may be empty.
    intensity, intensity_sd
        The intensities as (points, bands, states), and their uncertainties if they are known.
        Complex values are fields, and the uncertainty is then that of each of their two parts.
    wheel
        The polarimeter: a wheel, or the analyzer states of any other kind.
    per_point
        Further variables with one value for each point, such as `time_s` or a thermometer's.
    attrs
        The scan's attributes, such as `sample`.
    units
        The units of positions and further variables, by name.
    keep_repeats
        Keep a list if any position comes twice, as it does in a hysteresis loop.

    Returns
    -------
    xarray.Dataset
        With `intensity`, `intensity_sd`, `repeats` and the further variables. Fields give
        `field_re`, `field_im` and `field_sd` too, and their square as the intensity.

    Examples
    --------
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> light = np.ones((4, 4, 4))
    >>> square = {"y_mm": [0, 0, 1, 1], "x_mm": [0, 1, 1, 0]}
    >>> build_scan(square, light, None, PAPER_WHEEL)["repeats"].dims
    ('y_mm', 'x_mm')
    >>> diagonal = {"y_mm": [0, 1, 2, 3], "x_mm": [0, 1, 2, 3]}
    >>> build_scan(diagonal, light, None, PAPER_WHEEL)["x_mm"].dims
    ('point',)
    """
    from .._util.netcdf import Dataset

    values = np.asarray(intensity, complex if np.iscomplexobj(intensity) else float)
    sd = np.full(values.shape, np.nan) if intensity_sd is None else np.asarray(intensity_sd, float)
    exact = {axis: rounded(each) for axis, each in positions.items()}
    coords: dict[str, Any] = {}
    if (grid := grid_of(exact, keep_repeats)) is None:
        grid = Grid({"point": np.arange(len(values))}, np.arange(len(values)))
        coords = {axis: ("point", each) for axis, each in exact.items()}
    axes = tuple(grid.coords)
    states = wheel.states if isinstance(wheel, Wheel) else wheel
    state_dim, state_values = states.coordinate
    coords = {
        **grid.coords,
        **coords,
        "frequency_thz": list(states.frequencies_thz),
        state_dim: state_values,
    }
    if all(wavelengths_nm := [band.wavelength_nm for band in states.bands]):
        coords["wavelength_nm"] = "frequency_thz", wavelengths_nm
    dims = (*axes, "frequency_thz", state_dim)
    means = reading_variables(grid.mean(values), np.sqrt(grid.mean(sd**2, count_power=2)))
    variables: dict[str, Any] = {name: (dims, each) for name, each in means.items()}
    variables["repeats"] = axes, grid.total(np.ones(len(values))).astype(np.int64)
    for name, each in (per_point or {}).items():
        variables[name] = (axes, grid.mean(np.asarray(each, dtype=np.float64)))
    described = {**polarimeter_attribute(wheel), "sample": {}, "calibration": {}}
    scan = Dataset(variables, coords, {**described, "simulated": False, **(attrs or {})})
    for name, unit in (units or {}).items():
        if unit and name in scan.variables:
            scan.variables[name].attrs["units"] = unit
    return scan
