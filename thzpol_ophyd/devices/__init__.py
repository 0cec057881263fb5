"""Ophyd devices over the driver protocols. `open_session` builds them from the configuration."""

from ._baseline import Baseline
from ._camera import Camera
from ._chopper import Chopper
from ._digitizer import Digitizer
from ._flyer import RowFlyer
from ._holder import Holder
from ._noise import NoiseProbe
from ._polarimeter import Polarimeter
from ._stage import Stage

__all__ = [
    "Baseline",
    "Camera",
    "Chopper",
    "Digitizer",
    "Holder",
    "NoiseProbe",
    "Polarimeter",
    "RowFlyer",
    "Stage",
]
