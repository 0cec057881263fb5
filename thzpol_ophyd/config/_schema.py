"""The tables of a configuration file. profile/instrument.toml holds their defaults."""

import os
from pathlib import Path
from typing import Any, Literal, Self

import platformdirs
from pydantic import AliasChoices, ConfigDict, Field, model_validator

from ..model import Model
from ..optics import SONY_LAYOUT_DEG, AnalyzerStates, Geometry, Sample, Wheel, analyzer_matrix
from ._simulation import Simulation
from ._stepped import SteppedConfig


def data_dir() -> Path:
    """The user's data folder, which `THZPOL_DATA_DIR` overrides."""
    return Path(os.environ.get("THZPOL_DATA_DIR") or platformdirs.user_data_dir("thzpol", False))


class DeviceConfig(Model):
    """Keys that the device does not know are the driver's options, which the driver checks."""

    model_config = ConfigDict(extra="allow")

    driver: str = Field(min_length=1)

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class DigitizerConfig(DeviceConfig):
    """What is left out takes the driver's default. The default delay centres each record."""

    sample_rate_hz: float | None = Field(None, gt=0)
    record_length: int | None = Field(None, ge=256, le=10_000_000)
    range_v: float | None = Field(None, gt=0)
    trigger_delay_s: float | None = Field(None, ge=0)


class ChopperConfig(DeviceConfig):
    turns_per_s: float = Field(10.0, gt=0, le=100)
    lock_tolerance: float = Field(0.01, gt=0, lt=1)
    lock_timeout_s: float = Field(20.0, gt=0)


class StageConfig(DeviceConfig):
    """The position is sign × (the stage's own − zero), in mm or degrees, like `limits`."""

    zero: float = 0.0
    sign: Literal[1, -1] = 1
    limits: tuple[float, float] | None = None
    tolerance: float = Field(0.01, gt=0)
    settle_s: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError("limits must be [low, high]")
        return self


class CameraConfig(DeviceConfig):
    """`layout_deg` gives the analyzers of the top left 2×2 cell, row by row."""

    layout_deg: tuple[tuple[float, float], tuple[float, float]] = SONY_LAYOUT_DEG

    @model_validator(mode="after")
    def _check(self) -> Self:
        analyzer_matrix([*self.layout_deg[0], *self.layout_deg[1]])
        return self


class OphydDeviceConfig(Model):
    """Any ophyd or ophyd-async device: its `class` as `module:Class`, and its keyword `args`."""

    class_path: str = Field(min_length=1, validation_alias=AliasChoices("class", "class_path"))
    args: dict[str, Any] = Field(default_factory=dict)


class Devices(Model):
    """`driver = "none"` leaves a device out."""

    digitizer: DigitizerConfig
    chopper: ChopperConfig
    rotation: StageConfig
    x: StageConfig
    y: StageConfig
    holder: DeviceConfig
    camera: CameraConfig
    incidence: StageConfig = StageConfig(driver="none")
    # The parts of a stepped polarimeter.
    detector: DeviceConfig = DeviceConfig(driver="none")
    monitor: DeviceConfig = DeviceConfig(driver="none")
    analyzer: StageConfig = StageConfig(driver="none")
    retarder: StageConfig = StageConfig(driver="none")
    band: StageConfig = StageConfig(driver="none")
    polarizer: StageConfig = StageConfig(driver="none")
    input_retarder: StageConfig = StageConfig(driver="none")


class PolarimeterConfig(Model):
    turns: int = Field(ge=1, le=10_000)
    rep_rate_hz: float = Field(gt=0)
    estimator: Literal["projection", "threshold"]
    retries: int = Field(ge=0, le=100)
    save_raw: bool
    stop_on_clipping: bool


class SuspendersConfig(Model):
    """The source counts as off while the open sector reads below `source_min_v`; 0 is never."""

    wheel: bool
    source_min_v: float = Field(ge=0)
    settle_s: float = Field(ge=0)
    timeout_s: float = Field(gt=0)


class CalibrationConfig(Model):
    """`use` is `newest`, `none`, or the id of one in the catalog. `file` overrides it."""

    use: str
    file: Path | None = None
    max_age_days: float = Field(gt=0)


class CatalogConfig(Model):
    location: str | None = Field(None, min_length=1)

    def resolved_location(self) -> str:
        return self.location or str(data_dir() / "catalog")


class Config(Model):
    """`callbacks` maps a plugin's name, or `module:attribute`, to its options or to `false`."""

    sample: Sample
    geometry: Geometry = Geometry()
    wheel: Wheel
    polarimeter: PolarimeterConfig
    stepped: SteppedConfig | None = None
    devices: Devices
    suspenders: SuspendersConfig
    calibration: CalibrationConfig
    catalog: CatalogConfig
    callbacks: dict[str, dict[str, Any] | bool]
    plans: tuple[str, ...]
    simulation: Simulation
    # The tables under [devices] that have a `class` in place of a driver.
    ophyd_devices: dict[str, OphydDeviceConfig] = Field(default_factory=dict)
    # The folder of the user's file, against which relative paths and modules resolve.
    folder: Path = Field(exclude=True)

    @model_validator(mode="after")
    def _check_generator(self) -> Self:
        used = self.stepped.angles_deg if self.stepped else {}
        for name, key in ("polarizer", "polarizer = true"), ("input_retarder", "input_waveplate"):
            if getattr(self.devices, name).driver != "none" and name not in used:
                raise ValueError(f"nothing turns devices.{name}: give {key} under [stepped]")
        return self

    @property
    def polarimeter_layout(self) -> Wheel | AnalyzerStates:
        """The wheel, or the analyzer states of a stepped polarimeter."""
        if self.stepped is None:
            return self.wheel
        return self.stepped.states(
            self.wheel.states if self.stepped.is_before_a_polarimeter else None
        )

    def named_plugins(self) -> dict[str, list[str]]:
        """By group, the plugins that this configuration names beside installed drivers."""
        drivers = [table.driver for _, table in self.devices]
        drivers += [table.class_path for table in self.ophyd_devices.values()]
        callbacks = [name for name, options in self.callbacks.items() if options is not False]
        return {
            "drivers": [name for name in drivers if ":" in name],
            "plans": list(self.plans),
            "callbacks": callbacks,
        }
