"""Long tables of complex fields, polarized detectors, and dense sweeps."""

import numpy as np
import pytest
import xarray as xr

from tests.notices import codes
from thzpol_ophyd.analysis import with_stokes
from thzpol_ophyd.dataset import reading_variables, scan_states
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table, write_table
from thzpol_ophyd.optics import PAPER_WHEEL

# Light with an ellipticity of 20°, whose long axis is horizontal.
EX, EY = np.cos(np.radians(20)), 1j * np.sin(np.radians(20))


def behind(analyzer_deg, axis_deg=None):
    a = np.radians(analyzer_deg)
    seen = 1 if axis_deg is None else np.cos(a - np.radians(axis_deg))
    return seen * (EX * np.cos(a) + EY * np.sin(a))


def field_rows(angles_deg, frequencies_thz=(0.3,), name="analyzer_deg", axis_deg=None):
    fields = [(a, f, behind(a, axis_deg)) for a in angles_deg for f in frequencies_thz]
    return [[name, "frequency_thz", "field_re", "field_im"]] + [
        [a, f, field.real, field.imag] for a, f, field in fields
    ]


def test_fields_at_the_wheels_angles_and_frequencies_are_a_spectrum(saved):
    scan = read_table(saved(field_rows((0, 45, 90, 135), PAPER_WHEEL.states.frequencies_thz)))
    states = scan_states(scan)
    assert (states.coherent, states.centre_sd, states.bandwidth_sd) == (True, 0, 0)
    assert {band.bandwidth for band in states.bands} == {0}
    assert states.id != PAPER_WHEEL.id
    assert scan.read_warnings == []
    assert with_stokes(scan)["ellipticity_deg"].values == pytest.approx(20)


def test_half_a_turn_of_the_analyzer_is_another_state(saved):
    known = scan_states(read_table(saved(field_rows((0, 90)))))
    for angles_deg in ((0, 270), (0, 90, 180)):
        scan = read_table(saved(field_rows(angles_deg)), known)
        assert scan["analyzer_deg"].values.tolist() == list(angles_deg)
        assert with_stokes(scan)["ellipticity_deg"].item() == pytest.approx(20)


def test_a_polarized_detector_in_any_kind_of_table(saved):
    angles_deg = (0, 45, 90, 135)
    powers = [abs(behind(a, 30)) ** 2 for a in angles_deg]
    long = [["analyzer_deg", "intensity"], *zip(angles_deg, powers, strict=True)]
    wide = [["angle_deg", "frequency_thz", "i0", "i45", "i90", "i135"], [0, 0.37, *powers]]
    for rows in (field_rows(angles_deg, axis_deg=30), long, wide):
        light = with_stokes(read_table(saved(rows), detector_axis_deg=30))
        assert light["dolp"].item() == pytest.approx(np.cos(np.radians(40)))
    with pytest.raises(InputError, match="finite"):
        read_table(saved(long), detector_axis_deg=np.nan)


def test_whose_the_only_angle_is(saved):
    path = saved(field_rows((0, 60, 120), name="angle_deg"))
    (warning,) = read_table(path).read_warnings
    assert warning.code == "angle_taken_as_analyzer"
    assert "--detector-axis-deg" in warning
    scan = read_table(path, detector_axis_deg=90)
    assert scan["field_re"].sizes == {"angle_deg": 3, "frequency_thz": 1, "analyzer_deg": 1}
    assert (scan["analyzer_deg"].item(), scan.read_warnings) == (90, [])
    at_rest = saved([row[1:] for row in field_rows([0], (0.3, 0.4))])
    assert codes(read_table(at_rest).read_warnings) == ["analyzer_assumed"]
    assert read_table(at_rest, detector_axis_deg=10)["analyzer_deg"].item() == 10


def test_half_a_field_and_fields_beside_intensities(saved):
    header, *rows = field_rows((0, 90))
    with pytest.raises(InputError, match="missing column field_im"):
        read_table(saved([row[:-1] for row in (header, *rows)]))
    scan = read_table(saved([[*header, "intensity"], *([*row, 7] for row in rows)]))
    assert codes(scan.read_warnings) == ["intensity_left_out"]
    assert scan["intensity"].sum() == pytest.approx(1)


def test_a_monitor_of_power_and_repeats_that_differ_in_phase(saved):
    header = "analyzer_deg,field_re,field_im,field_sd,power\n"
    scan = read_table(saved(header + "0,2,2,0.02,4\n90,0,4,0.02,4\n0,2,-2,0.02,4\n90,0,4,0.02,4\n"))
    assert codes(scan.read_warnings) == ["divided_by_monitor", "repeats_disagree"]
    assert (scan["field_re"] + 1j * scan["field_im"]).values.ravel().tolist() == [1, 2j]


@pytest.mark.parametrize("name", ["analyzer_deg", "angle_deg"])
def test_an_export_reads_back_whole(saved, tmp_path, name):
    header, *rows = field_rows((0, 60, 120, 180), (0.0700125, 0.070025, 0.3), name)
    rows = [[*header, "field_sd"], *([*row, 0.01] for row in rows)]
    scan = read_table(saved(rows), detector_axis_deg=10)
    shape, dims = (2, *scan["field_re"].shape[1:]), ("reference", *scan["field_re"].dims[1:])
    empty = np.exp(1j * np.arange(np.prod(shape))).reshape(shape)
    for key, values in reading_variables(empty, np.full(shape, 0.02), "reference_").items():
        scan[key] = dims, values
    scan["reference_time_s"] = "reference", [0.0, 9.0]
    write_table(scan, tmp_path / "export.csv")
    xr.testing.assert_identical(read_table(tmp_path / "export.csv"), scan)


def test_the_steps_of_a_dense_sweep_are_kept_or_named(saved):
    def sweep(step_thz, count=1500):
        rows = ([a, 0.1000005 + k * step_thz, 1] for k in range(count) for a in (0, 60, 120))
        return read_table(saved([["analyzer_deg", "frequency_thz", "intensity"], *rows]))

    scan = sweep(1e-6)
    assert (scan.sizes["frequency_thz"], scan.read_warnings) == (1500, [])
    assert "frequencies_merged" in codes(sweep(0.5e-6, 100).read_warnings)
    with pytest.raises(InputError, match="the limit is 50,000"):
        sweep(1e-6, 50_001)
