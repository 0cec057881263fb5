"""The base of live displays, which turns a run's documents into points."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import event_model
import numpy as np

from .. import keys
from .._util.arrays import Floats
from ..keys import RecordedPolarimeter, ScanAxis
from ..model import Model
from ..optics import AnalyzerStates, Wheel
from ..plotting.titles import run_title

Document = dict[str, Any]

# A run whose process was killed never ends, so beyond this many open ones the oldest is dropped.
_MAX_SHOWN_AT_ONCE = 8
# More bands than this are shown as a spectrum, also if they were measured one by one.
_MAX_SINGLE_BANDS = 8


@dataclass(frozen=True)
class Point:
    """One measured point of a run.

    A point that is measured again comes with the same `seq_num`, and replaces the first.
    `intensity` is (bands, states), and is the square of any fields. `wheel` is the polarimeter's
    wheel, or its analyzer states if it has none. `time_s` counts from the start of the run. With a
    generator, `mueller` is (bands, rows, columns): m00, and each other measured element over m00.
    """

    seq_num: int
    position: dict[str, float]
    intensity: Floats
    clipped: bool
    wheel: Wheel | AnalyzerStates
    stokes: Mapping[str, Any]
    time_s: float = 0.0
    mueller: Floats | None = None

    def __getitem__(self, quantity: str) -> Floats:
        """One value for each band, such as `point["dolp"]`. It is NaN if the states show none."""
        if not self.stokes:
            return np.full(len(self.wheel.bands), np.nan)
        return keys.band_keys(quantity, self.wheel).unpack(self.stokes)


@dataclass
class _Source:
    """One polarimeter in one open run, and the display that shows it."""

    start: Document
    polarimeter: RecordedPolarimeter
    axes: list[ScanAxis]
    display: "StokesDisplay | None" = None
    # The stream's name for each of its descriptors.
    streams: dict[str, str] = field(default_factory=dict)
    # Readings whose Stokes values have not come yet, by their number.
    waiting: dict[int, Document] = field(default_factory=dict)

    def take(self, event: Document) -> None:
        device, is_primary = self.polarimeter, self.streams[event["descriptor"]] == "primary"
        if is_primary:
            self.waiting[event["seq_num"]] = event["data"]
        if is_primary and device.has_stokes:
            return
        if self.display and (data := self.waiting.pop(event["seq_num"], None)):
            values, _ = device.reading_keys.unpack(data)
            point = Point(
                seq_num=event["seq_num"],
                position={a.name: float(data[a.position_key]) * a.scale for a in self.axes},
                intensity=np.abs(values) ** 2 if device.states.coherent else values,
                clipped=bool(data.get(f"{device.name}_clipped")),
                wheel=self.display.wheel,
                stokes={} if is_primary else event["data"],
                time_s=event["time"] - self.start["time"],
                mueller=self._mueller(data) if device.has_mueller else None,
            )
            self.display.show(point)

    def _mueller(self, data: Document) -> Floats:
        name, states = self.polarimeter.name, self.polarimeter.states
        matrix = ([keys.band_keys(f"{name}_m{i}{j}", states) for j in range(4)] for i in range(4))
        rows = [[each.unpack(data) for each in row if each.names[0] in data] for row in matrix]
        return np.moveaxis(np.array([row for row in rows if row]), -1, 0)


class StokesDisplay:
    """A callback that is told of each point of a run. Override `begin`, `show` and `end`.

    From `begin` on, these attributes describe the run:

    - `start` is its start document, and `title` names the sample and the scan.
    - `axes` has the data key of each axis by its name, slowest first. `scan_axes` says more.
    - `device` is the recorded polarimeter. `wheel` is its wheel, or else its analyzer states.
    - `measures_s3` says whether points have `s3`, `dop` and `ellipticity_deg`.
    - `stokes_unit` is the unit of S0, which is empty if it is calibrated.

    One display shows one polarimeter in one run. While it is busy, an inner run or a second
    polarimeter is shown by a shallow copy of it, so set all of a run's state in `begin`. Set
    `polarimeter` to a name to show only that one.
    """

    class Options(Model):
        pass

    wheel: Wheel | AnalyzerStates
    device: RecordedPolarimeter
    polarimeter: str | None = None
    scan_axes: Sequence[ScanAxis] = ()
    title = ""
    measures_s3 = False
    stokes_unit = ""
    copies: Sequence["StokesDisplay"] = ()
    copy_number = 1

    def __init__(self, options: Any = None) -> None:
        self.options = options or self.Options()
        self.start: Document = {}
        self.axes: dict[str, str] = {}
        self._starts: dict[str, Document] = {}
        self._sources: dict[tuple[str, str], _Source] = {}

    def begin(self) -> None:
        """The first point is about to come."""

    def show(self, point: Point) -> None:
        """A point has been measured."""

    def end(self, stop: Document) -> None:
        """The run has ended, in whatever way. Only runs that began end."""

    @property
    def is_image(self) -> bool:
        """Whether the run scans x and y."""
        return {"y_mm", "x_mm"} <= set(self.axes)

    @property
    def is_spectrum(self) -> bool:
        """Whether the run has too many bands to show each by itself."""
        return self.device.states.reads_spectra or len(self.wheel.bands) > _MAX_SINGLE_BANDS

    def shown_bands(self, most: int) -> list[int]:
        """The indices of all bands, or of a spectrum's `most`, spread evenly inside its ends."""
        count = len(self.wheel.bands)
        if not self.is_spectrum or count <= most:
            return list(range(count))
        return [count * place // (most + 1) for place in range(1, most + 1)]

    def forget(self, run: str) -> None:
        """Drop what is kept of the run with this uid, without calling `end`."""
        self._starts.pop(run, None)
        self._sources = {key: each for key, each in self._sources.items() if key[0] != run}

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._starts[document["uid"]] = document
            if len(self._starts) > _MAX_SHOWN_AT_ONCE:
                self.forget(next(iter(self._starts)))
            if not self._sources:
                self.start = document
        elif name == "descriptor" and document["run_start"] in self._starts:
            self._describe(self._starts[document["run_start"]], document)
        elif name in ("event", "event_page"):
            for source in self._sources.values():
                if document["descriptor"] in source.streams:
                    for event in _events(name, document):
                        source.take(event)
        elif name == "stop":
            ended = [s for key, s in self._sources.items() if key[0] == document["run_start"]]
            self.forget(document["run_start"])
            for source in ended:
                if source.display:
                    source.display.end(document)

    def _describe(self, start: Document, descriptor: Document) -> None:
        stream = descriptor.get("name")
        if stream == "primary":
            for name, found in keys.find_polarimeters(start, descriptor).items():
                if self.polarimeter in (None, name):
                    axes = keys.find_axes(start, descriptor, name)
                    new = _Source(start, found, axes)
                    source = self._sources.setdefault((start["uid"], name), new)
                    source.streams[descriptor["uid"]] = stream
        for source in self._sources.values():
            device = source.polarimeter
            last_stream = device.stokes_stream if device.has_stokes else "primary"
            if source.start is start and stream == last_stream:
                source.streams[descriptor["uid"]] = stream
                if source.display is None:
                    source.display = self._idle_display()
                    _begin(source.display, source, descriptor)

    def _idle_display(self) -> "StokesDisplay":
        busy = {id(source.display) for source in self._sources.values()}
        for display in (self, *self.copies):
            if id(display) not in busy:
                return display
        further = copy.copy(self)
        further.copies, further.copy_number = (), len(self.copies) + 2
        self.copies = (*self.copies, further)
        return further


def _events(name: str, document: Any) -> list[Any]:
    return [document] if name == "event" else list(event_model.unpack_event_page(document))


def _begin(display: StokesDisplay, source: _Source, stokes_descriptor: Document) -> None:
    device, described = source.polarimeter, stokes_descriptor["data_keys"]
    s0, s3 = (keys.band_keys(quantity, device.states).names[0] for quantity in ("s0", "s3"))
    about = {"sample": device.sample, "simulated": device.simulated}
    display.start, display.device = source.start, device
    display.title = run_title({**about, "scan_id": source.start.get("scan_id")})
    if device.stokes_stream != keys.STOKES_STREAM:
        display.title += f", {device.name}"
    display.wheel = device.wheel or device.states
    display.scan_axes = source.axes
    display.axes = {axis.name: axis.position_key for axis in source.axes}
    display.measures_s3 = s3 in described
    display.stokes_unit = described.get(s0, {}).get("units", "")
    display.begin()
