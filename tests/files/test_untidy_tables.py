"""What people add to a table, or leave out of it, never changes a number in silence."""

import numpy as np
import openpyxl
import pytest

from tests.notices import codes
from tests.oracle import tables
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table

ANGLES = [0, 20, 40, 60, 80, 100]
VALUES = tables.retarder(ANGLES).round(6)
HEADER = ["angle_deg", "frequency_thz", "i0", "i45", "i90", "i135"]
ROWS = [
    [a, f, *VALUES[i, j].tolist()]
    for i, a in enumerate(ANGLES)
    for j, f in enumerate(tables.BANDS_THZ)
]
MEANS = np.mean(ROWS, axis=0).round(5).tolist()
IN_BLOCKS = [[row[0] if k % 4 == 0 else "", *row[1:]] for k, row in enumerate(ROWS)]
NOTE = [["", "thickness", 1.0], ["", "n", 2.108]] + [["", "", ""]] * (len(ROWS) - 1)
DBM = [[*row[:2], *10 * np.log10(np.maximum(row[2:], 1e-12))] for row in ROWS]


def check(scan, warned_of=""):
    assert scan.intensity.dims == ("angle_deg", "frequency_thz", "analyzer_deg")
    assert scan.angle_deg.values == pytest.approx(ANGLES)
    assert scan.intensity.values == pytest.approx(VALUES, abs=1e-9)
    assert scan.attrs["wheel"]["id"] == "paper-18"
    warnings = {each.code: each for each in scan.read_warnings}
    assert warned_of in warnings if warned_of else not warnings
    if warned_of in ("summary_left_out", "text_left_out"):
        assert f"line {len(ROWS) + 2}" in warnings[warned_of].lower()


HABITS = {
    "degree signs": ([HEADER, *([f"{a}°", *rest] for a, *rest in ROWS)], ""),
    "units in cells": (
        [
            ["angle", "f", *HEADER[2:]],
            *([f"{a} deg", f"{1000 * f:g} GHz", *i] for a, f, *i in ROWS),
        ],
        "",
    ),
    "R's write.csv": ([['""', *HEADER], *([f'"{k + 1}"', *r] for k, r in enumerate(ROWS))], ""),
    "R's write.table": ([HEADER, *([f'"{2 * k + 5}"', *r] for k, r in enumerate(ROWS))], ""),
    "R without quotes": ([HEADER, *([k + 1, *r] for k, r in enumerate(ROWS))], ""),
    "line breaks in cells": (
        [
            ['"angle\n(deg)"', '"my\nnote"', *HEADER[1:]],
            *([row[0], '"as\n\n# before"', *row[1:]] for row in ROWS),
        ],
        "",
    ),
    "no units": ([HEADER, ["-"] * 6, *ROWS], ""),
    "full-width digits": ([HEADER, ["０", *ROWS[0][1:]], *ROWS[1:]], ""),
    "minus 45": ([[*HEADER[:5], "i-45"], *ROWS], ""),
    "blocks": ([HEADER, *IN_BLOCKS], "blocks_filled"),
    "labelled means": (
        [HEADER, *ROWS, ["Mean", "", *MEANS[2:]], ["SD", "", 1, 1, 1, 1]],
        "summary_left_out",
    ),
    "bare means": ([HEADER, *ROWS, MEANS], "summary_left_out"),
    "blocks and means": ([HEADER, *IN_BLOCKS, ["", "", *MEANS[2:]]], "summary_left_out"),
    "last row of text": ([HEADER, *ROWS, ["ERR"] * 6], "text_left_out"),
    "note beside": ([a + b for a, b in zip([HEADER, *ROWS], NOTE, strict=True)], "note_left_out"),
    "note in one row": ([HEADER, [*ROWS[0], "thickness", 1.0], *ROWS[1:]], "note_left_out"),
    "dBm": ([[*HEADER[:2], *(f"{i} (dBm)" for i in HEADER[2:])], *DBM], "decibels_converted"),
}


@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_gives_the_clean_result(saved, habit, delimiter):
    rows, warned_of = HABITS[habit]
    check(read_table(saved(rows, delimiter=delimiter)), warned_of)


@pytest.mark.parametrize("gap", ["", "NaN", "NA", "#N/A", "-", "#DIV/0!"])
def test_a_missing_reading_is_left_out_and_named(saved, gap):
    rows = [list(row) for row in ROWS]
    rows[0][5] = rows[9][3] = gap
    scan = read_table(saved([HEADER, *rows]))
    expected = VALUES.copy()
    expected[0, 0, 3] = expected[2, 1, 1] = np.nan
    np.testing.assert_array_equal(scan.intensity, expected)
    assert codes(scan.read_warnings) == ["readings_missing"]
    assert "lines 2, 11" in scan.read_warnings[0]


def test_merged_cells_and_the_choice_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Air"
    quartz = book.create_sheet("Quartz")
    for row in (HEADER, *ROWS):
        book.active.append(row if row is HEADER else [*row[:2], 1, 0.5, 0, 0.5])
        quartz.append(row)
    for first in range(2, 26, 4):
        quartz.merge_cells(f"A{first}:A{first + 3}")
    book.save(path := tmp_path / "t.xlsx")
    check(read_table(path, sheet="quartz"), "blocks_filled")
    check(read_table(path, sheet=2), "blocks_filled")
    for sheet in (None, "Sapphire"):
        with pytest.raises(InputError, match="'Air', 'Quartz'"):
            read_table(path, sheet=sheet)


def without_cell(rows, row, column):
    return [
        ["" if (k, i) == (row, column) else c for i, c in enumerate(r)] for k, r in enumerate(rows)
    ]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["angle_rad", *HEADER[1:]], *ROWS], "100 radians.*degrees"),
        ([["angle_rad", *HEADER[1:]], *([f"{a}°", *r] for a, *r in ROWS)], "line 2.*unit"),
        ([HEADER, *without_cell(ROWS, 4, 0)], "line 6.*angle_deg.*missing"),
        ([HEADER, *without_cell(IN_BLOCKS, 8, 0)], "angle_deg.*missing"),
        ([HEADER, *([*row[:5], "NA"] for row in ROWS)], "i135.*most others are missing"),
        ([HEADER, *ROWS[:5], [*ROWS[5], 0.1], *ROWS[6:]], "line 7: 7 cells"),
        ([HEADER, *ROWS[:5], [*ROWS[5][:5], "3 mV"], *ROWS[6:]], "line 7.*unit"),
    ],
)
def test_what_has_two_readings_is_refused(saved, rows, words):
    with pytest.raises(InputError, match=words):
        read_table(saved(rows))


def test_several_turns_in_true_radians_are_read(saved):
    angle_deg = np.arange(0, 1080, 15)
    rows = [[f"{np.radians(a):.9f}", 0.37, 1, 0.5, 0, 0.5] for a in angle_deg]
    scan = read_table(saved([["angle_rad", *HEADER[1:]], *rows]))
    assert scan.angle_deg.values == pytest.approx(angle_deg)


def passes(name, values, count=2):
    """The scan several times over, 10% brighter each time, with one further column."""
    rows = [[*r[:2], *np.multiply(r[2:], 1 + k / 10)] for k in range(count) for r in ROWS]
    return [[*HEADER, name], *([*row, v] for row, v in zip(rows, values, strict=False))]


N = len(ROWS)
NOISE = np.random.default_rng(1).normal(size=3 * N)


@pytest.mark.parametrize(
    ("name", "values", "levels"),
    [
        ("temperature_k", np.repeat([80, 300], N), [80, 300]),
        ("Temperature (K)", np.repeat([295.0, 295.5], N), [295, 295.5]),
        ("thermometer", np.repeat([80, 300], N) + 0.02 * NOISE[: 2 * N], [80, 300]),
        ("voltage", np.repeat([0, 1], N), [0, 1]),
        ("scan", np.repeat([1, 2], N), [1, 2]),
        ("T", np.repeat([1, 2], N), [1, 2]),
        ("humidity", np.repeat([30, 60], N), [30, 60]),
        ("sample", np.repeat(["quartz", "sapphire"], N), [0, 1]),
        ("bias", [1] + [""] * (N - 1) + [2] + [""] * (N - 1), [1, 2]),
        ("field_t", ["none"] * N + [2.5] * N, [0, 1]),
        ("cover", [""] * N + ["paper"] * N, [0, 1]),
        ("stopped_early", [80] * N + [300] * (N - 8), [80, 300]),
    ],
)
def test_a_condition_becomes_an_axis(saved, name, values, levels):
    scan = read_table(saved(passes(name, values)))
    assert scan.intensity.dims[:2] == (name, "angle_deg")
    assert scan[name].values == pytest.approx(levels, abs=0.05)
    assert scan.intensity.values[0] == pytest.approx(VALUES)
    assert scan.intensity.values[1, :4] == pytest.approx(1.1 * VALUES[:4])
    assert (scan.read_warnings[-1].code, name in scan.read_warnings[-1]) == ("further_axis", True)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("repeat", np.repeat([1, 2, 3], N)),
        ("Run no.", np.repeat([7, 8, 9], N)),
        ("line", np.arange(3 * N)),
        ("time_s", np.arange(3 * N) * 1.7),
        ("t", np.repeat(np.arange(18), 4) * 1.7),
        ("stamp", [f"2025-01-02 10:{k // 60:02}:{k % 60:02}" for k in range(3 * N)]),
        ("date", np.repeat(["2025-01-02", "2025-01-03", "2025-01-04"], N)),
        ("Time (min)", np.repeat([0, 30, 60], N)),
        ("repeat", np.repeat([0.5, 1.5, 2.5], N)),
        ("monitor_v", 1 + 0.01 * NOISE),
        ("temperature_k", np.linspace(295, 295.44, 3 * N).round(1)),
        ("temperature_k", (295.05 + 0.04 * NOISE).round(1)),
        ("lockin_y", 1e-3 * NOISE),
        ("comment", ["ok"] * 30 + ["door opened"] * 4 + ["ok"] * 38),
    ],
)
def test_a_listed_name_or_a_change_within_scans_leaves_repeats_averaged(saved, name, values):
    scan = read_table(saved(passes(name, values, count=3)))
    assert scan.intensity.dims[:-2] == ("angle_deg",)
    assert scan.intensity.values == pytest.approx(1.1 * VALUES)
    assert (scan.read_warnings[0].code, f" {name}." in scan.read_warnings[0]) == (
        "repeats_averaged",
        True,
    )


def test_scans_over_different_parts_of_the_range_stay_apart(saved):
    parts = {"oak": ROWS[:16], "ash": ROWS[8:], "elm": ROWS[8:20]}
    rows = [[*row, name] for name, part in parts.items() for row in part]
    scan = read_table(saved([[*HEADER, "sample"], *rows]))
    assert scan.repeats.sum("angle_deg").values.tolist() == [4, 4, 3]


@pytest.mark.parametrize(("first", "second"), [(ROWS[:16], ROWS[12:]), (ROWS, ROWS[8:12])])
def test_scans_that_share_only_one_angle_stay_apart(saved, first, second):
    rows = [[*row, number] for number, part in ((1, first), (2, second)) for row in part]
    scan = read_table(saved([[*HEADER, "sample_no"], *rows]))
    assert scan.repeats.sum("angle_deg").values.tolist() == [len(first) / 4, len(second) / 4]


@pytest.mark.parametrize("readings", [np.linspace(295, 296, N + 4), [295] * 12 + [295.1] * 16])
def test_one_angle_that_is_measured_again_makes_no_axis(saved, readings):
    scan = read_table(saved(passes("temperature_k", readings)))
    assert scan.repeats.values.tolist() == [2, 1, 1, 1, 1, 1]


def test_a_chosen_column_is_an_axis_also_if_it_differs_between_bands(saved):
    scan = read_table(saved(passes("time_s", np.arange(2.0 * N))), by="time_s")
    assert scan.time_s.values.tolist() == [4 * point + 1.5 for point in range(12)]
    assert scan.intensity.values == pytest.approx(np.r_[VALUES, 1.1 * VALUES])


@pytest.mark.parametrize(
    ("name", "options"),
    [("voltage", ["--against", "voltage"]), ("time_s", []), ("index", ["--against", "index"])],
)
def test_a_sweep_in_whole_steps_keeps_its_points(saved, thzpol, name, options):
    retardance_deg = np.linspace(158.5, 15.9, 13)
    passed = np.cos(np.radians(retardance_deg) / 2) ** 2
    rows = [[45, 0.33, i0, 0.5, 1 - i0, 0.5, step, *[3e-4] * 4] for step, i0 in enumerate(passed)]
    path = saved([[*HEADER, name, *(f"{column}_sd" for column in HEADER[2:])], *rows])
    found = thzpol("retardance", path, "--axis-deg", 0, *options, "--json").json
    assert found[name] == list(range(13))
    assert np.ravel(found["retardance_deg"]) == pytest.approx(retardance_deg)


def two_scans(name, delta_n, *, with_sd=False, seed=0):
    """Quartz at 19 angles for each Δn, with noise of 3e-4 and a source that flickers as much."""
    rng = np.random.default_rng(seed)
    sd_names = [f"{column}_sd" for column in HEADER[2:] if with_sd]
    rows = [[*HEADER, name, *sd_names]]
    for number, each in enumerate(delta_n, 1):
        clean = tables.slab(tables.HALF_TURN_DEG - 20, delta_n=each)
        noisy = rng.normal(clean * rng.normal(1, 3e-4, (len(clean), 1, 1)), 3e-4)
        for angle, point in zip(tables.HALF_TURN_DEG, noisy.tolist(), strict=True):
            for band, readings in zip(tables.BANDS_THZ, point, strict=True):
                rows.append([angle, band, *readings, number, *(3e-4 for _ in sd_names)])
    return rows


@pytest.mark.parametrize(
    ("name", "options"),
    [("scan", []), ("measurement", [])]
    + [(name, ["--by", name]) for name in ("scan", "measurement", "run")],
)
def test_two_samples_are_fitted_apart(saved, thzpol, name, options):
    path = saved(two_scans(name, [0.047, 0.050]))
    fitted = thzpol("fit", path, "--thickness-mm", 1, "--n-ordinary", 2.108, *options, "--json")
    found = {group[name]: group["delta_n"] for group in fitted.json["groups"]}
    assert found == pytest.approx({1: 0.047, 2: 0.050}, abs=3e-4)


@pytest.mark.parametrize("with_sd", [False, True])
@pytest.mark.parametrize(("second", "disagree"), [(0.047, False), (0.050, True)])
def test_repeats_that_disagree_beyond_their_noise_are_named(saved, with_sd, second, disagree):
    for seed in range(3):
        scan = read_table(saved(two_scans("run", [0.047, second], with_sd=with_sd, seed=seed)))
        assert ("repeats_disagree" in codes(scan.read_warnings)) == disagree


def test_a_ramp_of_temperature_is_not_averaged(saved):
    ramp = np.repeat(np.linspace(80, 300, 18), 4)
    scan = read_table(saved(passes("temperature_k", ramp, count=3)))
    assert scan.temperature_k.values == pytest.approx(ramp[::4])
    assert scan.angle_deg.values.tolist() == ANGLES * 3


def test_a_condition_is_found_where_no_angle_repeats(saved):
    header, *rows = passes("temperature_k", np.repeat([80, 300], N))
    rows = [[row[0] + 0.01 * NOISE[k // 4], *row[1:]] for k, row in enumerate(rows)]
    scan = read_table(saved([header, *rows]))
    assert scan.coords["temperature_k"].values.tolist() == [80] * 6 + [300] * 6


def test_a_reading_is_kept_for_each_point(saved):
    rows = [[*row, 295 + row[0] / 100, 0.3 / row[1]] for row in ROWS]
    scan = read_table(saved([[*HEADER, "T (K)", "wavelength_mm"], *rows]))
    check(scan)
    assert scan["T (K)"].values.tolist() == [295 + angle / 100 for angle in ANGLES]
    assert "wavelength_mm" not in scan
