"""What all live displays share: points as arrays, and a guard so that none ends a scan."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import event_model
import numpy as np
from numpy.typing import NDArray

from .. import keys
from ..model import Model
from ..optics import Wheel

_LOG = logging.getLogger(__name__)

Document = dict[str, Any]


@dataclass(frozen=True)
class Point:
    """A repeated point comes again with the same `seq_num`, and replaces the first."""

    seq_num: int
    position: dict[str, float]
    intensity: NDArray[np.float64]
    clipped: bool
    wheel: Wheel
    stokes: Mapping[str, float]

    def __getitem__(self, quantity: str) -> NDArray[np.float64]:
        """One value for each band, such as `point["dolp"]`."""
        return np.array([self.stokes[keys.stokes_key(quantity, b)] for b in self.wheel.bands])


class StokesDisplay:
    """A callback that is told of each point. Override `begin`, `show` and `end`.

    During a run, `start` is its start document and `axes` the names of its scan axes.
    """

    class Options(Model):
        pass

    wheel: Wheel

    def __init__(self, options: Any = None) -> None:
        self.options = options or self.Options()
        self.start: Document = {}
        self.axes: dict[str, str] = {}
        self._device = ""
        self._streams: dict[str, str] = {}
        self._waiting: dict[int, Document] = {}

    def begin(self) -> None:
        """The first point is about to come."""

    def show(self, point: Point) -> None:
        """`point.intensity` is (bands, analyzers)."""

    def end(self, stop: Document) -> None:
        """The run has ended, in whatever way. Only runs that began end."""

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self.start, self._device, self._streams, self._waiting = document, "", {}, {}
        elif name == "descriptor" and document["run_start"] == self.start.get("uid"):
            self._describe(document)
        elif name == "event":
            self._event(document)
        elif name == "event_page" and document["descriptor"] in self._streams:
            for event in event_model.unpack_event_page(document):  # type: ignore[arg-type]
                self._event(dict(event))
        elif name == "stop" and self._device and document["run_start"] == self.start["uid"]:
            self.end(document)

    def _describe(self, descriptor: Document) -> None:
        stream = descriptor.get("name")
        if stream == "primary" and (found := keys.find_polarimeter(descriptor)):
            first = not self._device
            self._device, self.wheel = found
            self._filter_keys = keys.intensity_keys(*found)
            self.axes = {a: key for a, (key, _) in keys.scan_axes(self.start, descriptor).items()}
            self._streams[descriptor["uid"]] = stream
            if first:
                self.begin()
        elif stream == keys.STOKES_STREAM and self._device:
            self._streams[descriptor["uid"]] = stream

    def _event(self, event: Document) -> None:
        stream = self._streams.get(event["descriptor"])
        if stream == "primary":
            self._waiting[event["seq_num"]] = event["data"]
        elif stream and (primary := self._waiting.pop(event["seq_num"], None)):
            intensity = np.array([primary[key] for key in self._filter_keys], dtype=np.float64)
            self.show(
                Point(
                    seq_num=event["seq_num"],
                    position={axis: float(primary[key]) for axis, key in self.axes.items()},
                    intensity=self.wheel.by_band(intensity),
                    clipped=bool(primary.get(f"{self._device}_clipped")),
                    wheel=self.wheel,
                    stokes=event["data"],
                )
            )


class Displays:
    """Passes documents to callbacks by name. One that fails is named, and rests until the next run.

    With `THZPOL_DEBUG` set, its error is raised instead.
    """

    def __init__(self, callbacks: Mapping[str, Callable[[str, Document], Any]]) -> None:
        self.callbacks = dict(callbacks)
        self._failed: set[str] = set()

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._failed.clear()
        for label, callback in self.callbacks.items():
            self._guard(label, partial(callback, name, document))

    def refresh(self, final: bool = False) -> None:
        """Let callbacks draw. This is called often, on the thread that owns the windows."""
        for label, callback in self.callbacks.items():
            if refresh := getattr(callback, "refresh", None):
                self._guard(label, partial(refresh, final))

    def close(self) -> None:
        self._failed.clear()
        for label, callback in self.callbacks.items():
            if close := getattr(callback, "close", None):
                self._guard(label, close)

    def _guard(self, label: str, call: Callable[[], Any]) -> None:
        if label in self._failed:
            return
        try:
            call()
        except Exception as error:
            if os.environ.get("THZPOL_DEBUG"):
                raise
            self._failed.add(label)
            _LOG.warning(
                "callback %r failed, and is off for this run: %s: %s",
                label, type(error).__name__, error, exc_info=True,
            )  # fmt: skip
