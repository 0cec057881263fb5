"""Documents reshaped into what Tiled's tables can hold. The journal keeps the originals."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...dataset import as_float
from ..journal import Document, Pair, events_of, stream_name
from ._names import column_names, node_name


def _array_of(described: Document) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        return value if isinstance(value, list) else [value]

    # An array that begins with whole numbers may go on with fractions.
    with contextlib.suppress(TypeError):
        if np.dtype(described.get("dtype_numpy") or object).kind != "O":
            return convert
    described.pop("dtype_numpy", None)
    return lambda value: _floats_or_text(convert(value))


def _floats_or_text(values: list[Any]) -> Any:
    try:
        found = np.asarray(values)
    except ValueError:
        return values
    return (found.astype(float) if found.dtype.kind in "iu" else found).tolist()


def _number(value: Any) -> float:
    """Whole numbers and truth values stay exact, unless their column also holds a fraction."""
    return value if isinstance(value, int) and abs(value) < 2**63 else as_float(value)


def _converter(described: Document) -> Callable[[Any], Any]:
    """A column has one kind of value, whatever a device reports that it did not describe."""
    kind = described.get("dtype")
    if kind == "array":
        return _array_of(described)
    if kind == "boolean":
        return bool
    if kind in ("number", "integer"):
        return _number
    return lambda value: "" if value is None else str(value)


class RowShaper:
    """Takes one run's documents, and yields its descriptors and single events, reshaped."""

    def __init__(self) -> None:
        self._streams: dict[str, str] = {}
        self._columns: dict[str, list[tuple[str, str, Callable[[Any], Any]]]] = {}

    def __call__(self, name: str, doc: Document) -> Iterator[Pair]:
        if name == "descriptor":
            yield name, self._descriptor(doc)
        elif doc.get("descriptor") in self._streams:
            for event in events_of(name, doc):
                yield "event", self._event(event)

    def _descriptor(self, doc: Document) -> Document:
        stream = node_name(stream_name(doc))
        objects = doc.get("object_keys") or {}
        owners = {key: owner for owner, keys in objects.items() for key in keys}
        data_keys, columns = {}, []
        for key, name in column_names(doc["data_keys"]).items():
            described = {**doc["data_keys"][key]}
            described["shape"] = described.get("shape") or []
            if key in owners:
                described["object_name"] = owners[key]
            if described.get("external"):
                data_keys[key] = described
            else:
                described.pop("external", None)
                columns.append((key, name, _converter(described)))
                data_keys[name] = described
        self._streams[doc["uid"]] = stream
        self._columns.setdefault(stream, columns)
        return {**doc, "name": stream, "data_keys": data_keys}

    def _event(self, event: Document) -> Document:
        stream, seq_num = self._streams[event["descriptor"]], event["seq_num"]
        data, stamps, columns = event["data"], event["timestamps"], self._columns[stream]
        return {
            "descriptor": event["descriptor"],
            "seq_num": seq_num,
            "time": as_float(event["time"]),
            "data": {name: convert(data.get(key)) for key, name, convert in columns},
            "timestamps": {name: as_float(stamps.get(key)) for key, name, _ in columns},
        }
