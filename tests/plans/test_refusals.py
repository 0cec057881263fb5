"""What cannot give a result is refused before anything moves."""

import pytest

from thzpol_ophyd import plans
from thzpol_ophyd.errors import InputError

QUICK = '[devices.digitizer]\ndriver = "sim-power"\n'


def refused_at_rest(lab, plan, words):
    commands = []
    lab.RE.msg_hook = lambda message: commands.append(message.command)
    with pytest.raises(InputError, match=words):
        lab.RE(plan)
    assert not {"set", "trigger"} & {*commands}


def test_a_calibration_of_too_many_bands(make_lab):
    frequencies_thz = [0.1 + 0.005 * step for step in range(200)]
    lab = make_lab({"stepped": {"frequency_thz": frequencies_thz}})
    plan = plans.calibration_scan([lab.polarimeter], lab.rotation, lab.holder, num=721)
    refused_at_rest(lab, plan, "too large")


def test_standards_without_a_calibration_unless_they_are_only_recorded(make_lab):
    lab = make_lab(power=True, analyse=True)
    wafers = [lab.polarimeter], lab.holder, [0.3]
    refused_at_rest(lab, plans.standards_scan(*wafers), "polarizer first")
    for recording, md in ((lab, {"calibration": {}}), (make_lab(power=True), {})):
        plan = plans.standards_scan([recording.polarimeter], recording.holder, [0.3])
        assert recording.run(plan, **md).thickness_mm.values.tolist() == [0, 0.3, 0]


def test_an_adaptive_scan_of_a_plate_of_unknown_thickness(make_lab):
    lab = make_lab(power=True)
    plan = plans.adaptive_rotation_scan([lab.polarimeter], lab.rotation, 1e-3, md={"sample": "a"})
    refused_at_rest(lab, plan, "thickness is not known")


def test_calibrate_checks_its_standards_and_its_stage_first(make_lab, thzpol, folder):
    lab = make_lab({"wheel": {"id": "spare"}}, power=True)
    lab.turn(num=3)
    lab.RE(plans.standards_scan([lab.polarimeter], lab.holder, [0.3]))
    (folder / "lab.toml").write_text(f"{QUICK}[devices.rotation]\nlimits = [0, 90]\n")
    command = "calibrate", "--catalog", lab.store.folder
    thzpol(*command, "--standards", 1).refused("need thickness_mm")
    thzpol(*command, "--standards", 2).refused("'spare'")
    thzpol(*command, "--wafers", 0.3, "--config", "lab.toml").refused("180")
    assert len(lab.store.runs()) == 2
