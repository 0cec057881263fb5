"""What any polarimeter is to the analysis: the states of its optics, measured in each band."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from .._util.arrays import Complexes, Floats
from .._util.bands import RANGE_THZ
from ..errors import InputError
from ..model import Model
from ._field_matrix import FieldMatrix, train_field_rows
from ._instrument_matrix import HORIZONTAL, InstrumentMatrix, train_rows
from ._jones import C_MM_THZ
from ._mueller import two_axis_mueller
from ._passband import Curve, Passband
from ._stokes import MAX_CONDITION

# Filters are usually specified to two digits, which is about 1%.
DEFAULT_CENTRE_SD = 0.01
# A retarder within about a degree of a half wave shows no S3.
_LEAST_SINE = 0.02
# The angles of a state, in the order in which the light meets them, and their letters in a label.
OPTICS = {"polarizer_deg": "p", "input_retarder_deg": "q", "retarder_deg": "r", "analyzer_deg": "i"}


def key_number(number: float) -> str:
    """A number as it may stand in a data key, which allows no dot or minus sign."""
    return f"{round(number, 3) + 0.0:g}".replace(".", "p").replace("-", "m")


class Band(Model):
    """One filter. A measured `curve` replaces the Gaussian of relative width `bandwidth`.

    `wavelength_nm` is there if the band was given by its wavelength, which results then show too.
    """

    frequency_thz: float = Field(ge=RANGE_THZ[0])
    bandwidth: float = Field(0.15, ge=0, le=1)
    curve: Curve | None = None
    wavelength_nm: float | None = Field(None, ge=100)

    @model_validator(mode="after")
    def _check(self) -> Self:
        # A higher frequency was meant in GHz. Shorter waves are given by their wavelength.
        if self.wavelength_nm is None and self.frequency_thz > RANGE_THZ[1]:
            raise ValueError(f"frequency_thz should be less than or equal to {RANGE_THZ[1]:g}")
        return self

    @classmethod
    def of_wavelength(cls, wavelength_nm: float) -> Self:
        frequency_thz = round(1e6 * C_MM_THZ / wavelength_nm, 6)
        return cls(frequency_thz=frequency_thz, wavelength_nm=wavelength_nm)

    @property
    def label(self) -> str:
        """The band's name in data keys, such as `230ghz`."""
        return f"{key_number(self.frequency_thz * 1000)}ghz"


class Retarder(Model):
    """A waveplate on a stage before the analyzer or the sample, as far as the user knows it.

    It has about `retardance_deg` at `frequency_thz`, and more in proportion to frequency. Without
    a frequency it is achromatic. Its fast axis is at `fast_axis_deg` when its stage reads 0.
    """

    retardance_deg: float = Field(90.0, gt=0, le=3600)
    frequency_thz: float | None = Field(None, gt=0)
    fast_axis_deg: float = 0.0

    def phase_factor(self, frequency_thz: Floats) -> Complexes:
        """exp(iδ) at each frequency."""
        scale = frequency_thz / self.frequency_thz if self.frequency_thz else 0 * frequency_thz + 1
        return np.asarray(np.exp(1j * np.radians(self.retardance_deg * scale)))

    def mean_phase_factor(self, passband: Passband | None) -> complex:
        """The average of exp(iδ) over a passband. Its size is below 1, since δ varies there."""
        if passband is None or self.frequency_thz is None:
            return complex(np.exp(1j * np.radians(self.retardance_deg)))
        frequency_thz, weight = passband.nodes()
        return complex(weight @ self.phase_factor(frequency_thz))


class AnalyzerState(Model):
    """One setting of the optics. `label` is its name in data keys.

    The light passes a polarizer and an input retarder, which are the *generator*, then the sample,
    a retarder and the analyzer. Each angle is that of a stage, and None where that optic is out of
    the beam. A state with no analyzer is a labelled channel, which only a calibration describes.
    """

    label: str = Field(min_length=1)
    analyzer_deg: float | None = None
    retarder_deg: float | None = None
    polarizer_deg: float | None = None
    input_retarder_deg: float | None = None

    @classmethod
    def at(cls, **angles_deg: float | None) -> Self:
        """The state with these angles, and a label such as `p0_q30_r150_i0`."""
        given = ((letter, angles_deg.get(name)) for name, letter in OPTICS.items())
        label = "_".join(f"{letter}{key_number(deg)}" for letter, deg in given if deg is not None)
        return cls(label=label, **angles_deg)

    @classmethod
    def linear(cls, analyzer_deg: float) -> Self:
        """A linear analyzer at that angle, with a label such as `i45`."""
        return cls.at(analyzer_deg=analyzer_deg)

    @classmethod
    def behind_retarder(cls, retarder_deg: float, analyzer_deg: float) -> Self:
        """A retarder and then a linear analyzer, with a label such as `r22p5_i0`."""
        return cls.at(retarder_deg=retarder_deg, analyzer_deg=analyzer_deg)

    @property
    def angles_deg(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in OPTICS}


class AnalyzerStates(Model):
    """A polarimeter, as data: it measures one intensity for each state in each band.

    `id` names the instrument, to which a calibration belongs. `source` and `detector` are spectra
    that weight every passband. `centre_sd` and `bandwidth_sd` say how well the bands are known, as
    shares of their centres. A detector that sees only one linear polarization has its direction
    in `detector_axis_deg`. A table of one band may leave `frequency_known` false. `retarder` is
    the waveplate behind the sample, and `input_retarder` the one before it. A polarimeter that is
    `coherent` reads complex fields in place of intensities. One that `reads_spectra` gets all its
    bands from one reading, and its runs hold arrays over them.

    >>> states = AnalyzerStates(
    ...     id="mine",
    ...     bands=[Band(frequency_thz=0.3)],
    ...     states=[AnalyzerState.linear(angle) for angle in (0, 60, 120)],
    ... )
    >>> states.labels, states.nominal_matrices().shape
    (('i0', 'i60', 'i120'), (1, 3, 3))
    """

    id: str = Field(min_length=1)
    bands: tuple[Band, ...] = Field(min_length=1)
    states: tuple[AnalyzerState, ...] = Field(min_length=1)
    retarder: Retarder | None = None
    detector_axis_deg: float | None = None
    source: Curve | None = None
    detector: Curve | None = None
    bandwidth_sd: float = Field(0.03, ge=0)
    centre_sd: float = Field(DEFAULT_CENTRE_SD, ge=0, le=0.2)
    frequency_known: bool = True
    # The order in which a wheel's sectors pass. A calibration holds for one order only.
    order: tuple[str, ...] = ()
    input_retarder: Retarder | None = None
    coherent: bool = False
    reads_spectra: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.labels)) < len(self.labels):
            raise ValueError("two analyzer states have the same label")
        if not self.frequency_known and len(self.bands) > 1:
            raise ValueError("only a single band may have no frequency")
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(state.label for state in self.states)

    @property
    def frequencies_thz(self) -> tuple[float, ...]:
        """The bands' nominal centres, with NaN for one that is not known."""
        return tuple(b.frequency_thz if self.frequency_known else np.nan for b in self.bands)

    @property
    def passbands(self) -> tuple[Passband, ...]:
        if not self.frequency_known:
            raise InputError("this needs the band's frequency: add a column frequency_thz")
        spectra = tuple(curve for curve in (self.source, self.detector) if curve is not None)
        return tuple(Passband(b.frequency_thz, b.bandwidth, b.curve, spectra) for b in self.bands)

    @property
    def has_retarder(self) -> bool:
        return any(state.retarder_deg is not None for state in self.states)

    @property
    def has_input_retarder(self) -> bool:
        return any(state.input_retarder_deg is not None for state in self.states)

    @property
    def has_generator(self) -> bool:
        return self.has_input_retarder or any(s.polarizer_deg is not None for s in self.states)

    @property
    def has_channels(self) -> bool:
        """Whether some state is only a label, so that nothing but a calibration describes it."""
        return any(state.analyzer_deg is None for state in self.states)

    @property
    def analyzers_deg(self) -> tuple[float, ...]:
        """The analyzer's angle in each state, or nothing if the states are labelled channels."""
        return () if self.has_channels else tuple(s.analyzer_deg or 0.0 for s in self.states)

    @property
    def coordinate(self) -> tuple[str, list[Any]]:
        """The name and the values of the last dimension of a scan's intensities."""
        if self.has_retarder or self.has_channels or self.has_generator:
            return "state", list(self.labels)
        return "analyzer_deg", list(self.analyzers_deg)

    def selected(self, bands: Iterable[int], states: Iterable[int] | None = None) -> Self:
        """The polarimeter with only these bands and states, in this order."""
        kept = self.states if states is None else tuple(self.states[i] for i in states)
        return self.model_copy(
            update={"bands": tuple(self.bands[i] for i in bands), "states": kept}
        )

    @property
    def angles_deg(self) -> list[Floats]:
        """For each of the `OPTICS`, its angle in each state, or NaN. A retarder's is its axis's."""
        plates = None, self.input_retarder, self.retarder, None
        return [
            np.array([getattr(state, name) for state in self.states], dtype=np.float64)
            + (plate.fast_axis_deg if plate else 0.0)
            for name, plate in zip(OPTICS, plates, strict=True)
        ]

    def nominal_matrices(self) -> Floats:
        """The measurement matrices of ideal optics, as (bands, states, Stokes components).

        There are four components where the states show S3, and otherwise three.
        """
        nominal = self.instrument_matrix()
        return nominal.columns[..., : nominal.shape[0]]

    def instrument_matrix(self) -> InstrumentMatrix:
        """That of ideal optics. States that cannot fix the Stokes values are refused."""
        nominal = InstrumentMatrix(self.nominal_rows())
        states, unknowns = nominal.columns.shape[1:] if nominal.rows.any() else (0, 1)
        conditions = np.linalg.cond(nominal.columns) if states >= unknowns else np.array([np.inf])
        if not conditions.max() < MAX_CONDITION:
            where = self.frequencies_thz[int(conditions.argmax())]
            advice = "use more angles that differ modulo 180°"
            if self.has_retarder or self.has_input_retarder:
                advice += ", and a retarder that is no whole wave there"
            if self.has_generator:
                advice += ". Each kind of light that the generator sends needs such angles"
            raise InputError(
                f"the {len(self.states)} analyzer states cannot fix S0 to S{nominal.shape[0] - 1}"
                f"{f' at {where:g} THz' if self.frequency_known else ''}: {advice}"
            )
        return nominal

    def measuring_matrix(self) -> InstrumentMatrix:
        """As `instrument_matrix`, but a generator must also fix the matrix of a sample at rest."""
        nominal = InstrumentMatrix(self.nominal_rows())
        if self.has_generator and not (nominal.rows.any() and nominal.fixes_a_matrix):
            rows, columns = nominal.shape
            where = self.frequencies_thz[int(nominal.condition_numbers.argmax())]
            advice = "use more angles that differ modulo 180°, both before and behind the sample"
            if self.has_retarder or self.has_input_retarder:
                advice += ", and retarders that are not near a half or a whole wave there"
            raise InputError(
                f"the {len(self.states)} states cannot fix the {rows}×{columns} elements of a "
                f"Mueller matrix at {where:g} THz: {advice}"
            )
        return self.instrument_matrix()

    def field_matrix(self, errors: Mapping[str, complex] | None = None) -> FieldMatrix:
        """The response of a coherent detector behind ideal optics, or behind ones with `errors`.

        Those are `NAME_deg` for the angle of the beam, an optic or the detector,
        `NAME_retardance_deg` for a retarder, and `NAME_leak` for the beam and the two grids.
        """
        error, axis_deg = defaultdict(float, errors or {}), self.detector_axis_deg
        stated = dict(zip(OPTICS, self.angles_deg, strict=True))
        stated |= {"beam_deg": np.zeros(1), "detector_deg": np.array([axis_deg], float)}
        angles_deg = {k.removesuffix("_deg"): v + error[k].real for k, v in stated.items()}
        factors = {
            name: each * np.exp(1j * np.radians(error[f"{name}_retardance_deg"].real))
            for name, each in zip(("input_retarder", "retarder"), self._mean_factors(), strict=True)
        }
        leaks = error["beam_leak"], error["polarizer_leak"], error["analyzer_leak"]
        return FieldMatrix(train_field_rows(angles_deg, factors, leaks).round(15))

    def _mean_factors(self) -> list[Complexes]:
        """exp(iδ) in each band, of the retarder before the sample and of the one behind it."""
        if self.has_channels:
            raise InputError(
                f"the channels {', '.join(self.labels[:6])} have no known analyzer angles, so they "
                "need a calibration from known states of polarization"
            )
        return [
            self._phase_factors(plate) if is_there else np.ones(len(self.bands), complex)
            for plate, is_there in (
                (self.input_retarder, self.has_input_retarder),
                (self.retarder, self.has_retarder),
            )
        ]

    def nominal_rows(self) -> Floats:
        """The rows of `InstrumentMatrix` for ideal optics in a horizontal beam."""
        means = self._mean_factors()
        rows, plates = self.rows_with(*means), (self.input_retarder, self.retarder)
        if self.frequency_known and all(plate and plate.frequency_thz for plate in plates):
            # Both retardances rise together across a band, so the mean product has a covariance.
            for band, (frequency_thz, weight) in enumerate(p.nodes() for p in self.passbands):
                factors = [plate.phase_factor(frequency_thz) for plate in plates if plate]
                shifts = (m[band] - weight @ each for m, each in zip(means, factors, strict=True))
                rows[band] = np.tensordot(weight, self.rows_with(*map(np.add, factors, shifts)), 1)
        # Rounded so that cos 90° is 0, and Eq 4 and 5 of the paper come out exactly.
        rows = rows.round(15)
        rows[..., 3] *= means[1].imag.any()
        rows[:, :, 3:] *= means[0].imag.any()
        return rows

    def rows_with(self, input_factor: Complexes, factor: Complexes) -> Floats:
        """(..., states, inputs, 4) for ideal optics whose retarders have these exp(iδ)."""
        grid = two_axis_mueller(1.0, 0.0, 0.0)
        plates = (two_axis_mueller(1.0, 1.0, f.conj()[..., None]) for f in (input_factor, factor))
        rows = train_rows([grid, *plates, grid], self.angles_deg, HORIZONTAL)
        if self.detector_axis_deg is not None:
            crossed = np.radians(np.subtract(self.analyzers_deg, self.detector_axis_deg))
            rows = rows * np.cos(crossed)[:, None, None] ** 2
        return rows if self.has_generator else rows[..., :1, :]

    def _phase_factors(self, plate: Retarder | None) -> Complexes:
        if plate is None:
            raise InputError(
                "the states have a retarder, and its retardance is not stated: make a calibration, "
                "for which you state the retarder's rough retardance and fast axis, and use that; "
                "or give --retardance-deg"
            )
        bands = self.passbands if self.frequency_known else [None]
        factors = np.array([plate.mean_phase_factor(band) for band in bands])
        # A retardance is stated roughly, so one band at exactly a half wave must not cost the rest.
        is_half_wave = (factors.real < 0) & (np.abs(factors.imag) < _LEAST_SINE)
        least = 0.0 if is_half_wave.all() else _LEAST_SINE
        factors.imag[is_half_wave] = np.copysign(least, factors.imag[is_half_wave])
        return factors
