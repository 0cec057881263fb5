"""Maps as a result, which describes and draws itself."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.plain import plain_json, with_codes
from ..._util.result import Result, Table, with_sd
from .._result_dataset import flat_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pixel_counts(maps: xr.Dataset) -> dict[str, int]:
    """How many pixels are decided, and how many are masked for each reason."""
    reasons = maps.attrs["mask_reasons"]
    counts = np.bincount(maps["mask"].values.ravel(), minlength=len(reasons))
    return dict(zip(reasons, counts.tolist(), strict=True))


@dataclass(frozen=True, repr=False, eq=False)
class FittedMaps(Result):
    """The Dataset `maps` of `fit_maps` or a part of it, as text, as a table and as a figure."""

    maps: xr.Dataset

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.maps.attrs["warnings"])

    def summary(self) -> list[str | Table]:
        return [*_sentences(self.maps)]

    def to_dict(self) -> dict[str, Any]:
        arrays = {str(name): each.values for name, each in self.maps.variables.items()}
        return with_codes(
            plain_json({**arrays, **self.maps.attrs, "pixels": pixel_counts(self.maps)})
        )

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, with a row for each pixel and band."""
        return flat_columns(self.maps, ("y_mm", "x_mm", "frequency_thz"))

    def plot(self, **options: Any) -> "Figure":
        """Maps of the parameter, its uncertainty, the retardance and the axis."""
        from ...plotting.material import material_maps_figure

        return material_maps_figure(self.maps, **options)


def _sentences(maps: xr.Dataset) -> list[str]:
    """What the maps show, how well, and what they assumed."""
    attrs, counts = maps.attrs, pixel_counts(maps)
    marks = ", SIMULATED data" if attrs["simulated"] else ""
    marks += "" if attrs["describes_data"] else ", MISFIT"
    lines = [
        f"Maps from the {attrs['model']} model{marks}",
        f"Pixels: {', '.join(f'{count} {why}' for why, count in counts.items() if count)}",
    ]
    if len(attrs["angles_deg"]) > 1:
        lines.append(
            "Centre of rotation: x = {:z.2f} mm, y = {:z.2f} mm".format(*attrs["centre_mm"])
        )
    if counts["decided"]:
        name = attrs["parameter"]
        low, middle, high = np.nanpercentile(maps[name], [5, 50, 95])
        total, statistical = (np.nanmedian(maps[name + end]) for end in ("_total_sd", "_sd"))
        lines.append(
            f"{attrs['parameter_label']}: median {with_sd(middle, total)}"
            f"{attrs['parameter_unit']}, and 90% from {low:.3g} to {high:.3g}. "
            f"That ± is a pixel's whole uncertainty. Its statistical part, to which pixels can be "
            f"compared with each other, is ± {statistical:.1e}."
        )
    if attrs["shared"]:
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in attrs["shared"].items())
        lines.append(f"Taken to be the same in every pixel, and fitted: {listed}.")
    return [*lines, *attrs["notes"]]
