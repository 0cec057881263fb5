"""Traces, oscilloscope files and curves, as instruments write them."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.notices import codes, logged_codes
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_curve, read_records, read_trace, read_trace_pair

TIME_PS = np.arange(200) / 20
PULSE = np.sinc(TIME_PS - 4).round(6)
TRACE = list(zip(TIME_PS.tolist(), PULSE.tolist(), strict=True))


@pytest.mark.parametrize(
    ("above", "unit_ps"),
    [([], 1), ([["Index", "XAxis", "Result"]], 1), ([["Horizontal axis:", "Time [fs]"], []], 1e-3)],
)
def test_a_row_counter_is_not_the_time(saved, above, unit_ps):
    trace = read_trace(saved([*above, *([k, t / unit_ps, e] for k, (t, e) in enumerate(TRACE))]))
    assert trace.time_ps == pytest.approx(TIME_PS)
    assert trace.signal == pytest.approx(PULSE)


def test_a_unit_s_prefix_may_stand_apart(saved):
    assert read_trace(saved([["Time/Ps", "Signal/N A"], *TRACE])).unit == 1e-9


@pytest.mark.parametrize(("name", "values"), [("Result", PULSE), ("Time", TIME_PS)])
def test_a_counter_is_neither_time_nor_signal(saved, name, values):
    with pytest.raises(InputError, match="only counts the rows"):
        read_trace(saved([["Index", name], *enumerate(values)]))


@pytest.mark.parametrize("first", [["O.00", 0.001], ["0.0x", "0.0O1"], ["#VALUE!", 0.001]])
def test_an_unreadable_first_row_is_no_header(saved, first):
    with pytest.raises(InputError, match="line 1: "):
        read_trace(saved([first, *TRACE[1:]], delimiter="\t"))


@pytest.mark.parametrize(
    ("rows", "code", "line"),
    [
        ([["ERR", 0.001], *TRACE], "header_assumed", ""),
        ([*TRACE, ["OVLD", "OVLD"]], "text_left_out", "201"),
    ],
)
def test_a_row_that_was_left_out_is_named(saved, rows, code, line):
    trace = read_trace(saved(rows))
    assert trace.signal == pytest.approx(PULSE)
    assert (trace.read_warnings[0].code, line in trace.read_warnings[0]) == (code, True)


def test_a_trace_s_rounded_times(saved):
    trace = read_trace(saved([[f"{t:.1f}", e] for t, e in TRACE]))
    assert np.diff(trace.time_ps) == pytest.approx(0.05, rel=1e-4)


def test_a_reference_and_a_sample_on_two_sheets(tmp_path):
    book = openpyxl.Workbook()
    for name, scale in (("air", 1), ("plate", 0.5)):
        sheet = book.create_sheet(name)
        for time_ps, signal in TRACE:
            sheet.append([time_ps, scale * signal])
    book.save(path := tmp_path / "t.xlsx")
    air, plate = read_trace_pair(path, path, sheet="plate", reference_sheet="air")
    assert (air.signal.max(), plate.signal.max()) == (1, 0.5)


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("X,CH1,Start,Increment,\nSequence,Volt,-3.000000e-07,5.000000e-10\n", "{k},{v:.4e},"),
        ("CH1,Start,Increment,\nVolt,-3.000000e-07,5.000000e-10\n", "{v:.4e},"),
        ("CH1,Start,Increment\nVolt,-3.000000e-07,5.000000e-10\n", "{v:.4e}"),
        ("CH1V,t0 =-3.000000e-07, tInc = 5.000000e-10,\n", "{v:.4e},,"),
    ],
)
def test_rigol_states_the_interval_in_its_header(saved, above, row):
    body = "".join(row.format(k=k, v=v) + "\n" for k, v in enumerate(PULSE))
    found = read_records(saved(above + body))
    assert found.sample_rate_hz == pytest.approx(2e9)
    assert found.records == pytest.approx(PULSE[None], abs=1e-4)


@given(
    start_s=st.sampled_from([9.1e-6, -1.1e-5, 2e-5]),
    rate_hz=st.sampled_from([2e9, 2.5e9, 4e9, 8e8, 3.2e9]),
)
@settings(max_examples=12)
def test_times_with_too_few_digits(tmp_path_factory, start_s, rate_hz):
    path = tmp_path_factory.mktemp("scope") / "t.csv"
    index = np.arange(4000)
    np.savetxt(path, np.column_stack([start_s + index / rate_hz, np.sin(index)]), "%.4e", ",")
    assert read_records(path).sample_rate_hz == pytest.approx(rate_hz, rel=1e-4)


@pytest.mark.parametrize(
    ("rate_hz", "lost"), [(1e9, [500]), (2e9, [500]), (2e9, range(3000, 3004))]
)
def test_lost_rows_are_still_refused(saved, rate_hz, lost):
    rows = [[f"{9.1e-6 + k / rate_hz:.4e}", k % 7] for k in range(4000) if k not in lost]
    with pytest.raises(InputError, match="rows missing"):
        read_records(saved(rows))


def test_noise_below_zero_in_a_curve(saved):
    rows = [[0.3, -0.002], [0.35, 0.5], [0.37, 1.0], [0.45, -0.001]]
    assert read_curve(saved(rows)).value == (0, 0.5, 1, 0)
    with pytest.raises(InputError, match="dB"):
        read_curve(saved([[0.3, -20.0], [0.37, 0.1], [0.45, -20.0]]))


def test_a_curve_s_last_row_of_text_is_logged(saved, caplog):
    assert read_curve(saved([[0.3, 0.1], [0.35, 1], [0.4, 0.1], ["end"]])).value == (0.1, 1, 0.1)
    assert (logged_codes(caplog), "Line 4" in caplog.text) == (["text_left_out"], True)


def test_a_curve_over_wavenumber(saved):
    curve = read_curve(saved([["Wavenumber (cm-1)", "T (%)"], [10, 20], [20, 80]]))
    assert curve.frequency_thz == pytest.approx((0.29979, 0.59958), abs=1e-5)
    assert curve.value == (0.2, 0.8)


STAGE_MM = 12 + TIME_PS * 0.15


@pytest.mark.parametrize(
    "name", ["pos", "Position", "stage_pos", "DelayMM", "Delay (mm) abs", "z [µm]", "Motor steps"]
)
def test_a_stage_s_position_is_never_picoseconds(saved, name):
    rows = [[name, "signal"], *zip(STAGE_MM, PULSE, strict=True)]
    for order in (1, -1):
        with pytest.raises(InputError, match="stage position"):
            read_trace(saved([row[::order] for row in rows]))
    beside = read_trace(saved([[name, "t", "signal"], *np.c_[STAGE_MM, TIME_PS, PULSE]]))
    assert (beside.time_ps, beside.signal) == (pytest.approx(TIME_PS), pytest.approx(PULSE))


@pytest.mark.parametrize(
    ("header", "doubt"),
    [
        ("x,y", True),
        ("Delay stage,signal", True),
        ("# pos signal", True),
        ("Position (ps),signal", False),
        ("Quartz sample", False),
    ],
)
def test_a_header_that_speaks_against_picoseconds(saved, header, doubt):
    trace = read_trace(saved([[header], *TRACE]))
    assert trace.time_ps == pytest.approx(TIME_PS)
    assert codes(trace.read_warnings) == (["time_column_assumed"] if doubt else [])


@pytest.mark.parametrize("comments", ["", "# "])
@pytest.mark.parametrize(("in_header", "in_rows"), [",\t", ";\t", " \t", "\t,", " ,", ",;", "; "])
def test_a_header_with_another_delimiter_than_its_rows(tmp_path, comments, in_header, in_rows):
    header = in_header.join(["position_mm", "time_fs", "signal"])
    rows = np.c_[STAGE_MM, 1000 * TIME_PS, PULSE]
    np.savetxt(tmp_path / "t.txt", rows, delimiter=in_rows, header=header, comments=comments)
    assert read_trace(tmp_path / "t.txt").time_ps == pytest.approx(TIME_PS)


def test_the_time_may_follow_the_signal(saved):
    trace = read_trace(saved([row[::-1] for row in TRACE]))
    assert (trace.time_ps, trace.signal) == (pytest.approx(TIME_PS), pytest.approx(PULSE))
    assert codes(trace.read_warnings) == ["time_column_assumed"]
    assert "column 2" in trace.read_warnings[0]


@pytest.mark.parametrize("read", [read_trace, read_records, read_curve])
def test_an_overload_is_no_signal(saved, read):
    rows = [[0.1 + t, 9.9e37 if k == 6 else 1 + e] for k, (t, e) in enumerate(TRACE)]
    with pytest.raises(InputError, match=r"line 7: .*overload"):
        read(saved(rows))


def test_a_stage_s_position_is_no_signal(saved):
    with pytest.raises(InputError, match="missing column for the signal"):
        read_trace(saved([["position_mm", "time_ps"], *np.c_[STAGE_MM, TIME_PS]]))


@pytest.mark.parametrize("title", ["# Kelvin: 300", "Our filter", "# gain,20", "Our filter, new"])
def test_a_title_of_two_words_is_no_header(saved, title):
    assert read_curve(saved([[title], [0.1, 1], [0.2, 3], [0.3, 2]], delimiter="\t")).value[1] == 3
