"""What `measure_mueller` returns. A number that the data do not give is NaN, and None in JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.netcdf import Dataset
from ..._util.plain import plain_json, with_codes
from ..._util.result import LINE_WIDTH, Result, Table, number_text, with_sd
from ..instrument import Calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The rows of a summary: each quantity's name in it, and its lower and upper bound.
_ROWS = {
    "transmission": ("transmission", "", ""),
    "diattenuation": ("diattenuation", "", "diattenuation_upper_bound"),
    "diattenuation_axis_deg": ("diattenuation axis (°)", "", ""),
    "extinction_ratio": ("extinction ratio", "extinction_ratio_lower_bound", ""),
    "retardance_deg": (
        "retardance (°)",
        "retardance_lower_bound_deg",
        "retardance_upper_bound_deg",
    ),
    "retardance_axis_deg": ("fast or slow axis (°)", "", ""),
    "rotation_deg": ("rotation (°)", "", ""),
    "depolarization": ("depolarization", "", ""),
}
_BANDS_PER_TABLE = 4
_MOST_DECIMALS = 5
_MISFIT = "; no Mueller matrix describes the data with the instrument as it is known"


@dataclass(frozen=True)
class BandMueller:
    """What a sample does to the light of one band, in its own frame at stage angle 0.

    `matrix` is 3×3, or 4×3 where S3 is measured, and is divided by its first element, the
    `transmission` of unpolarized light. `diattenuation_axis_deg` is the axis that transmits more,
    and `extinction_ratio` is the ratio of the two axes' powers. `retardance_axis_deg` is the fast
    axis where S3 is measured; otherwise it is the fast or the slow one, within ±45°.
    `rotation_deg` is positive from horizontal towards +45°. `depolarization` is the share of linear
    light that becomes unpolarized.

    Each `_sd` is one standard deviation. A bound holds at 95%, and is given only where the data
    cannot tell its quantity from the end of its range.
    """

    frequency_thz: float
    matrix: tuple[tuple[float, ...], ...] | None = None
    matrix_sd: tuple[tuple[float, ...], ...] | None = None
    transmission: float = math.nan
    transmission_sd: float = math.nan
    diattenuation: float = math.nan
    diattenuation_sd: float = math.nan
    diattenuation_upper_bound: float = math.nan
    diattenuation_axis_deg: float = math.nan
    diattenuation_axis_deg_sd: float = math.nan
    extinction_ratio: float = math.nan
    extinction_ratio_sd: float = math.nan
    extinction_ratio_lower_bound: float = math.nan
    retardance_deg: float = math.nan
    retardance_deg_sd: float = math.nan
    retardance_lower_bound_deg: float = math.nan
    retardance_upper_bound_deg: float = math.nan
    retardance_axis_deg: float = math.nan
    retardance_axis_deg_sd: float = math.nan
    rotation_deg: float = math.nan
    rotation_deg_sd: float = math.nan
    depolarization: float = math.nan
    depolarization_sd: float = math.nan

    @classmethod
    def of(cls, frequency_thz: float, quantities: Mapping[str, Floats], index: int) -> Self:
        """The band at that index along the last axis of each quantity."""
        own: dict[str, Any] = {name: each[..., index].tolist() for name, each in quantities.items()}
        for name in ("matrix", "matrix_sd"):
            own[name] = tuple(map(tuple, own[name]))
        return cls(frequency_thz, **own)

    def text_of(self, name: str) -> str:
        """A quantity with its uncertainty, or its bound, or a dash."""
        _, lower, upper = _ROWS[name]
        for sign, key, form in ((">", lower, ".4g"), ("<", upper, ".2g")):
            if math.isfinite(bound := getattr(self, key, math.nan)):
                return f"{sign} {float(format(bound, form)):g}"
        decimals = _MOST_DECIMALS - name.endswith("_deg")
        # Rounded up to the last decimal, so that no uncertainty reads as zero.
        sd = max(getattr(self, f"{name}_sd"), 10.0**-decimals)
        return with_sd(getattr(self, name), sd, decimals)


def _flat_columns(result: xr.Dataset) -> dict[str, Floats]:
    """A result's `to_dataset()` as a table's columns. The matrix has `m00`, `m01` and so on."""
    flat = result.drop_dims(["row", "column"])
    for row, column in np.ndindex(result["matrix"].shape[-2:]):
        for suffix in ("", "_sd"):
            flat[f"m{row}{column}{suffix}"] = result[f"matrix{suffix}"][..., row, column]
    frame = flat.to_dataframe(dim_order=flat["transmission"].dims).reset_index()
    return {str(name): frame[name].to_numpy(float) for name in frame}


def origin_of(scan: xr.Dataset, calibration: Calibration | None) -> dict[str, Any]:
    """What a result repeats of where its data came from."""
    return {
        "uid": scan.attrs.get("uid"),
        "scan_id": scan.attrs.get("scan_id"),
        "sample": scan.attrs.get("sample", {}),
        "simulated": bool(scan.attrs.get("simulated")),
        "calibration": calibration.id if calibration else None,
    }


def _tables(
    frequencies_thz: Sequence[float], cells: Mapping[str, Sequence[str]], measures_s3: bool
) -> list[Table]:
    """A row for each quantity and a column for each band, in tables that fit the line."""
    labels = {name: label for name, (label, _, _) in _ROWS.items()}
    if measures_s3:
        labels["retardance_axis_deg"] = "fast axis (°)"
    headings = [f"{each:g} THz" if math.isfinite(each) else "" for each in frequencies_thz]
    tables = []
    for first in range(0, len(headings), _BANDS_PER_TABLE):
        part = slice(first, first + _BANDS_PER_TABLE)
        rows = [[labels[name], *row[part]] for name, row in cells.items()]
        if len(Table(["", *headings[part]], rows).text().partition("\n")[0]) > LINE_WIDTH:
            rows = [[cell.replace(" ± ", "±") for cell in row] for row in rows]
        tables.append(Table(["", *headings[part]], rows))
    return tables


def _marks(origin: Mapping[str, Any], describes_data: bool) -> str:
    marks = ", of SIMULATED data" if origin["simulated"] else ""
    return marks if describes_data else marks + _MISFIT


@dataclass(frozen=True, repr=False)
class Mueller(Result):
    """The Mueller matrix of a sample in each band, from a rotation scan over `angles` angles.

    `describes_data` is false if no Mueller matrix at all explains the scan with the instrument as
    it is known, which points to the calibration and not to the sample. `assumed` says in sentences
    what was taken for granted, and `origin` names the run, the sample and the calibration.
    """

    bands: tuple[BandMueller, ...]
    measures_s3: bool
    describes_data: bool
    chi_squared: float
    dof: int
    angles: int
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    origin: dict[str, Any]

    def summary(self) -> list[str | Table]:
        cells = {name: [band.text_of(name) for band in self.bands] for name in _ROWS}
        marks = _marks(self.origin, self.describes_data)
        return [
            f"Mueller matrix from {self.angles} angles, with no model of the sample{marks}.",
            *_tables([band.frequency_thz for band in self.bands], cells, self.measures_s3),
            " ".join(self.assumed),
        ]

    def to_dict(self) -> dict[str, Any]:
        own = asdict(self)
        return with_codes(plain_json({**own.pop("origin"), **own}))

    def to_dataset(self) -> xr.Dataset:
        """The quantities over `frequency_thz`. The matrices also have `row` and `column`."""
        unknown = np.full((4 if self.measures_s3 else 3, 3), np.nan)
        variables: dict[str, Any] = {}
        for name in (field.name for field in fields(BandMueller)):
            values = [getattr(band, name) for band in self.bands]
            array = np.array([unknown if value is None else value for value in values])
            variables[name] = (("frequency_thz", "row", "column")[: array.ndim], array)
        about = {"measures_s3": self.measures_s3, "describes_data": self.describes_data}
        return Dataset(variables, attrs={**self.origin, **about})

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        return _flat_columns(self.to_dataset())

    def plot(self, **options: Any) -> "Figure":
        """The figure of each quantity against frequency."""
        from ...plotting.mueller import mueller_figure

        return mueller_figure(self.to_dataset(), **options)


@dataclass(frozen=True, repr=False, eq=False)
class MuellerMaps(Result):
    """The Mueller matrix of each pixel, from rasters at `angles_deg`.

    `maps` holds the quantities of `BandMueller` over `y_mm`, `x_mm` and `frequency_thz`, on the
    pixels of the first raster. They are NaN where there is no light, and where fewer than three
    rasters saw the spot. `centre_mm` is the centre of rotation (x, y). The other attributes are
    as in `Mueller`.
    """

    maps: xr.Dataset
    angles_deg: tuple[float, ...]
    centre_mm: tuple[float, float]
    measures_s3: bool
    describes_data: bool
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    origin: dict[str, Any]

    def summary(self) -> list[str | Table]:
        def spread(values: Floats, form: str) -> str:
            known = values[np.isfinite(values)]
            ends = np.percentile(known, [5, 95]) if known.size else ()
            return " to ".join(number_text(end, form) for end in ends) or "-"

        forms = {name: "z.1f" if name.endswith("_deg") else "z.3f" for name in _ROWS}
        forms["extinction_ratio"] = ".4g"
        cells = {n: [spread(band, forms[n]) for band in self.maps[n].values.T] for n in _ROWS}
        solved = int(self.maps["diattenuation"].notnull().any("frequency_thz").sum())
        angles = ", ".join(f"{angle:g}°" for angle in self.angles_deg)
        x_mm, y_mm = self.centre_mm
        return [
            f"Mueller maps from rasters at {angles}{_marks(self.origin, self.describes_data)}.",
            f"{solved:,} of {self.maps.sizes['y_mm'] * self.maps.sizes['x_mm']:,} pixels have a "
            f"matrix. The centre of rotation is at x = {x_mm:z.2f} mm, y = {y_mm:z.2f} mm. Of the "
            "pixels that have a value, 90% lie in these ranges:",
            *_tables(self.maps["frequency_thz"].values.tolist(), cells, self.measures_s3),
            " ".join(self.assumed),
        ]

    def to_dict(self) -> dict[str, Any]:
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: each.values for name, each in own.pop("maps").variables.items()}
        return with_codes(plain_json({**own.pop("origin"), **own, **arrays}))

    def to_dataset(self) -> xr.Dataset:
        """The maps, with their origin as attributes."""
        about = {"measures_s3": self.measures_s3, "describes_data": self.describes_data}
        return self.maps.assign_attrs({**self.origin, **about})

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        return _flat_columns(self.to_dataset())

    def plot(self, **options: Any) -> "Figure":
        """The figure of the maps, with a row for each band."""
        from ...plotting.mueller import mueller_maps_figure

        return mueller_maps_figure(self.to_dataset(), **options)
