"""A rotation scan as the plain arrays that fits take: the usable values, and their noise."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import xarray as xr
from scipy.special import chdtri

from ..._util.arrays import Flags, Floats
from ...dataset import scan_states
from ...errors import InputError
from ...optics import Polarization, polarization
from ._scatter import MIN_DOF, scatter, wild_values

MIN_ANGLES = 4
MAX_ANGLES = 10_000
# No value counts as better known than this share of its band's signal, even in an exact table.
NOISE_FLOOR = 1e-6
# The chance at which a χ² counts as too large.
FALSE_ALARM = 1e-4
_DARK_SD = 5.0
_MAX_READBACK_ERROR_DEG = 1.0
_NOTABLE_SCATTER_RATIO = 2.0
_MAX_NAMED_VALUES = 5

NoiseSource = Literal["stated", "scatter", "unknown"]


@dataclass(frozen=True)
class Observations:
    """The points of a scan that an analysis uses. `index` says which of the scan's they are.

    `intensity` and `weight` (1/sd) are (points, bands, states), and 0 for a value that is left out.
    `signal` is the size of each band's intensities. `noise` says where the weights come from:
    `stated` uncertainties, the `scatter` about a smooth curve, or nowhere (`unknown`), in which
    case only their ratios mean anything.
    """

    index: Flags
    angle_deg: Floats
    intensity: Floats
    weight: Floats
    signal: Floats
    noise: NoiseSource
    warnings: tuple[str, ...]

    @property
    def used(self) -> Flags:
        return self.weight > 0

    @property
    def lit(self) -> Flags:
        """Which bands have any values."""
        return np.asarray(self.used.any(axis=(0, 2)))

    def relative_rms(self, residual: Floats) -> float:
        """The size of differences in intensity, as a share of their band's signal."""
        return float(np.sqrt(np.mean((residual / self.signal[:, None])[self.used] ** 2)))

    def polarization(self, matrix: Floats) -> Polarization:
        """The measured light, as (points, bands). It is NaN where too much is left out."""
        weight = np.where(self.used, self.weight, np.nan)
        return polarization(np.where(self.used, self.intensity, np.nan), matrix, 1 / weight)

    def over_power(self, power: Floats) -> Self:
        """The values divided by the source's power, which is given as (points, bands)."""
        return replace(
            self,
            intensity=self.intensity / power[..., None],
            weight=self.weight * power[..., None],
            signal=self.signal / power.mean(axis=0),
        )


def count_distinct(angle_deg: Floats, period_deg: float = 180.0) -> int:
    """How many of the angles differ, modulo the period."""
    return len(np.unique(np.round(angle_deg % period_deg, 1) % period_deg))


def observe(scan: xr.Dataset, purpose: str, min_angles: int = MIN_ANGLES) -> Observations:
    """The scan's usable values, without those that are missing, clipped or wild.

    `purpose`, such as "a fit", begins the message of a refusal.
    """
    angle_deg = _angles(scan, purpose)
    intensity = scan["intensity"].values
    used = np.isfinite(intensity) & np.isfinite(angle_deg)[:, None, None]
    warnings = list(scan.attrs.get("read_warnings", ()))
    if "clipped" in scan and (clipped := scan["clipped"].values > 0).any():
        if count_distinct(angle_deg[used.any(axis=(1, 2)) & ~clipped]) >= min_angles:
            used &= ~clipped[:, None, None]
            fate = "are left out"
        else:
            fate = "had to be used, so the result may be far off"
        warnings.append(
            f"{clipped.sum()} of {len(clipped)} points clipped the detector and {fate}. "
            "Attenuate the beam, or choose a larger range."
        )
    # A mistyped frequency makes a band of one row, which nothing checks and which sways a fit.
    angle_counts = [count_distinct(angle_deg[band]) for band in used.any(axis=2).T]
    sparse = np.array([0 < count < min_angles <= max(angle_counts) for count in angle_counts])
    used &= ~sparse[:, None]
    warnings += [
        f"The band at {frequency_thz:g} THz has readings at fewer than {min_angles} angles, and is "
        "left out. Check that frequency, or measure more angles."
        for frequency_thz in scan["frequency_thz"].values[sparse]
    ]
    index = used.any(axis=(1, 2))
    if (distinct := count_distinct(angle_deg[index])) < min_angles:
        raise InputError(
            f"too few angles: {purpose} needs {min_angles} that differ modulo 180°, "
            f"and the scan has {distinct}"
        )
    angle_deg, used = angle_deg[index], used[index]
    intensity = np.where(used, intensity[index], 0.0)
    stated = scan["intensity_sd"].values[index]

    if (wild := _wild(angle_deg, intensity, stated, used)).any():
        warnings.append(_wild_warning(scan, angle_deg, intensity, wild))
        used &= ~wild
        intensity = np.where(used, intensity, 0.0)

    counts = np.maximum(used.sum(axis=(0, 2)), 1)
    level = intensity.sum(axis=(0, 2)) / counts
    signal = np.where(level > 0, 2 * level, 1.0)
    used &= (level > 0)[:, None]
    sd, noise, noise_warnings = _noise(angle_deg, intensity, stated, used, signal)
    lit = level > _DARK_SD * np.sqrt((sd**2 * used).sum(axis=(0, 2))) / counts
    if not lit.any() and np.nanquantile(scan["intensity"], 0.9) < 0:
        raise InputError(f"{purpose} needs readings of power, and nearly all of these are negative")
    if not lit.any():
        raise InputError(f"{purpose} needs light, and no band stands above its noise")
    if (is_dark := ~lit & ~sparse).any():
        dark = ", ".join(f"{f:g}" for f in scan["frequency_thz"].values[is_dark])
        warnings.append(
            f"There is no light at {dark} THz, which is left out. If the sample is not opaque "
            "there, check the source and the filters."
        )
    weight = used * lit[:, None] / sd
    warnings += noise_warnings
    return Observations(index, angle_deg, intensity, weight, signal, noise, tuple(warnings))


def _angles(scan: xr.Dataset, purpose: str) -> Floats:
    axes = [str(axis) for axis in scan["intensity"].dims[:-2]]
    if axes == ["point"] and "angle_deg" not in scan.coords:
        raise InputError(
            f"{purpose} needs a scan over angle_deg, the angle of what turns in the sample's "
            "place, and this one has no such angle; `thzpol stokes` gives its polarization"
        )
    if axes != ["angle_deg"]:
        others = [axis for axis in axes if axis != "angle_deg"]
        advice = f": analyse each value of {others[0]} by itself" if "angle_deg" in axes else ""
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


def _stated_sd(stated: Floats, used: Flags, signal: Floats) -> Floats | None:
    """The stated uncertainties, with the worst of them in any gap. None if most are missing."""
    floor = np.broadcast_to(NOISE_FLOOR * signal[:, None], stated.shape)
    known = used & np.isfinite(stated) & (stated > 0)
    if not known.any() or known.sum() < used.sum() / 2:
        return None
    worst = np.max(stated / floor, where=known, initial=1.0) * floor
    return np.asarray(np.maximum(np.where(known, stated, worst), floor))


def _wild(angle_deg: Floats, intensity: Floats, stated: Floats, used: Flags) -> Flags:
    # A quantile, since a wild value would spoil a mean.
    signal = np.quantile(np.abs(intensity), 0.9, axis=(0, 2))
    signal = np.where(signal > 0, signal, 1.0)
    sd = _stated_sd(stated, used, signal)
    weight = used / (NOISE_FLOOR * signal[:, None] if sd is None else sd)
    return wild_values(angle_deg, intensity, weight, signal)


def _wild_warning(scan: xr.Dataset, angle_deg: Floats, intensity: Floats, wild: Flags) -> str:
    states = scan_states(scan)
    named = [
        f"{states.labels[state]} = {intensity[point, band, state]:.6g} at {angle_deg[point]:g}°"
        + f" and {states.frequencies_thz[band]:g} THz" * states.frequency_known
        for point, band, state in np.argwhere(wild)[:_MAX_NAMED_VALUES]
    ]
    if wild.sum() == 1:
        return f"The reading {named[0]} lies far from the other values and is left out. Check it."
    return (
        f"{wild.sum()} values lie far from the others and are left out. Check "
        f"{'; '.join(named)}{' and the rest' * bool(wild.sum() > len(named))}."
    )


def _noise(
    angle_deg: Floats, intensity: Floats, stated: Floats, used: Flags, signal: Floats
) -> tuple[Floats, NoiseSource, list[str]]:
    """The standard deviation of each value, where it comes from, and any warning about it."""
    if (sd := _stated_sd(stated, used, signal)) is not None:
        residual, freedom = scatter(angle_deg, intensity, used / sd)
        squares, dof = np.sum(residual**2), freedom.sum()
        if dof < MIN_DOF or squares < chdtri(dof, FALSE_ALARM):
            return sd, "stated", []
        ratio = np.sqrt(squares / dof)
        warning = (
            f"The values scatter {ratio:.3g} times as much as their uncertainties say, so these "
            "were raised to match. Check that the source is steady and the beam stays on one spot."
        )
        return sd * ratio, "stated", [warning] if ratio > _NOTABLE_SCATTER_RATIO else []
    floor = np.broadcast_to(NOISE_FLOOR * signal[:, None], intensity.shape)
    residual, freedom = scatter(angle_deg, intensity, used / floor)
    squares, dof = np.sum(residual**2, axis=(0, 2)), freedom.sum(axis=(0, 2))
    if dof.sum() < MIN_DOF:
        return floor, "unknown", []
    variance = np.where(dof >= MIN_DOF, squares / np.maximum(dof, 1), squares.sum() / dof.sum())
    return floor * np.sqrt(np.maximum(variance, 1.0))[:, None], "scatter", []
