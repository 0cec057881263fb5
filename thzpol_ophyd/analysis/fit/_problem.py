"""All that a fit is given, and its objective under each set of assumptions about the sample."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import chdtri

from ..._util.arrays import Floats
from ...dataset import scan_geometry, scan_states
from ...optics import AnalyzerStates, Sample, wrap_angle_deg
from ...optics.models import ModelSetting, Parameter, SampleModel, Values
from ..equation import Equation, Part, States
from ..flaws import Flaw, Gain, InputLeak, SectorCentres, Unexplained, likeliest_size
from ..instrument import (
    Calibration,
    KnownResponse,
    MeasuredPassbands,
    response_of,
    stated_bandwidth,
    with_bandwidth,
)
from ..objective import ABSENT_SD, FALSE_ALARM, Objective, Solution, Tolerance
from ..scan import Observations
from ._described_sample import recorded_model
from ._modelled_sample import ModelledSample
from ._oblique_sample import ObliqueSample

# How well readings of the empty beam fix the source's power between them.
REFERENCED_SD = 0.002
# The chance of assumptions that few samples need. It counts for what two standard deviations do.
UNUSUAL = 0.05
_STEP = 1e-4


@dataclass(frozen=True)
class Assumptions:
    """A set of priors for the sample and the passbands, and its `chance` before any data.

    By default all that was stated varies within its prior. With `is_exact` it is fixed, and with
    `is_wide` it has the wider priors that the model offers. The groups in `free` are measured.
    `is_idealized` takes away the sample's surfaces and the bands' widths, as the paper does. Of
    fields or of an oblique sample it takes away only the echoes, as a gate or a tilt does.
    """

    is_exact: bool = False
    is_wide: bool = False
    is_idealized: bool = False
    free: tuple[str, ...] = ()
    chance: float = field(default=1.0, compare=False)

    @property
    def is_unusual(self) -> bool:
        return self.chance <= UNUSUAL


class Axis(Part):
    """The angle of the sample's own frame when its stage stands at 0°."""

    def __init__(self, model: SampleModel) -> None:
        self.parameters = [Parameter("axis_deg", sd=None if model.has_axis else 0.0)]

    def turn(self, angle_deg: Floats, values: Values) -> Floats:
        return np.asarray(angle_deg + values["axis_deg"])


@dataclass(frozen=True)
class Setup:
    """What is known before any reading: the instrument, and the sample as it is described.

    `is_as_described` says that the user has neither freed a value nor changed the passbands.
    """

    response: KnownResponse
    setting: ModelSetting
    measured_passbands: MeasuredPassbands | None
    is_as_described: bool
    samples: dict[Assumptions, ModelledSample] = field(repr=False)

    @cached_property
    def model(self) -> SampleModel:
        return recorded_model(self.setting.sample)(self.setting)

    @property
    def may_idealize(self) -> bool:
        return self.is_as_described and self.model.may_lack_echoes

    @property
    def may_lose_echoes(self) -> bool:
        """Whether a gate or a tilt may well keep the echoes from the detector."""
        return self.setting.coherent or self.setting.is_oblique

    def changed(self, **changes: Mapping[str, object]) -> "Setup":
        """The setup with these changes to its setting's `sample` or `geometry`."""
        own = {k: getattr(self.setting, k).model_copy(update=each) for k, each in changes.items()}
        setting = replace(self.setting, **own)
        return Setup(self.response, setting, self.measured_passbands, self.is_as_described, {})

    def sample(self, assumptions: Assumptions) -> ModelledSample:
        if assumptions in self.samples:
            return self.samples[assumptions]
        described, states, wider = self.setting.sample, self.response.states, {}
        if assumptions.is_wide:
            offered = self.sample(replace(assumptions, is_wide=False)).parameters
            wider = {f"{p.name}_sd": p.retry_sd for p in offered if p.group and p.retry_sd}
        free = (*described.free, *assumptions.free)
        changes = {"free": free, "parameters": wider | described.parameters}
        setting = replace(self.setting, sample=described.model_copy(update=changes))
        setting = replace(setting, echoes=False) if assumptions.is_idealized else setting
        is_papers = assumptions.is_idealized and not setting.is_oblique
        states = with_bandwidth(states, 0.0) if is_papers else states
        measured = None if is_papers else self.measured_passbands
        sample = modelled_sample(setting, states, measured, is_exact=assumptions.is_exact)
        return self.samples.setdefault(assumptions, sample)


def modelled_sample(
    setting: ModelSetting,
    states: AnalyzerStates,
    measured: MeasuredPassbands | None,
    *,
    is_exact: bool,
) -> ModelledSample:
    kind = ObliqueSample if setting.is_oblique else ModelledSample
    return kind(setting, states, measured, is_exact=is_exact)


def setup_of(
    scan: xr.Dataset,
    sample: Sample,
    calibration: Calibration | None,
    bandwidth: float | None,
    echoes: bool,
    max_delta_n: float | None,
) -> Setup:
    """The options are those of `fit_birefringence`."""
    states = scan_states(scan)
    states = states if bandwidth is None else with_bandwidth(states, bandwidth)
    response = response_of(states, calibration)
    centres_thz = tuple(band.centre_thz for band in states.passbands)
    options = echoes, max_delta_n, response.shows_handedness, states.coherent
    setting = ModelSetting(sample, centres_thz, *options, scan_geometry(scan))
    measured = calibration.passbands if calibration and bandwidth is None else None
    return Setup(response, setting, measured, bandwidth is None and not sample.free, {})


@dataclass(frozen=True)
class Problem(Setup):
    """A setup with its readings, and with the `flaws` of the bench.

    A scan with no readings to spare `hides_flaws`, so exact assumptions hold its bench as stated.
    """

    data: Observations
    flaws: Sequence[Flaw] = ()
    tolerance: Tolerance = field(default_factory=Tolerance)
    hides_flaws: bool = False
    unexplained: Unexplained | None = None

    @classmethod
    def of(cls, setup: Setup, data: Observations) -> Self:
        return cls(**{each.name: getattr(setup, each.name) for each in fields(Setup)}, data=data)

    def objective(
        self, assumptions: Assumptions, sample: ModelledSample | None = None
    ) -> Objective:
        """`sample` stands in for the one that the assumptions give."""
        data, sample = self.data, (sample or self.sample(assumptions)).at_points(self.data)
        described = sample.model.setting.sample
        # With the absorption free, the empty beam makes the transmission absolute.
        is_absolute = data.source_power is not None and "absorption" in described.free
        gain_sd = REFERENCED_SD if is_absolute else None
        parts = [
            sample,
            *([] if assumptions.is_exact else sample.stage_flaws(self.states)),
            *self._flaws_behind(sample, assumptions),
            Axis(sample.model),
            Gain(gain_sd, coherent=data.coherent, groups=data.at_each_incidence),
            *self.flaws,
            *([self.unexplained] if self.unexplained and self.unexplained.is_present else []),
        ]
        of_bench = [each.name for flaw in self.flaws for each in flaw.parameters]
        held = of_bench if self.hides_flaws and assumptions.is_exact else ()
        equation = Equation(self.states, parts)
        return Objective(data.intensity, data.weight, equation, self.tolerance, held)

    def _flaws_behind(self, sample: ModelledSample, assumptions: Assumptions) -> Iterator[Flaw]:
        """Those that show only with a model of the sample."""
        passbands = sample.passbands
        if not assumptions.is_exact:
            yield from self.input_leak
        if self.unexplained and any(map(stated_bandwidth, passbands.states.passbands)):
            below, above = (passbands.weights(sample.defaults, side * _STEP) for side in (-1, 1))
            slope = partial(sample.mean, (above - below) / (2 * _STEP))
            empty = self.response.turning(np.zeros(1)).readings(np.eye(4)[None])[0]
            yield SectorCentres(slope, self.states, empty)

    @property
    def input_leak(self) -> list[Flaw]:
        """That flaw, if the bench may have it and it is not among the `flaws` yet."""
        states, is_known = self.response.states, any(isinstance(f, InputLeak) for f in self.flaws)
        if is_known or states.coherent or states.has_generator:
            return []
        return [InputLeak(np.array(states.frequencies_thz), self.data.is_oblique)]

    def under(self, assumptions: Assumptions) -> Self:
        """Exact assumptions leave no room for errors of the bench that have no known cause."""
        if not (assumptions.is_exact and self.unexplained):
            return self
        return replace(self, unexplained=replace(self.unexplained, size=ABSENT_SD))

    def with_likeliest_unexplained(self, solutions: Sequence[Solution]) -> Self:
        """With a model, the filters' own centres explain some errors that no matrix could."""
        if not (solutions and self.unexplained and self.unexplained.is_present):
            return self
        left = likeliest_size(self.unexplained, solutions)
        return self if left.size == self.unexplained.size else replace(self, unexplained=left)

    @property
    def states(self) -> States:
        return self.response.turning(self.data.angle_deg, self.data.is_oblique)

    def selected(self, points: list[int], bands: list[int]) -> Self:
        """The problem of some points and bands. It must have no flaws, which belong to all."""
        assert not (self.flaws or self.unexplained)
        states, matrix = self.response.states.selected(bands), self.response.matrix[bands]
        response = replace(self.response, states=states, matrix=matrix)
        return replace(self, data=self.data.selected(points, bands), response=response, samples={})


@dataclass(frozen=True)
class Candidate:
    """A solution of a problem under some assumptions."""

    problem: Problem
    assumptions: Assumptions
    sample: ModelledSample
    solution: Solution

    @cached_property
    def scalars(self) -> dict[str, float]:
        """The sample's parameters, each as its mean over the bands that have light."""
        values, lit = self.solution.values, self.problem.data.lit
        return {
            p.name: float(values[p.name][lit].mean() if p.per_band else values[p.name][0])
            for p in self.sample.parameters
        }

    @cached_property
    def results(self) -> dict[str, float]:
        """`scalars`, and what the model derives from them for the whole sample."""
        return self.scalars | self.derived(self.scalars)

    def derived(self, scalars: Values) -> dict[str, float]:
        model = self.sample.model
        values = model.band_values(np.array(model.reference_thz), scalars) if model.derived else {}
        return {each.name: float(values[each.name]) for each in model.derived}

    @property
    def axis_deg(self) -> float:
        return self.wrapped_deg(self.solution.values["axis_deg"][0])

    def wrapped_deg(self, angle_deg: float) -> float:
        """The angle within half of the sample's period, which is mostly ±90°."""
        periods = self.sample.model.axis_period_deg / 180
        return float(wrap_angle_deg(angle_deg / periods) * periods)

    def sample_under(self, assumptions: Assumptions) -> ModelledSample:
        return self.problem.sample(assumptions).near(self.start)

    @property
    def start(self) -> dict[str, float]:
        """The values that say which solution this is, from which another fit can start."""
        return self.scalars | {"axis_deg": self.axis_deg}

    @property
    def varied_start(self) -> dict[str, float]:
        """`start` without what was held, which other assumptions may hold at another value."""
        varied = self.solution.objective.unknowns.index
        return {k: v for k, v in self.start.items() if k in varied}

    @cached_property
    def surprise(self) -> float:
        """−2 ln of the candidate's probability, up to a constant."""
        return self.solution.surprise() - 2 * math.log(self.assumptions.chance)

    def keeps_priors(self, chance: float = FALSE_ALARM) -> bool:
        """Whether the stated values moved no further than their priors allow.

        Their χ² has as many degrees of freedom as the readings fix of them.
        """
        index = self.solution.objective.unknowns.index
        stated = [index[p.name] for p in self.sample.parameters if p.group and p.name in index]
        if not stated:
            return True
        places = np.concatenate(stated)
        dof = max(self.solution.fixed_by_readings[places].sum(), 1.0)
        return bool(self.solution.prior_chi_squared[places].sum() < chdtri(dof, chance))

    @property
    def relative_rms(self) -> float:
        return self.problem.data.relative_rms(self.solution.differences)

    @property
    def preference(self) -> tuple[float, ...]:
        return self.sample.model.preference(self.scalars)
