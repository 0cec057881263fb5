"""Ophyd devices over the driver protocols. `attach` builds them from the configuration.

A class such as `StageDevice` takes a driver and its own arguments. Its subclass, such as `Stage`,
takes them from a table of the configuration.
"""

from .._old_names import keep_old_names
from ._baseline import Baseline as Baseline
from ._from_config import Camera as Camera
from ._from_config import Chopper as Chopper
from ._from_config import Detector as Detector
from ._from_config import Digitizer as Digitizer
from ._from_config import Holder as Holder
from ._from_config import Polarimeter as Polarimeter
from ._from_config import Stage as Stage
from ._holder import HolderDevice as HolderDevice
from ._stage import StageDevice as StageDevice
from .core import Measurement, PolarimeterDevice, Readout
from .stepped import DetectorDevice, SteppedPolarimeter, as_detector, as_stage
from .wheel import ChopperDevice as ChopperDevice
from .wheel import DigitizerDevice as DigitizerDevice
from .wheel import ForeignSweep as ForeignSweep
from .wheel import NoiseProbe as NoiseProbe
from .wheel import RowFlyer as RowFlyer
from .wheel import WheelPolarimeter as WheelPolarimeter

__all__ = [
    "DetectorDevice",
    "Measurement",
    "PolarimeterDevice",
    "Readout",
    "SteppedPolarimeter",
    "as_detector",
    "as_stage",
]

keep_old_names(globals())
