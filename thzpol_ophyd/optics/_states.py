"""What any polarimeter is to the analysis: a list of analyzer states, measured in each band."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from .._util.arrays import Floats
from ..errors import InputError
from ..model import Model
from ._mueller import rotate_mueller, two_axis_mueller
from ._passband import Curve, Passband
from ._stokes import MAX_CONDITION, analyzer_matrix

# Filters are usually specified to two digits, which is about 1%.
DEFAULT_CENTRE_SD = 0.01
_LEAST_SINE = 0.02


def key_number(number: float) -> str:
    """A number as it may stand in a data key, which allows no dot or minus sign."""
    return f"{round(number, 3) + 0.0:g}".replace(".", "p").replace("-", "m")


class Band(Model):
    """One filter. A measured `curve` replaces the Gaussian of relative width `bandwidth`."""

    frequency_thz: float = Field(ge=0.01, le=10)
    bandwidth: float = Field(0.15, ge=0, le=1)
    curve: Curve | None = None

    @property
    def label(self) -> str:
        """The band's name in data keys, such as `230ghz`."""
        return f"{key_number(self.frequency_thz * 1000)}ghz"


class Retarder(Model):
    """A waveplate on a rotation stage before the analyzer, as far as the user knows it.

    It has about `retardance_deg` at `frequency_thz`, and more in proportion to frequency. Without
    a frequency it is achromatic. Its fast axis is at `fast_axis_deg` when its stage reads 0.
    """

    retardance_deg: float = Field(90.0, gt=0, le=3600)
    frequency_thz: float | None = Field(None, gt=0)
    fast_axis_deg: float = 0.0

    def mean_phase_factor(self, passband: Passband | None) -> complex:
        """The average of exp(iδ) over a passband. Its size is below 1, since δ varies there."""
        if passband is None or self.frequency_thz is None:
            return complex(np.exp(1j * np.radians(self.retardance_deg)))
        frequency_thz, weight = passband.nodes()
        retardance_deg = self.retardance_deg * frequency_thz / self.frequency_thz
        return complex(weight @ np.exp(1j * np.radians(retardance_deg)))


class AnalyzerState(Model):
    """One setting of the optics before the detector. `label` is its name in data keys.

    `retarder_deg` is the angle of the retarder's stage. A state with neither angle is a labelled
    channel, whose response only a calibration can give.
    """

    label: str = Field(min_length=1)
    analyzer_deg: float | None = None
    retarder_deg: float | None = None

    @classmethod
    def linear(cls, analyzer_deg: float) -> Self:
        """A linear analyzer at that angle, with a label such as `i45`."""
        return cls(label=f"i{key_number(analyzer_deg)}", analyzer_deg=analyzer_deg)

    @classmethod
    def behind_retarder(cls, retarder_deg: float, analyzer_deg: float) -> Self:
        """A retarder and then a linear analyzer, with a label such as `r22p5_i0`."""
        label = f"r{key_number(retarder_deg)}_i{key_number(analyzer_deg)}"
        return cls(label=label, analyzer_deg=analyzer_deg, retarder_deg=retarder_deg)


class AnalyzerStates(Model):
    """A polarimeter, as data: it measures one intensity for each state in each band.

    `id` names the instrument, to which a calibration belongs. `source` and `detector` are spectra
    that weight every passband. `centre_sd` and `bandwidth_sd` say how well the bands are known, as
    shares of their centres. A detector that sees only one linear polarization has its direction
    in `detector_axis_deg`. A table of one band may leave `frequency_known` false.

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
        if self.has_retarder or self.has_channels:
            return "state", list(self.labels)
        return "analyzer_deg", list(self.analyzers_deg)

    def selected(self, bands: Iterable[int], states: Iterable[int] | None = None) -> Self:
        """The polarimeter with only these bands and states, in this order."""
        kept = self.states if states is None else tuple(self.states[i] for i in states)
        return self.model_copy(
            update={"bands": tuple(self.bands[i] for i in bands), "states": kept}
        )

    def nominal_matrices(self) -> Floats:
        """The measurement matrices of ideal optics, as (bands, states, Stokes components).

        There are four components where a retarder is among the states, and otherwise three.
        """
        if self.has_channels:
            raise InputError(
                f"the channels {', '.join(self.labels[:6])} have no known analyzer angles, so they "
                "need a calibration from known states of polarization"
            )
        rows = self._retarder_rows() if self.has_retarder else self._analyzer_rows()
        if self.detector_axis_deg is not None:
            crossed = np.radians(np.subtract(self.analyzers_deg, self.detector_axis_deg))
            rows = rows * np.cos(crossed)[:, None] ** 2
        for matrix, frequency_thz in zip(rows, self.frequencies_thz, strict=True):
            if len(matrix) < matrix.shape[1] or np.linalg.cond(matrix) > MAX_CONDITION:
                advice = "use more angles that differ modulo 180°"
                if self.has_retarder:
                    advice += ", and a retarder that is no half or whole wave there"
                raise InputError(
                    f"the {len(matrix)} analyzer states cannot fix S0 to S{matrix.shape[1] - 1} at "
                    f"{frequency_thz:g} THz: {advice}"
                )
        return rows

    def _analyzer_rows(self) -> Floats:
        return np.tile(analyzer_matrix(self.analyzers_deg), (len(self.bands), 1, 1))

    def _retarder_rows(self) -> Floats:
        if self.retarder is None:
            raise InputError(
                "the states have a retarder, and its retardance is not stated: make a calibration, "
                "for which you state the retarder's rough retardance and fast axis, and use that"
            )
        bands = self.passbands if self.frequency_known else [None]
        factors = np.array([self.retarder.mean_phase_factor(band) for band in bands])
        # A retardance is stated roughly, so one band at exactly a half wave must not cost the rest.
        is_half_wave = (factors.real < 0) & (np.abs(factors.imag) < _LEAST_SINE)
        if not is_half_wave.all():
            factors.imag[is_half_wave] = np.copysign(_LEAST_SINE, factors.imag[is_half_wave])
        is_in_beam = np.array([state.retarder_deg is not None for state in self.states])
        plates = two_axis_mueller(1.0, 1.0, np.where(is_in_beam, factors.conj()[:, None], 1.0))
        fast_deg = [(s.retarder_deg or 0.0) + self.retarder.fast_axis_deg for s in self.states]
        analyzers = rotate_mueller(two_axis_mueller(1.0, 0.0, 0.0), self.analyzers_deg)[:, 0]
        return np.asarray(np.vecmat(analyzers, rotate_mueller(plates, fast_deg)))
