"""The documents of a run's `result` stream."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import event_model
import numpy as np

from .. import keys
from ..catalog import column_names
from ..dataset import INCIDENCE
from ._outcome import Outcome

Document = dict[str, Any]

_UNITS = {"deg": "deg", "thz": "THz", "mm": "mm", "um": "um", "nm": "nm", "ps": "ps"}
# Bluesky's `TiledWriter` puts an array of up to so many numbers into its table, which SQLite
# refuses, and the run then gets no stop. It leaves an array of objects out of the table.
_MOST_IN_TABLE = 16


def result_documents(start: Document, stream: str, outcome: Outcome) -> Iterator[tuple[str, Any]]:
    """The descriptor, and an event for the scan or for each scan of a series."""
    if not (outcome.records or outcome.problems):
        return
    error = " ".join(outcome.problems)
    rows = [row | {"error": row.get("error") or error} for row in _rows(outcome.records)]
    examples = {name: value for row in rows for name, value in row.items()}
    names = column_names(f"{outcome.polarimeter}_{name}" for name in examples).values()
    key_of = dict(zip(examples, names, strict=True))
    described = {key_of[name]: _described(name, value) for name, value in examples.items()}
    composer = event_model.ComposeDescriptor(start, {}, {})(  # type: ignore[arg-type]
        name=stream,
        data_keys=described,
        object_keys={stream: list(described)},
        # Without hints, Bluesky's stock plots would draw a panel for every key.
        hints={stream: {"fields": []}},
    )
    yield "descriptor", composer.descriptor_doc
    for row in rows:
        data = {key_of[name]: _value(row.get(name), like) for name, like in examples.items()}
        yield "event", composer.compose_event(data, dict.fromkeys(data, time.time()))


def _rows(results: Mapping[str, Document]) -> list[Document]:
    if calibration := results.get("calibration"):
        return [{"calibration": calibration["id"], **_warnings([calibration])}]
    fit, mueller = results.get("fit", {}), results.get("mueller", {})
    series = fit if "by" in fit else mueller
    if (by := series.get("by", INCIDENCE)) == INCIDENCE and series is mueller:
        return [_row(fit, mueller)]
    count = len(series["groups"])
    none: list[Document] = [{}] * count
    fits, muellers = (
        each["groups"] if len(each.get("groups", ())) == count else none for each in (fit, mueller)
    )
    return [{**_row(f, m), by: (f or m)[by]} for f, m in zip(fits, muellers, strict=True)]


def _row(fit: Document, mueller: Document) -> Document:
    """One scan. If it is over the incidence, that is the first axis of each Mueller array."""
    row = keys.result_values(mueller) | keys.result_values(fit) | _warnings([fit, mueller])
    row["error"] = fit.get("error", "")
    groups = mueller.get("groups", [mueller])
    if bands := fit.get("bands") or groups[0].get("bands"):
        row["band_frequency_thz"] = _floats([band["frequency_thz"] for band in bands])
    if "bands" in fit:
        row |= {f"band_{name}": _floats(each) for name, each in keys.fit_bands(fit).items()}
    if "bands" in groups[0]:
        found = [keys.mueller_bands(each) | keys.matrix_bands(each) for each in groups]
        for name, like in {k: v for each in found for k, v in each.items()}.items():
            stacked = _floats([each.get(name, np.full(np.shape(like), np.nan)) for each in found])
            row[f"mueller_{name}"] = stacked if "groups" in mueller else stacked[0]
    if "groups" in mueller:
        row[f"mueller_{INCIDENCE}"] = _floats([each[INCIDENCE] for each in groups])
    return row


def _warnings(results: list[Document]) -> Document:
    def joined(key: str) -> str:
        return " ".join(dict.fromkeys(text for each in results for text in each.get(key, ())))

    return {key: joined(key) for key in ("warnings", "warning_codes")}


def _floats(values: Any) -> Any:
    return np.array(values, dtype=np.float64)


def _described(name: str, value: Any) -> Document:
    about: Document = {"source": "the analysis of this run", "shape": list(np.shape(value))}
    if isinstance(value, str | bool):
        return {**about, "dtype": "string" if isinstance(value, str) else "boolean"}
    stem = name.removesuffix("_total_sd").removesuffix("_statistical_sd")
    if "_per_" not in stem and (unit := _UNITS.get(stem.rpartition("_")[2])):
        about["units"] = unit
    if not isinstance(value, np.ndarray):
        return {**about, "dtype": "number"}
    dims = [INCIDENCE] if name.endswith(INCIDENCE) else [INCIDENCE, "frequency_thz"]
    dims += [f"{kind}_element" for kind in ("matrix", "jones") if f"mueller_{kind}" in name]
    kind = "<f8" if value.size > _MOST_IN_TABLE else "|O8"
    return {**about, "dtype": "array", "dtype_numpy": kind, "dims": dims[-value.ndim :]}


def _value(value: Any, like: Any) -> Any:
    """A value of the same type in every event, also where a scan of a series has none."""
    if isinstance(like, str | bool):
        return type(like)(value or type(like)())
    return np.full(np.shape(like), math.nan if value is None else value, np.float64).tolist()
