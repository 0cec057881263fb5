"""The prompt and the commands make the same of the same scan."""

from functools import partial
from pathlib import Path

import pytest
from bluesky.plans import grid_scan
from ophyd.sim import SynAxis

from thzpol_ophyd import open_session, plans
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.operations import monitor

QUICK = '[devices.digitizer]\ndriver = "sim-power"\n[simulation]\nideal = true\n'


def turn(lab, stop=90, num=4, **options):
    devices = [lab.device("polarimeter")], lab.device("rotation")
    lab.RE(plans.rotation_scan(*devices, 0, stop, num, **options))


def image(lab):
    axes = lab.device("y"), 0, 1, 2, lab.device("x"), 0, 1, 2
    lab.RE(plans.raster_scan([lab.device("polarimeter")], *axes))


def calibrate(lab):
    stages = lab.device("rotation"), lab.device("holder")
    lab.RE(plans.calibration_scan([lab.device("polarimeter")], *stages))


def kept_in(folder):
    """The kinds of result that a catalog holds."""
    kinds = ["calibration" for _ in Path(folder).glob("calibrations/*.json")]
    with open_store(folder) as store:
        for notes in (store.annotations(run.uid) for run in store.runs()):
            kinds += ["mueller" for _ in notes.muellers]
            kinds += ["series" if "groups" in fit else "fit" for fit in notes.fits]
    return kinds


@pytest.mark.parametrize(
    ("command", "at_the_prompt", "kinds"),
    [
        ("rotation --step 30", turn, ["mueller", "fit"]),
        ("rotation --step 30 --md sample=a", partial(turn, md={"sample": "a"}), ["mueller"]),
        ("rotation --step 45", partial(turn, num=3), ["mueller"]),
        ("rotation --stop 0", partial(turn, stop=0, num=1), []),
        ("raster --x 0 1 --y 0 1", image, []),
        ("calibrate", calibrate, ["calibration"]),
        ("monitor --count 1", lambda lab: next(monitor(lab)), []),
    ],
)
def test_both_keep_the_same_kinds_of_result(thzpol, folder, command, at_the_prompt, kinds):
    (folder / "quick.toml").write_text(QUICK + '[catalog]\nlocation = "by-command"\n')
    done = thzpol(*command.split(), "--config", "quick.toml")
    assert done.status == 0, done.err
    with open_session("quick.toml", "at-prompt") as lab:
        at_the_prompt(lab)
    assert (kept_in("by-command"), kept_in("at-prompt")) == (kinds, kinds)


def test_both_make_a_series_of_a_grid_with_the_angle(thzpol, folder):
    (folder / "quick.toml").write_text(QUICK)
    with open_session("quick.toml", "runs") as lab:
        axes = SynAxis(name="temperature"), 80, 300, 2, lab.device("rotation"), 0, 90, 4
        lab.RE(grid_scan([lab.device("polarimeter")], *axes))
    assert thzpol("fit", "last", "--catalog", "runs").status == 0
    assert kept_in("runs") == ["series", "series"]
