"""What a driver must offer, for each kind of instrument. The real drivers are the submodules."""

from .._old_names import keep_old_names
from ._context import Clock, Context
from ._context import HostClock as HostClock
from ._context import VirtualClock as VirtualClock
from ._context import bench_config as bench_config
from ._protocols import (
    Acquisition,
    CameraDriver,
    Capture,
    ChopperDriver,
    DetectorDriver,
    DetectorReading,
    DigitizerDriver,
    Driver,
    HolderDriver,
    PowerCapture,
    StageDriver,
)
from ._protocols import Part as Part

__all__ = [
    "Acquisition",
    "CameraDriver",
    "Capture",
    "ChopperDriver",
    "Clock",
    "Context",
    "DetectorDriver",
    "DetectorReading",
    "DigitizerDriver",
    "Driver",
    "HolderDriver",
    "PowerCapture",
    "StageDriver",
]

keep_old_names(globals())
