"""The light's way from the sample to a single detector."""

import math

import numpy as np

from ..._util.arrays import Floats
from ...drivers import Context
from ...errors import InputError
from .._bench import Bench
from .._mueller import mueller_of, through, turn
from .._rough import BandDrift
from ..samples import two_axes

# The signal of the empty beam behind a parallel analyzer, and the monitor's.
_FULL_V = 0.01
# The noise of a reading that takes one second, as a share of that signal.
_NOISE = 1e-4
_ANALYZER_ERROR_DEG = 1.0
_BAND_GAIN_ERROR = 0.2
# How much more a detector that is not meant to be polarized sees of one direction.
_DIATTENUATION = 0.05


class DetectorInput:
    """The voltage at the input of one detector of a stepped polarimeter.

    The light passes the bench's optics and then the analyzer. A detector with the role `monitor`
    sees the source instead. The flaws are drawn from `flaws_seed`: the analyzer's zero and leak,
    each band's gain, and the detector's preference for one polarization.
    """

    def __init__(self, context: Context) -> None:
        self.clock = context.clock
        self._bench = bench = Bench.of(context)
        settings, simulation = bench.config.stepped, bench.config.simulation
        if settings is None or not settings.frequency_thz:
            raise InputError(
                f"devices.{context.name}: a simulated detector needs frequency_thz under [stepped]"
            )
        self._settings = settings
        self._is_monitor = context.role == "monitor"
        self._passbands = settings.states().passbands
        self._train = bench.train(self._passbands, settings)
        rng = np.random.default_rng([simulation.flaws_seed, 2])
        size = 1.0 if simulation.has_flaws else 0.0
        self._analyzer_error_deg = size * _ANALYZER_ERROR_DEG * rng.uniform(-1, 1)
        # Wires are inductive, so what they leak is in quadrature.
        self._analyzer = mueller_of(two_axes(1, -1j * bench.flaws.leak_field, 0))
        preferred_deg = rng.uniform(0, 180)
        if settings.detector_axis_deg is None:
            self._response = turn([1, size * _DIATTENUATION, 0, 0], preferred_deg)
        else:
            self._response = turn([0.5, 0.5, 0, 0], settings.detector_axis_deg)
        self._gain = 1 + size * _BAND_GAIN_ERROR * rng.uniform(-1, 1, len(self._passbands))
        self._drift = BandDrift(simulation, len(self._passbands), True, self.clock.now_s())
        self._noise_v = _NOISE * _FULL_V if simulation.has_noise else 0.0

    def note_positions(self) -> None:
        """Let the bench look at the stages that are not its own, whose past it cannot know."""
        self._bench.observe()

    def signal_v(self, time_s: Floats) -> Floats:
        """The signal without noise at each of these times, which must not lie in the future."""
        self.note_positions()
        if self._is_monitor:
            return _FULL_V * self._bench.source_power(time_s)
        light = self._bench.at_analyzer(time_s, self._train)
        seen = np.arange(len(time_s)), (band := self._band(time_s))
        analyzer_deg = self._analyzer_deg(time_s) + self._analyzer_error_deg
        passed = through(self._analyzer, light[seen], analyzer_deg)
        power = self._gain[band] * self._drift.power(time_s)[seen] * (passed @ self._response)
        if self._settings.reads == "field":
            return np.asarray(_FULL_V * np.sqrt(np.maximum(power, 0)))
        return _FULL_V * self._bench.compress(power, float(self._gain.max()))

    def noise_v(self, duration_s: float) -> float:
        """One draw of the noise of a reading that averages for this long."""
        return float(self._bench.rng.normal(0, self._noise_v / math.sqrt(duration_s)))

    def _analyzer_deg(self, time_s: Floats) -> Floats:
        angles_deg = self._settings.analyzer_angles_deg
        if len(angles_deg) == 1:
            return np.full(len(time_s), angles_deg[0])
        return self._bench.position("analyzer", time_s)

    def _band(self, time_s: Floats) -> np.ndarray:
        """The index of the band whose position is nearest to that of the selector."""
        if len(self._passbands) == 1:
            return np.zeros(len(time_s), int)
        positions = self._settings.selector_positions
        if any(isinstance(position, str) for position in positions):
            raise InputError("the simulated bench needs numbers as band_positions")
        distance = self._bench.position("band", time_s)[:, None] - np.array(positions)
        return np.asarray(np.abs(distance).argmin(axis=1))
