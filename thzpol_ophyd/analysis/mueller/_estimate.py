"""The Mueller or Jones matrices that describe a scan best, with no model of the sample.

It is a result of its own, and also the measure against which a fit judges its model.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._util.arrays import Complexes, Flags, Floats, Numbers
from ..._util.bands import is_spectrum
from ..._util.result import listed
from ...errors import Notice
from ...optics import jones_mueller, mueller_changes, two_axis_mueller
from ...optics.models import Parameter, Values
from .._result_dataset import listed_bands
from ..equation import Equation, Part
from ..flaws import (
    Drift,
    Flaw,
    Polarimeter,
    SizedFlaw,
    TurningScan,
    Unexplained,
    known_flaws,
    rough_flaws,
    uncalibrated_flaws,
)
from ..instrument import KnownResponse, has_dispersive_retarder
from ..objective import NOT_AS_STATED, Objective, Solution, Tolerance, Unknown
from ..scan import (
    GROSS_RMS,
    HARMLESS_RMS,
    NOTABLE_NOISE_RATIO,
    BenchFit,
    Observations,
    without_outliers,
)
from ._factors import completed

# The prior of an element, in units of its band's transmission. It is far too wide to pull.
_ELEMENT_SD = 100.0
# At rest in one beam, a sample shows only the field that it sends on. A sum of these two, with
# complex factors, gives any such field, and leaves nothing open that a flaw could be traded for.
_ROTATORS = np.array([[[1, 0], [0, 1]], [[0, -1], [1, 0]]], complex)
# A mixture of elements is not measured if it is this many times less certain than the best.
MOST_INFLATION = 1e4
# In a spectrum, noise that seems smooth by chance makes no more than this share of the bands off.
_FEW_BANDS_SHARE = 0.1
# A mixture that only the errors of a calibrated bench show is no more than this many times weaker.
_MOST_SPAN = 1e4
# The harmonics of the angle in an oblique sample's matrix. This is ten waves of retardance at 45°.
_MOST_HARMONICS = 24


@dataclass(frozen=True)
class AnyMatrix(Part):
    """A sample that does anything at all, in each band: any sum of the matrices in `basis`.

    Those may lack the last row or column, for which `whole` (bands, 4, 4) stands.
    """

    transmission: Floats
    basis: Numbers
    whole: Floats | float = 0.0

    @property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        # What the readings leave open stays as for an empty beam.
        empty = tuple(np.trace(self.basis, axis1=1, axis2=2).real)
        return [Unknown("elements", empty, sd=_ELEMENT_SD, per_band=True, size=len(empty))]

    def measured(self, elements: Floats) -> Numbers:
        """(..., bands, rows, columns) from the parameter's value."""
        return np.tensordot(elements * self.transmission[:, None], self.basis, 1)

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        measured = self.measured(values["elements"])
        whole = np.full((*measured.shape[:-2], *matrix.shape[-2:]), self.whole, measured.dtype)
        whole[..., : measured.shape[-2], : measured.shape[-1]] = measured
        return whole


@dataclass(frozen=True, kw_only=True)
class AnyObliqueMatrix(AnyMatrix):
    """Any matrix at each point that is a sum of the smooth functions `of_points` (points, k)."""

    of_points: Floats

    @property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        size = self.of_points.shape[1] * len(self.basis)
        return [Unknown("elements", sd=_ELEMENT_SD, per_band=True, size=size)]

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        elements = values["elements"].reshape(*values["elements"].shape[:-1], -1, len(self.basis))
        return self.measured((self.of_points @ elements).swapaxes(-3, -2))

    @classmethod
    def of(cls, data: Observations, response: KnownResponse, transmission: Floats) -> Self:
        """With only the mixtures of elements that the states show, at each incidence by itself."""
        states = response.turning(np.zeros(1))
        n = states.components
        shown = _span(states.of_elements().reshape(n * n, -1)).T.conj().reshape(-1, n, n)
        waves = np.exp(1j * np.outer(np.radians(data.angle_deg), np.arange(_MOST_HARMONICS + 1)))
        waves, functions = np.hstack([waves.real, waves.imag]), []
        for is_there in data.at_each_incidence.T:
            functions.append(_span(waves * is_there[:, None]) * np.sqrt(is_there.sum()))
        basis = np.concatenate([shown, 1j * shown]) if data.coherent else shown
        return cls(transmission, basis, of_points=np.hstack(functions))


def _span(columns: Numbers) -> Numbers:
    """Orthonormal columns that span these."""
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(directions[:, sizes * _MOST_SPAN > sizes[0]])


def takes_as_symmetric(response: KnownResponse) -> bool:
    """With one direction of the field, a turning sample shows only the sum of Jxy and Jyx."""
    states = response.states
    return states.coherent and not (states.has_generator or response.instrument.fixes_the_light)


def jones_basis(response: KnownResponse, angle_deg: Floats) -> Complexes:
    """The matrices of which a Jones matrix is taken to be a sum, with complex factors."""
    xx, xy, yx, yy = np.eye(4, dtype=complex).reshape(4, 2, 2)
    if response.keeps_p_and_s:
        return np.array([xx, yy])
    if not (np.ptp(angle_deg) or response.instrument.fixes_a_matrix):
        return _ROTATORS
    return np.array([xx, xy + yx, yy] if takes_as_symmetric(response) else [xx, xy, yx, yy])


def mueller_basis(response: KnownResponse) -> Floats:
    """The matrices of which the measured part of a Mueller matrix is taken to be a sum."""
    rows, columns = response.shape
    if not response.keeps_p_and_s:
        return np.eye(rows * columns).reshape(-1, rows, columns)
    unmixed = two_axis_mueller([1, 1, 0, 0], [1, -1, 0, 0], np.array([0, 0, 1, 1j]))
    shown = unmixed[: 3 + response.shows_handedness, :rows, :columns]
    return np.asarray(shown / np.linalg.norm(shown, axis=(1, 2), keepdims=True))


def _basis(response: KnownResponse, angle_deg: Floats) -> Numbers:
    if not response.states.coherent:
        return mueller_basis(response)
    basis = jones_basis(response, angle_deg)
    return np.concatenate([basis, 1j * basis])


@dataclass(frozen=True)
class MatrixEstimate:
    """The best matrices, and the bench under which they are: its `flaws`, `drift` and `rough` ones.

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
    rough: Sequence[SizedFlaw]
    is_self_calibrated: bool
    gross_rms: float | None

    @property
    def fitted(self) -> tuple[Numbers, Numbers]:
        """The Mueller or the Jones matrices with the stage at 0°, and the effect of each error."""
        values, errors = self.solution.values["elements"], self.solution.errors("elements")
        return self.any_matrix.measured(values), self.any_matrix.measured(errors)

    @property
    def matrices(self) -> Floats:
        """The Mueller matrices, as (bands, rows, columns)."""
        own = self.any_matrix.measured(self.solution.values["elements"])
        return jones_mueller(own) if self.data.coherent else own

    @property
    def errors(self) -> Floats:
        """(errors, bands, rows, columns): the effect of each independent error on those."""
        return mueller_changes(*self.fitted) if self.data.coherent else self.fitted[1]

    @property
    def fixes_matrices(self) -> bool:
        size = len(self.any_matrix.basis)
        is_only_one_field = np.array_equal(self.any_matrix.basis[:2], _ROTATORS)
        return not (is_only_one_field or self.data.is_oblique) and bool(
            self.rank == size * self.data.lit.sum()
        )

    def errors_of_instrument(self) -> dict[str, Floats]:
        """The part of `errors` that any other scan shares, by each flaw's parameter."""
        solution, errors, effects = self.solution, self.errors, {}
        for each in (parameter for flaw in self.flaws for parameter in flaw.parameters):
            if each.sd:
                own = np.atleast_3d(solution.errors(each.name)) / each.sd
                effects[each.name] = np.einsum("kbe,kbij->ebij", own, errors)
        return effects

    @property
    def unexplained(self) -> Unexplained | None:
        return next((each for each in self.rough if isinstance(each, Unexplained)), None)

    @property
    def remarks(self) -> list[str]:
        """What the scan shows of its bench."""
        found = listed([each.description for each in self.rough])
        text = f"The result allows for a bench with {found}."
        if self.unexplained and len(self.rough) > 1:
            text += " Some of these may only stand in for a flaw that the fit has no model of."
        return [text] if found else []

    @property
    def is_suspect(self) -> bool:
        """Whether the bench does something that none of its known flaws explains."""
        return bool(self.is_self_calibrated or self.unexplained or not self.describes_data)

    @property
    def relative_rms(self) -> float:
        return self.data.relative_rms(self.solution.differences)

    @property
    def spare_readings(self) -> int:
        """The mean of χ² with the priors. A flaw uses none, as its prior counts as a reading."""
        return int(self.data.used.sum() - self.rank)

    @property
    def _is_band_off(self) -> Flags:
        return self.data.bands_off_by(self.solution.differences, self.gross_rms or 0.0)

    @property
    def describes_data(self) -> bool:
        if self.gross_rms and is_spectrum(self.data.lit.sum()):
            return bool(self._is_band_off[self.data.lit].mean() < _FEW_BANDS_SHARE)
        if self.gross_rms:
            return self.relative_rms < self.gross_rms
        return (
            self.solution.is_within_noise(self.spare_readings) or self.relative_rms < HARMLESS_RMS
        )

    def warnings(self, response: KnownResponse) -> Iterator[Notice]:
        """Says so if the analyzers are not as they were said to be."""
        calibration = response.calibration
        known = f"calibration {calibration.id}" if calibration else "ideal analyzers"
        if self.is_self_calibrated:
            advice = "Calibrate the polarimeter."
            if calibration:
                advice = (
                    "If that calibration is recent, look for reflections between the sample and "
                    "the analyzer. If not, calibrate again."
                )
            yield Notice(
                "self_calibrated",
                f"No sample gives these intensities with {known}, so the analyzers' errors were "
                f"fitted too, and the result is less certain. {advice}",
            )
        is_notable = self.gross_rms or self.solution.variance > NOTABLE_NOISE_RATIO**2
        if is_notable and not self.describes_data:
            text = (
                "No matrix gives these readings: the best one misses them by "
                f"{self.relative_rms:.2%} of the signal. The uncertainties were raised to match, "
                "but the result may be further off. Check the order of the analyzers, the sense "
                "of the rotation, and that the beam stays on one spot of the sample."
            )
            if self.gross_rms and is_spectrum(len(self.data.signal)):
                where = listed_bands(np.array(response.states.frequencies_thz), self._is_band_off)
                text += f" The fault is at {where}, which `--band-thz` can leave out."
            elif self.gross_rms:
                text += " If the readings are simply that noisy, state their uncertainties."
            if response.keeps_p_and_s:
                text += " A sample that mixes p and s does this too."
            if has_dispersive_retarder(response.states):
                text += " A sample of the retarder's own optical thickness does this too."
            yield Notice("no_matrix_fits", text)


def transmission_of(data: Observations, response: KnownResponse) -> Floats:
    """Roughly each band's reading over that of the empty beam."""
    if data.coherent:
        return data.signal
    return np.asarray(data.signal / (2 * response.matrix[..., 0].mean(axis=1)))


def _on_a_flawless_bench(
    data: Observations, response: KnownResponse, equation: Equation
) -> tuple[Observations, Values, Floats]:
    """The readings that are kept, their matrices, and how many numbers each band's readings fix."""

    def fit(weight: Floats) -> Solution:
        # The readings are linear in the matrices, so one step gives those.
        empty = Objective(data.intensity, weight, equation).at({})
        return Solution(empty.objective, empty.point + empty.normal.solve(empty.downhill))

    if response.states.has_generator and not (data.coherent or data.is_oblique):
        kept, linear = without_outliers(data, response.states, fit)
    else:
        kept, linear = data, fit(data.weight)
    strengths = np.linalg.eigvalsh(linear.jacobian.normal(1.0).own)
    return kept, linear.values, np.sum(strengths * MOST_INFLATION**2 > strengths[:, -1:], axis=1)


def estimate_matrices(
    data: Observations, response: KnownResponse, least_drift: Drift, variation: Floats | None = None
) -> MatrixEstimate:
    """The estimate under the bench as it is known, or as uncalibrated if the evidence says so."""
    states = response.turning(data.angle_deg, data.is_oblique)
    transmission, gross_rms = transmission_of(data, response), None
    any_matrix = AnyMatrix(transmission, _basis(response, data.angle_deg))
    if data.is_oblique:
        any_matrix = AnyObliqueMatrix.of(data, response, transmission)
    data, start, ranks = _on_a_flawless_bench(data, response, Equation(states, [any_matrix]))
    if response.shape != (4, 4) and not data.is_oblique:
        first = np.moveaxis(any_matrix.measured(start["elements"]), 0, -1)
        any_matrix = replace(any_matrix, whole=np.moveaxis(completed(first), -1, 0))
    spare = data.used.sum(axis=(0, 2)) - ranks

    optional = rough_flaws(TurningScan(response.states, data.angle_deg, data.time, data.intensity))
    if data.is_oblique and response.calibration:
        # Any matrix at each point hides most flaws, so those of the calibration are taken to stay.
        optional = [each.resized({**each.sizes, **response.calibration.flaws}) for each in optional]
    tolerance = Tolerance.of_noise(spare.sum(), ranks.sum())

    def under(data: Observations, flaws: Sequence[Flaw]) -> BenchFit:
        def objective(sized: Sequence[SizedFlaw]) -> Objective:
            equation = Equation(states, [any_matrix, *flaws, *sized])
            return Objective(data.intensity, data.weight, equation, tolerance)

        plain = BenchFit.of(data, objective, start, least_drift)
        return plain.or_rough(objective, spare.sum(), least_drift, *optional)

    def estimate(fit: BenchFit, flaws: Sequence[Flaw], is_self_calibrated: bool) -> MatrixEstimate:
        bench = flaws, fit.drift, fit.rough, is_self_calibrated, gross_rms
        return MatrixEstimate(fit.data, fit.solution, any_matrix, int(ranks.sum()), *bench)

    if data.coherent:
        noise = np.divide(1, data.weight, out=np.zeros(data.weight.shape), where=data.used)
        gross_rms = math.hypot(GROSS_RMS, NOTABLE_NOISE_RATIO * data.relative_rms(noise))
    elif data.noise == "unknown":
        # A polarimeter is not expected to be any better than it was in its calibration.
        bands = response.calibration.bands if response.calibration else ()
        residual_rms = max([0.0, *(band.residual_rms or 0.0 for band in bands)])
        weakest = min(transmission[data.lit].min(), 1.0)
        gross_rms = max(GROSS_RMS, NOTABLE_NOISE_RATIO * residual_rms / weakest)
    flaws = known_flaws(
        Polarimeter(response, data.angle_deg, data.level, transmission, variation, data.is_oblique)
    )
    fit = under(data, flaws)
    best = estimate(fit, flaws, False)
    is_off = best.relative_rms > HARMLESS_RMS and (gross_rms or not best.describes_data)
    is_large = best.unexplained and best.unexplained.size == Unexplained.most_size
    if (is_off or is_large) and not data.coherent:
        uncalibrated = [*flaws, *uncalibrated_flaws(response, data.intensity)]
        if (loose := under(data, uncalibrated)).surprise + NOT_AS_STATED < fit.surprise:
            best = estimate(loose, uncalibrated, True)
    weighted = best.data.with_noise_from(best.solution.residuals, spare)
    if weighted is best.data:
        return best
    return estimate(under(weighted, best.flaws), best.flaws, best.is_self_calibrated)
