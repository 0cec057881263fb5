"""Weighing the candidates of each set of assumptions, by their evidence, and choosing one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ..._util.arrays import Floats
from ...errors import InputError
from ...optics import wrap_angle_deg
from ...optics.models import Values
from ..equation import Equation
from ..flaws import InputLeak
from ..mueller import MatrixEstimate
from ..objective import FALSE_ALARM, Solution, Tolerance, solve
from ..scan import GROSS_RMS, HARMLESS_RMS
from ._problem import Assumptions, Candidate, Problem
from ._search import PROMISING_FACTOR, centre_shifts, distinct, is_same, search, thinned, with_gains

# A candidate that passes the test at this chance leaves nothing for looser assumptions to explain.
_GOOD_ENOUGH = 0.01
# The chance of assumptions that few samples need. It counts for what two standard deviations do.
UNUSUAL = 0.05
# The evidence hardly tells apart two sizes that differ by less than a factor of three.
_UNEXPLAINED_SHARES = (0.0, 0.3, 1.0)
# A solution is ruled out by four standard deviations, and fits as well within two.
_RULED_OUT, _AS_GOOD = 16.0, 4.0
# A difference within the accuracy of the solver.
_TIE = 0.1
# A wrong model's residuals are smooth in angle and in frequency. They have three independent
# numbers in each band, less the two that were fitted, and no more than a few bands' worth.
MOST_MODEL_ERRORS = 10
# These bound the time of a fit that finds no good solution.
_MOST_STEPS, _MOST_STRICT_TRIALS = 30, 2
# Twice what tells two solutions apart, since the axes of both are uncertain.
_QUARTER_TURN_TOLERANCE_DEG = 10.0


@dataclass(frozen=True)
class Choice:
    """The solution to report, and the others of its kind that the data do not rule out.

    `fits_renamed` says that the same sample with its axes renamed fits too. `unassumed` are the
    solutions that fit as well once an assumed value is searched for.
    """

    chosen: Candidate
    others: Sequence[Candidate]
    fits_renamed: bool
    unassumed: Sequence[Candidate]


class Judge:
    """Judges a model against the best that any Mueller matrix can do, which is the `estimate`.

    What no matrix explains is noise or the bench's doing. Only the rest is the model's.
    """

    def __init__(self, problem: Problem, estimate: MatrixEstimate) -> None:
        free, data = estimate.solution, estimate.data
        self.estimate = estimate
        gains = data.lit.sum() * (1 + data.coherent) * data.at_each_incidence.shape[1]
        if estimate.rank <= gains or problem.response.is_crossed:
            raise InputError(
                "the unknown gain of each band takes up all that these readings show of the "
                "sample's size: measure with the analyzer or the detector at another angle too"
            )
        self._ways_to_miss = estimate.rank - gains
        self._least = free.chi_squared / free.variance + free.prior_chi_squared.sum()
        # A model need not treat the errors that no matrix explains as the matrices did.
        self._slack = 0.0
        if estimate.unexplained:
            places = free.objective.unknowns.index[estimate.unexplained.term]
            self._slack = float(free.fixed_by_readings[places].sum())
        limit = free.chi_squared / free.variance + self._slack + self._most_excess(FALSE_ALARM)
        count = min(3 * data.lit.sum() - 2, MOST_MODEL_ERRORS)
        tolerance = Tolerance(float(limit), count)
        if data.noise == "unknown":
            # The model's own residuals may then be noise too, but count as few as its errors do.
            count = estimate.spare_readings + min(self._ways_to_miss, count)
            tolerance = Tolerance.of_noise(count, estimate.rank)
        sized = [each for each in estimate.rough if each is not estimate.unexplained]
        self.problem = replace(
            problem,
            data=replace(data, weight=data.weight / math.sqrt(free.variance)),
            flaws=[*estimate.flaws, estimate.drift, *sized],
            unexplained=estimate.unexplained,
            tolerance=tolerance,
            # Nothing could then tell a flaw of the bench from an error of the model.
            is_unseen=data.noise == "unknown" and not estimate.spare_readings,
        )
        self._searched: dict[object, list[Candidate]] = {}

    def _most_excess(self, chance: float) -> float:
        return float(chdtri(self._ways_to_miss + self._slack, chance) - self._slack)

    @cached_property
    def thinned(self) -> Problem:
        free, data = self.estimate.solution, self.problem.data
        flawless = Equation(self.problem.states, [self.estimate.any_matrix])
        return thinned(
            self.problem, data.intensity - free.predicted + flawless.predict(free.values)
        )

    def starts(self, assumptions: Assumptions, given: Sequence[Values] = ()) -> list[Candidate]:
        shifts_centres = not assumptions.is_exact and len(centre_shifts(self.thinned)) > 1
        key = assumptions.free, assumptions.is_idealized, shifts_centres, bool(given)
        if key not in self._searched:
            self._searched[key] = search(self.thinned, assumptions, given)
        return self._searched[key]

    def solved(self, assumptions: Assumptions, starts: Sequence[Candidate]) -> list[Candidate]:
        """The minima near these rough solutions, the best first."""
        sample = self.problem.sample(assumptions).near(starts[0].start)
        objective = self.problem.objective(assumptions, sample)
        free = self.estimate.solution.varied_values
        solutions = []
        for start in starts:
            values = {k: v for k, v in start.start.items() if k in start.solution.varied_values}
            solutions.append(solve(objective, with_gains(objective, free | values), _MOST_STEPS))
        solutions.sort(key=lambda each: each.cost)
        if solutions[0].variance > 1 and not assumptions.is_exact:
            solutions += _explaining(solutions[:_MOST_STRICT_TRIALS])
        return distinct(Candidate(self.problem, assumptions, sample, each) for each in solutions)

    def has_small_residuals(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        if self.problem.data.noise == "unknown":
            return candidate.relative_rms < GROSS_RMS
        excess = candidate.solution.total_chi_squared - self._least
        is_within_noise = excess < self._most_excess(chance)
        return bool(is_within_noise) or candidate.relative_rms < HARMLESS_RMS

    def describes_data(self, candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
        """Whether the model explains the data without straying far from what was stated."""
        return self.has_small_residuals(candidate, chance) and keeps_priors(candidate, chance)

    def is_misfit(self, candidate: Candidate) -> bool:
        """The verdict. It overlooks a harmless flaw that only thousands of readings show."""
        solution = candidate.solution
        beyond_noise = solution.total_chi_squared - self._least - self._ways_to_miss
        is_harmless = (
            candidate.relative_rms**2 * beyond_noise < HARMLESS_RMS**2 * solution.chi_squared
        )
        is_small = self.has_small_residuals(candidate) or (
            is_harmless and self.problem.data.noise != "unknown"
        )
        return not (is_small and keeps_priors(candidate))

    def weigh(self, given: Sequence[Values] = (), *, briefly: bool = False) -> Choice:
        """Try the sets of assumptions in turn, until one leaves nothing to explain.

        The `given` starts take the place of the grid. `briefly` tries only the best start, and
        only the plainest sample and bench.
        """
        candidates: list[Candidate] = []
        for assumptions, may_be_skipped in self._assumptions():
            if may_be_skipped and any(self.describes_data(c, _GOOD_ENOUGH) for c in candidates):
                continue
            if briefly and (assumptions.chance < 1 or assumptions.unexplained_share):
                continue
            starts = self.starts(assumptions, given)
            found = self.solved(assumptions, starts[:1] if briefly else starts)
            # What is unusual is not assumed only to miss the data by less.
            candidates += (
                c for c in found if assumptions.chance > UNUSUAL or not self.is_misfit(c)
            )
        return self.choose(candidates)

    def _assumptions(self) -> list[tuple[Assumptions, bool]]:
        """The sets of priors that apply, strictest first, and whether a good fit spares each."""
        problem, assumed = self.problem, tuple(self.problem.model.assumed_values)
        is_stated = not problem.measured_passbands
        may_idealize = problem.may_idealize and (is_stated or problem.may_lose_echoes)
        has_wider = any(p.group and p.retry_sd for p in problem.sample(Assumptions()).parameters)
        # With one or two narrow bands, some high order may fit the stated centres by accident.
        is_no_accident = problem.data.lit.sum() > 2 or len(centre_shifts(self.thinned)) == 1
        # Where the user has stated no value, the model's guess is as likely to be wrong as right.
        listed = (
            (Assumptions(is_exact=True), is_stated, True),
            (Assumptions(is_exact=True, free=assumed, chance=0.5), is_stated and assumed, False),
            (Assumptions(is_exact=True, is_idealized=True, chance=UNUSUAL), may_idealize, True),
            (Assumptions(), True, is_no_accident),
            (Assumptions(free=assumed, chance=0.5), assumed, is_stated),
            (Assumptions(is_wide=True, chance=UNUSUAL), has_wider, True),
        )
        sets = [(each, may_be_spared) for each, applies, may_be_spared in listed if applies]
        sets = [
            (each, spared or place > 0)
            for plain, spared in sets
            for place, each in enumerate(self._on_this_bench(plain))
        ]
        if not (may_idealize and problem.may_lose_echoes and problem.setting.echoes):
            return sets
        # A trace's window, or a detector behind a tilted plate, may as well miss the echoes as not.
        return [
            (replace(each, is_idealized=is_gated), may_be_spared)
            for each, may_be_spared in sets
            for is_gated in (False, True)
            if not (each.is_idealized or (is_gated and each.free))
        ]

    def _on_this_bench(self, plain: Assumptions) -> list[Assumptions]:
        """These assumptions about the sample, with each of those about the bench that apply."""
        states = self.problem.response.states
        if plain.is_exact:
            return [plain]
        is_known = any(isinstance(each, InputLeak) for each in self.problem.flaws)
        may_be = not (is_known or states.coherent or states.has_generator)
        elliptical = replace(plain, is_elliptical=may_be)
        sets = [elliptical] if self.estimate.rough else [plain, elliptical]
        shares = _UNEXPLAINED_SHARES if self.problem.unexplained else (0.0,)
        every = [*dict.fromkeys(replace(s, unexplained_share=k) for s in sets for k in shares)]
        # Wider priors are the last resort, so the loosest bench is enough for them.
        return every[-1:] if plain.is_wide and self.estimate.rough else every

    def ranked(self, candidates: Sequence[Candidate]) -> list[tuple[float, Candidate]]:
        """The candidates by their surprise, the likeliest first. Any that describe the data win.

        Laplace's approximation needs a model that holds: a wrong one would gain by leaving the
        bench less certain. So where none holds, the volumes of their priors are taken as equal,
        and one that keeps the stated values comes first, since its uncertainty shows the misfit.
        """
        if describing := [*filter(self.describes_data, candidates)]:
            found = [(surprise(each), each) for each in describing]
        else:
            found = [(_cost(c), c) for c in [*filter(keeps_priors, candidates)] or candidates]
        return sorted(found, key=lambda pair: pair[0])

    def choose(self, candidates: Sequence[Candidate]) -> Choice:
        """The candidate with the most evidence, and the others that the data leave open."""
        ranked = self.ranked(candidates)
        candidates, surprises = (
            [each for _, each in ranked],
            {id(each): own for own, each in ranked},
        )
        alike = [c for c in candidates if _is_of_one_model(c, candidates[0])]
        most = _cost(alike[0]) + _RULED_OUT

        # One sample stands once: under its preferred name.
        samples: list[list[Candidate]] = []
        for each in (c for c in alike if _cost(c) < most):
            if not any(is_same(other, each.start) for names in samples for other in names):
                names = next((names for names in samples if _is_renamed(names[0], each)), None)
                if names is None:
                    samples.append([each])
                else:
                    names.append(each)
        named = [min(names, key=lambda each: each.preference) for names in samples]
        odds = preference_odds([each.preference for each in named])
        # An exact tie goes to the axis that is nearer to 0°.
        odds += _TIE * np.abs([each.axis_deg for each in named]) / 90
        place = int(np.argmin(np.add(odds, [surprises[id(each)] for each in named])))
        chosen = named.pop(place)
        unassumed = [c for c in candidates if c.assumptions.free and not chosen.assumptions.free]
        as_good = [c for c in unassumed if _cost(c) < _cost(chosen) + _AS_GOOD]
        return Choice(chosen, named, len(samples[place]) > 1, as_good)


def _explaining(solutions: Sequence[Solution]) -> Iterator[Solution]:
    """A minimum that puts up with its residuals may lie beside a deeper one that explains them."""
    for each in solutions:
        strict = replace(each.objective, tolerance=Tolerance())
        start = strict.at(each.values)
        gain = start.downhill @ start.normal.solve(start.downhill)
        if start.cost - gain < PROMISING_FACTOR * each.cost:
            found = each.objective.at(solve(strict, each.values, _MOST_STEPS).values)
            if found.cost < each.cost:
                yield found


def _cost(candidate: Candidate) -> float:
    return candidate.solution.cost


def surprise(candidate: Candidate) -> float:
    """−2 ln of the candidate's probability, up to a constant."""
    return candidate.solution.surprise() - 2 * math.log(candidate.assumptions.chance)


def preference_odds(preferences: Sequence[tuple[float, ...]]) -> Floats:
    """−2 ln of the chance of each solution. The model's ranks have 1, 1/4, 1/9 and so on."""
    ranks = sorted(set(preferences))
    return np.asarray(4 * np.log1p([ranks.index(each) for each in preferences]))


def keeps_priors(candidate: Candidate, chance: float = FALSE_ALARM) -> bool:
    """Whether the stated values moved no further than their priors allow.

    Their χ² has as many degrees of freedom as the readings fix of them.
    """
    solution = candidate.solution
    if not (moved := candidate.by_group(solution.prior_chi_squared)):
        return True
    dof = max(sum(candidate.by_group(solution.fixed_by_readings).values()), 1.0)
    return bool(sum(moved.values()) < chdtri(dof, chance))


def _is_of_one_model(candidate: Candidate, other: Candidate) -> bool:
    one, two = candidate.assumptions, other.assumptions
    return (one.free, one.is_idealized) == (two.free, two.is_idealized)


def _is_renamed(candidate: Candidate, other: Candidate) -> bool:
    apart_deg = np.abs(wrap_angle_deg(candidate.axis_deg + 90 - other.axis_deg))
    is_turned = bool(apart_deg < _QUARTER_TURN_TOLERANCE_DEG)
    return is_turned and candidate.sample.model.is_same_sample(candidate.scalars, other.scalars)
