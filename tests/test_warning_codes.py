"""Warnings keep their codes wherever they are stored, and the manual lists each code."""

import json
import pickle
import re
from pathlib import Path

from tests.notices import codes
from thzpol_ophyd import read_run
from thzpol_ophyd.analysis import Calibration, fit_birefringence, measure_mueller
from thzpol_ophyd.dataset import read_netcdf
from thzpol_ophyd.errors import Notice
from thzpol_ophyd.files import read_table, write_table

ROOT = Path(__file__).resolve().parents[1]


def test_the_manual_lists_the_codes_of_the_source():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "thzpol_ophyd").rglob("*.py"))
    used = {*re.findall(r'(?:Notice|\.warn)\(\s*"(\w+)",', source), "other"}
    # A misfit is named after the group of the stated value that explains it.
    models = "".join(
        p.read_text("utf-8") for p in (ROOT / "thzpol_ophyd").glob("optics/models/*.py")
    )
    groups = {*re.findall(r'group="(\w+)"', models), "stray_light"}
    used |= {f"misfit_{each}" for each in groups}
    used |= {"doubtful_thickness", "doubtful_value"}
    lists = (ROOT / "docs" / "warnings.md").read_text("utf-8").partition("\n## ")[2]
    listed = re.findall(r"`(\w+)`", lists)
    assert sorted(listed) == sorted(used)


def test_a_run_and_its_results_keep_their_codes(make_lab, tmp_path):
    lab = make_lab(power=True)
    scan = lab.turn()
    # Other programs read the documents, and need not have this package.
    assert {type(each) for each in lab.last("start")["setup_warnings"]} == {str}
    scan.attrs["read_warnings"] = [Notice("overload", "One."), "Two."]
    scan.to_netcdf(tmp_path / "scan.nc")
    write_table(scan, tmp_path / "scan.csv")
    for back in (read_netcdf(tmp_path / "scan.nc"), read_table(tmp_path / "scan.csv")):
        assert codes(back.setup_warnings) == ["no_calibration"]
        assert codes(back.read_warnings) == ["overload", "other"]
    assert codes(read_run(lab.catalog[-1]).setup_warnings) == ["no_calibration"]

    fit = lab.store.fit("last")
    assert "no_calibration" in codes(fit.warnings)
    assert lab.store.annotations("last").fit["warning_codes"] == codes(fit.warnings)
    for result in (fit, measure_mueller(lab.store.read("last"))):
        plain = json.loads(json.dumps(result.to_dict()))
        assert plain["warning_codes"] == codes(pickle.loads(pickle.dumps(result)).warnings)
    assert "other" in codes(fit_birefringence(scan).warnings)
    lab.store.add_fit("last", {"delta_n": 0.047, "warnings": ["As an earlier release stored it."]})
    assert lab.store.annotations("last").fit["warning_codes"] == ["other"]


def test_an_earlier_releases_warning_has_the_code_other():
    stored = ROOT / "tests" / "stored" / "format-2"
    content = json.loads((stored / "calibration.json").read_text("utf-8"))
    content.pop("checksum", None)
    calibration = Calibration.parse(content | {"warnings": ["Old."]}, "calibration")
    assert codes(calibration.warnings) == calibration.to_dict()["warning_codes"] == ["other"]
