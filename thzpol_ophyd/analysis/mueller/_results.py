"""What `measure_mueller` returns. A number that the data do not give is NaN, and None in JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from ..._util.arrays import Flags, Floats
from ..._util.netcdf import Dataset
from ..._util.plain import plain_json, with_codes
from ..._util.result import LINE_WIDTH, Result, Table, number_text, with_sd
from ...dataset import scan_geometry
from ...optics import Geometry
from .._result_dataset import MANY_BANDS, band_name, band_names, flat_columns, shown_bands
from ..instrument import Calibration
from ._factors import completed
from ._quantities import quantities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Matrix = tuple[tuple[float, ...], ...]

# The rows of a summary: each quantity's name in it, and its lower and upper bound.
_ROWS = {
    "transmission": ("transmission", "", ""),
    "diattenuation": ("diattenuation", "", "diattenuation_upper_bound"),
    "diattenuation_axis_deg": ("diattenuation axis (°)", "", ""),
    "extinction_ratio": ("extinction ratio", "extinction_ratio_lower_bound", ""),
    "retardance_deg": (
        "apparent retardance (°)",
        "retardance_lower_bound_deg",
        "retardance_upper_bound_deg",
    ),
    "retardance_axis_deg": ("fast or slow axis (°)", "", ""),
    "rotation_deg": ("rotation (°)", "", ""),
    "depolarization": ("depolarization", "", ""),
}
# These are listed where the states show them.
_FURTHER_ROWS = {
    "retardance_unfolded_deg": ("unfolded (°)", "", ""),
    "circular_diattenuation": ("circular diattenuation", "", ""),
    "circular_retardance_deg": ("circular retardance (°)", "", ""),
    "circular_depolarization": ("circular depolarization", "", ""),
    "polarizance": ("polarizance", "", ""),
    "depolarization_index": ("depolarization index", "", ""),
}
_OF_A_REFLECTION = {
    "transmission": "reflectance",
    "psi_deg": "Ψ (°)",
    "delta_deg": "Δ (°)",
    "pseudo_n": "pseudo n",
    "pseudo_kappa": "pseudo κ",
    "p_s_mixing": "mixing of p and s",
}
_OF_A_SPECTRUM = (
    *("transmission", "diattenuation", "retardance_deg", "retardance_axis_deg"),
    *("retardance_unfolded_deg", "rotation_deg", "depolarization"),
)
_BANDS_PER_TABLE = 4
_TYPICAL_PIXELS = 50
_MOST_DECIMALS = 5
# A bound is rounded outwards, so that it still holds.
_LOWER_BOUND, _UPPER_BOUND = Context(4, ROUND_FLOOR), Context(2, ROUND_CEILING)
_MISFIT = "; no matrix describes the data with the instrument as it is known"


@dataclass(frozen=True)
class BandMueller:
    """What a sample does to the light of one band, in its own frame at stage angle 0.

    `matrix` has a fourth row where S3 is measured, and a fourth column where it is sent. It is
    divided by its first element, the `transmission` of unpolarized light. `diattenuation` and
    `retardance_deg` are the linear ones. `diattenuation_axis_deg` is the axis that transmits more,
    and `extinction_ratio` is the ratio of the two axes' powers. `retardance_axis_deg` is the fast
    axis where S3 is measured or sent; otherwise it is the fast or the slow one, within ±45°.
    `rotation_deg` is positive from horizontal towards +45°. `depolarization` is the share of linear
    light that becomes unpolarized.

    `circular_diattenuation` is m03, and is inferred from 4×3 elements. `total_retardance_deg` is
    the angle by which Poincaré's sphere turns, and `circular_retardance_deg` its part about the
    poles. `depolarizer_polarizance` is the polarizance that the diattenuation does not explain.
    `retardance_correction_deg` is what 4×3 elements added for an uneven depolarization.

    `polarizance` is the degree of polarization that unpolarized light gets, and needs the fourth
    row. `depolarization_index` is √(Σm² − m00²)/(√3·m00), after Gil and Bernabeu, and needs all 16
    elements. It is 1 for any Jones matrix, and 0 for an ideal depolarizer.

    The rest needs all 16 elements. `mean_depolarization` is Lu and Chipman's, over all light.
    `least_eigenvalue` is that of the coherency matrix, as a share of their sum, and `is_physical`
    says that it is not negative beyond the uncertainty. The nearest Jones matrix carries
    `nearest_jones_share` of the power. It is scaled like `matrix`, and its largest element is real.

    Fields give the Jones matrix itself, with the uncertainty of each part of each element, and
    `retardance_unfolded_deg`, which goes beyond 180° and belongs to the result's `fast_axis_deg`.

    A reflection has `psi_deg` and `delta_deg`, from −90° to 270°, and its `transmission` is the
    reflectance. `pseudo_n` and `pseudo_kappa` are the index of a bare surface with those.
    `p_s_mixing` is the length of the eight elements that turn p into s, or the reverse.

    Each `_sd` is one standard deviation. A bound holds at 95%, and is given only where the data
    cannot tell its quantity from the end of its range.
    """

    frequency_thz: float
    matrix: Matrix | None = None
    matrix_sd: Matrix | None = None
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
    wavelength_nm: float | None = None
    circular_diattenuation: float = math.nan
    circular_diattenuation_sd: float = math.nan
    total_diattenuation: float = math.nan
    total_diattenuation_sd: float = math.nan
    circular_retardance_deg: float = math.nan
    circular_retardance_deg_sd: float = math.nan
    total_retardance_deg: float = math.nan
    total_retardance_deg_sd: float = math.nan
    polarizance: float = math.nan
    polarizance_sd: float = math.nan
    depolarizer_polarizance: float = math.nan
    depolarizer_polarizance_sd: float = math.nan
    circular_depolarization: float = math.nan
    circular_depolarization_sd: float = math.nan
    mean_depolarization: float = math.nan
    mean_depolarization_sd: float = math.nan
    depolarization_index: float = math.nan
    depolarization_index_sd: float = math.nan
    retardance_correction_deg: float = math.nan
    least_eigenvalue: float = math.nan
    is_physical: bool | None = None
    nearest_jones_re: Matrix | None = None
    nearest_jones_im: Matrix | None = None
    nearest_jones_sd: Matrix | None = None
    nearest_jones_share: float = math.nan
    jones_re: Matrix | None = None
    jones_im: Matrix | None = None
    jones_sd: Matrix | None = None
    retardance_unfolded_deg: float = math.nan
    retardance_unfolded_deg_sd: float = math.nan
    psi_deg: float = math.nan
    psi_deg_sd: float = math.nan
    delta_deg: float = math.nan
    delta_deg_sd: float = math.nan
    pseudo_n: float = math.nan
    pseudo_n_sd: float = math.nan
    pseudo_kappa: float = math.nan
    pseudo_kappa_sd: float = math.nan
    p_s_mixing: float = math.nan
    p_s_mixing_sd: float = math.nan

    @classmethod
    def of(cls, frequency_thz: float, quantities: Mapping[str, Floats], index: int) -> Self:
        """The band at that index along the last axis of each quantity."""
        own: dict[str, Any] = {name: each[..., index].tolist() for name, each in quantities.items()}
        own |= {name: tuple(map(tuple, each)) for name, each in own.items() if inner_dims(name)}
        if "is_physical" in own:
            own["is_physical"] = bool(own["is_physical"])
        return cls(frequency_thz, **own)

    @property
    def name(self) -> str:
        """The band's wavelength or frequency, as it was given."""
        return band_name(self.frequency_thz, self.wavelength_nm)

    def text_of(self, name: str) -> str:
        """A quantity with its uncertainty, or its bound, or a dash."""
        _, lower, upper = _ROWS.get(name, ("", "", ""))
        for sign, key, digits in ((">", lower, _LOWER_BOUND), ("<", upper, _UPPER_BOUND)):
            if math.isfinite(bound := getattr(self, key, math.nan)):
                return f"{sign} {float(digits.create_decimal_from_float(bound)):g}"
        decimals = _MOST_DECIMALS - name.endswith("_deg")
        # Rounded up to the last decimal, so that no uncertainty reads as zero.
        sd = max(getattr(self, f"{name}_sd"), 10.0**-decimals)
        return with_sd(getattr(self, name), sd, decimals)


# A Dataset has these whatever was measured, and the later ones only if some band has a value.
_ALWAYS = [*takewhile("wavelength_nm".__ne__, (field.name for field in fields(BandMueller)))]


def inner_dims(name: str) -> tuple[str, ...]:
    """The dimensions of a quantity that is a matrix."""
    if name.startswith("matrix"):
        return "row", "column"
    return ("jones_row", "jones_column") if name[:-3].endswith("jones") else ()


def matrix_columns(result: xr.Dataset) -> dict[str, Floats]:
    """A result's `to_dataset()` as a table's columns. The matrix has `m00`, `m01` and so on."""
    matrices = {str(name): each for name, each in result.items() if inner_dims(str(name))}
    flat = result.drop_vars(matrices)
    for name, each in matrices.items():
        short = name.replace("matrix", "m").removeprefix("nearest_").replace("jones", "j")
        stem, _, end = short.partition("_")
        for row, column in np.ndindex(each.shape[-2:]):
            flat[f"{stem}{row}{column}_{end}".rstrip("_")] = each[..., row, column]
    return flat_columns(flat, flat["transmission"].dims)


def origin_of(scan: xr.Dataset, calibration: Calibration | None) -> dict[str, Any]:
    """What a result repeats of where its data came from."""
    geometry = scan_geometry(scan)
    return {
        "uid": scan.attrs.get("uid"),
        "scan_id": scan.attrs.get("scan_id"),
        "sample": scan.attrs.get("sample", {}),
        "simulated": bool(scan.attrs.get("simulated")),
        "calibration": calibration.id if calibration else None,
        **({} if geometry.is_straight_through else {"geometry": geometry.model_dump()}),
    }


def _labels(result: xr.Dataset) -> dict[str, str]:
    """The quantities that a summary lists, with their names in it."""
    if "psi_deg" in result:
        return {k: v for k, v in _OF_A_REFLECTION.items() if k in result and result[k].count()}
    shown = {k: v for k, v in _FURTHER_ROWS.items() if k in result and result[k].notnull().any()}
    labels = {name: label for name, (label, _, _) in (_ROWS | shown).items() if name in result}
    if "jones_re" in result:
        labels = {name: label for name, label in labels.items() if "depolariz" not in name}
    if result.sizes["frequency_thz"] > MANY_BANDS:
        has_values = (
            name for name in _OF_A_SPECTRUM if name in labels and result[name].notnull().any()
        )
        labels = {name: labels[name] for name in has_values}
    if "retardance_axis_deg" in labels and 4 in result["matrix"].shape[-2:]:
        labels["retardance_axis_deg"] = "fast axis (°)"
    return labels


def _tables(result: xr.Dataset, cells: Mapping[str, Sequence[str]]) -> list[Table]:
    """A row for each label and a column for each band, in tables that fit the line.

    A spectrum has a row for each of some of its bands instead.
    """
    headings, tables = band_names(result), []
    if len(headings) > MANY_BANDS:
        return [Table(["band", *cells], [*zip(headings, *cells.values(), strict=True)])]
    for first in range(0, len(headings), _BANDS_PER_TABLE):
        part = slice(first, first + _BANDS_PER_TABLE)
        rows = [[label, *row[part]] for label, row in cells.items()]
        if len(Table(["", *headings[part]], rows).text().partition("\n")[0]) > LINE_WIDTH:
            rows = [[cell.replace(" ± ", "±") for cell in row] for row in rows]
        tables.append(Table(["", *headings[part]], rows))
    return tables


def _marks(origin: Mapping[str, Any], describes_data: bool) -> str:
    marks = ", of SIMULATED data" if origin["simulated"] else ""
    return marks if describes_data else marks + _MISFIT


@dataclass(frozen=True, repr=False)
class Mueller(Result):
    """The Mueller matrix of a sample in each band, from `angles` angles, which is 1 at rest.

    `describes_data` is false if no Mueller matrix at all explains the scan with the instrument as
    it is known, which points to the calibration and not to the sample. `assumed` says in sentences
    what was taken for granted, and `origin` names the run, the sample and the calibration. `shape`
    is the number of rows and of columns that were measured. From fields, `fast_axis_deg` is the
    axis that all bands share.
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
    shape: tuple[int, int] | None = None
    fast_axis_deg: float = math.nan
    fast_axis_deg_sd: float = math.nan

    def summary(self) -> list[str | Table]:
        places, selection = shown_bands([band.matrix is not None for band in self.bands])
        shown = replace(self, bands=tuple(self.bands[place] for place in places))
        result = shown.to_dataset()
        rows, columns = result["matrix"].shape[-2:]
        cells = {
            label: [b.text_of(name) for b in shown.bands] for name, label in _labels(result).items()
        }
        if "is_physical" in result:
            cells["physical"] = [
                {True: "yes", False: "NO", None: "-"}[b.is_physical] for b in shown.bands
            ]
        # Unless p and s mix, Ψ and Δ say all that the elements would.
        is_plain = "psi_deg" in result and "p_s_mixing" not in result
        if self.angles == 1 and not (selection or is_plain):
            for i, j in list(np.ndindex(rows, columns))[1:]:
                pairs = (result[name].values[:, i, j] for name in ("matrix", "matrix_sd"))
                cells[f"m{i}{j}"] = [
                    with_sd(m, max(sd, 10.0**-_MOST_DECIMALS), _MOST_DECIMALS)
                    for m, sd in zip(*pairs, strict=True)
                ]
        source = f"from {self.angles} angles" if self.angles > 1 else "at rest"
        marks = _marks(self.origin, self.describes_data)
        kind = "Jones and Mueller matrix" if "jones_re" in result else "Mueller matrix"
        heading = f"{kind} {source} ({rows}×{columns} elements)"
        axis = f"The fast axis is at {with_sd(self.fast_axis_deg, self.fast_axis_deg_sd, 3)}°."
        return [
            f"{'Reflection' if 'psi_deg' in result else heading}{marks}.{selection}",
            *_tables(result, cells),
            *([axis] if math.isfinite(self.fast_axis_deg) else []),
            " ".join(self.assumed),
        ]

    def to_dict(self) -> dict[str, Any]:
        own: dict[str, Any] = vars(self) | {"bands": [vars(band) for band in self.bands]}
        return with_codes(plain_json({**own.pop("origin"), **own}))

    def to_dataset(self) -> xr.Dataset:
        """The quantities over `frequency_thz`. The matrices also have `row` and `column`."""
        shape = self.shape or (3 + self.measures_s3, 3)
        variables: dict[str, Any] = {}
        for name in (field.name for field in fields(BandMueller)):
            values, dims = [getattr(band, name) for band in self.bands], inner_dims(name)
            unknown = np.full(shape if "row" in dims else [2] * len(dims), np.nan)
            array = np.array([unknown if value is None else value for value in values], float)
            if np.isfinite(array).any() or name in _ALWAYS:
                variables[name] = (("frequency_thz", *dims), array)
        coords = {k: variables.pop(k) for k in ("frequency_thz", "wavelength_nm") if k in variables}
        about = {"measures_s3": self.measures_s3, "describes_data": self.describes_data}
        return Dataset(variables, coords, {**self.origin, **about, "angles": self.angles})

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        return matrix_columns(self.to_dataset())

    def plot(self, **options: Any) -> "Figure":
        """The figure of each quantity against frequency, or with `elements` of each element."""
        from ...plotting.mueller import mueller_figure

        return mueller_figure(self.to_dataset(), **options)


@dataclass(frozen=True, repr=False, eq=False)
class MuellerMaps(Result):
    """The Mueller matrix of each pixel, from rasters at `angles_deg`.

    `maps` holds the quantities of `BandMueller` over `y_mm`, `x_mm` and `frequency_thz`, on the
    pixels of the first raster. They are NaN where there is no light, and where too few
    rasters saw the spot. An axis that may be the fast or the slow one is the same one throughout a
    connected region, and may so leave ±45°. `on_sample` is the share of the beam that meets the
    sample. `centre_mm` is the centre of rotation (x, y). `shared_errors` (bands, errors, elements,
    16) is what each error that all pixels share does to a matrix. The rest is as in `Mueller`.
    """

    maps: xr.Dataset
    angles_deg: tuple[float, ...]
    centre_mm: tuple[float, float]
    measures_s3: bool
    describes_data: bool
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    origin: dict[str, Any]
    shared_errors: Floats | None = None

    @property
    def labels(self) -> dict[str, str]:
        """The quantities that a summary lists, with their names in it."""
        return _labels(self.maps)

    def systematic_sd(self, band: int, among: Flags) -> dict[str, float]:
        """The part of each `_sd` that these pixels (y, x) share in a band, if that is known."""
        own = self.maps.isel(frequency_thz=band).transpose("y_mm", "x_mm", ...)
        among = among & own["diattenuation"].notnull().values
        if self.shared_errors is None or not among.any():
            return {}
        every = -(-among.sum() // _TYPICAL_PIXELS)
        matrix = (
            own["matrix"].values[among] * own["transmission"].fillna(1).values[among, None, None]
        )
        matrix = np.moveaxis(matrix[::every], 0, -1)
        errors = self.shared_errors[band].swapaxes(0, 1) @ completed(matrix).reshape(16, -1)
        errors = errors.reshape(*matrix.shape[:2], *errors.shape[1:])
        found = quantities(matrix, errors, 0.0, Geometry(**self.origin.get("geometry", {})))
        sds = {name: found[f"{name}_sd"] for name in self.labels}
        return {name: float(np.nanmean(sd)) for name, sd in sds.items() if np.isfinite(sd).any()}

    def summary(self) -> list[str | Table]:
        def spread(values: Floats, form: str) -> str:
            known = values[np.isfinite(values)]
            ends = np.percentile(known, [5, 95]) if known.size else ()
            return " to ".join(number_text(end, form) for end in ends) or "-"

        has_values = self.maps["diattenuation"].notnull()
        places, selection = shown_bands(has_values.any(("y_mm", "x_mm")).values)
        shown, labels = self.maps.isel(frequency_thz=places), self.labels
        forms = {name: "z.1f" if name.endswith("_deg") else "z.3f" for name in labels}
        forms["extinction_ratio"] = ".4g"
        cells = {
            label: [spread(band, forms[n]) for band in shown[n].values.T]
            for n, label in labels.items()
        }
        solved = int(has_values.any("frequency_thz").sum())
        angles = ", ".join(f"{angle:g}°" for angle in self.angles_deg)
        centre = "The centre of rotation is at x = {:z.2f} mm, y = {:z.2f} mm. ".format(
            *self.centre_mm
        )
        rows, columns = self.maps["matrix"].shape[-2:]
        source = f"rasters at {angles}"
        if len(self.angles_deg) == 1:
            source, centre = "one raster", ""
        return [
            f"Mueller maps from {source} ({rows}×{columns} "
            f"elements){_marks(self.origin, self.describes_data)}.{selection}",
            f"{solved:,} of {self.maps.sizes['y_mm'] * self.maps.sizes['x_mm']:,} pixels have a "
            f"matrix. {centre}Of the pixels that have a value, 90% lie in these ranges:",
            *_tables(shown, cells),
            " ".join(self.assumed),
        ]

    def to_dict(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "shared_errors"}
        arrays = {name: each.values for name, each in own.pop("maps").variables.items()}
        return with_codes(plain_json({**own.pop("origin"), **own, **arrays}))

    def to_dataset(self) -> xr.Dataset:
        """The maps, with their origin as attributes."""
        about = {"measures_s3": self.measures_s3, "describes_data": self.describes_data}
        frame = {"angles_deg": list(self.angles_deg), "centre_mm": list(self.centre_mm)}
        return self.maps.assign_attrs(self.origin | about | frame, angles=len(self.angles_deg))

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        return matrix_columns(self.to_dataset())

    def plot(self, **options: Any) -> "Figure":
        """The maps with a row for each band, or with `elements` a grid of the elements' maps."""
        from ...plotting.mueller import mueller_maps_figure

        return mueller_maps_figure(self.to_dataset(), **options)
