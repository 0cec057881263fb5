"""One naming of the axes in each region of a map, its means, and the sample's frame."""

import numpy as np
import pytest
from scipy import ndimage

from tests.notices import codes
from tests.oracle import tables
from thzpol_ophyd._util.axis_names import named_by_region
from thzpol_ophyd.analysis import build_scan, fit_maps, measure_mueller, with_stokes
from thzpol_ophyd.analysis.maps import measure_region
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import PAPER_WHEEL, wrap_angle_deg

QUARTZ = {"thickness_mm": 1.0, "n_ordinary": 2.108}
IDEAL = {"echoes": False, "bandwidth": 0}


def raster(intensity, sd, angle_deg=0, seed=0, step_mm=1.0):
    """Intensities (y, x, bands, states) with noise, on pixels about the axis of rotation."""
    y, x = (step_mm * (np.arange(count) - (count - 1) / 2) for count in intensity.shape[:2])
    noisy = np.random.default_rng(seed).normal(intensity, sd).reshape(-1, 4, 4)
    places = {"y_mm": np.repeat(y, len(x)), "x_mm": np.tile(x, len(y))}
    scan = build_scan(places, noisy, np.full_like(noisy, sd), PAPER_WHEEL, attrs={"sample": QUARTZ})
    return with_stokes(scan).assign_coords(angle_deg=angle_deg)


def of_columns(intensity, rows=8):
    return np.broadcast_to(intensity, (rows, *intensity.shape))


def test_a_region_decides_what_its_noisy_pixels_cannot():
    maps = fit_maps([raster(of_columns(tables.slab([60.0] * 10)), 3e-3)])
    assert (maps["mask"] == 0).mean() > 0.9
    assert np.nanmax(np.abs(maps.axis_deg - 60)) < 10
    assert (maps.axis_is_fast_or_slow.any().item(), "not_unique" in codes(maps.warnings)) == (0, 0)


def test_two_crossed_plates_side_by_side_keep_their_own_axes():
    axes_deg = [60.0] * 5 + [-30.0] * 5
    maps = fit_maps([raster(of_columns(tables.slab(axes_deg)), 1e-3)])
    assert np.abs(maps.axis_deg.values - axes_deg).max() < 5


def test_an_open_naming_is_marked_and_makes_no_jump():
    axes_deg = np.linspace(20, 60, 9)
    maps = fit_maps([raster(of_columns(tables.retarder(axes_deg)), 1e-4)], **IDEAL)
    assert np.abs(maps.axis_deg.values - axes_deg).max() < 1
    assert (maps.axis_is_fast_or_slow.all().item(), "not_unique" in codes(maps.warnings)) == (1, 1)
    (legend,) = maps.plot().legends
    assert "the axis may be 90° off" in [text.get_text() for text in legend.get_texts()]


def test_the_axis_turns_smoothly_round_an_isotropic_point():
    y, x = np.mgrid[-10:11, -10:11]
    true_deg = np.where(np.hypot(x, y) > 2, np.degrees(np.arctan2(y, x)) / 2, np.nan)
    folded_deg = wrap_angle_deg(2 * true_deg) / 2
    swap, _ = named_by_region(folded_deg)
    off_deg = np.abs(wrap_angle_deg(folded_deg + 90 * swap - true_deg))
    assert np.nanmax(off_deg) - np.nanmin(off_deg) < 1e-6


def uniform_mueller_maps(axis_deg, seed):
    rasters = [
        raster(of_columns(tables.retarder([axis_deg + turn] * 11), 11), 3e-4, turn, seed + turn)
        for turn in (0, 60, 120)
    ]
    return measure_mueller(rasters, centre_mm=(0, 0))


def test_a_mueller_map_names_one_axis_in_all_pixels_and_bands():
    result = uniform_mueller_maps(45.0, 0)
    axis_deg = result.maps["retardance_axis_deg"]
    assert float(axis_deg.max() - axis_deg.min()) < 5
    mean = measure_region(result)["retardance_axis_deg", 0.41]
    assert (abs(mean.mean), mean.spread < 1) == (pytest.approx(45, abs=3 * mean.sd), True)


def test_noise_averages_down_as_the_uncertainty_says():
    # 1 mm of Δn 0.05 retards by 24.617° at 0.41 THz.
    results = [uniform_mueller_maps(20.0, seed) for seed in range(12)]
    means = [measure_region(each, (-3, 3), (-3, 3))["retardance_deg", 0.41] for each in results]
    pulls = [(each.mean - 24.617) / each.statistical_sd for each in means]
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5
    assert means[0].statistical_sd < means[0].spread / 4


def test_systematic_errors_do_not_average_down():
    # The plate is 5 µm thicker than stated, which is one standard deviation.
    maps = fit_maps([raster(of_columns(tables.slab([30.0] * 20, thickness_mm=1.005), 20), 3e-4)])
    small, large = (measure_region(maps, (-a, a), (-a, a))["delta_n"] for a in (1, 10))
    assert (small.pixels, large.pixels) == (4, 400)
    assert 5 * large.statistical_sd < abs(large.mean - 0.047) < large.sd
    assert large.sd > 0.9 * small.sd


def test_pixels_within_one_beam_spot_count_once():
    maps = fit_maps([raster(of_columns(tables.slab([30.0] * 30), 30), 1e-4, step_mm=0.5)])
    rng, pulls = np.random.default_rng(1), []
    for _ in range(40):
        # A beam of 1/e² radius 1.5 mm has a standard deviation of 1.5 pixels.
        grain = ndimage.gaussian_filter(rng.normal(0, 0.02, (50, 50)), 1.5)[10:40, 10:40]
        grainy = maps.assign(delta_n=maps.delta_n + grain)
        mean = measure_region(grainy, beam_radius_mm=1.5)["delta_n"]
        pulls.append((mean.mean - 0.047) / mean.statistical_sd)
    assert 0.75 < np.std(pulls) < 1.3
    assert mean.beam_spots == pytest.approx(15**2 / (np.pi * 1.5**2), rel=0.15)


def test_a_turned_raster_is_drawn_and_measured_in_the_samples_frame(make_lab, thzpol, folder):
    lab = make_lab(power=True, flaws=False)
    maps = fit_maps([lab.run(lab.raster((-13, 13, 21), (-13, 13, 21), 30, fly=True))])
    (panel, _) = maps.plot(panels="axis").axes
    (outline,) = (each for each in panel.patches if "outline" in each.get_label())
    # The plate is a square of 15 mm, whose sides lie along x and y at 0°.
    assert np.abs(outline.get_path().vertices).max(axis=1) == pytest.approx(7.3, abs=0.9)

    arguments = ("maps", 1, "--catalog", "runs", "--region", -4, -4, 4, 4, "--region")
    inner, outer = thzpol(*arguments, 0, 0, 9, 9, "--beam-radius-mm", 4, "--json").json["regions"]
    assert inner["means"][0]["mean"] == pytest.approx(0.047, abs=5e-4)
    assert outer["warning_codes"] == ["region_at_edge"]
    assert measure_region(maps, (-4, 4), (-4, 4)).warnings == ()
    assert measure_region(maps, where=maps.x_mm > 0)["delta_n"].pixels < (maps["mask"] == 0).sum()
    thzpol(*arguments, 50, 50, 60, 60).refused("no pixel lies in")
    for wrong in ({"x_mm": 3}, {"where": True}, {"beam_radius_mm": 0}, {"x_mm": (11, 13)}):
        with pytest.raises(InputError):
            measure_region(maps, **wrong)
