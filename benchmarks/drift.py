"""What a drifting source passes for, in the usual order of measuring and in one that cancels it.

The simulated bench has no sample, so whatever a scan shows is false. It has noise where a row says.
"""

import contextlib
import io
from collections.abc import Iterator

import numpy as np

from thzpol_ophyd import plans
from thzpol_ophyd.analysis import measure_mueller
from thzpol_ophyd.sim import Bench

from ._harness import Row
from ._lab import POWER, scratch_lab

_SEEDS = range(1000, 1012)
_EMPTY = {"flaws": False, "noise": False, "plates": []}
_DRIFTS = {
    "a source that swings by 2% in 750 s": {"source_drift": 0.02},
    "each band's random walk of 0.3% a scan": {"band_drift_sd": 0.003},
}


def _scans(config: dict, drift: dict, num: int, **options: bool) -> tuple[list, float]:
    """A scan of half a turn for each seed, and the time that one takes on the bench."""
    scans = []
    for seed in _SEEDS:
        simulation = {"seed": seed, "flaws_seed": seed, **_EMPTY, **drift}
        with (
            scratch_lab(config | {"simulation": simulation}) as lab,
            contextlib.redirect_stderr(io.StringIO()),
        ):
            devices = [lab.devices["polarimeter"]], lab.devices["rotation"]
            (uid,) = lab.RE(plans.rotation_scan(*devices, 0, 180, num, **options))
            scans.append(lab.store.read(uid))
            taken_s = Bench.of(lab.instrument.context).clock.now_s()
    return scans, taken_s


def _rotation_deg(scan) -> np.ndarray:
    return scan.aolp_deg.values


def _raw_terms(scan) -> np.ndarray:
    """The power's terms in 2θ and 4θ, by plain least squares, over its mean."""
    turns = np.exp(1j * np.outer(np.radians(scan.angle_deg.values), [0, 2, 4, -2, -4]))
    terms = np.linalg.lstsq(turns, scan.intensity.values.sum(axis=-1))[0]
    return 2 * np.abs(terms[1:3] / terms[0])


def _mueller_error(scan) -> np.ndarray:
    """This analysis allows for a drift that all bands share, by each point's time."""
    return measure_mueller(scan).to_dataset()["matrix"].values - np.eye(3)


def _row(name: str, false, usual: tuple[list, float], cancelling: tuple[list, float]) -> Row:
    before, after = (
        np.sqrt(np.mean(np.square([*map(false, scans)]))) for scans, _ in (usual, cancelling)
    )
    figure = (
        f"RMS {before:.1e} → {after:.1e}, {before / after:.1f}× less, "
        f"in {cancelling[1] / usual[1]:.2f}× the time"
    )
    return Row(name, f"{len(_SEEDS)} scans", figure=figure)


def run(scale: int) -> Iterator[Row]:
    for cause, drift in _DRIFTS.items() if scale == 1 else ():
        # Both take four readings at each of the analyzer's angles.
        ways = ({"repeats": 4}, {"repeats": 2, "up_and_down": True})
        stepped = (_scans({"stepped": {"frequency_thz": 0.3, **way}}, drift, 5) for way in ways)
        yield _row(f"up and down, {cause}: rotation in degrees", _rotation_deg, *stepped)
        for what, false, noise in (
            ("raw terms in 2θ and 4θ", _raw_terms, False),
            ("Mueller elements, with noise", _mueller_error, True),
        ):
            simulation = drift | {"noise": noise}
            wheel = (
                _scans({"devices": POWER}, simulation, 19, interleave=i) for i in (False, True)
            )
            yield _row(f"interleaved, {cause}: {what}", false, *wheel)
