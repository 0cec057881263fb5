"""Mueller maps of four bands, beside polanalyser and py-pol.

Ours registers the rasters, solves and decomposes each matrix, and propagates the uncertainties.
polanalyser only solves, and py-pol only decomposes.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polanalyser
from py_pol.mueller import Mueller

from tests.mueller.samples import composed, random_properties, rasters, rotation_scan
from tests.oracle.generator import SCHEMES, Bench, any_sample, mueller_of
from thzpol_ophyd.analysis import calibrate, measure_mueller
from thzpol_ophyd.dataset import build_scan

from ._harness import Cost, Row, measure

_ANGLES_DEG = (0, 60, 120)
_PY_POL_MATRICES = 2000


def _solve_with_polanalyser(scans: list) -> None:
    into_sample, out_of_sample = [], []
    for angle in np.radians(_ANGLES_DEG):
        for analyzer in np.radians([0, 45, 90, 135]):
            into_sample.append(polanalyser.polarizer(-angle)[:3, :3])
            out_of_sample.append(polanalyser.polarizer(analyzer - angle)[:3, :3])
    images = np.concatenate([np.moveaxis(scan["intensity"].values, -1, 0) for scan in scans])
    polanalyser.calcMueller(images, np.array(into_sample), np.array(out_of_sample))


def _beside_py_pol(name: str, size: str, ours: Cost, some: np.ndarray, count: int) -> Row:
    analysis = Mueller().from_matrix(np.moveaxis(some, 0, -1)).analysis
    scaled = Cost(measure(analysis.decompose_polar, rounds=1).seconds * count / len(some))
    return Row(name, size, ours, f"py-pol, decomposing only, scaled from {len(some):,}", scaled)


def _all_elements(side: int) -> Iterator[Row]:
    """One raster behind two retarders in 36 states, under a calibration from the empty beam."""
    bench, (y_mm, x_mm) = Bench(0), np.indices((side, side)).reshape(2, -1)
    samples = np.stack([any_sample(bench.random) for _ in range(_PY_POL_MATRICES // 4)], axis=1)
    readings = bench.random.normal(bench.exact(samples)[x_mm % samples.shape[1]], bench.noise)
    sd = np.broadcast_to(bench.noise, readings.shape)
    scan = build_scan({"y_mm": y_mm, "x_mm": x_mm}, readings, sd, bench.states)
    calibration = calibrate(bench.empty_beam())
    ours = measure(partial(measure_mueller, scan, calibration=calibration), rounds=1)

    _, before, behind, _ = np.radians(SCHEMES["dual retarder"]).T
    sent = np.array([polanalyser.qwp(each) @ polanalyser.polarizer(0) for each in before])
    accepted = np.array([polanalyser.polarizer(0) @ polanalyser.qwp(each) for each in behind])
    images = np.moveaxis(scan["intensity"].values, -1, 0)
    peer = measure(partial(polanalyser.calcMueller, images, sent, accepted), rounds=2)
    name, size = "maps of all 16 elements", f"{side**2:,} pixels × 4 bands"
    yield Row(name, size, ours, "polanalyser, solving only", peer)
    yield _beside_py_pol(name, size, ours, mueller_of(samples).reshape(-1, 4, 4), 4 * side**2)


def run(scale: int) -> Iterator[Row]:
    random = np.random.default_rng(0)
    materials = np.array([[composed(**random_properties(random)) for _ in range(4)] for _ in "ab"])
    side = round(np.sqrt(100_000 * scale))
    scans = rasters(
        lambda spots: materials[(np.abs(spots - side / 8) < side / 5).astype(int)],
        _ANGLES_DEG,
        side,
        random,
    )
    size = f"{side**2:,} pixels × 4 bands"
    ours = measure(partial(measure_mueller, scans), rounds=2)
    peer = measure(partial(_solve_with_polanalyser, scans), rounds=2)
    yield Row("Mueller maps", size, ours, "polanalyser, solving only", peer, "< 2 s")

    some = np.array([composed(**random_properties(random)) for _ in range(_PY_POL_MATRICES)])
    yield _beside_py_pol("Mueller maps", size, ours, some, 4 * side**2)
    # Ten times the pixels would need over 10 GB, so the smaller size stands beside this one.
    yield from _all_elements(round(np.sqrt(10_000 * scale)))

    angles_deg = np.linspace(0, 180, 19 * scale)
    scan = rotation_scan(materials[0], random, angles_deg)
    yield Row(
        "a Mueller matrix", f"{len(angles_deg)} angles", measure(partial(measure_mueller, scan))
    )
