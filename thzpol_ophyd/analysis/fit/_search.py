"""The starts of a fit: a grid over the model's parameters and the axis, and then coarse solutions.

The search holds the passbands, and takes a few of the scan's points and bands. The only flaw of its
bench is an elliptical input.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..._util.arrays import Floats
from ...optics import C_MM_THZ
from ...optics.models import Parameter, Values
from ..equation import Equation
from ..flaws import Gain
from ..instrument import stated_bandwidth
from ..objective import Objective, Tolerance, solve
from ._modelled_sample import ModelledSample
from ._pose import tilts_to_try
from ._problem import Assumptions, Candidate, Problem
from ._tabulated import Tabulated

# A step of 1.5° turns the fastest term, in 4θ, by a tenth of a radian.
_AXIS_STEP_DEG = 1.5
# These bound the time of a search, and its memory.
_MOST_POINTS, _MOST_BANDS, _MOST_STARTS, _MOST_STEPS, _MOST_TILTS = 200, 24, 10, 25, 3
# A wrong model's residuals are about ten independent numbers. Two such sums differ by this factor
# less than once in a thousand, so a start that fits so much worse than the best is dropped.
PROMISING_FACTOR = 10.0
# Two solutions are one if they agree within this angle, and in each parameter within this share or
# this many standard deviations.
_SAME_AXIS_DEG, _SAME_SHARE, _SAME_SD = 5.0, 0.005, 2.0
# A prior reaches this many standard deviations, and the echo's phase is searched in these steps.
_REACH_SD, _PHASE_STEP_RAD = 4.0, 0.2
# A gain in χ² that moves a solution by one standard deviation.
_COARSE_GAIN = 1.0
_LEAST_POWER = 1e-100


def thinned(problem: Problem, intensity: Floats) -> Problem:
    """The problem of the search, with these intensities from which the flaws are taken out."""
    data, lit = replace(problem.data, intensity=intensity), np.flatnonzero(problem.data.lit)
    points = np.arange(len(intensity))[:: math.ceil(len(intensity) / _MOST_POINTS)]
    bands = lit[:: math.ceil(len(lit) / _MOST_BANDS)]
    few = replace(problem, data=data, flaws=(), unexplained=None).selected(
        points.tolist(), bands.tolist()
    )
    # To the matrices, an elliptical input looks like the sample's doing, so it is still there.
    tolerance = Tolerance.of_noise(few.data.used.sum())
    return replace(few, flaws=few.input_leak, tolerance=tolerance)


def search(
    coarse: Problem, assumptions: Assumptions, starts: Sequence[Values] = ()
) -> list[Candidate]:
    """The distinct minima that are worth following up, the best first.

    `starts` take the place of the first grid.
    """
    exact = replace(assumptions, is_exact=True, is_wide=False)
    sample, grid_shifts = coarse.sample(exact), {}
    model, half_deg = sample.model, sample.model.axis_period_deg / 2
    axes_deg = np.arange(-half_deg, half_deg, _AXIS_STEP_DEG) if model.has_axis else np.zeros(1)
    if not assumptions.is_exact and len(shifts := centre_shifts(coarse)) > 1:
        if "centre_shift" not in sample.defaults:
            sd = coarse.response.states.centre_sd
            shift = Parameter("centre_shift", sd=sd, per_band=True, group="band_centres")
            sample = sample.with_parameters([*sample.parameters, shift])
        grid_shifts = {"centre_shift": shifts}
    objective, found, tried = coarse.objective(exact, sample), list[Candidate](), set[object]()

    def follow(starts: Iterable[Values]) -> None:
        for start in starts:
            place = tuple(objective.at(start).point)
            if place not in tried and not any(is_same(each, start) for each in found):
                tried.add(place)
                most = coarse.tolerance.cost(most_promising_chi_squared(found))
                start = with_gains(objective, start)
                solution = solve(
                    objective, start, _MOST_STEPS, negligible=_COARSE_GAIN, give_up_above=most
                )
                found.append(Candidate(coarse, exact, sample, solution))
        found[:] = distinct(found)

    def minima(grid: Values, axes_deg: Floats) -> list[Values]:
        varied = {each.name: grid[each.name] for each in sample.measured if each.name in grid}
        depth = max(map(np.ndim, varied.values()), default=0)
        outer = {name: values.reshape(-1, *[1] * depth) for name, values in grid_shifts.items()}
        return _grid_minima(coarse, sample, varied | outer, axes_deg)

    follow(starts or minima(model.search_grid(sample.measured), axes_deg))
    for tilts in tilts_to_try(sample.measured):
        # The other values of an untilted solution are near enough to point to the tilt.
        tilted = [with_gains(objective, {**found[0].start, **tilt}) for tilt in tilts]
        follow(sorted(tilted, key=lambda start: objective.at(start).chi_squared)[:_MOST_TILTS])
        follow(minima({**found[0].scalars, **model.search_grid(sample.measured)}, axes_deg))
    best, turns_deg = found[0], np.arange(0.0, 2 * half_deg if model.has_axis else 1.0, 90.0)
    for grid in model.further_grids(best.scalars, sample.measured):
        for turn_deg in turns_deg:
            follow(minima(grid, np.array([best.axis_deg + turn_deg])))
    for each in distinct([found[0], min(_promising(found), key=lambda each: each.preference)]):
        for values in model.degenerate_values(each.scalars):
            turned = [{**values, "axis_deg": each.axis_deg + turn_deg} for turn_deg in turns_deg]
            misfits = [objective.at(with_gains(objective, start)).chi_squared for start in turned]
            follow(compress(turned, np.less(misfits, PROMISING_FACTOR * min(misfits))))
    return _promising(found)


def centre_shifts(problem: Problem) -> Floats:
    """The shifts of the bands' centres that a search must try.

    A narrow band sees the echoes in full, and χ² then has several minima against its centre.
    """
    states, model = problem.response.states, problem.model
    phase_rad = 4 * np.pi * max(states.frequencies_thz) * model.echo_path_mm / C_MM_THZ
    reach = _REACH_SD * states.centre_sd
    if problem.measured_passbands or min(map(stated_bandwidth, states.passbands)) > reach:
        return np.zeros(1)
    # One band repeats itself after a fringe, but several do not.
    steps = int(min(reach * phase_rad, np.pi * len(states.bands)) / _PHASE_STEP_RAD)
    return np.arange(-steps, steps + 1) * _PHASE_STEP_RAD / (phase_rad or 1.0)


def with_gains(objective: Objective, start: Values) -> Values:
    """The start, with the gains that suit it."""
    assert isinstance(objective.model, Equation)
    (gain,) = (part for part in objective.model.parts if isinstance(part, Gain))
    first = objective.at(start)
    kind = complex if "gain_phase_rad" in first.values else float
    predicted, measured = (
        np.multiply(each, objective.weight, order="C").view(kind)
        for each in (first.predicted, objective.measured)
    )
    overlap, power = (gain.summed(np.vecdot(predicted, each)) for each in (measured, predicted))
    # An opaque trial sample passes so little that its square is lost.
    is_lit = (
        (np.abs(power) > _LEAST_POWER)
        & (np.abs(overlap) > 0)
        & (np.iscomplexobj(overlap) | (overlap.real > 0))
    )
    change = np.log(np.divide(overlap, power, out=np.ones(power.shape, kind), where=is_lit))
    changes = {"log_gain": change.real, "gain_phase_rad": change.imag}
    return {**start, **{k: first.values[k] + v for k, v in changes.items() if k in first.values}}


def distinct(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Each solution once, with the least cost first."""
    kept: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: each.solution.cost):
        if not any(is_same(other, each.start) for other in kept):
            kept.append(each)
    return kept


def is_same(candidate: Candidate, values: Values) -> bool:
    solution = candidate.solution
    if candidate.sample.model.has_axis:
        apart_deg = abs(candidate.wrapped_deg(candidate.axis_deg - values["axis_deg"]))
        if apart_deg > _SAME_AXIS_DEG and apart_deg > _SAME_SD * solution.sd("axis_deg")[0]:
            return False
    # A model that misses the data says little about where its other minima lie, so the uncertainty
    # here is that of the noise alone.
    return all(
        math.isclose(
            candidate.scalars[each.name],
            np.mean(values.get(each.name, each.value)),
            rel_tol=_SAME_SHARE,
            abs_tol=_SAME_SD * solution.sd(each.name).max() / math.sqrt(solution.variance),
        )
        for each in candidate.sample.measured
    )


def most_promising_chi_squared(found: Sequence[Candidate]) -> float:
    """A coarse solution with a higher χ² than this cannot turn out better than those `found`."""
    least = (max(each.solution.chi_squared, each.problem.tolerance.limit) for each in found)
    return PROMISING_FACTOR * min(least, default=math.inf)


def _promising(found: Sequence[Candidate]) -> list[Candidate]:
    """The few that may yet turn out the best.

    A coarse χ² hardly tells faint echoes apart, so half of them are those that the model prefers.
    """
    most, half = most_promising_chi_squared(found), _MOST_STARTS // 2
    kept = [each for each in found if each.solution.chi_squared < most]
    preferred = sorted(kept[half:], key=lambda each: each.preference)
    return [*kept[:half], *preferred[:half]]


def _grid_minima(
    coarse: Problem, sample: ModelledSample, grid: Values, axes_deg: Floats
) -> list[Values]:
    """The promising minima of χ² over a grid and the axes, with each band at its best gain."""
    table = Tabulated(coarse, sample, grid)
    shape, chi_squared = table.shape, table.chi_squared(axes_deg)

    is_minimum, deepening = np.ones(chi_squared.shape, bool), np.zeros(chi_squared.shape)
    for axis, size in enumerate(chi_squared.shape):
        for step in (-1, 1):
            beside = chi_squared.take(np.arange(size) + step, axis, mode="clip" if axis else "wrap")
            is_minimum &= chi_squared <= beside
            deepening += (beside - chi_squared) / 2
    # Between the points of the grid, a minimum is deeper by less than its neighbours are higher.
    least = max(chi_squared.min(), coarse.tolerance.limit)
    places = np.argwhere(is_minimum & (chi_squared - deepening < PROMISING_FACTOR * least))
    defaults = {name: float(value.mean()) for name, value in sample.defaults.items()}
    starts = []
    for place in map(tuple, places):
        start = {k: float(np.broadcast_to(v, shape)[place[1:]]) for k, v in grid.items()}
        preference = sample.model.preference(defaults | start)
        starts.append((chi_squared[place], preference, {**start, "axis_deg": axes_deg[place[0]]}))
    # Many orders of one band fit alike, and the model's preferred ones must not be lost among them.
    deepest = sorted(starts, key=lambda each: each[0])[:_MOST_STARTS]
    preferred = sorted(starts, key=lambda each: (each[1], each[0]))[: _MOST_STARTS // 2]
    return [start for _, _, start in (*deepest, *preferred)]
