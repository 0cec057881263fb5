"""A sample that only scatters light out of its polarization."""

import numpy as np

from ..._util.arrays import Floats
from ._parameter import Parameter
from ._protocol import SampleModel


class Depolarizer(SampleModel):
    """In each band, a share of any light loses its polarization: S1, S2 and S3 fall alike."""

    has_axis = False
    parameters = (Parameter("depolarization", bounds=(0, 1), per_band=True),)

    def mueller(self, frequency_thz: Floats, /, depolarization: Floats) -> Floats:
        kept = np.broadcast_arrays(1 - depolarization, frequency_thz)[0]
        diagonal = np.stack([np.ones_like(kept), kept, kept, kept], axis=-1)
        return np.asarray(diagonal[..., None] * np.eye(4))
