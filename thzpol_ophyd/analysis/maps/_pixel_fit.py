"""One parameter and the axis for many pixels at once: a shared grid, and then the solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Flags, Floats
from ...optics.models import Parameter, SampleModel, Values
from ..equation import light_behind
from ..fit import between_azimuths
from ..objective import NEGLIGIBLE_GAIN, JointPrior, Objective, Unknown, solve

# The grid takes one in so many steps of the table, and an axis every 3°.
_SEARCH_EVERY, _AXES = 6, 60
# Starts this close, in steps of the table, lead to the same solution.
_SAME_BASIN_STEPS = 48
# The solver's steps for all starts, and then for those that can still win.
_STEPS_OF_ROUNDS = (3, 10)
# A start that can gain only this share of what it lies behind the best cannot catch up.
_NEGLIGIBLE_SHARE = 0.1
# So that the arrays of one chunk stay in the processor's cache.
_PIXELS_AT_ONCE, _STARTS_AT_ONCE = 100, 2500


@dataclass(frozen=True)
class Views:
    """The ways in which the sample was seen: its angle in each, and the light `sent` (views, 4).

    `components` is 2 where S1 and S2 are measured, and 3 with S3. If the sample is oblique, that
    is its model, and its matrices have an axis over azimuths before the bands.
    """

    angles_deg: Floats
    sent: Floats
    components: int
    oblique: SampleModel | None = None

    def ratios(self, mueller: Floats, axis_deg: Floats) -> Floats:
        """S1/S0, S2/S0 and perhaps S3/S0, as (..., pixels, bands, components × views)."""
        turn_deg = axis_deg[..., None] + self.angles_deg
        if self.oblique:
            weights = between_azimuths(self.oblique, turn_deg)
            light = np.einsum("...vk,...kbiv->...biv", weights, mueller @ self.sent.T)
        else:
            light = light_behind(mueller, self.sent, turn_deg)
        ratios = light[..., 1 : 1 + self.components, :] / light[..., :1, :]
        return np.asarray(ratios.reshape(*ratios.shape[:-2], -1))


@dataclass(frozen=True)
class PixelModel:
    """The readings of pixels, which stand for an objective's points.

    Each has its own `value` and `axis_deg`. `mueller` gives the matrices (..., pixels, bands, 4, 4)
    from those values and the `shared` parameters.
    """

    views: Views
    bounds: tuple[float, float]
    mueller: Callable[[Values], Floats]
    shared: Sequence[Parameter] = ()
    joint_prior: JointPrior | None = None
    costly = (["axis_deg"],)

    @property
    def parameters(self) -> list[Parameter]:
        # The prior of a value is far wider than its range, so that it never pulls.
        low, high = self.bounds
        value = Unknown("value", bounds=self.bounds, sd=1e3 * (high - low), per_point=True)
        return [value, Unknown("axis_deg", per_point=True), *self.shared]

    def predict(self, values: Values) -> Floats:
        return self.views.ratios(self.mueller(values), values["axis_deg"])


@dataclass(frozen=True)
class PixelSolutions:
    """Each array is (starts, pixels), or (pixels,) once one start is picked for each pixel."""

    value: Floats
    axis_deg: Floats
    value_sd: Floats
    axis_deg_sd: Floats
    chi_squared: Floats

    def best(self) -> "PixelSolutions":
        return self.of_starts(self.chi_squared.argmin(axis=0))

    def of_starts(self, start: np.ndarray) -> "PixelSolutions":
        return PixelSolutions(*(each[start, np.arange(len(start))] for each in vars(self).values()))


class PixelTable:
    """Mueller matrices (steps, bands, 4, 4), tabulated at `steps` of one parameter."""

    def __init__(self, steps: Floats, mueller: Floats, views: Views) -> None:
        self._steps, self._table, self._rises = steps, mueller, np.diff(mueller, axis=0)
        # A plate's signal is flat at Δn = 0, where the solver would find no way back.
        ends = sorted([steps[0] + (steps[1] - steps[0]) / 100, steps[-1]])
        self.model = PixelModel(views, (ends[0], ends[1]), self._interpolated)

    def _interpolated(self, values: Values) -> Floats:
        sign = np.sign(self._steps[-1] - self._steps[0])
        place = np.interp(sign * values["value"], sign * self._steps, np.arange(len(self._steps)))
        below = np.clip(place.astype(int), 0, len(self._rises) - 1)
        mueller = self._rises.take(below, axis=0)
        mueller *= (place - below).reshape(*place.shape, *[1] * (self._table.ndim - 1))
        mueller += self._table.take(below, axis=0)
        return np.asarray(mueller)

    def solve(self, ratios: Floats, weight: Floats, wanted: Flags | bool = True) -> PixelSolutions:
        """`ratios` and `weight` (1/sd, or 0) are like the result of `Views.ratios`.

        A pixel that is not `wanted` keeps its start, with zeros for the rest.
        """
        values = self._steps[_SEARCH_EVERY // 2 : -1 : _SEARCH_EVERY]
        oblique = self.model.views.oblique
        axes_deg = (np.arange(_AXES) + 0.5) * (oblique.axis_period_deg if oblique else 180) / _AXES
        grid = self.model.predict({"value": values, "axis_deg": axes_deg[:, None]})
        grid = grid.reshape(len(values) * _AXES, -1)
        terms, starts = np.hstack([grid, grid**2]).T.astype(np.float32), []
        for first in range(0, len(ratios), _PIXELS_AT_ONCE):
            measured, weights = (each[first : first + _PIXELS_AT_ONCE] for each in (ratios, weight))
            # χ² = Σ w²·(t² − 2·t·r) + a constant, which is one product for all pixels and cells.
            factors = np.stack([-2 * measured * weights**2, weights**2], 1).reshape(
                len(weights), -1
            )
            cost = (factors.astype(np.float32) @ terms).reshape(-1, _AXES, len(values))
            places, start_deg = _starts(cost, axes_deg)
            starts.append(np.reshape([values[places], start_deg], (2, 3, -1)))
        found = np.pad(np.concatenate(starts, axis=-1), ((0, 4), (0, 0), (0, 0)))
        is_open = np.broadcast_to(wanted, found.shape[1:])
        for steps in _STEPS_OF_ROUNDS:
            which = np.array(np.nonzero(is_open))
            for first in range(0, which.shape[1], _STARTS_AT_ONCE):
                start, pixel = which[:, first : first + _STARTS_AT_ONCE]
                value, axis_deg = found[:2, start, pixel]
                own = self._descend(ratios[pixel], weight[pixel], value, axis_deg, steps)
                found[:, start, pixel] = own
            # A start goes on unless it has arrived, or stays far worse than its rivals.
            chi_squared, gain = found[-2:]
            is_open = gain > NEGLIGIBLE_GAIN + _NEGLIGIBLE_SHARE * (
                chi_squared - chi_squared.min(0)
            )
        return PixelSolutions(*found[:-1])

    def _descend(
        self, ratios: Floats, weight: Floats, value: Floats, axis_deg: Floats, steps: int
    ) -> Floats:
        """The rows of `PixelSolutions`, and last the gain in χ² that a further step promises."""
        start = {"value": value, "axis_deg": axis_deg}
        here = solve(Objective(ratios, weight, self.model), start, steps)
        gain = (here.downhill * here.normal.solve(here.downhill)).reshape(len(value), -1).sum(1)
        chi_squared = np.sum(here.residuals**2, axis=(1, 2))
        return np.array([*map(here.values.get, start), *map(here.sd, start), chi_squared, gain])


def _starts(cost: np.ndarray, axes_deg: Floats) -> tuple[np.ndarray, Floats]:
    """The best cell of the grid, the same with its axes swapped, and the best elsewhere."""
    profile, rows = cost.min(axis=1), np.arange(len(cost))
    best = profile.argmin(axis=1)
    near = np.abs(np.arange(profile.shape[1]) - best[:, None]) * _SEARCH_EVERY < _SAME_BASIN_STEPS
    other = np.where(near, np.inf, profile).argmin(axis=1)
    best_deg, other_deg = (axes_deg[cost[rows, :, each].argmin(axis=1)] for each in (best, other))
    return np.concatenate([best, best, other]), np.concatenate([best_deg, best_deg + 90, other_deg])
