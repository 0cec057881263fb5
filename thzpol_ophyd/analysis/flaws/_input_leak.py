"""A first wire grid that leaks, so that the light before the sample is slightly elliptical.

Unless a calibration has found it, only a model of the sample shows this, so a fit adds it then.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ...optics.models import Parameter, Values
from ._flaw import Flaw, Polarimeter
from ._sized import SizedFlaw

# The field that passes along the wires, in the middle of the bands. It is 1e-4 in power.
_LEAK_SD = 0.01


class InputLeak(Flaw):
    """The leak is in quadrature, and in proportion to frequency. It gives the input some S3."""

    term = "input_leak"
    advice = "The light before the sample is elliptical: add a second wire grid behind the first."

    def __init__(self, frequency_thz: Floats, is_oblique: bool) -> None:
        self._is_oblique = is_oblique
        self._s3 = 2 * np.nan_to_num(frequency_thz / frequency_thz.mean(), nan=1.0)
        self.parameters = [Parameter(self.term, sd=_LEAK_SD, group=self.term)]

    def sample(self, matrix: Floats, values: Values) -> Floats:
        # S3 is the same in any frame, so the sample sees it along with each unit of S0.
        s3 = values[self.term] * self._s3
        s3 = (s3[..., None, :] if self._is_oblique else s3)[..., None, None]
        return np.asarray(matrix + s3 * matrix[..., 3:] * np.eye(1, 4))


@dataclass(frozen=True)
class LeaksBeating(SizedFlaw):
    """What a calibration sees of it: the polarizer's own leak turns a little of that S3 into S2."""

    term, advice = InputLeak.term, InputLeak.advice
    most_size = 1e-2
    per_band = True

    @property
    def description(self) -> str:
        return "light that is slightly elliptical"

    def sample(self, matrix: Floats, values: Values) -> Floats:
        into_s2 = np.outer(np.eye(4)[2], np.eye(4)[0])
        return np.asarray(matrix + values[self.term][..., None, None] * into_s2)


def of_polarimeter(polarimeter: Polarimeter) -> Iterator[Flaw]:
    states, calibration = polarimeter.response.states, polarimeter.response.calibration
    if calibration and InputLeak.term in calibration.flaws:
        yield InputLeak(np.array(states.frequencies_thz), polarimeter.is_oblique)
