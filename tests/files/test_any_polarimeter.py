"""Tables of polarimeters other than the wheel, and exports that read back whole."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.notices import codes
from tests.oracle import tables
from thzpol_ophyd.analysis import calibrate, fit_birefringence, scan_calibration, with_stokes
from thzpol_ophyd.dataset import build_scan, scan_states
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table, write_table
from thzpol_ophyd.optics import PAPER_WHEEL, AnalyzerState, AnalyzerStates, Band, Retarder

BAND = [Band(frequency_thz=0.3)]


def malus(analyzer_deg, light_deg):
    return np.cos(np.radians(np.subtract(analyzer_deg, light_deg))) ** 2


@given(order=st.permutations(range(36)), is_long=st.booleans())
@settings(max_examples=10)
def test_many_analyzers_in_any_order(tmp_path_factory, order, is_long):
    analyzers, angles = 10 * np.array(order), (0, 25)
    rows = [["angle_deg", "frequency_thz", *(f"i{a}" for a in analyzers)]]
    rows += [[angle, 0.3, *malus(analyzers, angle + 5)] for angle in angles]
    if is_long:
        rows = [["angle_deg", "Analyser (°)", "frequency_ghz", "Intensity (V)"]]
        rows += [[angle, a, 300, malus(a, angle + 5)] for a in analyzers for angle in angles]
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
    scan = with_stokes(read_table(path))
    assert scan.analyzer_deg.values.tolist() == list(range(0, 360, 10))
    assert scan.aolp_deg.values[:, 0] == pytest.approx([5, 30])
    assert scan.read_warnings == []


def test_a_long_table_of_the_wheel_is_the_wheel_s(saved):
    rows = [[0, a, f, malus(a, 30)] for a in (-45, 0, 45, 90) for f in PAPER_WHEEL.frequencies_thz]
    scan = read_table(saved([["x_mm", "analyzer_deg", "frequency_thz", "intensity"], *rows]))
    assert scan.wheel["id"] == PAPER_WHEEL.id
    assert scan.intensity.values[0, 2] == pytest.approx(malus([0, 45, 90, 135], 30))


def test_a_polarimeter_that_is_not_the_table_s_is_not_passed_over_in_silence(saved):
    rows = [[0, a, 0.3, malus(a, 30)] for a in (0, 60, 120)]
    path = saved([["x_mm", "analyzer_deg", "frequency_thz", "intensity"], *rows])
    mine = AnalyzerStates(id="mine", bands=BAND, states=map(AnalyzerState.linear, (0, 45, 90)))
    (warning,) = read_table(path, mine).read_warnings
    assert (warning.code, "'mine'" in warning) == ("other_polarimeter", True)


def test_a_file_s_name_is_no_scan():
    with pytest.raises(InputError, match=r"read_table.*this is a str"):
        fit_birefringence("table.csv")


def test_power_divides_and_read_backs_find_their_setting(saved):
    rng = np.random.default_rng(0)
    rows = [
        [point, a + rng.normal(0, 0.01), (p := rng.uniform(1, 2)) * malus(a, 20), 0.01 * p, p]
        for point in range(5)
        for a in (0, 60, 120)
    ]
    scan = read_table(
        saved([["point", "analyzer_deg", "intensity", "intensity_sd", "power"], *rows])
    )
    assert scan.analyzer_deg.values == pytest.approx([0, 60, 120], abs=0.02)
    assert scan.intensity.values[:, 0] == pytest.approx(np.tile(malus([0, 60, 120], 20), (5, 1)))
    assert scan.intensity_sd.values == pytest.approx(0.01)
    assert not scan_states(scan).frequency_known
    assert codes(scan.read_warnings) == ["angles_scatter", "divided_by_monitor"]


def test_a_rotating_quarter_wave_plate_shows_circular_light(saved):
    angles = np.arange(0, 180, 22.5)
    rows = [[0, r, 0, 0.3, (1 + np.sin(np.radians(2 * r))) / 2] for r in angles]
    path = saved([["point", "retarder_deg", "analyzer_deg", "frequency_thz", "intensity"], *rows])
    with pytest.raises(InputError, match="retardance is not stated"):
        with_stokes(read_table(path))
    states = [AnalyzerState.behind_retarder(r, 0) for r in angles]
    mine = AnalyzerStates(id="mine", bands=BAND, states=states, retarder=Retarder())
    scan = with_stokes(read_table(path, mine))
    assert (abs(scan.s3.item()), scan.dolp.item()) == pytest.approx((1, 0), abs=1e-9)


def test_known_states_with_labelled_channels(saved):
    known = {"H": [1, 1, 0, 0], "V": [1, -1, 0, 0], "R": [2, 0, 0, 2]}
    header = ["point", "channel", "intensity", *(f"known_s{k}" for k in range(4))]
    rows = [[name, f"d{d}", d + s[1], *s] for name, s in known.items() for d in (10, 2, 1)]
    scan = read_table(saved([header, *rows]))
    assert scan.state.values.tolist() == ["d1", "d2", "d10"]
    assert scan.known_stokes.dims == ("point", "stokes")
    assert scan.known_stokes.values.tolist() == list(known.values())
    assert scan.intensity.values[:, 0].tolist() == [[2, 3, 11], [0, 1, 9], [1, 2, 10]]


def test_standards_are_a_list_of_plates(saved):
    header = ["thickness_mm", "n_ordinary", "thickness_sd_um", "frequency_thz", "i0", "i60", "i120"]
    plates = [(0, "", ""), (0.525, 3.418, 2), (1, 1.95, ""), (0, "", "")]
    rows = [[*plate, f, k + f, 0.2, 0.2] for k, plate in enumerate(plates) for f in (0.2, 0.3)]
    scan = read_table(saved([header, *rows]))
    assert scan.thickness_mm.values.tolist() == [0, 0.525, 1, 0]
    assert scan.n_ordinary.values.tolist() == [1, 3.418, 1.95, 1]
    assert scan.thickness_sd_mm.values.tolist() == [0, 0.002, 0.001, 0]
    assert scan.intensity.values[:, 1, 0].tolist() == [0.3, 1.3, 2.3, 3.3]


def test_a_sample_s_thickness_beside_a_scan_makes_no_standard(saved):
    header = ["angle_deg", "thickness_mm", "n_ordinary", "frequency_thz", "i0", "i60", "i120"]
    scan = read_table(saved([header, *([a, 1, 2.1, 0.3, 1, 0.2, 0.2] for a in (0, 10, 20))]))
    assert scan.intensity.dims[0] == "angle_deg"


def test_jittered_positions_stay_a_list(saved):
    xy = np.indices((40, 50)).reshape(2, -1).T + np.random.default_rng(0).normal(
        0, 0.003, (2000, 2)
    )
    rows = [[x, y, 0.37, 1, 0.5, 0, 0.5] for x, y in xy]
    scan = read_table(saved([["x_mm", "y_mm", "frequency_thz", "i0", "i45", "i90", "i135"], *rows]))
    assert scan.x_mm.values == pytest.approx(xy[:, 0], abs=1e-8)
    assert scan.nbytes < 1e6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("point,intensity\n0,1\n1,2\n", "missing column analyzer_deg or channel"),
        ("channel,intensity,known_s0\na,1,1\nb,2,1\n", "missing column known_s1, known_s2"),
        ("analyzer_deg,intensity,power\n0,1,1\n60,1,0\n120,1,1\n", "line 3.*above zero"),
        (
            "x_mm,analyzer_deg,intensity\n" + "".join(f"1.0{a},{20 * a},1\n" for a in range(9)),
            "11.1% of its positions.*read-backs",
        ),
    ],
)
def test_refusals(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_table(saved(text))


def test_the_real_four_channel_polarimeter(shared_data):
    scan = read_table(shared_data / "four-channel-polarimeter" / "known-states.csv")
    readings = scan.intensity.values[:, 0]
    matrix = np.linalg.lstsq(scan.known_stokes.values, readings)[0]
    assert readings.shape == (74, 4)
    assert np.linalg.cond(matrix) == pytest.approx(2.7, abs=0.1)


def test_a_real_scan_of_malus_s_law(shared_data):
    scan = with_stokes(read_table(shared_data / "malus-visible" / "ex1trial6.txt"))
    assert (scan.aolp_deg.item() + 90) % 180 - 90 == pytest.approx(-2.0, abs=0.3)
    assert scan.dolp.item() == pytest.approx(1.012, abs=0.005)
    assert scan.read_warnings[0].code == "angle_taken_as_analyzer"


POLARIMETERS = {
    "wheel": PAPER_WHEEL,
    "fine steps": AnalyzerStates(
        id="a", bands=BAND, states=[AnalyzerState.linear(a) for a in (0, 0.5, 60, -60)]
    ),
    "falling bands": AnalyzerStates(
        id="b",
        bands=[Band(frequency_thz=0.4), *BAND],
        states=[AnalyzerState.linear(a) for a in (120, 0, 60)],
    ),
    "retarder": AnalyzerStates(
        id="c",
        bands=BAND,
        states=[
            *(AnalyzerState.behind_retarder(r, 0) for r in (0, 30, 60, 135)),
            AnalyzerState.linear(45),
        ],
        retarder=Retarder(retardance_deg=80),
    ),
    "channels": AnalyzerStates(
        id="d",
        bands=BAND,
        states=[AnalyzerState(label=label) for label in ("=1+1", "left, upper", "3", "-")],
        frequency_known=False,
    ),
}
POSITIONS = {
    "grid": {"cryostat": [80, 80, 300, 300], "angle_deg": [0, 10, 0, 10]},
    "hysteresis": {"power": [0, 1, 2, 1]},
    "diagonal": {"y_mm": [0, 1, 2, 3], "x_mm": [0, 2, 4, 6]},
    "count": {},
}


@pytest.mark.parametrize("layout", POSITIONS)
@pytest.mark.parametrize("kind", POLARIMETERS)
def test_an_export_reads_back_whole(tmp_path, kind, layout):
    polarimeter, rng = POLARIMETERS[kind], np.random.default_rng(0)
    states = PAPER_WHEEL.states if kind == "wheel" else polarimeter
    light = rng.uniform(0.1, 1, (4, len(states.bands), len(states.states)))
    light[1, 0, 1] = np.nan
    scan = build_scan(
        POSITIONS[layout],
        light,
        light / 100,
        polarimeter,
        per_point={name: rng.uniform(size=4) for name in ("time_s", "I0", "=cmd", "ring,mA", "x")},
        attrs={"simulated": True, "conditions": {"field": {"value": 2.0, "units": "T"}}},
        units={"cryostat": "K", "power": "mW", "I0": "counts", "intensity": "V"},
        keep_repeats=True,
    )
    scan = scan if layout == "grid" else scan.assign_coords(angle_deg=15.0)
    write_table(scan, path := tmp_path / "scan.csv")
    back = read_table(path)
    del back.attrs["read_warnings"]
    xr.testing.assert_identical(back, scan)
    cells = [cell.strip('"') for line in path.read_text().splitlines() for cell in line.split(",")]
    assert not any(cell.startswith("=") for cell in cells)


def test_an_export_has_the_transmission_and_keeps_the_empty_beam(tmp_path):
    beam = np.tile([1.0, 0.5, 0, 0.5], (2, 4, 1))
    scan = build_scan(
        {"angle_deg": [0, 10]}, beam / 4, None, PAPER_WHEEL, per_point={"time_s": [1, 2]}
    )
    dims = ("reference", "frequency_thz", "analyzer_deg")
    scan["reference_intensity"], scan["reference_intensity_sd"] = (dims, beam), (dims, beam / 100)
    scan["reference_time_s"] = "reference", [0.0, 3.0]
    write_table(scan, path := tmp_path / "scan.csv")
    header, *rows = (line.split(",") for line in path.read_text().splitlines() if line[0] != "#")
    column = header.index("transmission")
    assert [float(row[column]) for row in rows] == pytest.approx([0.25] * 8)
    assert with_stokes(read_table(path)).transmission.values == pytest.approx(0.25)


def test_a_calibrated_export_still_fits_after_a_band_is_deleted(tmp_path):
    angle_deg = np.arange(0, 180, 10.0)
    passed = malus(angle_deg, 0)[:, None] * malus(PAPER_WHEEL.analyzers_deg, angle_deg[:, None])
    polarizer = np.repeat(passed[:, None], 4, axis=1)
    calibration = calibrate(build_scan({"angle_deg": angle_deg}, polarizer, None, PAPER_WHEEL))
    plate = build_scan({"angle_deg": angle_deg}, tables.slab(angle_deg), None, PAPER_WHEEL)
    write_table(with_stokes(plate, calibration), path := tmp_path / "scan.csv")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line for line in lines if ",0.33," not in line))
    scan = read_table(path)
    assert scan.read_warnings[0].code == "readings_missing"
    assert "72 of 288" in scan.read_warnings[0]
    fit = fit_birefringence(
        with_stokes(scan, scan_calibration(scan)), thickness_mm=1, n_ordinary=2.108
    )
    assert fit.delta_n == pytest.approx(0.047, abs=1e-4)


def test_labels_that_look_the_same_are_one_channel(saved):
    labels = ["Dét A", "B", "De\u0301t\u00a0A", "B"]
    rows = [[k // 2, label, k] for k, label in enumerate(labels)]
    scan = read_table(saved([["point", "channel", "intensity"], *rows]))
    assert scan.intensity.values[:, 0].tolist() == [[1, 0], [3, 2]]
