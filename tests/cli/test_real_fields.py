"""Other labs' sweeps and traces, each from its folder to its answer in two commands."""

from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("folder")
C_MM_THZ = 0.299792458


def at(rows, name, frequencies_thz):
    known = [row for row in rows if row[name] is not None]
    return np.interp(frequencies_thz, *([row[k] for row in known] for k in ("frequency_thz", name)))


def test_a_quarter_wave_plate_between_two_horns(thzpol, shared_data):
    files = shared_data / "wband-qwp-september" / "Polarisator_{analyzer_deg}deg*.s2p"
    tabulated_thz = [0.075, 0.08, 0.09, 0.1, 0.11]
    thzpol("gather", files, "--save", "fields.csv")
    thzpol("gather", files, "--power", "--save", "powers.csv")
    fields, powers = (
        thzpol("stokes", table, "--detector-axis-deg", 88.75, "--json").json["rows"]
        for table in ("fields.csv", "powers.csv")
    )
    assert len(fields) == len(powers) == 2251
    expected_deg = [-40.75, -42.64, -43.44, -43.92, -43.68]
    assert at(fields, "ellipticity_deg", tabulated_thz) == pytest.approx(expected_deg, abs=0.02)
    # Fully polarized light has cos 2χ = DoLP, which leaves its hand open.
    of_powers_deg = np.degrees(np.arccos(at(powers, "dolp", tabulated_thz))) / 2
    assert of_powers_deg == pytest.approx(np.abs(expected_deg), abs=0.7)
    for table in ("fields.csv", "powers.csv"):
        assert thzpol("stokes", table, "--json").json["warning_codes"] == ["polarized_detector"]


def test_a_printed_waveplate_that_turns_with_no_analyzer(thzpol, shared_data):
    folder = shared_data / "tds-rotation-scan-pla"
    files = folder / "*sample*mm-{angle_deg} deg.txt", "--reference", folder / "*reference*"
    thzpol("gather", *files, "--reverse-time", "--save", "pla.csv")
    result = thzpol("mueller", "pla.csv", "--detector-axis-deg", 0, "--json").json
    for name in ("retardance_deg", "retardance_unfolded_deg"):
        found_rad = np.radians(at(result["bands"], name, [0.1, 0.15, 0.2, 0.25]))
        assert found_rad == pytest.approx([1.58, 2.05, 2.19, 2.27], abs=0.06)
    assert result["fast_axis_deg"] == pytest.approx(-13, abs=1.5)
    # The grating diffracts the high frequencies, which no Jones matrix describes.
    assert result["warning_codes"] == ["no_matrix_fits"]
    low = thzpol("mueller", "pla.csv", "--detector-axis-deg", 0, "--band-thz", 0.1, 0.3, "--json")
    assert (len(low.json["bands"]), low.json["warning_codes"]) == (9, [])


def test_a_printed_grating_agrees_with_its_two_axes(thzpol, shared_data):
    folder, thz = shared_data / "tds-printed-grating", np.array([0.1, 0.15, 0.2])
    files = folder / "*-{angle_deg}deg--*.txt", "--reference", folder / "*-ref-*"
    thzpol("gather", *files, "--reverse-time", "--gate-ps", 28, "--save", "grating.csv")
    result = thzpol("mueller", "grating.csv", "--detector-axis-deg", 0, "--json").json
    traces = (next(folder.glob(f"*-{name}-*.txt")) for name in ("ref", "90deg", "0deg"))
    thzpol(
        "tds",
        *traces,
        "--thickness-mm",
        3.8,
        "--reverse-time",
        "--gate-ps",
        28,
        "--save",
        "axes.csv",
    )
    axes = np.genfromtxt("axes.csv", delimiter=",", names=True)
    half = np.pi * thz * 3.8 * np.interp(thz, axes["frequency_thz"], axes["delta_n"]) / C_MM_THZ
    # Traces that are an angle θ off the axes show tan(δ/2) · cos 2θ.
    off = np.radians(90 - result["fast_axis_deg"])
    assert np.degrees(off) == pytest.approx(7, abs=2)
    expected_deg = 2 * np.degrees(np.arctan(np.tan(half) / np.cos(2 * off)))
    found_deg = at(result["bands"], "retardance_deg", thz)
    assert found_deg == pytest.approx(expected_deg, abs=2)


def test_a_wire_grid_before_an_antenna_shows_the_antenna(thzpol, shared_data):
    files = shared_data / "tds-wire-grid-scan" / "*_a{analyzer_deg}.txt"
    thzpol("gather", files, "--reference", files.with_name("*_bg.txt"), "--save", "grid.csv")
    assert "polarized_detector" in thzpol("stokes", "grid.csv", "--json").json["warning_codes"]
    rows = thzpol("stokes", "grid.csv", "--detector-axis-deg", 0, "--json").json["rows"]
    assert at(rows, "s0", [0.3, 0.5, 0.8]) == pytest.approx(1, abs=0.07)
    assert at(rows, "aolp_deg", [0.3, 0.5, 0.8]) == pytest.approx(0, abs=1.5)


def test_an_ellipsometer_gives_psi_and_delta_from_its_raw_traces(thzpol, shared_data):
    for name, angle_deg in (("p", 0), ("pos16", 16), ("s", 90)):
        trace = shared_data / "tds-ellipsometer" / f"cond_side_{name}.txt"
        Path(f"{angle_deg}.txt").write_bytes(trace.read_bytes())
    gather = "gather", "{analyzer_deg}.txt", "--save", "t.csv"
    assert thzpol(*gather, "--json").json["warning_codes"] == ["echoes_kept"]
    thzpol(*gather, "--gate-ps", 4)
    optics = "--polarizer-deg", 45, "--detector-axis-deg", 45, "--incidence-deg", 67.1
    bands = thzpol("mueller", "t.csv", "--reflection", *optics, "--json").json["bands"]
    assert at(bands, "psi_deg", [0.3, 0.5, 1]) == pytest.approx([16.5, 16.6, 17.3], abs=0.5)
    # The source quotes the phase of r_p/r_s, which has the opposite sign.
    assert at(bands, "delta_deg", [0.3, 0.5, 1]) == pytest.approx([177.4, 175.6, 172.4], abs=0.5)
