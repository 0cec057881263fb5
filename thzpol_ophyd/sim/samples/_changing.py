"""The simulated sample in time: its numbers may follow a device or the clock."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._util.arrays import Flags, Floats
from ...config import Simulation
from ...optics import Passband
from ._plugin import PluginSetting
from ._pose import Pose
from ._specimens import Specimen, build_specimen
from ._spectra import true_spectrum

# While a number changes, the sample is computed this often, and its Mueller matrix interpolated.
_STEP_S = 0.1
_CACHED_SPECIMENS = 16

Numbers = tuple[tuple[str, float], ...]


class ChangingSample:
    """The sample of a simulation, with the numbers in `varied` replaced by functions of time."""

    def __init__(self, simulation: Simulation, setting: PluginSetting) -> None:
        self.varied: dict[str, Callable[[Floats], Floats]] = {}
        self._simulation, self._setting = simulation, setting
        self._built = functools.lru_cache(_CACHED_SPECIMENS)(self._build)

    def truth_at(self, time_s: float) -> Simulation:
        """The simulation with the numbers of that moment."""
        times_s = np.array([time_s])
        return self._with(tuple((key, float(at(times_s)[0])) for key, at in self.varied.items()))

    def mueller(
        self,
        time_s: Floats,
        angle_deg: Floats,
        stage_mm: Floats,
        passbands: tuple[Passband, ...],
        incidence_deg: Floats | float = 0.0,
        reflection: bool = False,
    ) -> Floats:
        """The Mueller matrices in a frame that turns with the sample, as (times, passbands, 4, 4).

        `stage_mm` is (times, 2): where the x and y stages stand at each time.
        """
        varied = dict(self.varied)

        def seen(values: Floats, rows: slice | Flags) -> Floats:
            incidence, angle, *numbers = values.tolist()
            pose = Pose(incidence, angle, reflection)
            truth, specimen = self._built(
                tuple(zip(varied, numbers, strict=False)), passbands, pose
            )
            x_mm, y_mm = (stage_mm[rows] - truth.centre_mm).T
            place_mm = (x_mm + 1j * y_mm) * np.exp(-1j * np.radians(angle_deg[rows]))
            return specimen.mueller(place_mm.real, place_mm.imag, angle_deg[rows])

        # Only a sample on a stage that is square to the beam keeps its matrix as it turns.
        is_oblique = bool(reflection or np.any(incidence_deg) or self._simulation.stage_tilt)
        if not ((varied or is_oblique) and len(time_s)):
            return seen(np.zeros(2), slice(None))
        turned_deg = angle_deg if is_oblique else np.zeros_like(angle_deg)
        poses = np.broadcast_arrays(incidence_deg, turned_deg)
        values = np.column_stack([*poses, *(at(time_s) for at in varied.values())])
        states, inverse = np.unique(values, axis=0, return_inverse=True)
        position: Floats = inverse.astype(float)
        steps = math.ceil(np.ptp(time_s) / _STEP_S)
        if len(states) > steps + 1:
            knots_s = np.linspace(time_s.min(), time_s.max(), steps + 1)
            order = np.argsort(time_s)
            passed = (np.interp(knots_s, time_s[order], each[order]) for each in poses)
            states = np.column_stack([*passed, *(at(knots_s) for at in varied.values())])
            position = np.interp(time_s, knots_s, np.arange(steps + 1))
        # `position` says where each time lies among the states, so it is whole for an exact one.
        mueller = np.zeros((len(time_s), len(passbands), 4, 4))
        for index, state in enumerate(states):
            share = 1 - np.abs(position - index)
            if (rows := share > 0).any():
                mueller[rows] += share[rows, None, None, None] * seen(state, rows)
        return mueller

    def _with(self, numbers: Numbers) -> Simulation:
        return self._simulation.with_numbers(dict(numbers)) if numbers else self._simulation

    def _build(
        self, numbers: Numbers, passbands: tuple[Passband, ...], pose: Pose
    ) -> tuple[Simulation, Specimen]:
        truth = self._with(numbers)
        spectra = [true_spectrum(each, truth) for each in passbands]
        return truth, build_specimen(truth, spectra, self._setting, pose)
