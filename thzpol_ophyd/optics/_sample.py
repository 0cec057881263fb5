"""What the user knows of a sample."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ..model import Model

Thickness = Annotated[float, Field(gt=0, le=100)]
Index = Annotated[float, Field(ge=1, le=20)]


class SamplePlate(Model):
    """One plate of a stack. `axis_deg` counts from the stack's own axis, which a fit finds."""

    thickness_mm: Thickness
    n_ordinary: Index
    axis_deg: float = 0.0
    gap_mm: float = Field(0.0, ge=0, le=100)


class Sample(Model):
    """A single plate (`thickness_mm`, `n_ordinary`) or a stack (`plates`).

    The `_sd` values say how well each is known, for the budget of systematic errors.
    """

    name: str = ""
    thickness_mm: Thickness | None = None
    n_ordinary: Index | None = None
    plates: tuple[SamplePlate, ...] = Field((), max_length=20)
    thickness_sd_mm: float = Field(0.005, ge=0)
    n_ordinary_sd: float = Field(0.005, ge=0)
    gap_sd_mm: float = Field(0.01, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.plates and (self.thickness_mm or self.n_ordinary):
            raise ValueError("give either plates, or thickness_mm and n_ordinary, not both")
        return self
