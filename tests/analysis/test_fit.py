"""The full fit, on tables from tmm and plain Jones algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.notices import codes
from tests.oracle import tables
from tests.oracle.tables import HALF_TURN_DEG as ANGLES
from thzpol_ophyd.analysis import fit_birefringence, informative_angles
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import PAPER_WHEEL, Wheel, wrap_angle_deg

NODES_THZ, WEIGHT = tables.gaussian_bands()


@pytest.fixture(scope="module")
def quartz(scan_of):
    return scan_of(tables.slab(ANGLES + 20))


@settings(max_examples=12)
@given(st.floats(0.02, 0.1), st.floats(0.5, 4), st.floats(-90, 90))
def test_any_plate_without_a_first_guess(scan_of, delta_n, thickness_mm, axis_deg):
    scan = scan_of(tables.slab(ANGLES + axis_deg, thickness_mm, delta_n))
    fit = fit_birefringence(scan, thickness_mm=thickness_mm)
    assert fit.delta_n == pytest.approx(delta_n, abs=min(5 * fit.delta_n_sd, 5e-4))
    assert fit.goodness.describes_data
    axes_deg = [fit.axis_deg, *(other.axis_deg for other in fit.alternatives)]
    assert np.abs(wrap_angle_deg(np.subtract(axes_deg, axis_deg))).min() < 0.5


def test_each_band_shows_its_own_delta_n(scan_of):
    true = np.array([0.045, 0.047, 0.049, 0.051])
    each = [tables.slab(ANGLES, delta_n=delta_n)[:, band] for band, delta_n in enumerate(true)]
    fit = fit_birefringence(scan_of(np.stack(each, axis=1)))
    assert [band.delta_n for band in fit.bands] == pytest.approx(true, abs=2e-4)


def test_negative_birefringence_shows_in_the_echoes(scan_of):
    fit = fit_birefringence(scan_of(tables.slab(ANGLES + 10, delta_n=-0.06)))
    assert (fit.delta_n, fit.axis_deg / 1000) == pytest.approx((-0.06, 0.01), abs=1e-4)


def test_the_budget_is_what_a_wrong_thickness_does_where_no_echo_shows_it(scan_of):
    fit = fit_birefringence(scan_of(tables.slab(ANGLES + 20, 4.0)), thickness_mm=4.0)
    assert fit.systematic["thickness"] == pytest.approx(0.047 * 0.005 / 4, rel=0.25)
    assert {"n_ordinary", "bandwidth", "band_centres", "passband_shape"} < set(fit.systematic)
    assert {"noise", "calibration", "s3_response"} <= set(fit.statistical)
    assert "silicon wafers would help" in " ".join(fit.notes)


def test_a_wrong_bandwidth_is_covered_by_the_budget(quartz):
    fit = fit_birefringence(quartz, bandwidth=0.12)
    assert abs(fit.delta_n - 0.047) < 2 * fit.delta_n_total_sd < 4e-3
    assert fit.goodness.describes_data
    freed = fit_birefringence(quartz, bandwidth=0.12, free=["bandwidth"])
    assert (freed.delta_n, freed.fitted["bandwidth"] / 100) == pytest.approx(
        (0.047, 0.0015), abs=1e-4
    )


def test_thickness_on_request(quartz):
    fit = fit_birefringence(quartz, thickness_mm=1.01, free=["thickness"])
    assert (fit.fitted["thickness_mm"], fit.delta_n * 10) == pytest.approx((1, 0.47), abs=1e-3)


def test_a_fixed_delta_n_needs_something_else_to_fit(quartz):
    fixed = {"delta_n": 0.047, "delta_n_sd": 0}
    with pytest.raises(InputError, match="with delta_n fixed"):
        fit_birefringence(quartz, parameters=fixed)
    fit = fit_birefringence(quartz, thickness_mm=1.01, parameters=fixed, free=["thickness"])
    assert fit.fitted["thickness_mm"] == pytest.approx(1, abs=2e-3)


def test_absorption_along_each_axis(scan_of):
    kappa = 0.1 * tables.C_MM_THZ / (4 * np.pi * NODES_THZ)
    field = np.vectorize(lambda f, n: tables.tmm_field(f, [n], [1.0]))
    along, across = field(NODES_THZ, 2.108 + 1j * kappa), field(NODES_THZ, 2.155 + 3j * kappa)
    fit = fit_birefringence(
        scan_of(tables.analyzed(along, across, WEIGHT, ANGLES)), free=["absorption"]
    )
    assert fit.delta_n == pytest.approx(0.047, abs=2e-4)
    for name, true in (("alpha_ordinary_per_cm", 1), ("alpha_extraordinary_per_cm", 3)):
        estimate = fit.parameters[name]
        assert estimate.value == pytest.approx(true, abs=4 * estimate.statistical_sd)
        assert estimate.statistical_sd < 0.3
    assert fit.fitted["absorption_power"] == pytest.approx(0, abs=0.02)


def test_depolarization(scan_of):
    clean = tables.slab(ANGLES)
    scan = scan_of(0.95 * clean + 0.05 * clean.mean(axis=2, keepdims=True))
    fit = fit_birefringence(scan, free=["depolarization"])
    assert (fit.fitted["depolarization"], fit.delta_n) == pytest.approx((0.05, 0.047), abs=5e-4)


def test_a_stack_with_a_gap(scan_of):
    fields = (tables.tmm_field(NODES_THZ, [n, 1, n], [0.5, 0.1, 0.5]) for n in (2.108, 2.155))
    plate = {"thickness_mm": 0.5, "n_ordinary": 2.108}
    sample = {"plates": [plate, {**plate, "gap_mm": 0.1}]}
    fit = fit_birefringence(scan_of(tables.analyzed(*fields, WEIGHT, ANGLES + 30), sample=sample))
    assert fit.delta_n == pytest.approx(0.047, abs=1e-4)
    assert fit.systematic["gap"] > 0


def test_a_source_spectrum_and_other_analyzers(scan_of):
    at_thz, analyzers_deg = np.linspace(0.1, 0.7, 200), (0, 60, 120)
    source = {"frequency_thz": at_thz.tolist(), "value": (at_thz**-3).tolist()}
    wheel = Wheel(**{**PAPER_WHEEL.model_dump(), "source": source, "analyzers_deg": analyzers_deg})
    fields = [tables.tmm_field(NODES_THZ, [n], [1.0]) for n in (2.108, 2.155)]
    intensity = tables.analyzed(*fields, WEIGHT * NODES_THZ**-3, ANGLES, analyzers_deg)
    assert fit_birefringence(scan_of(intensity, wheel=wheel)).delta_n == pytest.approx(
        0.047, abs=1e-4
    )


def test_an_ideal_retarder_leaves_its_axes_open(scan_of):
    fit = fit_birefringence(scan_of(tables.retarder(ANGLES + 20)), echoes=False, bandwidth=0)
    assert sorted([fit.axis_deg, *(a.axis_deg for a in fit.alternatives)]) == pytest.approx(
        [-70, 20], abs=0.1
    )
    assert "not_unique" in codes(fit.warnings)


def test_one_band_leaves_the_order_open(scan_of):
    wheel = Wheel(id="one", bands=[{"frequency_thz": 0.41, "bandwidth": 0}])
    scan = scan_of(tables.retarder(ANGLES, 4.0)[:, 3:], wheel=wheel)
    fit = fit_birefringence(scan, thickness_mm=4, echoes=False)
    wave = 0.299792458 / 0.41 / 4
    assert fit.delta_n == pytest.approx(0.05, abs=1e-4)
    assert min(abs(other.delta_n - (wave - 0.05)) for other in fit.alternatives) < 1e-4


def test_an_isotropic_plate_gets_a_bound_and_no_axis(scan_of):
    fit = fit_birefringence(scan_of(tables.slab(ANGLES, delta_n=0)))
    assert fit.axis_deg is None
    assert 0 < fit.delta_n_upper_bound < 1e-3


def test_the_next_angles_avoid_the_axes(quartz):
    fit = fit_birefringence(quartz)
    from_axis_deg = (np.array(informative_angles(quartz, fit, 6)) + 20) % 90
    assert np.abs(from_axis_deg - 45).max() < 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"thickness_mm": 0}, "thickness_mm"),
        ({"free": ["thicknes"]}, "did you mean"),
        ({"max_delta_n": -1}, "max_delta_n"),
    ],
)
def test_bad_options(quartz, options, words):
    with pytest.raises(InputError, match=words):
        fit_birefringence(quartz, **options)


def test_too_few_angles_and_no_light(quartz, scan_of):
    with pytest.raises(InputError, match="too few angles"):
        fit_birefringence(quartz.isel(angle_deg=[0, 3, 18]))
    with pytest.raises(InputError, match="light"):
        fit_birefringence(scan_of(np.zeros((19, 4, 4))))


def test_a_real_ceramic(thzpol, shared_data, folder):
    table = shared_data / "ceramic-rotation" / "intensities.csv"
    plate = ("--thickness-mm", 5.035, "--n-ordinary", 3.08, "--json")
    fit = thzpol("fit", table, *plate).json
    assert fit["delta_n"] == pytest.approx(0.055, abs=0.003)
    # These are the measured phases between the axes, in which the first echo is included.
    apparent = [band["apparent_delta_n"] for band in fit["bands"]]
    assert apparent == pytest.approx([0.0509, 0.0528, 0.0541, 0.0555], abs=0.001)
    paper = thzpol("fit", table, "--method", "paper", *plate)
    assert [band["delta_n"] is None for band in paper.json["bands"]] == [False, True, True, True]
    assert "beyond_papers_range" in paper.json["warning_codes"]
