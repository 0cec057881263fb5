"""Step 3: the starts, which are coarse solutions from a grid over the parameters and the axis."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from ..._util.arrays import Floats
from ...optics import C_MM_THZ
from ...optics.models import Parameter, Values
from ..instrument import stated_bandwidth
from ..objective import solve
from ._candidate import Candidate, distinct, is_same
from ._pose import tilts_to_try
from ._problem import Problem, with_gains
from ._setup import Assumptions
from ._step3_grid import Tabulated

# A step of 1.5° turns the fastest term, in 4θ, by a tenth of a radian.
_AXIS_STEP_DEG = 1.5
# These bound the time of a search.
_MOST_STARTS, _MOST_STEPS, _MOST_TILTS = 10, 25, 3
# A wrong model's residuals are about ten independent numbers. Two such sums differ by this factor
# less than once in a thousand, so a start that fits so much worse than the best is dropped.
_PROMISING_FACTOR = 10.0
# A prior reaches this many standard deviations, and the echo's phase is searched in these steps.
_REACH_SD, _PHASE_STEP_RAD = 4.0, 0.2
# A gain in χ² that moves a solution by one standard deviation.
_COARSE_GAIN = 1.0


@dataclass(frozen=True)
class Search:
    """The starts in a `coarse` problem. Any that are `given` take the place of the first grid."""

    coarse: Problem
    given: Sequence[Values] = ()
    _found: dict[object, list[Candidate]] = field(default_factory=dict, init=False)

    def starts(self, assumptions: Assumptions, rivals: Sequence[Candidate] = ()) -> list[Candidate]:
        """The distinct minima that are worth following up, the best first.

        Those that cannot come near the `rivals` of other searches are left unfinished.
        A search holds all stated values, so assumptions that differ only in their priors share one.
        """
        shifts = None if assumptions.is_exact else self.centre_shifts
        key = assumptions.free, assumptions.is_idealized, shifts is None
        if key not in self._found:
            held = replace(assumptions, is_exact=True, is_wide=False)
            self._found[key] = _Minima(self.coarse, held, shifts, rivals).find(self.given)
        return self._found[key]

    @cached_property
    def centre_shifts(self) -> Floats | None:
        """The shifts of the bands' centres that must be tried, if there are any.

        A narrow band sees the echoes in full, and χ² then has several minima against its centre.
        """
        states, model = self.coarse.response.states, self.coarse.model
        phase_rad = 4 * np.pi * max(states.frequencies_thz) * model.echo_path_mm / C_MM_THZ
        reach = _REACH_SD * states.centre_sd
        if self.coarse.measured_passbands or min(map(stated_bandwidth, states.passbands)) > reach:
            return None
        # One band repeats itself after a fringe, but several do not.
        steps = int(min(reach * phase_rad, np.pi * len(states.bands)) / _PHASE_STEP_RAD)
        return np.arange(-steps, steps + 1) * _PHASE_STEP_RAD / phase_rad if steps else None


class _Minima:
    """The minima that one search has `found` so far, the best first."""

    def __init__(
        self, coarse: Problem, held: Assumptions, shifts: Floats | None, rivals: Sequence[Candidate]
    ) -> None:
        sample = coarse.modelled(held)
        if shifts is not None and "centre_shift" not in sample.defaults:
            sd = coarse.response.states.centre_sd
            shift = Parameter("centre_shift", sd=sd, per_band=True, group="band_centres")
            sample = sample.with_parameters([*sample.parameters, shift])
        self.coarse, self.held, self.shifts, self.sample = coarse, held, shifts, sample
        self.objective = coarse.objective(held, sample)
        self.rivals = rivals
        self.found: list[Candidate] = []
        self._tried: set[object] = set()

    def find(self, given: Sequence[Values]) -> list[Candidate]:
        model, measured = self.sample.model, self.sample.measured
        period_deg = model.axis_period_deg
        axes_deg = turns_deg = np.zeros(1)
        if model.has_axis:
            axes_deg = np.arange(-period_deg / 2, period_deg / 2, _AXIS_STEP_DEG)
            turns_deg = np.arange(0.0, period_deg, 90.0)

        # The model's first grid, at every axis.
        self._follow(given or self._on_grid(model.search_grid(measured), axes_deg))

        # Each tilt that is fitted. The values of an untilted solution are near enough to show it.
        for tilts in tilts_to_try(measured):
            tilted = [with_gains(self.objective, {**self.found[0].start, **tilt}) for tilt in tilts]
            tilted.sort(key=lambda start: self.objective.at(start).chi_squared)
            self._follow(tilted[:_MOST_TILTS])
            grid = {**self.found[0].scalars, **model.search_grid(measured)}
            self._follow(self._on_grid(grid, axes_deg))

        # The model's further grids, at the best axis and at its quarter turns.
        best = self.found[0]
        for further in model.further_grids(best.scalars, measured):
            for turn_deg in turns_deg:
                self._follow(self._on_grid(further, np.array([best.axis_deg + turn_deg])))

        # The solutions that the model knows to look like the best one, or like the preferred one.
        preferred = min(self._promising(), key=lambda each: each.preference)
        for each in distinct([self.found[0], preferred]):
            for values in model.degenerate_values(each.scalars):
                turned = [{**values, "axis_deg": each.axis_deg + turn} for turn in turns_deg]
                sums = [
                    self.objective.at(with_gains(self.objective, s)).chi_squared for s in turned
                ]
                self._follow(compress(turned, np.less(sums, _PROMISING_FACTOR * min(sums))))
        return self._promising()

    def _follow(self, starts: Iterable[Values]) -> None:
        """Solve from each start that is new, and keep its minimum."""
        for start in starts:
            place = tuple(self.objective.at(start).point)
            if place in self._tried or any(is_same(each, start) for each in self.found):
                continue
            self._tried.add(place)
            most = self.coarse.tolerance.cost(
                most_promising_chi_squared([*self.rivals, *self.found])
            )
            start = with_gains(self.objective, start)
            solution = solve(
                self.objective, start, _MOST_STEPS, negligible=_COARSE_GAIN, give_up_above=most
            )
            self.found.append(Candidate(self.coarse, self.held, self.sample, solution))
        self.found = distinct(self.found)

    def _on_grid(self, grid: Values, axes_deg: Floats) -> list[Values]:
        """The promising minima of χ² over a grid and the axes, with each band at its best gain."""
        grid = {each.name: grid[each.name] for each in self.sample.measured if each.name in grid}
        if self.shifts is not None:
            depth = max(map(np.ndim, grid.values()), default=0)
            grid |= {"centre_shift": self.shifts.reshape(-1, *[1] * depth)}
        table = Tabulated(self.coarse, self.sample, grid)
        chi_squared = table.chi_squared(axes_deg)

        defaults = {name: float(value.mean()) for name, value in self.sample.defaults.items()}
        starts = []
        for axis, *place in _local_minima(chi_squared, self.coarse.tolerance.limit):
            start = {k: float(np.broadcast_to(v, table.shape)[*place]) for k, v in grid.items()}
            ranks = chi_squared[axis, *place], self.sample.model.preference(defaults | start)
            starts.append((*ranks, {**start, "axis_deg": axes_deg[axis]}))
        # Many orders of one band fit alike, and the model's preferred ones must not be lost.
        deepest = sorted(starts, key=lambda each: each[0])[:_MOST_STARTS]
        preferred = sorted(starts, key=lambda each: (each[1], each[0]))[: _MOST_STARTS // 2]
        return [start for _, _, start in (*deepest, *preferred)]

    def _promising(self) -> list[Candidate]:
        """The few that may yet turn out the best.

        A coarse χ² hardly tells faint echoes apart, so half are those that the model prefers.
        """
        most, half = most_promising_chi_squared(self.found), _MOST_STARTS // 2
        kept = [each for each in self.found if each.solution.chi_squared < most]
        preferred = sorted(kept[half:], key=lambda each: each.preference)
        return [*kept[:half], *preferred[:half]]


def most_promising_chi_squared(found: Sequence[Candidate]) -> float:
    """A coarse solution with a higher χ² than this cannot turn out better than those `found`."""
    least = (max(each.solution.chi_squared, each.problem.tolerance.limit) for each in found)
    return _PROMISING_FACTOR * min(least, default=math.inf)


def _local_minima(chi_squared: Floats, of_noise: float) -> list[list[int]]:
    """The places of those that are promising. The first dimension, the axis, is periodic."""
    is_minimum, deepening = np.ones(chi_squared.shape, bool), np.zeros(chi_squared.shape)
    for axis, size in enumerate(chi_squared.shape):
        for step in (-1, 1):
            beside = chi_squared.take(np.arange(size) + step, axis, mode="clip" if axis else "wrap")
            is_minimum &= chi_squared <= beside
            deepening += (beside - chi_squared) / 2
    # Between the points of the grid, a minimum is deeper by less than its neighbours are higher.
    most = _PROMISING_FACTOR * max(chi_squared.min(), of_noise)
    return [*np.argwhere(is_minimum & (chi_squared - deepening < most)).tolist()]
