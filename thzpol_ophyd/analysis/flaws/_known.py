"""The flaws that every analysis of a polarimeter's readings allows for."""

from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Floats, Numbers
from ..._util.bands import is_spectrum
from ...optics import AnalyzerStates
from ..equation import Equation, KnownSample, States
from ..instrument import KnownResponse, has_dispersive_retarder
from ..objective import Unknowns
from ._alignment import Alignment, PolarizerZeros, is_unchecked_ellipsometer
from ._band_drift import BandDrift
from ._beam import Beam
from ._calibration import CalibrationErrors
from ._flaw import STEP_SD, Flaw
from ._input_leak import InputLeak
from ._leak import LostContrast, S3Response
from ._retarder_dispersion import RetarderDispersion
from ._sized import SizedFlaw
from ._stage_angles import StageAngles
from ._unexplained import Unexplained
from ._wedge import Wedge

_MOST_STATES = 24


def known_flaws(
    response: KnownResponse,
    angle_deg: Floats,
    level: Floats,
    transmission: Floats,
    variation: Floats | None = None,
    is_oblique: bool = False,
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
    if calibration and InputLeak.term in calibration.flaws:
        flaws.append(InputLeak(np.array(states.frequencies_thz), is_oblique))
    if not (response.is_ideal or (calibration and response.shape[1] == 4)):
        flaws.append(S3Response(response))
    if not (response.is_ideal or calibration):
        flaws.append(LostContrast(response))
    if is_unchecked_ellipsometer(response) and not states.has_channels:
        flaws.append(PolarizerZeros(states))
    if has_dispersive_retarder(states):
        flaws.append(RetarderDispersion(response, angle_deg, transmission, variation))
    return flaws


def rough_flaws(
    states: AnalyzerStates, angle_deg: Floats, time: Floats, intensity: Floats
) -> list[SizedFlaw]:
    """Those that a bench may or may not have, which a scan over angles shows. A new one goes here.

    Their cost grows as the cube of a band's parameters, so spectra and many states go without.
    """
    if not np.ptp(angle_deg) or is_spectrum(len(states.bands)):
        return []
    flaws = [StageAngles(), Wedge(angle_deg, np.nan_to_num(states.frequencies_thz, nan=1.0))]
    if len(states.bands) > 1:
        flaws.append(BandDrift(time))
    if not states.coherent and len(states.states) <= _MOST_STATES:
        flaws.append(Unexplained(angle_deg, intensity))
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
