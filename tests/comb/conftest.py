"""A pulse train and a wheel, written from their definitions and not from the product."""

import numpy as np
import pytest

from thzpol_ophyd.optics import PAPER_WHEEL

ORDERS = np.arange(1, 25)


class Bench:
    sample_rate_hz = 4e9
    open_codes = 22000.0
    pulse = np.exp(-((ORDERS / 15) ** 2) + 1j * (0.4 * ORDERS + 0.02 * ORDERS**2))
    pulse /= np.abs(pulse).sum()

    def __init__(self, seed=0, *, wheel=PAPER_WHEEL, length=2000, noise=1.0, pickup=0.0):
        """`noise` is in codes, in each quadrature of a harmonic. `pickup` is its sum, in codes."""
        self.rng = np.random.default_rng(seed)
        self.wheel, self.length, self.noise = wheel, length, noise
        self.rate_hz = 80e6 * (1 + 17e-6)
        self.pickup = np.zeros(24, complex)
        self.pickup[:3] = pickup * np.array([0.5, 0.3, 0.2]) * np.exp(1j * np.array([2, 0.3, -1]))
        self.sector_s = 0.1 / wheel.sector_count
        self.slot = int(self.rng.integers(wheel.sector_count))

    def waves(self, amplitudes):
        """Records with exactly these complex amplitudes."""
        time_s = np.arange(self.length) / self.sample_rate_hz
        orders = np.arange(1, amplitudes.shape[1] + 1)
        angle = 2 * np.pi * self.rate_hz * np.outer(orders, time_s)
        return amplitudes.real @ np.cos(angle) - amplitudes.imag @ np.sin(angle)

    def records(self, levels):
        """14-bit records, each at its own laser phase, whose harmonics sum to `levels`."""
        phases = np.outer(self.rng.uniform(0, 2 * np.pi, len(levels)), ORDERS)
        waves = self.waves((np.outer(levels, self.pulse) + self.pickup) * np.exp(1j * phases))
        white = self.rng.standard_normal((len(levels), self.length + 29), np.float32)
        # An echo 29 samples later ripples the noise's spectrum by a quarter.
        waves += (white[:, 29:] + 0.26 * white[:, :-29]) * self.noise * np.sqrt(self.length / 2)
        waves += self.rng.uniform(-2, 2, waves.shape)
        return np.clip(4 * np.rint(waves / 4), -32768, 32764).astype(np.int16)

    def levels(self, aolp_deg=3.0, dolp=0.95):
        """Each sector's level by Malus's law, in the order of the labels."""
        angles = np.radians(np.array(self.wheel.analyzers_deg) - aolp_deg)
        bands = np.linspace(0.16, 0.31, len(self.wheel.bands))
        filters = np.outer(bands, (1 + dolp * np.cos(2 * angles)) / 2)
        return self.open_codes * np.concatenate([[1, 0], filters.ravel()])

    def triggers(self, turns, direction=1):
        """The labels' indices and the times of the next triggers."""
        slots = self.slot + np.arange(turns * self.wheel.sector_count)
        self.slot = slots[-1] + 1
        order = self.wheel.order or self.wheel.labels
        names = [order[slot % len(order)] for slot in direction * slots]
        return np.array([self.wheel.labels.index(name) for name in names]), slots * self.sector_s

    def reduce(self, reducer, levels, turns=10, **options):
        sectors, times_s = self.triggers(turns)
        return reducer.reduce(
            self.records(levels[sectors]),
            times_s,
            sample_rate_hz=self.sample_rate_hz,
            volts_per_code=1.0,
            turns_per_s=10,
            **options,
        )

    def point(self, reducer, levels, turns=10, **options):
        reduction = self.reduce(reducer, levels, turns, **options)
        assert not reduction.refused
        return reducer.combine(reduction.turns)


@pytest.fixture(scope="session")
def make_bench():
    return Bench
