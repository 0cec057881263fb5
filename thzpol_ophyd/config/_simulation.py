"""What only the simulated bench knows."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..model import Model, suggest
from ..optics import Material, Plate, material_of

Absorption = Annotated[float, Field(ge=0, le=500)]
Exponent = Annotated[float, Field(ge=-6, le=6)]
Share = Annotated[float, Field(ge=0, le=1)]
ReferenceFrequency = Annotated[float, Field(gt=0, le=100)]

_REFERENCE_THZ = 0.3
_SAMPLE_KEYS = (
    *("plates", "wire_grid", "faraday", "rotator", "depolarization"),
    *("model", "size_mm", "centre_mm", "prism_index", "sample_tilt", "stage_tilt"),
)
# What `rough = true` gives each of these keys that is left out.
_ROUGH_SIZES = {
    "sector_centre_sd": 0.003,
    "wedge_loss": 0.01,
    "band_drift_sd": 0.003,
    "angle_sd_deg": 0.2,
    "input_leak_field": 0.01,
    "roughness_mm": 0.008,
    "bypass_share": 0.005,
}


class SimulatedPlate(Model):
    """One layer of the simulated sample, with `gap_mm` of air before it.

    Its indices and absorptions hold at `reference_thz`. The indices are straight lines in
    frequency, and each absorption goes as a power of it: `absorption_power` is one for both axes,
    or a pair. A `material` gives the indices that are left out, and adds its own dispersion and
    absorption. The last four keys are as in `optics.SamplePlate`.
    """

    thickness_mm: float = Field(gt=0, le=100)
    n_ordinary: float = Field(ge=1, le=20)
    delta_n: float = Field(ge=-5, le=5)
    axis_deg: float = 0.0
    gap_mm: float = Field(0.0, ge=0, le=100)
    delta_n_visible: float = 0.009
    reference_thz: ReferenceFrequency = _REFERENCE_THZ
    n_slope_per_thz: float = Field(0.0, ge=-10, le=10)
    delta_n_slope_per_thz: float = Field(0.0, ge=-10, le=10)
    alpha_ordinary_per_cm: Absorption = 0.0
    alpha_extraordinary_per_cm: Absorption = 0.0
    absorption_power: Exponent | tuple[Exponent, Exponent] = 0.0
    material: str | Material | None = None
    elevation_deg: float = Field(0.0, ge=-90, le=90)
    conductivity_s_per_m: float = Field(0.0, ge=0, le=1e12)
    scattering_time_fs: float = Field(0.0, ge=0, le=1e6)
    thick: bool = False

    @model_validator(mode="before")
    @classmethod
    def _take_indices_from_material(cls, data: Any) -> Any:
        if not (isinstance(data, Mapping) and (given := data.get("material"))):
            return data
        material = material_of(given if isinstance(given, str) else Material.model_validate(given))
        assert material is not None
        at_thz = data.get("reference_thz")
        at_thz = at_thz if isinstance(at_thz, int | float) else _REFERENCE_THZ
        return {key: float(material.at(key, at_thz)) for key in ("n_ordinary", "delta_n")} | {
            **data
        }

    def at_terahertz(self) -> Plate:
        """The plate with the values that it has at `reference_thz`."""
        return Plate(
            thickness_mm=self.thickness_mm,
            n_ordinary=self.n_ordinary,
            delta_n=self.delta_n,
            axis_deg=self.axis_deg,
            gap_mm=self.gap_mm,
            alpha_ordinary_per_cm=self.alpha_ordinary_per_cm,
            alpha_extraordinary_per_cm=self.alpha_extraordinary_per_cm,
        )


class SimulatedTilt(Model):
    """A tilt that adds `angle_deg` of incidence, in a plane at `azimuth_deg` from horizontal."""

    angle_deg: float = Field(ge=-20, le=20)
    azimuth_deg: float = 0.0


class SimulatedWireGrid(Model):
    """A wire grid before the plates, which transmits along `axis_deg`.

    Across that axis it leaks `leak_field` at `reference_thz`, and as a power of frequency.
    """

    axis_deg: float = 0.0
    transmission_field: Share = 0.99
    leak_field: Share = 0.03
    power: Exponent = 1.0
    reference_thz: ReferenceFrequency = _REFERENCE_THZ


class SimulatedRotator(Model):
    """An optical rotation behind the plates: `rotation_deg` times a power of frequency.

    A circular diattenuation gives linear light the ellipticity angle `ellipticity_deg`.
    """

    rotation_deg: float
    power: Exponent = 1.0
    reference_thz: ReferenceFrequency = _REFERENCE_THZ
    ellipticity_deg: float = Field(0.0, ge=-45, le=45)


class SimulatedFaraday(Model):
    """A film behind the first plate, whose rotation and ellipticity are in proportion to `field_t`.

    Two plates are thus its windows. Unlike optical activity, it turns each echo further.
    """

    rotation_deg_per_t: float
    ellipticity_deg_per_t: float = 0.0
    field_t: float = 0.0


class SimulatedDepolarization(Model):
    """The share of the light that loses its polarization behind all the rest of the sample.

    It is either `share` times a power of frequency, or a value for each band: `bands` lists pairs
    of a band's frequency in THz and its share.
    """

    share: Share | None = None
    power: Exponent = 0.0
    reference_thz: ReferenceFrequency = _REFERENCE_THZ
    bands: tuple[tuple[ReferenceFrequency, Share], ...] = Field((), max_length=100)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.share is None) != bool(self.bands):
            raise ValueError("give either share or bands")
        _require_rising(self.bands, "bands must be listed by rising frequency")
        return self


class SimulatedModel(Model):
    """A sample-model plugin that computes the sample, with its own axis at `axis_deg`.

    A parameter that is left out has the model's starting value.
    """

    name: str = Field(min_length=1)
    parameters: dict[str, float | tuple[float, ...]] = Field(default_factory=dict)
    axis_deg: float = 0.0
    reference_thz: ReferenceFrequency = _REFERENCE_THZ


class FollowedNumber(Model):
    """A number of the simulated sample that follows a device, or the clock in seconds.

    `key` names the number, as in `plates[1].delta_n`. `points` are pairs of what `source` reads
    and the number's value there. The value is linear between them, and constant beyond them.
    """

    key: str
    source: str = Field(min_length=1)
    points: tuple[tuple[float, float], ...] = Field(min_length=2, max_length=10_000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_rising(self.points, f"points must be listed by rising {self.source}")
        return self


def _require_rising(pairs: tuple[tuple[float, float], ...], message: str) -> None:
    if any(later[0] <= earlier[0] for earlier, later in itertools.pairwise(pairs)):
        raise ValueError(message)


class Simulation(Model):
    """The truth of the simulated bench.

    `seed` draws the noise. `flaws_seed` draws the instrument, which is calibrated once.
    """

    seed: int = Field(ge=0)
    flaws_seed: int = Field(ge=0)
    noise: bool
    flaws: bool
    ideal: bool
    realtime: bool
    real_bench: bool = False
    rough: bool = False
    sector_centre_sd: float | None = Field(None, ge=0, le=0.05)
    wedge_loss: Share | None = None
    band_drift_sd: float | None = Field(None, ge=0, le=0.1)
    angle_sd_deg: float | None = Field(None, ge=0, le=2)
    encoder: bool = False
    input_leak_field: float | None = Field(None, ge=0, le=0.2)
    roughness_mm: float | None = Field(None, ge=0, le=0.1)
    bypass_share: Share | None = None
    source_drift: float | None = Field(None, ge=0, le=0.5)
    rep_rate_hz: float = Field(ge=1e6, le=1e9)
    trigger_offset_deg: float = Field(ge=-10, le=10)
    specimen: Literal["plates", "stressed_disc", "maps", "measured", "opaque"]
    specimen_file: Path | None = None
    size_mm: float = Field(gt=0)
    centre_mm: tuple[float, float]
    plates: tuple[SimulatedPlate, ...] = Field(max_length=20)
    wire_grid: SimulatedWireGrid | None = None
    faraday: SimulatedFaraday | None = None
    rotator: SimulatedRotator | None = None
    depolarization: SimulatedDepolarization | None = None
    model: SimulatedModel | None = None
    follow: tuple[FollowedNumber, ...] = Field((), max_length=20)
    prism_index: float | None = Field(None, ge=1, le=20)
    sample_tilt: SimulatedTilt | None = None
    stage_tilt: SimulatedTilt | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.specimen in ("maps", "measured")) != (self.specimen_file is not None):
            raise ValueError(
                'specimen_file goes with specimen = "maps" or "measured", and they need it'
            )
        if self.specimen != "plates" and not self.plates:
            raise ValueError(f"specimen {self.specimen!r} takes its axis and index from a plate")
        parts = ("wire_grid", "faraday", "rotator", "depolarization")
        added = [key for key in parts if getattr(self, key)]
        if self.specimen != "plates" and (added or self.model):
            raise ValueError(f'{[*added, "model"][0]} goes only with specimen = "plates"')
        if self.model and added:
            raise ValueError(f"a model is the whole sample, so it cannot go with {added[0]}")
        keys = [followed.key for followed in self.follow]
        for followed in self.follow:
            if keys.count(followed.key) > 1:
                raise ValueError(f"follow: {followed.key} stands twice")
            values = [value for _, value in followed.points]
            for value in (min(values), max(values)):
                self.with_numbers({followed.key: value})
        return self

    def number(self, key: str) -> float:
        """The sample's number at a key such as `plates[1].delta_n`, whose lists count from one."""
        parent, place = _locate(self.model_dump(mode="json"), key)
        return float(parent[place])

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        """A copy in which the sample has these numbers, by key, and follows nothing."""
        data = self.model_dump(mode="json", exclude={"follow"})
        for key, value in numbers.items():
            parent, place = _locate(data, key)
            parent[place] = value
        return self.parse(data, "a followed number is out of range")

    def size(self, key: str) -> float:
        """The size of a rough bench's flaw: as stated, or else as the switch `rough` has it."""
        if self.ideal:
            return 0.0
        stated: float | None = getattr(self, key)
        usual = _ROUGH_SIZES[key] if self.rough else 0.0
        return usual if stated is None else stated

    @property
    def has_noise(self) -> bool:
        return self.noise and not self.ideal

    @property
    def has_flaws(self) -> bool:
        return self.flaws and not self.ideal

    @property
    def is_real_bench(self) -> bool:
        return self.real_bench and not self.ideal

    @property
    def bench_id(self) -> str:
        """The serial number of the simulated instrument. A calibration holds for one only."""
        if self.ideal:
            return "ideal"
        kind = "flawed" if self.flaws else "flawless"
        kind = f"real-{kind}" if self.real_bench else kind
        # The other flaws of a rough bench belong to the sample or to the moment.
        if any(sizes := [self.size("sector_centre_sd"), self.size("input_leak_field")]):
            kind = f"rough-{sizes[0]:g}-{sizes[1]:g}-{kind}"
        return kind if kind == "flawless" else f"{kind}-{self.flaws_seed}"


def _locate(data: dict[str, Any], key: str) -> tuple[Any, str | int]:
    """The table or list that holds the sample's number of that key, and its place in it."""
    unknown = f"{key!r} is no number of the simulated sample"
    parent: Any = None
    place: str | int = ""
    found: Any = data
    for step in re.findall(r"[^.\[\]]+", key):
        parent = found
        if isinstance(parent, dict):
            known = _SAMPLE_KEYS if parent is data else list(parent)
            if step not in known:
                raise InputError(f"{unknown}; {suggest(step, known)}")
            place = step
        elif isinstance(parent, list):
            if step not in map(str, range(1, len(parent) + 1)):
                raise InputError(f"{unknown}; count from 1 to {len(parent)}, as in plates[1]")
            place = int(step) - 1
        else:
            raise InputError(unknown)
        found = parent[place]
    if not isinstance(found, float):
        raise InputError(unknown)
    return parent, place
