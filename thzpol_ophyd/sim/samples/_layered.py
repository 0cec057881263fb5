"""A uniform sample: a wire grid, plates with a Faraday film, a rotator and depolarization."""

import math

import numpy as np

from ..._util.arrays import Complexes, Floats
from ...config import SimulatedDepolarization, SimulatedPlate, SimulatedWireGrid, Simulation
from ...optics import C_MM_THZ, material_of
from .._mueller import band_mueller
from ._pose import SQUARE, Pose, check_pose, true_ray
from ._scattering import (
    Entrance,
    Sheet,
    Slab,
    circular_axes,
    in_place_of_air,
    stack,
    two_axes,
    without_surfaces,
)
from ._spectra import Spectrum

# The plates on a real bench. The absorptions are the ordinary and the extraordinary one at 1 THz.
_THICKNESS_SD_MM = 0.005
_INDEX_SD = 0.005
_DISPERSION_PER_THZ = 0.01
_ALPHA_PER_CM, _ALPHA_POWER = (0.5, 0.3), 2.0
# A film's thickness is not off, nor its face rough, by more than this share of that thickness.
_MAX_THICKNESS_SD_SHARE = 0.05
_ALUMINIUM = SimulatedPlate(thickness_mm=1, n_ordinary=1, delta_n=0, conductivity_s_per_m=3.7e7)
_VACUUM_PERMITTIVITY_F_PER_M = 8.8541878188e-12


def true_plates(simulation: Simulation) -> list[SimulatedPlate]:
    """The plates as they are, which only on a real bench differs from what the configuration says.

    There, each is a little off in thickness and index. It gets a little dispersion and a little
    absorption, unless it states its own or a material.
    """
    if simulation.specimen == "opaque":
        return [_ALUMINIUM]
    if not simulation.is_real_bench:
        return list(simulation.plates)
    rng = np.random.default_rng([simulation.flaws_seed, *b"plates"])
    plates = []
    for plate in simulation.plates:
        thickness_error, index_error = rng.standard_normal(2)
        thickness_sd_mm = min(_THICKNESS_SD_MM, _MAX_THICKNESS_SD_SHARE * plate.thickness_mm)
        changes = {
            "thickness_mm": plate.thickness_mm + thickness_sd_mm * thickness_error,
            "n_ordinary": max(plate.n_ordinary + _INDEX_SD * index_error, 1.0),
        }
        if not (plate.material or plate.n_slope_per_thz):
            changes["n_slope_per_thz"] = _DISPERSION_PER_THZ
        if not (plate.material or plate.alpha_ordinary_per_cm or plate.alpha_extraordinary_per_cm):
            scale = plate.reference_thz**_ALPHA_POWER
            changes["alpha_ordinary_per_cm"] = _ALPHA_PER_CM[0] * scale
            changes["alpha_extraordinary_per_cm"] = _ALPHA_PER_CM[1] * scale
            changes["absorption_power"] = _ALPHA_POWER
        plates.append(plate.model_copy(update=changes))
    return plates


class LayeredSample:
    """The sample of `specimen = "plates"` or `"opaque"`, in one pose.

    Its matrices are those in the laboratory, turned back by the rotation stage's angle.
    """

    def __init__(self, simulation: Simulation, pose: Pose = SQUARE) -> None:
        check_pose(simulation, pose)
        self._simulation, self._is_reflected = simulation, pose.reflection
        self._plates, self._ray = true_plates(simulation), true_ray(simulation, pose)
        self._to_beam = np.kron(self._ray.leaving.T, self._ray.entering)
        self.path_mm = sum(
            plate.thickness_mm * (plate.n_ordinary + max(plate.delta_n, 0)) + plate.gap_mm
            for plate in self._plates
        )

    def mueller(self, spectrum: Spectrum) -> Floats:
        """The Mueller matrix in the sample's frame, averaged over the spectrum."""
        frequency_thz, weight = spectrum.sampled(self.path_mm)
        jones = self._polarized_jones(frequency_thz)
        mueller = band_mueller(jones, weight)
        if depolarization := self._simulation.depolarization:
            lost = _depolarized_share(depolarization, frequency_thz, spectrum.centre_thz)
            mueller[1:] = band_mueller(jones, weight * (1 - lost))[1:]
        return mueller

    def jones(self, frequency_thz: Floats) -> Complexes:
        """Without the depolarized light, which has lost its phase too.

        A transmitted field is relative to air, and a reflected one to the first face.
        """
        jones = self._polarized_jones(frequency_thz)
        if depolarization := self._simulation.depolarization:
            lost = _depolarized_share(depolarization, frequency_thz, frequency_thz)
            jones = jones * np.sqrt(1 - lost)[:, None, None]
        air_mm = sum(plate.thickness_mm + plate.gap_mm for plate in self._plates)
        cos = math.cos(math.radians(self._ray.angle_deg))
        return jones if self._is_reflected else in_place_of_air(jones, frequency_thz, air_mm * cos)

    def _polarized_jones(self, frequency_thz: Floats) -> Complexes:
        simulation, ray = self._simulation, self._ray
        sheets: list[Sheet | Slab] = []
        air = np.ones(len(frequency_thz), complex)
        for plate in self._plates:
            if plate.gap_mm and simulation.prism_index:
                sheets.append(Slab(frequency_thz, (air, air), plate.gap_mm))
            elif plate.gap_mm:
                across_mm = plate.gap_mm * math.cos(math.radians(ray.angle_deg))
                sheets.append(without_surfaces(frequency_thz, (air, air), across_mm, 0))
            indices = _indices(plate, frequency_thz)
            layer = (plate.thickness_mm, plate.axis_deg - ray.azimuth_deg)
            if simulation.ideal:
                rise = math.sin(math.radians(plate.elevation_deg)) ** 2
                leaning = indices[1] / np.sqrt(1 + rise * ((indices[1] / indices[0]) ** 2 - 1))
                sheets.append(without_surfaces(frequency_thz, (indices[0], leaning), *layer))
            else:
                roughest_mm = _MAX_THICKNESS_SD_SHARE * plate.thickness_mm
                rough_mm = min(simulation.size("roughness_mm"), roughest_mm)
                sheets.append(
                    Slab(frequency_thz, indices, *layer, plate.elevation_deg, plate.thick, rough_mm)
                )
        if film := simulation.faraday:
            per_t = np.array([film.rotation_deg_per_t, film.ellipticity_deg_per_t])
            turning = circular_axes(*per_t * film.field_t)
            behind_first_plate = 2 if self._plates and self._plates[0].gap_mm else 1
            sheets.insert(behind_first_plate, Sheet(turning, np.zeros_like(turning)))
        if simulation.wire_grid:
            sheets.insert(0, _wire_grid(simulation.wire_grid, frequency_thz, ray.azimuth_deg))
        entrance = Entrance(ray.angle_deg, simulation.prism_index or 1.0)
        whole = stack(sheets, len(frequency_thz), entrance)
        in_plane = whole.reflection if self._is_reflected else whole.transmission
        jones = (in_plane.reshape(-1, 4) @ self._to_beam).reshape(-1, 2, 2)
        if rotator := simulation.rotator:
            scale = (frequency_thz / rotator.reference_thz) ** rotator.power
            jones = circular_axes(rotator.rotation_deg * scale, rotator.ellipticity_deg) @ jones
        return jones


def _indices(plate: SimulatedPlate, frequency_thz: Floats) -> tuple[Complexes, Complexes]:
    """The complex ordinary and extraordinary index."""
    offset_thz = frequency_thz - plate.reference_thz
    ordinary = plate.n_ordinary + plate.n_slope_per_thz * offset_thz
    delta_n = plate.delta_n + plate.delta_n_slope_per_thz * offset_thz
    stated_per_cm = np.array([[plate.alpha_ordinary_per_cm], [plate.alpha_extraordinary_per_cm]])
    powers = np.reshape(plate.absorption_power, (-1, 1))
    alpha_per_cm = stated_per_cm * (frequency_thz / plate.reference_thz) ** powers
    if material := material_of(plate.material):
        ordinary += material.at("n_ordinary", frequency_thz)
        ordinary -= material.at("n_ordinary", plate.reference_thz)
        delta_n += material.at("delta_n", frequency_thz)
        delta_n -= material.at("delta_n", plate.reference_thz)
        alpha_per_cm[0] += material.at("alpha_ordinary_per_cm", frequency_thz)
        alpha_per_cm[1] += material.at("alpha_extraordinary_per_cm", frequency_thz)
    # The power falls as exp(−αz), with α = 4π·f·Im(n)/c. There are 10 mm in a cm.
    loss = 1j * alpha_per_cm * C_MM_THZ / (40 * np.pi * frequency_thz)
    indices = ordinary + loss[0], ordinary + delta_n + loss[1]
    if not plate.conductivity_s_per_m:
        return indices
    omega = 2e12 * np.pi * frequency_thz
    conductivity = plate.conductivity_s_per_m / (1 - 1e-15j * omega * plate.scattering_time_fs)
    carriers = 1j * conductivity / (_VACUUM_PERMITTIVITY_F_PER_M * omega)
    return np.sqrt(indices[0] ** 2 + carriers), np.sqrt(indices[1] ** 2 + carriers)


def _wire_grid(grid: SimulatedWireGrid, frequency_thz: Floats, azimuth_deg: float) -> Sheet:
    """A thin sheet, across which the field is continuous, so that it reflects t − 1."""
    leak = np.minimum(grid.leak_field * (frequency_thz / grid.reference_thz) ** grid.power, 1)
    # Along the wires it is a lossless inductance, whose small leak is in quadrature.
    along_wires = leak * np.exp(-1j * np.arccos(leak))
    transmission = two_axes(
        np.full_like(leak, grid.transmission_field), along_wires, grid.axis_deg - azimuth_deg
    )
    return Sheet(transmission, transmission - np.eye(2))


def _depolarized_share(
    stated: SimulatedDepolarization, frequency_thz: Floats, centre_thz: float | Floats
) -> Floats:
    if stated.share is None:
        band_thz, shares = np.transpose(stated.bands)
        return np.full_like(frequency_thz, np.interp(centre_thz, band_thz, shares))
    return np.minimum(stated.share * (frequency_thz / stated.reference_thz) ** stated.power, 1)
