"""Digitizer and wheel together: one intensity for each sector."""

import logging
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from ophyd import Component, Device
from pydantic import Field

from .. import keys
from ..comb import Point
from ..drivers import Context
from ..errors import InputError
from ._array_file import ArrayFile
from ._digitizer import Digitizer
from ._jobs import Job, JobStatus, Worker
from ._meter import Meter
from ._signals import Reading, Setting, data_key, readings

_LOG = logging.getLogger(__name__)
_MAX_RAW_BYTES = 2e9


class Polarimeter(Device):
    """Reads each sector's intensity and uncertainty, uncalibrated, as the mean of `turns` turns.

    `latest` is the last point as arrays. `source_on` and `wheel_locked` are for suspenders.
    """

    turns = Component(
        Setting, accepts=Annotated[int, Field(ge=1, le=10_000)], value=1, kind="config"
    )
    save_raw = Component(Setting, accepts=bool, value=False, kind="config")
    stop_on_clipping = Component(Setting, accepts=bool, value=True, kind="config")
    estimator = Component(Reading, value="", kind="config")
    simulated = Component(Reading, value=False, kind="config")
    layout = Component(Reading, value="", kind="config")
    source_on = Component(Reading, value=True, kind="omitted")
    wheel_locked = Component(Reading, value=True, kind="omitted")

    def __init__(self, digitizer: Digitizer, context: Context, raw_dir: Path) -> None:
        super().__init__(name=context.name, labels={"detectors"})
        self.digitizer, self.chopper = digitizer, digitizer.chopper
        self.wheel = context.config.wheel
        self.clock = context.clock
        self.latest: Point | None = None
        settings = context.config.polarimeter
        self.turns.show(settings.turns)
        self.save_raw.show(settings.save_raw)
        self.stop_on_clipping.show(settings.stop_on_clipping)
        self.estimator.show(settings.estimator)
        self.simulated.show(bool(digitizer.driver.simulated))
        self.layout.name = f"{self.name}_wheel"
        self.layout.show(self.wheel.model_dump_json())
        signals = (self.source_on, self.wheel_locked)
        self._meter = Meter(
            self.name, digitizer, context.config, signals, self.stop_on_clipping.get
        )
        self._worker = Worker(self, context.clock, digitizer._lane)
        self._raw = ArrayFile(raw_dir, f"{self.name}_raw")
        self._keys = keys.intensity_keys(self.name, self.wheel)
        self._scalar_keys = list(self._describe_scalars())
        self._warned = False
        self._publish(None)

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": self._keys[:1]}

    def stage(self) -> list[Any]:
        self.digitizer._follow_wheel()
        size = 2 * math.prod(self._raw_shape())
        if self.save_raw.get() and size > _MAX_RAW_BYTES:
            raise InputError(
                f"{self.name}: a point's raw records are {size / 1e9:.3g} GB, above the limit of "
                f"{_MAX_RAW_BYTES / 1e9:g} GB: lower turns, or turn save_raw off"
            )
        staged = list(super().stage())
        self.chopper._claim(self)
        self._warned = False
        return staged

    def unstage(self) -> list[Any]:
        self._worker.cancel(success=True)
        self._raw.hold(None)
        self._raw.close()
        unstaged = list(super().unstage())
        self.chopper._release(self)
        return unstaged

    def trigger(self) -> JobStatus:
        self._worker.cancel(success=True)
        # So that a measurement which fails cannot be read as the one before it.
        self._publish(None)
        self._raw.hold(None)
        return self._worker.submit(self._measure)

    def pause(self) -> None:
        # A measurement that waits for the source or the wheel is what will lift the suspension.
        if not self._meter.waiting:
            self._worker.cancel(success=True)

    def stop(self, *, success: bool = False) -> None:
        self._worker.cancel(success)

    def read(self) -> dict[str, dict[str, Any]]:
        return dict(self._readings)

    def describe(self) -> dict[str, dict[str, Any]]:
        described = self._describe_scalars()
        if self.save_raw.get():
            described |= self._raw.describe(self._raw_shape(), np.int16, f"thzpol:{self.name}")
            described[f"{self.name}_volts_per_code"] = data_key(f"thzpol:{self.name}", "V")
        return described

    def _describe_scalars(self) -> dict[str, dict[str, Any]]:
        source = f"thzpol:{self.name}"
        volts = [*self._keys, *map(keys.sd_key, self._keys)]
        return {
            **{key: {**data_key(source, "V"), "precision": 6} for key in volts},
            f"{self.name}_clipped": data_key(source, dtype="boolean"),
            f"{self.name}_rep_rate_hz": data_key(source, "Hz"),
            f"{self.name}_turns_used": data_key(source, dtype="integer"),
        }

    def _values(self, intensity_v: Any, sd_v: Any, *others: Any) -> dict[str, Any]:
        """Values under the keys of `_describe_scalars`, in their order."""
        return dict(zip(self._scalar_keys, (*intensity_v, *sd_v, *others), strict=True))

    def read_configuration(self) -> dict[str, dict[str, Any]]:
        parts: tuple[Any, ...] = (super(), self.digitizer, self.chopper)
        return {key: each for part in parts for key, each in part.read_configuration().items()}

    def describe_configuration(self) -> dict[str, dict[str, Any]]:
        parts: tuple[Any, ...] = (super(), self.digitizer, self.chopper)
        return {key: each for part in parts for key, each in part.describe_configuration().items()}

    def collect_asset_docs(self) -> Iterator[tuple[str, Any]]:
        return self._raw.collect_asset_docs()

    def _warn_of_clipping(self) -> None:
        if not self._warned:
            self._warned = True
            _LOG.warning("%s: records are clipped, and their points flagged", self.digitizer.name)

    def _raw_shape(self) -> tuple[int, ...]:
        return self.turns.get(), self.wheel.sector_count, self.digitizer.record_length.get()

    def _measure(self, job: Job) -> None:
        measured = self._meter.measure(job, self.turns.get(), self.save_raw.get())
        if measured.point.clipped.any():
            self._warn_of_clipping()
        rate_hz = self.digitizer.sample_rate_hz.get()
        self._raw.hold(measured.raw, sample_rate_hz=rate_hz, volts_per_code=measured.volts_per_code)
        self._publish(measured.point)
        if measured.raw is not None:
            self._readings |= readings({f"{self.name}_volts_per_code": measured.volts_per_code})

    def _publish(self, point: Point | None) -> None:
        self.latest = point
        if point is None:
            unknown = [math.nan] * len(self._keys)
            values = self._values(unknown, unknown, False, math.nan, 0)
        else:
            others = (bool(point.clipped.any()), point.rep_rate_hz, point.turns)
            values = self._values(point.intensity_v.tolist(), point.sd_v.tolist(), *others)
        self._readings = readings(values, time.time())

    def __repr__(self) -> str:
        return f"Polarimeter(name={self.name!r}, wheel={self.wheel.id!r})"
