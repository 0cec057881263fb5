"""A sample model as a part of the equation: its matrix in each band, averaged over the passband."""

import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...errors import InputError
from ...model import suggest
from ...optics import AnalyzerStates, Incidence, Sample, jones_mueller
from ...optics.models import TILTS, ModelSetting, Parameter, SampleModel, Values
from ..equation import Part, States
from ..flaws import (
    PROBE_DIRECTIONS_DEG,
    PROBE_TILT_DEG,
    Flaw,
    SampleTilt,
    StageTilt,
    sample_flaws,
    slopes_of_two_faces,
    tilt_slopes,
)
from ..instrument import MeasuredPassbands, PassbandModel, with_some_width
from ..scan import Observations
from ._described_sample import recorded_model

# Trials are remembered only up to this many numbers, which bounds the memory.
_MOST_KEPT = 1_000_000
PASSBAND_GROUPS = ("band_centres", "bandwidth", "passband_shape")


class ModelledSample(Part):
    """The setting's model seen through the passbands, and what any sample may do besides.

    With `is_exact`, all that is not freed is as it was stated. Otherwise the nuisance parameters,
    which are those with a `group`, vary within their priors.
    """

    is_oblique = False
    # Values of the model that are computed at once. It bounds the memory.
    nodes_at_once = 50_000

    def __init__(
        self,
        setting: ModelSetting,
        states: AnalyzerStates,
        measured: MeasuredPassbands | None = None,
        *,
        is_exact: bool,
    ) -> None:
        sample = setting.sample
        self.model = model = recorded_model(sample)(setting)
        if not model.parameters:
            raise InputError(f"the model {sample.model!r} has no parameters")
        if "bandwidth" in sample.free and measured is None:
            states = with_some_width(states)
        as_stated = is_exact and measured is None and not {*PASSBAND_GROUPS} & {*sample.free}
        self.passbands = PassbandModel(
            states,
            model.optical_path_mm,
            measured,
            as_stated=as_stated,
            echo_path_mm=model.echo_path_mm,
        )
        self._names = [each.name for each in model.parameters]
        self.components = 2 if states.coherent else 4
        self._of_nodes = [*self._names, "centre_shift"]
        tilts, self.flaws = self._tilts()
        self.flaws += sample_flaws(model)
        if states.coherent and type(model).jones is SampleModel.jones:
            raise InputError(
                f"the model {sample.model!r} has no Jones matrix, so it cannot describe fields. A "
                "coherent detector sees only the polarized light"
            )
        general = [each for flaw in self.flaws for each in flaw.parameters]
        self.parameters = _as_described(
            [*model.parameters, *tilts, *general, *self.passbands.parameters],
            sample,
            {*measured.values} - {*sample.free} if measured else (),
        )
        if measured is None:
            # A scan cannot show the asymmetry, and a fit of it would only follow the other priors.
            self.parameters = self.holding(
                {"asymmetry": sample.parameters.get("asymmetry", 0.0)}
            ).parameters
        if is_exact:
            stated = self.passbands.stated_values
            held = {p.name: stated.get(p.name, p.value) for p in self.parameters if p.is_nuisance}
            self.parameters = self.holding(held).parameters
        if not self.measured:
            fixed = " and ".join(each.name for each in self.parameters if not each.is_nuisance)
            raise InputError(
                f"with {fixed} fixed by an sd of 0, nothing is left to fit: give an sd above 0, or "
                "free another parameter, such as the thickness"
            )
        self.joint_prior = self.passbands.joint_prior
        self._of_weights = [each.name for each in self.passbands.parameters]
        self.costly = [self._of_nodes, self._of_weights]
        self._remembered: dict[object, tuple[list[Any], Any]] = {}

    @property
    def measured(self) -> list[Parameter]:
        """The parameters that a result reports: those that vary, and are no nuisance."""
        return [each for each in self.parameters if not each.is_nuisance and each.sd != 0]

    @property
    def defaults(self) -> dict[str, Floats]:
        return {each.name: np.atleast_1d(np.asarray(each.value, float)) for each in self.parameters}

    @property
    def searched_range(self) -> tuple[str, float]:
        """The model's first parameter, and the size at which a search for it ends."""
        name = self.model.parameters[0].name
        return name, float(np.abs(self.model.search_grid(self.measured)[name]).max())

    def with_parameters(self, parameters: Sequence[Parameter]) -> Self:
        changed = copy.copy(self)
        changed.parameters = parameters
        return changed

    def holding(self, values: Values) -> Self:
        """The sample with these parameters fixed at these values."""
        return self.with_parameters(
            [
                replace(p, sd=0.0, value=values[p.name]) if p.name in values else p
                for p in self.parameters
            ]
        )

    def near(self, values: Values) -> Self:
        """The sample with the effect of a small tilt as it is at these values."""
        changed, tilt = copy.copy(self), self._tilt_near(values)
        changed.flaws = [tilt if isinstance(each, SampleTilt) else each for each in self.flaws]
        return changed

    def _tilt_near(self, near: Values) -> SampleTilt:
        slopes, sd_deg = partial(self._tilt_slopes, near), self.model.setting.sample.tilt_sd_deg
        return SampleTilt(sd_deg, slopes, near.get("axis_deg", 0.0))

    def _tilt_slopes(self, near: Values) -> Numbers:
        values = self.defaults | {k: np.atleast_1d(near[k]) for k in self._names if k in near}
        weights = self.passbands.weights(values)
        if not self.model.knows_oblique_incidence:
            return slopes_of_two_faces(self._averaged(weights, self._at_nodes(values)))
        probe = Incidence(PROBE_TILT_DEG, -PROBE_DIRECTIONS_DEG[:, None, None])
        return tilt_slopes(self._averaged(weights, self._at_nodes(values, probe)))

    def _tilts(self) -> tuple[list[Parameter], list[Flaw]]:
        return [], [self._tilt_near({})]

    def at_points(self, data: Observations, flaws: Sequence[Flaw] = ()) -> Self:
        """The sample as it stands at each point, on a bench with these flaws, if it is oblique."""
        return self

    def stage_flaws(self, states: States) -> list[Flaw]:
        return [StageTilt(each, states) for each in self.flaws if isinstance(each, SampleTilt)]

    def sample(self, matrix: Numbers, values: Values) -> Numbers:
        return self.matrix(values)

    def mean(self, weights: Floats, values: Values) -> Numbers:
        """The model's own matrix, summed over the nodes of each band with these weights."""
        return self._averaged(weights, self._remembering(self._at_nodes, self._of_nodes, values))

    def matrix(self, values: Values) -> Numbers:
        """(..., bands, n, n) in the sample's frame."""
        weights = self._remembering(self.passbands.weights, self._of_weights, values)
        averaged = self.mean(weights, values)
        for flaw in self.flaws:
            averaged = flaw.sample(averaged, values)
        return averaged

    def _averaged(self, weights: Floats, at_nodes: Numbers) -> Numbers:
        averaged = weights[..., None, :] @ at_nodes
        return averaged.reshape(*averaged.shape[:-2], self.components, self.components)

    def mueller(self, values: Values) -> Floats:
        return self.as_mueller(self.matrix(values))

    def as_mueller(self, matrix: Numbers) -> Floats:
        return jones_mueller(matrix) if self.components == 2 else matrix

    def tabulate(self, grid: Values) -> Numbers:
        """The `entries` over a grid of values that all bands share, with the grid's axes first."""
        shape = np.broadcast_shapes(*map(np.shape, grid.values()))
        columns = {
            k: np.broadcast_to(v, shape).reshape(-1, 1) for k, v in grid.items() if np.ndim(v)
        }
        constant = self.defaults | {k: np.atleast_1d(v) for k, v in grid.items() if not np.ndim(v)}
        step = max(self.nodes_at_once // self.passbands.frequencies_thz({}).size, 1)
        parts = [
            self.entries(constant | {k: v[first : first + step] for k, v in columns.items()})
            for first in range(0, int(np.prod(shape)), step)
        ]
        table = np.concatenate(parts).reshape(*shape, *parts[0].shape[bool(columns) :])
        if not np.isfinite(table).all():
            raise InputError(
                f"the model {type(self.model).__name__} gives matrices that are not finite for "
                "some values of its parameters: narrow their bounds"
            )
        return table

    def entries(self, values: Values) -> Numbers:
        """What a search or a map tabulates of the sample, which is its `matrix`."""
        return self.matrix(values)

    def _remembering(
        self, compute: Callable[[Values], Any], names: Sequence[str], values: Values
    ) -> Any:
        """The slopes by the other parameters ask again and again for the same arrays."""
        given: list[Any] = [values.get(name) for name in names]
        are_trials = any(np.ndim(each) > 1 for each in given)
        key = compute.__name__, are_trials
        earlier, result = self._remembered.get(key, ([], None))
        if not earlier or any(a is not b for a, b in zip(given, earlier, strict=True)):
            result = compute(values)
            if isinstance(result, Iterator) and not are_trials:
                result = list(result)
            if not are_trials or (isinstance(result, np.ndarray) and result.size < _MOST_KEPT):
                self._remembered[key] = given, result
        return result

    def _at_nodes(self, values: Values, at: Incidence | None = None) -> Numbers:
        """The model's own matrices, as (..., bands, nodes, n²)."""
        frequency_thz = self.passbands.frequencies_thz(values)
        own = {name: values[name][..., None] for name in self._names}
        shape = np.broadcast_shapes(*map(np.shape, (frequency_thz, *own.values(), *(at or ()))))
        n, model = self.components, self.model
        try:
            if at:
                jones = model.oblique_jones(frequency_thz, at, **own)
                matrices = jones if n == 2 else jones_mueller(jones)
            else:
                compute, kind = (model.jones, complex) if n == 2 else (model.mueller, float)
                matrices = np.asarray(compute(frequency_thz, **own), kind)
            return np.broadcast_to(matrices, (*shape, n, n)).reshape(*shape, n * n)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(
                f"the model {type(self.model).__name__} failed ({error}). It must take the "
                "frequency and each parameter as arrays, and give Jones matrices (..., 2, 2) or "
                "Mueller matrices (..., 4, 4)"
            ) from error


def _as_described(
    parameters: list[Parameter], sample: Sample, calibrated: Collection[str]
) -> list[Parameter]:
    """The parameters with the user's values and priors, and with the groups that are freed."""
    groups = sorted({*TILTS, *(each.group for each in parameters if each.is_nuisance)})
    names = [each.name for each in parameters]
    for name in sample.free:
        # A thickness that is stated only roughly, for one, is fitted without being asked for.
        if name not in groups and not {name, f"{name}_mm"} & set(names):
            raise InputError(f"a fit cannot free {name!r}; {suggest(name, groups)}")
    for name in sample.parameters:
        if name.removesuffix("_sd") in calibrated:
            raise InputError(f"{name} cannot be stated, since the calibration's wafers measured it")
        # A lab may state its filters' asymmetry, though passbands that are held have none.
        if not {name, name.removesuffix("_sd")} & {*names, "asymmetry"}:
            raise InputError(
                f"the model {sample.model!r} has no parameter {name!r}; {suggest(name, names)}"
            )
    described = []
    for each in parameters:
        if each.is_nuisance and {each.group, each.name} & set(sample.free):
            each = each.freed()
        value = sample.parameters.get(each.name, each.value)
        sd = sample.parameters.get(f"{each.name}_sd", each.sd)
        low, high = each.bounds
        if not low <= sample.parameters.get(each.name, low) <= high:
            raise InputError(f"{each.name} must lie from {low:g} to {high:g}")
        if sd is not None and sd < 0:
            raise InputError(f"{each.name}_sd cannot be negative")
        described.append(replace(each, value=value, sd=sd))
    return described
