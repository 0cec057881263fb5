"""Mueller maps, from rasters of one sample at three or more angles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.netcdf import Dataset
from ...errors import InputError, Notice
from ..equation import ELEMENTS, States
from ..flaws import Uncalibrated, error_effects, known_flaws
from ..instrument import CalibrationSource, KnownResponse
from ..scan import (
    NOISE_FLOOR,
    count_distinct,
    empty_beam,
    known_calibration,
    linearized,
    raster_angles_deg,
    registered,
)
from ._assumptions import LOOSENED, MIN_ANGLES, assumed_response, assumptions, has_transmission
from ._pixels import PROBE_PIXELS, PixelSolver, solve_pixels
from ._results import MuellerMaps, origin_of

# The analyzers disagree if the typical pixel's residual is this many times its noise.
_MISFIT_RATIO = 3.0
_NOTABLE_POWER_SD = 0.01


@dataclass(frozen=True)
class _Raster:
    """One raster, over the empty beam's power if that was measured.

    `image` is (y, x, bands, Stokes components + 1). Its last layer is the pixel's noise, and
    `noise_shape` (bands, components, states) turns that into the errors of the Stokes vector.
    `typical` holds a typical pixel's intensities, and `misfit` its residual over its noise.
    """

    image: Floats
    noise_shape: Floats
    typical: Floats
    misfit: float
    has_empty_beam: bool


def _raster(scan: xr.Dataset, response: KnownResponse) -> _Raster:
    forward = response.stokes_matrix
    inverse = np.linalg.pinv(forward)
    # As (bands, pixels, states), on which the products below are fastest.
    intensity, sd = (
        scan[name].values.reshape(-1, *forward.shape[:2]).swapaxes(0, 1)
        for name in ("intensity", "intensity_sd")
    )
    stokes = intensity @ inverse.mT
    probe = np.flatnonzero(np.isfinite(stokes[..., 0]).any(axis=0))
    if not len(probe):
        raise InputError("one of the rasters has no measured pixel")
    probe = probe[:: -(-len(probe) // PROBE_PIXELS)]
    spare_states = forward.shape[1] - forward.shape[2]
    squares = np.sum((intensity[:, probe] - stokes[:, probe] @ forward.mT) ** 2, axis=-1)
    residual = np.sqrt(np.nan_to_num(squares) / max(spare_states, 1))
    typical = np.median(np.nan_to_num(intensity[:, probe]), axis=1)
    floor = NOISE_FLOOR * np.nan_to_num(np.abs(intensity[:, probe])).max()
    if np.isfinite(sd[:, probe]).any():
        level = np.fmax(np.sqrt(np.vecdot(sd, sd) / sd.shape[-1]), floor)
        shape = np.sqrt(np.mean(np.nan_to_num(sd[:, probe] / level[:, probe, None], nan=1) ** 2, 1))
        misfit = float(np.median(residual / level[:, probe]))
    else:
        # The analyzers' disagreement is all that shows the noise.
        level = np.fmax(np.sqrt(np.mean(residual**2, axis=1)), floor)[:, None] + 0 * stokes[..., 0]
        shape, misfit = np.ones(typical.shape), 0.0
    layers = np.concatenate([stokes, level[..., None]], axis=-1).swapaxes(0, 1)
    image = layers.reshape(scan.sizes["y_mm"], scan.sizes["x_mm"], *layers.shape[1:])
    if "clipped" in scan:
        image[scan["clipped"].values > 0] = np.nan
    if (beam := empty_beam(scan, forward)) is not None:
        image = image / beam[0][..., None]
    return _Raster(image, inverse * shape[:, None], typical, misfit, beam is not None)


def _flaw_effects(
    rasters: Sequence[_Raster], states: States, response: KnownResponse, is_uncalibrated: bool
) -> Floats:
    """(errors, 12, rasters, bands, Stokes): each error's effect, per entry of a 4×3 matrix."""
    # The detector's curvature is linearized about the typical pixel.
    typical, bands = np.array([raster.typical for raster in rasters]), len(states.rows)
    flaws = known_flaws(response, states.angle_deg, typical, np.ones(bands))
    if is_uncalibrated:
        flaws.append(Uncalibrated(response, typical))
    effects = error_effects(states, flaws, np.concatenate([ELEMENTS, 0 * ELEMENTS[:1]])[:, None])
    # What an error adds whatever the matrix is goes with the transmission, the first entry.
    effects[:, 1:-1] -= effects[:, -1:]
    return np.asarray(np.matvec(np.linalg.pinv(response.stokes_matrix), effects[:, :-1]))


def _solve(
    rasters: Sequence[_Raster], images: Sequence[Floats], states: States, flaw_effects: Floats
) -> tuple[dict[str, Floats], float]:
    """Each quantity as (..., bands, pixels), and the largest change of power that a band shows."""
    bands, rows = images[0].shape[2], images[0].shape[3] - 1
    angles_deg = states.angle_deg
    found: dict[str, Floats] = {}
    power_sds = [0.0]
    for band in range(bands):
        pixels = np.stack([image[:, :, band].reshape(-1, rows + 1).T for image in images])
        is_seen = np.asarray(np.isfinite(pixels).all(axis=1))
        # A corner that turned out of one raster may still be in enough of the others.
        pattern = np.zeros(pixels.shape[-1], dtype=np.intp)
        for each in is_seen:
            pattern = np.unique(2 * pattern + each, return_inverse=True)[1]
        for members in (np.flatnonzero(pattern == index) for index in range(pattern.max() + 1)):
            used = np.flatnonzero(is_seen[:, members[0]]).tolist()
            if count_distinct(angles_deg[used]) < MIN_ANGLES:
                continue
            solver = PixelSolver(angles_deg[used], states.sent[used], rows)
            values, power_sd = solve_pixels(
                solver,
                pixels[used].take(members, axis=-1),
                np.array([rasters[index].noise_shape[band] for index in used]),
                solver.instrument_errors(flaw_effects[:, :, used, band]),
            )
            if len(used) == len(rasters):
                power_sds.append(power_sd)
            for name, each in values.items():
                if name not in found:
                    found[name] = np.full((*each.shape[:-1], bands, pixels.shape[-1]), np.nan)
                found[name][..., band, members] = each
    if not found:
        raise InputError(
            "no spot of the sample is in three of the rasters: check their extents and centre_mm"
        )
    return found, max(power_sds)


def mueller_of_rasters(
    scans: Sequence[xr.Dataset],
    calibration: CalibrationSource | None,
    centre_mm: tuple[float, float] | None,
) -> MuellerMaps:
    """What `measure_mueller` gives for rasters."""
    angles_deg = raster_angles_deg(scans)
    if (distinct := count_distinct(angles_deg)) < MIN_ANGLES:
        raise InputError(
            f"too few angles: Mueller maps need rasters at {MIN_ANGLES} angles that differ modulo "
            f"180°, such as 0°, 60° and 120°, and these have {distinct}"
        )
    known = [known_calibration(scan, calibration) for scan in scans]
    warnings = [each for _, own in known for each in own]
    warnings += [each for scan in scans for each in scan.attrs.get("read_warnings", ())]
    calibration = known[0][0]
    scans = [linearized(scan, own) for scan, (own, _) in zip(scans, known, strict=True)]
    responses = [assumed_response(scan, own) for scan, (own, _) in zip(scans, known, strict=True)]
    rasters = [_raster(*pair) for pair in zip(scans, responses, strict=True)]
    has_empty_beam = all(raster.has_empty_beam for raster in rasters)
    if any(raster.has_empty_beam for raster in rasters) and not has_empty_beam:
        raise InputError("the empty beam must be measured with all of the rasters, or with none")
    describes_data = max(raster.misfit for raster in rasters) < _MISFIT_RATIO
    if not describes_data:
        warnings.append(
            Notice(
                "self_calibrated",
                "The analyzers disagree by more than their noise, so the uncertainties allow for "
                "an instrument that was never calibrated. Calibrate the polarimeter.",
            )
        )
    if not all(np.isfinite(scan["intensity_sd"].values).any() for scan in scans):
        warnings.append(
            Notice(
                "noise_unknown",
                "The rasters state no uncertainties, so only the analyzers' disagreement shows "
                "their noise, and the uncertainties here may be too small. Add the intensities' "
                "own.",
            )
        )
    dims = ("y_mm", "x_mm", "frequency_thz")
    with_s0 = [s.assign(s0=(dims, r.image[..., 0])) for s, r in zip(scans, rasters, strict=True)]
    registration = registered(with_s0, [raster.image for raster in rasters], centre_mm)
    states = States(np.vstack([each.sent for each in responses]), angles_deg, responses[0].matrix)
    effects = _flaw_effects(rasters, states, responses[0], not describes_data)
    found, power_sd = _solve(rasters, registration.images, states, effects)
    if power_sd > _NOTABLE_POWER_SD:
        warnings.append(
            Notice(
                "source_varied",
                f"The rasters disagree as if the source's power had changed by {power_sd:.1%} "
                "between them, which the uncertainties include. Check the source and the centre "
                "of rotation.",
            )
        )
    if not (has_empty_beam or has_transmission(scans[0], calibration)):
        found["transmission"][:] = found["transmission_sd"][:] = np.nan
    shape = [scans[0].sizes[dim] for dim in ("frequency_thz", "y_mm", "x_mm")]
    variables = {
        name: (
            ("row", "column", dims[2], *dims[:2])[-each.ndim - 1 :],
            each.reshape(*each.shape[:-2], *shape),
        )
        for name, each in found.items()
    }
    maps = Dataset(variables, {dim: scans[0][dim].values for dim in dims})
    measures_s3 = responses[0].measures_s3
    instrument, *others = assumptions(scans[0], calibration, has_empty_beam, measures_s3)
    return MuellerMaps(
        maps=maps.transpose(*dims, ...),
        angles_deg=tuple(angles_deg.tolist()),
        centre_mm=(registration.centre_mm.real, registration.centre_mm.imag),
        measures_s3=measures_s3,
        describes_data=describes_data,
        assumed=(instrument if describes_data else LOOSENED, *others),
        warnings=tuple(dict.fromkeys([*warnings, *registration.warnings])),
        origin={**origin_of(scans[0], calibration), "runs": [s.attrs.get("uid") for s in scans]},
    )
