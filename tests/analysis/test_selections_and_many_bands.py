"""Bands and states are found by their labels, and there may be many of them."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

from tests.oracle import many_bands
from tests.oracle.berreman import jones, rotation
from tests.oracle.real_bench import Instrument, Plate
from thzpol_ophyd.analysis import (
    Calibration,
    build_scan,
    calibrate,
    fit_birefringence,
    measure_mueller,
    with_stokes,
)
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import Band, Wheel

PLATE = Plate.seeded(2)
REORDERED = {
    "bands": lambda scan: scan.sortby("frequency_thz", ascending=False),
    "analyzers": lambda scan: scan.isel(analyzer_deg=[2, 0, 3, 1]),
    "dimensions": lambda scan: scan.transpose("analyzer_deg", "frequency_thz", ...),
    "joined": lambda scan: xr.concat(
        [scan.isel(frequency_thz=[2, 3]), scan.isel(frequency_thz=[0, 1])],
        "frequency_thz",
        data_vars="minimal",
    ),
}


@pytest.fixture(scope="module")
def scan():
    bench = Instrument(2)
    calibration = calibrate(bench.polarizer_scan(), standards=bench.wafers())
    return with_stokes(bench.plate_scan(PLATE), calibration)


@pytest.mark.parametrize("change", REORDERED.values(), ids=REORDERED)
def test_another_order_changes_nothing(scan, change):
    whole, fit = fit_birefringence(scan), fit_birefringence(change(scan))
    assert fit.delta_n == pytest.approx(whole.delta_n, abs=0.1 * whole.delta_n_total_sd)
    expected = {band.frequency_thz: band.retardance_deg for band in measure_mueller(scan).bands}
    found = {
        band.frequency_thz: band.retardance_deg for band in measure_mueller(change(scan)).bands
    }
    assert found == pytest.approx(expected, abs=1e-3)
    again = with_stokes(change(scan), scan.attrs["calibration"])
    xr.testing.assert_allclose(again.dolp.transpose(*scan.dolp.dims).reindex_like(scan), scan.dolp)


@pytest.mark.parametrize(
    "selection", [{"frequency_thz": [3, 1]}, {"analyzer_deg": [0, 1, 3]}, {"angle_deg": slice(12)}]
)
def test_a_selection_keeps_its_own_calibration_and_passbands(scan, selection):
    fit = fit_birefringence(scan.isel(selection))
    assert (fit.goodness.describes_data, fit.assumed["passbands_calibrated"]) == (True, True)
    assert abs(fit.delta_n - PLATE.delta_n) < 3 * fit.delta_n_total_sd < 2e-3


def test_a_scan_whose_uncertainties_were_dropped_takes_them_from_its_scatter(scan):
    fit = fit_birefringence(scan.drop_vars("intensity_sd"))
    assert abs(fit.delta_n - PLATE.delta_n) < 3 * fit.delta_n_total_sd < 2e-3


def test_a_band_that_the_polarimeter_does_not_have_is_refused(scan):
    with pytest.raises(InputError, match="frequency_thz"):
        fit_birefringence(scan.assign_coords(frequency_thz=scan.frequency_thz + 0.01))


def test_many_bands_give_the_truth_in_memory_that_grows_only_with_their_number(tmp_path):
    peaks = []
    for bands in (180, 360):
        calibrate(many_bands.polarizer_scan(bands)).save(tmp_path / "many.json")
        calibration, plate = Calibration.load(tmp_path / "many.json"), many_bands.plate_scan(bands)
        tracemalloc.start()
        mueller = measure_mueller(plate, calibration=calibration)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2.2 * peaks[0]
    fit = fit_birefringence(plate, calibration=calibration)
    assert abs(fit.delta_n - many_bands.PLATE["delta_n"]) < 3 * fit.delta_n_total_sd < 3e-5
    # The plate neither rotates nor depolarizes, so these are errors over their stated uncertainty.
    scores = [band.depolarization / band.depolarization_sd for band in mueller.bands]
    assert np.std(scores) == pytest.approx(1, abs=0.2)


DARK_LEVEL = """
from ...optics.models import Parameter
from ._flaw import Flaw

class DarkLevel(Flaw):
    term, advice = "dark_level", "Block the beam, and take off what is left."
    parameters = (Parameter("dark_level", sd=0.05, group=term),)

    def reading(self, intensity, values):
        return intensity + values["dark_level"][..., None, None]

def of_polarimeter(polarimeter):
    yield DarkLevel()
"""


def test_a_new_flaw_is_one_file_that_reaches_matrices_and_fits(add_flaw):
    calibration, plate = calibrate(many_bands.polarizer_scan(6)), many_bands.plate_scan(6)
    lifted = plate.assign(intensity=plate.intensity + 0.02)
    assert not fit_birefringence(lifted, calibration=calibration).goodness.describes_data
    add_flaw(DARK_LEVEL)
    fit = fit_birefringence(lifted, calibration=calibration)
    assert fit.goodness.describes_data
    assert abs(fit.delta_n - many_bands.PLATE["delta_n"]) < 3 * fit.delta_n_total_sd
    assert fit.systematic["dark_level"] > 0
    band = measure_mueller(lifted, calibration=calibration).bands[0]
    assert abs(band.depolarization) < 3 * band.depolarization_sd


def test_one_narrow_band_off_its_centre_is_not_taken_for_a_high_order():
    """At the stated frequency, a Δn of −0.57 happens to fit these readings."""
    plate = jones(
        np.array([0.28 * 0.9989]), [(1.73, 2.108, 2.155, many_bands.ANGLES_DEG[:, None] + 20)]
    )
    analyzers = rotation(many_bands.ANALYZERS_DEG).real[..., 0]
    intensity = np.random.default_rng(19).normal(np.abs(plate[..., 0] @ analyzers.T) ** 2, 1e-3)
    wheel = Wheel(id="one", bands=[Band(frequency_thz=0.28, bandwidth=0)])
    scan = build_scan({"angle_deg": many_bands.ANGLES_DEG}, intensity, 1e-3 + 0 * intensity, wheel)
    fit = fit_birefringence(scan, thickness_mm=1.73, n_ordinary=2.108)
    assert fit.delta_n == pytest.approx(0.047, abs=1e-3)
    assert "not_unique" in [each.code for each in fit.warnings]
