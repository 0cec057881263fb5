"""The real bench with the further flaws that labs live with, each of a size that can be set."""

from dataclasses import dataclass, replace

import numpy as np

from .berreman import C_MM_THZ, jones, rotation
from .real_bench import FREQUENCY_THZ, NOISE, POLARIZER_DEG, Instrument, _filter
from .tables import HALF_TURN_DEG

# Gauss and Laguerre's rule for the square of a ray's angle, and three directions around the cone.
_RAY_SQUARES, _RAY_SHARES = np.polynomial.laguerre.laggauss(2)
_RAY_DIRECTIONS = np.exp(2j * np.pi * np.arange(3) / 3)


@dataclass(frozen=True)
class Flaws:
    """The wedge's loss and the grid's leak hold at 0.33 THz. The focus is a 1/e² half-angle."""

    sector_centre_sd: float = 0.0
    wedge_loss: float = 0.0
    humidity_walk: float = 0.0
    stage_sd_deg: float = 0.0
    input_leak: float = 0.0
    focus_deg: float = 0.0
    roughness_mm: float = 0.0
    bypass: float = 0.0


ROUGH = Flaws(0.003, 0.01, 0.003, 0.2, 0.01, 12.0)
GROUND_FACES, STRAY_LIGHT = Flaws(roughness_mm=0.008), Flaws(bypass=0.005)


class RoughInstrument(Instrument):
    """Its flaws act on the calibration's polarizer and wafers too, where they can."""

    def __init__(self, seed, family="resonant", source_thz=0.35, flaws=ROUGH):
        super().__init__(seed, family, source_thz)
        self.flaws, rng = flaws, np.random.default_rng([4, seed])
        centres_thz = self.filter_centres_thz[:, None] * rng.normal(
            1, flaws.sector_centre_sd, (4, 4)
        )
        filters = [
            [_filter(family, centre_thz, width) for centre_thz in own]
            for own, width in zip(centres_thz, self.widths, strict=True)
        ]
        effective = np.array(filters) * self.spectrum
        self.sector_passbands = effective / effective.sum(axis=-1, keepdims=True)
        leak = 1j * flaws.input_leak * FREQUENCY_THZ / 0.33
        self.beam = np.stack([1 + 0 * leak, leak], axis=-1) @ rotation(self.input_deg).T

    def intensities(self, element):
        """`element` may have a first axis over rays, each scaled by the root of its power."""
        field = np.matvec(element, self.beam).reshape(-1, *element.shape[-4:-1])
        products = (field[..., :, None] * field[..., None, :].conj()).real.sum(axis=0)
        coherency = np.einsum("baf,pfij->pbaij", self.sector_passbands, products, optimize=True)
        axes = rotation(self.analyzers_deg).real
        along, across = np.einsum("baik,pbaij,bajk->kpba", axes, coherency, axes)
        rng = np.random.default_rng([5, self.seed, round(1e9 * along.sum())])
        step = self.flaws.humidity_walk / np.sqrt(len(along))
        humidity = np.exp(np.cumsum(rng.normal(0, step, along.shape[:2]), axis=0))
        linear = self.gain * (along + 1e-4 * across) * humidity[..., None]
        return linear * (1 + self.curvature * linear)

    def _set_by_hand(self, angles_deg, *stream):
        rng = np.random.default_rng([6, self.seed, *stream])
        return rng.normal(angles_deg, self.flaws.stage_sd_deg)

    def _rays(self, tilt_deg, azimuth_deg):
        """Each ray's tilt from the sample's normal, its direction, and the root of its power."""
        axis = tilt_deg * np.exp(1j * np.radians(azimuth_deg))
        if not self.flaws.focus_deg:
            return [(tilt_deg, azimuth_deg, 1.0)]
        rays = axis + np.outer(self.flaws.focus_deg * np.sqrt(_RAY_SQUARES / 2), _RAY_DIRECTIONS)
        fields = np.sqrt(np.repeat(_RAY_SHARES, 3) / 3)
        return list(zip(np.abs(rays).flat, np.angle(rays, deg=True).flat, fields, strict=True))

    def polarizer_scan(self, angles_deg=POLARIZER_DEG, **options):
        grid = self.grid(self._set_by_hand(angles_deg, 0))
        return self.scan({"angle_deg": angles_deg}, grid, [0], **options)

    def wafer_jones(self, layers):
        def ray(tilt_deg, azimuth_deg, field):
            own = np.array([jones(FREQUENCY_THZ, [each], tilt_deg) for each in layers])
            return field * rotation(azimuth_deg) @ own @ rotation(-azimuth_deg)

        return np.array([ray(*each) for each in self._rays(0.0, 0.0)])

    def plate_scan(self, plate, angles_deg=HALF_TURN_DEG, noise=NOISE):
        flaws, stream = self.flaws, [2, round(1e6 * plate.thickness_mm)]
        true_deg = self._set_by_hand(angles_deg, *stream)
        # Ground faces take from each round trip what this absorption would, and nothing from the
        # first pass, which is therefore made up for.
        loss = 4 * (2 * np.pi * plate.n_ordinary * flaws.roughness_mm / C_MM_THZ) ** 2
        per_cm = np.add(plate.absorption_per_cm, 10 * loss / plate.thickness_mm)
        ground = replace(plate, absorption_per_cm=per_cm)
        rays = [
            field * replace(ground, tilt_deg=tilt, tilt_azimuth_deg=azimuth).jones(true_deg)
            for tilt, azimuth, field in self._rays(plate.tilt_deg, plate.tilt_azimuth_deg)
        ]
        rays = np.array(rays) * np.exp(loss * FREQUENCY_THZ**2 / 2)[:, None, None]
        return self._turning(rays, angles_deg, true_deg, stream, plate, noise)

    def rotator_scan(self, plate, deg_per_thz=20.0, angles_deg=HALF_TURN_DEG, noise=NOISE):
        slab = jones(FREQUENCY_THZ, [(plate.thickness_mm, plate.n_ordinary, plate.n_ordinary, 0.0)])
        rays = np.tile(rotation(deg_per_thz * FREQUENCY_THZ) @ slab, (1, len(angles_deg), 1, 1, 1))
        return self._turning(rays, angles_deg, angles_deg, [3], plate, noise)

    def _turning(self, rays, angles_deg, true_deg, stream, plate, noise):
        """The scan of a sample that has a wedge, and that some light passes by."""
        steered_deg = true_deg - np.random.default_rng([7, *stream]).uniform(0, 360)
        loss = np.outer(1 + np.cos(np.radians(steered_deg)), (FREQUENCY_THZ / 0.33) ** 2)
        passed = (1 - self.flaws.bypass) * np.exp(-self.flaws.wedge_loss * loss)
        beside = np.sqrt(self.flaws.bypass) * np.broadcast_to(np.eye(2), rays[:1].shape)
        rays = np.concatenate([rays * np.sqrt(passed)[..., None, None], beside])
        options = {"noise": noise, "attrs": {"sample": plate.stated}}
        return self.scan({"angle_deg": angles_deg}, rays, stream, **options)
