"""Readings behind known plates, checked and reduced to one transmitted power in each band."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._util.arrays import Floats
from ...dataset import scan_states
from ...errors import InputError, Notice
from ...optics import AnalyzerStates
from ..instrument import Calibration, origin_simulated
from ..scan import linearized, observe_points
from ._checks import band_name

# What a micrometer gives, if the table states nothing.
_THICKNESS_SD_MM = 0.001
# Well above any set of standards. A larger thickness or index is in another unit, or mistyped.
_MAX_POINTS = 200
_MAX_THICKNESS_MM = 20.0
_MAX_INDEX = 10.0
# A table without uncertainties is taken to have at least this noise, as a share of the signal.
_LEAST_UNSTATED_NOISE = 1e-4
# An isotropic plate changes the polarization by less, on a calibrated bench.
_NOTABLE_POLARIZATION_CHANGE = 0.005


@dataclass(frozen=True)
class Standards:
    """Each point's plate, and the power behind it as (points, bands, 1), over the empty beam's.

    `weight` is 1/sd, or 0 for a missing value. `nonlinearity_sd` is how far each band's
    power may be off a line at the empty beam's level, from the calibration's uncertainty.
    """

    thickness_mm: Floats
    thickness_sd_mm: Floats
    index: Floats
    time: Floats
    power: Floats
    weight: Floats
    nonlinearity_sd: Floats
    warnings: tuple[str, ...]


def read_standards(
    standards: xr.Dataset, calibration: Calibration, states: AnalyzerStates
) -> Standards:
    """A plate leaves the polarization as it is, so a band's states give one number for it."""
    thickness_mm, sd_mm, index = _plates(standards)
    data = observe_points(linearized(standards, calibration), "a calibration with standards")
    is_empty = thickness_mm[data.index] == 0
    for band in np.flatnonzero(~data.used[is_empty].any(axis=0).all(axis=-1)):
        raise InputError(f"the standards lack the empty beam{band_name(states, int(band))}")
    pattern = data.intensity[is_empty].sum(axis=0) / data.used[is_empty].sum(axis=0)
    along = pattern * data.weight
    information = np.maximum(np.sum(along**2, axis=-1), 1e-300)

    def projected(values: Floats) -> Floats:
        return np.asarray(np.sum(along * values * data.weight, axis=-1) / information)

    power, weight = projected(data.intensity), np.sqrt(information) * data.used.any(axis=-1)
    across = (data.intensity - power[..., None] * pattern) * data.used
    dof = max(np.count_nonzero(data.used) - np.count_nonzero(weight) - pattern.size, 1)
    scatter = np.sqrt(np.sum((across * data.weight) ** 2) / dof)
    warnings = list(data.warnings)
    if data.noise != "stated":
        weight = np.minimum(weight / max(scatter, 1.0), 1 / _LEAST_UNSTATED_NOISE)
    change = data.relative_rms(across)
    if change > _NOTABLE_POLARIZATION_CHANGE and (scatter > 3 or data.noise != "stated"):
        text = (
            f"The polarization behind the standards varies by {change:.1%} of the signal. They "
            "must not be birefringent: use silicon, and hold it square to the beam."
        )
        warnings.append(Notice("standards_birefringent", text))
    errors = calibration.independent_errors().curvature if calibration.has_errors else 0.0
    return Standards(
        thickness_mm[data.index],
        sd_mm[data.index],
        index[data.index],
        data.time,
        power[..., None],
        weight[..., None],
        np.linalg.norm(errors) * projected(pattern**2)[is_empty][0],
        tuple(warnings),
    )


def _plates(standards: xr.Dataset) -> tuple[Floats, Floats, Floats]:
    """Each point's thickness, its uncertainty and the index, once they are checked."""
    if missing := [name for name in ("thickness_mm", "n_ordinary") if name not in standards]:
        raise InputError(f"the standards need {' and '.join(missing)} for each point")
    thickness_mm, index = (standards[name].values for name in ("thickness_mm", "n_ordinary"))
    if thickness_mm.ndim != 1 or len(thickness_mm) > _MAX_POINTS:
        raise InputError(f"the standards must be a plain list of at most {_MAX_POINTS} points")
    sd_mm = np.full(len(index), np.nan)
    sd_mm = standards["thickness_sd_mm"].values if "thickness_sd_mm" in standards else sd_mm
    sd_mm = np.where(np.isnan(sd_mm), _THICKNESS_SD_MM, sd_mm)
    index = np.where(thickness_mm == 0, 1.0, index)
    check_standards(thickness_mm[thickness_mm != 0], index[thickness_mm != 0], sd_mm)
    if not (thickness_mm == 0).any():
        raise InputError("the standards need a reading of the empty beam, with thickness_mm 0")
    return thickness_mm, sd_mm, index


def check_standards_scan(standards: xr.Dataset, states: AnalyzerStates, simulated: bool) -> None:
    """Refuse readings that cannot be this polarimeter's standards, before it is calibrated."""
    _plates(standards)
    own = scan_states(standards)
    is_alike = (own.id, own.labels, len(own.bands)) == (states.id, states.labels, len(states.bands))
    if not (is_alike and np.allclose(own.frequencies_thz, states.frequencies_thz, atol=1e-6)):
        raise InputError(
            f"the standards were measured with the polarimeter {own.id!r}, which differs from "
            f"{states.id!r} in its id, its bands or its analyzer states"
        )
    if origin_simulated(standards.attrs) not in (None, simulated):
        raise InputError("of the standards and the polarimeter, one is simulated and one is real")


def check_standards(thicknesses_mm: ArrayLike, index: ArrayLike, sd_mm: ArrayLike) -> None:
    """Refuse plates that cannot serve as standards, before any is measured."""
    try:
        thickness_mm, n_ordinary, thickness_sd_mm = (
            np.ravel(np.asarray(each, dtype=np.float64)) for each in (thicknesses_mm, index, sd_mm)
        )
    except (TypeError, ValueError):
        raise InputError("the standards' thicknesses and index must be numbers") from None
    if not 0 < len(thickness_mm) <= _MAX_POINTS - 2:
        raise InputError(f"give from 1 to {_MAX_POINTS - 2} standards besides the empty beam")
    for name, values, is_valid, limits in (
        ("thickness_mm", thickness_mm, thickness_mm > 0, (0, _MAX_THICKNESS_MM)),
        ("n_ordinary", n_ordinary, n_ordinary > 1, (1, _MAX_INDEX)),
        ("thickness_sd_mm", thickness_sd_mm, thickness_sd_mm >= 0, (0, 1)),
    ):
        if len(wrong := values[~(is_valid & (values <= limits[1]))]):
            raise InputError(
                f"a standard's {name} must be between {limits[0]} and {limits[1]:g}, "
                f"not {wrong[0]:g}"
            )
