"""The fit of the effective passbands to the transmission of known plates such as silicon wafers.

A plate is an etalon. Its mean transmission in a band samples the Fourier transform of the passband
at the delay of its echo, 2nd/c. Thin plates thus show the tails, and thick ones the centre.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError
from ...optics import C_MM_THZ
from ...optics.models import Values
from ..equation import Equation, Part, States
from ..flaws import BandDrift, Curvature, Drift, Gain, SizedFlaw, solve_with_sizes
from ..instrument import SILICON_INDEX, PassbandModel
from ..objective import NOT_AS_STATED, Objective, Solution, Tolerance, Unknown, solve
from ..scan import GROSS_RMS
from ._filter_kinds import FilterKind, filter_kinds
from ._standards_data import Standards

# How well the index and the absorption (per mm) are known: for silicon, and for other materials.
_SILICON_SD = (0.0005, 0.002)
_OTHER_SD = (0.005, 0.05)
# An index within this of silicon's is taken to be that of silicon.
_NEAR_SILICON = 0.01
# Mounting a plate changes the power by at least this share.
_LEAST_JITTER_SD = 2e-4
# A true shape leaves χ² near its degrees of freedom, or lower, since its priors are generous. Above
# this share of them, a more elaborate one may do better.
_ROOM_FOR_MORE = 0.8


class _Plates(Part):
    """The known plates, each of which passes a share of each band's power.

    Its parameters are the passbands', and the errors of each plate's thickness and of each
    material's index and absorption, in units of their standard deviations.
    """

    def __init__(self, data: Standards, passbands: PassbandModel, kind: FilterKind) -> None:
        self._passbands, is_plate = passbands, (data.thickness_mm > 0)[:, None]
        plates = _members(np.column_stack([data.thickness_mm, data.index])) * is_plate
        materials = _members(data.index[:, None]) * is_plate
        is_silicon = np.abs(data.index - SILICON_INDEX) < _NEAR_SILICON
        material_sd = np.where(is_silicon[:, None], _SILICON_SD, _OTHER_SD)
        self._stated = {
            "thickness": (data.thickness_mm, plates * data.thickness_sd_mm[:, None]),
            "index": (data.index, materials * material_sd[:, :1]),
            "absorption": (0 * data.index, materials * material_sd[:, 1:]),
        }
        errors = [
            Unknown(name, sd=1.0, size=each.shape[1]) for name, (_, each) in self._stated.items()
        ]
        self.parameters = [*kind.priors(passbands.parameters), *errors]
        shape = [each.name for each in passbands.parameters]
        self.costly = [[*self._stated], ["centre_shift"], shape]

    def reading(self, reading: Floats, values: Values) -> Floats:
        # Each of these is (..., 1, 1, points), and the frequencies are (..., bands, nodes, 1).
        thickness_mm, index, loss_per_mm = (
            (stated + values[name] @ effects.T)[..., None, :]
            for name, (stated, effects) in self._stated.items()
        )
        frequency_thz = self._passbands.frequencies_thz(values)[..., None]
        # Airy's formula.
        reflectance = ((index - 1) / (index + 1)) ** 2
        one_pass = np.exp(-loss_per_mm * thickness_mm)
        echo, direct = reflectance * one_pass, (1 - reflectance) ** 2 * one_pass
        round_trip = frequency_thz * (4 * np.pi * index * thickness_mm / C_MM_THZ)
        passed = direct / (1 + echo**2 - 2 * echo * np.cos(round_trip))
        averaged = self._passbands.weights(values)[..., None, :] @ passed
        return np.asarray(reading * np.moveaxis(averaged, -1, -3))


@dataclass(frozen=True)
class PassbandFit:
    kind: FilterKind
    solution: Solution
    names: list[str]

    @property
    def dof(self) -> int:
        """With the priors, χ² has a degree of freedom for each reading, less the gains."""
        weight = self.solution.objective.weight
        return max(int(np.count_nonzero(weight)) - weight.shape[1], 1)

    @property
    def describes_data(self) -> bool:
        return self.solution.is_within_noise(self.dof)

    @property
    def residual_rms(self) -> float:
        return float(np.std(self.solution.differences, where=self.solution.objective.weight > 0))

    @property
    def values(self) -> dict[str, Floats]:
        """The passbands' parameters that were varied."""
        return {k: v for k, v in self.solution.varied_values.items() if k in self.names}

    def covariance(self) -> Floats:
        places = np.concatenate([self.solution.objective.unknowns.index[k] for k in self.values])
        covariance = self.solution.normal.solve(np.eye(len(self.solution.point))[:, places])[places]
        return np.asarray((covariance + covariance.T) / 2)

    def surprise(self) -> float:
        of_noise = 0.0 if self.describes_data else NOT_AS_STATED
        return self.solution.surprise() - 2 * math.log(self.kind.chance) + of_noise


def fit_passbands(data: Standards, model: PassbandModel, flaws: Mapping[str, float]) -> PassbandFit:
    """The solution with the most evidence, over the kinds of filter and the source's drift.

    So few readings cannot show a drift of each band, so its size is that among the `flaws`.
    """
    if not any(each.sd for each in model.parameters):
        raise InputError(
            "the passbands are stated as exact, so standards cannot improve them: "
            "give `centre_sd` or `bandwidth_sd` a value above zero"
        )
    names, (points, bands, _) = [each.name for each in model.parameters], data.power.shape
    # A plate leaves the polarization as it is, so one state that takes all the light will do.
    states = States(np.eye(1, 4), np.zeros(points), np.tile(np.eye(1, 4), (bands, 1, 1)))
    most_sd = float(data.nonlinearity_sd.max())
    curvature = Curvature(most_sd / data.nonlinearity_sd[:, None] if most_sd else 1.0, most_sd)
    tolerance = Tolerance.of_noise(np.count_nonzero(data.weight) - bands)

    of_bands = [BandDrift(data.time, size=v) for k, v in flaws.items() if k == BandDrift.term]

    def objective(kind: FilterKind, drift: SizedFlaw) -> Objective:
        parts = [_Plates(data, model, kind), Gain(), drift, *of_bands, curvature]
        return Objective(data.power, data.weight, Equation(states, parts), tolerance)

    def best_kind(drift: SizedFlaw) -> PassbandFit:
        def solved(kind: FilterKind, near: PassbandFit | None = None) -> PassbandFit:
            start = near.solution.varied_values if near else {}
            return PassbandFit(kind, solve(objective(kind, drift), start), names)

        def likeliest(*fits: PassbandFit) -> PassbandFit:
            return min(fits, key=PassbandFit.surprise)

        plain = [solved(kind) for kind in filter_kinds(model.parameters)]
        plain += [solved(kind, each) for each in plain for kind in each.kind.lopsided()]
        best = likeliest(*plain)
        if best.solution.total_chi_squared > _ROOM_FOR_MORE * best.dof:
            best = likeliest(
                best, *(solved(k) for each in plain for k in each.kind.with_side_lobes())
            )
        if "bandwidth" in best.values:
            # Water's lines may have made the wrong kind of filter seem the best.
            others = plain if best.solution.total_chi_squared > _ROOM_FOR_MORE * best.dof else []
            dry = [best, *(each for each in others if each is not best)]
            best = likeliest(best, *(solved(each.kind.with_water(), each) for each in dry))
            best = likeliest(best, *(solved(kind, best) for kind in best.kind.irregular()))
        # If no shape describes the wafers, they are no evidence of a smooth spectrum.
        if "skew" in best.values and best.describes_data:
            best = likeliest(best, *(solved(kind, best) for kind in best.kind.smoother()))
        return best

    steady = Drift(data.time, _LEAST_JITTER_SD)
    best = best_kind(steady)
    _, (drift,) = solve_with_sizes(lambda one: objective(best.kind, *one), best.values, [steady])
    if drift.sizes != steady.sizes:
        best = min(best, best_kind(drift), key=PassbandFit.surprise)
    if best.residual_rms > GROSS_RMS:
        raise InputError(
            f"no passbands near the stated ones describe the standards to {GROSS_RMS:.0%}: "
            "check that thicknesses are in mm, and each plate's index and each band's frequency"
        )
    return best


def _members(rows: Floats) -> Floats:
    """(points, groups): 1 where a point belongs to a group of equal rows."""
    distinct, group = np.unique(rows, axis=0, return_inverse=True)
    return np.asarray(np.eye(len(distinct))[group.ravel()])
