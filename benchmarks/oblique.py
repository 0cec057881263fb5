"""The layers' solver beside pyElli, and Δn of plates at an angle and in reflection."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tests.oracle import peer
from thzpol_ophyd.optics import Incidence
from thzpol_ophyd.optics._stack import layers_jones
from thzpol_ophyd.optics._waves import Layer

from . import _trials
from ._harness import Row, race

# Each is a thickness in mm, two indices, the ordinary axis and the optic axis's elevation.
_LAYERS = [
    (0.1 * k, 1.5 + 0.3 * k + 0.002j, 1.6 + 0.3 * k, 25.0 * k, 15.0 * k) for k in range(1, 6)
]
_INCIDENCES_DEG = np.linspace(0, 72, 19)


def _solver(scale: int) -> Row:
    thz, layers = np.linspace(0.1, 2, 2000 * scale), [Layer(*each) for each in _LAYERS]
    calls = {
        "ours": lambda: [layers_jones(layers, thz, Incidence(a)) for a in _INCIDENCES_DEG],
        "pyElli": lambda: [peer.jones(thz, _LAYERS, a) for a in _INCIDENCES_DEG],
    }
    apart = np.abs(np.subtract(calls["ours"](), calls["pyElli"]())).max()
    ours, theirs = race(calls, 1).values()
    figure = f"{theirs.seconds / ours.seconds:.3g}× faster, and within {apart:.0e}"
    size = f"{len(thz):,} frequencies × 19 angles"
    return Row("five leaning layers", size, ours, "pyElli", theirs, "5×, and 1e-9", figure)


def run(scale: int) -> Iterator[Row]:
    if scale != 1:
        return
    yield _solver(scale)
    for name, geometry in (("at 35°", (35.0, False)), ("reflected at 45°", (45.0, True))):
        score = _trials.score(partial(_trials.oblique_plate, *geometry), 20, 10, 1000)
        yield Row(f"a plate {name}", "20 plates, seven wafers", figure=str(score), target="5e-4")
