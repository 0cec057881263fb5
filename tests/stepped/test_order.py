"""Whether a band selector is stepped inside the optics' loop or outside it."""

from types import SimpleNamespace

import numpy as np
import pytest
from ophyd import Signal

from tests.stepped.test_polarimeter import Meter, Mount, malus, point
from thzpol_ophyd.devices import SteppedPolarimeter


class CountingMount(Mount):
    """With a `speed` it tells that, and with `manual` that a person moves it."""

    moves = -1  # ophyd moves it to its first position.

    def __init__(self, name, speed=None, manual=False):
        super().__init__(name)
        self.driver = SimpleNamespace(manual=manual)
        if speed:
            self.velocity = Signal(name="velocity", value=speed)

    def _setup_move(self, position, status):
        self.moves += 1
        super()._setup_move(position, status)


def tunable(count, grid, source, **settings):
    """Light whose angle is 50° for each THz, on a background that also rises with frequency."""
    shutter = Signal(name="shutter", value=1)
    meter = Meter(lambda: source.position + shutter.get() * malus(grid, 50 * source.position))
    frequency_thz = 0.2 + 0.001 * np.arange(count)
    return SteppedPolarimeter(
        meter, grid, frequency_thz=frequency_thz, band=source, shutter=shutter, **settings
    )


@pytest.mark.parametrize(
    ("count", "grid", "source", "settings", "inner_loop"),
    [
        (10, {}, {}, {}, "band"),
        (3, {}, {}, {}, "optics"),
        (3, {"speed": 10}, {"speed": 1}, {}, "band"),
        (10, {"speed": 1000}, {"speed": 1e-4}, {}, "optics"),
        (3, {"manual": True}, {}, {}, "band"),
        (10, {"manual": True}, {"manual": True}, {}, "optics"),
        (10, {}, {}, {"band_positions": range(10)}, "optics"),
        (10, {}, {}, {"inner_loop": "optics"}, "optics"),
        (3, {}, {}, {"inner_loop": "band"}, "band"),
    ],
)
def test_the_order_that_moves_less_is_taken(count, grid, source, settings, inner_loop):
    grid, source = CountingMount("grid", **grid), CountingMount("source", **source)
    polarimeter = tunable(count, grid, source, **settings)
    point(polarimeter)
    moves = (4, 4 * count) if inner_loop == "band" else (4 * count, count)
    assert (grid.moves, source.moves) == moves
    assert polarimeter.read_configuration()["polarimeter_inner_loop"]["value"] == inner_loop


def test_both_orders_give_the_same_keys_and_values():
    inside, outside = (
        point(tunable(3, Mount(), Mount("source"), inner_loop=loop)) for loop in ("band", "optics")
    )
    assert inside == pytest.approx(outside, nan_ok=True)
    found = [inside[f"{key}_202ghz"] for key in ("aolp_deg", "dark", "analyzer_deg_i90")]
    assert found == pytest.approx([10.1, 0.202, 90])


def test_over_200_frequencies_are_arrays():
    seen = point(tunable(201, Mount(), Mount("source")))
    frequency_thz = 0.2 + 0.001 * np.arange(201)
    assert seen["aolp_deg"] == pytest.approx(50 * frequency_thz)
    assert seen["dark"] == pytest.approx(frequency_thz)
