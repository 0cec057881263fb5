import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from thzpol_ophyd.config import load_config, profile_dir

HEADER = "angle_deg,frequency_thz,i0,i45,i90,i135\n"


def test_demo(thzpol, folder):
    result = (outcome := thzpol("demo", "--out", "out", "--json")).json
    fit = result["fit"]
    ending = outcome.err.partition("The answers")[2]
    assert (fit["headline"] in ending, "Wood" in ending, "no Δn" in outcome.err) == (1, 1, 0)
    assert (fit["delta_n"], fit["warnings"]) == (pytest.approx(0.047, abs=3e-4), [])
    assert abs(fit["delta_n"] - 0.047) < 2.5 * fit["delta_n_total_sd"] < 1e-3
    wafers, *runs, wood = thzpol("runs", "--json").json["runs"][::-1]
    assert [run["uid"] for run in runs] == result["runs"]
    assert [run["plan"] for run in runs] == ["calibration_scan", "rotation_scan", "raster_scan"]
    assert (wafers["plan"], wood["sample"], "fit" in result["wood"]) == (
        "standards_scan",
        "wood",
        False,
    )
    for band in result["wood"]["mueller"]["bands"]:
        assert band["retardance_axis_deg"] == pytest.approx(20, abs=0.3)
        assert 0.2 < band["diattenuation"] < 0.45
    figures = {path.stem for path in (folder / "out").iterdir()}
    assert figures == {"calibration", "fit", "mueller", "raster", "rotation"}


def test_figures_and_their_numbers(thzpol, folder):
    result = thzpol("figures", "--out", "out", "--json").json
    assert len(result["figures"]) == 9
    assert all(np.asarray(Image.open(path)).std() > 10 for path in result["figures"])
    swing, delta_n = (values for name, values in result["numbers"].items() if name.startswith("5f"))
    assert (sorted(swing), delta_n) == (swing, pytest.approx([0.0522, 0.047], abs=5e-4))
    by_name = {
        name.split()[0] + name.split()[1]: values for name, values in result["numbers"].items()
    }
    assert by_name["2cshare"] == pytest.approx([0.5, 0.01, 0.5], abs=0.01)
    assert by_name["A3|AoLP|"] == pytest.approx([0, 90, 0, 0], abs=0.1)
    assert not (folder / "data").exists()


def test_help_and_file_commands_import_nothing_slow(python, tmp_path):
    (table := tmp_path / "t.csv").write_text(
        HEADER + "".join(f"{a},0.23,1,0.5,0,0.5\n" for a in range(0, 90, 10))
    )
    script = """
        import contextlib, sys
        from thzpol_ophyd.cli import main
        def run(*arguments):
            with contextlib.suppress(SystemExit), contextlib.redirect_stdout(None):
                main(arguments)
            print(sorted({"numpy", "tiled", "bluesky"} & set(sys.modules)))
        run("--help")
        run("stokes", sys.argv[1])
        run("fit", sys.argv[1], "--thickness-mm", "1")
        run("runs")
    """
    assert python(script, table).stdout.splitlines() == ["[]", *["['numpy']"] * 3]


def test_a_fit_in_its_own_process_leaves_other_array_packages_alone(python, tmp_path):
    (table := tmp_path / "t.csv").write_text(
        HEADER + "".join(f"{a},0.23,1,0.5,0,0.5\n" for a in range(0, 90, 10))
    )
    script = """
        import contextlib, sys
        from thzpol_ophyd.cli import main
        try:
            with contextlib.redirect_stdout(None):
                main()
        except SystemExit as stopped:
            print(stopped.code, {"dask", "sparse", "numba", "pint"} & set(sys.modules))
        import dask  # it is hidden from xarray alone
    """
    assert python(script, "fit", table, "--thickness-mm", 1).stdout == "0 set()\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rotation --config typo.toml", "did you mean 'thickness_mm'"),
        ("rotation --config absent.toml", "absent.toml: no such file"),
        ("rotation --out few.csv/figures", "cannot write"),
        ("rotation --step 0", "--step"),
        ("rotation --step 1e-9", "a step of 1e-09"),
        ("rotation --stop 900", "limits"),
        ("rotation --md operator", "KEY=VALUE"),
        ("raster --x 0 30 --y 0 1", "limits"),
        ("raster --x 0 nan --y 0 1", "finite"),
        ("raster --x -25 25 --y -25 25 --step 0.01", "1,000,000"),
        ("fit absent.csv", "absent.csv: no such file"),
        ("fit few.csv --thickness-mm 0", "--thickness-mm"),
        ("fit few.csv --thickness-mm 1", "too few angles"),
        ("fit few.csv", "thickness"),
        ("fit last", "there is no catalog"),
        ("resume 7", "no run"),
        ("move x 26", "limits"),
        ("move z 1", "'z'"),
        ("zero x", "--config"),
        ("noise --averages 1", "averages"),
        ("reprocess", "--all"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(thzpol, folder, arguments, words):
    (folder / "typo.toml").write_text("[sample]\nthicknes_mm = 1")
    (folder / "few.csv").write_text(f"{HEADER}0,0.23,1,0.5,0,0.5\n10,0.23,1,0.5,0,0.5\n")
    thzpol(*arguments.split()).refused(words)


def test_a_failed_instrument_gets_status_1(thzpol, folder):
    (folder / "lab.toml").write_text(
        '[calibration]\nuse = "none"\n[devices.digitizer]\nrange_v = 0.1'
    )
    failed = thzpol("rotation", "--config", "lab.toml")
    assert (failed.status, "digitizer: " in failed.err, "clipped" in failed.err) == (1, True, True)
    assert thzpol("runs", "--json").json["runs"][0]["exit_status"] == "fail"


def test_steps_run_either_way_and_never_pass_the_end(thzpol, folder):
    run = thzpol("rotation", "--start", 25, "--stop", 0, "--md", "operator=Ada", "--json")
    assert ("ends at 5" in run.err, "no fit: too few angles" in run.err) == (True, True)
    rows = thzpol("stokes", run.json["uid"], "--json").json["rows"]
    assert [row["angle_deg"] for row in rows[::4]] == [5, 15, 25]
    assert thzpol("runs", "--json").json["runs"][0]["operator"] == "Ada"
    assert thzpol("raster", "--x", 0.3, 0, "--y", -1, -1, "--step", 0.1, "--out", ".").status == 0
    rows = thzpol("stokes", "last", "--json").json["rows"]
    assert [(row["x_mm"], row["y_mm"]) for row in rows[::4]] == [
        (0, -1),
        (0.1, -1),
        (0.2, -1),
        (0.3, -1),
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_aborts_a_command_and_keeps_its_points(thzpol, folder):
    command = [sys.executable, "-u", "-m", "thzpol_ophyd", "rotation", "--step", "0.05"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as scan:
        next(line for line in scan.stdout if line.startswith("    3"))
        scan.send_signal(signal.SIGINT)
        _, err = scan.communicate()
    assert (scan.returncode, "interrupted" in err, "Traceback" in err) == (1, True, False)
    (run,) = thzpol("runs", "--json").json["runs"]
    assert (run["exit_status"], 3 <= run["num_points"] < 1801) == ("abort", True)


def test_a_labs_profile_from_init_to_zero(thzpol, folder):
    config = thzpol("init", "lab", "--json").json["config"]
    thzpol("init", "lab").refused("exists")
    path = folder / config
    path.write_text(re.sub(r"(?m)^#(?=\w)", "", path.read_text("utf-8")), "utf-8")
    assert load_config(path).devices.digitizer.driver == "acqiris"
    checked = thzpol("check", "--config", config, "--emulate", "--json").json
    assert {line["status"] for line in checked["checks"]} == {"ok"}
    assert {"plugins", "x home", "wheel lock", "catalog"} < {
        line["name"] for line in checked["checks"]
    }
    options = ("--config", config, "--emulate", "--json")
    assert thzpol("move", "x", -2.5, "rotation", 3, *options).json["positions"] == {
        "x": -2.5,
        "rotation": 3,
    }
    assert thzpol("zero", "y", -1.5, *options).json["positions"] == {"y": -1.5}
    assert load_config(path).devices.y.zero == 1.5
    assert thzpol("home", "x", *options).json["positions"] == {"x": 0}


def test_check_reports_every_fault_and_moves_no_stage(thzpol, folder, monkeypatch):
    monkeypatch.setattr("thzpol_ophyd.sim.SimStage.is_homed", lambda self: self._name != "y")
    monkeypatch.setattr("thzpol_ophyd.sim.SimStage.start_move", lambda *_: pytest.fail("moved"))
    monkeypatch.setattr("thzpol_ophyd.sim.SimChopper.measured_turns_per_s", lambda self: 3.0)
    stage = '[devices.x]\ndriver = "zaber"\nport = "no such port"\n'
    (folder / "lab.toml").write_text(f"{stage}[devices.chopper]\nlock_timeout_s = 2")
    outcome = thzpol("check", "--config", "lab.toml")
    failed = [line for line in outcome.out.splitlines() if line.startswith("FAILED")]
    assert (outcome.status, len(failed)) == (1, 3)
    for line, words in zip(failed, ("no such port", "thzpol home y", "freq_per_turn"), strict=True):
        assert words in line


def test_noise_and_monitor(thzpol, folder):
    noise = thzpol("noise", "--out", ".", "--json").json
    assert noise["contrast_db"]["open"] == pytest.approx(97, abs=1.5)
    assert (folder / "noise.png").exists()
    shown = thzpol("monitor", "--json").json
    assert (len(shown["intensity_v"]), shown["dolp"]) == (18, pytest.approx([1] * 4, abs=0.1))
    assert [run["plan"] for run in thzpol("runs", "--json").json["runs"]] == ["noise_scan"]


TYPED = """
import sys; print("tiled", "tiled" in sys.modules)
RE(rotation_scan([polarimeter], rotation, 0, 90, 4))
get_ipython().run_line_magic("mov", "x 2")
get_ipython().run_line_magic("wa", "motors")
print("points", read_run(catalog[-1]).sizes["angle_deg"], x.position)
"""


@pytest.mark.parametrize("way", ["thzpol", "ipython"])
def test_the_shell(thzpol, folder, way):
    if way == "thzpol":
        command = ["thzpol_ophyd", "shell", "--catalog", "runs"]
    else:
        assert thzpol("init", ".").status == 0
        assert (folder / "startup" / "00-session.py").read_text() == (
            profile_dir() / "startup" / "00-session.py"
        ).read_text()
        command = ["IPython", "--profile-dir", folder]
    done = subprocess.run(
        [sys.executable, "-m", *command, "-c", TYPED], capture_output=True, text=True, check=True
    )
    assert all(
        text in done.stdout for text in ("SIMULATED", "tiled False", "Low Limit", "points 4 2.0")
    ), done
    assert "Traceback" not in done.stdout + done.stderr
    assert len(list((folder / "runs" / "journal").iterdir())) == 1
