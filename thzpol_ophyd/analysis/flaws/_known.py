"""The flaws that an analysis allows for. Each file of this folder is asked for its own."""

import importlib
import pkgutil
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from ..._util.arrays import Numbers
from ..._util.bands import is_spectrum
from ...optics.models import SampleModel
from ..equation import Equation, KnownSample, States
from ..objective import Unknowns
from ._flaw import STEP_SD, Flaw, Polarimeter
from ._sized import SizedFlaw, TurningScan


def known_flaws(polarimeter: Polarimeter) -> list[Flaw]:
    """Those that it has in any case, from each file's `of_polarimeter`."""
    return _asked("of_polarimeter", polarimeter)


def rough_flaws(scan: TurningScan) -> list[SizedFlaw]:
    """Those that a bench may or may not have, from each file's `of_rough_bench`.

    Only a scan over angles shows them. Their cost grows as the cube of the bands, so spectra go
    without.
    """
    is_possible = np.ptp(scan.angle_deg) and not is_spectrum(len(scan.states.bands))
    return _asked("of_rough_bench", scan) if is_possible else []


def sample_flaws(model: SampleModel) -> list[Flaw]:
    """What any sample may do besides what its model says, from each file's `of_sample`."""
    return _asked("of_sample", model)


def _asked(function: str, given: object) -> list[Any]:
    having = (each for each in _files() if hasattr(each, function))
    return [flaw for each in having for flaw in getattr(each, function)(given)]


@cache
def _files() -> list[ModuleType]:
    folder = importlib.import_module(__package__)
    found = pkgutil.iter_modules(folder.__path__, f"{__package__}.")
    return [importlib.import_module(each.name) for each in found]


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
