"""The Mueller matrices that describe a rotation scan best, with no model of the sample.

It is a result of its own, and also the measure against which a fit judges its model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..._util.arrays import Floats
from ...errors import InputError, Notice
from ...optics.models import Values
from ..equation import Equation, Part
from ..flaws import Drift, Flaw, Uncalibrated, known_flaws, solve_with_drift
from ..instrument import KnownResponse, has_dispersive_retarder
from ..objective import FALSE_ALARM, NOT_AS_STATED, Objective, Solution, Tolerance, Unknown, solve
from ..scan import GROSS_RMS, HARMLESS_RMS, NOTABLE_NOISE_RATIO, Observations
from ._decomposition import with_fourth_row

# The prior of an element, in units of its band's transmission. It is far too wide to pull.
_ELEMENT_SD = 100.0
# An element is not fixed if the others make it this many times less certain than it would be alone.
_MOST_INFLATION = 1e4


class AnyMatrix(Part):
    """A sample that does anything at all to linear light, in each band.

    Where the states do not show S3, `fourth_row` stands for what they cannot fix.
    """

    def __init__(self, transmission: Floats, rows: int, fourth_row: Floats | float = 0.0) -> None:
        self.parameters = [Unknown("elements", sd=_ELEMENT_SD, per_band=True, size=3 * rows)]
        self._transmission, self._rows, self._fourth_row = transmission, rows, fourth_row

    def measured(self, elements: Floats) -> Floats:
        """(..., bands, rows, 3) from the parameter's value."""
        scaled = elements * self._transmission[:, None]
        return scaled.reshape(*elements.shape[:-1], self._rows, 3)

    def sample(self, mueller: Floats, values: Values) -> Floats:
        matrix = np.zeros((*values["elements"].shape[:-1], 4, 4))
        matrix[..., 3, :3] = self._fourth_row
        matrix[..., : self._rows, :3] = self.measured(values["elements"])
        return matrix


@dataclass(frozen=True)
class Estimate:
    """The best matrices, and the bench under which they are: its `flaws` and its `drift`.

    `is_self_calibrated` says that the analyzers had to be given the errors of uncalibrated ones.
    """

    data: Observations
    solution: Solution
    any_matrix: AnyMatrix
    flaws: Sequence[Flaw]
    drift: Drift
    is_self_calibrated: bool

    @property
    def matrices(self) -> Floats:
        """(bands, rows, 3), with the stage at 0°."""
        return self.any_matrix.measured(self.solution.values["elements"])

    @property
    def errors(self) -> Floats:
        """(errors, bands, rows, 3): the effect of each independent error."""
        return self.any_matrix.measured(self.solution.errors("elements"))

    @property
    def relative_rms(self) -> float:
        return self.data.relative_rms(self.solution.predicted)

    @property
    def dof(self) -> int:
        """That of χ² with the priors. A flaw uses none, since its prior counts as a reading."""
        return int(self.data.used.sum() - self.matrices[self.data.lit].size)

    @property
    def describes_data(self) -> bool:
        if self.data.noise == "unknown":
            return self.relative_rms < GROSS_RMS
        limit = chdtri(self.dof, FALSE_ALARM) if self.dof > 0 else np.inf
        return bool(self.solution.total_chi_squared < limit) or self.relative_rms < HARMLESS_RMS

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
        is_notable = self.data.noise == "unknown" or self.solution.variance > NOTABLE_NOISE_RATIO**2
        if is_notable and not self.describes_data:
            text = (
                "No Mueller matrix gives these intensities: the best one misses them by "
                f"{self.relative_rms:.2%} of the signal. The uncertainties were raised to match, "
                "but the result may be further off. Check the order of the analyzers, the sense "
                "of the rotation, and that the beam stays on one spot of the sample."
            )
            if has_dispersive_retarder(response.states):
                text += " A sample of the retarder's own optical thickness does this too."
            yield Notice("no_matrix_fits", text)


def transmission_of(data: Observations, response: KnownResponse) -> Floats:
    """Roughly each band's reading over that of the empty beam."""
    return np.asarray(data.signal / (2 * response.matrix[..., 0].mean(axis=1)))


def estimate_matrices(
    data: Observations, response: KnownResponse, least_drift: Drift, variation: Floats | None = None
) -> Estimate:
    """The estimate under the bench as it is known, or as uncalibrated if the evidence says so."""
    states, rows = response.turning(data.angle_deg), 4 if response.measures_s3 else 3
    transmission = transmission_of(data, response)
    any_matrix = AnyMatrix(transmission, rows)
    # On a flawless bench the readings are linear in the matrix, so one step gives the start.
    linear = solve(Objective(data.intensity, data.weight, Equation(states, [any_matrix])), {}, 1)
    places = linear.objective.unknowns.index["elements"]
    inflation = linear.sd("elements") * np.sqrt(linear.normal.diagonal[places])
    if (inflation[data.lit] > _MOST_INFLATION).any():
        raise InputError(
            "the usable values do not fix a Mueller matrix: each band needs three or more "
            "angles that lie well apart, with the readings of all its analyzer states"
        )
    first = np.moveaxis(any_matrix.measured(linear.values["elements"]), 0, -1)
    any_matrix = AnyMatrix(transmission, rows, with_fourth_row(first)[3].T)
    tolerance = Tolerance.of_noise(data.used.sum() - first[..., data.lit].size)

    def under(flaws: list[Flaw], is_self_calibrated: bool) -> Estimate:
        def objective(drift: Drift) -> Objective:
            equation = Equation(states, [any_matrix, *flaws, drift])
            return Objective(data.intensity, data.weight, equation, tolerance)

        solution, drift = solve_with_drift(objective, linear.values, least_drift)
        return Estimate(data, solution, any_matrix, flaws, drift, is_self_calibrated)

    flaws = known_flaws(response, data.angle_deg, data.level, transmission, variation)
    known = under(flaws, False)
    if known.relative_rms < HARMLESS_RMS or (known.describes_data and data.noise != "unknown"):
        return known
    loose = under([*flaws, Uncalibrated(response, data.intensity)], True)
    return loose if loose.solution.surprise() + NOT_AS_STATED < known.solution.surprise() else known
