"""A setup with its readings and its bench, and the objective that any assumptions make of it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Self

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, SampleModel, Values
from ..equation import Equation, Part, States
from ..flaws import Flaw, Gain, InputLeak, SectorCentres, Unexplained
from ..instrument import stated_bandwidth
from ..objective import Objective, Tolerance
from ..scan import Observations
from ._modelled_sample import ModelledSample
from ._setup import Assumptions, Setup

# How well readings of the empty beam fix the source's power between them.
REFERENCED_SD = 0.002
# These bound the time of a search, and its memory.
_MOST_COARSE_POINTS, _MOST_COARSE_BANDS = 200, 24
# The share of its centre by which a passband is moved to find a slope.
_STEP = 1e-4
_LEAST_POWER = 1e-100


class Axis(Part):
    """The angle of the sample's own frame when its stage stands at 0°."""

    def __init__(self, model: SampleModel) -> None:
        self.parameters = [Parameter("axis_deg", sd=None if model.has_axis else 0.0)]

    def turn(self, angle_deg: Floats, values: Values) -> Floats:
        return np.asarray(angle_deg + values["axis_deg"])


@dataclass(frozen=True)
class Problem(Setup):
    """A setup with its readings, and with the `flaws` of the bench.

    A scan with no readings to spare `hides_flaws`, so exact assumptions hold its bench as stated.
    `unexplained` is None unless the analyzer states contradict each other, as `Unexplained` says.
    `waveplate_variation` is what the correction for a waveplate's dispersion leaves open.
    """

    data: Observations
    flaws: Sequence[Flaw] = ()
    tolerance: Tolerance = field(default_factory=Tolerance)
    hides_flaws: bool = False
    unexplained: Unexplained | None = None
    waveplate_variation: Floats | None = None

    @classmethod
    def of(cls, setup: Setup, data: Observations) -> Self:
        return cls(**{each.name: getattr(setup, each.name) for each in fields(Setup)}, data=data)

    def objective(
        self, assumptions: Assumptions, sample: ModelledSample | None = None
    ) -> Objective:
        """`sample` stands in for the one that the assumptions give."""
        data, sample = self.data, sample or self.modelled(assumptions)
        sample = sample.at_points(data, self.flaws)
        described = sample.model.setting.sample
        # With the absorption free, the empty beam makes the transmission absolute.
        is_absolute = data.source_power is not None and "absorption" in described.free
        gain_sd = REFERENCED_SD if is_absolute else None
        parts = [
            sample,
            *([] if assumptions.is_exact else sample.stage_flaws(self.turned_states)),
            *self._flaws_behind(sample, assumptions),
            Axis(sample.model),
            Gain(gain_sd, coherent=data.coherent, groups=data.at_each_incidence),
            *self.flaws,
            *self.unexplained_errors,
        ]
        of_bench = [each.name for flaw in self.flaws for each in flaw.parameters]
        held = of_bench if self.hides_flaws and assumptions.is_exact else ()
        equation = Equation(self.turned_states, parts)
        return Objective(data.intensity, data.weight, equation, self.tolerance, held)

    def _flaws_behind(self, sample: ModelledSample, assumptions: Assumptions) -> Iterator[Flaw]:
        """Those that show only with a model of the sample."""
        passbands = sample.passbands
        if not assumptions.is_exact:
            yield from self.input_leak
        if self.has_contradicting_states and any(map(stated_bandwidth, passbands.states.passbands)):
            below, above = (passbands.weights(sample.defaults, side * _STEP) for side in (-1, 1))
            slope = partial(sample.mean, (above - below) / (2 * _STEP))
            empty = self.response.turning(np.zeros(1)).readings(np.eye(4)[None])[0]
            yield SectorCentres(slope, self.turned_states, empty)

    @property
    def has_contradicting_states(self) -> bool:
        return self.unexplained is not None

    @property
    def unexplained_errors(self) -> list[Unexplained]:
        """That flaw, unless step 4 has held the stated values, or found it needless."""
        return [self.unexplained] if self.unexplained and self.unexplained.is_present else []

    @property
    def input_leak(self) -> list[Flaw]:
        """That flaw, if the bench may have it and it is not among the `flaws` yet."""
        states, is_known = self.response.states, any(isinstance(f, InputLeak) for f in self.flaws)
        if is_known or states.coherent or states.has_generator:
            return []
        return [InputLeak(np.array(states.frequencies_thz), self.data.is_oblique)]

    @property
    def turned_states(self) -> States:
        return self.response.turning(self.data.angle_deg, self.data.is_oblique)

    def coarse(self, intensity: Floats) -> Self:
        """A few of the points and bands, on a flawless bench that gave these intensities."""
        lit = np.flatnonzero(self.data.lit)
        points = np.arange(len(intensity))[:: math.ceil(len(intensity) / _MOST_COARSE_POINTS)]
        bands = lit[:: math.ceil(len(lit) / _MOST_COARSE_BANDS)].tolist()
        data = replace(self.data, intensity=intensity).selected(points.tolist(), bands)
        states, matrix = self.response.states.selected(bands), self.response.matrix[bands]
        response = replace(self.response, states=states, matrix=matrix)
        few = replace(self, data=data, response=response, samples={}, flaws=(), unexplained=None)
        # To the matrices, an elliptical input looks like the sample's doing, so it is still there.
        return replace(few, flaws=few.input_leak, tolerance=Tolerance.of_noise(data.used.sum()))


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
