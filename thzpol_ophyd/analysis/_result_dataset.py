"""An xarray Dataset that shows and draws itself as the result that it holds."""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from xarray.plot.accessor import DatasetPlotAccessor

from .._util.arrays import Flags, Floats
from .._util.bands import MANY_BANDS as MANY_BANDS
from .._util.bands import band_name as band_name
from .._util.bands import band_names as band_names
from .._util.netcdf import Dataset
from .._util.result import Table, summary_html, summary_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LISTED = 6


def flat_columns(result: xr.Dataset, dims: Sequence[Hashable]) -> dict[str, Floats]:
    """The variables as the columns of a table, whose rows run over these dimensions."""
    table = result.to_dataframe(dim_order=dims).reset_index()
    return {str(name): table[name].to_numpy(float) for name in table}


def band_coords(scan: xr.Dataset) -> dict[str, Any]:
    """The bands' frequencies, and their wavelengths if they were given by those."""
    return {k: scan[k].variable for k in ("frequency_thz", "wavelength_nm") if k in scan.coords}


def listed_bands(frequency_thz: Floats, is_listed: Flags) -> str:
    """Some of the bands by their frequencies. Of many, neighbours stand as a range."""
    places = np.flatnonzero(is_listed)
    if not len(places):
        return "no band alone"
    splits = np.diff(places) > (len(places) > _MOST_LISTED)
    runs = [frequency_thz[each] for each in np.split(places, np.flatnonzero(splits) + 1)]
    names = [" to ".join(dict.fromkeys((f"{run[0]:g}", f"{run[-1]:g}"))) for run in runs]
    rest = " and elsewhere" if len(names) > _MOST_LISTED else ""
    return f"{', '.join(names[:_MOST_LISTED])} THz{rest}"


def shown_bands(has_values: ArrayLike) -> tuple[list[int], str]:
    """The bands that a summary lists, and a sentence to say so if those are not all."""
    every, with_values = np.arange(np.size(has_values)), np.flatnonzero(has_values)
    if len(every) <= MANY_BANDS + 1:
        return every.tolist(), ""
    known = with_values if len(with_values) else every
    places = np.unique(known[np.linspace(0, len(known) - 1, MANY_BANDS + 1).round().astype(int)])
    text = (
        f" This lists {len(places)} of its {len(every):,} bands. The figure and `--save` have all."
    )
    return places.tolist(), text


class _DrawnResult(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...

    def summary(self) -> list[str | Table]: ...

    def plot(self, **options: Any) -> "Figure": ...


class _Plots(DatasetPlotAccessor):
    """xarray's kinds of plot, such as `plot.scatter`, and the result's figure as `plot()`."""

    def __init__(self, dataset: xr.Dataset, draw: Callable[..., "Figure"]) -> None:
        super().__init__(dataset)
        self._draw = draw

    def __call__(self, **options: Any) -> "Figure":  # type: ignore[override]
        return self._draw(**options)


class ResultDataset(Dataset):  # type: ignore[no-untyped-call]
    """The Dataset that `fit_maps` and `fit_groups` return.

    It prints a summary, and `plot()` draws its figure. Both are those of its attribute `result`.
    Whatever is derived from it, such as a selection, behaves as any other Dataset.
    """

    __slots__ = ("result",)
    result: _DrawnResult

    @classmethod
    def of(cls, dataset: xr.Dataset, result: _DrawnResult) -> Self:
        """The data of `dataset`, described by `result`."""
        described = cls(dataset.data_vars, dataset.coords, dataset.attrs)
        described.result = result
        return described

    @property
    def plot(self) -> Any:  # type: ignore[override]
        return _Plots(self, self.result.plot) if self._is_described else DatasetPlotAccessor(self)

    @property
    def _is_described(self) -> bool:
        # A derived Dataset lacks the attribute, and xarray would give a variable of that name.
        return hasattr(getattr(self, "result", None), "summary")

    def __repr__(self) -> str:
        if not self._is_described:
            return super().__repr__()
        contents = f"This is an xarray Dataset of {', '.join(map(str, self.data_vars))}."
        return summary_text([*self.result.summary(), contents], self.result.warnings)

    def _repr_html_(self) -> str:
        contents = super()._repr_html_()
        if not self._is_described:
            return contents
        summary = summary_html(self.result.summary(), self.result.warnings)
        return f"{summary}<details><summary>The xarray Dataset</summary>{contents}</details>"
