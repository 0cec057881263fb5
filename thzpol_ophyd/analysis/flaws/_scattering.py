"""A sample that scatters, which is taken as none unless the fit is told to free it."""

from collections.abc import Collection, Iterator

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, SampleModel, Values
from ._flaw import Flaw

# The first Stokes value that each parameter weakens.
_FIRST_ROW = {"depolarization": 1, "decoherence": 2}


class Scattering(Flaw):
    """`depolarization` is the share of any light that loses its polarization, in each band.

    `decoherence` is the share of the coherence between the two axes that is lost. Those in
    `modelled` are left to the sample's own model.
    """

    def __init__(self, modelled: Collection[str]) -> None:
        self.parameters = [
            Parameter(name, 0.0, "", (0, 1), 0.0, name == "depolarization", name, free_sd=1.0)
            for name in _FIRST_ROW
            if name not in modelled
        ]

    def sample(self, matrix: Floats, values: Values) -> Floats:
        for each in self.parameters:
            if values[each.name].any():
                is_weakened = np.arange(4)[:, None] >= _FIRST_ROW[each.name]
                matrix = matrix * (1 - values[each.name][..., None, None] * is_weakened)
        return matrix


def of_sample(model: SampleModel) -> Iterator[Flaw]:
    if not model.setting.coherent:
        yield Scattering([each.name for each in model.parameters])
