"""What `measure_faraday` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.plain import plain_json, with_codes
from ..._util.result import Result, Table, with_sd
from .._result_dataset import band_names, flat_columns, shown_bands

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class FaradaySeries(Result):
    """The rotation and the ellipticity against the field `by`.

    Over that field and `frequency_thz`, `values` has `rotation_deg`, `rotation_odd_deg` and
    `rotation_even_deg`, and the same three of the ellipticity. The parts are NaN where the opposite
    field was not reached. For each band it has `rotation_slope_deg` and `ellipticity_slope_deg`,
    the odd parts per unit of the field, and perhaps `verdet_rad_per_t_m`. Each has its whole `_sd`.
    """

    values: xr.Dataset
    by: str
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> list[str | Table]:
        field = self.values[self.by]
        per = field.attrs["units"] or f"unit of {self.by}"
        paired = np.flatnonzero(self.values["rotation_odd_deg"].notnull().any("frequency_thz"))
        at = self.values.isel({self.by: max(paired, key=field.values.__getitem__, default=0)})
        places, selection = shown_bands(self.values["rotation_deg"].count(self.by))
        at = at.isel(frequency_thz=places)
        strongest = f"at {float(at[self.by]):.5g} {field.attrs['units']}".rstrip()
        labels = {"verdet_rad_per_t_m": "Verdet constant (rad/(T·m))"}
        for angle in ("rotation", "ellipticity"):
            labels[f"{angle}_slope_deg"] = f"{angle} (° per {per})"
            labels |= {f"{angle}_{p}_deg": f"{p} {angle} {strongest} (°)" for p in ("odd", "even")}
        rows = [
            [label, *map(with_sd, at[name].values.tolist(), at[f"{name}_sd"].values.tolist())]
            for name, label in labels.items()
            if name in at and at[name].notnull().any()
        ]
        marks = ", of SIMULATED data" if self.values.attrs["simulated"] else ""
        return [
            f"Faraday series over {len(field)} values of {self.by}{marks}.{selection}",
            Table(["", *band_names(at)], rows),
            " ".join(self.assumed),
        ]

    def to_dict(self) -> dict[str, Any]:
        arrays = {name: each.values for name, each in self.values.variables.items()}
        own = {name: getattr(self, name) for name in ("by", "assumed", "warnings")}
        return with_codes(plain_json({**self.values.attrs, **own, **arrays}))

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        return flat_columns(self.values, (self.by, "frequency_thz"))

    def plot(self, **options: Any) -> "Figure":
        """The figure of both angles and their two parts against the field."""
        from ...plotting.series import faraday_figure

        return faraday_figure(self.values, **options)
