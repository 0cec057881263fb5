"""A Mueller matrix for each value of a further variable, such as a temperature or a field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import xarray as xr

from ..._util.arrays import Floats
from ..._util.plain import with_codes
from ..._util.result import Result, Table
from ...errors import InputError
from .._groups import abridged, groups_of, merged_warnings
from .._result_dataset import shown_bands
from ..instrument import CalibrationSource, as_calibration
from ._one_sample import mueller_of_scan
from ._results import Mueller, matrix_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = ("diattenuation", "retardance_deg", "rotation_deg", "depolarization")
_SHOWN_OF_FIELDS = ("diattenuation", "retardance_deg", "retardance_unfolded_deg", "rotation_deg")


@dataclass(frozen=True, repr=False)
class MuellerSeries(Result):
    """The `results` at these `values` of the variable `by`, whose unit is `unit`."""

    by: str
    unit: str
    values: tuple[float, ...]
    results: tuple[Mueller, ...]
    warnings: tuple[str, ...]

    def summary(self) -> list[str | Table]:
        first, misfits = self.results[0], sum(not each.describes_data for each in self.results)
        reflects = first.origin.get("geometry", {}).get("reflection")
        heading = "Mueller matrices ({}×{} elements)".format(*first.shape or ())
        heading = "Reflections" if reflects else heading
        heading += f" at {len(self.values)} values of {self.by}"
        heading += ", of SIMULATED data" if first.origin["simulated"] else ""
        heading += f"; no matrix describes the data at {misfits} of them" if misfits else ""
        header = [f"{self.by} ({self.unit})" if self.unit else self.by, "band"]
        shown: Sequence[str] = (
            _SHOWN_OF_FIELDS if any(band.jones_re for band in first.bands) else _SHOWN
        )
        labels = [name.replace("_deg", " (°)").replace("_", " ") for name in shown]
        if reflects:
            shown, labels = ("psi_deg", "delta_deg"), ["Ψ (°)", "Δ (°)"]
            if any(math.isfinite(band.pseudo_n) for band in first.bands):
                shown, labels = (
                    (*shown, "pseudo_n", "pseudo_kappa"),
                    [*labels, "pseudo n", "pseudo κ"],
                )
        header += labels
        places, selection = shown_bands([band.matrix is not None for band in first.bands])
        rows = [
            [f"{value:.6g}", band.name, *map(band.text_of, shown)]
            for value, result in zip(self.values, self.results, strict=True)
            for band in (result.bands[place] for place in places)
        ]
        shared = [text for text in first.assumed if all(text in r.assumed for r in self.results)]
        return [f"{heading}.{selection}", Table(header, abridged(rows)), " ".join(shared)]

    def to_dict(self) -> dict[str, Any]:
        pairs = zip(self.values, self.results, strict=True)
        groups = [{**result.to_dict(), self.by: value} for value, result in pairs]
        own = {"by": self.by, "units": self.unit, "simulated": self.results[0].origin["simulated"]}
        return with_codes({**own, "groups": groups, "warnings": list(self.warnings)})

    def to_dataset(self) -> xr.Dataset:
        """As that of `Mueller`, with the variable as its first dimension."""
        variable = xr.DataArray(
            [*self.values], dims=self.by, name=self.by, attrs={"units": self.unit}
        )
        datasets = [each.to_dataset() for each in self.results]
        joined = xr.concat(datasets, variable, data_vars="all", join="exact")
        return joined.assign_attrs(describes_data=all(each.describes_data for each in self.results))

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        return matrix_columns(self.to_dataset())

    def plot(self, **options: Any) -> "Figure":
        """The figure of the elements against the variable, with a line for each band."""
        from ...plotting.mueller import mueller_series_figure

        return mueller_series_figure(self.to_dataset(), **options)


def mueller_of_series(
    scans: Sequence[xr.Dataset], by: str | None, calibration: CalibrationSource | None
) -> MuellerSeries:
    """What `measure_mueller` gives for a series."""
    by, groups = groups_of(scans, by, one_instrument=True)
    calibration = as_calibration(calibration) if calibration else None
    values, results = [group.value for group in groups], []
    for group in groups:
        try:
            results.append(mueller_of_scan(group.scan, calibration))
        except InputError as error:
            raise InputError(f"at {by} {group.value:.6g}: {error}") from None
    warnings = merged_warnings(by, values, [each.warnings for each in results])
    return MuellerSeries(by, groups[0].unit, tuple(values), tuple(results), warnings)
