"""Real plates at normal incidence: surfaces, echoes, absorption and coherent stacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Complexes, Floats
from ._jones import (
    C_MM_THZ,
    diagonal_jones,
    jones_stokes,
    linear_field,
    rotate,
)
from ._passband import Passband


@dataclass(frozen=True)
class Plate:
    """A uniaxial plate, `gap_mm` of air behind the one before it. Absorption is of power."""

    thickness_mm: float
    n_ordinary: float
    delta_n: float
    axis_deg: float = 0.0
    gap_mm: float = 0.0
    alpha_ordinary_per_cm: float = 0.0
    alpha_extraordinary_per_cm: float = 0.0

    def indices(self, frequency_thz: Floats) -> tuple[Complexes, Complexes]:
        """The complex ordinary and extraordinary indices."""
        n_extraordinary = self.n_ordinary + self.delta_n
        return (
            complex_index(self.n_ordinary, self.alpha_ordinary_per_cm, frequency_thz),
            complex_index(n_extraordinary, self.alpha_extraordinary_per_cm, frequency_thz),
        )


def optical_path_mm(plates: Sequence[Plate]) -> float:
    """The longest single pass through a stack, which sets how close its echo fringes lie."""
    return sum(p.thickness_mm * (p.n_ordinary + max(p.delta_n, 0)) + p.gap_mm for p in plates)


def _phase(frequency_thz: ArrayLike, index: ArrayLike, thickness_mm: ArrayLike) -> Complexes:
    path_mm = np.multiply(index, thickness_mm)
    return np.asarray(2 * np.pi * np.asarray(frequency_thz) * path_mm / C_MM_THZ, np.complex128)


def slab_transmission(
    frequency_thz: ArrayLike, index: ArrayLike, thickness_mm: ArrayLike
) -> Complexes:
    """Field transmission of a slab in air, with all its echoes. Arguments broadcast."""
    n = np.asarray(index)
    reflectance = ((n - 1) / (n + 1)) ** 2
    one_pass = np.exp(1j * _phase(frequency_thz, n, thickness_mm))
    return np.asarray((1 - reflectance) * one_pass / (1 - reflectance * one_pass**2))


@dataclass(frozen=True)
class Layer:
    """A slab with a complex index along each of two axes. Its arrays broadcast over frequency."""

    thickness_mm: ArrayLike
    ordinary: ArrayLike
    extraordinary: ArrayLike
    axis_deg: float = 0.0


def complex_index(index: ArrayLike, alpha_per_cm: ArrayLike, frequency_thz: ArrayLike) -> Complexes:
    """The index n + iκ of a medium that absorbs `alpha_per_cm` of the power."""
    alpha_per_mm = 0.1 * np.asarray(alpha_per_cm)
    kappa = alpha_per_mm * C_MM_THZ / (4 * np.pi * np.asarray(frequency_thz))
    return np.asarray(index + 1j * kappa)


def layers_jones(
    layers: Sequence[Layer], frequency_thz: Floats, echoes: bool = True, *, faces: bool = False
) -> Complexes:
    """The Jones matrix of layers in air, as one coherent multilayer, at each frequency.

    Without `echoes` the layers have no surfaces, and are the paper's ideal retarders. With `faces`
    they still lose what each face reflects, as the first pulse of a trace does.
    """
    if not echoes:
        jones = np.eye(2, dtype=np.complex128)
        for layer in layers:
            passes = aligned_transmissions([replace(layer, axis_deg=0.0)], frequency_thz, False)
            indices = (np.asarray(n if faces else 1) for n in (layer.ordinary, layer.extraordinary))
            kept = (each * 4 * n / (n + 1) ** 2 for each, n in zip(passes, indices, strict=True))
            jones = rotate(diagonal_jones(*kept), layer.axis_deg) @ jones
        return jones
    if all(layer.axis_deg % 90 == 0 for layer in layers):
        return diagonal_jones(*aligned_transmissions(layers, frequency_thz))
    total = reduce(np.matmul, (_transfer_matrix(layer, frequency_thz) for layer in layers))
    # With air on both sides, the incident field is half the sum of the four 2×2 blocks times the
    # transmitted field.
    blocks = total.reshape(*total.shape[:-2], 2, 2, 2, 2).sum(axis=(-4, -2))
    return np.asarray(2 * np.linalg.inv(blocks), dtype=np.complex128)


def aligned_transmissions(
    layers: Sequence[Layer], frequency_thz: Floats, echoes: bool = True
) -> tuple[Complexes, Complexes]:
    """The field transmission along and across a stack whose layers are co-axial or crossed.

    The two polarizations then never mix, and each sees an isotropic multilayer.
    """

    def transmission(is_along: bool) -> Complexes:
        indices = [
            np.asarray(
                each.ordinary if is_along == (each.axis_deg % 180 == 0) else each.extraordinary
            )
            for each in layers
        ]
        if echoes and len(layers) == 1:
            return slab_transmission(frequency_thz, indices[0], layers[0].thickness_mm)
        phases = [
            _phase(frequency_thz, index, layer.thickness_mm)
            for index, layer in zip(indices, layers, strict=True)
        ]
        if not echoes:
            return np.asarray(np.exp(1j * reduce(np.add, phases)))
        # Carry a unit transmitted wave's E and H from the last face back to the first.
        e = h = np.ones(1, dtype=np.complex128)
        for index, phase in zip(indices[::-1], phases[::-1], strict=True):
            ahead = np.exp(-1j * phase)
            cos, minus_i_sin = (ahead + 1 / ahead) / 2, (ahead - 1 / ahead) / 2
            e, h = cos * e + minus_i_sin * h / index, minus_i_sin * index * e + cos * h
        return np.asarray(2 / (e + h))

    return transmission(True), transmission(False)


def _transfer_matrix(layer: Layer, frequency_thz: Floats) -> Complexes:
    """The 4×4 matrix that carries (E, H) from a layer's back face to its front."""
    arrays = np.broadcast_arrays(
        layer.ordinary, layer.extraordinary, frequency_thz, layer.thickness_mm
    )
    index = np.stack(arrays[:2])
    phase = _phase(frequency_thz, index, layer.thickness_mm)
    cos, e_from_h, h_from_e = (
        rotate(diagonal_jones(*block), layer.axis_deg)
        for block in (np.cos(phase), -1j * np.sin(phase) / index, -1j * np.sin(phase) * index)
    )
    return np.block([[cos, e_from_h], [h_from_e, cos]])


def stack_jones(
    plates: Sequence[Plate], frequency_thz: ArrayLike, echoes: bool = True
) -> Complexes:
    """The Jones matrix of a stack of plates in air, at each frequency. See `layers_jones`."""
    at_thz = np.asarray(frequency_thz, dtype=np.float64)
    layers = [] if plates else [Layer(0.0, 1.0, 1.0)]
    for plate in plates:
        if plate.gap_mm and echoes:
            layers.append(Layer(plate.gap_mm, 1.0, 1.0))
        layers.append(Layer(plate.thickness_mm, *plate.indices(at_thz), plate.axis_deg))
    return layers_jones(layers, at_thz, echoes).reshape(*at_thz.shape, 2, 2)


def band_stokes(
    plates: Sequence[Plate],
    passband: Passband,
    angle_deg: ArrayLike,
    input_deg: float = 0.0,
    echoes: bool = True,
) -> Floats:
    """(S0, S1, S2, S3) of unit linear light behind a stack at each stage angle, over a band."""
    frequency_thz, weight = passband.nodes(optical_path_mm(plates))
    turned = rotate(stack_jones(plates, frequency_thz, echoes), np.asarray(angle_deg)[..., None])
    return np.asarray(weight @ jones_stokes(np.matvec(turned, linear_field(input_deg))))
