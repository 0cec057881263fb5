"""A bench that is not the fit's own model, and scans that hold only what a lab would know.

Its filters are not Gaussian and lie off their nominal centres, its detector saturates, its wire
grid leaks, and its plates are tilted, absorb and disperse. The product is used only to label the
intensities. They are in units of the empty beam's power in each band.
"""

from dataclasses import dataclass

import numpy as np

from thzpol_ophyd.dataset import build_scan
from thzpol_ophyd.optics import PAPER_WHEEL, Wheel

from .berreman import C_MM_THZ, jones, rotation
from .tables import ANALYZERS_DEG, BANDS_THZ, HALF_TURN_DEG

FAMILIES = ("resonant", "gaussian", "two-pole", "side-lobe", "water", "fano")
# The product has no kind of filter for the fringes of a window in the beam.
UNFORESEEN_FAMILY = "fringes"
POLARIZER_DEG = np.arange(0.0, 181.0, 5.0)
WAFERS_MM = (0.1, 0.2, 0.3, 0.4, 0.525, 0.675, 1.0)
SILICON = 3.4175
QUARTZ = 2.108
NOISE = 1e-4
# The steps resolve water's lines, and the echoes of 4 mm of quartz.
FREQUENCY_THZ = np.arange(0.01, 1.5, 0.002)
# Each line's centre, and its optical depth in about a metre of room air.
_WATER_LINES = ((0.380, 0.1), (0.557, 4.0))
_WATER_HALF_WIDTH_THZ = 0.003


def _filter(family, centre_thz, width):
    def detuning(centre_thz):
        return (FREQUENCY_THZ / centre_thz - centre_thz / FREQUENCY_THZ) / width

    resonance = 1 / (1 + detuning(centre_thz) ** 2)
    depth = sum(
        peak / (1 + ((FREQUENCY_THZ - line_thz) / _WATER_HALF_WIDTH_THZ) ** 2)
        for line_thz, peak in _WATER_LINES
    )
    return {
        "resonant": resonance,
        "gaussian": np.exp(-4 * np.log(2) * ((FREQUENCY_THZ / centre_thz - 1) / width) ** 2),
        "two-pole": 1 / (1 + detuning(centre_thz) ** 4),
        "side-lobe": resonance + 0.1 / (1 + detuning(1.5 * centre_thz) ** 2),
        "water": resonance * np.exp(-depth),
        "fano": resonance * (1 - 0.08 * detuning(centre_thz)) ** 2,
        "fringes": resonance * (1 + 0.1 * np.cos(2 * np.pi * FREQUENCY_THZ / 0.07)),
    }[family]


@dataclass(frozen=True)
class Plate:
    """A quartz-like plate, and what its owner believes of it. The defaults have no flaws.

    `n_ordinary` holds at 0.33 THz. `absorption_per_cm` is that of the two axes at 1 THz.
    """

    thickness_mm: float = 1.0
    delta_n: float = 0.047
    axis_deg: float = 0.0
    n_ordinary: float = QUARTZ
    thickness_error_mm: float = 0.0
    n_error: float = 0.0
    dispersion_per_thz: float = 0.0
    absorption_per_cm: tuple[float, float] = (0.0, 0.0)
    tilt_deg: float = 0.0
    tilt_azimuth_deg: float = 0.0

    @classmethod
    def seeded(cls, seed):
        rng = np.random.default_rng([1, seed])
        return cls(
            thickness_mm=rng.uniform(0.5, 3),
            delta_n=rng.uniform(0.02, 0.09),
            axis_deg=rng.uniform(-90, 90),
            thickness_error_mm=rng.normal(0, 0.005),
            n_error=rng.normal(0, 0.005),
            dispersion_per_thz=0.01,
            absorption_per_cm=(0.5, 0.3),
            tilt_deg=2.0,
            tilt_azimuth_deg=rng.uniform(0, 180),
        )

    @property
    def stated(self):
        return {
            "thickness_mm": self.thickness_mm + self.thickness_error_mm,
            "n_ordinary": self.n_ordinary + self.n_error,
        }

    def _indices(self):
        real = self.n_ordinary + self.dispersion_per_thz * (FREQUENCY_THZ - 0.33)
        extinction_per_alpha = 0.1 * FREQUENCY_THZ * C_MM_THZ / (4 * np.pi)
        ordinary, other = (real + 1j * a * extinction_per_alpha for a in self.absorption_per_cm)
        return ordinary, other + self.delta_n

    def oblique_jones(self, angles_deg, incidence_deg, reflection):
        """As `jones`, from pyElli, with the plane of incidence horizontal."""
        from . import peer

        layers = ([(self.thickness_mm, *self._indices(), self.axis_deg + a)] for a in angles_deg)
        return np.array([peer.jones(FREQUENCY_THZ, x, incidence_deg, reflection) for x in layers])

    def jones(self, angles_deg):
        """(angles, frequencies, 2, 2). The plate turns about its normal, in a tilted mount."""
        axis_deg = np.asarray(angles_deg)[:, None] + self.axis_deg - self.tilt_azimuth_deg
        layer = self.thickness_mm, *self._indices(), axis_deg
        turn = rotation(self.tilt_azimuth_deg)
        tilted = jones(FREQUENCY_THZ, [layer], self.tilt_deg)
        return np.einsum("ij,afjk,lk->afil", turn, tilted, turn, optimize=True)


class Instrument:
    """One seeded polarimeter with the paper's wheel. `passbands` is (bands, frequencies).

    The source's spectrum peaks at `source_thz`, and the detector rolls off at `detector_thz`.
    A true intensity x reads as x + `curvature`·x².
    """

    def __init__(
        self, seed, family="resonant", source_thz=0.35, detector_thz=0.25, curvature=-0.03
    ):
        rng = np.random.default_rng([0, seed])
        self.seed, self.curvature = seed, curvature
        self.filter_centres_thz = BANDS_THZ * rng.normal(1, 0.01, 4)
        self.widths = widths = rng.normal(0.15, 0.02, 4)
        self.gain = rng.uniform(0.95, 1.05, (4, 4))
        self.analyzers_deg = ANALYZERS_DEG + rng.uniform(-1.5, 1.5, (4, 4))
        self.input_deg = rng.uniform(-0.5, 0.5)
        self.filters = np.array(
            [_filter(family, *band) for band in zip(self.filter_centres_thz, widths, strict=True)]
        )
        source = FREQUENCY_THZ**2 * np.exp(-2 * FREQUENCY_THZ / source_thz)
        self.spectrum = source / (1 + (FREQUENCY_THZ / detector_thz) ** 2)
        effective = self.filters * self.spectrum
        self.passbands = effective / effective.sum(axis=1, keepdims=True)

    @property
    def centroids_thz(self):
        return self.passbands @ FREQUENCY_THZ

    def wheel_with(self, curves, **settings):
        """The wheel as a lab describes it that has measured `filters` or `passbands`."""
        bands = [
            {"frequency_thz": f, "curve": {"frequency_thz": FREQUENCY_THZ.tolist(), "value": value}}
            for f, value in zip(BANDS_THZ, curves.tolist(), strict=True)
        ]
        return Wheel(id=PAPER_WHEEL.id, bands=bands, **settings)

    def intensities(self, element):
        """(points, bands, analyzers) behind Jones matrices (points, frequencies, 2, 2)."""
        field = element @ rotation(self.input_deg)[:, 0]
        products = (field[..., :, None] * field[..., None, :].conj()).real
        coherency = np.einsum("bf,pfij->pbij", self.passbands, products, optimize=True)
        axes = rotation(self.analyzers_deg).real
        along, across = np.einsum("baik,pbij,bajk->kpba", axes, coherency, axes)
        linear = self.gain * (along + 1e-4 * across)
        return linear * (1 + self.curvature * linear)

    def scan(self, positions, element, stream, wheel=PAPER_WHEEL, noise=NOISE, **labels):
        """A scan behind any Jones matrices. Each `stream` of integers has noise of its own."""
        rng = np.random.default_rng([2, self.seed, *stream])
        noisy = rng.normal(self.intensities(element), noise)
        return build_scan(positions, noisy, np.full_like(noisy, noise), wheel, **labels)

    def grid(self, angles_deg):
        turn = rotation(angles_deg)[:, None]
        passed = np.stack([np.ones(len(FREQUENCY_THZ)), 0.03j * FREQUENCY_THZ / 0.33], axis=-1)
        return np.einsum("afik,afjk->afij", turn * passed[:, None], turn)

    def polarizer_scan(self, angles_deg=POLARIZER_DEG, **options):
        return self.scan({"angle_deg": angles_deg}, self.grid(angles_deg), [0], **options)

    def wafer_jones(self, layers):
        return np.array([jones(FREQUENCY_THZ, [each]) for each in layers])

    def wafers(self, thicknesses_mm=WAFERS_MM, error_mm=0.001, **options):
        """The table of standards: the empty beam, and silicon wafers known to `error_mm`."""
        stated_mm = np.array([0.0, *thicknesses_mm])
        true_mm = np.random.default_rng([3, self.seed]).normal(
            stated_mm, error_mm * (stated_mm > 0)
        )
        plates = self.wafer_jones([(d, SILICON, SILICON, 0.0) for d in true_mm])
        columns = {
            "thickness_mm": stated_mm,
            "n_ordinary": np.full(len(stated_mm), SILICON),
            "thickness_sd_mm": np.full(len(stated_mm), 0.001),
        }
        return self.scan({}, plates, [1], per_point=columns, **options)

    def plate_scan(self, plate, angles_deg=HALF_TURN_DEG, **options):
        """The plate's rotation scan, which records the thickness and index as they are stated."""
        stream = [2, round(1e6 * plate.thickness_mm), round(1e6 * abs(plate.delta_n))]
        attrs = {"sample": plate.stated}
        positions = {"angle_deg": angles_deg}
        return self.scan(positions, plate.jones(angles_deg), stream, attrs=attrs, **options)

    def rotator_scan(self, plate, deg_per_thz=20.0, angles_deg=HALF_TURN_DEG, **options):
        """An optically active slab, which its owner takes for that birefringent plate."""
        slab = jones(FREQUENCY_THZ, [(plate.thickness_mm, plate.n_ordinary, plate.n_ordinary, 0.0)])
        element = np.tile(rotation(deg_per_thz * FREQUENCY_THZ) @ slab, (len(angles_deg), 1, 1, 1))
        attrs = {"sample": plate.stated}
        return self.scan({"angle_deg": angles_deg}, element, [3], attrs=attrs, **options)
