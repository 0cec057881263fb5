"""A birefringent plate or a stack of layers, with its echoes, absorption and dispersion."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError, Notice
from .._jones import C_MM_THZ, retardance_rad
from .._sample import Sample, SamplePlate
from . import _plate_search as search
from ._layered import Layered, LayerValues, echo_loss_per_um2
from ._parameter import ModelSetting, Parameter, Values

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
# A face that is ground, and not polished, is rough by 5 to 10 µm.
_ROUGHNESS_SD_UM2, _MOST_UNSEEN_ECHO_LOSS = 25.0, 0.1
_SEARCHED_OPTICAL_DEPTHS = np.array([1.0, 2.0, 4.0])
_SEARCHED_ELEVATIONS_DEG = np.arange(10.0, 81.0, 14.0)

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


class LayeredPlate(Layered):
    """Uniaxial layers, of which a plate is one.

    The layers that are not known share Δn = n_e − n_o, and their thickness is `thickness_mm` in
    all. With f₀ the reference frequency, they have at a frequency f:

    - n_o + n_slope · (f − f₀) and Δn + delta_n_slope · (f − f₀);
    - along each axis, the power absorption (alpha + that axis's own alpha) · (f/f₀)^power.

    Their optic axis leaves their plane by `elevation_deg`. Their faces are rough by the root of
    `roughness_um2`, which weakens the echoes.
    """

    axis_label = "Ordinary axis"

    def __init__(self, setting: ModelSetting | None = None) -> None:
        super().__init__(setting)
        fitted, sample, self.has_axis = self._fitted, self.setting.sample, True
        self._elevation_deg = fitted[0].elevation_deg
        if sample.parameters.get("elevation_deg", 0) % 90 or "elevation" in sample.free:
            self.axis_period_deg = 360.0
        self.thickness_mm = sum(plate.thickness_mm for plate in fitted)
        self.n_ordinary = fitted[0].n_ordinary
        self.max_delta_n = self._search_range()
        thickness, index = self._thickness_parameter(), self._index_parameter()
        # The extraordinary index must stay above 1. Without surfaces, −Δn is the same plate with
        # its axes named the other way round.
        least = 1 - min(plate.n_ordinary for plate in fitted) if self._has_faces else 0.0
        self.parameters = (
            Parameter("delta_n", bounds=(least, math.inf), label="Δn"),
            thickness,
            index,
            *_LOSSES,
            *self._elevation_parameter(),
            *self._roughness_parameter(),
            *self._parameters_of_other_layers(),
        )
        self.isotropic_values = None if any(p.delta_n for p in self._plates) else {"delta_n": 0.0}
        self.optical_path_mm = self._longest_path_mm(thickness, index)
        is_index_known = sample.plates or sample.n_ordinary or sample.material
        if self._has_faces and not (is_index_known or "n_ordinary" in sample.free):
            self.assumed_values = {"n_ordinary": f"that of quartz ({ASSUMED_INDEX})"}

    @property
    def _has_faces(self) -> bool:
        """Whether the index shows. At normal incidence only the echoes show it."""
        return self.setting.echoes or self.setting.is_oblique

    def _only_plate(self, **defaults: Any) -> SamplePlate:
        sample = self.setting.sample
        if "thickness" in sample.free:
            defaults["thickness_mm"] = _ASSUMED_THICKNESS_MM
        if not sample.material:
            defaults["n_ordinary"] = ASSUMED_INDEX
        return super()._only_plate(**defaults)

    @classmethod
    def fitted_layers(cls, sample: Sample) -> list[bool]:
        return sample.fitted_layers()

    def _search_range(self) -> float:
        lowest_thz, given = min(self.setting.frequencies_thz), self.setting.max_delta_n
        usual = search.usual_range(self.thickness_mm, self.n_ordinary, lowest_thz)
        widest = usual * _MAX_SEARCH_WAVES / search.MAX_WAVES
        if given is not None and not 0 < given <= widest:
            raise InputError(
                f"max_delta_n must be above 0 and, for this sample, at most {widest:.3g}"
            )
        return given or usual

    def _elevation_parameter(self) -> Iterator[Parameter]:
        sample = self.setting.sample
        is_free = "elevation" in sample.free
        if is_free or any(name.startswith("elevation_deg") for name in sample.parameters):
            # An axis that falls is one that rises, half a turn further on.
            bounds = 0 if is_free else -90, 90
            yield Parameter("elevation_deg", self._elevation_deg, "°", bounds, 0, group="elevation")

    def _roughness_parameter(self) -> Iterator[Parameter]:
        if not self.setting.echoes:
            return
        # Faces that scattered more than this of the highest band would show in the data.
        loss = echo_loss_per_um2(self.n_ordinary, max(self.setting.frequencies_thz))
        sd = min(_ROUGHNESS_SD_UM2, _MOST_UNSEEN_ECHO_LOSS / loss)
        # A little below zero is allowed, so that smooth faces get no bias.
        bounds = -3 * sd, math.inf
        yield Parameter("roughness_um2", 0, "µm²", bounds, sd, group="roughness", free_sd=30 * sd)

    def _thickness_parameter(self) -> Parameter:
        sample = self.setting.sample
        sd_mm = sample.thickness_sd_mm * math.sqrt(sum(self._is_fitted))
        low, high = (self.thickness_mm * factor for factor in _ROUGH_THICKNESS)
        bounds = (max(min(low, self.thickness_mm - 4 * sd_mm), low / 10), high + 4 * sd_mm)
        bounds = bounds if sample.has_thickness else _SEARCHED_THICKNESS_MM
        parameter = Parameter("thickness_mm", self.thickness_mm, "mm", bounds, sd_mm)
        return self._as_nuisance(parameter, "thickness", sd_mm * self.n_ordinary)

    def _index_parameter(self) -> Parameter:
        sd = self._index_sd()
        bounds = (1.0, max(_SEARCHED_INDICES[1], 1.5 * self.n_ordinary))
        parameter = Parameter("n_ordinary", self.n_ordinary, "", bounds, sd * self._has_faces)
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

    def _fitted_values(self, stated: LayerValues, at_thz: Floats, values: Values) -> LayerValues:
        offset_thz = at_thz - self.reference_thz
        n_ordinary = stated.n_ordinary - self.n_ordinary + values["n_ordinary"]
        added_deg = values.get("elevation_deg", self._elevation_deg) - self._elevation_deg
        return stated._replace(
            thickness_mm=stated.thickness_mm * values["thickness_mm"] / self.thickness_mm,
            n_ordinary=n_ordinary + values["n_slope_per_thz"] * offset_thz,
            delta_n=values["delta_n"] + values["delta_n_slope_per_thz"] * offset_thz,
            elevation_deg=stated.elevation_deg + added_deg,
            alphas_per_cm=self._alphas(at_thz, values),
            roughness_um2=values.get("roughness_um2", 0.0),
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
            elif each.name == "alpha_ordinary_per_cm":
                # A weak absorption only damps the echoes, and a strong one moves the bands too.
                alphas = _SEARCHED_OPTICAL_DEPTHS[:, None] * 10 / thickness_mm
                both = dict.fromkeys((each.name, "alpha_extraordinary_per_cm"), alphas)
                yield {**values, **both, "delta_n": near}
            elif each.name == "elevation_deg":
                rising = {"elevation_deg": _SEARCHED_ELEVATIONS_DEG[:, None]}
                yield {**values, **rising, **self.search_grid(parameters)}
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
            if self._has_faces:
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
        _, of_material, known_alphas = self._from_material(self._fitted[0], frequency_thz)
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
            )[: 1 + self._has_faces]
        ]
        parameters = self.setting.sample.parameters
        if elevation_deg := parameters.get("elevation_deg", self._elevation_deg):
            facts.append(f"the optic axis {elevation_deg:g}° out of its plane")
        return self._described("Δn", facts)
