"""Whatever a user's functions do, every status ends and the hardware stops."""

import asyncio
import gc
import itertools
import threading
import time

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plan_stubs as bps
from bluesky import plans as bp
from bluesky.preprocessors import monitor_during_wrapper
from bluesky.suspenders import SuspendBoolLow, SuspendFloor
from bluesky.utils import FailedStatus, RunEngineInterrupted
from ophyd import Signal

from thzpol_ophyd.devices import SteppedPolarimeter, as_detector, as_stage
from thzpol_ophyd.errors import InstrumentError

ERRORS = [OSError, StopIteration, SystemExit, KeyboardInterrupt, asyncio.CancelledError]


@pytest.fixture
def engine():
    return RunEngine({}, context_managers=[])


def raising(error):
    def function(*arguments):
        raise error

    return function


class Bench:
    """A grid that arrives at once and a lock-in, in light that is polarized at 30°."""

    def __init__(self):
        self.angles, self.level, self.on_reading = [0.0], 1.0, lambda: None
        self.grid = as_stage(lambda: self.angles[-1], self.angles.append, name="grid")
        self.lock_in = as_detector(self.power, name="lock_in", settle_s=0.01)
        self.polarimeter = SteppedPolarimeter(self.lock_in, self.grid, frequency_thz=0.3, name="p")

    def power(self):
        self.on_reading()
        return self.level * np.cos(np.radians(self.angles[-1] - 30)) ** 2

    def stands_still(self):
        moves = len(self.angles)
        time.sleep(0.3)
        return len(self.angles) == moves


@pytest.mark.parametrize("error", ERRORS)
def test_every_error_fails_the_status_names_the_device_and_stops_the_stage(error):
    stops = []
    meter = as_detector(raising(error), name="meter")
    stages = [
        as_stage(*functions, name="stage", stop=lambda: stops.append(1))
        for functions in [(raising(error), float), (float, raising(error))]
    ]
    for status in [meter.trigger(), meter.trigger(), *(stage.set(1) for stage in stages)]:
        with pytest.raises(InstrumentError, match=f"^{status.device.name}: {error.__name__}$"):
            status.wait(20)
    assert len(stops) == 2


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_in_a_reading_by_the_engine_itself_ends_the_plan(engine, error):
    with pytest.raises(InstrumentError, match=f"stage: {error.__name__}"):
        engine(bp.count([as_stage(raising(error), float, name="stage")]))


@pytest.mark.parametrize("error", [OSError, SystemExit])
def test_a_stage_of_ours_stops_whatever_its_driver_raises(make_lab, error):
    lab = make_lab(power=True)
    lab.rotation.driver.is_moving = raising(error)
    with pytest.raises(InstrumentError, match=f"rotation: {error.__name__}"):
        lab.rotation.set(300).wait(20)
    lab.bench.clock.sleep(100)
    assert lab.rotation.position < 1


def test_a_pause_ends_a_setter_that_blocks_and_fails_when_stopped(engine):
    stopped, angles = threading.Event(), [0]

    def move(angle):
        if not stopped.is_set():
            threading.Thread(target=engine.request_pause).start()
            stopped.wait(20)
            raise RuntimeError("the move was aborted")
        angles.append(angle)

    stage = as_stage(
        lambda: angles[-1], move, name="stage", stop=lambda: (stopped.set(), time.sleep(0.05))
    )
    with pytest.raises(RunEngineInterrupted):
        engine(bp.scan([], stage, 10, 10, 1))
    engine.resume()
    assert angles == [0, 10]


def test_ctrl_c_while_waiting_for_a_status_stops_the_device(monkeypatch):
    stops = []
    status = as_stage(float, float, name="stage", stop=lambda: stops.append(1)).set(10)
    monkeypatch.setattr(status, "exception", raising(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        status.wait()
    assert stops
    assert (status.done, status.success) == (True, False)


def test_a_function_that_never_returns_does_not_hold_a_stopped_status(monkeypatch, caplog):
    monkeypatch.setattr("thzpol_ophyd.devices.core._jobs._CANCEL_WAIT_S", 0.05)
    entered, released = threading.Event(), threading.Event()
    meter = as_detector(lambda: entered.set() or released.wait(), name="meter")
    statuses = [meter.trigger(), meter.trigger()]
    entered.wait(20)
    meter.stop()
    assert [(status.done, status.success) for status in statuses] == [(True, False)] * 2
    assert "meter has not answered" in caplog.text
    released.set()
    meter.trigger().wait(20)


def test_python_exits_past_a_blocked_function_and_can_park_a_stage_meanwhile(python):
    script = """
        import atexit, threading
        from thzpol_ophyd.devices import as_detector, as_stage
        as_detector(threading.Event().wait, name="meter").trigger()
        angles = [0]
        stage = as_stage(lambda: angles[-1], angles.append, name="stage")
        atexit.register(lambda: print(stage.set(45).wait(20), angles))
    """
    assert "[0, 45.0]" in python(script).stdout


def test_a_device_that_is_dropped_leaves_no_thread(until):
    threads = []
    as_detector(lambda: threads.append(threading.current_thread()) or 1, name="m").trigger().wait()
    until(lambda: gc.collect() >= 0 and not threads[0].is_alive())


def test_a_plan_may_also_read_the_polarimeters_own_detectors(make_lab):
    config = {"stepped": {"frequency_thz": 0.3}, "devices": {"monitor": {"driver": "sim"}}}
    lab = make_lab(config, ideal=True)
    lab.RE(bps.mv(lab.holder, "nothing"))
    scan = lab.run(bp.count([lab.polarimeter, lab.monitor, lab.detector], 30))
    assert scan.dolp.values == pytest.approx(np.ones((30, 1)))
    events = [each["data"] for name, each in lab.documents if name == "event"]
    assert [each["monitor"] for each in events if "monitor" in each] == pytest.approx([0.01] * 30)


def test_a_part_that_is_paused_before_its_polarimeter_spoils_no_point(until):
    bench, arrives, reads = Bench(), threading.Event(), threading.Event()
    grid = as_stage(
        lambda: bench.angles[-1] if arrives.is_set() else 77, bench.angles.append, name="grid"
    )
    lock_in = as_detector(bench.power, name="lock_in", settle_s=0.3, is_overloaded=reads.set)
    polarimeter = SteppedPolarimeter(lock_in, grid, [0, 60, 120], 0.3)
    status = polarimeter.trigger()
    until(lambda: len(bench.angles) == 2)
    grid.stop(success=True)
    until(lambda: len(bench.angles) == 3 or status.done)
    arrives.set()
    until(lambda: reads.is_set() or status.done)
    lock_in.pause()
    status.wait(20)
    assert polarimeter.aolp_deg_300ghz.get() == pytest.approx(30)


def test_the_analyzer_steps_for_its_own_suspender_only_while_a_plan_waits(
    engine, until, monkeypatch
):
    monkeypatch.setattr("thzpol_ophyd.devices.core._polarimeter._RETRY_EVERY_S", 0.02)
    bench, events = Bench(), []
    engine.install_suspender(SuspendFloor(bench.polarimeter.s0_300ghz, 0.5))

    def after_six_readings(action):
        count = itertools.count(1)
        bench.on_reading = lambda: next(count) == 6 and threading.Thread(target=action).start()

    bench.level = 0.1
    # The second plan waits before its first message, so it never pauses the polarimeter itself.
    for _ in range(2):
        after_six_readings(engine.request_pause)
        with pytest.raises(RunEngineInterrupted):
            engine(bp.count([bench.polarimeter], 5))
        until(lambda: not bench.polarimeter.worker.busy)
        assert bench.stands_still()
        engine.abort()
        assert bench.stands_still()
    after_six_readings(lambda: setattr(bench, "level", 1.0))
    engine(bp.count([bench.polarimeter], 2), {"event": lambda _, event: events.append(event)})
    assert [event["data"]["p_s0_300ghz"] for event in events] == pytest.approx([1, 1])


def test_any_other_suspension_stops_the_analyzer_and_the_point_starts_again(engine, until):
    bench, beam, events, still = Bench(), Signal(name="beam", value=True), [], []
    engine.install_suspender(SuspendBoolLow(beam))

    def lose_the_beam_for_a_while():
        beam.put(False)
        until(lambda: not bench.polarimeter.worker.busy)
        still.append(bench.stands_still())
        bench.level = 2.0
        beam.put(True)

    count = itertools.count(1)
    bench.on_reading = lambda: (
        next(count) == 2 and threading.Thread(target=lose_the_beam_for_a_while).start()
    )
    bench.polarimeter.settle_s.put(0.1)
    engine(bp.count([bench.polarimeter]), {"event": lambda _, event: events.append(event)})
    (data,) = [event["data"] for event in events]
    assert still == [True]
    assert [data["p_s0_300ghz"], data["p_aolp_deg_300ghz"]] == pytest.approx([2, 30])


def test_an_angle_that_wraps_arrives_and_one_that_counts_turns_is_waited_for(engine):
    def wrapping(error_deg, low_deg=0):
        angles = [50.0]

        def get():
            return (angles[-1] + error_deg - low_deg) % 360 + low_deg

        return as_stage(get, angles.append, name="wrapping", timeout_s=5)

    moves = [
        (wrapping(-0.002), 0),
        (wrapping(0), 360),
        (wrapping(0), -10),
        (wrapping(0, -180), 200),
    ]
    statuses = [stage.set(target) for stage, target in moves]
    positions = iter([0, 0, 0, 120, 240, 360])
    as_stage(positions.__next__, float, name="counting").set(360).wait(20)
    assert not list(positions)
    for status in statuses:
        status.wait(20)
    linear = as_stage(float, float, name="linear", units="mm", timeout_s=0.01)
    with pytest.raises(FailedStatus, match="at 0 mm, not at 360"):
        engine(bps.mv(linear, 360))


@pytest.mark.parametrize("adapted", [False, True])
def test_a_monitored_position_gives_one_event_for_each_new_value(make_lab, adapted):
    lab = make_lab(power=True)
    stage = Bench().grid if adapted else lab.rotation
    lab.RE(monitor_during_wrapper(bp.scan([], stage, 5, 15, 3), [stage.readback]))
    events = [each["data"] for name, each in lab.documents if name == "event"]
    positions = [each[stage.name] for each in events if len(each) == 1]
    assert [position for position in positions if position] == [5, 10, 15]
