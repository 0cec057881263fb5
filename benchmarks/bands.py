"""The analysis of many narrow bands, and the solver beside SciPy's on the same objective."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from tests.oracle import fields as oracle
from tests.oracle.many_bands import PLATE, plate_scan, polarizer_scan
from thzpol_ophyd.analysis import calibrate, fit_birefringence, measure_mueller
from thzpol_ophyd.analysis.objective import Solution, solve

from ._harness import Row, measure

_BANDS = 200
_BANDS_FOR_SCIPY = (4, 30, 100)


def _beside_scipy(bands: int) -> Row:
    """Both start from the priors' means, with Δn 5% off. SciPy is given our Jacobian."""
    found = fit_birefringence(plate_scan(bands), calibration=calibrate(polarizer_scan(bands)))
    objective = found.solution.solution.objective
    unknowns = objective.unknowns
    start = {"delta_n": 1.05 * PLATE["delta_n"], "axis_deg": PLATE["axis_deg"]}

    def residuals(point):
        of_priors = (point - unknowns.means) / unknowns.prior_sd
        return np.append(Solution(objective, point).residuals, of_priors)

    def slopes(point):
        jacobian = Solution(objective, point).jacobian
        columns = [-jacobian.times(each).ravel() for each in np.eye(len(point))]
        return np.vstack([np.transpose(columns), np.diag(1 / unknowns.prior_sd)])

    bounds = unknowns.lower, unknowns.upper
    peer = partial(least_squares, residuals, unknowns.pack(start), slopes, bounds, x_scale="jac")
    return Row(
        "one minimum of a fit",
        f"{bands} bands, {unknowns.size} unknowns",
        measure(partial(solve, objective, start), 3),
        "scipy.optimize.least_squares",
        measure(partial(peer, ftol=0.01 / objective.weight.size), 1),
    )


def _fields(bands: int):
    """1 mm of quartz, with a jitter of 3 fs in each trace."""
    thz, angles_deg = np.linspace(0.2, 1.5, bands).round(6), np.arange(0, 181, 10)
    analyzers_deg, random = [-45, 0, 45], np.random.default_rng(1)
    field = oracle.readings(oracle.plate(thz), angles_deg, analyzers_deg, 0)
    field *= np.exp(2j * np.pi * thz[:, None] * random.normal(0, 0.003, (19, 1, 3)))
    field = oracle.noisy(field, 1e-3, random)
    return oracle.scan_of({"angle_deg": angles_deg}, field, thz, analyzers_deg, 0, 1e-3)


def run(scale: int) -> Iterator[Row]:
    bands = _BANDS * scale
    size, grid, plate = f"{bands:,} bands × 19 angles", polarizer_scan(bands), plate_scan(bands)
    yield Row("calibration", size, measure(partial(calibrate, grid), 1), target="linear")
    calibration = calibrate(grid)
    for name, analyse, target in (
        ("Mueller matrices", measure_mueller, "2 s and 300 MB at 2,000"),
        ("fit", fit_birefringence, "10 s at 2,000"),
    ):
        cost = measure(partial(analyse, plate, calibration=calibration), 1)
        yield Row(name, size, cost, target=target)
    fields = _fields(bands)
    size = f"{bands:,} frequencies × 19 angles × 3 analyzers"
    for name, analyse in (
        ("Jones matrices", measure_mueller),
        ("fit of fields", partial(fit_birefringence, thickness_mm=1, n_ordinary=2.108)),
    ):
        yield Row(name, size, measure(partial(analyse, fields), 1), target="linear")
    if scale == 1:
        yield from map(_beside_scipy, _BANDS_FOR_SCIPY)
