"""Calibrations that are given as files, and Datasets that are written as netCDF."""

import numpy as np
import pytest
import xarray as xr

from tests.oracle import tables
from thzpol_ophyd import analysis
from thzpol_ophyd.dataset import read_netcdf
from thzpol_ophyd.errors import InputError


@pytest.fixture
def lab(make_lab):
    lab = make_lab(power=True)
    lab.calibrate()
    return lab


def test_a_calibration_may_be_given_as_its_file_or_its_dictionary(lab, folder):
    calibration = lab.calibration()
    calibration.save("wheel.json")
    scan = lab.turn(0, 180, 7, md={"calibration": {}})
    expected = lab.store.read("last", calibration=calibration)
    mueller = analysis.measure_mueller(expected).to_dict()
    for given in (folder / "wheel.json", "wheel.json", calibration.model_dump(mode="json")):
        assert lab.store.read("last", calibration=given).identical(expected)
        assert analysis.with_stokes(scan, given).identical(expected)
        assert analysis.measure_mueller(scan, calibration=given).to_dict() == mueller
    for fit in (analysis.fit_birefringence, analysis.fit_paper):
        assert fit(scan, calibration=folder / "wheel.json").assumed["calibration"] == calibration.id
    for wrong, words in ((folder / "lost.json", "lost.json"), (7, "calibration: should be")):
        with pytest.raises(InputError, match=words):
            lab.store.read("last", calibration=wrong)


@pytest.mark.parametrize("engine", [None, "scipy"])
def test_a_run_reads_back_from_netcdf_and_fits(lab, folder, engine):
    scan = lab.turn(0, 180, 7, reference=lab.holder)
    scan.to_netcdf("run.nc", engine=engine)
    assert (scan.sample["thickness_mm"], scan.attrs["wheel"]["id"]) == (1, "paper-18")
    back = read_netcdf("run.nc")
    assert back.identical(scan)
    assert back.simulated is True
    assert analysis.fit_birefringence(back).delta_n == pytest.approx(0.047, abs=5e-4)
    with pytest.raises(InputError, match="read_netcdf"):
        analysis.fit_birefringence(xr.load_dataset("run.nc"))
    (folder / "cut.nc").write_bytes((folder / "run.nc").read_bytes()[:300])
    with pytest.raises(InputError, match=r"cut\.nc: damaged"):
        read_netcdf("cut.nc")


def test_every_results_dataset_is_written_as_netcdf(lab, scan_of, folder):
    scan = scan_of(tables.slab(tables.HALF_TURN_DEG))
    images = [lab.run(lab.raster((-1, 1, 3), (-1, 1, 3), angle)) for angle in (0, 30, 60)]
    still = scan.isel(angle_deg=[4]).rename(angle_deg="volts")
    for dataset in (
        scan.isel(angle_deg=slice(3)) * 2,
        analysis.fit_birefringence(scan).curves,
        analysis.fit_groups(scan),
        analysis.follow_retardance(still, axis_deg=40).values,
        analysis.measure_mueller(scan).to_dataset(),
        analysis.measure_mueller(images, centre_mm=(0, 0)).to_dataset(),
        analysis.fit_maps(images[0], echoes=False, bandwidth=0),
    ):
        dataset.to_netcdf("result.nc")
        back = read_netcdf("result.nc")
        assert back.equals(dataset)
        np.testing.assert_equal(back.attrs, dataset.attrs)
