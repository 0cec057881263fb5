"""The scalar readings and the spectra of a run as columns, gathered from its documents."""

import array
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._util.arrays import Floats
from ..keys import spectrum_keys

_NUMERIC = ("number", "integer", "boolean")


def as_float(value: Any) -> float:
    """The value as a number, or NaN if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def numeric_keys(descriptor: Mapping[str, Any]) -> list[str]:
    """The data keys whose values are single numbers that stand in the events themselves."""
    return [
        key
        for key, described in descriptor["data_keys"].items()
        if described.get("dtype") in _NUMERIC and not described.get("external")
    ]


@dataclass(frozen=True)
class Stream:
    """A stream's numeric scalars and spectra, with `seq_num` and `time`. Each point stands once."""

    descriptor: Mapping[str, Any]
    columns: dict[str, Floats]

    @classmethod
    def of_events(cls, descriptor: Mapping[str, Any], columns: Mapping[str, Floats]) -> Self:
        """From columns with a row for each event, of which the last with each number is kept.

        After a pause, the RunEngine measures a point again under the same number.
        """
        _, from_end = np.unique(columns["seq_num"][::-1], return_index=True)
        return cls(descriptor, {key: values[::-1][from_end] for key, values in columns.items()})

    def __len__(self) -> int:
        return len(self.columns["seq_num"])

    def column(self, key: str) -> Floats:
        """The values of a key, which are NaN if the stream lacks it."""
        return self.columns[key] if key in self.columns else np.full(len(self), np.nan)


@dataclass(frozen=True)
class Recording:
    """A run's start document, and its streams by name."""

    start: Mapping[str, Any]
    streams: dict[str, Stream]


class Recorder:
    """A callback that gathers the named streams of one run, live or from stored documents.

    Documents of other runs are ignored.
    """

    def __init__(self, start: Mapping[str, Any], streams: Collection[str]) -> None:
        self._start = start
        self._wanted = streams
        self._stream_of: dict[str, str] = {}
        self._tables: dict[str, tuple[Mapping[str, Any], list[str], array.array[float]]] = {}
        self._spectra: dict[str, dict[str, list[Any]]] = {}

    def __call__(self, name: str, document: Mapping[str, Any]) -> None:
        if name == "descriptor":
            stream = document.get("name", "primary")
            if stream in self._wanted and document["run_start"] == self._start["uid"]:
                self._stream_of[document["uid"]] = stream
                self._tables.setdefault(
                    stream, (document, numeric_keys(document), array.array("d"))
                )
                self._spectra.setdefault(stream, {key: [] for key in spectrum_keys(document)})
        elif name in ("event", "event_page") and document["descriptor"] in self._stream_of:
            stream = self._stream_of[document["descriptor"]]
            descriptor, keys, table = self._tables[stream]
            for key, arrays in self._spectra[stream].items():
                shape = (*np.shape(document["seq_num"]), *descriptor["data_keys"][key]["shape"])
                read = np.full(shape, document["data"].get(key), dtype=np.float64)
                arrays.extend(read if name == "event_page" else [read])
            values = [*map(document["data"].get, keys), document["seq_num"], document["time"]]
            if name == "event_page":
                missing = [None] * len(document["seq_num"])
                columns = (missing if column is None else column for column in values)
                values = [value for row in zip(*columns, strict=True) for value in row]
            try:
                table.fromlist(values)
            except (TypeError, OverflowError):
                table.extend(map(as_float, values))

    def recording(self) -> Recording:
        """What has been gathered so far."""
        streams = {}
        for stream, (descriptor, keys, table) in self._tables.items():
            rows = np.asarray(table).reshape(-1, len(keys) + 2)
            columns = dict(zip([*keys, "seq_num", "time"], rows.T, strict=True))
            columns |= {key: np.array(arrays) for key, arrays in self._spectra[stream].items()}
            streams[stream] = Stream.of_events(descriptor, columns)
        return Recording(self._start, streams)
