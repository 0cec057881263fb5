"""What a fit returns. A number that the data do not give is NaN, and None in `to_dict`."""

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import xarray as xr

from ..._util.plain import plain_json, with_codes
from ..._util.result import Result, Table, number_text, with_sd
from ...errors import InputError, Notice, code_of
from .._result_dataset import shown_bands
from ._candidate import Candidate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Solutions whose |Δn| agree within this share have the same size.
_SAME_SIZE = 0.1


@dataclass(frozen=True)
class BandFit:
    """One band by itself. `delta_aolp_deg` is the measured peak-to-peak AoLP.

    `fitted` holds the model's other quantities at this band's frequency, each with its whole
    uncertainty as `_sd`. `delta_n` is the material's own. `apparent_delta_n` is what the band's
    mean phase between the two axes gives, echoes included, as a spectrometer without a gate sees
    it.
    """

    frequency_thz: float
    delta_aolp_deg: float
    delta_n: float = math.nan
    delta_n_sd: float = math.nan
    retardance_deg: float = math.nan
    fitted: dict[str, float] = field(default_factory=dict)
    delta_n_total_sd: float = math.nan
    apparent_delta_n: float = math.nan

    @property
    def quoted_sd(self) -> float:
        """The whole uncertainty of Δn, or the statistical one for a method that gives no other."""
        return self.delta_n_sd if math.isnan(self.delta_n_total_sd) else self.delta_n_total_sd


@dataclass(frozen=True)
class Alternative:
    """Another solution that the data do not rule out. `fitted` holds its other parameters."""

    delta_n: float
    axis_deg: float
    delta_chi_squared: float
    fitted: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Goodness:
    """How well the model fits. `residual_rms` is a share of each band's signal."""

    describes_data: bool
    chi_squared: float
    dof: int
    residual_rms: float
    noise_from: str


@dataclass(frozen=True)
class Estimate:
    """A fitted parameter, with its whole uncertainty `sd` and the statistical part of that."""

    value: float
    sd: float
    statistical_sd: float
    unit: str = ""
    label: str = ""

    def __str__(self) -> str:
        unit = self.unit if self.unit in ("", "°") else f" {self.unit}"
        return f"{self.label} = {with_sd(self.value, self.sd)}{unit}"


@dataclass(frozen=True, repr=False)
class Fit(Result):
    """A sample model's parameters, as one rotation scan shows them.

    `delta_n` is n_e − n_o, and NaN for a model that has none. `axis_deg` is the model's axis at
    stage angle 0, in (−90°, 90°]; for a plate, the ordinary one. `parameters` holds every fitted
    parameter with its whole uncertainty, and `fitted` the same numbers without Δn, each with `_sd`.

    `statistical` and `systematic` are the uncertainty budget of Δn, or else of the model's first
    parameter. `delta_n_sd` is the quadrature sum of the first, and `delta_n_total_sd` of both.

    A sample that shows no birefringence has `delta_n_upper_bound` (95%), and None for its axis.
    `notes` say what was assumed. `curves` has the data, the model and the residuals. `paper` is the
    result of the paper's method, where that was asked for too.
    """

    method: str
    delta_n: float
    delta_n_sd: float
    axis_deg: float | None
    bands: tuple[BandFit, ...]
    assumed: dict[str, Any]
    warnings: tuple[str, ...]
    axis_deg_sd: float = math.nan
    delta_n_upper_bound: float | None = None
    statistical: dict[str, float] = field(default_factory=dict)
    systematic: dict[str, float] = field(default_factory=dict)
    fitted: dict[str, float] = field(default_factory=dict)
    alternatives: tuple[Alternative, ...] = ()
    goodness: Goodness | None = None
    curves: xr.Dataset | None = field(default=None, compare=False)
    solution: Candidate | None = field(default=None, compare=False)
    model: str = "plate"
    parameters: dict[str, Estimate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    model_change: str = ""
    paper: "Fit | None" = None
    scan: xr.Dataset | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        # A plugin's model may warn in plain text.
        vars(self)["warnings"] = tuple(Notice(code_of(each), each) for each in self.warnings)

    @property
    def delta_n_total_sd(self) -> float:
        return math.hypot(self.delta_n_sd, *self.systematic.values())

    @property
    def is_unique_in_size(self) -> bool:
        """Whether all the solutions that fit have a Δn of about this size."""
        sizes = (abs(other.delta_n) for other in self.alternatives)
        return all(math.isclose(size, abs(self.delta_n), rel_tol=_SAME_SIZE) for size in sizes)

    @property
    def headline(self) -> str:
        """The main result in a few words, with its whole uncertainty."""
        if self.delta_n_upper_bound is not None:
            text = f"|Δn| < {self.delta_n_upper_bound:.2g} (95%), no axis"
        elif self.parameters:
            text = str(next(iter(self.parameters.values())))
        elif math.isfinite(self.delta_n):
            text = f"Δn = {with_sd(self.delta_n, self.delta_n_total_sd)}"
        else:
            text = "Δn not found"
        is_misfit = self.goodness is not None and not self.goodness.describes_data
        return f"{text} (misfit: the model does not describe the data)" if is_misfit else text

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON."""
        left_out = ("curves", "solution", "scan", "paper")
        shown = {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name not in left_out
        }
        shown |= {"delta_n_total_sd": self.delta_n_total_sd, "headline": self.headline}
        return with_codes(
            plain_json(shown | ({"paper": self.paper.to_dict()} if self.paper else {}))
        )

    def columns(self) -> dict[str, list[float]]:
        """The values of each band that has any, as the columns of a table. Each `_sd` is whole."""
        rows = []
        for band in self.bands:
            own = {
                "delta_n": band.delta_n,
                "delta_n_sd": band.quoted_sd,
                "retardance_deg": band.retardance_deg,
            }
            if values := (own if math.isfinite(band.delta_n) else {}) | band.fitted:
                rows.append({"frequency_thz": band.frequency_thz, **values})
        if not rows:
            raise InputError("this fit has no values for its bands")
        return {name: [row.get(name, math.nan) for row in rows] for name in rows[0]}

    def plot(self, **options: Any) -> "Figure":
        """The data, the model, the residuals and each band's result. See `plotting.fit`."""
        from ...plotting.fit import result_figure

        return result_figure(self, **options)

    def summary(self) -> list[str | Table]:
        calibration = self.assumed.get("calibration")
        method = (
            "The method of the paper"
            if self.method == "paper"
            else f"Fit of the {self.model} model"
        )
        without = "from fields" if self.assumed.get("coherent") else "no calibration"
        first = (
            f"{self.model_change or method}, "
            f"{f'calibration {calibration}' if calibration else without}"
            f"{', SIMULATED data' if self.assumed.get('simulated') else ''}"
        )
        beside = (
            f"; the paper's method: {number_text(self.paper.delta_n, '.4f')}" if self.paper else ""
        )
        places, selection = shown_bands(
            [bool(b.fitted) or math.isfinite(b.delta_n) for b in self.bands]
        )
        first += f".{selection}" if selection else ""
        table = self._band_table(places)
        lines: list[str | Table] = [first, *([table] if len(table.header) > 1 else [])]
        lines.append(self.headline + beside)
        lines += [str(each) for each in list(self.parameters.values())[1:]]
        if self.axis_deg is not None:
            label = self.assumed.get("axis_label", "One axis")
            lines.append(f"{label} at {with_sd(self.axis_deg, self.axis_deg_sd, 3)}°")
        return [*lines, *self._budget_lines(), *self.notes]

    def _band_table(self, places: list[int]) -> Table:
        bands = [self.bands[place] for place in places]
        columns = {"THz": [f"{band.frequency_thz:g}" for band in bands]}
        # A sample at rest has none.
        if any(band.delta_aolp_deg > 0 for band in bands):
            columns["ΔAoLP (°)"] = [number_text(b.delta_aolp_deg, ".3f") for b in bands]
        if any(math.isfinite(band.delta_n) for band in bands):
            # The paper's method takes the echoes for retardance, so its value is of no one pass.
            kind = "apparent" if self.method == "paper" else "single-pass"
            columns[f"{kind} retardance (°)"] = [
                number_text(band.retardance_deg, ".2f") for band in bands
            ]
            columns["Δn"] = [with_sd(band.delta_n, band.quoted_sd) for band in bands]
        for name in dict.fromkeys(name for band in bands for name in band.fitted):
            values = [band.fitted.get(name) for band in bands]
            # What is the same in every band stands below the table.
            if not name.endswith("_sd") and len(set(values)) > 1:
                sds = [band.fitted.get(f"{name}_sd") for band in bands]
                columns[name] = list(map(with_sd, values, sds))
        if self.paper:
            columns["paper's Δn"] = [
                number_text(self.paper.bands[i].delta_n, ".4f") for i in places
            ]
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def _budget_lines(self) -> list[str]:
        lines = []
        subject = (
            "Δn"
            if "delta_n" in self.parameters
            else next((e.label for e in self.parameters.values()), "")
        )
        for kind, terms in (("Statistical", self.statistical), ("Systematic", self.systematic)):
            if total := math.hypot(*terms.values()):
                largest = sorted(terms.items(), key=lambda term: -term[1])
                listed = ", ".join(f"{name} {sd:.1e}" for name, sd in largest if sd > total / 20)
                lines.append(f"{kind} uncertainty of {subject}, ± {total:.1e}: {listed}")
        if goodness := self.goodness:
            measure = f"χ² is {goodness.chi_squared:.4g} for {goodness.dof} degrees of freedom"
            stated = goodness.noise_from == "uncertainties"
            lines.append(
                f"The residuals are {goodness.residual_rms:.1e} of the signal, and "
                f"{measure if stated else 'the noise is estimated from them'}."
            )
        return lines
