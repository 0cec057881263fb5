"""A table as people really save it reads like the clean one, or is refused with its line."""

import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracle import tables
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table, read_text, write_spectra

ANGLES = [0.0, 22.5, 45.0, 67.5]
VALUES = tables.retarder(ANGLES).round(6)
HEADER = ["angle_deg", "frequency_thz", "i0", "i45", "i90", "i135"]
ROWS = [
    [a, f, *VALUES[i, j].tolist()]
    for i, a in enumerate(ANGLES)
    for j, f in enumerate(tables.BANDS_THZ)
]


def text(header=HEADER, rows=ROWS, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows])


def check(path):
    scan = read_table(path)
    assert scan.angle_deg.values == pytest.approx(ANGLES)
    assert scan.frequency_thz.values == pytest.approx(tables.BANDS_THZ)
    assert scan.intensity.values == pytest.approx(VALUES)


@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", ", ", "   "]),
    decimal_commas=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from(
        ["", "Quartz, run 3\n\n", "# 25 °C\n", "Operator: A\nDate: 2025-01-02\n"]
    ),
    order=st.permutations(range(6)),
    upper=st.booleans(),
)
def test_any_mixture_of_habits(
    tmp_path_factory, delimiter, decimal_commas, encoding, newline, title, order, upper
):
    header, *rows = ([row[i] for i in order] for row in [HEADER, *reversed(ROWS)])
    body = text(header, rows, delimiter).replace("\n", "\n\n", 3)
    body = body.replace(".", ",") if decimal_commas and "," not in delimiter else body
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(
        (title + (body.upper() if upper else body)).replace("\n", newline).encode(encoding)
    )
    check(path)


def test_units_in_the_names_and_repeated_angles(tmp_path):
    header = ["Angle (rad)", "Frequency [GHz]", "I0 (V)", "I 45° (mV)", "I_90 (V)", "I135 (V)"]
    rows = [[np.radians(a), 1000 * f, i0, 1000 * i45, *rest] for a, f, i0, i45, *rest in ROWS]
    off = [[[*row[:2], row[2] + by, *row[3:]] for row in rows] for by in (0.01, -0.01)]
    (path := tmp_path / "t.csv").write_text(text(header, off[0] + off[1]), "utf-8")
    check(path)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Quartz"], [], HEADER, *ROWS):
        book.active.append(row)
    book.save(path := tmp_path / "t.xlsx")
    check(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["€", "20 °C", "“Épicéa” – 5 µm"])
def test_a_short_text_keeps_its_letters(tmp_path, encoding, name):
    written = f'[sample]\nname = "{name}"\n'
    (path := tmp_path / "t.toml").write_bytes(written.encode(encoding))
    assert read_text(path) == written


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp1251"])
def test_a_title_in_another_encoding_leaves_the_numbers_readable(tmp_path, encoding):
    (path := tmp_path / "t.csv").write_bytes(
        f"# 測定、Образец\n{text()}".encode(encoding, "ignore")
    )
    check(path)


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", "\u00a0."])
def test_every_digit_is_read(saved, delimiter, mark):
    values = np.random.default_rng(0).random((50, 4)) ** 5
    rows = [[angle, 0.37, *row] for angle, row in enumerate(values.tolist())]
    scan = read_table(saved(text(rows=rows, delimiter=delimiter).replace(".", mark)))
    np.testing.assert_array_equal(scan.intensity[:, 0], values)


def test_text_in_a_saved_workbook_is_no_formula(tmp_path):
    write_spectra({"=A2": ["=1+1", "#N/A", "+45"], "n": [1.5, 2, 3]}, tmp_path / "t.xlsx")
    texts, numbers = openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns
    assert [cell.value for cell in texts] == ["=A2", "=1+1", "#N/A", "+45"]
    assert [cell.data_type for cell in (*texts, *numbers)] == list("sssssnnn")


def test_other_analyzers(thzpol, folder):
    (folder / "t.csv").write_text("angle_deg,frequency_thz,i0,i60,i120\n0,1.0,0.75,0.75,0\n")
    (row,) = thzpol("stokes", "t.csv", "--json").json["rows"]
    assert (row["s0"], row["dolp"], row["aolp_deg"]) == pytest.approx((1, 1, 30))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (bytes(range(256)) * 9, "binary"),
        (text(rows=[]).encode(), "no rows"),
        (text()[:-25].encode(), "line 17.*cut off"),
        (text(HEADER[:-1], [row[:-1] for row in ROWS]).encode(), "missing column i135"),
        (text().replace("22.5,0.33", "22.5,O.33").encode(), "line 7.*'O.33' is not a number"),
        (text().replace("45.0,0.23,", "45.0,,").encode(), "line 10.*missing"),
        (text().replace(".", ",").encode(), "decimal marks"),
        (text().replace("22.5,0.33", '22.5,"0.33').encode(), "line 7.*quote is not closed"),
        (text().replace("22.5,0.33", '"22,500",0.33').encode(), "line 7.*ambiguous"),
        (text().replace("i135", "i45").encode(), "twice"),
        (
            re.sub(r"(?m)^(\d)\d?\.", r"\1.", text().replace("angle_deg", "angle"))
            .replace("6.5", "1.5")
            .encode(),
            "radians",
        ),
    ],
)
def test_refusals_name_file_line_and_cause(tmp_path, content, words):
    (path := tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"t.csv.*{words}"):
        read_table(path)


@pytest.mark.parametrize(
    "command",
    [
        ["stokes"],
        ["fit"],
        ["calibrate"],
        ["comb"],
        ["camera"],
        ["import"],
        ["tds", "--thickness-mm", 1, "f.dat"],
        ["check", "--config"],
    ],
)
@pytest.mark.parametrize("kind", ["missing", "empty", "binary", "huge"])
def test_every_reader_refuses_in_one_line(thzpol, folder, command, kind):
    if kind == "empty" and command[0] == "check":
        pytest.skip("an empty configuration is the default one")
    if kind != "missing":
        with (folder / "f.dat").open("wb") as file:
            file.write(np.random.default_rng(0).bytes(0 if kind == "empty" else 5000))
            if kind == "huge":
                file.truncate(3_000_000_000)
    thzpol(*command, "f.dat").refused("f.dat")
