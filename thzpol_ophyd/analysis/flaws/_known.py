"""The flaws that every analysis of a polarimeter's readings allows for."""

from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Floats, Numbers
from ..equation import Equation, KnownSample, States
from ..instrument import KnownResponse, has_dispersive_retarder
from ..objective import Unknowns
from ._alignment import Alignment
from ._beam import Beam
from ._calibration import CalibrationErrors
from ._flaw import STEP_SD, Flaw
from ._leak import LostContrast, S3Response
from ._retarder_dispersion import RetarderDispersion


def known_flaws(
    response: KnownResponse,
    angle_deg: Floats,
    level: Floats,
    transmission: Floats,
    variation: Floats | None = None,
) -> list[Flaw]:
    """The flaws of the polarimeter itself, for a sample at these angles. A new one is added here.

    `level` is the intensity that the detector saw, and `transmission` is each band's reading over
    the empty beam's. For `variation`, see `RetarderDispersion`.
    """
    states, calibration, flaws = response.states, response.calibration, list[Flaw]()
    if states.coherent:
        return [Alignment(states)]
    if calibration and calibration.has_errors:
        flaws.append(CalibrationErrors(calibration, level))
    if calibration and calibration.input_dolp_sd:
        flaws.append(Beam("input", unpolarized_sd=calibration.input_dolp_sd / response.input_dolp))
    if not (response.is_ideal or (calibration and response.shape[1] == 4)):
        flaws.append(S3Response(response))
    if not (response.is_ideal or calibration):
        flaws.append(LostContrast(response))
    if has_dispersive_retarder(states):
        flaws.append(RetarderDispersion(response, angle_deg, transmission, variation))
    return flaws


def error_effects(states: States, flaws: Sequence[Flaw], matrix: Numbers) -> Numbers:
    """(errors, ..., points, bands, states): the change of the readings by each independent error.

    `matrix` is the sample's (..., bands, n, n). An error that each band has by itself stands once,
    so the effects give covariances only within a band.
    """
    equation = Equation(states, [KnownSample(matrix), *flaws])
    unknowns = Unknowns(equation.parameters, len(states.angle_deg), len(states.rows), None)
    here, effects = equation.readings(unknowns.defaults), []
    for each in unknowns.varied:
        default = unknowns.defaults[each.name]
        for step in np.eye(default[0].size) * STEP_SD * (each.sd or 0.0):
            moved = equation.readings(unknowns.defaults | {each.name: default + step})
            effects.append((moved - here) / STEP_SD)
    return np.array(effects).reshape(len(effects), *here.shape)
