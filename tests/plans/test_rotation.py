import signal
import threading

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import numpy as np
import pytest
from bluesky.simulators import summarize_plan
from bluesky.utils import RunEngineInterrupted

from thzpol_ophyd import plans, read_run, testing
from thzpol_ophyd.analysis import fit_birefringence
from thzpol_ophyd.errors import InputError


def test_every_plan_complies(make_lab):
    lab = make_lab({"polarimeter": {"turns": 2}, "devices": {"incidence": {"driver": "sim"}}})
    detectors, grid = [lab.polarimeter], (lab.y, 0, 1, 2, lab.x, 0, 1, 2)
    arguments = {
        "rotation_scan": (detectors, lab.rotation, 0, 90, 2),
        "incidence_scan": (detectors, lab.incidence, 20, 0, 2),
        "calibration_scan": (detectors, lab.rotation, lab.holder, 0, 180, 7),
        "standards_scan": (detectors, lab.holder, [0.3]),
        "adaptive_rotation_scan": (detectors, lab.rotation, 1e-2),
        "raster_scan": (detectors, *grid),
        "raster_at_angles": (detectors, lab.rotation, [0, 45], *grid),
        "delay_scan": (lab.digitizer, 20),
        "range_scan": (lab.digitizer,),
        "noise_scan": (lab.polarimeter, 2),
        "sample_list": ([{"name": "a"}], 0, 90, 2),
    }
    assert set(plans.__all__) - set(arguments) == {"resume_raster"}
    for name, each in arguments.items():
        testing.check_plan(lab.session, lab.plans[name], *each)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0, 400, 3), "limits"),
        ((0, 90, 0), "num"),
        ((0, 90, 2.5), "num"),
        ((np.nan, 90, 3), "finite"),
        ((5, 5, 3), "step of zero"),
        (("0", 90, 3), "number"),
    ],
)
def test_bad_arguments_are_refused_before_anything_moves(make_lab, arguments, words):
    lab = make_lab()
    with pytest.raises(InputError, match=words):
        lab.turn(*arguments)
    assert (lab.documents, lab.chopper.spin_ups, lab.rotation.position) == ([], 0, 0)


def test_a_dry_run_touches_nothing(make_lab, capsys):
    lab = make_lab()
    summarize_plan(
        plans.rotation_scan([lab.polarimeter], lab.rotation, 0, 90, 3, reference=lab.holder)
    )
    assert "rotation -> 45.0" in capsys.readouterr().out
    assert (lab.chopper.spin_ups, lab.rotation.position) == (0, 0)


def pausing_after(points):
    seen = []

    def step(detectors, positions, cache):
        yield from bps.one_nd_step(detectors, positions, cache)
        seen.append(positions)
        if len(seen) == points:
            yield from bps.pause()

    return step


def test_a_point_repeated_after_a_pause_counts_once(make_lab):
    lab = make_lab(ideal=True, index=True)
    with pytest.raises(RunEngineInterrupted):
        lab.turn(0, 45, 4, per_step=pausing_after(2))
    lab.rotation.move(80)
    lab.RE.resume()
    shown = [d["seq_num"] for n, d in lab.documents if n == "event" and "dolp_230ghz" in d["data"]]
    assert shown == [1, 2, 2, 3, 4]
    scan = read_run(lab.catalog[-1])
    assert scan.repeats.values.tolist() == [1] * 4
    assert scan.angle_readback_deg.values == pytest.approx([0, 15, 30, 45])
    assert len(lab.catalog[-1]["stokes"].read()["dolp_230ghz"]) == 4


def test_an_abort_keeps_the_points_and_puts_things_back(make_lab):
    lab = make_lab()
    with pytest.raises(RunEngineInterrupted):
        lab.turn(per_step=pausing_after(3))
    lab.RE.abort()
    assert (lab.store.summary("last").status, lab.store.read("last").sizes["angle_deg"]) == (
        "abort",
        3,
    )
    assert not lab.chopper.running


@pytest.mark.parametrize("by_plan", [True, False])
def test_ctrl_c_stops_a_move(make_lab, until, caplog, by_plan):
    lab = make_lab({"devices": {"rotation": {"driver": "zaber-emulated"}}})
    axis = lab.bench.axes["rotation"]

    def press():
        until(lambda: axis.position() > 5)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=press).start()
    with pytest.raises(RunEngineInterrupted if by_plan else KeyboardInterrupt):
        lab.turn(355, 355, 1) if by_plan else lab.rotation.move(355)
    assert not axis.is_moving()
    assert axis.position() < 300
    lab.close()
    assert not [record for record in caplog.records if record.name == "asyncio"]


def test_a_reference_gives_absolute_transmission_without_the_drift(make_lab, monkeypatch):
    lab = make_lab(flaws=False)

    steady, clock = lab.bench.signal_v, lab.bench.clock
    lab.bench.signal_v = lambda time_s: steady(time_s) * (1 - 0.002 * time_s)
    # Readings are stamped by the wall clock, which a simulation outruns.
    monkeypatch.setattr("time.time", lambda: 1.8e9 + clock.now_s())
    plan = plans.rotation_scan([lab.polarimeter], lab.rotation, 0, 180, 19, reference=lab.holder)
    scan = lab.run(plan).sel(frequency_thz=0.37)
    assert scan.s0[-1] / scan.s0[0] < 0.96
    assert scan.transmission[[0, 3, 18]].values == pytest.approx(
        [0.78098, 0.77441, 0.78098], abs=0.002
    )


def test_the_adaptive_plan_reaches_its_target_with_fewer_points_than_the_grid(make_lab):
    lab = make_lab(power=True)
    lab.calibrate()
    thrice = bp.list_scan([lab.polarimeter], lab.rotation, [*range(0, 181, 10)] * 3)
    grid_sd = fit_birefringence(lab.run(thrice)).delta_n_sd
    scan = lab.run(plans.adaptive_rotation_scan([lab.polarimeter], lab.rotation, grid_sd))
    fit = fit_birefringence(scan)
    assert fit.delta_n_sd <= 1.02 * grid_sd
    assert fit.delta_n == pytest.approx(0.047, abs=4 * fit.delta_n_sd)
    assert scan.repeats.sum() < 3 * 19


def test_the_adaptive_plan_stops_at_its_time_limit(make_lab, capsys):
    lab = make_lab(power=True, flaws=False)
    scan = lab.run(plans.adaptive_rotation_scan([lab.polarimeter], lab.rotation, 1e-5, 20))
    assert 7 < scan.repeats.sum() < 20
    assert "time is up" in capsys.readouterr().err


def test_a_list_of_samples_is_checked_whole_and_then_scanned(make_lab):
    lab = make_lab(power=True, flaws=False, analyse=True)
    quartz = {"name": "a", "thickness_mm": 1.0, "n_ordinary": 2.108}
    with pytest.raises(InputError, match=r"sample 2.*thickness_mm"):
        lab.RE(lab.plans["sample_list"]([quartz, {"thickness_mm": 0}]))
    assert lab.documents == []
    lab.RE(lab.plans["sample_list"]([quartz, {**quartz, "name": "air", "x_mm": 22}]))
    air, plate = lab.store.runs()
    assert (plate.sample, plate.delta_n) == ("a", pytest.approx(0.047, abs=2e-4))
    assert lab.store.annotations(air.uid).fit["delta_n_upper_bound"] < 2e-3
