"""A tunable source and a stepped analyzer that is a little off, computed by Berreman's method."""

import numpy as np

from thzpol_ophyd.analysis import build_scan
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates, Band

from .berreman import jones, rotation

PLATE = {"thickness_mm": 1.0, "n_ordinary": 2.108, "delta_n": 0.047, "axis_deg": 20.0}
ANGLES_DEG = np.linspace(0, 180, 19)
ANALYZERS_DEG = np.array([0.0, 45, 90, 135])
ANALYZER_ERRORS_DEG = np.array([0.3, -0.8, 0.5, 1.0])
NOISE = 1e-4


def frequencies_thz(bands):
    return np.linspace(0.2, 0.6, bands)


def scan_behind(element, seed, **attributes):
    """`element` has a Jones matrix for each angle and band."""
    bands = element.shape[1]
    analyzers = rotation(ANALYZERS_DEG + ANALYZER_ERRORS_DEG).real[..., 0]
    intensity = np.abs(element[..., 0] @ analyzers.T) ** 2 * np.linspace(1, 0.5, bands)[:, None]
    states = AnalyzerStates(
        id="tunable",
        bands=[Band(frequency_thz=each, bandwidth=0) for each in frequencies_thz(bands)],
        states=[AnalyzerState(label=f"{each:g}°", analyzer_deg=each) for each in ANALYZERS_DEG],
        centre_sd=0,
        bandwidth_sd=0,
    )
    noisy = np.random.default_rng(seed).normal(intensity, NOISE)
    scan = build_scan({"angle_deg": ANGLES_DEG}, noisy, np.full_like(noisy, NOISE), states)
    return scan.assign_attrs(attributes)


def polarizer_scan(bands):
    grid = rotation(ANGLES_DEG) @ np.diag([1, 0]) @ rotation(-ANGLES_DEG)
    return scan_behind(np.repeat(grid[:, None], bands, axis=1), seed=1)


def plate_scan(bands):
    thickness_mm, index, delta_n, axis_deg = PLATE.values()
    layer = (thickness_mm, index, index + delta_n, ANGLES_DEG[:, None] + axis_deg)
    sample = {"thickness_mm": thickness_mm, "n_ordinary": index}
    return scan_behind(jones(frequencies_thz(bands), [layer]), seed=2, sample=sample)
