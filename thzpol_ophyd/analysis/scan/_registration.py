"""Images of one sample at several angles, brought onto the pixels of the first."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._util.arrays import Complexes, Floats
from ...dataset import as_scan, as_scans
from ...errors import InputError, Notice

# Of S0, and well above what the analyzers' errors and the drift leave in an even sample.
_LEAST_CONTRAST = 0.02
# Two images are of one sample if they correlate so well, where they overlap by this share.
_LEAST_CORRELATION = 0.8
_LEAST_OVERLAP = 0.3
# These bound the time: the centres tried along each axis, and the pixels that are compared.
_CANDIDATES = 21
_MAX_PLACES = 2500
_MAX_ROUGH_PLACES = 900
# Positions that differ by less differ only by rounding.
_SLACK_MM = 1e-6
_CENTRE_ASSUMED = Notice(
    "centre_assumed",
    "The images do not show the centre of rotation, so the middle of the first one is taken for "
    "it. If the sample is not uniform, give the centre as centre_mm.",
)


def places_mm(scan: xr.Dataset) -> Complexes:
    """x + iy of each pixel, as (y, x)."""
    return np.asarray(scan["x_mm"].values + 1j * scan["y_mm"].values[:, None])


def sample_at(scan: xr.Dataset, image: Floats, at_mm: Complexes) -> Floats:
    """`image` (y, x, ...) interpolated between its pixels, and NaN beyond them."""
    return _interpolated(_grids_mm(scan), image, at_mm)


def _grids_mm(scan: xr.Dataset) -> tuple[Floats, Floats]:
    return scan["y_mm"].values, scan["x_mm"].values


def _interpolated(grids_mm: tuple[Floats, Floats], image: Floats, at_mm: Complexes) -> Floats:
    neighbours, inside = [], np.ones(at_mm.size, bool)
    for grid, wanted in zip(grids_mm, (at_mm.imag.ravel(), at_mm.real.ravel()), strict=True):
        # On a pixel, both neighbours are that pixel, so a missing one beside it does no harm.
        index = np.interp(wanted, grid, np.arange(len(grid))).round(6)
        low, high = np.floor(index).astype(int), np.ceil(index).astype(int)
        neighbours.append(((low, 1 - (index - low)), (high, index - low)))
        inside &= (wanted >= grid[0] - _SLACK_MM) & (wanted <= grid[-1] + _SLACK_MM)
    pixels = image.reshape(image.shape[0] * image.shape[1], -1)
    sampled = np.zeros((at_mm.size, pixels.shape[1]))
    for (row, row_weight), (column, column_weight) in itertools.product(*neighbours):
        corner = pixels.take(row * image.shape[1] + column, axis=0)
        sampled += np.multiply(corner, (row_weight * column_weight)[:, None], out=corner)
    sampled[~inside] = np.nan
    return sampled.reshape(*at_mm.shape, *image.shape[2:])


def turned(at_mm: Complexes, centre_mm: complex, by_deg: float) -> Complexes:
    """Where the stages must stand to see the same spots, once the sample has turned."""
    return np.asarray(centre_mm + (at_mm - centre_mm) * np.exp(1j * np.radians(by_deg)))


def find_centre(scans: Sequence[xr.Dataset], turns_deg: Sequence[float]) -> complex | None:
    """The centre of rotation at which the images of S0 agree, if they show enough to tell."""
    images = [(scan["s0"] / scan["s0"].max(("y_mm", "x_mm"))).values.mean(-1) for scan in scans]
    from scipy import optimize  # slow to import, and of no use to a fit

    everywhere = places_mm(scans[0])
    every = -(-everywhere.size // _MAX_PLACES)
    at_mm, first = everywhere.ravel()[::every], images[0].ravel()[::every]
    if not np.isfinite(first).any() or np.nanstd(first) < _LEAST_CONTRAST:
        return None

    others = list(zip(map(_grids_mm, scans[1:]), images[1:], turns_deg[1:], strict=True))

    def disagreement(centre: Floats, step: int = 1) -> float:
        correlation = 0.0
        for grids_mm, image, by_deg in others:
            other = _interpolated(grids_mm, image, turned(at_mm[::step], complex(*centre), by_deg))
            both = np.isfinite(first[::step] + other)
            if np.count_nonzero(both) < _LEAST_OVERLAP * len(both):
                return 2.0
            one, two = (each[both] - each[both].mean() for each in (first[::step], other))
            if (norm := np.sqrt((one @ one) * (two @ two))) == 0:
                return 2.0
            correlation += float(one @ two / norm) / len(others)
        return 1 - correlation

    axes = [np.linspace(a.min(), a.max(), _CANDIDATES) for a in (everywhere.real, everywhere.imag)]
    candidates = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    start = min(
        candidates, key=lambda each: disagreement(each, -(-len(at_mm) // _MAX_ROUGH_PLACES))
    )
    simplex = start + np.array([[0, 0], [1, 0], [0, 1]]) * max(a[1] - a[0] for a in axes)
    options = {"initial_simplex": simplex, "xatol": 1e-3}
    best = optimize.minimize(disagreement, start, method="Nelder-Mead", options=options)  # type: ignore[call-overload]
    return complex(*best.x) if 1 - best.fun > _LEAST_CORRELATION else None


@dataclass(frozen=True)
class Registration:
    """Images on the pixels of the first raster, and the centre of rotation as x + iy."""

    images: list[Floats]
    centre_mm: complex
    warnings: Sequence[str]


def as_rasters(data: xr.Dataset | Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """One scan or several as a list, in which a scan over angle, y and x is one for each angle."""
    rasters = []
    for scan in as_scans(data, "a map"):
        if {"y_mm", "x_mm"} <= scan.sizes.keys():
            scan = as_scan(scan.transpose(..., "y_mm", "x_mm"), "a map")
        if {"angle_deg", "y_mm", "x_mm"} <= scan.sizes.keys():
            rasters += [scan.isel(angle_deg=index) for index in range(scan.sizes["angle_deg"])]
        else:
            rasters.append(scan)
    return rasters


def raster_angles_deg(scans: Sequence[xr.Dataset]) -> Floats:
    """The sample's angle in each raster. All must be rasters from one instrument."""
    if not scans:
        raise InputError("maps need at least one raster")
    for scan in scans:
        name = f"run {scan.attrs['scan_id']}" if scan.attrs.get("scan_id") else "a scan"
        if scan["intensity"].dims[:-2] != ("y_mm", "x_mm"):
            raise InputError(f"maps need rasters over y_mm and x_mm, and {name} is none")
        if len(scans) > 1 and "angle_deg" not in scan.coords:
            raise InputError(f"{name} does not say at which angle the sample stood")
        for key in ("wheel", "states", "simulated"):
            if scan.attrs.get(key) != scans[0].attrs.get(key):
                raise InputError(f"{name} differs from the first in {key!r}")
    return np.array([float(scan.coords.get("angle_deg", 0.0)) for scan in scans])


def registered(
    scans: Sequence[xr.Dataset], images: Sequence[Floats], centre_mm: tuple[float, float] | None
) -> Registration:
    """One image (y, x, ...) of each raster, turned back so that each pixel shows the same spot.

    Without `centre_mm`, the centre of rotation is found from the rasters' variable `s0`.
    """
    angles_deg = raster_angles_deg(scans)
    turns_deg = (angles_deg - angles_deg[0]).tolist()
    at_mm, warnings = places_mm(scans[0]), []
    centre = complex(np.round(at_mm.mean(), 9)) if centre_mm is None else complex(*centre_mm)
    if centre_mm is None and any(turns_deg):
        if (found := find_centre(scans, turns_deg)) is not None:
            centre = found
        else:
            warnings.append(_CENTRE_ASSUMED)
    others = [
        sample_at(scan, image, turned(at_mm, centre, by_deg))
        for scan, image, by_deg in zip(scans[1:], images[1:], turns_deg[1:], strict=True)
    ]
    return Registration([images[0], *others], centre, warnings)
