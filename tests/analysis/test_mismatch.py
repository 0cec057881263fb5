"""The warning that no light gives a scan's intensities, on scans made by Malus's law."""

import numpy as np
import pytest

from tests.notices import codes
from thzpol_ophyd.analysis import build_scan, stokes_warnings, with_stokes
from thzpol_ophyd.files import read_table
from thzpol_ophyd.optics import AnalyzerStates


def malus(analyzers_deg, points, dolp=1.0):
    light_deg = 30 + 20 * np.sin(np.radians(40 * np.arange(points)))[:, None]
    return (1 + dolp * np.cos(2 * np.radians(analyzers_deg - light_deg))) / 2


def warns(analyzers_deg, intensity, sd=None):
    each = [{"label": f"a{i}", "analyzer_deg": angle} for i, angle in enumerate(analyzers_deg)]
    states = AnalyzerStates(id="stepped", bands=[{"frequency_thz": 0.3}], states=each)
    sd = sd and np.full_like(intensity, sd)[:, None]
    return bool(stokes_warnings(with_stokes(build_scan({}, intensity[:, None], sd, states))))


@pytest.mark.parametrize(
    ("analyzers", "points", "noise", "is_stated"),
    [
        (72, 1, 0.01, False),
        (600, 1, 0.04, False),
        (4, 40, 0.04, False),
        (4, 1, 0.04, True),
        (8, 19, 0.1, True),
    ],
)
def test_noise_alone_gives_no_warning(analyzers, points, noise, is_stated):
    angles_deg, random = np.arange(analyzers) * 180 / analyzers, np.random.default_rng(0)
    scans = (random.normal(malus(angles_deg, points), noise) for _ in range(10))
    assert not any(warns(angles_deg, each, noise if is_stated else None) for each in scans)


@pytest.mark.parametrize("sd", [None, 0.01])
@pytest.mark.parametrize(("analyzers", "points"), [(4, 1), (4, 19), (12, 1), (72, 1), (36, 19)])
def test_readings_in_the_wrong_place_give_one(analyzers, points, sd):
    angles_deg, random = np.arange(analyzers) * 180 / analyzers, np.random.default_rng(0)
    swapped = random.normal(malus(angles_deg, points), 0.01)
    swapped[:, [analyzers // 4, analyzers // 2]] = swapped[:, [analyzers // 2, analyzers // 4]]
    assert warns(angles_deg, swapped, sd)
    # Degrees were taken for radians, or the stage turned twice as far as it says.
    for true_deg in (np.degrees(angles_deg), 2 * angles_deg):
        assert warns(angles_deg, random.normal(malus(true_deg, points), 0.01), sd)


def test_real_scans_behind_two_polarizers_and_behind_three(shared_data):
    for name, is_malus in (("ex1trial6", True), ("ex2trial4_1", False), ("ex2trial4_2", False)):
        scan = with_stokes(read_table(shared_data / "malus-visible" / f"{name}.txt"))
        assert ("polarized_detector" not in codes(stokes_warnings(scan))) == is_malus
