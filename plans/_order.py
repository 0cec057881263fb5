"""An order of a sample's angles in which a slow drift does not look like the sample."""

import itertools
from collections.abc import Sequence

import numpy as np

# Each sweep crosses the whole range once, so this bounds the stage's travel.
_MAX_SWEEPS = 4
# A slow drift is a sum of Legendre polynomials in time, with these sizes, as the fit takes it.
_DRIFT = np.array([0, 1, 1 / 4, 1 / 9])


def interleaved(angles_deg: Sequence[float]) -> list[float]:
    """The same angles in n sweeps there and back, of which each stops at every nth.

    Of all such orders, it is the one in which a drift changes the terms in 2θ and 4θ least. Among
    equals it has the fewest sweeps. The first sweep runs the way of the given angles.
    """
    along = sorted(angles_deg, reverse=angles_deg[-1] < angles_deg[0])
    orders = (
        [deg for way, first in enumerate(firsts) for deg in along[first::sweeps][:: (-1) ** way]]
        for sweeps in range(1, _MAX_SWEEPS + 1)
        for firsts in itertools.permutations(range(sweeps))
    )
    return min(orders, key=_mistaken_drift)


def _mistaken_drift(angles_deg: Sequence[float]) -> float:
    """How much of a drift least squares would take for the terms in 2θ and 4θ."""
    phase = np.outer(np.radians(angles_deg), [2, 4])
    terms = np.column_stack([np.ones(len(phase)), np.cos(phase), np.sin(phase)])
    time = np.linspace(-1, 1, len(phase))
    drifts = np.polynomial.legendre.legvander(time, len(_DRIFT) - 1) * _DRIFT
    # Rounded, so that every computer chooses alike between an order and its mirror image.
    return float(f"{np.linalg.norm(np.linalg.lstsq(terms, drifts, 1e-9)[0][1:]):.6g}")
