"""An analyzer that passes a little of the crossed field.

In power that costs a little contrast. In field, before a circularly polarized antenna, it makes the
reading respond to S3, at a phase that no linear polarizer shows. So only a calibration with
circular light removes that.
"""

from collections.abc import Iterator

import numpy as np

from ..equation import through
from ..instrument import KnownResponse
from ._flaw import Flaw, Polarimeter, RowErrors

# The paper's analyzers leak 1% in field. That responds to S3 with up to 2% of the response to S0,
# whose rms over the unknown phase is this. Each of a wheel's filters departs from it by a tenth.
_S3_OF_BAND_SD, _S3_OF_FILTER_SD = 0.014, 0.001
# Such a leak is 1e-4 in power, and costs twice that in contrast. This allows for a little more.
_CONTRAST_SD = 3e-4


class LostContrast(RowErrors):
    term = "calibration"

    def __init__(self, response: KnownResponse) -> None:
        lost = through(response.matrix, np.diag([0, 1, 1, 1]) * _CONTRAST_SD)
        super().__init__("lost_contrast", response.states, [lost])


class S3Response(RowErrors):
    term = "s3_response"
    advice = "The analyzers' leak lets S3 through: scan over 180°, or add a wire grid behind them."

    def __init__(self, response: KnownResponse) -> None:
        states, s3 = response.states, through(response.matrix, np.eye(4, k=3))
        of_bands = [s3 * _S3_OF_BAND_SD]
        if states.detector_axis_deg is not None and not states.has_channels:
            # In a polarized detector, the leak beats with what the analyzer passes.
            crossed = np.radians(np.subtract(states.analyzers_deg, states.detector_axis_deg))
            beat = s3.max(axis=1, keepdims=True) * np.sin(2 * crossed)[:, None]
            of_bands.append(beat * _S3_OF_BAND_SD)
        of_filters = [s3 * _S3_OF_FILTER_SD] if states.order else []
        super().__init__("s3_response", states, of_bands, of_filters)


def of_polarimeter(polarimeter: Polarimeter) -> Iterator[Flaw]:
    response = polarimeter.response
    if response.is_ideal or response.states.coherent:
        return
    if not (response.calibration and response.shape[1] == 4):
        yield S3Response(response)
    if not response.calibration:
        yield LostContrast(response)
