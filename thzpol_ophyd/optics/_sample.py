"""What the user knows of a sample."""

from collections.abc import Mapping
from operator import not_
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..model import Model
from ._materials import QUOTED_AT_THZ, Material
from ._published_materials import named_material

Thickness = Annotated[float, Field(gt=0, le=100)]
Index = Annotated[float, Field(ge=1, le=20)]
# Above those of the purest copper at 4 K.
MAX_CONDUCTIVITY_S_PER_M, MAX_SCATTERING_TIME_FS = 1e12, 1e6


def _is_none(value: object) -> bool:
    return value is None


def material_of(material: str | Material | None) -> Material | None:
    """The table of a material that is given by its name or by its values."""
    return named_material(material) if isinstance(material, str) else material


class SamplePlate(Model):
    """One layer of a stack, `gap_mm` of air behind the one before it.

    `axis_deg` counts from the stack's own axis, which a fit finds. A layer with `delta_n` is known,
    and so is one of an isotropic `material`. The others share the Δn that is fitted. A `material`
    gives the index, and the variation of the indices and the absorption with frequency.

    The optic axis leaves the layer's plane by `elevation_deg`, and is its normal at 90°. Free
    carriers add Drude's term, for their `conductivity_s_per_m` and `scattering_time_fs`. A layer
    that is `thick` returns no light from its far face, as a substrate that is wedged or gated.
    `fitted` marks the layers that a model fits, where its own choice would be another.
    """

    thickness_mm: Thickness
    n_ordinary: Index
    axis_deg: float = 0.0
    gap_mm: float = Field(0.0, ge=0, le=100)
    delta_n: float | None = Field(None, ge=-5, le=5, exclude_if=_is_none)
    material: str | Material | None = Field(None, exclude_if=_is_none)
    elevation_deg: float = Field(0.0, ge=-90, le=90, exclude_if=not_)
    conductivity_s_per_m: float = Field(0.0, ge=0, le=MAX_CONDUCTIVITY_S_PER_M, exclude_if=not_)
    scattering_time_fs: float = Field(0.0, ge=0, le=MAX_SCATTERING_TIME_FS, exclude_if=not_)
    thick: bool = Field(False, exclude_if=not_)
    fitted: bool = Field(False, exclude_if=not_)

    @model_validator(mode="before")
    @classmethod
    def _take_index_from_material(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or "n_ordinary" in data:
            return data
        if not (given := data.get("material")):
            return data
        material = (
            named_material(given) if isinstance(given, str) else Material.model_validate(given)
        )
        return {"n_ordinary": float(material.at("n_ordinary", QUOTED_AT_THZ)), **data}

    @model_validator(mode="after")
    def _check_material(self) -> Self:
        material_of(self.material)
        return self

    @property
    def may_be_birefringent(self) -> bool:
        material = material_of(self.material)
        return material.is_birefringent if material else not self.conductivity_s_per_m


class Sample(Model):
    """A single plate (`thickness_mm`, with `n_ordinary` or `material`), or a stack (`plates`).

    The `_sd` values say how well each is known: a fit lets it vary by that much. `tilt_sd_deg` is
    how far the sample may stand from square to the beam.

    `model` names the sample model that fits use, and `free` what they fit besides. `parameters`
    gives values to that model's parameters, and with the ending `_sd` their priors.
    Parameters that vary with frequency are quoted at `reference_thz`, by default a round frequency
    among the bands. The beam enters from a prism of `prism_index`, if there is one.
    """

    name: str = ""
    thickness_mm: Thickness | None = None
    n_ordinary: Index | None = None
    plates: tuple[SamplePlate, ...] = Field((), max_length=20)
    thickness_sd_mm: float = Field(0.005, ge=0)
    n_ordinary_sd: float = Field(0.005, ge=0)
    gap_sd_mm: float = Field(0.01, ge=0)
    tilt_sd_deg: float = Field(2.0, ge=0, le=20)
    material: str | Material | None = None
    model: str = Field("plate", min_length=1)
    free: tuple[str, ...] = ()
    parameters: dict[str, float] = Field(default_factory=dict)
    reference_thz: float | None = Field(None, gt=0)
    prism_index: Index | None = Field(None, exclude_if=_is_none)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.plates and (self.thickness_mm or self.n_ordinary or self.material):
            raise ValueError("give either plates, or thickness_mm and n_ordinary, not both")
        material_of(self.material)
        return self

    @property
    def has_thickness(self) -> bool:
        return bool(self.plates or self.thickness_mm)

    def fitted_layers(self) -> list[bool]:
        """Which layers share the fitted Δn. An isotropic one does only if no other can."""
        if any(marked := [plate.fitted for plate in self.plates]):
            return marked
        unknown = [plate.delta_n is None for plate in self.plates] or [True]
        if not any(unknown):
            raise InputError("every layer has its delta_n: leave it out of the one to be fitted")
        may_be_birefringent = [plate.may_be_birefringent for plate in self.plates] or [True]
        fitted = [one and other for one, other in zip(unknown, may_be_birefringent, strict=True)]
        return fitted if any(fitted) else unknown
