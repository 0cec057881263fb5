"""Commands say what is wrong with a table, and never harm or mislabel a file."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from thzpol_ophyd.analysis import calibrate
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table, write_spectra, write_table
from thzpol_ophyd.files.nexus import write_nexus

ANGLES_DEG = np.arange(0, 180, 20)
ANALYZERS = ["i0", "i45", "i90", "i135"]
PLATE = ("--n-ordinary", 2.108, "--no-echoes", "--bandwidth", 0)


def plate(delta_n=0.047, thickness_mm=1, **further):
    """A retarder that turns in horizontal light at 0.37 THz, by Jones calculus."""
    axis, analyzer = np.radians(ANGLES_DEG + 20)[:, None], np.radians([0, 45, 90, 135])
    delay = np.exp(2j * np.pi * 0.37 * delta_n * thickness_mm / 0.299792458)
    field = np.cos(axis) * np.cos(axis - analyzer) + delay * np.sin(axis) * np.sin(axis - analyzer)
    table = pd.DataFrame(np.abs(field) ** 2 + 1e-6, columns=ANALYZERS)
    return table.assign(angle_deg=ANGLES_DEG, frequency_thz=0.37, **further)


def save(table, name="t.csv", above=""):
    Path(name).write_text(above + table.to_csv(index=False, lineterminator="\n"), "utf-8")
    return name


def changed(change):
    table = plate()
    table[ANALYZERS] = change(table[ANALYZERS])
    return table


@pytest.mark.parametrize("command", ["stokes", "mueller", "calibrate", "retardance", "maps", "fit"])
@pytest.mark.parametrize(
    "change",
    [lambda i: 10 * np.log10(20 * i), lambda i: 10 * np.log10(i / 10), lambda i: 1e-3 - i],
    ids=["dBm", "dBm below zero", "inverted"],
)
def test_every_command_names_readings_that_are_no_power(thzpol, folder, command, change):
    options = ("--thickness-mm", 1, *PLATE) if command in ("fit", "maps") else ()
    said = thzpol(command, save(changed(change)), *options).err
    assert "end the columns' names with _dbm" in said
    assert "change their sign" in said
    assert "needs light, and no band" not in said


def test_noise_about_zero_is_no_wrong_unit(folder):
    noise = np.random.default_rng(0).normal(0, 0.03, (len(ANGLES_DEG), 4))
    scan = read_table(save(changed(lambda i: i + noise)))
    assert (scan["intensity"] < 0).sum() > 1
    assert scan.attrs["read_warnings"] == []


@pytest.mark.parametrize(
    ("above", "is_converted"),
    [("# Unit: dBm\n", True), ("All readings in dBm\n", True), ("# Source: 10 dBm\n", False)],
)
def test_decibels_that_a_line_above_the_table_states(folder, above, is_converted):
    table = changed(lambda i: 10 * np.log10(i)) if is_converted else plate()
    found = read_table(save(table, above=above))["intensity"].values[:, 0]
    assert found == pytest.approx(plate()[ANALYZERS].to_numpy())


def test_decibels_in_a_name_without_spaces(folder):
    table = pd.DataFrame({"analyzer_deg": [0, 60, 120], "SignaldBm": [10, 0, -10]})
    assert read_table(save(table))["intensity"].values.ravel() == pytest.approx([10, 1, 0.1])


@pytest.mark.parametrize("code", [9.9e37, -9.9e37, 9.91e37])
def test_an_overloaded_reading_is_left_out(thzpol, folder, code):
    table = plate()
    table.loc[3, "i0"] = code
    result = thzpol("stokes", save(table), "--json").json
    assert [row["s0"] for row in result["rows"]] == pytest.approx([1] * 9, abs=1e-4)
    assert result["warning_codes"][0] == "overload"


@pytest.mark.parametrize("command", ["calibrate", "mueller"])
def test_a_malus_scan_is_sent_to_stokes(thzpol, folder, command):
    table = pd.DataFrame({"angle": ANGLES_DEG, "intensity": np.cos(np.radians(ANGLES_DEG)) ** 2})
    thzpol(command, save(table)).refused("taken as the analyzer's", "thzpol stokes")


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (("80 K", "300K"), [80, 300], "K"),
        (("-20 °C", "25"), [-20, 25], "°C"),
        (("0.5 kV/cm", "1e1 kV/cm"), [0.5, 10], "kV/cm"),
        (("500 mK", "4 K"), [0, 1], None),
    ],
)
def test_a_condition_whose_cells_have_a_unit(folder, cells, values, unit):
    setting = read_table(save(pd.concat([plate(setting=cell) for cell in cells])))["setting"]
    assert (setting.values.tolist(), setting.attrs.get("units") or None) == (values, unit)


@pytest.mark.parametrize(("name", "per_mm"), [("thickness_mm", 1), ("Thickness (µm)", 1000)])
def test_a_series_over_the_thickness(thzpol, folder, name, per_mm):
    plates = [plate(0.047, mm).assign(**{name: mm * per_mm}) for mm in (1, 2)]
    command = ("fit", save(pd.concat(plates)), "--by", name, *PLATE)
    assert thzpol(*command, "--save", "fits.csv").status == 0
    assert pd.read_csv("fits.csv")["delta_n"].tolist() == pytest.approx([0.047] * 2, abs=1e-4)
    thzpol(*command, "--thickness-mm", 1).refused("no single thickness_mm")


@pytest.fixture
def inputs(folder):
    save(plate())
    time_ps = np.arange(400) / 20
    for name, at_ps in (("air.txt", 5), ("plate.txt", 7)):
        np.savetxt(name, np.c_[time_ps, (time_ps - at_ps) * np.exp(-9 * (time_ps - at_ps) ** 2)])
    Image.fromarray(np.full((8, 8), 100, np.uint8)).save("camera.png")
    (folder / "source.csv").write_text("frequency_thz,intensity\n0.05,1\n2,1\n")
    (folder / "lab.conf").write_text('[wheel]\nsource = "source.csv"')
    (folder / "wheel.cal").write_text("{}")
    material = {"frequency_thz": [0.1, 1], "n_1": [2, 2], "alpha_per_cm_1": [0, 0]}
    write_spectra(material, "material.csv")
    if sys.platform != "win32":
        (folder / "link.csv").symlink_to("t.csv")
        (folder / "here").symlink_to(".")
    return {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}


NEEDS_LINKS = pytest.mark.skipif(sys.platform == "win32", reason="makes symbolic links")


@pytest.mark.parametrize(
    "arguments",
    [
        *(f"{name} t.csv --save t.csv" for name in ("mueller", "fit", "retardance", "maps")),
        "calibrate lab.conf --save lab.conf",
        "mueller t.csv --save new/../t.csv",
        pytest.param("mueller t.csv --save link.csv", marks=NEEDS_LINKS),
        pytest.param("mueller link.csv --save here/t.csv", marks=NEEDS_LINKS),
        "mueller t.csv --config lab.conf --save lab.conf",
        "mueller t.csv --config lab.conf --save source.csv",
        "mueller t.csv --calibration wheel.cal --save wheel.cal",
        "fit t.csv --material material.csv --save material.csv",
        "tds air.txt plate.txt --thickness-mm 1 --save air.txt",
        "passband air.txt plate.txt --save plate.txt",
        "camera camera.png --out .",
    ],
)
def test_no_command_overwrites_an_input(thzpol, inputs, arguments):
    outcome = thzpol(*arguments.split())
    outcome.refused("is an input of this command")
    assert outcome.out == ""
    assert {path: path.read_bytes() for path in inputs} == inputs


def test_two_outputs_never_share_a_file(thzpol, inputs):
    figures = ("--out", ".", "--csv")
    thzpol("mueller", "t.csv", "--save", "mueller-figure.csv", *figures).refused("both --save and")


def test_a_table_is_saved_in_the_format_that_its_ending_names(thzpol, folder):
    for name in ("m.csv", "m.XLSX", "m.tsv", "m-0.37"):
        assert thzpol("mueller", save(plate()), "--save", name).status == 0
    expected = pd.read_csv("m.csv")
    for found in (pd.read_excel("m.XLSX"), pd.read_csv("m.tsv", sep="\t"), pd.read_csv("m-0.37")):
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    refused = thzpol("mueller", "t.csv", "--save", "m.mat")
    refused.refused("cannot be saved as .mat")
    assert refused.out == ""


def test_python_saves_nothing_under_another_format_s_ending(folder):
    scan = read_table(save(plate()))
    malus = np.cos(np.radians(ANGLES_DEG[:, None] - [0, 45, 90, 135])) ** 2
    behind_polarizer = malus * np.cos(np.radians(ANGLES_DEG[:, None])) ** 2
    calibration = calibrate(read_table(save(changed(lambda _: behind_polarizer))))
    for write, name in (
        (lambda path: write_table(scan, path), "scan.xlsx"),
        (lambda path: write_spectra({"n": [1.0]}, path), "n.json"),
        (lambda path: write_nexus(scan, path, start_time=0), "scan.csv"),
        (calibration.save, "wheel.csv"),
    ):
        with pytest.raises(InputError, match="cannot be saved as"):
            write(name)
        assert not (folder / name).exists()
