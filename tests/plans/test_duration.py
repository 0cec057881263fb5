"""What a plan says of its duration, against the simulated bench's clock."""

import re

import pytest
from bluesky import RunEngine
from bluesky.simulators import summarize_plan
from ophyd.sim import SynAxis, SynSignal

from thzpol_ophyd import plans
from thzpol_ophyd.devices import SteppedPolarimeter, as_detector
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.plans import _duration
from thzpol_ophyd.plans.examples.cryostat_series import SIMULATED_CRYOSTAT, cryostat_series

STEPPED = {
    "stepped": {"frequency_thz": [0.2, 0.3], "repeats": 2, "settle_s": 0.2},
    "devices": {"analyzer": {"driver": "sim", "settle_s": 0.3}},
}
SAMPLES = [{"name": "a", "thickness_mm": 1}, {"name": "b", "thickness_mm": 2}]


def grid(lab):
    return lab.y, -1, 1, 3, lab.x, -2, 2, 5


PLANS = {
    "rotation": lambda lab, p: plans.rotation_scan(
        p, lab.rotation, 30, 90, 3, reference=lab.holder
    ),
    "calibration": lambda lab, p: plans.calibration_scan(p, lab.rotation, lab.holder, num=9),
    "standards": lambda lab, p: plans.standards_scan(p, lab.holder, [0.2, 0.3, 0.525]),
    "samples": lambda lab, p: plans.sample_list(lab.session, SAMPLES, num=3),
    "series": lambda lab, p: cryostat_series(lab.session, [80, 300], 4),
    "raster": lambda lab, p: plans.raster_scan(p, *grid(lab)),
    "fly": lambda lab, p: plans.raster_at_angles(p, lab.rotation, [0, 45], *grid(lab), fly=True),
    "fly back": lambda lab, p: plans.raster_scan(p, *grid(lab), fly=True, snake=False),
}


@pytest.mark.parametrize("kind", ["wheel", "stepped"])
def test_each_plan_says_once_how_long_it_takes(make_lab, kind, capsys, monkeypatch):
    config = STEPPED if kind == "stepped" else {"devices": {}}
    devices = config["devices"] | SIMULATED_CRYOSTAT["devices"]
    lab = make_lab(config | {"devices": devices}, power=kind == "wheel")
    if kind == "wheel":
        lab.chopper.set(True).wait()
    monkeypatch.setattr(_duration, "_time_text", lambda seconds: f"{seconds} s")
    for name, plan in PLANS.items():
        if kind == "stepped" and "fly" in name:
            continue
        began_s = lab.bench.clock.now_s()
        lab.RE(plan(lab, [lab.polarimeter]))
        (said_s,) = re.findall(r"will take about (\S+) s", capsys.readouterr().err)
        taken_s = lab.bench.clock.now_s() - began_s
        assert float(said_s) == pytest.approx(taken_s, rel=0.07), name


def test_it_names_what_it_leaves_out(capsys):
    analyzer, sample = SynAxis(name="grid"), SynAxis(name="sample")
    engine = RunEngine(context_managers=[])
    polarimeter = SteppedPolarimeter(SynSignal(lambda: 1, name="diode"), analyzer, frequency_thz=1)
    summarize_plan(plans.rotation_scan([polarimeter], sample, 0, 90, 2))
    assert capsys.readouterr().err == ""
    engine(plans.rotation_scan([polarimeter], sample, 0, 90, 2))
    untold = "the moves of grid, the readings of diode, the moves of sample.\n"
    assert capsys.readouterr().err == f"The plan's duration is not known: it depends on {untold}"
    polarimeter.settle_s.put(900)
    plan = plans.rotation_scan([polarimeter], sample, 0, 90, 2, per_step=lambda *_: iter(()))
    engine(plan)
    assert capsys.readouterr().err == f"The plan will take about 2.0 h, not counting {untold}"


def test_an_asynchronous_motor_tells_its_speed(capsys):
    core = pytest.importorskip("ophyd_async.core")

    class Motor(core.StandardReadable):
        def __init__(self, name=""):
            with self.add_children_as_readables(core.StandardReadableFormat.HINTED_SIGNAL):
                self.readback = core.soft_signal_rw(float)
            self.velocity = core.soft_signal_rw(float, 2.0)
            self.acceleration_time = core.soft_signal_rw(float, 1.0)
            super().__init__(name)

        def set(self, position):
            return self.readback.set(position)

    engine = RunEngine(context_managers=[])
    with core.init_devices():
        motor = Motor()
    engine(plans.rotation_scan([motor.velocity], motor, 30, 90, 3))
    assert capsys.readouterr().err == "The plan will take about 48 s.\n"


def test_fields_are_refused_a_calibration_before_anything_moves():
    lock_in = as_detector(complex, name="lock_in", is_complex=True)
    polarimeter = SteppedPolarimeter(lock_in, SynAxis(name="grid"), frequency_thz=1)
    with pytest.raises(InputError, match="reads fields, so it takes no calibration"):
        next(plans.calibration_scan([polarimeter], SynAxis(name="sample"), SynAxis(name="holder")))
