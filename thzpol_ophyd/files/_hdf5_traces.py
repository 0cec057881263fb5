"""The measurements in a dotTHz file (.thz) or a TeraView project (.tprj)."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._util.arrays import Floats
from ..errors import InputError
from ._text import MEGABYTE
from .delimited import LENGTH_MM, squash, stated_unit

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
LIMIT_BYTES = 2_000 * MEGABYTE

_MAX_VALUES = 2_000_000
# HDF5 says the first of another process's file, and the second of this one's.
_OPEN_ELSEWHERE = re.compile("already open for write|file locking flag")
# ATR is attenuated total reflection.
_REFLECTION = re.compile(r"reflect|\bATR\b", re.I)
_TERAVIEW_SPECTRA = "TerapulseDocument/Measurements/Spectra Data"


@dataclass(frozen=True)
class Measurement:
    """A sample's trace and its references in an HDF5 file.

    Each of `traces` loads a time in ps and a signal, while the file is open.
    """

    traces: dict[str, Callable[[], tuple[Floats, Floats]]]
    thickness_mm: float | None = None
    reference_is_solid: bool = False
    is_reflection: bool = False


@contextlib.contextmanager
def open_measurements(path: Path) -> Iterator[dict[str, Measurement]]:
    # pydotthz changes the process's warning filters when it is imported.
    with warnings.catch_warnings(action="ignore"):
        from pydotthz import DotthzFile

    try:
        with DotthzFile(path, "r", locking=False) as file:
            found = _teraview(file.file) if _TERAVIEW_SPECTRA in file.file else _dotthz(file)
            found = {name: each for name, each in found.items() if each.traces}
            if not found:
                raise InputError(f"{path}: is HDF5, but holds no dotTHz or TeraView measurement")
            yield found
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        if _OPEN_ELSEWHERE.search(str(error)):
            raise InputError(
                f"{path}: is open in another program, or in this one; close it there. If a program "
                "crashed while it had the file open, HDF5's `h5clear -s` frees it"
            ) from None
        raise InputError(f"{path}: the HDF5 file is cut off or damaged: {error}") from None


def _dotthz(file: Any) -> dict[str, Measurement]:
    found = {}
    for name, measurement in file.items():
        if "dsDescription" not in measurement.group.attrs:
            continue
        datasets = measurement.datasets
        stored = [alias for alias in datasets if datasets.mapping[alias] in measurement.group]
        thickness_mm = _thicknesses_mm(measurement.metadata)
        found[name] = Measurement(
            {alias: partial(_load_pair, datasets[alias]) for alias in stored},
            thickness_mm.get("sample"),
            thickness_mm.get("reference", 0) > 0,
            bool(_REFLECTION.search(str(measurement.group.attrs.get("mode")))),
        )
    return found


def _thicknesses_mm(metadata: Any) -> dict[str, float]:
    found = {}
    for key in metadata:
        words = squash(key)
        # Programs leave attributes empty, or describe more than they store.
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if "thickness" in words:
                size = float(metadata[key]) * (stated_unit(key, LENGTH_MM) or 1.0)
                found["reference" if words.startswith("ref") else "sample"] = size
    return found


def _teraview(file: Any) -> dict[str, Measurement]:
    found: dict[str, Measurement] = {}
    for number, group in enumerate(sorted(file[_TERAVIEW_SPECTRA].values(), key=_label), 1):
        parts = {"Sample": "sample", "Reference": "Current Reference/sample"}
        found[f"{number}:{_label(group)}"] = Measurement(
            {name: partial(_load_xy, group[part]) for name, part in parts.items() if part in group}
        )
    return found


def _label(group: Any) -> str:
    return str(np.ravel(group["sample"].attrs["SampleName"])[0])


def _load(dataset: Any) -> Floats:
    if (dataset.size or 0) > _MAX_VALUES:
        raise InputError(
            f"{dataset.file.filename}: too large: {dataset.name} has over {_MAX_VALUES:,} values"
        )
    return np.asarray(dataset[()], dtype=np.float64)


def _load_pair(dataset: Any) -> tuple[Floats, Floats]:
    values = _load(dataset)
    if values.ndim != 2 or 2 not in values.shape:
        raise InputError(
            f"{dataset.file.filename}: {dataset.name} has shape {values.shape}, not time and signal"
        )
    time_ps, signal = values.T if values.shape[1] == 2 else values
    return time_ps, signal


def _load_xy(group: Any) -> tuple[Floats, Floats]:
    time_ps, signal = np.stack([_load(group[name]).ravel() for name in ("xdata", "ydata")])
    return time_ps, signal
