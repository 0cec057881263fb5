import numpy as np
import pytest

from tests.notices import codes
from tests.oracle import tables
from thzpol_ophyd.analysis import build_scan, fit_maps, with_stokes
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import PAPER_WHEEL, wrap_angle_deg

QUARTZ = {"thickness_mm": 1.0, "n_ordinary": 2.108}


def row_of_pixels(intensity, angle_deg):
    """Each pixel of a row lies on the axis of rotation of its own little sample."""
    noisy = np.random.default_rng(0).normal(intensity, 1e-4)
    places = {"y_mm": np.zeros(len(noisy)), "x_mm": np.arange(len(noisy)) * 1.0}
    scan = build_scan(
        places, noisy, np.full_like(noisy, 1e-4), PAPER_WHEEL, attrs={"sample": QUARTZ}
    )
    return with_stokes(scan).assign_coords(angle_deg=angle_deg)


@pytest.mark.parametrize("sign", [1, -1])
def test_pixels_from_tmm_with_blind_spots_masked(sign):
    cases = [(0.03, 20), (0.047, 45), (0.1, -60), (0.2, 70), (0.047, 0), (0.047, 90), (0, 30)]
    intensity = [tables.slab([axis + 10], delta_n=sign * delta_n)[0] for delta_n, axis in cases]
    intensity[4:6] = [tables.slab([axis])[0] for axis in (0, 90)]
    maps = fit_maps([row_of_pixels([*intensity, np.zeros((4, 4))], 10)]).isel(y_mm=0)
    delta_n, axis_deg = np.transpose(cases[:4])
    assert maps.delta_n[:4].values == pytest.approx(sign * delta_n, abs=3e-4)
    assert maps.axis_deg[:4].values == pytest.approx(axis_deg, abs=0.3)
    assert maps.retardance_deg[1, 3] == pytest.approx(sign * 23.14, abs=0.2)
    reasons = [maps.mask_reasons[code] for code in maps["mask"].values[4:]]
    assert reasons == [*["no birefringence seen"] * 3, "no light"]
    assert maps.delta_n[4:].isnull().all()


def test_an_ideal_retarder_says_that_its_axes_may_be_swapped():
    maps = fit_maps([row_of_pixels(tables.retarder([60.0]), 0)], echoes=False, bandwidth=0)
    assert (maps.delta_n.item(), maps.axis_deg.item() / 1000) == pytest.approx(
        (0.05, -0.03), abs=3e-4
    )
    assert maps.axis_is_fast_or_slow.item()


def test_images_that_only_an_ideal_retarder_describes(make_lab):
    lab = make_lab(ideal=True)
    maps = fit_maps([lab.run(lab.raster((-1, 1, 3), (-1, 1, 3), angle)) for angle in (20, 65)])
    assert maps.delta_n.values == pytest.approx(np.full((3, 3), 0.047), abs=1e-4)
    assert "idealized" in codes(maps.warnings)


def test_two_orientations_of_an_off_centre_plate(make_lab, thzpol, folder):
    plate = {**QUARTZ, "delta_n": 0.047, "axis_deg": 5.0}
    lab = make_lab(flaws=False, centre_mm=[3, -2], plates=[plate])
    for angle_deg in (0, 45):
        lab.run(lab.raster((-13, 11, 25), (-10, 14, 25), angle_deg, fly=True))
    result = thzpol(
        "maps", 1, 2, "--catalog", "runs", "--out", ".", "--save", "m.csv", "--json"
    ).json
    assert result["centre_mm"] == pytest.approx([3, -2], abs=0.1)
    inside = np.ix_(
        np.abs(np.add(result["y_mm"], 2)) <= 4, np.abs(np.subtract(result["x_mm"], 3)) <= 4
    )
    delta_n, sd, axis_deg = (
        np.array(result[key], float) for key in ("delta_n", "delta_n_sd", "axis_deg")
    )
    assert np.abs(delta_n[inside] - 0.047).max() < 1e-3
    assert 0.4 < np.std((delta_n - 0.047)[inside] / sd[inside]) < 1.3
    assert np.abs(axis_deg[inside] - 5).max() < 1
    assert np.nanmax(np.abs(delta_n - 0.047)) < 3e-3
    assert np.isnan(delta_n[0]).all()
    assert len((folder / "m.csv").read_text().splitlines()) == 1 + 25 * 25 * 4


def test_a_stressed_disc_follows_hertz(make_lab):
    lab = make_lab(power=True, flaws=False, specimen="stressed_disc", size_mm=40)
    scans = [lab.run(lab.raster((-10, 10, 11), (-10, 10, 11), angle)) for angle in (0, 45)]
    maps = fit_maps(scans, centre_mm=(0, 0))
    across = maps.sel(y_mm=0, x_mm=[-6, 0, 6])
    # On the horizontal diameter, σ1 − σ2 goes as (1 − u²) / (1 + u²)², with u = x / R.
    u = across.x_mm.values / 20
    assert across.delta_n.values == pytest.approx(0.047 * (1 - u**2) / (1 + u**2) ** 2, rel=0.04)
    mirrored = maps.axis_deg.sel(y_mm=6, x_mm=[-6, 6]).values
    assert abs(wrap_angle_deg(mirrored.sum())) < 1 < abs(wrap_angle_deg(2 * mirrored[0]))


def test_a_rotation_scan_is_no_image(scan_of):
    with pytest.raises(InputError, match="rasters"):
        fit_maps([with_stokes(scan_of(tables.slab(tables.HALF_TURN_DEG)))])
