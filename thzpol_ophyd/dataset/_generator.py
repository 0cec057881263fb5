"""Moving the generator's angles from a scan's coordinates into its states."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.arrays import Floats
from ..errors import InputError, Notice
from ..optics import AnalyzerState
from ._attributes import as_scan, scan_states
from ._axes import as_points, scan_dims, scan_positions
from ._build import Grid, grid_of, rounded

if TYPE_CHECKING:
    import xarray as xr

GENERATOR = ("polarizer_deg", "input_retarder_deg")
_PLATE = ("thickness_mm", "n_ordinary")


def behind_generator(state: AnalyzerState, angles_deg: Mapping[str, float]) -> AnalyzerState:
    """The state with these optics before the sample. One at no finite angle is out of the beam."""
    added = {name: float(deg) for name, deg in angles_deg.items() if math.isfinite(deg)}
    if not added:
        return state
    whole = AnalyzerState.at(**state.angles_deg | added)
    if state.analyzer_deg is None:
        return whole.model_copy(update={"label": f"{whole.label}_{state.label}"})
    return whole


def with_generator_states(scan: xr.Dataset) -> xr.Dataset:
    """The scan with its coordinates `polarizer_deg` and `input_retarder_deg` as part of its states.

    Points that differ only in these become one point, which has the mean of their further readings.
    Stokes values belong to one setting, and are dropped. Any other scan is returned as it is.
    """
    if not (names := [name for name in GENERATOR if name in scan.coords]):
        return scan
    scan = as_scan(scan, "with_generator_states")
    scan = scan if scan_dims(scan) else scan.expand_dims("point")
    old, points = scan_states(scan), as_points(scan)
    if twice := [n for n in names if any(s.angles_deg[n] is not None for s in old.states)]:
        raise InputError(f"the scan has {twice[0]} both as a coordinate and in its states")
    if not np.isfinite(points["intensity"].values).any():
        raise InputError("the scan has no measured points")
    size, state_dim = points.sizes["point"], old.coordinate[0]
    angles = np.column_stack([np.broadcast_to(rounded(points[n].values), size) for n in names])
    settings, setting = np.unique(np.nan_to_num(angles, nan=np.inf), axis=0, return_inverse=True)
    others = [name for name in scan_positions(scan) if name not in (*names, "point")]
    grid, coords = _joined_points(points, others, setting)

    def by_state(values: Floats, onto: Grid) -> Floats:
        spread = np.full((math.prod(onto.shape), len(settings), *values.shape[1:]), np.nan)
        spread[onto.cell, setting] = values
        return np.moveaxis(spread, 1, -2).reshape(*onto.shape, *values.shape[1:-1], -1)

    variables: dict[Any, Any] = {}
    attrs = {key: value for key, value in scan.attrs.items() if key != "wheel"}
    if len(settings) > 1 and "reference" in points.dims and not _has_own_empty_beams(points):
        points = points.drop_dims("reference")
        text = "The empty beam was read at only one setting of the generator, and was left out."
        attrs["read_warnings"] = [*attrs.get("read_warnings", ()), Notice("readings_missing", text)]
    for name, each in points.items():
        if "point" not in each.dims and state_dim not in each.dims:
            variables[name] = each.variable
            continue
        onto = Grid({}, np.zeros(size, np.intp)) if "reference" in each.dims else grid
        rest = [dim for dim in each.dims if dim != "point"]
        values = np.broadcast_to(each.transpose(..., *rest), (size, *(each.sizes[d] for d in rest)))
        if state_dim in rest:
            variables[name] = (
                (*onto.coords, *rest[:-1], "state"),
                by_state(values, onto),
                each.attrs,
            )
        elif "frequency_thz" not in rest:
            mean = onto.mean(values.astype(np.float64))
            mean = np.ceil(np.nan_to_num(mean)).astype(np.int64) if name == "repeats" else mean
            variables[name] = (*onto.coords, *rest), mean, each.attrs
    coords |= {
        name: each.variable
        for name, each in points.coords.items()
        if name not in names and not {"point", state_dim} & set(each.dims)
    }
    folded = type(scan)(variables, coords, attrs)
    kept = np.flatnonzero(folded["intensity"].notnull().any([*grid.coords, "frequency_thz"]))
    states = [
        behind_generator(old.states[state], dict(zip(names, settings[row], strict=True)))
        for row, state in zip(*np.divmod(kept, len(old.states)), strict=True)
    ]
    new = old.parse(old.model_dump() | {"states": states}, "the scan's states")
    dim, labels = new.coordinate
    folded = folded.isel(state=kept).assign_coords(state=labels).rename(state=dim)
    return folded.assign_attrs(states=new.model_dump(mode="json"))


def _has_own_empty_beams(points: xr.Dataset) -> bool:
    """As scans have that were made at one setting each, and joined with xarray."""
    return "reference_intensity" in points and "point" in points["reference_intensity"].dims


def _joined_points(
    points: xr.Dataset, others: list[str], setting: Any
) -> tuple[Grid, dict[Any, Any]]:
    """The cell of each point among the `others` of its positions, and the cells' coordinates."""
    import pandas as pd

    is_labelled = not points.get_index("point").is_unique
    # In a list, a number that stands several times is one point, and so is a standard's plate.
    keys = [*others, "point"] if is_labelled else [*others]
    keys = keys or [name for name in _PLATE if name in points]
    table = pd.DataFrame({name: points[name].values for name in keys} | {"setting": setting})
    table["place"] = table.groupby(keys, sort=False, dropna=False).ngroup() if keys else 0
    # The n-th reading of a setting at a place belongs to the n-th point there.
    passes = table.groupby(["place", "setting"])
    if passes.size().groupby("place").nunique().max() > 1:
        raise InputError(
            "some settings of the generator were repeated more often than others at one position, "
            "so it is not clear which belong together: complete or remove the last pass"
        )
    point = np.asarray(table.groupby(["place", passes.cumcount()], sort=False).ngroup(), np.intp)
    first = np.unique(point, return_index=True)[1]
    positions = {name: points[name].values[first] for name in others}
    if (grid := grid_of(positions, keep_repeats=True)) is not None:
        coords = {name: (name, grid.coords[name], points[name].attrs) for name in others}
        return Grid(grid.coords, grid.cell[point]), coords
    is_kept = is_labelled or len(first) == len(point)
    numbers = {"point": points["point"].values[first] if is_kept else np.arange(len(first))}
    along = {name: ("point", each, points[name].attrs) for name, each in positions.items()}
    return Grid(numbers, point), {**numbers, **along}
