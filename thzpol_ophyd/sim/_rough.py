"""The flaws of a rough bench that lie outside the sample, and what a wedge does as it turns."""

import math

import numpy as np

from .._util.arrays import Complexes, Floats, Numbers
from ..config import Simulation

# The sizes of the wedge's loss and of the first grid's leak hold at this frequency.
_REFERENCE_THZ = 0.33
# About how long a scan of 19 angles takes, by whether the polarimeter steps.
_SCAN_S = {False: 30.0, True: 120.0}
# The periods of a walk's waves, in scans. They are half an octave apart.
_PERIODS = 2 ** np.arange(-7, 9, 0.5)


class BandDrift:
    """Each band's own random walk of the power.

    A walk is a sum of random waves with a Brownian spectrum. So it is a function of the time alone,
    whenever and however often it is asked for, and it levels off after some fifty scans.
    """

    def __init__(
        self, simulation: Simulation, bands: int, is_stepped: bool, start_s: float
    ) -> None:
        self._start_s, self._bands = start_s, bands
        self._rad_per_s = 2 * np.pi / (_PERIODS * _SCAN_S[is_stepped])
        self._waves: Numbers | None = None
        if size := simulation.size("band_drift_sd"):
            rng = np.random.default_rng([simulation.seed, *b"humidity"])
            sd = size * np.sqrt(_PERIODS * math.log(2) / 2) / (math.sqrt(2) * np.pi)
            self._waves = (sd * rng.standard_normal((bands, 2 * len(sd))).view(np.complex128)).T

    def power(self, time_s: Floats) -> Floats:
        """(times, bands), which is one when the session begins."""
        if self._waves is None:
            return np.ones((len(time_s), self._bands))
        turned = np.expm1(1j * np.outer(time_s - self._start_s, self._rad_per_s))
        return np.asarray(np.exp((turned @ self._waves).real))


def input_leak(simulation: Simulation, frequency_thz: Floats) -> Complexes:
    """The field that the first grid passes along its wires, which are inductive."""
    return np.asarray(-1j * simulation.size("input_leak_field") * frequency_thz / _REFERENCE_THZ)


def wedge_power(simulation: Simulation, angle_deg: Floats, frequency_thz: Floats) -> Floats:
    """The share of the sample's light that still reaches the detector, as (angles, frequencies)."""
    if not (loss := simulation.size("wedge_loss")):
        return np.ones((1, 1))
    # The golden angle gives each seed a direction far from those of its neighbours.
    steered = 1 + np.cos(np.radians(angle_deg - 137.5 * simulation.flaws_seed))
    return np.asarray(np.exp(-loss * np.outer(steered, (frequency_thz / _REFERENCE_THZ) ** 2)))
