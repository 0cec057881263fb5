"""What a user gets behind a generator, against Jones calculus."""

import json
from itertools import product

import h5py
import numpy as np
import pandas as pd
import pytest
from bluesky import plans as bp

from tests.oracle import berreman
from tests.stepped.test_generator import (
    ANY_JONES,
    DUAL,
    ONE_BAND,
    PLATE,
    along,
    counted,
    direction,
    mueller_of,
)
from thzpol_ophyd import plans
from thzpol_ophyd.analysis import measure_faraday

TRUTH = mueller_of(ANY_JONES) / mueller_of(ANY_JONES)[0, 0]
FIVE_DEG = (0, 36, 72, 108, 144)
GRID, TOGETHER = list(product(FIVE_DEG, FIVE_DEG)), [(5 * k, 25 * k) for k in range(36)]
CONFIG = """[stepped]
frequency_thz = 0.3
input_waveplate.retardance_deg = 90
waveplate.retardance_deg = 90
"""


def film(field_t):
    """It turns by 3° per tesla, and gives 1° of ellipticity, which is an imaginary turn."""
    angle = np.radians(3 * field_t) + 1j * np.arctanh(np.tan(np.radians(field_t)))
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def write(name, samples, states=GRID, retardances_deg=(90, 90), axes_deg=(0, 0)):
    """A long table of the Jones matrices that `samples` has for each field."""
    lags, rows = np.exp(1j * np.radians(retardances_deg)), []
    for (field_t, jones), stages_deg in product(samples.items(), states):
        first, second = map(along, np.add(stages_deg, axes_deg), lags)
        rows.append((0.3, field_t, *stages_deg, 0, abs((second @ jones @ first)[0, 0]) ** 2))
    names = "frequency_thz field_t input_retarder_deg retarder_deg analyzer_deg intensity"
    table = pd.DataFrame(rows, columns=names.split())
    table["intensity"] += np.random.default_rng(1).normal(0, 1e-5, len(table))
    table.drop(columns=[] if len(samples) > 1 else "field_t").to_csv(name, index=False)


def matrix_in(result):
    return np.array(result["bands"][0]["matrix"])


def test_the_flawed_bench_is_calibrated_and_gives_all_16_elements(make_lab, tmp_path):
    stepped = DUAL | {"frequency_thz": [0.25, 0.3], "repeats": 10}
    lab = make_lab({"stepped": stepped}, analyse=True, plates=[PLATE], size_mm=99.0)
    uncalibrated = counted(lab)
    lab.RE(plans.calibration_scan([lab.polarimeter], None, lab.holder))
    calibration, live = lab.last_result, counted(lab)
    result, scan = lab.last_result.to_dict(), lab.store.read("last")
    assert 5e-5 < (scan.intensity_sd.mean() / scan.intensity.max()).item() < 3e-4
    assert (result["calibration"], result["warnings"]) == (calibration.id, [])

    # Angles count from the beam's polarization, which is 0.5° off horizontal.
    truth = mueller_of(berreman.jones(np.array([0.25, 0.3]), [(1.0, 2.108, 2.155, 24.5)]))
    found = np.array([band["matrix"] for band in result["bands"]])
    assert found == pytest.approx(truth / truth[:, :1, :1], abs=2e-3)
    assert live == pytest.approx(found[1] * result["bands"][1]["transmission"], abs=1e-3)
    assert abs(uncalibrated / uncalibrated[0, 0] - found[1]).max() > 0.05

    assert lab.store.annotations("last").mueller == result
    lab.store.export("last", tmp_path / "run.nxs")
    with h5py.File(tmp_path / "run.nxs") as file:
        assert json.loads(file["entry/provenance/mueller/data"][()]) == result
    lab.store.report("last", tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text("utf-8")
    assert " ".join(f"{element:z7.4f}" for element in found[1, 3]) in page
    assert "depolarization_index" in page


def test_a_scan_of_a_magnet_gives_matrices_and_a_faraday_series(make_lab, thzpol, tmp_path):
    coil = {"class": "ophyd.sim:SynAxis", "args": {"egu": "mT"}}
    lab = make_lab(
        {"stepped": ONE_BAND | DUAL, "devices": {"coil": coil}},
        analyse=True,
        ideal=True,
        size_mm=99.0,
        plates=[],
        faraday={"rotation_deg_per_t": 3, "ellipticity_deg_per_t": 1},
        follow=[{"key": "faraday.field_t", "source": "coil", "points": [[-2e3, -2], [2e3, 2]]}],
    )
    scan = lab.run(bp.scan([lab.polarimeter], lab.coil, -2000, 2000, 3))
    assert lab.last_result.values == (-2000, 0, 2000)
    truth = mueller_of(film(2))
    stored = lab.store.annotations("last").mueller["groups"][-1]
    assert matrix_in(stored) == pytest.approx(truth / truth[0, 0], abs=1e-4)
    lab.store.report("last", tmp_path / "run.html")
    assert "coil = 2000 mT" in (tmp_path / "run.html").read_text("utf-8")

    verdet = pytest.approx([np.radians(3) / 0.5e-3], rel=1e-3)
    assert measure_faraday(scan, thickness_mm=0.5).to_dict()["verdet_rad_per_t_m"] == verdet
    options = "--catalog", lab.store.location, "--thickness-mm", 0.5, "--json"
    assert thzpol("faraday", "last", *options).json["verdet_rad_per_t_m"] == verdet


@pytest.mark.parametrize("states", [GRID, TOGETHER], ids=["grid", "together"])
def test_tables_are_calibrated_by_the_empty_beam(thzpol, folder, states):
    optics = {"states": states, "retardances_deg": (125, 96), "axes_deg": (43, -4)}
    write("air.csv", {0: np.eye(2)}, **optics)
    write("sample.csv", {0: ANY_JONES}, **optics)
    rough = "--retardance-deg", 90, "--input-retardance-deg", 132, "--input-fast-axis-deg", 45
    (band,) = thzpol("calibrate", "air.csv", *rough, "--save", "cal.json", "--json").json["bands"]
    assert (band["input_retardance_deg"], band["retardance_deg"]) == pytest.approx((125, 96), 1e-3)
    calibrated = "mueller", "sample.csv", "--calibration", "cal.json", "--json"
    assert matrix_in(thzpol(*calibrated).json) == pytest.approx(TRUTH, abs=1e-3)
    assert "not used, since the calibration" in thzpol(*calibrated, *rough).err

    exact = "--retardance-deg", 96, "--fast-axis-deg", -4
    exact += "--input-retardance-deg", 125, "--input-fast-axis-deg", 43
    found = thzpol("mueller", "sample.csv", *exact, "--json").json
    assert matrix_in(found) == pytest.approx(TRUTH, abs=1e-3)
    thzpol("mueller", "sample.csv").refused("retardance is not stated")
    thzpol("mueller", "sample.csv", "--fast-axis-deg", 3).refused("needs --retardance-deg")


def test_the_commands_for_a_series_in_a_table(thzpol, folder):
    write("sweep.csv", {field_t: film(field_t) for field_t in (-2, 0, 2)})
    (folder / "lab.toml").write_text(CONFIG)
    thzpol("mueller", "sweep.csv", "--by", "field_t", "--config", "lab.toml", "--save", "m.csv")
    saved = pd.read_csv("m.csv", comment="#")
    assert saved["m03"].values == pytest.approx(np.sin(np.radians([-4, 0, 4])), abs=1e-3)

    table = "sweep.csv", "--by", "field_t", "--retardance-deg", 90, "--json"
    found = thzpol("faraday", *table, "--save", "f.csv", "--out", ".").json
    assert found["ellipticity_slope_deg"] == pytest.approx([1], abs=0.01)
    saved = pd.read_csv("f.csv", comment="#")
    assert saved["rotation_odd_deg"].values == pytest.approx([-6, 0, 6], abs=0.01)
    assert (folder / "faraday.png").read_bytes().startswith(b"\x89PNG")

    write("sweep.csv", {deg: np.array([direction(-deg), direction(90 - deg)]) for deg in (-5, 8)})
    groups = thzpol("fit", *table, "--model", "rotator").json["groups"]
    turns_deg = [group["parameters"]["rotation_deg"]["value"] for group in groups]
    assert turns_deg == pytest.approx([-5, 8], abs=0.01)


def test_the_commands_that_measure(thzpol, folder):
    simulation = "[simulation]\nideal = true\nsize_mm = 99.0\n[[simulation.plates]]\n"
    simulation += "".join(f"{key} = {value}\n" for key, value in PLATE.items())
    (folder / "lab.toml").write_text(CONFIG + simulation)
    lab = "--config", "lab.toml", "--json"
    truth = mueller_of(along(25, np.exp(2j * np.pi * 0.3 * 0.047 / berreman.C_MM_THZ)))
    calibration = thzpol("calibrate", *lab).json
    found = thzpol("mueller", *lab).json
    assert found["calibration"] == calibration["id"]
    assert matrix_in(found) == pytest.approx(truth, abs=1e-3)

    measured = thzpol("raster", "--x", 0, 1, "--y", 0, 1, *lab).json["mueller"]
    assert np.array(measured["matrix"])[1, 1, 0] == pytest.approx(truth, abs=1e-3)
    assert thzpol("mueller", "last", *lab).json["matrix"] == measured["matrix"]

    write("air.csv", {0: np.eye(2)}, TOGETHER)
    thzpol("calibrate", "air.csv", "--retardance-deg", 90, "--save", "other.json")
    thzpol("mueller", "--calibration", "other.json", *lab).refused("belongs to")
    thzpol("mueller", "--by", "field_t", *lab).refused("need a TABLE or RUN")
    assert len(thzpol("runs", *lab).json["runs"]) == 3


def test_a_half_wave_plate_before_the_analyzer_gives_linear_stokes_values(thzpol, folder):
    rows = (f"{deg},0,{np.cos(np.radians(2 * deg - 30)) ** 2}\n" for deg in (0, 22.5, 45, 67.5))
    (folder / "light.csv").write_text("retarder_deg,analyzer_deg,intensity\n" + "".join(rows))
    (row,) = thzpol("stokes", "light.csv", "--retardance-deg", 180, "--json").json["rows"]
    assert (row["dolp"], row["aolp_deg"], "s3" in row) == pytest.approx((1, 30, False))
