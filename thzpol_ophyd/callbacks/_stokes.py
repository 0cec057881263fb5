"""Adds a stream of Stokes values to every run that reads a polarimeter."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import event_model
import numpy as np
from event_model import DocumentNames

from .. import keys
from .._util.arrays import Floats, Numbers
from ..errors import ThzpolError
from ..keys import RecordedPolarimeter
from ..optics import Polarization
from ._display import Document

if TYPE_CHECKING:
    from bluesky import RunEngine

_LOG = logging.getLogger(__name__)
_STOKES_COMPONENTS = ("s0", "s1", "s2", "s3")


class _StokesStream:
    """Makes the documents of one polarimeter's Stokes values from those of the primary stream."""

    def __init__(self, start: Document, primary: Document, device: RecordedPolarimeter) -> None:
        states, self._reading_keys = device.states, device.reading_keys
        self._stokes = _stokes_function(device)
        trial = self._stokes(*np.ones((2, len(states.bands), len(states.states))))
        quantities = (*keys.QUANTITIES, *(keys.S3_QUANTITIES if trial.s3 is not None else ()))
        self._keys = {quantity: keys.band_keys(quantity, states) for quantity in quantities}
        raw_unit = primary["data_keys"][self._reading_keys.names[0]].get("units") or ""
        stokes_unit = "" if device.calibration else keys.power_unit(raw_unit, states)
        derived: dict[str, Any] = {}
        for quantity, each in self._keys.items():
            unit = _unit(quantity, stokes_unit)
            derived |= each.describe(source=f"derived from {device.name}", precision=4, units=unit)
        hinted = [] if states.reads_spectra else self._keys["aolp_deg"].names[-1:]
        axes = keys.find_axes(start, primary, device.name)
        motors = {a.device: list(dict.fromkeys((a.readback_key, a.position_key))) for a in axes}
        self._position_keys = [key for names in motors.values() for key in names]
        compose = event_model.ComposeDescriptor(start, {}, {})  # type: ignore[arg-type]
        self._composer = compose(
            name=device.stokes_stream,
            data_keys={
                **{key: primary["data_keys"][key] for key in self._position_keys},
                **derived,
            },
            object_keys={**motors, device.stokes_stream: list(derived)},
            # Without hints, Bluesky's stock plots would draw a panel for every key.
            hints={
                **{axis.device: {"fields": [axis.readback_key]} for axis in axes},
                device.stokes_stream: {"fields": hinted},
            },
        )

    @property
    def descriptor(self) -> Any:
        return self._composer.descriptor_doc

    def derive(self, name: str, primary: Document) -> Any:
        """The event for an event, or the page for a page, whose arrays have a leading axis."""
        data = primary["data"]
        result = self._stokes(*self._reading_keys.unpack(data))
        values = {key: data[key] for key in self._position_keys}
        for quantity, each in self._keys.items():
            values |= each.pack(getattr(result, quantity))
        # The schema check would cost more than all the rest, on a document of a fixed shape.
        return getattr(self._composer, f"compose_{name}")(
            data=values,
            timestamps=dict.fromkeys(values, primary["timestamps"][self._reading_keys.names[0]]),
            seq_num=primary["seq_num"],
            time=primary["time"],
            validate=False,
        )


@dataclass
class _Run:
    """An open run. `taken` names the streams that someone else has begun in it."""

    start: Document
    own: set[str] = field(default_factory=set)
    taken: set[str] = field(default_factory=set)
    # By the uid of the primary stream's descriptor.
    streams: dict[str, list[_StokesStream]] = field(default_factory=dict)


class StokesCallback:
    """A callback that adds the `stokes` stream to each run, with the calibration that it records.

    `StokesCallback(RE)` subscribes itself, and every other subscriber then sees the stream. A run's
    further polarimeters get the streams `stokes_NAME`. If one RunEngine has several of these
    callbacks, only one makes each stream. A recorded calibration that cannot be used gives a
    warning and no stream, and the run goes on.
    """

    def __init__(self, engine: "RunEngine") -> None:
        self._engine = engine
        self._runs: dict[str, _Run] = {}
        self._token: int | None = engine.subscribe(self)

    def close(self) -> None:
        """Unsubscribe from the RunEngine."""
        if self._token is not None:
            self._engine.unsubscribe(self._token)
            self._token = None

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._runs[document["uid"]] = _Run(document)
            # Last in line, so that everyone sees a reading before what is derived from it.
            self.close()
            self._token = self._engine.subscribe(self)
        elif name == "descriptor" and (run := self._runs.get(document["run_start"])):
            self._describe(run, document)
        elif name in ("event", "event_page"):
            for run in self._runs.values():
                for stream in run.streams.get(document["descriptor"], ()):
                    self._engine.emit_sync(DocumentNames[name], stream.derive(name, document))
        elif name == "stop":
            self._runs.pop(document["run_start"], None)

    def _describe(self, run: _Run, descriptor: Document) -> None:
        if (name := descriptor.get("name", "")) != "primary":
            run.taken |= {name} - run.own
            return
        for device in keys.find_polarimeters(run.start, descriptor).values():
            if device.stokes_stream in run.taken or not device.has_stokes:
                continue
            try:
                stream = _StokesStream(run.start, descriptor, device)
            except ThzpolError as error:
                _LOG.warning(
                    "This run has no live Stokes values of %s, because %s. Its intensities are "
                    "recorded: read it afterwards with a calibration that suits it.",
                    device.name, error,
                )  # fmt: skip
                continue
            run.own.add(device.stokes_stream)
            run.streams.setdefault(descriptor["uid"], []).append(stream)
            self._engine.emit_sync(DocumentNames.descriptor, stream.descriptor)


def _stokes_function(device: RecordedPolarimeter) -> Callable[[Numbers, Floats], Polarization]:
    """What turns intensities or fields and their uncertainties into Stokes values."""
    if device.calibration:
        # Imported only when it is needed, because the analysis takes long to import.
        from ..analysis import Calibration

        calibration = Calibration.parse(device.calibration, "the recorded calibration")
        return partial(calibration.stokes, states=device.states)
    states = device.states
    return (states.field_matrix() if states.coherent else states.instrument_matrix()).polarization


def _unit(quantity: str, stokes_unit: str) -> str:
    measured = quantity.removesuffix("_sd")
    if measured in _STOKES_COMPONENTS:
        return stokes_unit
    return "deg" if measured.endswith("_deg") else ""
