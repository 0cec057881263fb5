"""Light that passes beside the sample, and reaches the detector unchanged."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, SampleModel, Values
from ._flaw import Flaw

# A sample that is twice as wide as a Gaussian beam lets 3e-4 pass, and side lobes far more. The
# 95% interval reaches to half a percent.
_SHARE_SD = 0.0025


class StrayLight(Flaw):
    """The share `stray_light` of the power. A sample's own retardance then seems smaller."""

    term = "stray_light"
    advice = (
        "The largest uncertainty is whether light passes beside the sample. If an aperture rules "
        "that out, give `--set stray_light_sd=0` (in Python, among the `parameters`)."
    )

    def __init__(self) -> None:
        # A little below zero is allowed, so that a bench without any gets no bias.
        own = Parameter(self.term, 0.0, "", (-3 * _SHARE_SD, 1), _SHARE_SD, group=self.term)
        self.parameters = [replace(own, free_sd=0.3)]

    def sample(self, matrix: Floats, values: Values) -> Floats:
        share = values[self.term][..., None, None]
        return np.asarray(matrix + share * (np.eye(4) - matrix)) if share.any() else matrix


def of_sample(model: SampleModel) -> Iterator[Flaw]:
    if not (model.setting.coherent or model.setting.geometry.reflection):
        yield StrayLight()
