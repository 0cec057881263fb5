"""The fit of a stored run, which remembers what the run's earlier fit was told."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..dataset import is_series
from ._run import StoredRun
from .listing import fits_in

if TYPE_CHECKING:
    import xarray as xr

    from ..analysis import Fit, Series


@dataclass(frozen=True)
class FitTask:
    """All that the fit of a stored run needs, so that a worker needs no access to the catalog.

    `polarimeter` is None unless the run has several, whose fits must then be told apart.
    """

    scan: xr.Dataset
    earlier: dict[str, Any]
    options: dict[str, Any]
    polarimeter: str | None

    @classmethod
    def of_run(cls, run: StoredRun, scan: xr.Dataset, **options: Any) -> FitTask:
        """An amendment beats the options of an earlier fit, and those given now beat both."""
        polarimeter = scan.attrs.get("polarimeter")
        own = run.annotations.of_polarimeter(polarimeter).fits
        given = {name: value for name, value in options.items() if value is not None}
        amended = run.annotations.amended_since_fit
        return cls(scan, own[-1] if own else {}, {**amended, **given}, polarimeter)

    def refit_options(self) -> dict[str, Any]:
        return {"earlier": self._earlier_fit(), **self.options}

    def fit(self) -> Fit:
        from ..analysis import refit

        return refit(self.scan, **self.refit_options())

    def fit_series(self, by: str | None = None) -> Series:
        from ..analysis import fit_series

        by = by or self.earlier.get("by")
        return fit_series(self.scan, by, **self.refit_options())

    def fit_as_before(self) -> Fit | Series:
        """A series if the run's earlier fit was one, or if it has a further axis and no fit yet."""
        as_series = "by" in self.earlier if self.earlier else is_series(self.scan)
        return self.fit_series() if as_series else self.fit()

    def record_of(self, result: Fit | Series) -> dict[str, Any]:
        """The result as it is stored."""
        return result.to_dict() | ({"polarimeter": self.polarimeter} if self.polarimeter else {})

    def _earlier_fit(self) -> dict[str, Any] | None:
        """The fits of a series all had the same options, so any one of them serves."""
        return next((fit for fit in fits_in(self.earlier) if "assumed" in fit), None)
