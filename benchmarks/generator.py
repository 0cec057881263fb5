"""The error of all 16 elements and the honesty of their intervals, behind two retarders."""

from collections.abc import Iterator

import numpy as np

from tests.oracle.generator import Bench, any_sample, mueller_of
from thzpol_ophyd.analysis import calibrate, measure_mueller

from ._harness import Row

# The tests use seeds below this one.
_FIRST_SEED = 1000
_INSTRUMENTS, _SAMPLES = 20, 5
_BENCHES = {
    "angles and retardances up to 15° off": {},
    "also lossy plates, leaks and a polarized detector": {"is_rough": True},
    "the same with plates of 132°": {"is_rough": True, "retardances_deg": (132, 132)},
    "bands 15% wide, and plates of 110° at 0.3 THz": {
        "bandwidth": 0.15,
        "retardances_deg": (110, 110),
    },
}


def _row(name: str, options: dict) -> Row:
    errors, pulls, warned = [], [], 0
    for seed in range(_FIRST_SEED, _FIRST_SEED + _INSTRUMENTS):
        bench = Bench(seed, **options)
        calibration = calibrate(bench.empty_beam())
        for _ in range(_SAMPLES):
            sample = any_sample(bench.random)
            # The sample passes all of the polarization that it passes best.
            truth = mueller_of(sample)
            best = truth[:, :1, :1] + np.linalg.norm(truth[:, :1, 1:], axis=-1, keepdims=True)
            result = measure_mueller(bench.scan(sample / np.sqrt(best)), calibration=calibration)
            found = result.to_dataset()
            error = (found["matrix"].values - truth / truth[:, :1, :1]).reshape(-1, 16)[:, 1:]
            errors.append(np.abs(error))
            pulls.append(error / found["matrix_sd"].values.reshape(-1, 16)[:, 1:])
            warned += bool(result.warnings)
    figure = (
        f"median {np.median(errors):.1e}, worst {np.max(errors):.1e}, "
        f"{np.mean(np.less(errors, 2e-3)):.2%} within 2e-3, "
        f"{np.mean(np.abs(pulls) < 1.96):.1%} in the interval, {warned} warned of"
    )
    size = f"{_INSTRUMENTS * _SAMPLES} samples, {_INSTRUMENTS} instruments"
    return Row(name, size, figure=figure, target="2e-3, about 95%")


def run(scale: int) -> Iterator[Row]:
    if scale == 1:
        yield from (_row(name, options) for name, options in _BENCHES.items())
