import bluesky.plan_stubs as bps
import bluesky.plans as bp
import bluesky.preprocessors as bpp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ophyd import Signal

from tests.dataset.beamline import Host, Motor, Readable, linear, polarimeter
from thzpol_ophyd.dataset import (
    as_points,
    build_scan,
    scan_dims,
    scan_positions,
    scan_readings,
    scan_unit,
)
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import PAPER_WHEEL


@pytest.fixture
def stages():
    x, y = Motor("sample_x", "mm", 0.01), Motor("height", "mm", 0.01)
    return Host(x=x, y=y), x, y, polarimeter(lambda: linear(10 * x.position + y.position))


def test_a_raster_of_read_backs_keeps_its_shape_when_x_is_the_slow_motor(stages):
    host, x, y, pol = stages
    scan = host.run(bp.grid_scan([pol], x, 0, 4, 5, y, 2, 0, 3, snake_axes=True))
    assert scan_dims(scan) == ("y_mm", "x_mm")
    assert (scan.y_mm.values.tolist(), scan.x_mm.values.tolist()) == ([0, 1, 2], [0, 1, 2, 3, 4])
    assert scan.aolp_deg.values[..., 0] == pytest.approx((scan.y_mm + 10 * scan.x_mm).values)
    assert 0 < np.abs(scan.x_readback_mm - scan.x_mm).max() <= 0.01


def test_a_relative_raster_has_absolute_positions(stages):
    host, x, y, pol = stages
    x.set(0.25), y.set(3)
    scan = host.run(bp.rel_grid_scan([pol], y, -1, 1, 3, x, -1, 1, 3))
    assert scan.x_mm.values == pytest.approx([-0.75, 0.25, 1.25], abs=0.01)
    assert scan.y_mm.values == pytest.approx([2, 3, 4], abs=0.01)


@pytest.mark.parametrize("path", ["diagonal", "spiral"])
def test_points_on_no_grid_stay_a_list(stages, path):
    host, x, y, pol = stages
    diagonal = bp.scan([pol], x, 0, 4, y, 0, 2, 12)
    scan = host.run(diagonal if path == "diagonal" else bp.spiral([pol], x, y, 2, 2, 3, 3, 1, 6))
    assert (scan_dims(scan), scan_positions(scan)) == (("point",), ("y_mm", "x_mm"))
    assert scan.aolp_deg.values[:, 0] == pytest.approx((10 * scan.x_mm + scan.y_mm).values, abs=0.2)


def test_a_further_axis_and_a_detector_keep_their_keys_and_units():
    turn, cryostat = Motor("phi", "rad"), Motor("cryostat", "K", 0.3)
    pol = polarimeter(lambda: linear(np.degrees(turn.position) + cryostat.position / 100))
    others = Readable("box", lambda: {"bias": 2 * cryostat.position, "dolp": 7.0}, "V")
    angles = np.radians([0, 30, 60]).tolist()
    scan = Host(rotation=turn).run(
        bp.list_grid_scan([pol, others], turn, angles, cryostat, [300, 80])
    )
    assert scan_dims(scan) == ("cryostat_rbv", "angle_deg")
    assert scan.aolp_deg.values[..., 0] == pytest.approx(np.add.outer([0.8, 3], [0, 30, 60]))
    assert scan_readings(scan) == ("cryostat_rbv_readback", "bias", "dolp_reading")
    assert (scan_unit(scan, "cryostat_rbv"), scan_unit(scan, "bias")) == ("K", "V")
    assert scan.bias.sel(cryostat_rbv=80).values.tolist() == [160] * 3


def test_kelvin_is_never_an_angle_and_a_hysteresis_loop_is_not_averaged():
    heater = Motor("rotation", "K")
    plan = bp.list_scan([polarimeter(lambda: linear(0))], heater, [80, 300, 80])
    scan = Host(rotation=heater).run(plan, axes={"angle_deg": "rotation"})
    assert "angle_deg" not in scan.coords
    assert scan.rotation_rbv.values.tolist() == [80, 300, 80]


def test_a_role_beats_a_motors_default_unit_and_says_so():
    turn = Motor("m1", "mm")
    scan = Host(rotation=turn).run(bp.scan([polarimeter(lambda: linear(0))], turn, 0, 90, 3))
    assert scan.angle_deg.values.tolist() == [0, 45, 90]
    assert (scan.read_warnings[0].code, "m1" in scan.read_warnings[0]) == (
        "motor_unit_overruled",
        True,
    )


def test_a_plan_written_by_hand_keeps_its_angles_and_its_conditions():
    turn, cryostat = Motor("phi", "deg"), Motor("cryostat", "K", position=77)
    pol = polarimeter(lambda: linear(turn.position))

    @bpp.baseline_decorator([cryostat])
    @bpp.run_decorator(md={"field_t": 2, "calibration": "Si111"})
    def plan():
        for angle_deg in (20, 10):
            yield from bps.mv(turn, angle_deg)
            yield from bps.trigger_and_read([pol, turn])

    scan = Host(rotation=turn).run(plan())
    assert scan.angle_deg.values == pytest.approx(scan.aolp_deg.values[:, 0])
    assert scan.conditions == {
        "field_t": {"value": 2, "units": ""},
        "cryostat_rbv": {"value": 77, "units": "K"},
    }


def test_each_of_two_polarimeters_describes_itself():
    both = [polarimeter(lambda: linear(5)), polarimeter(lambda: linear(7), "far", simulated=True)]
    host = Host()
    far, near = (host.run(bp.count(both), name) for name in ("far", "pol"))
    assert (near.aolp_deg.values[0, 0], far.aolp_deg.values[0, 0]) == pytest.approx((5, 7))
    assert (near.simulated, far.simulated, scan_readings(far)) == (False, True, ())
    with pytest.raises(InputError, match="pol and far"):
        host.run(bp.count(both))


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1, unique=True))
def test_no_point_is_lost_and_memory_grows_with_the_points(places):
    y_mm, x_mm = np.transpose(places)
    light = np.ones((len(places), 4, 4)) * (100 * y_mm + x_mm)[:, None, None]
    scan = build_scan({"y_mm": y_mm, "x_mm": x_mm}, light, None, PAPER_WHEEL)
    assert scan.repeats.size <= 10 * len(places)
    points = as_points(scan)
    assert sorted(zip(points.y_mm.values, points.x_mm.values, strict=True)) == sorted(places)
    assert (points.intensity == 100 * points.y_mm + points.x_mm).all()


def test_tiny_steps_stay_apart():
    scan = build_scan({"current": [1e-12, 2e-12]}, np.ones((2, 4, 4)), None, PAPER_WHEEL)
    assert scan.current.values == pytest.approx([1e-12, 2e-12], abs=0)


def test_a_motor_that_reports_text_is_named():
    pol, changer = polarimeter(lambda: linear(0)), Signal(name="changer", value="a")
    scan = Host().run(bp.list_scan([pol], changer, ["a", "b"]))
    assert scan.sizes["point"] == 2
    assert (scan.read_warnings[0].code, "changer" in scan.read_warnings[0]) == (
        "motor_not_recorded",
        True,
    )
