"""All that a fit is given, and its objective under each set of assumptions about the sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._util.arrays import Floats
from ...optics import wrap_angle_deg
from ...optics.models import ModelSetting, Parameter, SampleModel, Values
from ..equation import Equation, Part
from ..flaws import Flaw, Gain, StageTilt
from ..instrument import KnownResponse, MeasuredPassbands, with_bandwidth
from ..objective import Objective, Solution, Tolerance
from ..scan import Observations
from ._modelled_sample import ModelledSample

# How well readings of the empty beam fix the source's power between them.
REFERENCED_SD = 0.002


@dataclass(frozen=True)
class Assumptions:
    """A set of priors for the sample and the passbands, and its `chance` before any data.

    By default all that was stated varies within its prior. With `is_exact` it is fixed, and with
    `is_wide` it has the wider priors that the model offers. The groups in `free` are measured.
    `is_idealized` takes away the sample's surfaces and the bands' widths, as the paper does.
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
class Problem:
    """The readings, the bench with its `flaws`, and the sample as it is described."""

    data: Observations
    response: KnownResponse
    setting: ModelSetting
    measured_passbands: MeasuredPassbands | None = None
    may_idealize: bool = False
    flaws: Sequence[Flaw] = ()
    tolerance: Tolerance = field(default_factory=Tolerance)

    @cached_property
    def _samples(self) -> dict[Assumptions, ModelledSample]:
        return {}

    def sample(self, assumptions: Assumptions) -> ModelledSample:
        if assumptions not in self._samples:
            self._samples[assumptions] = self._new_sample(assumptions)
        return self._samples[assumptions]

    def _new_sample(self, assumptions: Assumptions) -> ModelledSample:
        described, states = self.setting.sample, self.response.states
        wider = {}
        if assumptions.is_wide:
            offered = self.sample(replace(assumptions, is_wide=False)).parameters
            wider = {f"{p.name}_sd": p.retry_sd for p in offered if p.group and p.retry_sd}
        changes = {"free": (*described.free, *assumptions.free)}
        described = described.model_copy(
            update=changes | {"parameters": wider | described.parameters}
        )
        setting = replace(self.setting, sample=described)
        if assumptions.is_idealized:
            setting, states = replace(setting, echoes=False), with_bandwidth(states, 0.0)
        is_nominal = assumptions.is_exact or assumptions.is_idealized
        measured = None if is_nominal else self.measured_passbands
        return ModelledSample(setting, states, measured, is_exact=assumptions.is_exact)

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
            Gain(REFERENCED_SD if is_absolute else None),
            *self.flaws,
        ]
        if not assumptions.is_exact:
            parts.append(StageTilt(described.tilt_sd_deg))
        equation = Equation(self.response.turning(data.angle_deg), parts)
        return Objective(data.intensity, data.weight, equation, self.tolerance)

    def selected(self, points: list[int], bands: list[int]) -> Self:
        """The problem of some points and bands. It must have no flaws, which belong to all."""
        assert not self.flaws
        response = replace(
            self.response,
            states=self.response.states.selected(bands),
            matrix=self.response.matrix[bands],
        )
        return replace(self, data=self.data.selected(points, bands), response=response)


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
    def relative_rms(self) -> float:
        return self.problem.data.relative_rms(self.solution.predicted)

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
