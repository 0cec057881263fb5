"""A polarimeter with a generator and with flaws, computed from fields by Jones calculus alone."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from thzpol_ophyd.dataset import build_scan
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates, Band, Retarder

PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
BANDS_THZ = (0.23, 0.28, 0.33, 0.38)
FIVE_DEG, FOUR_DEG = (0, 36, 72, 108, 144), (0, 45, 90, 135)
# The angles of the polarizer, the input retarder, the retarder and the analyzer in each state.
SCHEMES = {
    "dual retarder": [(0, 5 * k, 25 * k, 0) for k in range(36)],
    "input retarder": list(product([None], FIVE_DEG, [None], FOUR_DEG)),
    "polarizer": list(product((-60, -30, 0, 30, 60), [None], [None], FOUR_DEG)),
    "polarizer, then retarder": list(product((-60, -30, 0, 30, 60), [None], FIVE_DEG, [0])),
    "retarder": list(product([None], [None], (0, 30, 60, 90, 120, 150), [0])),
    "analyzer": list(product([None], [None], [None], FOUR_DEG)),
}


def two_axes(along, across, axis_deg):
    along, across, angle = np.broadcast_arrays(along, across, np.radians(axis_deg))
    one, two = (
        np.stack([np.cos(angle), np.sin(angle)], -1),
        np.stack([-np.sin(angle), np.cos(angle)], -1),
    )
    return sum(
        t[..., None, None] * u[..., None] * u[..., None, :]
        for t, u in ((along, one), (across, two))
    )


def faraday(rotation_deg, ellipticity_deg=0.0):
    """It turns any linear light by that angle, and gives it that ellipticity."""
    angle = np.radians(rotation_deg) + 1j * np.arctanh(np.tan(np.radians(ellipticity_deg)))
    return np.moveaxis(
        [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], (0, 1), (-2, -1)
    )


def mueller_of(mixture):
    """Of Jones matrices (parts, ..., 2, 2) whose powers add."""
    return (
        np.einsum(
            "iab,p...bc,jcd,p...ad->...ij", PAULI, mixture, PAULI, np.conj(mixture), optimize=True
        ).real
        / 2
    )


def any_sample(random, depolarizing=0.3):
    """(4, bands, 2, 2): a mixture with no symmetry, and so with 16 independent elements."""
    parts = random.normal(size=(4, len(BANDS_THZ), 2, 2, 2)) @ [1, 1j]
    parts[0] += 3 * np.linalg.qr(parts[0])[0]
    return parts * np.array([1, *[depolarizing] * 3])[:, None, None, None] / 8


@dataclass
class Bench:
    """In each band, the retardances and the angles are off by up to `most_error_deg`.

    With `is_rough`, the plates also have a diattenuation, the polarizers leak, and the detector is
    partly circularly polarized. With a `bandwidth`, the retardances rise with frequency.
    """

    seed: int
    scheme: str = "dual retarder"
    most_error_deg: float = 15.0
    is_rough: bool = False
    noise: float = 1e-4
    bandwidth: float = 0.0
    retardances_deg: tuple = (90.0, 90.0)
    random: np.random.Generator = field(init=False)

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        names = ("polarizer_deg", "input_retarder_deg", "retarder_deg", "analyzer_deg")
        at_thz = 0.3 if self.bandwidth else None
        plates = [Retarder(retardance_deg=d, frequency_thz=at_thz) for d in self.retardances_deg]
        self.states = AnalyzerStates(
            id="generator",
            bands=[Band(frequency_thz=each, bandwidth=self.bandwidth) for each in BANDS_THZ],
            states=[
                AnalyzerState.at(**dict(zip(names, s, strict=True))) for s in SCHEMES[self.scheme]
            ],
            input_retarder=plates[0],
            retarder=plates[1],
        )
        spread = np.linspace(-4, 4, 33) if self.bandwidth else np.zeros(1)
        self.weight = np.exp(-(spread**2) / 2) / np.exp(-(spread**2) / 2).sum()
        self.frequency_thz = np.outer(BANDS_THZ, 1 + spread * self.bandwidth / 2.3548)
        errors_deg = random.uniform(-1, 1, (6, len(BANDS_THZ), 1)) * self.most_error_deg
        stated_deg = np.reshape(self.retardances_deg, (2, 1, 1)) * (
            self.frequency_thz / 0.3 if at_thz else 1
        )
        self.retardance_deg, self.offsets_deg = stated_deg + errors_deg[4:], errors_deg[:4]
        angles_deg = np.array(SCHEMES[self.scheme], float).T[:, :, None, None]
        # A polarizer that stands still says where the angles count from.
        self.offsets_deg[0] *= np.ptp(np.nan_to_num(angles_deg[0])) > 0
        rough = random.uniform(0.5, 1, (4, len(BANDS_THZ), 1)) * self.is_rough
        plates = (1 - 0.05 * rough[1:3]) * np.exp(1j * np.radians(self.retardance_deg))
        across = [0.01j * rough[0], *plates, 0.01 * rough[3]]
        optics = [
            np.where(
                np.isnan(deg)[..., None, None], np.eye(2), two_axes(1, t, np.nan_to_num(deg) + off)
            )
            for t, deg, off in zip(across, angles_deg, self.offsets_deg, strict=True)
        ]
        detector = np.array([[1, 1j]]) if self.is_rough else np.eye(2)
        self.sent, self.accepted = (
            (optics[1] @ optics[0])[..., :1],
            detector @ optics[3] @ optics[2],
        )
        self.power = random.uniform(0.7, 1.3, (len(BANDS_THZ), 1))

    def exact(self, mixture):
        """(..., bands, states) behind a mixture (parts, ..., bands, 2, 2)."""
        fields = self.accepted @ np.asarray(mixture)[..., None, :, None, :, :] @ self.sent
        powers = np.sum(np.abs(fields) ** 2, axis=(0, -2, -1))
        return np.sum(powers * self.weight, axis=-1).mT * self.power

    def scan(self, mixture, positions=None, *, states_noise=True):
        """The mixture is (parts, bands, 2, 2), or has a second axis along the `positions`."""
        exact = self.exact(mixture).reshape(-1, len(BANDS_THZ), len(self.states.states))
        sd = np.full(exact.shape, self.noise) if states_noise else None
        return build_scan(positions or {}, self.random.normal(exact, self.noise), sd, self.states)

    def empty_beam(self, **options):
        return self.scan(np.tile(np.eye(2), (1, len(BANDS_THZ), 1, 1)), **options)
