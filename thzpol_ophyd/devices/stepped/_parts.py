"""The devices of which a stepped polarimeter is made."""

import asyncio
import contextlib
from dataclasses import dataclass, field
from typing import Any

from ophyd.utils import RedundantStaging

from ...config import SteppedConfig
from ...errors import InputError, ThzpolError
from ..core import BlockingDevice, Job, PolarimeterDevice, is_simulation
from ._sensors import Sensor

_DETECTORS = ("detector", "monitor")
_MOVABLES = ("polarizer", "input_retarder", "analyzer", "retarder", "band", "shutter")
# The settings that describe one detector, and mean nothing for a whole polarimeter.
_DETECTOR_SETTINGS = (
    *("frequency_thz", "frequency_range_thz", "bandwidth", "band_positions", "analyzers_deg"),
    *("inner_loop", "reads", "detector_axis_deg", "dark", "overload_level"),
)


@dataclass
class Parts:
    """The devices of one stepped polarimeter. Each but the detector may be None."""

    detector: Any
    analyzer: Any
    retarder: Any
    band: Any
    shutter: Any
    monitor: Any
    polarizer: Any
    input_retarder: Any
    _staged: list[Any] | None = field(default=None, init=False)

    @property
    def devices(self) -> list[Any]:
        parts = (getattr(self, role) for role in (*_DETECTORS, *_MOVABLES))
        return [part for part in parts if part is not None]

    @property
    def polarimeter(self) -> PolarimeterDevice | None:
        """The detector, if that is itself a polarimeter."""
        return self.detector if isinstance(self.detector, PolarimeterDevice) else None

    @property
    def any_simulated(self) -> bool:
        if self.polarimeter and self.polarimeter.readout.simulated:
            return True
        return any(map(_is_simulated, self.devices))

    @property
    def can_be_asked_now(self) -> bool:
        """Whether all are connected, and none needs the RunEngine's event loop."""
        return all(not _is_async(d) and getattr(d, "connected", True) for d in self.devices)

    def check(self, settings: SteppedConfig, name: str) -> None:
        """Refuse parts of the wrong kind, and settings that do not go with these parts."""
        if problem := self._wrong_kind() or self._mismatch(settings, name):
            raise InputError(f"{name}: {problem}")

    def completed(self, settings: SteppedConfig, sensor: Sensor, name: str) -> SteppedConfig:
        """The settings, with what follows from the kind of reading that the detector gives."""
        if not settings.frequency_thz:
            sensor.find_keys()
        elif getattr(self.detector, "connected", True) and not (
            _is_async(self.detector) and _in_event_loop()
        ):
            # One that cannot be asked yet is taken to read a real number, until its first point.
            with contextlib.suppress(ThzpolError):
                sensor.find_keys()
        found: dict[str, Any] = {}
        if sensor.axis:
            found["frequency_range_thz"] = tuple(sensor.axis.frequency_thz[[0, -1]].tolist())
        has_analyzer = self.analyzer is not None or settings.analyzers_deg or settings.waveplate
        if sensor.is_coherent and not has_analyzer and settings.detector_axis_deg is not None:
            found["analyzers_deg"] = (settings.detector_axis_deg,)
        settings = settings.model_copy(update=found)
        if problem := self._mismatch_with(sensor, settings):
            raise InputError(f"{name}: {problem}")
        return settings

    def stage(self, job: Job) -> None:
        """Stage the parts, unless that is done. It waits for the first point, because only then
        is it clear which of them the plan stages itself."""
        if self._staged is not None:
            return
        self._staged = []
        for device in self.devices:
            if hasattr(device, "stage"):
                blocking = BlockingDevice(device)
                result = blocking.call(_stage_unless_staged, device)
                if result is not False:
                    self._staged.append(device)
                if hasattr(result, "done"):
                    # A pause must not leave the parts half staged.
                    blocking.wait(Job(job.clock), result)

    def unstage(self) -> None:
        staged, self._staged = self._staged or [], None
        with contextlib.ExitStack() as undo:
            for device in staged:
                if _is_async(device) and not _in_event_loop():
                    undo.callback(BlockingDevice(device).call, device.unstage)
                else:
                    undo.callback(device.unstage)

    def stop_detectors(self) -> None:
        """End a reading that is still under way, without hiding the error that interrupted it."""
        for device in (self.detector, self.monitor):
            if hasattr(device, "pause") and not _is_async(device):
                with contextlib.suppress(ThzpolError):
                    BlockingDevice(device).call(device.pause)

    def _wrong_kind(self) -> str | None:
        for roles, method in ((_DETECTORS, "read"), (_MOVABLES, "set")):
            for role in roles:
                part = getattr(self, role)
                if part is None and role != "detector":
                    continue
                if not (hasattr(part, method) and hasattr(part, "name")):
                    adapter = "as_detector" if method == "read" else "as_stage"
                    return (
                        f"{role} must be a Bluesky device with a name and a method `{method}`, not "
                        f"{part!r:.60}; `{adapter}` makes one of any object"
                    )
        if len({id(device) for device in self.devices}) < len(self.devices):
            return "the same device is given for two parts"
        return None

    def _mismatch(self, settings: SteppedConfig, name: str) -> str | None:
        for arm, article in ("", "a "), ("input_", "an input_"):
            stage, plate = getattr(self, f"{arm}retarder"), getattr(settings, f"{arm}waveplate")
            if stage is not None and plate is None:
                return (
                    f"{article}retarder needs {article}waveplate, with its rough retardance_deg, "
                    "the frequency_thz at which it has that, and its fast_axis_deg"
                )
            if stage is None and plate is not None:
                return f"{article}waveplate needs {article}retarder, the stage that turns it"
        if self.polarizer is None and len(settings.polarizers_deg) > 1:
            return "several polarizer angles need a polarizer, which is the stage that turns it"
        if self.polarimeter:
            return self._mismatch_before(self.polarimeter, settings, name)
        return None

    def _mismatch_with(self, sensor: Sensor, settings: SteppedConfig) -> str | None:
        if sensor.axis and (settings.frequency_thz or settings.bandwidth or self.band is not None):
            return (
                f"{sensor.name} reads spectra, so leave out frequency_thz, bandwidth and band; "
                "frequency_range_thz chooses among its frequencies"
            )
        if not (sensor.axis or settings.frequency_thz):
            return "give frequency_thz, the centre of the band or of each band"
        if self.analyzer is None and len(settings.analyzer_angles_deg) > 1:
            return "several analyzer angles need an analyzer, which is the stage that turns it"
        if self.band is None and len(settings.frequency_thz) > 1:
            return "several frequencies need a band, which is the device that selects one"
        if self.shutter is not None and settings.dark:
            return "give dark or a shutter, which measures it, but not both"
        return None

    def _mismatch_before(
        self, inner: PolarimeterDevice, settings: SteppedConfig, name: str
    ) -> str | None:
        states, has_optics = inner.readout.states, settings.waveplate or settings.has_generator
        if not has_optics or states.has_retarder or states.has_generator:
            return (
                f"the detector {inner.name} is a polarimeter, before which one retarder can step, "
                "and one generator"
            )
        if inner.name == name:
            return "the detector has the same name; give this polarimeter another"
        if hasattr(inner, "save_raw") and inner.save_raw.get():
            return "raw records cannot be kept behind stepped optics; turn save_raw off"
        defaults = SteppedConfig()
        unused = [
            key for key in _DETECTOR_SETTINGS if getattr(settings, key) != getattr(defaults, key)
        ]
        unused += [
            r for r in ("analyzer", "band", "shutter", "monitor") if getattr(self, r) is not None
        ]
        if unused:
            return f"the detector {inner.name} is a polarimeter, so leave out {', '.join(unused)}"
        return None


def _stage_unless_staged(device: Any) -> Any:
    """What the device's `stage` returns, or False if it was staged already."""
    try:
        return device.stage()
    except RedundantStaging:
        return False


def _is_simulated(device: Any) -> bool:
    if getattr(getattr(device, "driver", None), "simulated", False):
        return True
    return is_simulation(type(device))


def _is_async(device: Any) -> bool:
    return BlockingDevice(device).is_async


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
