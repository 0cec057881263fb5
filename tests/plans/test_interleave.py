"""The order of a sample's angles in which a slow drift cancels."""

import bluesky.plan_stubs as bps
import numpy as np
import pytest
from bluesky.utils import RunEngineInterrupted
from hypothesis import given
from hypothesis import strategies as st

from thzpol_ophyd import plans
from thzpol_ophyd.callbacks.curves import LiveCurves
from thzpol_ophyd.plans._order import interleaved


@given(st.lists(st.floats(-360, 360), min_size=1, max_size=40))
def test_any_angles_are_each_visited_once_within_four_sweeps(angles_deg):
    order = interleaved(angles_deg)
    assert sorted(order) == sorted(angles_deg)
    assert np.abs(np.diff(order)).sum() <= 4 * np.ptp(angles_deg) + 1e-9


@pytest.mark.parametrize(("stop", "num"), [(90, 10), (180, 19), (-180, 19), (360, 37), (180, 1001)])
def test_a_steady_drift_hardly_shows_in_the_samples_terms(stop, num):
    def false_terms(angles_deg):
        turns = np.exp(1j * np.outer(np.radians(angles_deg), [0, 2, -2, 4, -4]))
        return np.linalg.norm(np.linalg.lstsq(turns, np.linspace(-1, 1, num))[0][1:])

    angles_deg = np.linspace(0, stop, num).tolist()
    assert false_terms(interleaved(angles_deg)) < false_terms(angles_deg) / 8


def test_a_paused_scan_reads_back_by_angle_with_each_points_time(make_lab):
    lab, visited = make_lab(power=True, flaws=False, noise=False), []

    def step(detectors, positions, cache):
        yield from bps.one_nd_step(detectors, positions, cache)
        visited.extend(positions.values())
        if len(visited) == 4:
            yield from bps.checkpoint()
            yield from bps.pause()

    plain = lab.turn(180, 0, 10)
    plan = plans.rotation_scan(
        [lab.polarimeter], lab.rotation, 180, 0, 10, interleave=True, per_step=step
    )
    with pytest.raises(RunEngineInterrupted):
        lab.RE(plan, LiveCurves())
    scan = lab.store.read(lab.RE.resume()[0])
    assert lab.last("start")["extents"] == [[180, 0]]
    assert visited not in (sorted(visited), sorted(visited, reverse=True))
    assert scan.sortby("time_s").angle_deg.values.tolist() == visited
    assert scan.intensity.values == pytest.approx(plain.intensity.values)


def test_the_command(thzpol, folder):
    assert thzpol("rotation", "--interleave", "--json").json["scan_id"] == 1
    thzpol("rotation", "--interleave", "--target-sd", 1e-3).refused("--interleave")
