"""The forward model: a sample's Mueller matrix in each band, averaged over the passband."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError
from ...model import suggest
from ...optics import AnalyzerStates, Sample
from ...optics.models import ModelSetting, Parameter, SampleModel, Values
from ..instrument import MeasuredPassbands, PassbandModel, with_some_width
from ._described_sample import recorded_model

_RELATIVE_STEP = 1e-7
# Values of the model that are computed at once. It bounds the memory of a table.
_TABLE_CHUNK = 50_000
# A plate that stands θ radians from square passes p light better than s light. Its diattenuation
# is about this times θ² for an index of 2.
_DIATTENUATION_PER_TILT = 0.3
_FREE_PASSBAND_GROUPS = {"bandwidth", "band_centres", "passband_shape"}


def tilt_diattenuation_sd(sample: Sample) -> float:
    return float(_DIATTENUATION_PER_TILT * np.radians(sample.tilt_sd_deg) ** 2)


@dataclass(frozen=True)
class ForwardModel:
    """A sample model seen through passbands, with the parameters of both.

    Values are arrays whose last axis runs over the bands, or has a length of one. Their leading
    axes broadcast, so that one call tabulates a grid.
    """

    model: SampleModel
    passbands: PassbandModel
    parameters: Sequence[Parameter]

    @cached_property
    def defaults(self) -> dict[str, Floats]:
        return {each.name: np.atleast_1d(np.asarray(each.value, float)) for each in self.parameters}

    @cached_property
    def measured(self) -> list[Parameter]:
        """The parameters that a result reports: those that vary, and are no nuisance."""
        return [each for each in self.parameters if not each.group and each.sd != 0]

    @cached_property
    def _model_names(self) -> list[str]:
        return [each.name for each in self.model.parameters]

    def changed(self, name: str, **changes: object) -> "ForwardModel":
        """The same, with other attributes for one parameter."""
        parameters = [replace(p, **changes) if p.name == name else p for p in self.parameters]  # type: ignore[arg-type]
        return replace(self, parameters=parameters)

    def mueller(self, values: Values) -> Floats:
        """(..., bands, 4, 3): from the input's S0, S1 and S2 to S0 … S3, in the sample's frame."""
        values = {**self.defaults, **values}
        return self._averaged(self._at_nodes(values), self.passbands.weights(values), values)

    def covariances(self, values: Values, factors: Floats) -> Floats:
        """(factors, bands, 4, 3): the covariance in each band of the matrix and the factors."""
        weights = self.passbands.weights(values)
        means = self.passbands.average(weights, factors.T)[self.passbands.band_of_node].T
        return self._averaged(self._at_nodes(values), weights * (factors - means), values)

    def tabulate(self, grid: Values) -> Floats:
        """The matrices over a grid of values that all bands share, as (*grid, bands, 4, 3)."""
        shape = np.broadcast_shapes(*map(np.shape, grid.values()))
        size = int(np.prod(shape))
        columns = {
            k: np.broadcast_to(v, shape).reshape(size, 1) for k, v in grid.items() if np.ndim(v)
        }
        constant = {name: np.atleast_1d(v) for name, v in grid.items() if name not in columns}
        step = max(_TABLE_CHUNK // len(self.passbands.band_of_node), 1)
        parts = [
            self.mueller({**constant, **{k: v[first : first + step] for k, v in columns.items()}})
            for first in range(0, size, step)
        ]
        table = np.concatenate(parts).reshape(*shape, -1, 4, 3)
        if not np.isfinite(table).all():
            raise InputError(
                f"the model {type(self.model).__name__} gives matrices that are not finite for "
                "some values of its parameters: narrow their bounds"
            )
        return table

    def slopes(self, values: Values, names: Collection[str]) -> dict[str, Floats]:
        """The derivative of `mueller` by each of these parameters, by finite differences.

        Each kind of parameter is stepped in one call, which recomputes only what depends on it.
        """
        of_sample = [name for name in names if name in self._model_names or name == "centre_shift"]
        of_shape = [
            p.name for p in self.passbands.parameters if p.name in names and p.name not in of_sample
        ]
        others = [name for name in names if name not in (*of_sample, *of_shape)]
        at_nodes, weights = self._at_nodes(values), self.passbands.weights(values)
        unchanged = self._averaged(at_nodes, weights, values)
        slopes: dict[str, Floats] = {}
        for group in filter(None, (of_sample, of_shape, others)):
            steps = np.array(
                [_RELATIVE_STEP * max(np.abs(values[name]).max(), 1.0) for name in group]
            )
            stepped = {
                name: values[name] + row[:, None]
                for name, row in zip(group, np.diag(steps), strict=True)
            }
            stepped = {**values, **stepped}
            moves_weights = group is of_shape or "centre_shift" in group
            changed = self._averaged(
                self._at_nodes(stepped) if group is of_sample else at_nodes,
                self.passbands.weights(stepped) if moves_weights else weights,
                stepped,
            )
            slopes |= dict(
                zip(group, (changed - unchanged) / steps[:, None, None, None], strict=True)
            )
        return slopes

    def _at_nodes(self, values: Values) -> Floats:
        """The model's own matrices, as (..., nodes, 16)."""
        frequency_thz = self.passbands.frequencies_thz(values)
        own = {name: self.passbands.at_nodes(values[name]) for name in self._model_names}
        shape = np.broadcast_shapes(frequency_thz.shape, *(each.shape for each in own.values()))
        name = type(self.model).__name__
        try:
            matrices = np.asarray(self.model.mueller(frequency_thz, **own), dtype=np.float64)
            return np.broadcast_to(matrices, (*shape, 4, 4)).reshape(*shape, 16)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(
                f"the model {name} failed ({error}). It must take the frequency and each parameter "
                "as arrays, and give Jones matrices (..., 2, 2) or Mueller matrices (..., 4, 4)"
            ) from error

    def _averaged(self, at_nodes: Floats, weights: Floats, values: Values) -> Floats:
        averaged = self.passbands.average(weights, at_nodes)
        matrix = averaged.reshape(*averaged.shape[:-1], 4, 4)[..., :3]
        along, diagonal = (
            values.get(f"tilt_diattenuation_{axis}", np.zeros(1)) for axis in (0, 45)
        )
        if np.any(along) or np.any(diagonal):
            # Each of the two faces has half of it.
            face = np.zeros((*np.broadcast_shapes(along.shape, diagonal.shape), 4, 4))
            face[..., 0, 1] = face[..., 1, 0] = along / 2
            face[..., 0, 2] = face[..., 2, 0] = diagonal / 2
            matrix = matrix + face @ matrix + matrix @ face[..., :3, :3]
        for name, first_row in (("depolarization", 1), ("decoherence", 2)):
            if name not in self._model_names and np.any(values.get(name, 0)):
                lost = values[name][..., None, None] * (np.arange(4) >= first_row)[:, None]
                matrix = matrix * (1 - lost)
        return np.asarray(matrix)


def forward_model(
    setting: ModelSetting,
    states: AnalyzerStates,
    measured: MeasuredPassbands | None = None,
    *,
    uncertain: bool,
) -> ForwardModel:
    """The forward model of the setting's sample.

    With `uncertain`, the nuisance parameters vary within their priors. Otherwise everything that is
    not freed is exactly as it was stated.
    """
    sample = setting.sample
    model = recorded_model(sample)(setting)
    if not model.parameters:
        raise InputError(f"the model {sample.model!r} has no parameters")
    if "bandwidth" in sample.free and measured is None:
        states = with_some_width(states)
    passbands = PassbandModel(
        states,
        model.optical_path_mm,
        measured,
        as_stated=not uncertain and not _FREE_PASSBAND_GROUPS & set(sample.free),
        echo_path_mm=model.echo_path_mm,
    )
    own = {each.name for each in model.parameters}
    general = [each for each in _general_parameters(sample) if each.name not in own]
    parameters = _as_described([*model.parameters, *general, *passbands.parameters], sample)
    if not uncertain:
        stated = passbands.stated_values
        parameters = [
            replace(each, sd=0.0, value=stated.get(each.name, each.value)) if each.group else each
            for each in parameters
        ]
    forward = ForwardModel(model, passbands, parameters)
    if not forward.measured:
        fixed = " and ".join(each.name for each in parameters if not each.group)
        raise InputError(
            f"with {fixed} fixed by an sd of 0, nothing is left to fit: give an sd above 0, or "
            "free another parameter, such as the thickness"
        )
    return forward


def _general_parameters(sample: Sample) -> list[Parameter]:
    """What any sample may do besides: scatter, and stand tilted on its stage.

    `depolarization` is the share of any light that loses its polarization, and `decoherence` the
    share of the coherence between the two axes that is lost.
    """
    tilt_sd = tilt_diattenuation_sd(sample)
    return [
        Parameter(
            "depolarization",
            0.0,
            "",
            (0, 1),
            0.0,
            per_band=True,
            group="depolarization",
            free_sd=1.0,
        ),
        Parameter("decoherence", 0.0, "", (0, 1), 0.0, group="decoherence", free_sd=1.0),
        Parameter("tilt_diattenuation_0", sd=tilt_sd, group="tilt", free_sd=0.1),
        Parameter("tilt_diattenuation_45", sd=tilt_sd, group="tilt", free_sd=0.1),
    ]


def _as_described(parameters: list[Parameter], sample: Sample) -> list[Parameter]:
    """The parameters with the user's values and priors, and with the groups that are freed."""
    groups = sorted({each.group for each in parameters if each.group})
    names = [each.name for each in parameters]
    for name in sample.free:
        # A thickness that is stated only roughly, for one, is fitted without being asked for.
        if name not in groups and not {name, f"{name}_mm"} & set(names):
            raise InputError(f"a fit cannot free {name!r}; {suggest(name, groups)}")
    for name in sample.parameters:
        if name not in names and name.removesuffix("_sd") not in names:
            raise InputError(
                f"the model {sample.model!r} has no parameter {name!r}; {suggest(name, names)}"
            )
    described = []
    for each in parameters:
        if each.group and {each.group, each.name} & set(sample.free):
            each = each.freed()
        value = sample.parameters.get(each.name, each.value)
        sd = sample.parameters.get(f"{each.name}_sd", each.sd)
        if (
            each.name in sample.parameters
            and not each.bounds[0] <= sample.parameters[each.name] <= each.bounds[1]
        ):
            raise InputError(f"{each.name} must lie from {each.bounds[0]:g} to {each.bounds[1]:g}")
        if sd is not None and sd < 0:
            raise InputError(f"{each.name}_sd cannot be negative")
        described.append(replace(each, value=value, sd=sd))
    return described
