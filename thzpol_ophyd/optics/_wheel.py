"""The filter wheel's layout, as data."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ..model import Model, suggest
from ._passband import Curve, Passband
from ._states import DEFAULT_CENTRE_SD, AnalyzerState, AnalyzerStates, Band, key_number
from ._stokes import analyzer_matrix


class Wheel(Model):
    """Equal sectors: one open, one blocked, and one for each band at each analyzer angle.

    Arrays over sectors always follow `labels`. `order` lists the same labels as they pass the
    beam, where that differs. `source` and `detector` are spectra that weight every passband.
    """

    id: str = Field(min_length=1)
    bands: tuple[Band, ...] = Field(min_length=1, max_length=32)
    analyzers_deg: tuple[float, ...] = Field((0.0, 45.0, 90.0, 135.0), max_length=32)
    order: tuple[str, ...] = ()
    source: Curve | None = None
    detector: Curve | None = None
    bandwidth_sd: float = Field(0.03, ge=0)
    # Left out of dumps unless it is given, so that a wheel is recorded as it was released.
    centre_sd: float | None = Field(None, ge=0, le=0.2, exclude_if=lambda sd: sd is None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        analyzer_matrix(self.analyzers_deg)
        if np.any(np.diff(self.frequencies_thz) <= 0):
            raise ValueError("list the bands by rising frequency_thz, each once")
        if len(set(self.labels)) < len(self.labels):
            raise ValueError("an analyzer angle or a band stands twice")
        for label in self.order:
            if label not in self.labels:
                raise ValueError(f"order: unknown sector {label!r}; {suggest(label, self.labels)}")
        for label in self.labels if self.order else ():
            if self.order.count(label) != 1:
                raise ValueError(f"order: {label!r} must stand exactly once")
        return self

    @property
    def frequencies_thz(self) -> tuple[float, ...]:
        return tuple(band.frequency_thz for band in self.bands)

    @property
    def labels(self) -> tuple[str, ...]:
        """`open`, `blocked`, then `i0_230ghz`, `i45_230ghz` and so on, band by band."""
        filters = (
            f"i{key_number(a)}_{band.label}" for band in self.bands for a in self.analyzers_deg
        )
        return ("open", "blocked", *filters)

    @property
    def sector_count(self) -> int:
        return 2 + len(self.bands) * len(self.analyzers_deg)

    @cached_property
    def passing(self) -> tuple[int, ...]:
        """Indices into `labels`, in the order in which the sectors pass, from the open one on."""
        labels = self.labels
        indices = [labels.index(label) for label in self.order or labels]
        first = indices.index(0)
        return (*indices[first:], *indices[:first])

    @property
    def states(self) -> AnalyzerStates:
        """The wheel as any polarimeter is described: its analyzers, in each of its bands."""
        return AnalyzerStates(
            id=self.id,
            bands=self.bands,
            states=tuple(map(AnalyzerState.linear, self.analyzers_deg)),
            source=self.source,
            detector=self.detector,
            bandwidth_sd=self.bandwidth_sd,
            centre_sd=DEFAULT_CENTRE_SD if self.centre_sd is None else self.centre_sd,
            order=tuple(map(self.labels.__getitem__, self.passing)),
        )

    @property
    def passbands(self) -> tuple[Passband, ...]:
        return self.states.passbands

    def by_band(self, per_sector: NDArray[np.float64]) -> NDArray[np.float64]:
        """(..., sectors) as (..., bands, analyzers), without the open and blocked sectors."""
        return per_sector[..., 2:].reshape(
            *per_sector.shape[:-1], len(self.bands), len(self.analyzers_deg)
        )


def as_states(polarimeter: Wheel | AnalyzerStates) -> AnalyzerStates:
    """The analyzer states of a wheel, or the states themselves."""
    return polarimeter.states if isinstance(polarimeter, Wheel) else polarimeter


PAPER_WHEEL = Wheel(
    id="paper-18", bands=tuple(Band(frequency_thz=f) for f in (0.23, 0.33, 0.37, 0.41))
)
