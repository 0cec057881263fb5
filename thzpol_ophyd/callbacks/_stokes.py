"""Adds the `stokes` stream to every run that reads a polarimeter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import event_model
import numpy as np
from event_model import DocumentNames
from numpy.typing import NDArray

from .. import keys
from ..optics import Wheel, analyzer_matrix, polarization

if TYPE_CHECKING:
    from bluesky import RunEngine

Document = dict[str, Any]


@dataclass(frozen=True)
class _Stream:
    run: str
    wheel: Wheel
    matrix: NDArray[np.float64]
    intensity_keys: list[str]
    position_keys: list[str]
    composer: event_model.ComposeDescriptorBundle


class StokesCallback:
    """Computes Stokes values with the calibration in the run's start document, if it has one.

    `StokesCallback(RE)` subscribes itself, and every other subscriber then sees the stream.
    """

    def __init__(self, engine: "RunEngine") -> None:
        self._engine = engine
        self._starts: dict[str, Document] = {}
        self._streams: dict[str, _Stream] = {}
        self._token: int = engine.subscribe(self)

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._starts[document["uid"]] = document
            # Last in line, so that everyone sees a reading before what is derived from it.
            self._engine.unsubscribe(self._token)
            self._token = self._engine.subscribe(self)
        elif name == "descriptor" and document.get("name") == "primary":
            self._describe(document)
        elif name in ("event", "event_page") and document["descriptor"] in self._streams:
            self._derive(self._streams[document["descriptor"]], name, document)
        elif name == "stop":
            run = document["run_start"]
            self._starts.pop(run, None)
            self._streams = {uid: s for uid, s in self._streams.items() if s.run != run}

    def _describe(self, primary: Document) -> None:
        if (found := keys.find_polarimeter(primary)) is None:
            return
        device, wheel = found
        start = self._starts[primary["run_start"]]
        matrix = analyzer_matrix(wheel.analyzers_deg)
        if start.get("calibration"):
            from ..analysis import Calibration

            matrix = Calibration.parse(start["calibration"], "calibration").matrices(wheel)
        derived = _data_keys(device, wheel, "" if start.get("calibration") else "V")
        motors = [
            *start.get("motors", ()),
            *(m for _, m in keys.scan_axes(start, primary).values()),
        ]
        objects = {
            m: primary["object_keys"].get(m, [m]) for m in motors if m in primary["data_keys"]
        }
        positions = {key: primary["data_keys"][key] for names in objects.values() for key in names}
        composer = event_model.ComposeDescriptor(start, {}, {})(  # type: ignore[arg-type]
            name=keys.STOKES_STREAM,
            data_keys={**positions, **derived},
            object_keys={**objects, keys.STOKES_STREAM: list(derived)},
            # Without hints, Bluesky's stock plots would draw a panel for each of the 44 keys.
            hints={
                **{motor: {"fields": [motor]} for motor in objects},
                keys.STOKES_STREAM: {"fields": [keys.stokes_key("aolp_deg", wheel.bands[-1])]},
            },
        )
        self._streams[primary["uid"]] = _Stream(
            start["uid"],
            wheel,
            matrix,
            keys.intensity_keys(device, wheel),
            list(positions),
            composer,
        )
        self._engine.emit_sync(DocumentNames.descriptor, composer.descriptor_doc)

    def _derive(self, stream: _Stream, name: str, primary: Document) -> None:
        """One event, or one page of them: the arrays then have a leading axis."""
        data, wheel = primary["data"], stream.wheel
        intensity, sd = (
            wheel.by_band(np.array([data[key] for key in names], dtype=np.float64).T)
            for names in (stream.intensity_keys, map(keys.sd_key, stream.intensity_keys))
        )
        result = polarization(intensity, stream.matrix, sd)
        values = {key: data[key] for key in stream.position_keys}
        for quantity in keys.QUANTITIES:
            for band, value in zip(wheel.bands, getattr(result, quantity).T.tolist(), strict=True):
                values[keys.stokes_key(quantity, band)] = value
        stamps = dict.fromkeys(values, primary["timestamps"][stream.intensity_keys[0]])
        compose: Any = getattr(stream.composer, f"compose_{name}")
        # The schema check would cost more than all the rest, on a document of a fixed shape.
        document = compose(
            data=values,
            timestamps=stamps,
            seq_num=primary["seq_num"],
            time=primary["time"],
            validate=False,
        )
        self._engine.emit_sync(DocumentNames[name], document)


def _data_keys(device: str, wheel: Wheel, stokes_units: str) -> Mapping[str, Any]:
    return {
        keys.stokes_key(quantity, band): {
            "source": f"derived from {device}",
            "dtype": "number",
            "shape": [],
            "precision": 4,
            "units": {"s": stokes_units, "a": "deg"}.get(quantity[0], ""),
        }
        for band in wheel.bands
        for quantity in keys.QUANTITIES
    }
