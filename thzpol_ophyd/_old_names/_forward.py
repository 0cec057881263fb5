"""The second release's `ForwardModel`, made of the parts of a `ModelledSample`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._util.arrays import Floats
from ..analysis.fit import ModelledSample
from ..analysis.instrument import MeasuredPassbands, PassbandModel
from ..optics import AnalyzerStates
from ..optics.models import ModelSetting, Parameter, SampleModel, Values

# Near the square root of a float's precision, where a forward difference is most accurate.
_RELATIVE_STEP = 1e-7
# Values of the model that are computed at once. It bounds the memory of a table.
_NODES_AT_ONCE = 50_000
_LATER_GROUPS = ("roughness", "stray_light")


@dataclass(frozen=True)
class ForwardModel:
    """A sample model seen through passbands, with the parameters of both.

    The last axis of a value runs over the bands, or has a length of one. Leading axes broadcast.
    """

    model: SampleModel
    passbands: PassbandModel
    parameters: Sequence[Parameter]

    @property
    def defaults(self) -> dict[str, Floats]:
        return {each.name: np.atleast_1d(np.asarray(each.value, float)) for each in self.parameters}

    @property
    def measured(self) -> list[Parameter]:
        """The parameters that a result reports: those that vary, and are no nuisance."""
        return [each for each in self.parameters if not each.group and each.sd != 0]

    def changed(self, name: str, **changes: Any) -> Self:
        """The same, with other attributes for one parameter."""
        parameters = [replace(p, **changes) if p.name == name else p for p in self.parameters]
        return replace(self, parameters=parameters)

    def mueller(self, values: Values) -> Floats:
        """(..., bands, 4, 3): from the input's S0, S1 and S2 to S0 … S3, in the sample's frame."""
        values = {**self.defaults, **values}
        return self._averaged(values, self.passbands.weights(values))

    def covariances(self, values: Values, factors: Floats) -> Floats:
        """(factors, bands, 4, 3): the covariance in each band of the matrix and the factors."""
        weights = self.passbands.weights(values)
        return self._averaged(values, weights * (factors - np.vecdot(weights, factors)[..., None]))

    def tabulate(self, grid: Values) -> Floats:
        """The matrices over a grid of values that all bands share, as (*grid, bands, 4, 3)."""
        arrays = np.broadcast_arrays(*grid.values())
        columns = np.reshape(arrays, (len(grid), -1, 1))
        step = max(_NODES_AT_ONCE // self.passbands.band_of_node.size, 1)
        parts = [
            self.mueller(dict(zip(grid, columns[:, first : first + step], strict=True)))
            for first in range(0, arrays[0].size, step)
        ]
        return np.concatenate(parts).reshape(*arrays[0].shape, -1, 4, 3)

    def slopes(self, values: Values, names: Collection[str]) -> dict[str, Floats]:
        """The derivative of `mueller` by each of these parameters, by finite differences."""
        unchanged = self.mueller(values)
        steps = {name: _RELATIVE_STEP * max(np.abs(values[name]).max(), 1.0) for name in names}
        return {
            name: (self.mueller({**values, name: values[name] + step}) - unchanged) / step
            for name, step in steps.items()
        }

    def _averaged(self, values: Values, weights: Floats) -> Floats:
        names = (each.name for each in self.model.parameters if each.name in values)
        own = {name: self.passbands.at_nodes(values[name]) for name in names}
        at_nodes = self.model.mueller(self.passbands.frequencies_thz(values), **own)
        matrix = np.sum(weights[..., None, None] * at_nodes[..., :3], axis=-3)
        # Each face of a tilted sample has half of its diattenuation.
        along, diagonal = (values.get(f"tilt_diattenuation_{axis}", 0.0) for axis in (0, 45))
        face = np.zeros((*np.broadcast(along, diagonal).shape, 4, 4))
        face[..., 0, 1] = face[..., 1, 0] = along / 2
        face[..., 0, 2] = face[..., 2, 0] = diagonal / 2
        matrix = matrix + face @ matrix + matrix @ face[..., :3, :3]
        for name, first_row in (("depolarization", 1), ("decoherence", 2)):
            if name in values and name not in own:
                is_weakened = np.arange(4)[:, None] >= first_row
                matrix = matrix * np.where(
                    is_weakened, 1 - np.expand_dims(values[name], (-1, -2)), 1
                )
        return np.asarray(matrix)


class _UnfittedSample(ModelledSample):
    """A fit refuses a sample whose parameters are all fixed, but a forward model takes it."""

    @property
    def measured(self) -> list[Parameter]:
        return list(self.parameters)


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
    sample = _UnfittedSample(setting, states, measured, is_exact=not uncertain)
    released = [each for each in sample.parameters if each.group not in _LATER_GROUPS]
    return ForwardModel(sample.model, sample.passbands, released)
