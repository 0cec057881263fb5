"""The fit of the measurement matrices, the beam and the detector's curvature to known light."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ..._util.result import listed
from ...optics import AnalyzerStates, wrap_angle_deg
from ...optics.models import Values
from ..equation import Equation, Part, States
from ..flaws import Beam, Curvature, Drift, LeaksBeating, SizedFlaw, TurningScan, rough_flaws
from ..instrument import CalibrationErrorRows
from ..objective import Objective, Solution, Tolerance, Unknown, solve
from ..scan import BenchFit, Observations
from ._flawed_optics import FlawedOptics
from ._known_light import KnownLight

# Priors that leave a parameter free: an entry in units of its band's signal, and the tilt.
_FREE_SD = 1e3
# What the bench may or may not have, and so the evidence decides. Each is a share of the signal.
_OPTIONAL = ("nonlinearity", "input_unpolarized")
# The matrices are linear in so small a share of their errors.
_STEP_SD = 0.01
# A parameter whose prior adds less than a thousandth to what is known of it has none to speak of.
_FREE_SHARE = 0.999
# So many bands are enough to show the beam's rough polarization.
_BANDS_FOR_START = 8


class AnyAnalyzers(Part):
    """Rows that are free. `s3_column` (bands, states) stands in where the light cannot show it."""

    def __init__(self, unit: Floats, columns: int, s3_column: Floats) -> None:
        size = s3_column.shape[1] * columns
        self.parameters = [Unknown("rows", sd=_FREE_SD, per_band=True, size=size)]
        self.unit, self.columns, self.s3_column = unit, columns, s3_column

    def matrices(self, values: Values) -> Floats:
        """(..., bands, states, columns), as a calibration stores them."""
        entries = values["rows"] * self.unit[:, None]
        return np.asarray(entries.reshape(*entries.shape[:-1], -1, self.columns))

    def analyzer(self, rows: Floats, values: Values) -> Floats:
        rows = np.empty((*values["rows"].shape[:-1], self.s3_column.shape[1], 4))
        rows[..., 3] = self.s3_column
        rows[..., : self.columns] = self.matrices(values)
        return rows


@dataclass(frozen=True)
class MatrixFit:
    """A solution. `nonlinearity` is the curvature at the largest reading, if it is left free."""

    data: Observations
    light: KnownLight
    analyzers: AnyAnalyzers | FlawedOptics
    solution: Solution
    nonlinearity: float
    rough: Sequence[SizedFlaw] = ()

    @cached_property
    def matrices(self) -> Floats:
        return self.analyzers.matrices(self.solution.values)

    def has(self, name: str) -> bool:
        return name in self.solution.objective.unknowns.index

    @property
    def curvature(self) -> float:
        return float(self.solution.values["nonlinearity"][0] / self.data.intensity.max())

    @property
    def beam(self) -> tuple[float, float]:
        """The beam's tilt in degrees and its DoLP. A negative DoLP is a beam at right angles."""
        values = self.solution.values
        dolp = 1 - float(values["input_unpolarized"][0])
        tilt_deg = values["input_tilt_deg"][0] + (90 if dolp < 0 else 0)
        return float(wrap_angle_deg(tilt_deg)), min(abs(dolp), 1.0)

    @property
    def dof(self) -> int:
        """That of χ² with the priors. The parameters that have none use one each."""
        free = self.solution.fixed_by_readings > _FREE_SHARE
        return max(int(self.data.used.sum() - free.sum()), 1)

    @property
    def residual_rms(self) -> Floats:
        """For each band, as a share of its full signal."""
        squares = self.solution.differences**2
        full = 2 * self.matrices[..., 0].mean(axis=-1) * self.light.sent[:, 0].max()
        return np.asarray(np.sqrt(np.mean(squares, axis=(0, 2), where=self.data.used)) / full)

    @property
    def limit(self) -> str:
        """Sentences on the bench's flaws, and on the one that costs the matrices most."""
        if not self.rough:
            return ""
        unknowns = self.solution.objective.unknowns
        wanted = np.eye(unknowns.size)[:, unknowns.index["rows"].ravel()]
        shares = (self.solution.normal.solve(wanted) / unknowns.prior_sd[:, None]) ** 2
        worst = max(self.rough, key=lambda flaw: shares[unknowns.index[flaw.term]].sum())
        found = listed([flaw.description for flaw in self.rough])
        if len(self.rough) > 1:
            found += f". Of these, the matrices suffer most from {worst.description}"
        return f"The bench has {found}. {worst.advice}"

    def errors(self) -> CalibrationErrorRows:
        solution, count = self.solution, self.solution.objective.unknowns.shared_count
        moved = {k: v + _STEP_SD * solution.errors(k) for k, v in solution.varied_values.items()}
        of_rows = (self.analyzers.matrices(solution.values | moved) - self.matrices) / _STEP_SD
        of_rows = of_rows.reshape(*of_rows.shape[:2], -1)
        shared = [of_rows[:count].reshape(count, self.matrices.size), np.zeros((count, 1))]
        if self.has("input_tilt_deg"):
            shared[1] = solution.errors("input_tilt_deg")[:count]
        if self.has("nonlinearity"):
            shared.append(solution.errors("nonlinearity")[:count] / self.data.intensity.max())
        rows = np.hstack(shared)
        # Light that does not come from the beam shows nothing of its tilt.
        unseen = np.eye(1, rows.shape[1], self.matrices.size) * self.light.unseen_tilt_sd_deg
        # The same covariance, from no more errors than a matrix has entries.
        own = np.asarray(np.linalg.qr(of_rows[count:].swapaxes(0, 1), mode="r"))
        return CalibrationErrorRows(np.vstack([rows, unseen]), own, self.matrices.shape)


def fit_matrices(
    data: Observations, light: KnownLight, s3_column: Floats, states: AnalyzerStates
) -> MatrixFit:
    """The fit of free rows to known light."""
    analyzers = AnyAnalyzers(data.signal / light.sent[:, 0].mean(), light.columns, s3_column)
    start = _linear_start(data, light, analyzers)
    rough = rough_flaws(TurningScan(states, data.angle_deg, data.time, data.intensity))
    rough += [LeaksBeating()] if rough else []
    return fit_analyzers(data, light, analyzers, start, s3_column.size * light.columns, (), rough)


def fit_analyzers(
    data: Observations,
    light: KnownLight,
    analyzers: AnyAnalyzers | FlawedOptics,
    start: Values,
    unknowns: int,
    optional: Sequence[str] = (),
    rough: Sequence[SizedFlaw] = (),
) -> MatrixFit:
    """The fit, with a curved detector and what else is `optional` only on the evidence for it.

    About so many `unknowns` have no prior.
    """
    states = States(light.sent, light.angle_deg, np.zeros(0))
    tolerance = Tolerance.of_noise(data.used.sum() - unknowns)
    beam = Beam("input", _FREE_SD, 1.0) if light.shows_beam else Beam("input")
    curvature = Curvature(data.intensity.max(), 1.0)

    def objective(sized: Sequence[SizedFlaw]) -> Objective:
        parts = [beam, *light.parts, analyzers, *sized, curvature]
        return Objective(data.intensity, data.weight, Equation(states, parts), tolerance)

    steady = Drift(data.time, wander_sd=light.least_wander_sd)
    fit = BenchFit.of(data, objective, start, steady)
    fit = fit.or_rough(objective, data.used.sum() - unknowns, steady, *rough)
    free = fit.solution
    held = free.needless([*_OPTIONAL, *optional])
    if free.values["input_unpolarized"][0] < 0:
        held.append("input_unpolarized")
    solution = solve(replace(free.objective, held=held), free.values)
    nonlinearity = (free if "nonlinearity" in held else solution).values["nonlinearity"][0]
    return MatrixFit(fit.data, light, analyzers, solution, float(nonlinearity), fit.rough)


def _linear_start(data: Observations, light: KnownLight, analyzers: AnyAnalyzers) -> Values:
    """The best of the light's starting beams, at each of which the fit is a linear one."""

    def fitted(stokes: Floats, bands: slice) -> tuple[Floats, Floats]:
        used = np.moveaxis(data.used[:, bands], 0, -1)
        values = np.moveaxis(data.intensity[:, bands] / analyzers.unit[bands, None], 0, -1)
        design = used[..., None] * stokes[..., None, None, :, : light.columns]
        rows = np.matvec(np.linalg.pinv(design.mT @ design), np.vecmat(values, design))
        return rows, np.sum((np.matvec(design, rows) - values) ** 2, axis=(-3, -2, -1))

    beams, stokes = light.starts()
    some = slice(None, None, -(-len(data.signal) // _BANDS_FOR_START))
    # Of beams that fit alike, the first is the likeliest.
    best = int(np.argmin(fitted(stokes, some)[1].round(9)))
    rows = fitted(stokes[best], slice(None))[0].reshape(len(data.signal), -1)
    return {"rows": rows, "input_tilt_deg": beams[best, 0], "input_unpolarized": beams[best, 1]}
