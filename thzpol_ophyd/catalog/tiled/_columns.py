"""A stream's events gathered into the parts that Bluesky's `TiledWriter` gives it in Tiled."""

import array
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.plain import plain_json
from ..journal import Document, Journal, stream_name
from ._rows import RowShaper


class StreamColumns:
    """One stream's descriptors and events, as `RowShaper` has prepared them, by column."""

    def __init__(self) -> None:
        self.descriptors: list[Document] = []
        self._columns: dict[str, Any] = {}
        self._dims_by_size: dict[int, str] = {}

    @property
    def seq_nums(self) -> Sequence[int]:
        numbers: Sequence[int] = self._columns.get("seq_num", ())
        return numbers

    def add(self, name: str, doc: Document) -> None:
        if name == "descriptor":
            self.descriptors.append(doc)
            return
        row = {"seq_num": doc["seq_num"], "time": doc["time"], **doc["data"]}
        row.update({f"ts_{key}": stamp for key, stamp in doc["timestamps"].items()})
        if not self._columns:
            # An array of doubles takes a quarter of the memory of a list.
            self._columns = {
                k: array.array("d") if type(v) is float else [] for k, v in row.items()
            }
        for key, value in row.items():
            self._columns[key].append(value)

    def metadata(self) -> Document:
        """The stream's metadata: its first descriptor, and the configuration of any later one."""
        first, *later = self.descriptors
        metadata = {k: v for k, v in first.items() if k not in ("name", "object_keys", "run_start")}
        if later:
            kept = ("uid", "time", "configuration")
            metadata["_config_updates"] = [{k: doc[k] for k in kept if k in doc} for doc in later]
        return dict(plain_json(metadata))

    def described(self, key: str) -> Document:
        return dict(plain_json(self.descriptors[0]["data_keys"].get(key, {})))

    def take(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The scalar columns and the arrays so far, which are then forgotten.

        Of a point that was repeated, the last one counts.
        """
        _, from_end = np.unique(self.seq_nums[::-1], return_index=True)
        rows = len(self.seq_nums) - 1 - from_end
        scalars, arrays = {}, {}
        for key, values in self._columns.items():
            if (about := self.described(key)).get("dtype") == "array":
                arrays[key] = _stacked([values[row] for row in rows], about.get("dtype_numpy"))
            else:
                scalars[key] = np.asarray(values)[rows]
        self._columns = {}
        return scalars, arrays

    def dims(self, values: Any) -> tuple[str, ...]:
        """Names for an array's dimensions, which arrays of the same size share."""
        dims = ["time"]
        for size in values.shape[1:]:
            dim = self._dims_by_size.setdefault(size, f"dim_int_{len(self._dims_by_size) + 1}")
            dims.append(f"{dim}_{len(dims)}" if dim in dims else dim)
        return tuple(dims)


def stream_columns(journal: Journal, stream: str) -> tuple[Document, dict[str, Any]]:
    """A stream's descriptor, and every column that its events hold."""
    shaper, columns = RowShaper(), StreamColumns()
    for name, doc in journal.documents([stream]):
        if name != "descriptor" or stream_name(doc) == stream:
            for pair in shaper(name, doc):
                columns.add(*pair)
    scalars, arrays = columns.take()
    return columns.descriptors[0], {"seq_num": [], "time": [], **scalars, **arrays}


def _stacked(rows: Sequence[list[Any]], dtype: str | None) -> Any:
    """Rows of different lengths are filled up with NaN, and what is no array at all is text."""
    longest = max(map(len, rows))
    if any(len(row) < longest for row in rows):
        rows, dtype = [[*row, *[math.nan] * (longest - len(row))] for row in rows], None
    try:
        stacked = np.array(rows, dtype)
    except (ValueError, TypeError, OverflowError):
        return np.array([str(row) for row in rows])
    return stacked.astype(str) if stacked.dtype.kind == "O" else stacked
