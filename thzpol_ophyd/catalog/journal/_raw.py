"""The HDF5 files in a catalog's `raw` folder, which hold the large arrays of its runs."""

import collections
import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._util.uris import path_of_uri
from ...errors import CatalogError
from ._folder import Folder


def raw_file(folder: Folder, resource: Mapping[str, Any]) -> Path | None:
    """The file that a resource document names, if that lies in the folder's own `raw`."""
    if path := path_of_uri(str(resource.get("uri"))):
        with contextlib.suppress(OSError, ValueError):
            if (file := Path(path).resolve()).is_relative_to(folder.raw.resolve()):
                return file
    return None


def unserved_files_warning(folder: Folder, resource: Mapping[str, Any]) -> str | None:
    """What to tell the user of a detector's files that the catalog cannot read, if these are."""
    if resource.get("mimetype") == "application/x-hdf5" and raw_file(folder, resource):
        return None
    old_style = Path(str(resource.get("root", "")), str(resource.get("resource_path", "")))
    return (
        f"The data of {resource.get('data_key', 'a detector')} stay in external files, at "
        f"{resource.get('uri', old_style)}. The run's documents name them, but the catalog reads "
        f"only HDF5 files in {folder.raw}. Keep those files, and read them where they are."
    )


@dataclass(frozen=True)
class RawRows:
    """One dataset of a raw file, which holds an array of `shape` for each point."""

    path: Path
    dataset: str
    shape: tuple[int, ...]

    def read(self, indices: Sequence[int]) -> list[Any]:
        """These points' arrays. A missing or damaged file raises a `CatalogError` that names it."""
        if not self.path.is_file():
            raise CatalogError(f"the raw file {self.path} is missing: put it back to read it")
        try:
            with self._opened() as (dataset, missing):
                # A detector may store several frames for each point.
                frames = math.prod(self.shape) // math.prod(dataset.shape[1:])
                spans = [range(index * frames, (index + 1) * frames) for index in indices]
                for span in spans:
                    if span.stop > len(dataset) or not missing.isdisjoint(span):
                        raise ValueError(f"it ends before point {span.stop // frames} does")
                return [dataset[span.start : span.stop].reshape(self.shape) for span in spans]
        except (OSError, KeyError, RuntimeError, ValueError) as error:
            raise CatalogError(
                f"the raw file {self.path} is cut short or damaged: restore it ({error})"
            ) from None

    def attributes(self) -> dict[str, Any]:
        """The dataset's HDF5 attributes, which are none while its file cannot be read."""
        with contextlib.suppress(OSError, KeyError, RuntimeError), self._opened() as (dataset, _):
            return {k: v for k, v in dataset.attrs.items() if not isinstance(v, bytes)}
        return {}

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, set[int]]]:
        """The dataset, and the numbers of the frames that the file does not hold whole."""
        import h5py

        try:
            file, is_whole = h5py.File(self.path), True
        except OSError:
            # It is being written, its writer was killed, or it is cut short. Opened in this way,
            # HDF5 gives zeros for whatever lies beyond the end of the file.
            file, is_whole = h5py.File(self.path, swmr=True), False
        with file:
            dataset = file[self.dataset]
            yield dataset, set() if is_whole else _missing_frames(dataset, self.path.stat().st_size)


def _missing_frames(dataset: Any, file_bytes: int) -> set[int]:
    if not dataset.chunks:
        is_cut = (dataset.id.get_offset() or 0) + dataset.nbytes > file_bytes
        return set(range(len(dataset))) if is_cut else set()
    whole_chunks: collections.Counter[int] = collections.Counter()

    def count(chunk: Any) -> None:
        whole_chunks[chunk.chunk_offset[0]] += chunk.byte_offset + chunk.size <= file_bytes

    dataset.id.chunk_iter(count)
    depth, *sides = dataset.chunks
    needed = math.prod(
        math.ceil(n / side) for n, side in zip(dataset.shape[1:], sides, strict=True)
    )
    return {frame for frame in range(len(dataset)) if whole_chunks[frame - frame % depth] < needed}
