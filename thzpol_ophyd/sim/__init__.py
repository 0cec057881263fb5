"""A physical simulation of the instrument, which stands in at the level of the drivers."""

from ._bench import Bench
from ._drivers import SimChopper, SimDigitizer, SimHolder, SimPowerDetector, SimStage

__all__ = ["Bench", "SimChopper", "SimDigitizer", "SimHolder", "SimPowerDetector", "SimStage"]
