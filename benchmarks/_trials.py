"""Seeded trials of calibration and fit on the oracle's real bench, with only what a lab knows."""

from dataclasses import astuple, dataclass, replace
from functools import cache, partial

import numpy as np

from tests.oracle.berreman import C_MM_THZ
from tests.oracle.real_bench import Instrument, Plate
from tests.oracle.rough_bench import RoughInstrument
from tests.oracle.tables import BANDS_THZ, HALF_TURN_DEG
from thzpol_ophyd import analysis

# Where the source's spectrum peaks, in the trials that vary it.
_SOURCES_THZ = (0.25, 0.3, 0.35, 0.42, 0.5)


@dataclass(frozen=True)
class Trial:
    """`sd` is the whole uncertainty that the fit states."""

    error: float
    sd: float
    is_misfit: bool
    is_warned: bool


@dataclass(frozen=True)
class Score:
    """The sizes of errors in Δn, and shares of the trials."""

    median_error: float
    error_of_90_percent: float
    median_sd: float
    covered: float
    misfits: float
    covered_or_warned: float

    @classmethod
    def of(cls, trials):
        error, sd, is_misfit, is_warned = np.abs([astuple(each) for each in trials]).T
        # A fit that gives no Δn counts as wrong.
        error = np.nan_to_num(error, nan=1.0)
        is_covered = error < 1.96 * sd
        shares = np.mean([is_covered, is_misfit, is_covered | (is_warned > 0)], axis=1)
        return cls(*np.quantile(error, [0.5, 0.9]), np.nanmedian(sd), *shares)

    def __str__(self):
        return (
            f"median {self.median_error:.1e}, 90% within {self.error_of_90_percent:.1e}, "
            f"stated ± {self.median_sd:.1e}, {self.covered:.1%} in the interval, "
            f"{self.misfits:.1%} misfit, {self.covered_or_warned:.1%} in it or warned of"
        )


@cache
def calibrated(seed, family="resonant", wafers=True, other_source=False, flaws=None):
    """An instrument and its calibration. With `flaws`, it is a rough one."""
    source_thz = _SOURCES_THZ[seed % len(_SOURCES_THZ)] if other_source else 0.35
    kind = partial(RoughInstrument, flaws=flaws) if flaws else Instrument
    bench = kind(seed, family, source_thz)
    standards = bench.wafers() if wafers else None
    return bench, analysis.calibrate(bench.polarizer_scan(), standards=standards)


def _judged(scan, calibration, plate):
    fit = analysis.fit_birefringence(scan, calibration=calibration)
    misfit = not fit.goodness.describes_data
    # Only a warning that casts doubt on Δn counts.
    warned = misfit or any(each.code.startswith("doubtful_") for each in fit.warnings)
    return Trial(fit.delta_n - plate.delta_n, fit.delta_n_total_sd, misfit, warned)


def real_plate(seed, bench, calibration):
    plate = Plate.seeded(seed)
    return _judged(bench.plate_scan(plate), calibration, plate)


def oblique_plate(incidence_deg, reflection, seed, bench, calibration):
    plate = Plate.seeded(seed)
    element = plate.oblique_jones(HALF_TURN_DEG, incidence_deg, reflection)
    geometry = {"incidence_deg": incidence_deg, "reflection": reflection}
    attrs = {"sample": plate.stated, "geometry": geometry}
    scan = bench.scan({"angle_deg": HALF_TURN_DEG}, element, [seed], attrs=attrs)
    return _judged(scan, calibration, plate)


def papers_errors(plates, instruments, first_seed=0):
    """The errors of the paper's method on those plates that retard by less than its limit."""
    for i in range(plates):
        plate = Plate.seeded(first_seed + i)
        waves = max(BANDS_THZ) * plate.delta_n * plate.thickness_mm / C_MM_THZ
        if waves < 0.25:
            bench, calibration = calibrated(first_seed + i % instruments, wafers=False)
            scan = bench.plate_scan(plate)
            fit = analysis.fit_paper(scan, calibration=calibration)
            yield abs(fit.delta_n - plate.delta_n)


def wrong_thickness(seed, bench, calibration):
    """The plate's stated thickness is 10% too large or too small."""
    plate = Plate.seeded(seed)
    plate = replace(plate, thickness_error_mm=(-1) ** seed * 0.1 * plate.thickness_mm)
    return _judged(bench.plate_scan(plate), calibration, plate)


def rotator(seed, bench, calibration):
    """An optically active slab, which is fitted as a birefringent plate."""
    plate = Plate.seeded(seed)
    return _judged(bench.rotator_scan(plate), calibration, plate)


def known_exactly(seed, bench, calibration):
    """A flawless plate of known thickness and index, seen through the true passbands."""
    drawn = Plate.seeded(seed)
    plate = Plate(drawn.thickness_mm, drawn.delta_n, drawn.axis_deg)
    wheel = bench.wheel_with(bench.passbands, centre_sd=0, bandwidth_sd=0)
    return _judged(bench.plate_scan(plate, wheel=wheel), calibration, plate)


def score(trial, plates, instruments, first_seed=0, **instrument):
    """The score over that many plates, which take turns on the instruments."""
    return Score.of(
        [
            trial(first_seed + i, *calibrated(first_seed + i % instruments, **instrument))
            for i in range(plates)
        ]
    )
