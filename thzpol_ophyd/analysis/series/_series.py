"""The fits of a series, as a table, a Dataset and a figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.netcdf import Dataset
from ..._util.plain import with_codes
from ..._util.result import Result, Table, with_sd
from ...dataset import Group
from ...errors import InputError, Notice
from .._groups import abridged, merged_warnings
from ..fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These are in every series, so that a script finds them even where no fit gave one.
_ALWAYS = ("delta_n", "delta_n_sd", "delta_n_total_sd", "axis_deg", "axis_deg_sd")
_HEADINGS = {"delta_n": "Δn", "axis_deg": "axis (°)"}
_MAX_COLUMNS = 3


@dataclass(frozen=True)
class FittedGroup:
    """One rotation scan of a series with its fit, or with the `error` that says why it has none."""

    group: Group
    fit: Fit | None
    error: str = ""

    @cached_property
    def plain(self) -> dict[str, Any]:
        """The fit's `to_dict()`, or else the error."""
        return {"error": self.error} if self.fit is None else self.fit.to_dict()

    @cached_property
    def numbers(self) -> dict[str, float]:
        """Each of the fit's single numbers, whatever the sample's model."""
        found = {name: float(v) for name, v in self.plain.items() if type(v) in (int, float)}
        for name, estimate in (self.fit.parameters if self.fit else {}).items():
            own = {"": estimate.value, "_sd": estimate.statistical_sd, "_total_sd": estimate.sd}
            found = {name + ending: value for ending, value in own.items()} | found
        return found

    @property
    def is_misfit(self) -> bool:
        return bool(self.fit and self.fit.goodness and not self.fit.goodness.describes_data)

    def text_of(self, name: str) -> str:
        """A parameter with its whole uncertainty, or its bound."""
        if (bound := self.numbers.get(f"{name}_upper_bound")) is not None:
            return f"< {bound:.2g}"
        sd = self.numbers.get(f"{name}_total_sd", self.numbers.get(f"{name}_sd"))
        return with_sd(self.numbers.get(name), sd)

    def line(self, by: str) -> str:
        """One line that gives the variable's value and the fit's first parameters."""
        shown = (
            f"{_HEADINGS.get(n, n)} {self.text_of(n)}" for n in _parameters([self])[:_MAX_COLUMNS]
        )
        outcome = ", ".join(shown) or f"no fit: {self.error or 'the data give no value'}"
        place = f"{by} {self.group.value:.6g} {self.group.unit}".rstrip()
        return f"{place}: {outcome}{', misfit' if self.is_misfit else ''}"


def _parameters(groups: Sequence[FittedGroup]) -> list[str]:
    """The names of the fitted parameters, with the model's main one first and the axis second."""
    fits = [each.fit for each in groups if each.fit]
    names = list(dict.fromkeys(name for fit in fits for name in fit.parameters or ["delta_n"]))
    has_axis = any(fit.axis_deg is not None for fit in fits)
    return [*names[:1], "axis_deg", *names[1:]] if has_axis else [*names]


@dataclass(frozen=True, repr=False)
class Series(Result):
    """A fit for each value of the variable `by`."""

    by: str
    groups: tuple[FittedGroup, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, by: str, groups: Sequence[FittedGroup]) -> Self:
        """The series of these fits. Each warning stands once, with the values at which it arose."""
        if all(each.fit is None for each in groups):
            raise InputError(groups[0].error)
        own = [
            each.fit.warnings
            if each.fit
            else [Notice("no_fit", f"There is no fit, because {each.error}.")]
            for each in groups
        ]
        return cls(
            by, tuple(groups), merged_warnings(by, [each.group.value for each in groups], own)
        )

    @property
    def unit(self) -> str:
        return max(each.group.unit for each in self.groups)

    @property
    def simulated(self) -> bool:
        return bool(self.groups[0].group.scan.attrs.get("simulated"))

    @property
    def headline(self) -> str:
        return f"Fits at {len(self.groups)} values of {self.by}"

    def summary(self) -> list[str | Table]:
        names = _parameters(self.groups)[:_MAX_COLUMNS]
        header = [f"{self.by} ({self.unit})" if self.unit else self.by]
        header += [*(_HEADINGS.get(name, name) for name in names), ""]
        rows = [
            [
                f"{each.group.value:.6g}",
                *map(each.text_of, names),
                "no fit" if each.fit is None else "misfit" if each.is_misfit else "",
            ]
            for each in self.groups
        ]
        misfits = sum(each.is_misfit for each in self.groups)
        marks = ", of SIMULATED data" if self.simulated else ""
        if misfits:
            marks += f"; the model does not describe {misfits} of them"
        remarks = (
            "The uncertainties include the systematic terms. Most of those are common to all "
            "values, so the differences between them are known better."
        )
        if spread := max(each.group.spread for each in self.groups):
            amount = f"{spread:.2g} {self.unit}".rstrip()
            remarks += (
                f" Each {self.by} is the mean of a scan, in which it moved by up to {amount}."
            )
        fits = [each.fit for each in self.groups if each.fit]
        changes = "".join(f" {c}." for c in dict.fromkeys(fit.model_change for fit in fits) if c)
        shared_notes = [note for note in fits[0].notes if all(note in fit.notes for fit in fits)]
        return [
            f"{self.headline}{marks}.{changes}",
            Table(header, abridged(rows)),
            remarks,
            *shared_notes,
        ]

    def to_dict(self) -> dict[str, Any]:
        groups = [
            {**dict.fromkeys(_ALWAYS), **each.plain, self.by: each.group.value}
            for each in self.groups
        ]
        return {
            "headline": self.headline,
            "by": self.by,
            "units": self.unit,
            "simulated": self.simulated,
            "groups": groups,
            **with_codes({"warnings": list(self.warnings)}),
        }

    def to_dataset(self) -> xr.Dataset:
        """The fits' numbers over the variable, as `fit_groups` describes them."""
        names = dict.fromkeys([*_ALWAYS, *(name for each in self.groups for name in each.numbers)])
        variables: dict[str, Any] = {
            name: (self.by, [each.numbers.get(name, math.nan) for each in self.groups])
            for name in names
            if name != self.by
        }
        for each in self.groups:
            for name, estimate in (each.fit.parameters if each.fit else {}).items():
                if name in variables:
                    variables[name] = (*variables[name][:2], {"units": estimate.unit})
        described = [each.fit is not None and not each.is_misfit for each in self.groups]
        variables["describes_data"] = (self.by, described)
        scans = [each.group.scan for each in self.groups]
        first, *others = (scan.attrs.get("sample", {}) for scan in scans)
        values = [each.group.value for each in self.groups]
        attrs = {
            "parameters": [name for name in _parameters(self.groups) if name != self.by],
            "sample": {k: v for k, v in first.items() if all(s.get(k) == v for s in others)},
            "simulated": self.simulated,
            "runs": [uid for uid in dict.fromkeys(s.attrs.get("uid") for s in scans) if uid],
            "warnings": list(self.warnings),
        }
        return Dataset(variables, {self.by: (self.by, values, {"units": self.unit})}, attrs)

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        fits = self.to_dataset()
        return {str(name): fits[name].values.astype(np.float64) for name in (self.by, *fits)}

    def plot(self, **options: Any) -> "Figure":
        """The figure of the fitted parameters against the variable."""
        from ...plotting.series import series_figure

        return series_figure(self.to_dataset(), **options)
