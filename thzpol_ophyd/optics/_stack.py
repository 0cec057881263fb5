"""Real layers at any angle of incidence: surfaces, echoes, absorption and coherent stacks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Complexes, Floats
from ._jones import C_MM_THZ, jones_stokes, linear_field, matrix_of, rotate
from ._matrix import Matrix
from ._passband import Passband
from ._waves import Layer, Waves, mixed_waves, normal_wavenumber, unmixed_waves

_VACUUM_PERMITTIVITY_F_PER_M = 8.8541878188e-12


class Incidence(NamedTuple):
    """How a beam meets layers that are turned by `turn_deg` about their normal. Arrays broadcast.

    At a turn of 0°, the layers' own 0° lies in the plane of incidence, as p light does.
    """

    angle_deg: ArrayLike = 0.0
    turn_deg: ArrayLike = 0.0
    reflection: bool = False


NORMAL = Incidence()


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


def _vacuum_phase_rad(frequency_thz: ArrayLike, thickness_mm: ArrayLike) -> Floats:
    return np.asarray(np.multiply(2 * np.pi / C_MM_THZ, thickness_mm) * np.asarray(frequency_thz))


def slab_transmission(
    frequency_thz: ArrayLike, index: ArrayLike, thickness_mm: ArrayLike
) -> Complexes:
    """Field transmission of a slab in air, with all its echoes. Arguments broadcast."""
    n = np.asarray(index)
    reflectance = ((n - 1) / (n + 1)) ** 2
    one_pass = np.exp(1j * n * _vacuum_phase_rad(frequency_thz, thickness_mm))
    return np.asarray((1 - reflectance) * one_pass / (1 - reflectance * one_pass**2))


def complex_index(index: ArrayLike, alpha_per_cm: ArrayLike, frequency_thz: ArrayLike) -> Complexes:
    """The index n + iκ of a medium that absorbs `alpha_per_cm` of the power."""
    alpha_per_mm = 0.1 * np.asarray(alpha_per_cm)
    kappa = alpha_per_mm * C_MM_THZ / (4 * np.pi * np.asarray(frequency_thz))
    return np.asarray(index + 1j * kappa)


def with_carriers(
    index: ArrayLike, conductivity_s_per_m: ArrayLike, scattering_time_fs: ArrayLike, at_thz: Floats
) -> Complexes:
    """The complex index of a medium with free carriers, by Drude's model.

    >>> round(float(with_carriers(1, 4e7, 0, np.array(1.0)).imag))
    600
    """
    rad_per_s = 2e12 * np.pi * at_thz
    lag_rad = 1e-15 * rad_per_s * np.asarray(scattering_time_fs)
    conductivity = np.divide(conductivity_s_per_m, 1 - 1j * lag_rad)
    added = 1j * conductivity / (_VACUUM_PERMITTIVITY_F_PER_M * rad_per_s)
    return np.asarray(np.sqrt(np.square(index) + added))


def layers_jones(
    layers: Sequence[Layer],
    frequency_thz: Floats,
    incidence: Incidence = NORMAL,
    prism_index: ArrayLike = 1.0,
    *,
    has_faces: bool = True,
) -> Complexes:
    """The Jones matrix for (p, s) of one coherent multilayer, between a prism or air and air.

    Layers that do not have faces reflect nothing, and are the paper's ideal retarders.
    """
    return matrix_of(*layers_elements(layers, frequency_thz, incidence, prism_index, has_faces))


def layers_elements(
    layers: Sequence[Layer],
    frequency_thz: Floats,
    incidence: Incidence,
    prism_index: ArrayLike,
    has_faces: bool,
) -> tuple[Any, Any, Any, Any]:
    """The elements of `layers_jones`, row by row. Those that mix p and s may be a plain 0."""
    angle = np.radians(incidence.angle_deg)
    along = np.multiply(prism_index, np.sin(angle))
    media = [Layer(0.0, 1.0), *reversed(layers), Layer(0.0, prism_index)]
    inner_rad = (_vacuum_phase_rad(frequency_thz, each.thickness_mm) for each in media[1:-1])
    pairs = list(zip(media, (0.0, *inner_rad, 0.0), strict=True))

    def leaving(waves: Iterator[Waves]) -> Any:
        if not has_faces:
            return reduce(mul, (each.forward_pass for each in waves))
        transmitted, reflected = _solved(waves, media)
        return reflected if incidence.reflection else transmitted

    is_square = not (np.any(along) or np.any(incidence.turn_deg))
    if all(each.extraordinary is None or (is_square and _is_aligned(each)) for each in layers):
        # Then p and s never mix, and each needs numbers in place of matrices.
        of_p, of_s = (
            leaving(unmixed_waves(_index_met(m, is_p), along, rad, is_p=is_p) for m, rad in pairs)
            for is_p in (True, False)
        )
        fields = Matrix(of_p, 0, 0, of_s)
    else:
        fields = leaving(mixed_waves(m, along, rad, incidence.turn_deg) for m, rad in pairs)
    # Of p light, the cosine of its angle lies in the layers' plane. A reflection reverses that.
    cos_in = np.cos(angle)
    cos_out = -cos_in if incidence.reflection else normal_wavenumber(1.0, along)
    return fields.xx * (cos_in / cos_out), fields.xy / cos_out, fields.yx * cos_in, fields.yy


def _is_aligned(layer: Layer) -> bool:
    return layer.axis_deg % 90 == 0 and not np.any(layer.elevation_deg)


def _index_met(layer: Layer, is_p: bool) -> ArrayLike:
    is_ordinary = is_p == (layer.axis_deg % 180 == 0)
    return layer.ordinary if is_ordinary or layer.extraordinary is None else layer.extraordinary


def _solved(waves: Iterator[Waves], media: Sequence[Layer]) -> tuple[Any, Any]:
    """The transmitted and the reflected E per unit of incident E. The last medium comes first.

    It carries the admittance of all that lies behind a face, and never a wave that grows. So it is
    stable in metals and in evanescent gaps, where a product of transfer matrices overflows.
    """
    last = next(waves)
    behind, transmitted = last.forward, last.forward_pass
    for place, (forward, backward, forward_pass, backward_pass) in enumerate(waves, 1):
        reflected = 1 / (behind - backward) * (forward - behind)
        transmitted = transmitted * (1 + reflected)
        if place == len(media) - 1:
            break
        transmitted, behind = transmitted * forward_pass, forward
        if not media[place].thick:
            echo = backward_pass * reflected * forward_pass
            echo = echo if media[place].echo_share is None else media[place].echo_share * echo
            share = 1 / (1 + echo)
            transmitted, behind = transmitted * share, (forward + backward * echo) * share
    return transmitted, reflected


def stack_jones(
    plates: Sequence[Plate], frequency_thz: ArrayLike, echoes: bool = True
) -> Complexes:
    """The Jones matrix of a stack of plates in air, at each frequency. See `layers_jones`."""
    at_thz = np.asarray(frequency_thz, dtype=np.float64)
    layers = [] if plates else [Layer(0.0, 1.0)]
    for plate in plates:
        if plate.gap_mm and echoes:
            layers.append(Layer(plate.gap_mm, 1.0))
        layers.append(Layer(plate.thickness_mm, *plate.indices(at_thz), plate.axis_deg))
    return layers_jones(layers, at_thz, has_faces=echoes).reshape(*at_thz.shape, 2, 2)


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
