"""Typed configuration: `profile/instrument.toml`, overlaid with the user's file."""

from .._old_names import keep_old_names
from ._edit import save_device_settings as save_device_settings
from ._load import ConfigSource, load_config
from ._load import load_material as load_material
from ._load import load_stated_sample as load_stated_sample
from ._load import profile_dir as profile_dir
from ._schema import (
    CalibrationConfig,
    CatalogConfig,
    Config,
    DeviceConfig,
    OphydDeviceConfig,
    PolarimeterConfig,
    SuspendersConfig,
)
from ._schema import CameraConfig as CameraConfig
from ._schema import ChopperConfig as ChopperConfig
from ._schema import DigitizerConfig as DigitizerConfig
from ._schema import StageConfig as StageConfig
from ._schema import data_dir as data_dir
from ._simulation import SimulatedDepolarization, SimulatedPlate, SimulatedWireGrid, Simulation
from ._simulation import SimulatedTilt as SimulatedTilt
from ._stepped import SteppedConfig

__all__ = [
    "CalibrationConfig",
    "CatalogConfig",
    "Config",
    "ConfigSource",
    "DeviceConfig",
    "OphydDeviceConfig",
    "PolarimeterConfig",
    "SimulatedDepolarization",
    "SimulatedPlate",
    "SimulatedWireGrid",
    "Simulation",
    "SteppedConfig",
    "SuspendersConfig",
    "load_config",
]

keep_old_names(globals())
