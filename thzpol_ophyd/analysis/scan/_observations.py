"""A scan as the plain arrays that an objective takes: the usable readings, and their noise."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import xarray as xr
from scipy.special import chdtri

from ..._util.arrays import Flags, Floats, Numbers
from ...dataset import has_fields, incidences_deg, moving_positions, scan_states, scan_values
from ...errors import InputError, Notice, code_of
from ...optics import AnalyzerStates, FieldMatrix, InstrumentMatrix, Polarization
from .._result_dataset import listed_bands
from ..equation import real_parts
from ..objective import FALSE_ALARM
from ._scatter import LEAST_OUTLIER_SHARE, MIN_DOF, OUTLIER_SD, outliers, scatter

# Three angles span linear light, and a fourth shows whether they agree.
MIN_ANGLES = 4
# This bounds the time and the memory.
MAX_ANGLES = 10_000
# No value counts as better known than this share of its band's signal, even in an exact table.
NOISE_FLOOR = 1e-6
# Residuals below this share of the signal are within the numerical accuracy of any model.
HARMLESS_RMS = 1e-4
# With no measure of the noise, only residuals above this share of the signal are no noise.
GROSS_RMS = 0.02
# Noise alone lifts a mean by this many standard deviations less than once in a million.
DARK_SD = 5.0
# An angle that is read back further from the requested one has another zero, or has wrapped.
_MAX_READBACK_ERROR_DEG = 1.0
# A stated noise is rarely known better than to this factor.
NOTABLE_NOISE_RATIO = 2.0
_MAX_NAMED_VALUES = 5
# A scatter may be mostly the flaws of a bench, and so this many times the variance of the noise.
_MOST_OVERSTATED = 1e4
NOISE_UNKNOWN = Notice(
    "noise_unknown",
    "The scan states no uncertainties and has too few values to show its noise, so the "
    "uncertainties here may be far too small. Measure more angles, or repeat the readings.",
)

NoiseSource = Literal["stated", "scatter", "unknown"]


@dataclass(frozen=True)
class Observations:
    """The points of a scan that an analysis uses. `index` says which of the scan's they are.

    `intensity` and `weight` (1/sd) are (points, bands, states), and 0 for a value that is left out.
    `time` runs from −1 to 1. `signal` is the size of each band's intensities. `noise` says where
    the weights come from: `stated` uncertainties, the `scatter` about a fit, or nowhere
    (`unknown`), in which case only their ratios mean anything. `source_power` (points, bands) is
    what the intensities were divided by. If the readings are `coherent`, each state stands twice:
    with the real and with the imaginary part of its field. `incidence_deg` is None for a sample
    that stands square in a beam that passes through it. `noise_factor` is how many times the
    least that it may be their variance is taken to be, because the readings scatter.
    """

    index: Flags
    angle_deg: Floats
    intensity: Floats
    weight: Floats
    signal: Floats
    noise: NoiseSource
    warnings: tuple[str, ...]
    source_power: Floats | None = None
    time: Floats = field(default_factory=lambda: np.zeros(0))
    coherent: bool = False
    incidence_deg: Floats | None = None
    noise_factor: float = 1.0

    @property
    def is_oblique(self) -> bool:
        return self.incidence_deg is not None

    @property
    def at_each_incidence(self) -> Floats:
        """(points, incidences): 1 where a point has that angle of incidence, and else 0."""
        incidence_deg = 0 * self.angle_deg if self.incidence_deg is None else self.incidence_deg
        return np.equal.outer(incidence_deg, np.unique(incidence_deg)).astype(float)

    def as_read(self, values: Floats) -> Numbers:
        """Values like `intensity`, with the two parts of each field joined."""
        return np.ascontiguousarray(values).view(complex) if self.coherent else values

    def of_states(self, values: Numbers) -> Numbers:
        """Values like `weight`, once for each state."""
        return values[..., :: 1 + self.coherent]

    @property
    def used(self) -> Flags:
        return self.weight > 0

    @property
    def lit(self) -> Flags:
        """Which bands have any values."""
        return np.asarray(self.used.any(axis=(0, 2)))

    @property
    def level(self) -> Floats:
        """The intensities as the detector saw them."""
        power = self.source_power
        return self.intensity if power is None else self.intensity * power[..., None]

    def relative_rms(self, residual: Floats) -> float:
        """The size of differences from the intensities, as a share of their band's signal."""
        shares = residual / self.signal[:, None]
        return float(np.sqrt(np.mean(shares[self.used] ** 2)))

    def bands_off_by(self, residual: Floats, share: float) -> Flags:
        """Where a band has most of its residuals in common with the next, and more than `share`.

        A fault of the bench is smooth in frequency, and noise is not.
        """
        left, read = (
            self.as_read(each * self.used / self.signal[:, None])
            for each in (residual, self.intensity)
        )
        of_left, of_read = (np.mean(x[:, 1:] * x[:, :-1].conj(), (0, 2)) for x in (left, read))
        shared = np.append((of_left * np.exp(-1j * np.angle(of_read))).real, 0.0)
        own = np.mean(np.abs(left) ** 2, axis=(0, 2))
        return np.asarray(shared > np.maximum(own / 2, share**2 * (1 + self.coherent)))

    def outlier_warnings(self, residuals: Floats, states: AnalyzerStates) -> Iterator[Notice]:
        """Names a reading far from a fitted model, where too few others showed it beforehand."""
        sizes = np.abs(residuals)
        point, band, state = worst = np.unravel_index(sizes.argmax(), sizes.shape)
        of_others = (np.sum(sizes**2) - sizes[worst] ** 2) / self.used.sum()
        least = LEAST_OUTLIER_SHARE * self.signal[band] * self.weight[worst]
        if sizes[worst] > max(OUTLIER_SD * np.sqrt(max(of_others, 1.0)), least):
            reading = _named(self, states, int(point), int(band), int(state))
            yield Notice("outlier", f"The reading {reading} lies far from the model. Check it.")

    def light(self, instrument: InstrumentMatrix | FieldMatrix) -> Polarization:
        """The measured light, as (points, bands). It is NaN where too much is left out."""
        intensity, weight = np.where(self.used, [self.intensity, self.weight], np.nan)
        return instrument.polarization(self.as_read(intensity), 1 / self.of_states(weight))

    def polarization(self, matrix: Floats) -> Polarization:
        return self.light(InstrumentMatrix.of(matrix, (matrix.shape[-1], 3)))

    def with_noise_factor(self, factor: float) -> Self:
        warnings = [each for each in self.warnings if code_of(each) != "noise_understated"]
        if self.noise == "stated" and factor > NOTABLE_NOISE_RATIO**2:
            text = (
                f"The values scatter {np.sqrt(factor):.3g} times as much as their uncertainties "
                "say, so these were raised to match. Check that the source is steady and the beam "
                "stays on one spot."
            )
            warnings.append(Notice("noise_understated", text))
        weight = self.weight * np.sqrt(self.noise_factor / factor)
        return replace(self, weight=weight, noise_factor=factor, warnings=tuple(warnings))

    def with_noise_from(self, residuals: Floats, dof: Floats) -> Self:
        """The noise from a fit's weighted residuals, with `dof` in each band, if it is needed.

        It is needed where none is stated. That of a field is only a floor, since the errors that
        grow with the signal are far larger in the strong bands.
        """
        if not (self.noise == "unknown" or self.coherent) or dof.sum() < MIN_DOF:
            return self
        if self.noise != "unknown" and np.sum(residuals**2) < chdtri(dof.sum(), FALSE_ALARM):
            return self
        squares = np.sum(residuals**2, axis=(0, 2))
        variance = np.where(dof >= MIN_DOF, squares / np.maximum(dof, 1), squares.sum() / dof.sum())
        weight = self.weight / np.sqrt(np.maximum(variance, 1))[:, None]
        return replace(self, weight=weight, noise="scatter")

    def over_power(self, power: Numbers) -> Self:
        """The values divided by the source's power or field, which is given as (points, bands)."""
        has_power = np.isfinite(power)
        power = np.where(has_power, power, 1.0)
        size = np.abs(power)
        return replace(
            self,
            intensity=real_parts(self.as_read(self.intensity) / power[..., None]),
            weight=self.weight * (size * has_power)[..., None],
            signal=self.signal / size.mean(axis=0),
            source_power=size,
        )

    def selected(self, points: list[int], bands: list[int]) -> Self:
        both, power = np.ix_(points, bands), self.source_power
        return replace(
            self,
            angle_deg=self.angle_deg[points],
            incidence_deg=None if self.incidence_deg is None else self.incidence_deg[points],
            time=self.time[points],
            intensity=self.intensity[both],
            weight=self.weight[both],
            signal=self.signal[bands],
            source_power=None if power is None else power[both],
        )


def count_distinct(angle_deg: Floats, period_deg: float = 180.0) -> int:
    """How many of the angles differ, modulo the period."""
    return len(np.unique(np.round(angle_deg % period_deg, 1) % period_deg))


def observe(
    scan: xr.Dataset, purpose: str, min_angles: int = MIN_ANGLES, *, is_oblique: bool = False
) -> Observations:
    """A rotation scan's usable values, without those that are missing, clipped or outliers.

    `purpose`, such as "a fit", begins the message of a refusal.
    """
    angle_deg, frequency_thz = _angles(scan, purpose), scan["frequency_thz"].values
    values, stated_sd = _values(scan)
    used = np.isfinite(values) & np.isfinite(angle_deg)[:, None, None]
    unclipped = used.any(axis=(1, 2)) & ~_clipped(scan)
    can_spare = count_distinct(angle_deg[unclipped]) >= min_angles
    used, warnings = _without_clipped(scan, used, can_spare)

    # A mistyped frequency makes a band of one row, which nothing checks and which sways a fit.
    counts = np.array([count_distinct(angle_deg[band]) for band in np.transpose(used.any(axis=2))])
    is_sparse = (counts > 0) & (counts < min_angles) & (counts.max() >= min_angles)
    used &= ~is_sparse[:, None]
    if is_sparse.any():
        text = (
            f"The band at {listed_bands(frequency_thz, is_sparse)} has readings at fewer than "
            f"{min_angles} angles, and is left out. Check that frequency, or measure more angles."
        )
        warnings.append(Notice("sparse_band", text))
    if (distinct := count_distinct(angle_deg[used.any(axis=(1, 2))])) < min_angles:
        raise InputError(
            f"too few angles: {purpose} needs {min_angles} that differ modulo 180°, "
            f"and the scan has {distinct}"
        )

    data = _with_stated_noise(scan, used, angle_deg)
    if is_oblique:
        data = replace(data, incidence_deg=incidences_deg(scan)[data.index])
    # A jitter of the delay would pass for noise here, and so would the further harmonics of an
    # oblique sample. Both wait for the fit of their matrices.
    if not (data.coherent or is_oblique):
        # The signal is a quantile here, since an outlier would spoil a mean.
        signal = np.quantile(np.abs(data.intensity), 0.9, axis=(0, 2))
        signal = np.where(signal > 0, signal, 1.0)
        weight = used[data.index] / _sd(stated_sd[data.index], signal)[0]
        if (is_outlier := outliers(data.angle_deg, data.intensity, weight, signal)).any():
            warnings.append(outlier_warning(scan_states(scan), data, is_outlier))
            used[data.index] &= ~is_outlier
            data = _with_stated_noise(scan, used, angle_deg)
        data = _with_noise_from_scatter(data)

    is_lit = _has_light(data)
    if not is_lit.any() and np.nanquantile(scan["intensity"], 0.9) < 0:
        raise InputError(f"{purpose} needs readings of power, and nearly all of these are negative")
    if not is_lit.any():
        raise InputError(f"{purpose} needs light, and no band stands above its noise")
    if (is_dark := ~is_lit & ~is_sparse).any():
        text = (
            f"There is no light at {listed_bands(frequency_thz, is_dark)}, "
            "which is left out. If the sample is not opaque there, check the source and the "
            "filters."
        )
        warnings.append(Notice("dark_band", text))
    return replace(data, weight=data.weight * is_lit[:, None], warnings=(*warnings, *data.warnings))


def _has_light(data: Observations) -> Flags:
    """Which bands stand above their noise. Fields have no mean, so their χ² against zero tells."""
    if data.coherent:
        chi_squared = np.sum((data.intensity * data.weight) ** 2, axis=(0, 2))
        count = data.used.sum(axis=(0, 2))
        return np.asarray(chi_squared > count + DARK_SD * np.sqrt(2 * count) + DARK_SD**2)
    variance = np.divide(1, data.weight**2, out=np.zeros(data.weight.shape), where=data.used)
    return np.asarray(
        data.intensity.sum(axis=(0, 2)) > DARK_SD * np.sqrt(variance.sum(axis=(0, 2)))
    )


def observe_points(scan: xr.Dataset, purpose: str) -> Observations:
    """The usable values of a list of points at which nothing turns, such as known states."""
    if scan["intensity"].ndim != 3 or len(scan["intensity"]) > MAX_ANGLES:
        raise InputError(f"{purpose} needs a plain list of at most {MAX_ANGLES:,} points")
    used, warnings = _without_clipped(scan, np.isfinite(scan["intensity"].values), True)
    data = _with_stated_noise(scan, used, np.zeros(len(used))) if used.any() else None
    if data is None or not data.lit.any():
        raise InputError(f"{purpose} needs light, and the data show none")
    return replace(data, warnings=tuple(warnings))


def _angles(scan: xr.Dataset, purpose: str) -> Floats:
    axes = [str(axis) for axis in scan["intensity"].dims[:-2]]
    if axes == ["point"] and "angle_deg" not in scan.coords:
        raise InputError(
            f"{purpose} needs a scan over angle_deg, the angle of what turns in the sample's "
            "place, or else a generator before it, and this one has no such angle; `thzpol stokes` "
            "gives its polarization, and `thzpol retardance` its retardance"
        )
    if axes != ["angle_deg"]:
        others = [axis for axis in moving_positions(scan) if axis != "angle_deg"]
        advice = f": analyse each value of {others[0]} by itself" if others else ""
        raise InputError(
            f"{purpose} needs a scan over angle_deg alone, "
            f"and this one is over {' and '.join(axes) or 'nothing'}{advice}"
        )
    requested = np.asarray(scan["angle_deg"].values, dtype=np.float64)
    if len(requested) > MAX_ANGLES:
        raise InputError(f"{purpose} takes up to {MAX_ANGLES:,} angles, not {len(requested):,}")
    if "angle_readback_deg" not in scan:
        return requested
    read = scan["angle_readback_deg"].values
    # A stage that counts modulo 360° reads back another number for the same place.
    return np.where(np.abs(read - requested) < _MAX_READBACK_ERROR_DEG, read, requested)


def _clipped(scan: xr.Dataset) -> Flags:
    if "clipped" not in scan:
        return np.zeros(len(scan["intensity"]), bool)
    return np.asarray(scan["clipped"].values > 0)


def _without_clipped(scan: xr.Dataset, used: Flags, can_spare: bool) -> tuple[Flags, list[str]]:
    warnings, clipped = list(scan.attrs.get("read_warnings", ())), _clipped(scan)
    if clipped.any():
        fate = "are left out" if can_spare else "had to be used, so the result may be far off"
        text = f"{clipped.sum()} of {len(clipped)} points clipped the detector and {fate}."
        warnings.append(Notice("clipped", f"{text} Attenuate the beam, or choose a larger range."))
    return used & ~clipped[:, None, None] if can_spare else used, warnings


def _values(scan: xr.Dataset) -> tuple[Floats, Floats]:
    values, sd = scan_values(scan)
    return real_parts(values), np.repeat(sd, 1 + has_fields(scan), axis=-1)


def _with_stated_noise(scan: xr.Dataset, used: Flags, angle_deg: Floats) -> Observations:
    index = np.asarray(used.any(axis=(1, 2)))
    used, angle_deg = used[index], angle_deg[index]
    (values, stated_sd), coherent = _values(scan), has_fields(scan)
    intensity, count = np.where(used, values[index], 0.0), np.maximum(used.sum(axis=(0, 2)), 1)
    level = (
        np.linalg.norm(intensity, axis=(0, 2)) / np.sqrt(count)
        if coherent
        else intensity.sum(axis=(0, 2)) / count
    )
    signal = np.where(level > 0, 2 * level, 1.0)
    sd, is_stated = _sd(np.where(used, stated_sd[index], np.inf), signal)

    # Without times, the points are taken to follow their angles, or their rows if angles repeat.
    when = scan["time_s"].values[index] if "time_s" in scan else np.zeros(1)
    if not np.ptp(when) > 0:
        when = angle_deg if len(set(angle_deg)) == len(used) else np.arange(len(used))
    time = 2 * (when - when.min()) / (np.ptp(when) or 1) - 1
    weight = used * (level > 0)[:, None] / sd
    noise: NoiseSource = "stated" if is_stated else "unknown"
    return Observations(
        index, angle_deg, intensity, weight, signal, noise, (), None, time, coherent
    )


def _sd(stated: Floats, signal: Floats) -> tuple[Floats, bool]:
    """The uncertainties, with the worst of them in any gap, and whether most of them are stated.

    One that is infinite belongs to a reading that is left out.
    """
    floor = np.broadcast_to(NOISE_FLOOR * signal[:, None], stated.shape)
    known = np.isfinite(stated) & (stated > 0)
    if not known.any() or known.sum() < np.sum(~np.isinf(stated)) / 2:
        return floor, False
    worst = np.max(stated / floor, where=known, initial=1.0) * floor
    return np.maximum(np.where(known, stated, worst), floor), True


def _with_noise_from_scatter(data: Observations) -> Observations:
    """A stated noise is raised if the readings scatter more. Without one, their scatter is it."""
    residual, freedom = scatter(data.angle_deg, data.intensity, data.weight)
    squares, dof = np.sum(residual**2, axis=(0, 2)), freedom.sum(axis=(0, 2))
    if data.noise == "unknown":
        found = data.with_noise_from(residual, dof)
        return found if found is data else replace(found, noise_factor=_MOST_OVERSTATED)
    if dof.sum() < MIN_DOF or squares.sum() < chdtri(dof.sum(), FALSE_ALARM):
        return data
    return data.with_noise_factor(squares.sum() / dof.sum())


def _named(data: Observations, states: AnalyzerStates, point: int, band: int, state: int) -> str:
    number = np.flatnonzero(data.index)[point] + 1
    where = f"{data.angle_deg[point]:g}°" if np.ptp(data.angle_deg) else f"point {number}"
    where += f" and {states.frequencies_thz[band]:g} THz" if states.frequency_known else ""
    state //= 1 + data.coherent
    value = data.as_read(data.intensity[point, band])[state]
    return f"{states.labels[state]} = {value:.6g} at {where}"


def outlier_warning(states: AnalyzerStates, data: Observations, is_outlier: Flags) -> Notice:
    count = int(is_outlier.sum())
    named = [_named(data, states, *each) for each in np.argwhere(is_outlier)[:_MAX_NAMED_VALUES]]
    if count == 1:
        text = f"The reading {named[0]} lies far from the other values and is left out. Check it."
    else:
        rest = " and the rest" if count > len(named) else ""
        text = (
            f"{count} values lie far from the others and are left out. Check "
            f"{'; '.join(named)}{rest}."
        )
    return Notice("outliers_left_out", text)
