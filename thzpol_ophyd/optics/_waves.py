"""The four plane waves in a uniaxial layer, which are the eigenvectors of Berreman's 4×4 matrix.

The layer's normal is z, and the plane of incidence holds x. Wave vectors are in units of that in
vacuum, so they are (`along`, 0, q). Only the fields in the layer's plane pass a face: E = (Ex, Ey),
and H, written as (Hy, −Hx). Time goes as exp(−iωt).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._matrix import Matrix

# A loss too small to show. It picks the decaying wave, and keeps q from zero at a critical angle.
_LEAST_LOSS = 1e-14j
# Along the optic axis the two waves are alike. This share across it still tells them apart.
_LEAST_ACROSS = 1e-12


@dataclass(frozen=True)
class Layer:
    """A slab with complex indices. It is isotropic if `extraordinary` is None. Arrays broadcast.

    `axis_deg` is the ordinary axis in its plane. The optic axis lies 90° further on, and rises by
    `elevation_deg` towards the far face. A layer that is `thick` returns no light from that face.
    Rough faces keep only `echo_share` of the field in each round trip.
    """

    thickness_mm: ArrayLike
    ordinary: ArrayLike
    extraordinary: ArrayLike | None = None
    axis_deg: float = 0.0
    elevation_deg: ArrayLike = 0.0
    thick: bool = False
    echo_share: ArrayLike | None = None


class Waves(NamedTuple):
    """The admittances H/E of the forward and the backward waves, and what one pass does to each E.

    Each is a `Matrix`, or else a number for a polarization that mixes with no other.
    """

    forward: Any
    backward: Any
    forward_pass: Any
    backward_pass: Any


def normal_wavenumber(index: ArrayLike, along: ArrayLike) -> Any:
    """q of the forward wave in an isotropic medium."""
    return np.sqrt(np.square(index) - np.square(along) + _LEAST_LOSS) if np.any(along) else index


def unmixed_waves(index: ArrayLike, along: ArrayLike, phase_rad: Any, *, is_p: bool) -> Waves:
    """Those of p or s light that meets one index. `phase_rad` is the thickness times 2π/λ."""
    q = normal_wavenumber(index, along)
    admittance = np.square(index) / q if is_p and np.any(along) else q
    one_pass = np.exp(1j * phase_rad * q)
    return Waves(admittance, -admittance, one_pass, one_pass)


def mixed_waves(layer: Layer, along: ArrayLike, phase_rad: Any, turn_deg: ArrayLike) -> Waves:
    """Those of a layer that is turned by `turn_deg` about its normal."""
    if layer.extraordinary is None:
        p = unmixed_waves(layer.ordinary, along, phase_rad, is_p=True)
        s = unmixed_waves(layer.ordinary, along, phase_rad, is_p=False)
        return Waves(*(Matrix(of_p, 0.0, 0.0, of_s) for of_p, of_s in zip(p, s, strict=True)))
    azimuth = np.radians(np.add(layer.axis_deg, turn_deg))
    elevation = np.radians(layer.elevation_deg)
    cx, cy = -np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation)
    cy, cz = np.where(np.abs(cy) < _LEAST_ACROSS, _LEAST_ACROSS, cy), np.sin(elevation)
    kx, eps_o, eps_e = np.asarray(along), np.square(layer.ordinary), np.square(layer.extraordinary)
    excess = eps_e - eps_o

    # The extraordinary waves obey eps_o·k² + excess·(k·c)² = eps_o·eps_e, with c the optic axis.
    scale = 1 / (eps_o + excess * cz**2)
    middle = -excess * scale * (kx * cx * cz)
    rest = (eps_o * eps_e - kx**2 * (eps_o + excess * cx**2)) * scale
    root = np.sqrt(middle**2 + rest + _LEAST_LOSS)
    root = np.where(root.imag < 0, -root, root)
    q_ordinary = normal_wavenumber(layer.ordinary, along)

    def of_direction(sign: int) -> tuple[Matrix, Matrix]:
        # The ordinary wave's E and the extraordinary wave's H both lie along k × c.
        q_o, q_e = sign * q_ordinary, middle + sign * root
        y_o, y_e = q_o * cx - kx * cz, q_e * cx - kx * cz
        d_y = cy * (q_e**2 + kx**2)
        along_axis = excess / eps_e * (y_e**2 + cy * d_y)
        e = Matrix(-q_o * cy, q_e * y_e - along_axis * cx, y_o, d_y - along_axis * cy)
        h = Matrix(-cy * eps_o, y_e * eps_o, q_o * y_o, q_e * cy * eps_o)
        of_o, of_e = np.exp(sign * 1j * phase_rad * q_o), np.exp(sign * 1j * phase_rad * q_e)
        amplitudes, passed = 1 / e, Matrix(e.xx * of_o, e.xy * of_e, e.yx * of_o, e.yy * of_e)
        return h * amplitudes, passed * amplitudes

    forward, forward_pass = of_direction(1)
    # With its axis in its plane, a layer is its own mirror image.
    backward, backward_pass = of_direction(-1) if np.any(cz) else (-forward, forward_pass)
    return Waves(forward, backward, forward_pass, backward_pass)
