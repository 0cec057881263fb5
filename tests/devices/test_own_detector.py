"""A user's own driver of a detector."""

from types import SimpleNamespace

import pytest

from thzpol_ophyd.devices import DetectorDevice
from thzpol_ophyd.drivers import DetectorReading
from thzpol_ophyd.keys import power_unit


@pytest.mark.parametrize(
    "own",
    [
        {"frequency_thz": 0.3},
        {"time_ps": None},
        {"frequency_thz": lambda: 0.3},
        {"is_ready": False},
    ],
)
def test_a_drivers_own_values_are_not_taken_for_optional_methods(own):
    driver = SimpleNamespace(
        unit=lambda: "V",
        settings=dict,
        settling_time_s=float,
        clear_overload=bool,
        read=lambda: DetectorReading(2.0),
        **own,
    )
    device = DetectorDevice(driver, name="detector")
    device.trigger().wait(10)
    assert device.read()["detector"]["value"] == 2
    assert (device.describe()["detector"]["shape"], device.read_configuration()) == ([], {})


def test_a_compound_unit_is_squared_as_a_whole():
    fields = SimpleNamespace(coherent=True)
    assert [power_unit(u, fields) for u in ("", "nA", "nA*ps")] == ["", "nA^2", "(nA*ps)^2"]
