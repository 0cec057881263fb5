"""What the models of layers share: the stack as it is described, and its Jones matrix."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..._util.arrays import Complexes, Floats
from ...errors import InputError
from .._jones import C_MM_THZ, matrix_of
from .._materials import QUOTED_AT_THZ
from .._mueller import jones_mueller, two_axis_mueller
from .._sample import Sample, SamplePlate, material_of
from .._stack import NORMAL, Incidence, complex_index, layers_elements, with_carriers
from .._waves import Layer
from ._parameter import ModelSetting, Parameter, Values
from ._protocol import SampleModel

# Unless it is stated, a thin film's thickness is known to this share, and so is a conductivity.
_ROUGH_SHARE = 0.25


def echo_loss_per_um2(index: float, at_thz: Any) -> Any:
    """By how much of its field a round trip is weakened, for each µm² of its faces' variance."""
    return (4e-3 * np.pi * index * at_thz / C_MM_THZ) ** 2


class LayerValues(NamedTuple):
    """One layer's values at each frequency, before its material adds to them.

    `delta_n` is None for an isotropic layer. The absorptions are the ordinary and the other one.
    """

    thickness_mm: Any
    n_ordinary: Any
    delta_n: Any
    elevation_deg: Any
    conductivity_s_per_m: Any
    scattering_time_fs: Any
    alphas_per_cm: Sequence[Any] = (0.0, 0.0)
    roughness_um2: Any = 0.0

    @classmethod
    def of(cls, plate: SamplePlate, reference_thz: float) -> Self:
        stated = cls(*(getattr(plate, name) for name in cls._fields[:-2]))
        material = material_of(plate.material)
        if plate.delta_n is not None or material is None or material.is_isotropic:
            return stated
        return stated._replace(delta_n=float(material.at("delta_n", reference_thz)))


class Layered(SampleModel):
    """Layers as one coherent multilayer, at any incidence. A subclass says what is fitted.

    A layer's material adds its own absorption, and its indices' variation with frequency.
    """

    may_lack_echoes = True

    def __init__(self, setting: ModelSetting | None = None) -> None:
        super().__init__(setting)
        self._plates = self.setting.sample.plates or (self._only_plate(),)
        self._is_fitted = self.fitted_layers(self.setting.sample)
        self._fitted = [p for p, is_so in zip(self._plates, self._is_fitted, strict=True) if is_so]
        self._stated = [LayerValues.of(plate, self.reference_thz) for plate in self._plates]
        self.has_axis = any(each.delta_n for each in self._stated)
        if any(plate.elevation_deg % 90 for plate in self._plates):
            self.axis_period_deg = 360.0
        self.optical_path_mm = self.echo_path_mm = sum(
            p.thickness_mm * p.n_ordinary for p in self._plates if self._has_echoes(p)
        )

    def _only_plate(self, **defaults: Any) -> SamplePlate:
        """The layer of a sample that is described as a single plate."""
        sample = self.setting.sample
        stated = sample.model_dump(include={"thickness_mm", "n_ordinary", "material"})
        described = defaults | {name: value for name, value in stated.items() if value}
        if "thickness_mm" not in described:
            raise InputError(
                "the sample's thickness is not known: give thickness_mm, here or under [sample]. "
                "The Mueller matrix needs none"
            )
        if not {"n_ordinary", "material"} & described.keys():
            raise InputError(f"the model {sample.model!r} needs n_ordinary or a material")
        return SamplePlate.parse(described, "sample")

    @classmethod
    def fitted_layers(cls, sample: Sample) -> list[bool]:
        """The one that is marked, or else the first."""
        marked = [plate.fitted for plate in sample.plates]
        if sum(marked) > 1:
            raise InputError(f"the model {sample.model!r} fits only one layer")
        return marked if any(marked) else [True, *marked[1:]]

    def _fitted_values(self, stated: LayerValues, at_thz: Floats, values: Values) -> LayerValues:
        raise NotImplementedError

    def _has_echoes(self, plate: SamplePlate) -> bool:
        return self.setting.echoes and not plate.thick

    def _thickness_sd_mm(self, plate: SamplePlate) -> float:
        sample = self.setting.sample
        if "thickness_sd_mm" in sample.model_fields_set:
            return sample.thickness_sd_mm
        return min(sample.thickness_sd_mm, _ROUGH_SHARE * plate.thickness_mm)

    def _index_sd(self) -> float:
        sample, material = self.setting.sample, material_of(self._fitted[0].material)
        if material is None or "n_ordinary_sd" in sample.model_fields_set:
            return sample.n_ordinary_sd
        return material.n_sd

    def _index_parameter(self) -> Parameter:
        value, sd = self._fitted[0].n_ordinary, self._index_sd()
        return Parameter("n_ordinary", value, "", (1, 20), sd, group="n_ordinary")

    def _index_fact(self) -> str:
        stated = f"n_ordinary {self._fitted[0].n_ordinary:.6g} ± {self._index_sd():.2g}"
        return "n_ordinary fitted" if "n_ordinary" in self.setting.sample.free else stated

    def _parameters_of_other_layers(self) -> Iterator[Parameter]:
        if not self.setting.echoes:
            return
        sample = self.setting.sample
        known = {"prism_index": (sample.prism_index, sample.n_ordinary_sd)}
        for number, plate in enumerate(self._plates, 1):
            if not self._is_fitted[number - 1]:
                sds = {
                    "thickness_mm": self._thickness_sd_mm(plate),
                    "n_ordinary": sample.n_ordinary_sd,
                    "conductivity_s_per_m": _ROUGH_SHARE * plate.conductivity_s_per_m,
                }
                known |= {f"layer_{number}_{k}": (getattr(plate, k), sd) for k, sd in sds.items()}
        for name, (value, sd) in known.items():
            if value:
                bounds = value / 2, value * 2
                yield Parameter(name, value, "", bounds, sd, group="known_layers", free_sd=10 * sd)
        if len(self._plates) > 1:
            # Layers of different materials are taken to be grown or poured on each other.
            are_plates = all(self._is_fitted) or "gap_sd_mm" in sample.model_fields_set
            least_mm = -min(plate.gap_mm for plate in self._plates[1:])
            sd_mm = sample.gap_sd_mm * are_plates
            yield Parameter(
                "added_gap_mm", 0.0, "mm", (least_mm, 10), sd_mm, group="gap", free_sd=0.1
            )

    def jones(self, frequency_thz: Floats, /, **values: Any) -> Complexes:
        return matrix_of(*self._elements(frequency_thz, NORMAL, values))

    def oblique_jones(self, frequency_thz: Floats, at: Incidence, /, **values: Any) -> Complexes:
        return matrix_of(*self._elements(frequency_thz, at, values))

    def mueller(self, frequency_thz: Floats, /, **values: Any) -> Floats:
        xx, xy, _, yy = elements = self._elements(frequency_thz, NORMAL, values)
        if np.ndim(xy):
            return jones_mueller(matrix_of(*elements))
        return two_axis_mueller(np.abs(xx) ** 2, np.abs(yy) ** 2, xx * np.conj(yy))

    def _elements(self, at_thz: Floats, at: Incidence, values: Values) -> tuple[Any, ...]:
        setting, layers = self.setting, []
        for number, (plate, own) in enumerate(zip(self._plates, self._stated, strict=True), 1):
            gap_mm = plate.gap_mm + (values.get("added_gap_mm", 0.0) if number > 1 else 0.0)
            if np.any(gap_mm):
                layers.append(Layer(gap_mm, 1.0, thick=not setting.echoes))
            if self._is_fitted[number - 1]:
                own = self._fitted_values(own, at_thz, values)
            else:
                stated = own._asdict().items()
                own = LayerValues(*(values.get(f"layer_{number}_{k}", v) for k, v in stated))
            layers.append(self._layer(plate, own, at_thz))
        # Only the paper's ideal retarder has none. A gate or a tilt takes away just the echoes.
        has_faces = setting.echoes or setting.coherent or setting.is_oblique
        prism_index = values.get("prism_index", setting.sample.prism_index or 1.0)
        return layers_elements(layers, at_thz, at, prism_index, has_faces)

    def _layer(self, plate: SamplePlate, own: LayerValues, at_thz: Floats) -> Layer:
        n, delta_n, alphas = self._from_material(plate, at_thz)
        indices = [n + own.n_ordinary]
        if own.delta_n is not None:
            indices.append(indices[0] + delta_n + own.delta_n)
        for axis, index in enumerate(indices):
            indices[axis] = complex_index(index, alphas[axis] + own.alphas_per_cm[axis], at_thz)
            if np.any(own.conductivity_s_per_m):
                carriers = own.conductivity_s_per_m, own.scattering_time_fs
                indices[axis] = with_carriers(indices[axis], *carriers, at_thz)
        ordinary, extraordinary, *_ = *indices, None
        axes = plate.axis_deg, own.elevation_deg
        kept = None
        if np.any(own.roughness_um2):
            kept = np.exp(-own.roughness_um2 * echo_loss_per_um2(plate.n_ordinary, at_thz))
        is_thick = not self._has_echoes(plate)
        return Layer(own.thickness_mm, ordinary, extraordinary, *axes, is_thick, kept)

    def _from_material(self, plate: SamplePlate, at_thz: Floats) -> tuple[Any, Any, list[Any]]:
        """How far n_o and Δn are from their quoted values, and the absorption along each axis."""
        if (material := material_of(plate.material)) is None:
            return 0.0, 0.0, [0.0, 0.0]
        return (
            material.at("n_ordinary", at_thz) - material.at("n_ordinary", QUOTED_AT_THZ),
            material.at("delta_n", at_thz) - material.at("delta_n", self.reference_thz),
            [material.at(f"alpha_{axis}_per_cm", at_thz) for axis in ("ordinary", "extraordinary")],
        )

    def _described(self, what: str, facts: list[str]) -> list[str]:
        """The sentence of `assumptions`, with facts about the layers in which `what` is fitted."""
        materials = [m.name for p in self._plates if (m := material_of(p.material))]
        if not self.setting.echoes:
            facts.append("no echoes")
        elif any(plate.thick for plate in self._plates):
            facts.append("no light from behind a thick layer")
        if prism_index := self.setting.sample.prism_index:
            facts.append(f"a prism of index {prism_index:g}")
        facts += [f"the tabulated values of {name}" for name in dict.fromkeys(materials)]
        if len(self._plates) == 1:
            return [f"Plate: {', '.join(facts)}."]
        numbers = [str(n) for n, is_fitted in enumerate(self._is_fitted, 1) if is_fitted]
        fitted = f"{'layers' if len(numbers) > 1 else 'layer'} {', '.join(numbers)}"
        return [
            f"Stack of {len(self._plates)} layers, with {what} fitted in {fitted}: "
            f"{', '.join(facts)}."
        ]
