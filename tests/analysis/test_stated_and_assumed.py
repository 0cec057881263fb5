"""A fit leaves out outliers by name, says what it assumed, and remembers what it was told."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.oracle import tables
from tests.oracle.tables import HALF_TURN_DEG as ANGLES
from thzpol_ophyd.analysis import calibrate, fit_birefringence
from thzpol_ophyd.analysis.scan import observe
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import PAPER_WHEEL, Wheel

QUARTZ = tables.slab(ANGLES + 20)
cells = st.tuples(st.integers(0, 18), st.integers(0, 3), st.sampled_from([0, 1, 3]))


@settings(max_examples=30)
@given(st.sets(cells, max_size=3), st.sampled_from([10, 1000, 0.1, 0, -1]), st.booleans())
def test_exactly_the_outliers_are_left_out(scan_of, outliers, factor, has_sd):
    scan = scan_of(QUARTZ, noise=3e-4)
    for cell in outliers:
        scan["intensity"].values[cell] *= factor
    scan["intensity_sd"] *= 1 if has_sd else np.nan
    assert set(map(tuple, np.argwhere(~observe(scan, "a fit").used).tolist())) == outliers


def test_one_outlier_is_named_and_costs_nothing(scan_of):
    scan = scan_of(QUARTZ, noise=3e-4)
    scan["intensity"].values[5, 2, 0] *= 10
    fit = fit_birefringence(scan)
    assert fit.delta_n == pytest.approx(0.047, abs=2e-4)
    (warning,) = fit.warnings
    assert (warning.code, "i0 = 7.4" in warning) == ("outliers_left_out", True)
    assert "at 50° and 0.37 THz" in warning


def test_an_unknown_index_is_quartz_only_with_a_warning(scan_of):
    fit = fit_birefringence(scan_of(QUARTZ, sample={"name": "crystal", "thickness_mm": 1}))
    assert fit.delta_n == pytest.approx(0.047, abs=1e-4)
    assert (fit.warnings[0].code, "2.108" in fit.warnings[0]) == ("value_assumed", True)
    assert "thickness 1 ± 0.005 mm, n_ordinary 2.108 ± 0.005" in str(fit)


def test_a_change_of_model_stands_in_the_first_line(scan_of):
    fit = fit_birefringence(scan_of(tables.retarder(ANGLES + 20)))
    assert "CHANGED to the paper's ideal retarder" in str(fit).splitlines()[0]
    assert max(map(len, repr(fit).splitlines())) <= 100


def test_a_freed_bandwidth_is_that_of_the_measured_curves(scan_of):
    ratio = np.linspace(0.8, 1.2, 81)
    curve = np.exp2(-((2 * (ratio - 1) / 0.08) ** 2)).tolist()
    bands = [
        {"frequency_thz": f, "curve": {"frequency_thz": (f * ratio).tolist(), "value": curve}}
        for f in tables.BANDS_THZ
    ]
    scan = scan_of(tables.slab(ANGLES + 20, bandwidth=0.09), wheel=Wheel(id="mine", bands=bands))
    fit = fit_birefringence(scan, free=["bandwidth"])
    assert (fit.fitted["bandwidth"], fit.delta_n * 10) == pytest.approx((0.09, 0.47), abs=2e-3)


def test_a_calibration_does_not_outlive_the_order_of_its_wheel(scan_of):
    angles = np.arange(0.0, 181, 5)
    calibration = calibrate(scan_of(tables.polarizer(angles), angles))
    labels = PAPER_WHEEL.labels
    turned, swapped = (
        Wheel(**PAPER_WHEEL.model_dump() | {"order": order})
        for order in ((*labels[5:], *labels[:5]), (*labels[:2], labels[3], labels[2], *labels[4:]))
    )
    assert calibration.suits(turned)
    with pytest.raises(InputError, match="another `order`"):
        calibration.matrices(swapped)
    assert calibration.model_copy(update={"sector_order": ()}).suits(swapped)


def test_later_fits_of_a_run_keep_a_corrected_thickness(make_lab, thzpol, folder):
    plate = {"thickness_mm": 1.9, "n_ordinary": 2.108, "delta_n": 0.047}
    make_lab(power=True, flaws=False, plates=[plate]).turn(0, 180, 19)
    runs = ("--catalog", "runs", "--json")
    assert thzpol("fit", 1, "--thickness-mm", 1.9, *runs).json["goodness"]["describes_data"]
    assert "Kept from this run's earlier fit: thickness_mm = 1.9" in thzpol("fit", 1, *runs).err
    assert thzpol("reprocess", 1, "--calibration", "none", *runs).status == 0
    assert thzpol("runs", *runs).json["runs"][0]["delta_n"] == pytest.approx(0.047, abs=3e-4)
    fresh = thzpol("fit", 1, "--fresh", "--method", "paper", *runs).json
    assert fresh["assumed"]["sample"]["thickness_mm"] == 1


def test_the_options_of_a_fit_that_format_1_stored_are_kept(thzpol, folder):
    runs = shutil.copytree(
        Path(__file__).parents[1] / "stored" / "format-1" / "runs", folder / "runs"
    )
    (path,) = (runs / "annotations").iterdir()
    text = path.read_text("utf-8")
    path.write_text(text.replace('"thickness_mm":1.0', '"thickness_mm":1.002'), "utf-8")
    fit = thzpol("fit", 1, "--catalog", runs, "--json").json
    assert fit["assumed"]["options"] == {"thickness_mm": 1.002}


def one_line(scan_of, thickness_mm, frequency_error):
    """Quartz at 0.33 THz from a source that is off, which is the same as a thicker plate."""
    intensity = tables.slab(ANGLES + 20, thickness_mm * (1 + frequency_error), bandwidth=0.0)
    wheel = Wheel(id="line", bands=[{"frequency_thz": 0.33, "bandwidth": 0.0}])
    sample = {"thickness_mm": thickness_mm, "n_ordinary": 2.108}
    return scan_of(intensity[:, 1:2], sample=sample, wheel=wheel)


@pytest.mark.parametrize("thickness_mm", [1, 3])
@pytest.mark.parametrize("frequency_error", [-0.01, 0.01])
def test_a_narrow_band_off_its_frequency_keeps_the_true_solution(
    scan_of, thickness_mm, frequency_error
):
    fit = fit_birefringence(one_line(scan_of, thickness_mm, frequency_error))
    assert fit.goodness.describes_data
    assert any(
        each.delta_n == pytest.approx(0.047, abs=1e-3) and each.axis_deg == pytest.approx(20, abs=1)
        for each in (fit, *fit.alternatives)
    )


def test_a_narrow_band_at_its_frequency_keeps_the_stated_values(scan_of):
    assert fit_birefringence(one_line(scan_of, 3, 0)).delta_n == pytest.approx(0.047, abs=1e-4)


@pytest.mark.parametrize(("thickness_mm", "noise"), [(2, 3e-4), (3, 2e-3)])
def test_an_unknown_index_is_found_or_in_the_uncertainty(scan_of, thickness_mm, noise):
    polymer = tables.slab(ANGLES + 20, thickness_mm, 0.03, 1.6)
    fit = fit_birefringence(scan_of(polymer, noise=noise, sample={"thickness_mm": thickness_mm}))
    assert abs(fit.delta_n - 0.03) < 2 * fit.delta_n_total_sd < 0.005


def test_an_unknown_thickness_names_the_range_that_was_searched(scan_of):
    fit = fit_birefringence(scan_of(QUARTZ, sample={"n_ordinary": 2.108}), free=["thickness"])
    assert any(each.code == "value_searched" and "0.1 to 4 mm" in each for each in fit.warnings)


def test_a_small_even_rotation_may_be_the_analyzers_zero(scan_of):
    turned = tables.slab(ANGLES + 20, analyzers_deg=np.add(tables.ANALYZERS_DEG, 0.5))
    warnings = fit_birefringence(scan_of(turned)).warnings
    assert any(each.code == "misfit_rotation" and "analyzer's zero" in each for each in warnings)
