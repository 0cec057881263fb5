"""Each flaw of a rough bench, alone, against its closed form."""

import numpy as np
import pytest

from thzpol_ophyd import plans
from thzpol_ophyd.config import load_config
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import C_MM_THZ
from thzpol_ophyd.sim import Bench

CLEAN = {"flaws": False, "noise": False}
BANDS_THZ = np.array([0.23, 0.33, 0.37, 0.41])
WAFER = {"thickness_mm": 0.5, "n_ordinary": 3.4, "delta_n": 0.0}
LARGE = {"size_mm": 1e4}
TDS = {"stepped": {"frequency_range_thz": [0.2, 0.8], "analyzers_deg": [0, 90]}}


def bench(**simulation):
    return Bench(load_config({"simulation": CLEAN | LARGE | simulation}))


def ratio(angles_deg, part="sample", base=(), **flaw):
    """The intensities with a flaw over those without it."""
    flawed, clean = (
        bench(**dict(base), **each).quick_scan(angles_deg, part) for each in (flaw, {})
    )
    return (flawed.intensity / clean.intensity).values


def airy(frequency_thz, n, thickness_mm, roughness_mm=0.0):
    k, r2 = 2 * np.pi * frequency_thz * n / C_MM_THZ, ((n - 1) / (n + 1)) ** 2
    trip = r2 * np.exp(2j * k * thickness_mm - 4 * (k * roughness_mm) ** 2)
    return np.abs((1 - r2) / (1 - trip)) ** 2


def test_each_sector_has_a_centre_of_its_own():
    # Behind thin wafers, each sector's transmission tells its centre.
    def passed(scale, thickness_mm):
        offset = np.linspace(-5, 5, 201)[:, None, None]
        frequency_thz = scale * BANDS_THZ[:, None] * (1 + offset * 0.15 / 2.35482)
        weight = np.exp(-(offset**2) / 2)
        return (weight * airy(frequency_thz, 3.4, thickness_mm)).sum(0) / weight.sum()

    shifts = []
    for seed in range(8):
        seen = {
            mm: ratio([0], f"standard:{mm}:3.4", sector_centre_sd=0.003, flaws_seed=seed)[0]
            * passed(1, mm)
            for mm in (0.03, 0.2)
        }
        scale = np.ones((4, 4))
        for _ in range(5):
            slope = (passed(scale + 1e-6, 0.03) - passed(scale, 0.03)) / 1e-6
            scale += (seen[0.03] - passed(scale, 0.03)) / slope
        assert seen[0.2] == pytest.approx(passed(scale, 0.2), abs=1e-5)
        shifts.append(scale - 1)
    assert np.sqrt(np.var(shifts, axis=-1, ddof=1).mean()) == pytest.approx(0.003, rel=0.2)


def test_a_wedge_loses_light_once_a_turn():
    angles_deg = np.arange(0, 360, 30)
    loss = -np.log(ratio(angles_deg, wedge_loss=0.01)[..., 0]) / (BANDS_THZ / 0.33) ** 2
    terms = np.abs(np.fft.rfft(loss, axis=0)).T / len(angles_deg)
    assert terms == pytest.approx(np.tile([0.01, 0.005, 0, 0, 0, 0, 0], (4, 1)), abs=1e-9)
    assert ratio(angles_deg, "polarizer", wedge_loss=0.01) == pytest.approx(1)


def test_each_band_walks_by_itself():
    # A point takes 1.5 s, so the last of these ends a scan of 30 s.
    walks = np.log(
        [ratio(range(21), "nothing", band_drift_sd=0.003, seed=seed) for seed in range(60)]
    )
    assert np.ptp(walks, axis=-1).max() < 1e-9
    for points in (1, 5, 20):
        steps = (walks[:, points:, :, 0] - walks[:, :-points, :, 0]).reshape(-1, 4)
        assert steps.std() == pytest.approx(0.003 * np.sqrt(points / 20), rel=0.12)
    assert np.corrcoef(np.diff(walks[..., 0], axis=1).reshape(-1, 4).T) == pytest.approx(
        np.eye(4), abs=0.12
    )


@pytest.mark.parametrize("encoder", [False, True])
def test_only_an_encoder_shows_the_stages_errors(make_lab, encoder):
    lab = make_lab(power=True, **CLEAN, angle_sd_deg=0.2, encoder=encoder)
    lab.bench.part = "polarizer"
    for scan in lab.turn(-60, 60, 41), lab.bench.quick_scan(range(-60, 61, 3), "polarizer"):
        i0, i45, i90, i135 = scan.intensity.values[:, 0].T
        true_deg = np.degrees(np.arctan2(i45 - i135, i0 - i90)) / 2
        assert np.std(true_deg - scan.angle_deg.values) == pytest.approx(0.2, rel=0.3)
        shown = scan.get("angle_readback_deg", scan.angle_deg).values
        assert shown == pytest.approx(true_deg if encoder else scan.angle_deg.values, abs=0.02)


def test_the_first_grid_leaks_in_quadrature():
    leaky = bench(input_leak_field=0.01)
    leaky.part = "nothing"
    across = -0.01j * BANDS_THZ / 0.33
    expected = [1 + abs(across) ** 2, 1 - abs(across) ** 2, 2 * across.real, 2 * across.imag]
    found = leaky.stokes_at(BANDS_THZ).T
    assert found == pytest.approx(np.array(expected))


def test_rough_faces_weaken_each_axis_echoes():
    frequency_thz = np.linspace(0.2, 1, 17)
    ground = bench(plates=[WAFER | {"delta_n": 0.3}], roughness_mm=0.008)
    for angle_deg, n in (0, 3.4), (90, 3.7):
        ground.follow("rotation", lambda deg=angle_deg: deg)
        expected = airy(frequency_thz, n, 0.5, 0.008)
        assert ground.stokes_at(frequency_thz)[:, 0] == pytest.approx(expected)


def test_light_passes_beside_the_sample():
    passed = bench(plates=[WAFER], bypass_share=0.005).stokes_at(BANDS_THZ)[:, 0]
    assert passed == pytest.approx(0.995 * airy(BANDS_THZ, 3.4, 0.5) + 0.005)


def test_a_stepped_detector_drifts_and_its_monitor_does_not(make_lab):
    config = {"stepped": {"frequency_thz": [0.2, 0.3]}, "devices": {"monitor": {"driver": "sim"}}}
    clean, humid = (make_lab(config, **CLEAN, band_drift_sd=sd) for sd in (0, 0.003))
    drift = np.log(humid.turn(num=4).intensity / clean.turn(num=4).intensity).values
    assert 2e-4 < np.diff(drift, axis=1).std() < 1e-2
    assert np.ptp([humid.monitor.trigger().wait() or humid.monitor.value.get() for _ in "ab"]) == 0


def test_a_spectrometer_has_them_in_field(make_lab):
    def fields(**simulation):
        scan = make_lab(TDS, **CLEAN, **LARGE, **simulation).turn(0, 180, 2)
        return scan.frequency_thz.values, (scan.field_re + 1j * scan.field_im).values

    frequency_thz, clean = fields(plates=[])
    leak = fields(plates=[], input_leak_field=0.01)[1][0]
    assert leak[:, 1] / leak[:, 0] == pytest.approx(-0.01j * frequency_thz / 0.33, abs=1e-4)
    there, opposite = (fields(plates=[], wedge_loss=0.01)[1] / clean[..., :1])[..., 0]
    assert there * opposite == pytest.approx(np.exp(-0.01 * (frequency_thz / 0.33) ** 2), abs=1e-4)
    beside = fields(specimen="opaque", bypass_share=0.005)[1]
    assert beside[..., 0] / clean[..., 0] == pytest.approx(0.005, abs=1e-5)


def test_the_switch_gives_the_sizes_that_are_left_out(make_lab):
    sizes = {"sector_centre_sd": 0.003, "wedge_loss": 0.01, "band_drift_sd": 0.003}
    sizes |= {"angle_sd_deg": 0.2, "input_leak_field": 0.01, "roughness_mm": 0.008}
    scans = [
        bench(**keys).quick_scan([0, 30])
        for keys in (
            {"rough": True, "bypass_share": 0},
            sizes,
            {"ideal": True},
            sizes | {"ideal": True},
        )
    ]
    assert np.array_equal(scans[0].intensity, scans[1].intensity)
    assert np.array_equal(scans[2].intensity, scans[3].intensity)
    with pytest.raises(InputError, match="wedge_loss"):
        bench(wedge_loss=-1)
    lab = make_lab(power=True, rough=True)
    image = lab.run(plans.raster_scan([lab.polarimeter], lab.y, 0, 1, 2, lab.x, 0, 2, 3, fly=True))
    assert np.isfinite(image.intensity).all()
