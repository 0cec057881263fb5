"""Jones calculus (Eq 10-18 of the paper). Arguments broadcast; matrices are the last two axes."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Complexes, Floats

C_MM_THZ = 0.299792458


def matrix_of(xx: ArrayLike, xy: ArrayLike, yx: ArrayLike, yy: ArrayLike) -> Complexes:
    entries = np.stack(np.broadcast_arrays(xx, xy, yx, yy), axis=-1).astype(np.complex128)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def diagonal_jones(along: ArrayLike, across: ArrayLike) -> Complexes:
    return matrix_of(along, 0, 0, across)


def rotator_jones(angle_deg: ArrayLike) -> Complexes:
    """An element that turns the plane of polarization, from horizontal towards +45°."""
    angle = np.radians(angle_deg)
    return matrix_of(np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle))


def rotate(jones: ArrayLike, angle_deg: ArrayLike) -> Complexes:
    """The element turned by `angle_deg` (Eq 10)."""
    turn = rotator_jones(angle_deg)
    turned: Complexes = turn @ np.asarray(jones) @ turn.swapaxes(-1, -2)
    return turned


def retardance_rad(frequency_thz: ArrayLike, thickness_mm: ArrayLike, delta_n: ArrayLike) -> Floats:
    """The phase by which the extraordinary wave lags the ordinary one."""
    path_mm = np.multiply(thickness_mm, delta_n)
    return np.asarray(2 * np.pi * np.asarray(frequency_thz) * path_mm / C_MM_THZ)


def retarder_jones(retardance_rad: ArrayLike, axis_deg: ArrayLike = 0.0) -> Complexes:
    """An ideal retarder with its ordinary axis at `axis_deg`."""
    half = np.exp(0.5j * np.asarray(retardance_rad))
    return rotate(diagonal_jones(half.conj(), half), axis_deg)


def analyzer_jones(angle_deg: ArrayLike, leak: ArrayLike = 0.0) -> Complexes:
    """A linear analyzer (Eq 16). `leak` is its field transmission across the axis."""
    return rotate(diagonal_jones(1, leak), angle_deg)


def linear_field(angle_deg: ArrayLike = 0.0) -> Complexes:
    """Unit light, polarized at `angle_deg`."""
    angle = np.radians(angle_deg)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).astype(np.complex128)


def analyzed_intensity(field: ArrayLike, analyzer_deg: ArrayLike) -> Floats:
    """What an ideal analyzer passes of `field` (Eq 17, 18)."""
    passed = np.matvec(analyzer_jones(analyzer_deg), field)
    return np.asarray(np.sum(np.abs(passed) ** 2, axis=-1))


def jones_stokes(field: ArrayLike) -> Floats:
    """(S0, S1, S2, S3) of a field along the last axis, with S3 = 2 Im(Ex* Ey)."""
    x, y = np.moveaxis(np.asarray(field, dtype=np.complex128), -1, 0)
    xx, yy, cross = np.abs(x) ** 2, np.abs(y) ** 2, 2 * x.conj() * y
    return np.stack([xx + yy, xx - yy, cross.real, cross.imag], axis=-1)
