"""One stream of a run as Tiled adapters: a table of its scalars, and its arrays."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from tiled.adapters.array import ArrayAdapter
from tiled.adapters.mapping import MapAdapter
from tiled.adapters.table import TableAdapter
from tiled.structures.array import ArrayStructure, BuiltinDtype
from tiled.structures.table import TableStructure

from ..._util.plain import plain_json
from ...errors import CatalogError
from ..journal import Document, Journal, RawRows, raw_file, stream_name, unserved_files_warning
from ._columns import StreamColumns
from ._names import TABLE
from ._rows import RowShaper
from ._specs import STREAM_SPECS

# A client fetches a large array in pieces of about this size.
_CHUNK_BYTES = 50_000_000

# Where each point's array is, by the point's number.
_Places = dict[int, tuple[RawRows, int]]


def stream_adapter(journal: Journal, stream: str) -> Any:
    """The stream as its journal holds it now. Of a point that was repeated, the last one counts."""
    shaper, columns, external = RowShaper(), StreamColumns(), _ExternalArrays(journal)
    for name, doc in journal.documents([stream]):
        if name != "descriptor" or stream_name(doc) == stream:
            external.note(name, doc)
            for pair in shaper(name, doc):
                columns.add(*pair)
    if not columns.descriptors:
        raise CatalogError(f"{journal.path} is damaged: the stream {stream} cannot be read")
    parts = external.adapters(sorted(set(columns.seq_nums)))
    scalars, arrays = columns.take()
    if scalars:
        table = pd.DataFrame(scalars)
        described = {key: about for key in scalars if (about := columns.described(key))}
        parts[TABLE] = TableAdapter([table], TableStructure.from_pandas(table), metadata=described)
    for key, values in arrays.items():
        about = columns.described(key)
        parts[key] = ArrayAdapter.from_array(values, dims=columns.dims(values), metadata=about)
    metadata = columns.metadata()
    if journal.warnings:
        metadata["journal_warnings"] = journal.warnings
    if external.warnings:
        metadata["external_files"] = external.warnings
    return MapAdapter(parts, metadata=metadata, specs=STREAM_SPECS)


class _ExternalArrays:
    """Gathers from a stream's documents where the arrays are that its events do not hold."""

    def __init__(self, journal: Journal) -> None:
        self.warnings: dict[str, str] = {}
        self._folder = journal.folder
        self._described: Document = {}
        self._resources: dict[str, Document] = {}
        self._places: dict[str, _Places] = {}

    def note(self, name: str, doc: Document) -> None:
        if name == "descriptor":
            self._described = {k: v for k, v in doc["data_keys"].items() if v.get("external")}
        elif name in ("resource", "stream_resource"):
            self._resources[doc["uid"]] = doc
        elif name == "stream_datum" and (resource := self._resources.get(doc["stream_resource"])):
            key = str(resource.get("data_key"))
            if key in self._described and not unserved_files_warning(self._folder, resource):
                self._note_places(key, resource, doc)

    def adapters(self, seq_nums: Iterable[int]) -> dict[str, Any]:
        """An adapter for each array that can be read, with a row for each of these points."""
        for key in self._described.keys() - self._places.keys():
            for resource in self._resources.values():
                warning = unserved_files_warning(self._folder, {"data_key": key, **resource})
                if warning and resource.get("data_key", key) == key:
                    self._folder.warn_once(self.warnings.setdefault(key, warning))
        return {
            key: _RawAdapter(key, places, list(seq_nums) or sorted(places), self._described[key])
            for key, places in self._places.items()
        }

    def _note_places(self, key: str, resource: Document, datum: Document) -> None:
        path = raw_file(self._folder, resource)
        assert path is not None
        shape = tuple(self._described[key].get("shape") or ())
        rows = RawRows(path, str(resource.get("parameters", {}).get("dataset")), shape)
        places = self._places.setdefault(key, {})
        first = (datum.get("seq_nums") or {}).get("start") or len(places) + 1
        indices = range(datum["indices"].get("start", 0), datum["indices"].get("stop", 0))
        places.update(zip(itertools.count(first), ((rows, index) for index in indices)))


class _RawAdapter(ArrayAdapter):  # type: ignore[misc]
    """An array in raw files, of which a request reads only the points that it asks for."""

    def __init__(self, key: str, places: _Places, seq_nums: list[int], about: Document) -> None:
        self._key, self._places, self._seq_nums = key, places, seq_nums
        self._dtype = np.dtype(about.get("dtype_numpy") or float)
        self._shape = tuple(about.get("shape") or ())
        step = max(1, _CHUNK_BYTES // max(1, self._dtype.itemsize * math.prod(self._shape)))
        along = tuple(
            len(seq_nums[first : first + step]) for first in range(0, len(seq_nums), step)
        )
        structure = ArrayStructure(
            BuiltinDtype.from_numpy_dtype(self._dtype),
            chunks=(along, *((size,) for size in self._shape)),
            shape=(len(seq_nums), *self._shape),
        )
        super().__init__(None, structure)

    def metadata(self) -> Document:
        """The attributes that the first file gives to the array, such as its sample rate."""
        files = [rows for rows, _ in itertools.islice(self._places.values(), 1)]
        return dict(plain_json(files[0].attributes())) if files else {}

    def read(self, slice: Any = ()) -> Any:
        index = tuple(slice or ())
        if not index or index[0] is Ellipsis:
            return self._points(self._seq_nums)[index]
        chosen = self._seq_nums[index[0]]
        if isinstance(chosen, int):
            return self._points([chosen])[0][index[1:]]
        return self._points(chosen)[:, *index[1:]]

    def read_block(self, block: Any, slice: Any = ()) -> Any:
        sizes = self.structure().chunks[0]
        first = sum(sizes[: block[0]])
        return self._points(self._seq_nums[first : first + sizes[block[0]]])[tuple(slice or ())]

    def _points(self, seq_nums: Sequence[int]) -> Any:
        if lost := [number for number in seq_nums if number not in self._places]:
            raise CatalogError(f"the journal does not say where point {lost[0]} of {self._key} is")
        found = []
        places = (self._places[number] for number in seq_nums)
        for rows, group in itertools.groupby(places, lambda place: place[0]):
            found += rows.read([index for _, index in group])
        return np.array(found, self._dtype).reshape(len(found), *self._shape)
