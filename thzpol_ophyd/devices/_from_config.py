"""The devices as a configuration builds them: each takes its table, and a driver's context.

`name` is the device's name in runs. By default it is the context's.
"""

from pathlib import Path

from ..config import CameraConfig, ChopperConfig, DigitizerConfig, StageConfig
from ..drivers import (
    CameraDriver,
    ChopperDriver,
    Context,
    DetectorDriver,
    DigitizerDriver,
    HolderDriver,
    StageDriver,
    VirtualClock,
)
from ._camera import CameraDevice
from ._holder import HolderDevice
from ._stage import StageDevice
from .core import JobQueue
from .stepped import DetectorDevice
from .wheel import ChopperDevice, DigitizerDevice, WheelPolarimeter


def _shared_queue(context: Context) -> JobQueue | None:
    """Virtual time is one counter, so devices take turns to keep a seeded run repeatable."""
    return context.shared(JobQueue, JobQueue) if isinstance(context.clock, VirtualClock) else None


class Stage(StageDevice):
    """A `StageDevice` with the settings of its table in the configuration."""

    def __init__(
        self, driver: StageDriver, config: StageConfig, context: Context, *, name: str = ""
    ) -> None:
        super().__init__(
            driver,
            name=name or context.name,
            unit=context.unit,
            zero=config.zero,
            sign=config.sign,
            limits=config.limits,
            tolerance=config.tolerance if "tolerance" in config.model_fields_set else None,
            settle_s=config.settle_s,
            clock=context.clock,
            queue=_shared_queue(context),
        )


class Chopper(ChopperDevice):
    """A `ChopperDevice` with the settings of `[devices.chopper]`."""

    def __init__(
        self, driver: ChopperDriver, config: ChopperConfig, context: Context, *, name: str = ""
    ) -> None:
        super().__init__(
            driver,
            name=name or context.name,
            turns_per_s=config.turns_per_s,
            lock_tolerance=config.lock_tolerance,
            lock_timeout_s=config.lock_timeout_s,
            clock=context.clock,
        )


class Digitizer(DigitizerDevice):
    """A `DigitizerDevice` with the settings of `[devices.digitizer]`."""

    def __init__(
        self,
        driver: DigitizerDriver,
        config: DigitizerConfig,
        context: Context,
        chopper: ChopperDevice,
        *,
        name: str = "",
    ) -> None:
        super().__init__(
            driver,
            chopper,
            context.config.wheel,
            name=name or context.name,
            rep_rate_hz=context.config.polarimeter.rep_rate_hz,
            sample_rate_hz=config.sample_rate_hz,
            record_length=config.record_length,
            range_v=config.range_v,
            trigger_delay_s=config.trigger_delay_s,
            clock=context.clock,
        )


class Polarimeter(WheelPolarimeter):
    """A `WheelPolarimeter` with the settings of `[polarimeter]` and `[suspenders]`."""

    def __init__(
        self, digitizer: DigitizerDevice, context: Context, raw_dir: Path, *, name: str = ""
    ) -> None:
        settings, suspenders = context.config.polarimeter, context.config.suspenders
        super().__init__(
            digitizer,
            name=name or context.name,
            rep_rate_hz=settings.rep_rate_hz,
            raw_dir=raw_dir,
            turns=settings.turns,
            estimator=settings.estimator,
            retries=settings.retries,
            save_raw=settings.save_raw,
            stop_on_clipping=settings.stop_on_clipping,
            wait_for_wheel=suspenders.wheel,
            source_min_v=suspenders.source_min_v,
            timeout_s=suspenders.timeout_s,
            bench=context.config.simulation.bench_id if digitizer.driver.simulated else None,
        )


class Detector(DetectorDevice):
    """A `DetectorDevice` on the context's clock."""

    def __init__(self, driver: DetectorDriver, context: Context, *, name: str = "") -> None:
        super().__init__(
            driver, name=name or context.name, clock=context.clock, queue=_shared_queue(context)
        )


class Holder(HolderDevice):
    """A `HolderDevice` on the context's clock."""

    def __init__(self, driver: HolderDriver, context: Context, *, name: str = "") -> None:
        super().__init__(driver, name=name or context.name, clock=context.clock)


class Camera(CameraDevice):
    """A `CameraDevice` with the settings of `[devices.camera]`."""

    def __init__(
        self,
        driver: CameraDriver,
        config: CameraConfig,
        context: Context,
        raw_dir: Path,
        *,
        name: str = "",
    ) -> None:
        super().__init__(
            driver,
            name=name or context.name,
            raw_dir=raw_dir,
            layout_deg=config.layout_deg,
            clock=context.clock,
        )
