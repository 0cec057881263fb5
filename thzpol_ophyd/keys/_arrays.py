"""How arrays over a polarimeter's bands stand in events: as one key, or a key for each element."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Floats, Numbers
from ..optics import AnalyzerStates, Wheel
from ._names import sd_key, state_keys, stokes_key


@dataclass(frozen=True)
class ArrayKeys:
    """The data keys of one array of this shape. If it `is_whole`, one key holds all of it.

    A page of events, or a stream's columns, give the array a leading axis of points.
    """

    names: list[str]
    shape: tuple[int, ...]
    is_whole: bool

    def describe(self, **about: Any) -> dict[str, dict[str, Any]]:
        if self.is_whole:
            about |= {"dtype": "array", "dtype_numpy": "<f8", "shape": list(self.shape)}
        return {name: {"dtype": "number", "shape": [], **about} for name in self.names}

    def pack(self, values: Floats) -> dict[str, Any]:
        if self.is_whole:
            return {self.names[0]: np.array(values, dtype=np.float64)}
        flat = values.reshape(*values.shape[: -len(self.shape)], -1)
        return dict(zip(self.names, flat.T.tolist(), strict=True))

    def unpack(self, data: Mapping[str, Any]) -> Floats:
        if self.is_whole:
            return np.asarray(data[self.names[0]], dtype=np.float64)
        flat = np.array([data[name] for name in self.names], dtype=np.float64).T
        return flat.reshape(*flat.shape[:-1], *self.shape)


def band_keys(quantity: str, states: AnalyzerStates | Wheel) -> ArrayKeys:
    """Those of a value in each band: `dolp_230ghz` and so on, or `dolp` for a spectrum."""
    is_whole = isinstance(states, AnalyzerStates) and states.reads_spectra
    names = [quantity] if is_whole else [stokes_key(quantity, band) for band in states.bands]
    return ArrayKeys(names, (len(states.bands),), is_whole)


class ReadingKeys:
    """The keys of a polarimeter's intensities or fields, and of their uncertainties."""

    def __init__(self, device: str, states: AnalyzerStates) -> None:
        if states.reads_spectra:
            fields = ("field_re", "field_im", "field_sd")
            kinds = fields if states.coherent else ("intensity", "intensity_sd")
            names = [[f"{device}_{kind}"] for kind in kinds]
        else:
            names = [each := state_keys(device, states), [*map(sd_key, each)]]
        shape = len(states.bands), len(states.states)
        self.parts = [ArrayKeys(each, shape, states.reads_spectra) for each in names]
        self.names = [name for each in names for name in each]
        self._is_complex = len(names) == 3

    def pack(self, values: Numbers, sd: Floats) -> dict[str, Any]:
        arrays = (values.real, values.imag, sd) if self._is_complex else (values, sd)
        packed = (part.pack(each) for part, each in zip(self.parts, arrays, strict=True))
        return {key: value for part in packed for key, value in part.items()}

    def unpack(self, data: Mapping[str, Any]) -> tuple[Numbers, Floats]:
        *values, sd = (part.unpack(data) for part in self.parts)
        return values[0] + 1j * values[1] if self._is_complex else values[0], sd
