"""All that a fit is given, and its objective under each set of assumptions about the sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ...dataset import scan_states
from ...optics import Sample, wrap_angle_deg
from ...optics.models import ModelSetting, Parameter, SampleModel, Values
from ..equation import Equation, Part
from ..flaws import Flaw, Gain, StageTilt
from ..instrument import Calibration, KnownResponse, MeasuredPassbands, response_of, with_bandwidth
from ..objective import Objective, Solution, Tolerance
from ..scan import Observations
from ._described_sample import recorded_model
from ._modelled_sample import ModelledSample

# How well readings of the empty beam fix the source's power between them.
REFERENCED_SD = 0.002


@dataclass(frozen=True)
class Assumptions:
    """A set of priors for the sample and the passbands, and its `chance` before any data.

    By default all that was stated varies within its prior. With `is_exact` it is fixed, and with
    `is_wide` it has the wider priors that the model offers. The groups in `free` are measured.
    `is_idealized` takes away the sample's surfaces and the bands' widths, as the paper does. Of
    fields it takes away only the echoes, as a gate does.
    """

    is_exact: bool = False
    is_wide: bool = False
    is_idealized: bool = False
    free: tuple[str, ...] = ()
    chance: float = field(default=1.0, compare=False)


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
        if assumptions.is_idealized:
            setting, states = replace(setting, echoes=False), with_bandwidth(states, 0.0)
        is_nominal = assumptions.is_exact or assumptions.is_idealized
        measured = None if is_nominal else self.measured_passbands
        sample = ModelledSample(setting, states, measured, is_exact=assumptions.is_exact)
        return self.samples.setdefault(assumptions, sample)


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
    setting = ModelSetting(sample, centres_thz, *options)
    measured = calibration.passbands if calibration and bandwidth is None else None
    return Setup(response, setting, measured, bandwidth is None and not sample.free, {})


@dataclass(frozen=True)
class Problem(Setup):
    """A setup with its readings, and with the `flaws` of the bench."""

    data: Observations
    flaws: Sequence[Flaw] = ()
    tolerance: Tolerance = field(default_factory=Tolerance)

    @classmethod
    def of(cls, setup: Setup, data: Observations) -> Self:
        return cls(**{each.name: getattr(setup, each.name) for each in fields(Setup)}, data=data)

    def objective(
        self, assumptions: Assumptions, sample: ModelledSample | None = None
    ) -> Objective:
        """`sample` stands in for the one that the assumptions give."""
        data, sample = self.data, sample or self.sample(assumptions)
        described = sample.model.setting.sample
        # With the absorption free, the empty beam makes the transmission absolute.
        is_absolute = data.source_power is not None and "absorption" in described.free
        parts = [
            sample,
            Axis(sample.model),
            Gain(REFERENCED_SD if is_absolute else None, coherent=data.coherent),
            *self.flaws,
        ]
        if not assumptions.is_exact:
            parts.append(StageTilt(described.tilt_sd_deg, sample.components))
        equation = Equation(self.response.turning(data.angle_deg), parts)
        return Objective(data.intensity, data.weight, equation, self.tolerance)

    def selected(self, points: list[int], bands: list[int]) -> Self:
        """The problem of some points and bands. It must have no flaws, which belong to all."""
        assert not self.flaws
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

    @property
    def axis_deg(self) -> float:
        return float(wrap_angle_deg(self.solution.values["axis_deg"][0]))

    @property
    def start(self) -> dict[str, float]:
        """The values that say which solution this is, from which another fit can start."""
        return self.scalars | {"axis_deg": self.axis_deg}

    @property
    def relative_rms(self) -> float:
        return self.problem.data.relative_rms(self.solution.differences)

    @property
    def preference(self) -> tuple[float, ...]:
        return self.sample.model.preference(self.scalars)

    def by_group(self, shares: Floats) -> dict[str, float]:
        """A number for each unknown, summed over each group of the sample's nuisance parameters."""
        totals, index = dict[str, float](), self.solution.objective.unknowns.index
        for each in self.sample.parameters:
            if each.group and each.name in index:
                totals[each.group] = totals.get(each.group, 0.0) + shares[index[each.name]].sum()
        return totals
