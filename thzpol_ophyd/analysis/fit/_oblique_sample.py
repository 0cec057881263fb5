"""A modelled sample at an angle or in reflection, which has a matrix of its own at each point."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...errors import InputError
from ...optics import Incidence
from ...optics.models import Parameter, Values
from ..flaws import Flaw
from ..scan import Observations
from ._modelled_sample import ModelledSample
from ._pose import Pose, azimuths_deg, tilt_parameters


class ObliqueSample(ModelledSample):
    """Its tilts are exact, and are parameters like the model's own."""

    is_oblique = True
    # The 4×4 method has many arrays of this size, and those must stay in the processor's cache.
    nodes_at_once = 4_000
    # The angle and the incidence of each point.
    _stages_deg: tuple[Floats, Floats]
    _turning_flaws: Sequence[Flaw] = ()

    def _tilts(self) -> tuple[list[Parameter], list[Flaw]]:
        setting = self.model.setting
        if not self.model.knows_oblique_incidence:
            raise InputError(
                f"the model {setting.sample.model!r} knows only light that passes straight "
                "through, so it cannot be fitted at an angle, in reflection or with a tilt"
            )
        tilts = [*tilt_parameters(setting)]
        self._stages_deg = np.zeros(1), np.array([setting.geometry.incidence_deg])
        self._of_nodes += ["axis_deg", *(each.name for each in tilts)]
        return tilts, []

    def at_points(self, data: Observations, flaws: Sequence[Flaw] = ()) -> Self:
        turning = [each for each in flaws if type(each).turn is not Flaw.turn]
        of_nodes = [*self._of_nodes, *(p.name for each in turning for p in each.parameters)]
        changed = copy.copy(self)
        vars(changed).update(
            _stages_deg=(data.angle_deg, data.incidence_deg),
            _turning_flaws=turning,
            _of_nodes=of_nodes,
            costly=[of_nodes, self._of_weights],
            _remembered={},
        )
        return changed

    def pose(self, values: Values) -> Pose:
        angle_deg, incidence_deg = self._stages_deg
        for flaw in self._turning_flaws:
            angle_deg = flaw.turn(angle_deg, values)
        return Pose.of(angle_deg, incidence_deg, self.model.setting.geometry.reflection, values)

    def mean(self, weights: Floats, values: Values) -> Numbers:
        pieces = self._remembering(self._at_points, self._of_nodes, values)
        return self.pose(values).in_beam(self._joined(weights, pieces))

    def matrix(self, values: Values) -> Numbers:
        """(..., points, bands, n, n), in the frames of the two beams."""
        weights = self._remembering(self.passbands.weights, self._of_weights, values)
        pieces = self._remembering(self._at_points, self._of_nodes, values)
        return self.pose(values).in_beam(self._with_flaws(self._joined(weights, pieces), values))

    def entries(self, values: Values) -> Numbers:
        """(..., azimuths, bands, n, n) for p and s, at the stated incidence or that in `values`."""
        turn_deg = azimuths_deg(self.model)
        incidence_deg = values.get("incidence_deg", self.pose(values).incidence_deg)
        pieces = self._pieces(values, incidence_deg, turn_deg)
        return self._with_flaws(self._joined(self.passbands.weights(values), pieces), values)

    def _at_points(self, values: Values) -> Iterator[Numbers]:
        pose = self.pose(values)
        return self._pieces(values, pose.incidence_deg, pose.turn_deg + values["axis_deg"])

    def _pieces(self, values: Values, *angles_deg: Floats) -> Iterator[Numbers]:
        """(..., points, bands, nodes, n²) at these incidences and turns, for a few points each."""
        incidence_deg, turn_deg = (a[..., None, None] for a in np.broadcast_arrays(*angles_deg))
        own = _with_axis_of_points(values, self._of_nodes)
        trials = max(each[..., 0].size for each in own.values())
        step = max(self.nodes_at_once // (trials * self.passbands.frequencies_thz({}).size), 1)
        for first in range(0, turn_deg.shape[-3], step):
            some = np.s_[..., first : first + step, :, :]
            reflection = self.model.setting.geometry.reflection
            yield self._at_nodes(own, Incidence(incidence_deg[some], turn_deg[some], reflection))

    def _joined(self, weights: Floats, pieces: Iterable[Numbers]) -> Numbers:
        return np.concatenate([self._averaged(weights[..., None, :, :], p) for p in pieces], -4)

    def _with_flaws(self, matrix: Numbers, values: Values) -> Numbers:
        for flaw in self.flaws:
            own = _with_axis_of_points(values, (each.name for each in flaw.parameters))
            matrix = flaw.sample(matrix, own)
        return matrix


def _with_axis_of_points(values: Values, names: Iterable[str]) -> dict[str, Floats]:
    return {name: values[name][..., None, :] for name in names if name in values}
