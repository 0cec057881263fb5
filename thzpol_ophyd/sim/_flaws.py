"""The errors of one simulated instrument."""

from dataclasses import dataclass

import numpy as np

from .._util.arrays import Floats
from ..config import Simulation
from ..optics import Wheel

_LEAK_FIELD = 0.01
_COMPRESSION = 0.03


@dataclass(frozen=True)
class Flaws:
    """The errors of the wheel, the source and the detector.

    `detector` is its response to (S0, S1, S2, S3), and `compression` is the share of its gain that
    it loses at the empty beam's power. Drift and pickup are shares of the source.
    """

    throughput: Floats
    analyzer_error_deg: Floats
    leak_phase_rad: Floats
    leak_field: float
    detector: Floats
    input_tilt_deg: float
    drift: float
    drift_phase_rad: float
    pickup: float
    compression: float


def draw_flaws(simulation: Simulation, wheel: Wheel) -> Flaws:
    rng = np.random.default_rng(simulation.flaws_seed)
    size = 1.0 if simulation.has_flaws else 0.0
    sectors = (len(wheel.bands), len(wheel.analyzers_deg))
    preferred = rng.uniform(0, 2 * np.pi)
    drift = None if simulation.ideal else simulation.source_drift
    return Flaws(
        throughput=1 + size * rng.uniform(-0.05, 0.05, sectors),
        analyzer_error_deg=size * rng.uniform(-1.5, 1.5, sectors),
        leak_phase_rad=rng.uniform(0, 2 * np.pi, len(wheel.bands)),
        leak_field=0.0 if simulation.ideal else _LEAK_FIELD,
        # A spiral antenna: mostly circular, and a little elliptical.
        detector=np.array(
            [1, *(size * np.array([0.05 * np.cos(preferred), 0.05 * np.sin(preferred), 0.8]))]
        ),
        input_tilt_deg=size * 0.5,
        drift=size * 0.002 if drift is None else drift,
        drift_phase_rad=rng.uniform(0, 2 * np.pi),
        pickup=size * 1e-3,
        compression=_COMPRESSION if simulation.is_real_bench else 0.0,
    )
