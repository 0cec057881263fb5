"""A uniform sample: a wire grid, plates with a Faraday film, a rotator and depolarization."""

import math

import numpy as np

from ..._util.arrays import Complexes, Floats
from ...config import SimulatedDepolarization, SimulatedPlate, SimulatedWireGrid, Simulation
from ...optics import C_MM_THZ, material_of
from .._mueller import band_mueller
from ._scattering import (
    Sheet,
    Tilt,
    circular_axes,
    in_place_of_air,
    slab,
    stack_transmission,
    two_axes,
    without_surfaces,
)
from ._spectra import Spectrum

# The plates on a real bench. The absorptions are the ordinary and the extraordinary one at 1 THz.
_THICKNESS_SD_MM = 0.005
_INDEX_SD = 0.005
_DISPERSION_PER_THZ = 0.01
_ALPHA_PER_CM, _ALPHA_POWER = (0.5, 0.3), 2.0
_TILT_DEG = 2.0
# A film's thickness is not off by more than this share of itself.
_MAX_THICKNESS_SD_SHARE = 0.05


def true_plates(simulation: Simulation) -> list[SimulatedPlate]:
    """The plates as they are, which only on a real bench differs from what the configuration says.

    There, each is a little off in thickness and index. It gets a little dispersion and a little
    absorption, unless it states its own or a material.
    """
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


def true_tilt(simulation: Simulation) -> Tilt:
    """On a real bench the sample sits crooked in its holder, so its tilt turns with the stage."""
    if not simulation.is_real_bench:
        return Tilt()
    rng = np.random.default_rng([simulation.flaws_seed, *b"tilt"])
    return Tilt(_TILT_DEG, rng.uniform(0, 180))


class LayeredSample:
    """The sample of `specimen = "plates"`."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._plates, self._tilt = true_plates(simulation), true_tilt(simulation)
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
        """Relative to air, and without the depolarized light, which has lost its phase too."""
        jones = self._polarized_jones(frequency_thz)
        if depolarization := self._simulation.depolarization:
            lost = _depolarized_share(depolarization, frequency_thz, frequency_thz)
            jones = jones * np.sqrt(1 - lost)[:, None, None]
        air_mm = sum(plate.thickness_mm + plate.gap_mm for plate in self._plates)
        cos = math.cos(math.radians(self._tilt.angle_deg))
        return in_place_of_air(jones, frequency_thz, air_mm * cos)

    def _polarized_jones(self, frequency_thz: Floats) -> Complexes:
        simulation, sheets = self._simulation, []
        air = np.full(len(frequency_thz), math.cos(math.radians(self._tilt.angle_deg)), complex)
        for plate in self._plates:
            if plate.gap_mm:
                sheets.append(without_surfaces(frequency_thz, (air, air), plate.gap_mm, 0))
            layer = (_indices(plate, frequency_thz), plate.thickness_mm, plate.axis_deg)
            if simulation.ideal:
                sheets.append(without_surfaces(frequency_thz, *layer))
            else:
                sheets.append(slab(frequency_thz, *layer, self._tilt))
        if film := simulation.faraday:
            per_t = np.array([film.rotation_deg_per_t, film.ellipticity_deg_per_t])
            turning = circular_axes(*per_t * film.field_t)
            behind_first_plate = 1 + any(plate.gap_mm for plate in self._plates[:1])
            sheets.insert(behind_first_plate, Sheet(turning, np.zeros_like(turning)))
        if simulation.wire_grid:
            sheets.insert(0, _wire_grid(simulation.wire_grid, frequency_thz))
        jones = stack_transmission(sheets, len(frequency_thz))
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
    return ordinary + loss[0], ordinary + delta_n + loss[1]


def _wire_grid(grid: SimulatedWireGrid, frequency_thz: Floats) -> Sheet:
    """A thin sheet, across which the field is continuous, so that it reflects t − 1."""
    leak = np.minimum(grid.leak_field * (frequency_thz / grid.reference_thz) ** grid.power, 1)
    # Along the wires it is a lossless inductance, whose small leak is in quadrature.
    along_wires = leak * np.exp(-1j * np.arccos(leak))
    transmission = two_axes(np.full_like(leak, grid.transmission_field), along_wires, grid.axis_deg)
    return Sheet(transmission, transmission - np.eye(2))


def _depolarized_share(
    stated: SimulatedDepolarization, frequency_thz: Floats, centre_thz: float | Floats
) -> Floats:
    if stated.share is None:
        band_thz, shares = np.transpose(stated.bands)
        return np.full_like(frequency_thz, np.interp(centre_thz, band_thz, shares))
    return np.minimum(stated.share * (frequency_thz / stated.reference_thz) ** stated.power, 1)
