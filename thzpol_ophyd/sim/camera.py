"""The paper's visible-light set-up: the bench's plates at 516 nm, before a polarization camera."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from .._util.arrays import Floats
from ..config import Simulation
from ..drivers import Context
from ..errors import InputError
from ..model import Model
from ._drivers import SimDriver
from ._mueller import mueller_of, through
from .samples import two_axes

__all__ = ["SimCamera"]

_WAVELENGTH_MM = 516e-6
_FULL_WELL_ELECTRONS = 10_000
_EXPOSURE = 0.8
_LEAK_FIELD = 0.06


def _visible_mueller(truth: Simulation) -> Floats:
    if truth.specimen != "plates":
        return np.zeros((4, 4))
    jones = np.eye(2, dtype=complex)
    for plate in truth.plates:
        waves = plate.thickness_mm * plate.delta_n_visible / _WAVELENGTH_MM
        jones = two_axes(1, np.exp(2j * np.pi * waves), plate.axis_deg) @ jones
    return mueller_of(jones)


class SimCamera(SimDriver):
    """A mosaic camera behind the bench's plates.

    They are ideal retarders here, since their echoes would need the thickness to nanometres.
    """

    class Options(Model):
        rows: int = Field(256, ge=2, le=4096, multiple_of=2)
        columns: int = Field(306, ge=2, le=4096, multiple_of=2)
        bits: Literal[8, 12, 16] = 12
        width_mm: float = Field(8.4, gt=0)

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self._options = options
        simulation = self.bench.config.simulation
        beyond_plates = simulation.wire_grid or simulation.rotator or simulation.depolarization
        if simulation.specimen not in ("plates", "opaque") or beyond_plates or simulation.model:
            raise InputError(f"{context.name}: the simulated camera sees only a specimen of plates")
        layout_deg = np.ravel(context.config.devices.camera.layout_deg)
        leak = 0.0 if simulation.ideal else _LEAK_FIELD
        self._analyzers = np.array([mueller_of(two_axes(1, leak, deg))[0] for deg in layout_deg])

    def shape(self) -> tuple[int, int]:
        return self._options.rows, self._options.columns

    def bits(self) -> int:
        return self._options.bits

    def frame(self) -> NDArray[np.unsignedinteger]:
        bench, (rows, columns) = self.bench, self.shape()
        angle_deg, x_mm, y_mm = (float(bench.position(name)) for name in ("rotation", "x", "y"))
        source = np.array([1.0, 1.0, 0.0, 0.0])
        truth = bench.truth()
        if bench.part == "sample" and any(bench.geometry(np.array(bench.clock.now_s()))):
            raise InputError(f"{self._name}: the simulated camera sees only straight through")
        elements = {"sample": _visible_mueller(truth), "polarizer": mueller_of(two_axes(1, 0, 0))}
        element = elements.get(bench.part, np.eye(4))
        behind, beside = (
            np.tile((self._analyzers @ light).reshape(2, 2), (rows // 2, columns // 2))
            for light in (through(element, source, angle_deg), source)
        )
        row, column = np.ogrid[:rows, :columns]
        across = (column - (columns - 1) / 2 - 1j * (row - (rows - 1) / 2)) / columns
        place_mm = np.asarray(across * self._options.width_mm + complex(x_mm, y_mm), complex)
        place_mm -= complex(*truth.centre_mm)
        place_mm *= np.exp(-1j * np.radians(angle_deg))
        covered = np.maximum(abs(place_mm.real), abs(place_mm.imag)) <= truth.size_mm / 2
        share = _EXPOSURE * np.where(covered | (bench.part != "sample"), behind, beside).clip(0)
        if truth.has_noise:
            share = bench.rng.poisson(share * _FULL_WELL_ELECTRONS) / _FULL_WELL_ELECTRONS
        codes = np.rint(share.clip(0, 1) * (2 ** self.bits() - 1))
        return np.asarray(codes, np.uint8 if self.bits() == 8 else np.uint16)
