"""The Mueller matrices that describe a scan best, with no model of the sample.

It is a result of its own, and also the measure against which a fit judges its model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...errors import Notice
from ...optics.models import Values
from ..equation import Equation, Part
from ..flaws import Drift, Flaw, known_flaws, solve_with_drift, uncalibrated_flaws
from ..instrument import KnownResponse, has_dispersive_retarder
from ..objective import NOT_AS_STATED, Objective, Solution, Tolerance, Unknown
from ..scan import GROSS_RMS, HARMLESS_RMS, NOTABLE_NOISE_RATIO, Observations, without_outliers
from ._factors import completed

# The prior of an element, in units of its band's transmission. It is far too wide to pull.
_ELEMENT_SD = 100.0
# A mixture of elements is not measured if it is this many times less certain than the best.
MOST_INFLATION = 1e4


class AnyMatrix(Part):
    """A sample that does anything at all, in each band.

    The elements of that `shape` are free. `whole` (bands, 4, 4) stands for the others.
    """

    def __init__(
        self, transmission: Floats, shape: tuple[int, int], whole: Floats | float = 0.0
    ) -> None:
        # What the readings leave open stays as for an empty beam.
        empty = tuple(np.eye(*shape).ravel())
        self.parameters = [
            Unknown("elements", empty, sd=_ELEMENT_SD, per_band=True, size=len(empty))
        ]
        self._transmission, self._shape, self._whole = transmission, shape, whole

    def measured(self, elements: Floats) -> Floats:
        """(..., bands, rows, columns) from the parameter's value."""
        scaled = elements * self._transmission[:, None]
        return scaled.reshape(*elements.shape[:-1], *self._shape)

    def sample(self, mueller: Floats, values: Values) -> Floats:
        matrix = np.full((*values["elements"].shape[:-1], 4, 4), self._whole)
        matrix[..., : self._shape[0], : self._shape[1]] = self.measured(values["elements"])
        return matrix


@dataclass(frozen=True)
class Estimate:
    """The best matrices, and the bench under which they are: its `flaws` and its `drift`.

    `rank` is how many independent numbers of the matrices the readings fix. `is_self_calibrated`
    says that the analyzers had to be given the errors of uncalibrated ones. `gross_rms` is the
    residual that is too large for noise which was not known beforehand, or else None.
    """

    data: Observations
    solution: Solution
    any_matrix: AnyMatrix
    rank: int
    flaws: Sequence[Flaw]
    drift: Drift
    is_self_calibrated: bool
    gross_rms: float | None

    @property
    def matrices(self) -> Floats:
        """(bands, rows, columns), with the stage at 0°."""
        return self.any_matrix.measured(self.solution.values["elements"])

    @property
    def fixes_matrices(self) -> bool:
        return self.rank == self.matrices[self.data.lit].size

    @property
    def errors(self) -> Floats:
        """(errors, bands, rows, columns): the effect of each independent error."""
        return self.any_matrix.measured(self.solution.errors("elements"))

    def errors_of_instrument(self) -> dict[str, Floats]:
        """The part of `errors` that any other scan shares, by each flaw's parameter."""
        solution, errors, effects = self.solution, self.errors, {}
        for each in (parameter for flaw in self.flaws for parameter in flaw.parameters):
            if each.sd:
                own = np.atleast_3d(solution.errors(each.name)) / each.sd
                effects[each.name] = np.einsum("kbe,kbij->ebij", own, errors)
        return effects

    @property
    def relative_rms(self) -> float:
        return self.data.relative_rms(self.solution.differences)

    @property
    def dof(self) -> int:
        """That of χ² with the priors. A flaw uses none, since its prior counts as a reading."""
        return int(self.data.used.sum() - self.rank)

    @property
    def surprise(self) -> float:
        """The cost counts a raised noise in `dof` readings. The evidence counts it in all."""
        return self.solution.surprise() + self.rank * float(np.log(self.solution.variance))

    @property
    def describes_data(self) -> bool:
        if self.gross_rms:
            return self.relative_rms < self.gross_rms
        return self.solution.is_within_noise(self.dof) or self.relative_rms < HARMLESS_RMS

    def warnings(self, response: KnownResponse) -> Iterator[Notice]:
        """Says so if the analyzers are not as they were said to be."""
        calibration = response.calibration
        known = f"calibration {calibration.id}" if calibration else "ideal analyzers"
        if self.is_self_calibrated:
            yield Notice(
                "self_calibrated",
                f"No sample gives these intensities with {known}, so the analyzers' errors were "
                "fitted too, and the result is less certain. Calibrate the polarimeter.",
            )
        is_notable = self.gross_rms or self.solution.variance > NOTABLE_NOISE_RATIO**2
        if is_notable and not self.describes_data:
            text = (
                "No Mueller matrix gives these intensities: the best one misses them by "
                f"{self.relative_rms:.2%} of the signal. The uncertainties were raised to match, "
                "but the result may be further off. Check the order of the analyzers, the sense "
                "of the rotation, and that the beam stays on one spot of the sample."
            )
            if self.gross_rms:
                text += " If the readings are simply that noisy, state their uncertainties."
            if has_dispersive_retarder(response.states):
                text += " A sample of the retarder's own optical thickness does this too."
            yield Notice("no_matrix_fits", text)


def transmission_of(data: Observations, response: KnownResponse) -> Floats:
    """Roughly each band's reading over that of the empty beam."""
    return np.asarray(data.signal / (2 * response.matrix[..., 0].mean(axis=1)))


def _on_a_flawless_bench(
    data: Observations, response: KnownResponse, equation: Equation
) -> tuple[Observations, Values, Floats]:
    """The readings that are kept, their matrices, and how many numbers each band's readings fix."""

    def fit(weight: Floats) -> Solution:
        # The readings are linear in the matrices, so one step gives those.
        empty = Objective(data.intensity, weight, equation).at({})
        return Solution(empty.objective, empty.point + empty.normal.solve(empty.downhill))

    if response.states.has_generator:
        kept, linear = without_outliers(data, response.states, fit)
    else:
        kept, linear = data, fit(data.weight)
    strengths = np.linalg.eigvalsh(linear.jacobian.normal(1.0).own)
    return kept, linear.values, np.sum(strengths * MOST_INFLATION**2 > strengths[:, -1:], axis=1)


def estimate_matrices(
    data: Observations, response: KnownResponse, least_drift: Drift, variation: Floats | None = None
) -> Estimate:
    """The estimate under the bench as it is known, or as uncalibrated if the evidence says so."""
    states, transmission = response.turning(data.angle_deg), transmission_of(data, response)
    any_matrix, gross_rms = AnyMatrix(transmission, response.shape), None
    data, start, ranks = _on_a_flawless_bench(data, response, Equation(states, [any_matrix]))
    first = np.moveaxis(any_matrix.measured(start["elements"]), 0, -1)
    any_matrix = AnyMatrix(transmission, response.shape, np.moveaxis(completed(first), -1, 0))
    dof = data.used.sum(axis=(0, 2)) - ranks

    def under(data: Observations, flaws: Sequence[Flaw], is_self_calibrated: bool) -> Estimate:
        def objective(drift: Drift) -> Objective:
            equation = Equation(states, [any_matrix, *flaws, drift])
            return Objective(data.intensity, data.weight, equation, Tolerance.of_noise(dof.sum()))

        solution, drift = solve_with_drift(objective, start, least_drift)
        bench = flaws, drift, is_self_calibrated, gross_rms
        return Estimate(data, solution, any_matrix, int(ranks.sum()), *bench)

    if data.noise == "unknown":
        # A polarimeter is not expected to be any better than it was in its calibration.
        bands = response.calibration.bands if response.calibration else ()
        residual_rms = max([0.0, *(band.residual_rms or 0.0 for band in bands)])
        weakest = min(transmission[data.lit].min(), 1.0)
        gross_rms = max(GROSS_RMS, NOTABLE_NOISE_RATIO * residual_rms / weakest)
    flaws = known_flaws(response, data.angle_deg, data.level, transmission, variation)
    best = under(data, flaws, False)
    if best.relative_rms > HARMLESS_RMS and (gross_rms or not best.describes_data):
        loose = under(data, [*flaws, *uncalibrated_flaws(response, data.intensity)], True)
        if loose.surprise + NOT_AS_STATED < best.surprise:
            best = loose
    weighted = data.with_noise_from(best.solution.residuals, dof)
    return best if weighted is data else under(weighted, best.flaws, best.is_self_calibrated)
