"""What all pixels of a map share: the sign, the other parameters, and the model's own error."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values
from ..fit import MOST_MODEL_ERRORS, UNUSUAL, ModelledSample, preference_odds
from ..objective import Objective, Tolerance, solve
from ._pixel_fit import PixelModel, PixelSolutions, PixelTable, Views

# What the analyzers' leak alone does to S1/S0. Larger errors of the model show in the residuals.
LEAST_MODEL_ERROR = 3e-4
# The χ² against an empty beam at which a pixel shows the sample's effect.
DETECTED = 25.0
# The table is interpolated, and so is much finer than the model's own search grid.
_STEPS_PER_SEARCH_STEP = 24
_LEAST_STEPS = 200
# What the pixels share is fitted on at most the first number of them, and at least the second.
_PROBE_PIXELS = 300
_LEAST_SHARED_PIXELS = 10
# The pixels are searched again after each fit of what they share, which may move them far.
_SHARED_ROUNDS = 3
# The systematic uncertainty is computed at this many pixels, and interpolated between them.
_TYPICAL_PIXELS = 9


@dataclass(frozen=True)
class Pixels:
    """Measured ratios and their uncertainties, as `Views.ratios` has them. NaN is no light."""

    ratios: Floats
    sd: Floats

    def weighted(self, model_error: float) -> tuple[Floats, Floats]:
        """The ratios and 1/sd, both 0 where there is no light."""
        weight = np.isfinite(self.ratios) / np.hypot(np.nan_to_num(self.sd), model_error)
        return np.nan_to_num(self.ratios), weight

    def noise_share(self, model_error: float, among: np.ndarray) -> float:
        """The share of these pixels' variance that is known to be noise, and so averages down."""
        variance = self.sd[among][np.isfinite(self.ratios[among])] ** 2
        return float(np.mean(variance / (variance + model_error**2))) if len(variance) else 0.0

    def contrast(self, views: Views, model_error: float) -> Floats:
        """Each pixel's χ² if the sample did nothing to the polarization."""
        ratios, weight = self.weighted(model_error)
        unchanged = replace(views, oblique=None).ratios(np.eye(4)[None], np.zeros(1))
        return np.asarray(np.sum(((ratios - unchanged) * weight) ** 2, axis=(1, 2)))


@dataclass(frozen=True)
class ImageModel:
    """A sample whose first parameter is mapped over `steps`. The others are at `shared`."""

    sample: ModelledSample
    views: Views
    steps: Floats
    shared: Values
    model_error: float = LEAST_MODEL_ERROR
    reduced_chi_squared: float = 1.0

    @property
    def mapped(self) -> Parameter:
        return self.sample.measured[0]

    @cached_property
    def table(self) -> PixelTable:
        table = self.sample.tabulate({**self.shared, self.mapped.name: self.steps})
        return PixelTable(self.steps, self.sample.as_mueller(table), self.views)

    def untabulated(self, sample: ModelledSample, others: list[Parameter]) -> PixelModel:
        """The model of pixels that computes each matrix, and so can also vary these `others`."""
        fixed = sample.defaults | {name: np.atleast_1d(v) for name, v in self.shared.items()}

        def mueller(values: Values) -> Floats:
            of_all = {each.name: values[each.name][..., None, :] for each in others}
            own = {self.mapped.name: values["value"][..., None]}
            return sample.as_mueller(sample.entries(fixed | of_all | own))

        return PixelModel(self.views, self.table.model.bounds, mueller, others, sample.joint_prior)


def image_model(sample: ModelledSample, views: Views, pixels: Pixels) -> ImageModel:
    """The model that suits a share of the pixels which show the sample's effect.

    Edges fit worse than the inside, and may be the majority. So it is judged by the tenth of them
    whose departure from an empty beam it explains best.
    """
    shared = {each.name: float(np.mean(each.value)) for each in sample.measured[1:]}
    candidates = [ImageModel(sample, views, steps, shared) for steps in _table_steps(sample)]
    ratios, weight = pixels.weighted(LEAST_MODEL_ERROR)
    contrast = pixels.contrast(views, LEAST_MODEL_ERROR)
    dof = np.count_nonzero(weight, axis=(1, 2)) - 2
    rows = np.flatnonzero((contrast > 4 * DETECTED) & (dof > 0))
    if not len(rows):
        return candidates[0]
    # A pixel that only some rasters show can be fitted with wrong shared values too.
    rows = rows[dof[rows] >= np.sort(dof[rows])[::-1][:_LEAST_SHARED_PIXELS].min()]
    rows = rows[:: -(-len(rows) // _PROBE_PIXELS)]

    def misfits(models: list[ImageModel]) -> tuple[Floats, np.ndarray]:
        """Each model's χ² in each pixel, and the pixels in the order of how well they fit."""
        solutions = (each.table.solve(ratios[rows], weight[rows]) for each in models)
        found = np.array([each.best().chi_squared for each in solutions])
        return found, np.argsort(found.min(axis=0) / contrast[rows])

    (chi_squared, order), tenth = misfits(candidates), max(len(rows) // 10, 1)
    if shared:
        typical = rows[order[: max(tenth, _LEAST_SHARED_PIXELS)]]
        candidates = [_with_best_shared(m, ratios[typical], weight[typical]) for m in candidates]
        chi_squared, order = misfits(candidates)
    reduced = np.median((chi_squared / dof[rows])[:, order[:tenth]], axis=1)
    variance = float(np.median(weight[rows][weight[rows] > 0] ** -2))
    errors = np.sqrt(LEAST_MODEL_ERROR**2 + np.maximum(reduced - 1, 0) * variance)
    judged = [
        replace(each, model_error=float(error), reduced_chi_squared=float(own))
        for each, error, own in zip(candidates, errors, reduced, strict=True)
    ]
    return likeliest(judged[0], judged[-1])


def likeliest(usual: ImageModel, unusual: ImageModel) -> ImageModel:
    """The one with the more evidence. The pixels share a model's errors, so they count once."""
    worse, better = (max(each.reduced_chi_squared, 1.0) for each in (usual, unusual))
    return unusual if MOST_MODEL_ERRORS * np.log(worse / better) > -2 * np.log(UNUSUAL) else usual


def _table_steps(sample: ModelledSample) -> list[Floats]:
    """Finer steps between those of the search. A plate's two signs are two tables, from zero."""
    mapped, model = sample.measured[0], sample.model
    searched = np.unique(model.search_grid([replace(mapped, sd=None)])[mapped.name])
    if model.isotropic_values is not None:
        step = np.diff(searched).max() / _STEPS_PER_SEARCH_STEP
        ends = [searched[-1], *([searched[0]] if searched[0] < 0 else [])]
        return [np.linspace(0, end, max(round(abs(end) / step), _LEAST_STEPS) + 1) for end in ends]
    outer = np.clip(2 * searched[[0, -1]] - searched[[1, -2]], *mapped.bounds)
    known = np.unique(np.append(searched, outer))
    places = np.linspace(0, len(known) - 1, (len(known) - 1) * _STEPS_PER_SEARCH_STEP + 1)
    return [np.interp(places, np.arange(len(known)), known)]


def _with_best_shared(start: ImageModel, ratios: Floats, weight: Floats) -> ImageModel:
    """Fit the shared parameters, also from the model's degenerate values, and take the best."""
    model, name = start.sample.model, start.mapped.name
    defaults = {key: float(value.mean()) for key, value in start.sample.defaults.items()}
    others = [replace(each, per_band=False) for each in start.sample.measured[1:]]
    tolerance = Tolerance.of_noise(int(np.count_nonzero(weight)))
    objective = Objective(ratios, weight, start.untabulated(start.sample, others), tolerance)

    def fitted(image: ImageModel) -> tuple[float, Values, ImageModel]:
        for _ in range(_SHARED_ROUNDS):
            pixels = image.table.solve(ratios, weight).best()
            solution = solve(objective, {**image.shared, **vars(pixels)})
            image = replace(image, shared={k: float(solution.values[k][0]) for k in image.shared})
        typical = {name: float(np.median(solution.values["value"]))}
        return solution.surprise(), {**defaults, **image.shared, **typical}, image

    found = [fitted(start)]
    starts = {tuple(v[key] for key in start.shared) for v in model.degenerate_values(found[0][1])}
    for values in sorted(starts - {tuple(found[0][2].shared.values())}):
        found.append(fitted(replace(start, shared=dict(zip(start.shared, values, strict=True)))))
    odds = preference_odds([model.preference(values) for _, values, _ in found])
    return found[int(np.argmin(odds + [surprise for surprise, _, _ in found]))][2]


def systematic_sd(
    model: ImageModel,
    uncertain: ModelledSample,
    best: PixelSolutions,
    weight: Floats,
    decided: np.ndarray,
) -> tuple[Floats, float]:
    """How far each value, and the axis, moves when all that was stated is off by its uncertainty.

    A map does not refit those nuisance parameters, so each adds its whole effect.
    """
    if not decided.any():
        return np.full(len(decided), np.nan), np.nan
    rows = np.flatnonzero(decided)
    rows = rows[np.argsort(best.value[rows])]
    rows = rows[((np.arange(_TYPICAL_PIXELS) + 0.5) / _TYPICAL_PIXELS * len(rows)).astype(int)]
    own, weight = {"value": best.value[rows], "axis_deg": best.axis_deg[rows]}, weight[rows]
    nuisance = [each for each in uncertain.parameters if each.is_nuisance]
    alone, whole = (
        Objective(weight, weight, pixels).at({**uncertain.passbands.stated_values, **own})
        for pixels in (model.table.model, model.untabulated(uncertain, nuisance))
    )
    unknowns, sizes = whole.objective.unknowns, []
    is_nuisance = unknowns.pack(dict.fromkeys(unknowns.index, 1.0) | dict.fromkeys(own, 0.0))
    places = np.concatenate([alone.objective.unknowns.index[name] for name in own])
    for wanted in np.eye(len(alone.point))[places]:
        # How the pixel's value follows each of its readings, and so each nuisance parameter.
        follows = alone.jacobian.times(alone.normal.solve(wanted))
        slopes = whole.jacobian.transposed_times(follows) * is_nuisance
        shift = slopes @ (unknowns.means - whole.point)
        sizes.append(np.sqrt(unknowns.prior_variance(slopes) + shift**2))
    of_value, of_axis_deg = np.reshape(sizes, (2, -1))
    shares = of_value / (np.abs(own["value"]) + np.finfo(float).tiny)
    sd = np.abs(best.value) * np.interp(best.value, own["value"], shares)
    return sd, float(np.sqrt(np.mean(of_axis_deg**2)))
