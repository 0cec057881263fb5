"""The mean, the spread and the uncertainty of a region of a map."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._util.arrays import Flags, Floats
from ..._util.plain import plain_json, with_codes
from ..._util.result import Result, Table, number_text, with_sd
from ..._util.sample_frame import in_sample_frame
from ...errors import InputError, Notice
from ...optics import C_MM_THZ, wrap_angle_deg
from .._result_dataset import band_names, shown_bands
from ..mueller import MuellerMaps

# That of a focus behind a lens of about f/3.
_BEAM_RADIUS_WAVELENGTHS = 2.0
# The share of a spot's neighbourhood that lies beyond a straight edge, one beam radius away.
_AT_EDGE = 0.08
# A mean over only those pixels that stand above their noise would read high.
_LEAST_WITH_VALUE = 0.9
# Positions that differ by less differ only by rounding.
_SLACK_MM = 1e-6
_PERIODS_DEG = {"axis_deg": 180, "rotation_deg": 180, "delta_deg": 360}

Span = tuple[float, float]
# A quantity's name, its band or None, and images of its value, its noise and its systematic error.
_Image = tuple[str, int | None, Floats, Floats, Floats]


@dataclass(frozen=True)
class RegionMean:
    """One quantity over a region, in one band or else with NaN for `frequency_thz`.

    `spread` is the standard deviation of the pixels. `sd` is the whole uncertainty of the mean, and
    `statistical_sd` the part of it that a larger region would lower. The pixels are worth as much
    as `beam_spots` separate spots.
    """

    name: str
    frequency_thz: float
    mean: float
    sd: float
    statistical_sd: float
    spread: float
    pixels: int
    beam_spots: float


@dataclass(frozen=True, repr=False)
class Region(Result):
    """What `measure_region` gives. `region["delta_n"]` is a quantity's `RegionMean`.

    For one that each band has, write `region["retardance_deg", 0.33]`. `labels` names the `means`
    in the summary.
    """

    place: str
    means: tuple[RegionMean, ...]
    labels: tuple[str, ...]
    simulated: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __getitem__(self, key: str | tuple[str, float]) -> RegionMean:
        name, frequency_thz = (key, None) if isinstance(key, str) else key
        found = [
            each
            for each in self.means
            if each.name == name
            and (frequency_thz is None or math.isclose(each.frequency_thz, frequency_thz))
        ]
        if len(found) != 1:
            names = ", ".join(dict.fromkeys(each.name for each in self.means))
            raise InputError(f"name one of {names}, with a band's frequency if it has several")
        return found[0]

    def summary(self) -> list[str | Table]:
        rows = [
            [
                label,
                with_sd(each.mean, each.sd),
                number_text(each.statistical_sd, ".1e"),
                number_text(each.spread, ".1e"),
                f"{each.pixels:,}",
                f"{each.beam_spots:.1f}",
            ]
            for label, each in zip(self.labels, self.means, strict=True)
            if label
        ]
        header = ["", "mean ± whole", "statistical ±", "spread", "pixels", "spots"]
        marks = ", of SIMULATED data" if self.simulated else ""
        return [f"Means over {self.place}{marks}", Table(header, rows), " ".join(self.notes)]

    def to_dict(self) -> dict[str, Any]:
        return with_codes(plain_json({k: v for k, v in asdict(self).items() if k != "labels"}))


def measure_region(
    maps: xr.Dataset | MuellerMaps,
    x_mm: Span | None = None,
    y_mm: Span | None = None,
    *,
    where: xr.DataArray | None = None,
    beam_radius_mm: float | None = None,
) -> Region:
    """The mean, the spread and the uncertainty of each quantity over a region of maps.

    The noise averages down with the pixels, and the sample's own unevenness only with the beam
    spots that fit into the region. Systematic errors are common to all pixels, and stay whole.

    Parameters
    ----------
    maps
        What `fit_maps` gave, or `measure_mueller` for rasters.
    x_mm, y_mm
        The region's ends, in the sample's frame as the figure shows it. By default there are none.
    where
        A region of any shape, as true pixels over the maps' own `y_mm` and `x_mm`.
    beam_radius_mm
        The beam's 1/e² radius on the sample. By default it is two wavelengths.
    """
    data = maps.to_dataset() if isinstance(maps, MuellerMaps) else maps
    is_fitted = isinstance(maps, xr.Dataset) and "parameter" in maps.attrs
    if not (is_fitted or isinstance(maps, MuellerMaps)) or {"x_mm", "y_mm"} - {*data.dims}:
        raise InputError("a region needs the maps of fit_maps, or of measure_mueller for rasters")
    if beam_radius_mm is not None and not 0 < beam_radius_mm < math.inf:
        raise InputError(f"beam_radius_mm must be above 0, not {beam_radius_mm}")
    data = data.transpose("y_mm", "x_mm", ...)
    inside, place = _chosen(data, x_mm, y_mm, where)
    frequency_thz = np.atleast_1d(data["frequency_thz"].values)
    radii_mm = np.nan_to_num(_BEAM_RADIUS_WAVELENGTHS * C_MM_THZ / frequency_thz, nan=_SLACK_MM)
    radii_mm[:] = beam_radius_mm or radii_mm
    if isinstance(maps, MuellerMaps):
        has_value, names = data["diattenuation"].notnull().any("frequency_thz").values, maps.labels
        images = _of_mueller(maps, data, inside)
    else:
        has_value, images = data["mask"].values == 0, _of_fit(data)
        names = {
            "retardance_deg": "single-pass retardance (°)",
            "axis_deg": f"{data.attrs['axis_label'].lower()} (°)",
            data.attrs["parameter"]: data.attrs["parameter_label"]
            + (f" ({unit})" if (unit := data.attrs["parameter_unit"]) else ""),
        }
    if not (counted := inside & has_value).any():
        raise InputError(f"none of the {inside.sum()} pixels of {place} has a value")

    means, labels, bands = [], [], band_names(data)
    listed, selection = shown_bands(np.ones(len(bands), bool))
    for name, band, values, noise, systematic in images:
        used = counted & np.isfinite(values)
        if used.sum() < _LEAST_WITH_VALUE * counted.sum():
            continue
        overlaps = _blurred(data, used, radii_mm.max() if band is None else radii_mm[band])
        spots = used.sum() / overlaps[used].mean()
        at_thz = math.nan if band is None else float(frequency_thz[band])
        means.append(_mean(name, at_thz, values[used], noise[used], systematic[used], spots))
        label = names.get(name, name) + ("" if band is None else f", {bands[band]}")
        labels.append(label if band is None or band in listed else "")
    radius = f"{beam_radius_mm:g} mm" if beam_radius_mm else "two wavelengths"
    notes = [
        f"{counted.sum():,} of its {inside.sum():,} pixels have a value. Systematic errors do not "
        f"average down, and the sample's unevenness does so only by spots, of a radius of {radius}."
        + selection.partition(" The figure")[0]
    ]
    if isinstance(maps, MuellerMaps):
        notes.append("A quantity is left out if over a tenth of the pixels have only its bound.")
        if maps.shared_errors is None:
            notes.append("All of a pixel's uncertainty is counted as systematic, to be safe.")
    warnings = tuple(_doubts(data, counted, radii_mm.max()))
    simulated = bool(data.attrs["simulated"])
    return Region(place, tuple(means), tuple(labels), simulated, tuple(notes), warnings)


def _chosen(
    maps: xr.Dataset, x_mm: Span | None, y_mm: Span | None, where: xr.DataArray | None
) -> tuple[Flags, str]:
    """The region's pixels, and its name."""
    at_mm = in_sample_frame(maps, maps["x_mm"].values, maps["y_mm"].values)
    inside, words, extents = np.ones(at_mm.shape, bool), [], []
    for name, span, own in (("x", x_mm, at_mm.real), ("y", y_mm, at_mm.imag)):
        extents.append(f"{name} = {own.min():z.3g} to {own.max():z.3g} mm")
        if span is None:
            continue
        if np.shape(span) != (2,):
            raise InputError(f"{name}_mm takes the region's two ends, such as (-2, 2)")
        low, high = sorted(span)
        inside &= (own >= low - _SLACK_MM) & (own <= high + _SLACK_MM)
        words.append(f"{name} = {low:g} to {high:g} mm")
    if where is not None:
        grid = maps["y_mm"] + maps["x_mm"]
        if not (isinstance(where, xr.DataArray) and {*where.dims} <= {*grid.dims}):
            raise InputError("where takes a DataArray over y_mm and x_mm, such as maps.x_mm > 0")
        flags = (where == 1).reindex_like(grid, fill_value=False).broadcast_like(grid)
        inside &= flags.transpose(*grid.dims).values
        words.append("the chosen pixels")
    place = ", ".join(words) or "the whole map"
    if not inside.any():
        raise InputError(f"no pixel lies in {place}: the maps span {', '.join(extents)}")
    return inside, place


def _of_fit(maps: xr.Dataset) -> Iterator[_Image]:
    for name in (str(each) for each in maps if f"{each}_total_sd" in maps):
        values, sd, total = (maps[name + end].values for end in ("", "_sd", "_total_sd"))
        noise = sd * math.sqrt(maps.attrs["noise_share"])
        layers = values, noise, np.sqrt(np.maximum(total**2 - noise**2, 0))
        if values.ndim == 2:
            yield name, None, *layers
        for band in range(values.shape[2] if values.ndim > 2 else 0):
            yield name, band, layers[0][..., band], layers[1][..., band], layers[2][..., band]


def _of_mueller(result: MuellerMaps, maps: xr.Dataset, inside: Flags) -> Iterator[_Image]:
    shared = [result.systematic_sd(band, inside) for band in range(maps.sizes["frequency_thz"])]
    for name in result.labels:
        values, total = maps[name], maps[f"{name}_sd"].values
        if name in ("diattenuation", "extinction_ratio"):
            values = values.where(maps["diattenuation_upper_bound"].isnull())
        for band, own in enumerate(shared):
            whole = total[..., band]
            systematic = np.fmin(own.get(name, math.nan), whole)
            yield (
                name,
                band,
                values.values[..., band],
                np.sqrt(whole**2 - systematic**2),
                systematic,
            )


def _blurred(maps: xr.Dataset, flags: Flags, radius_mm: float) -> Floats:
    """How much each pixel's beam overlaps those of the flagged pixels, its own counting as 1."""
    along_y, along_x = (
        np.exp(-((np.subtract.outer(maps[dim].values, maps[dim].values) / radius_mm) ** 2))
        for dim in ("y_mm", "x_mm")
    )
    return np.asarray(along_y @ flags @ along_x)


def _mean(
    name: str, frequency_thz: float, values: Floats, noise: Floats, shared: Floats, spots: float
) -> RegionMean:
    count = len(values)
    if period := next((deg for end, deg in _PERIODS_DEG.items() if name.endswith(end)), 0):
        # Directions are taken about their own mean, which may lie at the end of their range.
        centre = np.angle(np.exp(2j * np.pi * values / period).sum()) * period / 2 / np.pi
        centre += period * np.round((values[0] - centre) / period)
        values = centre + wrap_angle_deg((values - centre) * 180 / period) * period / 180
    spread = float(np.std(values, ddof=1)) if count > 1 else math.nan
    of_noise = float(np.mean(noise**2))
    statistical = math.sqrt(of_noise / count + np.fmax(spread**2 - of_noise, 0) / spots)
    sd, mean = math.hypot(statistical, np.mean(shared)), float(np.mean(values))
    return RegionMean(name, frequency_thz, mean, sd, statistical, spread, count, float(spots))


def _doubts(maps: xr.Dataset, counted: Flags, radius_mm: float) -> Iterator[Notice]:
    is_outside = maps["on_sample"].values < 0.5
    beyond, whole = (_blurred(maps, f, radius_mm) for f in (is_outside, np.ones_like(is_outside)))
    if count := np.count_nonzero(counted & (beyond > _AT_EDGE * whole)):
        yield Notice(
            "region_at_edge",
            f"{count:,} of the region's pixels lie outside the sample or within a beam's radius of "
            "its outline, and so bias the means. Choose a region further inside.",
        )
