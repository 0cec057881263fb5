"""What the simulated sample does to the beam, band by band and place by place."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._util.arrays import Floats
from ...config import Simulation
from ...errors import InputError
from ...optics import C_MM_THZ
from .._mueller import band_mueller, turn_matrix
from .._rough import wedge_power
from ._layered import LayeredSample
from ._maps import SampleMaps, read_maps, stressed_disc
from ._plugin import PluginSample, PluginSetting
from ._pose import Pose, check_pose
from ._scattering import slab_transmission, two_axes
from ._spectra import Spectrum

_BEAM_RADIUS_WAVELENGTHS = 2.0
# The share of the light that an edge through the beam's centre scatters out of its polarization.
_EDGE_SCATTER = 0.035
_AIR = np.eye(4)
_VALUES_AT_ONCE = 50_000
# The share of a band that may lie outside a measured sample's file, where its last value is held.
_MAX_UNCOVERED, _MAX_UNCOVERED_TAILS = 1e-3, 0.03


class Specimen(Protocol):
    """A sample with a size, which the beam may hit only in part."""

    def mueller(self, u_mm: Floats, v_mm: Floats, angle_deg: Floats) -> Floats:
        """(places, bands, 4, 4) with the beam at (u, v) from the centre, in the sample's frame."""


def _beam_sd_mm(frequency_thz: ArrayLike) -> Floats:
    """Half the 1/e² radius."""
    return np.asarray(np.divide(_BEAM_RADIUS_WAVELENGTHS * C_MM_THZ, frequency_thz) / 2)


def beam_overlap(
    offset_mm: Floats, size_mm: float, frequency_thz: ArrayLike
) -> tuple[Floats, Floats]:
    """The share of the beam between two opposite edges, and its intensity on them."""
    sd_mm = _beam_sd_mm(frequency_thz)
    high, low = ((edge - offset_mm[:, None]) / sd_mm for edge in (size_mm / 2, -size_mm / 2))
    return special.ndtr(high) - special.ndtr(low), np.exp(-(high**2) / 2) + np.exp(-(low**2) / 2)


class _Square:
    """A uniform square. The light that misses it passes `beside`, and adds in intensity."""

    def __init__(
        self, inside: Floats, beside: Floats, simulation: Simulation, spectra: Sequence[Spectrum]
    ) -> None:
        self._inside, self._beside = inside, beside
        self._simulation = simulation
        self._frequency_thz = np.array([spectrum.centre_thz for spectrum in spectra])

    def mueller(self, u_mm: Floats, v_mm: Floats, angle_deg: Floats) -> Floats:
        simulation = self._simulation
        (across_u, on_u), (across_v, on_v) = (
            beam_overlap(each, simulation.size_mm, self._frequency_thz) for each in (u_mm, v_mm)
        )
        covered = (across_u * across_v * (1 - simulation.size("bypass_share")))[..., None, None]
        kept = wedge_power(simulation, angle_deg, self._frequency_thz)[..., None, None]
        mixed = covered * kept * self._inside + (1 - covered) * self._beside
        mixed[..., 1:, :] *= (
            1 - _EDGE_SCATTER * (on_u * across_v + on_v * across_u)[..., None, None]
        )
        return np.asarray(mixed)


class _Mapped:
    """A sample in which each place acts as a plate of its own, and the beam averages them."""

    def __init__(
        self, maps: SampleMaps, n_ordinary: float, spectra: Sequence[Spectrum], echoes: bool
    ) -> None:
        self._step_mm = np.array([maps.y_mm[1] - maps.y_mm[0], maps.x_mm[1] - maps.x_mm[0]])
        sd_cells = _beam_sd_mm([each.centre_thz for each in spectra])[:, None] / self._step_mm
        margin = np.ceil(4 * sd_cells.max(axis=0)).astype(int)
        if margin.max() > 1000:
            raise InputError(
                "the sample's maps are far finer than the beam: use steps of 0.01 mm or more"
            )
        self._origin_mm = np.array([maps.y_mm[0], maps.x_mm[0]]) - margin * self._step_mm
        from scipy import ndimage  # slow to import, and only maps need it

        blurred = []
        for spectrum, sd in zip(spectra, sd_cells, strict=True):
            change = _local_mueller(maps, n_ordinary, spectrum, echoes) - _AIR
            padded = np.pad(change, [(margin[0],) * 2, (margin[1],) * 2, (0, 0), (0, 0)])
            blurred.append(ndimage.gaussian_filter(padded, sd, mode="constant", axes=(0, 1)))
        self._change = np.stack(blurred, axis=2)

    def mueller(self, u_mm: Floats, v_mm: Floats, angle_deg: Floats) -> Floats:
        last = np.array(self._change.shape[:2]) - 1
        cell = np.clip((np.stack([v_mm, u_mm], -1) - self._origin_mm) / self._step_mm, 0, last)
        row, column = np.minimum(cell.astype(int), last - 1).T
        up, right = (cell - np.stack([row, column], -1)).T[..., None, None, None]
        lower, upper = (
            (1 - right) * self._change[r, column] + right * self._change[r, column + 1]
            for r in (row, row + 1)
        )
        return np.asarray(_AIR + (1 - up) * lower + up * upper)


def _local_mueller(maps: SampleMaps, n_ordinary: float, spectrum: Spectrum, echoes: bool) -> Floats:
    """The Mueller matrix of each place, as (y, x, 4, 4)."""
    f_thz, weight = spectrum.sampled(maps.thickness_mm.max() * (n_ordinary + maps.delta_n.max()))
    # Places that differ only in their axis share one computation.
    plates = np.column_stack([maps.thickness_mm.ravel(), maps.delta_n.ravel()])
    plates, plate_of_place = np.unique(plates.round(14), axis=0, return_inverse=True)
    own_frame = []
    for some in np.array_split(plates, math.ceil(len(plates) * len(f_thz) / _VALUES_AT_ONCE)):
        thickness_mm, delta_n = some.T[..., None]
        ordinary = slab_transmission(f_thz, n_ordinary, thickness_mm, echoes=echoes)
        other = slab_transmission(f_thz, n_ordinary + delta_n, thickness_mm, echoes=echoes)
        own_frame.append(band_mueller(two_axes(ordinary, other, 0), weight))
    mueller = np.concatenate(own_frame)[plate_of_place].reshape(*maps.axis_deg.shape, 4, 4)
    return turn_matrix(mueller, maps.axis_deg)


def _measured_mueller(file: Path, axis_deg: float, spectra: Sequence[Spectrum]) -> Floats:
    """The Mueller matrix in each band, from the measured transmission along two axes."""
    from ...files import read_axes

    axes = read_axes(file)
    grid_thz = axes.frequency_thz
    # The longest optical path whose echoes the file's frequencies can resolve.
    path_mm = C_MM_THZ / (8 * float(np.median(np.diff(grid_thz))))
    matrices = []
    for spectrum in spectra:
        f_thz, weight = spectrum.sampled()
        uncovered = weight[(f_thz < grid_thz[0]) | (f_thz > grid_thz[-1])].sum()
        if uncovered > (_MAX_UNCOVERED_TAILS if spectrum.has_long_tails else _MAX_UNCOVERED):
            raise InputError(
                f"{file} covers {grid_thz[0]:.3g} to {grid_thz[-1]:.3g} THz, "
                f"which leaves out part of the band at {spectrum.centre_thz} THz"
            )
        f_thz, weight = spectrum.sampled(path_mm)
        first, second = (
            np.interp(f_thz, grid_thz, np.abs(field))
            * np.exp(1j * np.interp(f_thz, grid_thz, np.unwrap(np.angle(field))))
            for field in (axes.first, axes.second)
        )
        matrices.append(band_mueller(two_axes(first, second, axis_deg), weight))
    return np.array(matrices)


def build_specimen(
    simulation: Simulation, spectra: Sequence[Spectrum], setting: PluginSetting, pose: Pose
) -> Specimen:
    """The simulation's sample, as it is seen in bands with these spectra."""
    check_pose(simulation, pose)
    file = simulation.specimen_file
    if simulation.specimen in ("stressed_disc", "maps"):
        plate = simulation.plates[0]
        if file:
            maps = read_maps(file)
        else:
            maps = stressed_disc(simulation.size_mm, plate.thickness_mm, plate.delta_n)
        return _Mapped(maps, plate.n_ordinary, spectra, echoes=not simulation.ideal)
    if file:
        inside = _measured_mueller(file, simulation.plates[0].axis_deg, spectra)
    else:
        sample = (
            PluginSample(simulation, setting)
            if simulation.model
            else LayeredSample(simulation, pose)
        )
        inside = np.array([sample.mueller(spectrum) for spectrum in spectra])
    beside = np.zeros((4, 4)) if pose.reflection else _AIR
    return _Square(inside, beside, simulation, spectra)
