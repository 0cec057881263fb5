"""A birefringent plate or a stack of layers, with its echoes, absorption and dispersion."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.arrays import Complexes, Floats
from ...errors import InputError, Notice
from .._jones import C_MM_THZ, retardance_rad
from .._materials import QUOTED_AT_THZ
from .._mueller import jones_mueller, two_axis_mueller
from .._sample import SamplePlate, material_of
from .._stack import Layer, aligned_transmissions, complex_index, layers_jones
from . import _plate_search as search
from ._parameter import ModelSetting, Parameter, Values
from ._protocol import SampleModel

# The index at which a search starts when none is known: that of quartz.
ASSUMED_INDEX = 2.108
_SEARCHED_INDICES = (1.05, 4.0)
# The thickness at which a search starts when none is known, and the range that it covers.
_ASSUMED_THICKNESS_MM = 1.0
_SEARCHED_THICKNESS_MM = (0.1, 4.0)
# The range of a thickness that is known roughly, as factors of the stated one.
_ROUGH_THICKNESS = (0.7, 1.4)
_MAX_SEARCH_WAVES = 25 * search.MAX_WAVES
_MAX_ALPHA_PER_CM = 500.0
# Two sizes of Δn this close are the same plate.
_SAME_SIZE = 0.1
_NOTABLE_DICHROISM_PER_CM = 0.3
_END_OF_RANGE = 0.98

_ALPHA = Parameter("", 0.0, "/cm", (0, _MAX_ALPHA_PER_CM), 0.03, group="absorption")
# What a clear crystal may have without anyone knowing, and as `retry_sd` what a polymer may have.
_LOSSES = (
    replace(_ALPHA, name="alpha_per_cm", free_sd=0, retry_sd=1.0),
    replace(_ALPHA, name="alpha_ordinary_per_cm", free_sd=50, retry_sd=0.1),
    replace(_ALPHA, name="alpha_extraordinary_per_cm", free_sd=50, retry_sd=0.1),
    Parameter("absorption_power", 2.0, bounds=(-1, 5), sd=0.0, group="absorption", free_sd=1.5),
    Parameter(
        "n_slope_per_thz", 0.0, "/THz", sd=0.01, group="dispersion", free_sd=0.1, retry_sd=0.03
    ),
    Parameter(
        "delta_n_slope_per_thz",
        0.0,
        "/THz",
        sd=0.001,
        group="dispersion",
        free_sd=10,
        retry_sd=0.005,
    ),
)


class LayeredPlate(SampleModel):
    """Uniaxial layers at normal incidence, as one coherent multilayer. A plate is one layer.

    The layers that are not known share Δn = n_e − n_o, and their thickness is `thickness_mm` in
    all. With f₀ the reference frequency, they have at a frequency f:

    - n_o + n_slope · (f − f₀) and Δn + delta_n_slope · (f − f₀);
    - along each axis, the power absorption (alpha + that axis's own alpha) · (f/f₀)^power.

    A layer's material adds its own absorption, and its indices' variation with frequency.
    """

    axis_label = "Ordinary axis"
    may_lack_echoes = True

    def __init__(self, setting: ModelSetting | None = None) -> None:
        super().__init__(setting)
        self._plates = self._described_plates()
        self._is_fitted = self.setting.sample.fitted_layers()
        fitted = [
            p for p, is_fitted in zip(self._plates, self._is_fitted, strict=True) if is_fitted
        ]
        self.thickness_mm = sum(plate.thickness_mm for plate in fitted)
        self.n_ordinary = fitted[0].n_ordinary
        self.max_delta_n = self._search_range()
        thickness, index = self._thickness_parameter(), self._index_parameter()
        # The extraordinary index must stay above 1. Without surfaces, −Δn is the same plate with
        # its axes named the other way round.
        least = 1 - min(plate.n_ordinary for plate in fitted) if self.setting.echoes else 0.0
        self.parameters = (
            Parameter("delta_n", bounds=(least, math.inf), label="Δn"),
            thickness,
            index,
            *_LOSSES,
            *self._parameters_of_other_layers(),
        )
        self.isotropic_values = None if any(p.delta_n for p in self._plates) else {"delta_n": 0.0}
        self.optical_path_mm = self._longest_path_mm(thickness, index)
        if self.setting.echoes:
            self.echo_path_mm = sum(p.thickness_mm * p.n_ordinary for p in self._plates)
            sample = self.setting.sample
            if not (
                sample.plates or sample.n_ordinary or sample.material or "n_ordinary" in sample.free
            ):
                self.assumed_values = {"n_ordinary": f"that of quartz ({ASSUMED_INDEX})"}

    def _described_plates(self) -> tuple[SamplePlate, ...]:
        sample = self.setting.sample
        if sample.plates:
            return sample.plates
        if sample.thickness_mm is None and "thickness" not in sample.free:
            raise InputError(
                "the sample's thickness is not known: give thickness_mm, here or under [sample]. "
                "The Mueller matrix needs none"
            )
        described: dict[str, Any] = {"thickness_mm": sample.thickness_mm or _ASSUMED_THICKNESS_MM}
        if sample.n_ordinary or not sample.material:
            described["n_ordinary"] = sample.n_ordinary or ASSUMED_INDEX
        return (SamplePlate.parse({**described, "material": sample.material}, "sample"),)

    def _search_range(self) -> float:
        lowest_thz, given = min(self.setting.frequencies_thz), self.setting.max_delta_n
        usual = search.usual_range(self.thickness_mm, self.n_ordinary, lowest_thz)
        widest = usual * _MAX_SEARCH_WAVES / search.MAX_WAVES
        if given is not None and not 0 < given <= widest:
            raise InputError(
                f"max_delta_n must be above 0 and, for this sample, at most {widest:.3g}"
            )
        return given or usual

    def _thickness_parameter(self) -> Parameter:
        sample = self.setting.sample
        sd_mm = sample.thickness_sd_mm * math.sqrt(sum(self._is_fitted))
        low, high = (self.thickness_mm * factor for factor in _ROUGH_THICKNESS)
        bounds = (max(min(low, self.thickness_mm - 4 * sd_mm), low / 10), high + 4 * sd_mm)
        bounds = bounds if sample.has_thickness else _SEARCHED_THICKNESS_MM
        parameter = Parameter("thickness_mm", self.thickness_mm, "mm", bounds, sd_mm)
        return self._as_nuisance(parameter, "thickness", sd_mm * self.n_ordinary)

    def _index_parameter(self) -> Parameter:
        sample = self.setting.sample
        material = material_of(self._plates[self._is_fitted.index(True)].material)
        is_stated = "n_ordinary_sd" in sample.model_fields_set or material is None
        sd = sample.n_ordinary_sd if is_stated or material is None else material.n_sd
        bounds = (1.0, max(_SEARCHED_INDICES[1], 1.5 * self.n_ordinary))
        parameter = Parameter("n_ordinary", self.n_ordinary, "", bounds, sd * self.setting.echoes)
        return self._as_nuisance(parameter, "n_ordinary", sd * self.thickness_mm)

    def _as_nuisance(self, parameter: Parameter, group: str, path_sd_mm: float) -> Parameter:
        """A nuisance parameter, unless it is so rough that the echo's order must be searched."""
        is_rough = search.spans_echo_orders(path_sd_mm, max(self.setting.frequencies_thz))
        is_free = group in self.setting.sample.free
        if is_free and not self.setting.echoes:
            raise InputError("only the echoes show the thickness and n_ordinary: allow echoes")
        if is_rough and self.setting.echoes and not is_free:
            return parameter
        return replace(parameter, group=group)

    def _parameters_of_other_layers(self) -> Iterator[Parameter]:
        if not self.setting.echoes:
            return
        sample = self.setting.sample
        for number, (plate, is_fitted) in enumerate(
            zip(self._plates, self._is_fitted, strict=True), 1
        ):
            if not is_fitted:
                for name, sd in (
                    ("thickness_mm", sample.thickness_sd_mm),
                    ("n_ordinary", sample.n_ordinary_sd),
                ):
                    value = getattr(plate, name)
                    yield Parameter(
                        f"layer_{number}_{name}",
                        value,
                        bounds=(value / 2, value * 2),
                        sd=sd,
                        group="known_layers",
                        free_sd=10 * sd,
                    )
        if len(self._plates) > 1:
            # Layers of different materials are taken to be grown or poured on each other.
            are_plates = all(self._is_fitted) or "gap_sd_mm" in sample.model_fields_set
            least_mm = -min(plate.gap_mm for plate in self._plates[1:])
            sd_mm = sample.gap_sd_mm * are_plates
            yield Parameter(
                "added_gap_mm", 0.0, "mm", (least_mm, 10), sd_mm, group="gap", free_sd=0.1
            )

    def _longest_path_mm(self, thickness: Parameter, index: Parameter) -> float:
        """Half the longest echo's extra path, or without echoes the path difference of the axes."""
        free = self.setting.sample.free
        is_searched = [not p.group or p.group in free for p in (thickness, index)]
        thickness_mm = thickness.bounds[1] if is_searched[0] else self.thickness_mm
        path_mm = thickness_mm * self.max_delta_n
        if not self.setting.echoes:
            return path_mm
        stated_mm = sum(p.thickness_mm * p.n_ordinary + p.gap_mm for p in self._plates)
        n_ordinary = index.bounds[1] if is_searched[1] else self.n_ordinary
        return (
            path_mm / 2
            + stated_mm
            + thickness_mm * n_ordinary
            - self.thickness_mm * self.n_ordinary
        )

    def jones(self, frequency_thz: Floats, /, **values: Any) -> Complexes:
        layers, setting = self._layers(frequency_thz, values), self.setting
        return layers_jones(layers, frequency_thz, setting.echoes, faces=setting.coherent)

    def mueller(self, frequency_thz: Floats, /, **values: Any) -> Floats:
        if self.setting.coherent or any(plate.axis_deg % 90 for plate in self._plates):
            return jones_mueller(self.jones(frequency_thz, **values))
        layers = self._layers(frequency_thz, values)
        along, across = aligned_transmissions(layers, frequency_thz, self.setting.echoes)
        return two_axis_mueller(np.abs(along) ** 2, np.abs(across) ** 2, along * across.conj())

    def _layers(self, frequency_thz: Floats, values: Values) -> list[Layer]:
        layers = []
        for number, (plate, is_fitted) in enumerate(
            zip(self._plates, self._is_fitted, strict=True), 1
        ):
            if number > 1 and self.setting.echoes:
                gap_mm = plate.gap_mm + values["added_gap_mm"]
                if np.any(gap_mm):
                    layers.append(Layer(gap_mm, 1.0, 1.0))
            n, delta_n, alphas = self._from_material(plate, frequency_thz)
            if is_fitted:
                thickness_mm = plate.thickness_mm * values["thickness_mm"] / self.thickness_mm
                offset_thz = frequency_thz - self.reference_thz
                n += plate.n_ordinary - self.n_ordinary
                n = n + values["n_ordinary"] + values["n_slope_per_thz"] * offset_thz
                delta_n = delta_n + values["delta_n"] + values["delta_n_slope_per_thz"] * offset_thz
                alphas = [
                    a + b for a, b in zip(alphas, self._alphas(frequency_thz, values), strict=True)
                ]
            else:
                thickness_mm = values.get(f"layer_{number}_thickness_mm", plate.thickness_mm)
                n = n + values.get(f"layer_{number}_n_ordinary", plate.n_ordinary)
                delta_n = delta_n + (plate.delta_n or 0.0)
            ordinary = complex_index(n, alphas[0], frequency_thz)
            extraordinary = complex_index(n + delta_n, alphas[1], frequency_thz)
            layers.append(Layer(thickness_mm, ordinary, extraordinary, plate.axis_deg))
        return layers

    def _from_material(
        self, plate: SamplePlate, frequency_thz: Floats
    ) -> tuple[Any, Any, list[Any]]:
        """How far n_o and Δn are from their quoted values, and the absorption along each axis."""
        if (material := material_of(plate.material)) is None:
            return 0.0, 0.0, [0.0, 0.0]
        return (
            material.at("n_ordinary", frequency_thz) - material.at("n_ordinary", QUOTED_AT_THZ),
            material.at("delta_n", frequency_thz) - material.at("delta_n", self.reference_thz),
            [
                material.at(f"alpha_{axis}_per_cm", frequency_thz)
                for axis in ("ordinary", "extraordinary")
            ],
        )

    def _alphas(self, frequency_thz: Floats, values: Values) -> list[Floats]:
        growth = (frequency_thz / self.reference_thz) ** values["absorption_power"]
        own = (values["alpha_ordinary_per_cm"], values["alpha_extraordinary_per_cm"])
        return [(values["alpha_per_cm"] + alpha) * growth for alpha in own]

    def _delta_n_per_rad(self, thickness_mm: float) -> float:
        return 1 / float(retardance_rad(max(self.setting.frequencies_thz), thickness_mm, 1.0))

    def search_grid(self, parameters: Sequence[Parameter]) -> Values:
        sizes = search.delta_n_steps(self.max_delta_n, self._delta_n_per_rad(self.thickness_mm))
        steps = np.append(-sizes[::-1], sizes)
        return {"delta_n": steps[steps > self.parameters[0].bounds[0]]}

    def further_grids(self, values: Values, parameters: Sequence[Parameter]) -> Iterator[Values]:
        highest_thz, thickness_mm = max(self.setting.frequencies_thz), values["thickness_mm"]
        near = search.delta_n_near(values["delta_n"], self._delta_n_per_rad(thickness_mm))
        for each in parameters:
            low, high = each.bounds
            if each.sd:
                stated = float(np.mean(each.value))
                low, high = max(low, stated - 4 * each.sd), min(high, stated + 4 * each.sd)
            if each.name == "n_ordinary":
                low = max(low, _SEARCHED_INDICES[0])
                indices = search.echo_order_steps(low, high, thickness_mm, highest_thz)[:, None]
                yield {**values, "n_ordinary": indices, "delta_n": near}
            elif each.name == "thickness_mm":
                steps_mm = search.echo_order_steps(low, high, values["n_ordinary"], highest_thz)[
                    :, None
                ]
                yield {
                    **values,
                    "thickness_mm": steps_mm,
                    "delta_n": near * thickness_mm / steps_mm,
                }

    def degenerate_values(self, values: Values) -> Iterator[Values]:
        """The same retardance in its lowest order, and both of those with the axes renamed."""
        wave = C_MM_THZ / min(self.setting.frequencies_thz) / values["thickness_mm"]
        lowest = math.copysign(math.remainder(values["delta_n"], wave), values["delta_n"])
        for delta_n in dict.fromkeys((values["delta_n"], lowest)):
            same = {**values, "delta_n": delta_n}
            exchanged = {
                **same,
                "alpha_ordinary_per_cm": values["alpha_extraordinary_per_cm"],
                "alpha_extraordinary_per_cm": values["alpha_ordinary_per_cm"],
            }
            yield exchanged
            if self.setting.echoes:
                yield {
                    **exchanged,
                    "n_ordinary": values["n_ordinary"] + delta_n,
                    "delta_n": -delta_n,
                    "delta_n_slope_per_thz": -values["delta_n_slope_per_thz"],
                }
                yield {
                    **same,
                    "delta_n": -delta_n,
                    "delta_n_slope_per_thz": -values["delta_n_slope_per_thz"],
                }

    def is_same_sample(self, values: Values, others: Values) -> bool:
        return math.isclose(values["delta_n"], -others["delta_n"], rel_tol=_SAME_SIZE)

    def preference(self, values: Values) -> tuple[float, ...]:
        """The lowest order of retardance, then the echo order nearest to the stated plate."""
        path_mm = values["thickness_mm"] * values["n_ordinary"]
        orders_off = (
            abs(path_mm - self.thickness_mm * self.n_ordinary) * 2 * self.reference_thz / C_MM_THZ
        )
        waves = abs(values["delta_n"]) * values["thickness_mm"] * self.reference_thz / C_MM_THZ
        # Dichroic samples mostly absorb more along their slow axis.
        dichroism = values["alpha_extraordinary_per_cm"] - values["alpha_ordinary_per_cm"]
        is_unusual = dichroism * np.sign(values["delta_n"]) < -_NOTABLE_DICHROISM_PER_CM
        return round(4 * waves), values["delta_n"] < 0, round(orders_off), is_unusual

    def band_values(self, frequency_thz: Floats, values: Values) -> Values:
        offset_thz = frequency_thz - self.reference_thz
        plate = self._plates[self._is_fitted.index(True)]
        _, of_material, known_alphas = self._from_material(plate, frequency_thz)
        delta_n = values["delta_n"] + values["delta_n_slope_per_thz"] * offset_thz + of_material
        retardance = retardance_rad(frequency_thz, values["thickness_mm"], delta_n)
        derived = {"delta_n": delta_n, "retardance_deg": np.degrees(retardance)}
        if "absorption" in self.setting.sample.free:
            ordinary, extraordinary = self._alphas(frequency_thz, values)
            derived["alpha_ordinary_per_cm"] = ordinary + known_alphas[0]
            derived["alpha_extraordinary_per_cm"] = extraordinary + known_alphas[1]
        return derived

    def warnings(self, values: Values) -> list[str]:
        warnings: list[str] = []
        if abs(values["delta_n"]) >= _END_OF_RANGE * self.max_delta_n:
            warnings.append(
                Notice(
                    "end_of_search_range",
                    "Δn is at the end of the range that was searched. Raise max_delta_n.",
                )
            )
        if not self.setting.sample.has_thickness:
            low, high = _SEARCHED_THICKNESS_MM
            warnings.append(
                Notice(
                    "value_searched",
                    f"The thickness is not known, so it was searched for from {low:g} to {high:g} "
                    "mm. A plate outside that range gives a wrong Δn, so give a rough "
                    "thickness_mm.",
                )
            )
        return warnings

    def assumptions(self) -> list[str]:
        stated = {each.name: each for each in self.parameters}
        thickness, index = stated["thickness_mm"], stated["n_ordinary"]
        free = self.setting.sample.free
        facts = [
            f"{what} searched from {each.value:.6g}{unit}"
            if group in free
            else f"{what} {each.value:.6g} ± {each.sd:.2g}{unit}"
            for what, each, group, unit in (
                ("thickness", thickness, "thickness", " mm"),
                ("n_ordinary", index, "n_ordinary", ""),
            )[: 1 + self.setting.echoes]
        ]
        materials = [m.name for p in self._plates if (m := material_of(p.material))]
        if not self.setting.echoes:
            facts.append("no echoes")
        facts += [f"the tabulated values of {name}" for name in dict.fromkeys(materials)]
        if len(self._plates) == 1:
            return [f"Plate: {', '.join(facts)}."]
        numbers = [str(n) for n, is_fitted in enumerate(self._is_fitted, 1) if is_fitted]
        fitted = f"layer{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
        return [
            f"Stack of {len(self._plates)} layers, with Δn fitted in {fitted}: {', '.join(facts)}."
        ]
