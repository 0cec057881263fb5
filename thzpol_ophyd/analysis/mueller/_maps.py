"""Mueller maps, from one raster behind a generator, or else from rasters at three angles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.axis_names import named_by_region
from ..._util.netcdf import Dataset
from ..._util.sample_frame import share_on_sample
from ...dataset import scan_geometry
from ...errors import InputError, Notice
from ...optics import Geometry, wrap_angle_deg
from .._result_dataset import band_coords
from ..equation import States
from ..flaws import Polarimeter, error_effects, known_flaws, uncalibrated_flaws
from ..instrument import CalibrationSource, KnownResponse
from ..scan import (
    NOISE_FLOOR,
    Registration,
    count_distinct,
    empty_beam_level,
    linearized,
    polarized_detector_warnings,
    raster_angles_deg,
    registered,
    with_calibration,
)
from ._assumptions import (
    MIN_MATRIX_ANGLES,
    assumed_response,
    assumptions,
    has_transmission,
    require_one_pose,
)
from ._ellipsometry import reflection_warnings
from ._field_pixels import field_image, jones_of_pixels
from ._pixels import PROBE_PIXELS, PixelSolver
from ._results import MuellerMaps, inner_dims, origin_of

# The analyzers disagree if the typical pixel's residual is this many times its noise.
_MISFIT_RATIO = 3.0
_DIMS = ("y_mm", "x_mm", "frequency_thz")
# A source that varies by more shows in a map of the transmission.
_NOTABLE_POWER_SD = 0.01
_ANALYZERS_DISAGREE = Notice(
    "self_calibrated",
    "The analyzers disagree by more than their noise, so the uncertainties allow for an instrument "
    "that was never calibrated. Calibrate the polarimeter.",
)
_NOISE_UNKNOWN = Notice(
    "noise_unknown",
    "The rasters state no uncertainties, so only the analyzers' disagreement shows their noise, "
    "and the uncertainties here may be too small. Add the intensities' own.",
)


@dataclass(frozen=True)
class _Raster:
    """One raster, over the empty beam's power if that was measured.

    `image` is (y, x, bands, components + 1). The components are the Stokes values, and whatever
    else a generator shows. The last layer is the pixel's noise, and `noise_shape` (bands,
    components, states) turns that into the components' errors. `typical` holds a typical pixel's
    intensities, and `misfit` its residual over its noise.
    """

    image: Floats
    noise_shape: Floats
    typical: Floats
    misfit: float
    has_empty_beam: bool


def _raster(scan: xr.Dataset, response: KnownResponse) -> _Raster:
    forward = response.instrument.columns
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
    if (beam := empty_beam_level(scan, response.instrument)) is not None:
        image = image / beam[0][..., None]
    return _Raster(image, inverse * shape[:, None], typical, misfit, beam is not None)


def _effects(
    rasters: Sequence[_Raster], states: States, response: KnownResponse, is_uncalibrated: bool
) -> Floats:
    """(1 + errors, elements, rasters, bands, components), per unit of each element of a matrix.

    The first are the components themselves, and the others their change by each error.
    """
    # The detector's curvature is linearized about the typical pixel.
    typical, bands = np.array([raster.typical for raster in rasters]), len(states.rows)
    flaws = known_flaws(Polarimeter(response, states.angle_deg, typical, np.ones(bands)))
    if is_uncalibrated:
        flaws += uncalibrated_flaws(response, typical)
    effects = error_effects(states, flaws, np.eye(17, 16).reshape(17, 1, 4, 4))
    # What an error adds whatever the matrix is goes with the transmission, the first element.
    effects[:, 1:-1] -= effects[:, -1:]
    effects = np.concatenate([[states.of_elements()], effects[:, :-1]])
    return np.asarray(np.matvec(np.linalg.pinv(response.instrument.columns), effects))


def _solve(
    rasters: Sequence[_Raster],
    images: Sequence[Floats],
    effects: Floats,
    response: KnownResponse,
    geometry: Geometry,
) -> tuple[dict[str, Floats], float]:
    """Each quantity as (..., bands, pixels), and the largest change of power that a band shows.

    `shared_errors` are as `MuellerMaps` has them, from the pixels that the most rasters saw.
    """
    bands, rows = images[0].shape[2], images[0].shape[3] - 1
    found: dict[str, Floats] = {}
    power_sds, most_used = [0.0], np.zeros(bands)
    shared = np.zeros((bands, len(effects) - 1 + len(rasters), math.prod(response.shape), 16))
    for band in range(bands):
        pixels = np.stack([image[:, :, band].reshape(-1, rows + 1).T for image in images])
        is_seen = np.asarray(np.isfinite(pixels).all(axis=1))
        # A corner that turned out of one raster may still be in enough of the others.
        pattern = np.zeros(pixels.shape[-1], dtype=np.intp)
        for each in is_seen:
            pattern = np.unique(2 * pattern + each, return_inverse=True)[1]
        for members in (np.flatnonzero(pattern == index) for index in range(pattern.max() + 1)):
            used = np.flatnonzero(is_seen[:, members[0]]).tolist()
            solver = PixelSolver(effects[:, :, used, band], response, geometry)
            if not solver.fixes_a_matrix:
                continue
            noise_shape = np.array([rasters[index].noise_shape[band] for index in used])
            values, power_sd = solver.solve(pixels[used].take(members, axis=-1), noise_shape)
            if len(used) == len(rasters):
                power_sds.append(power_sd)
            if len(used) > most_used[band]:
                modes = solver.shared_modes(power_sd)
                shared[band, : len(modes)], most_used[band] = modes, len(used)
            for name, each in values.items():
                if name not in found:
                    found[name] = np.full((*each.shape[:-1], bands, pixels.shape[-1]), np.nan)
                found[name][..., band, members] = each
    if not found:
        raise InputError(
            "no spot of the sample is in three of the rasters: check their extents and centre_mm"
        )
    return found | {"shared_errors": shared}, max(power_sds)


def _all_or_none(have_empty_beams: Sequence[bool]) -> bool:
    if any(have_empty_beams) and not all(have_empty_beams):
        raise InputError("the empty beam must be measured with all of the rasters, or with none")
    return all(have_empty_beams)


def _of_powers(
    scans: Sequence[xr.Dataset],
    responses: Sequence[KnownResponse],
    angles_deg: Floats,
    centre_mm: tuple[float, float] | None,
) -> tuple[dict[str, Floats], Registration, bool, list[str]]:
    """The quantities, the registration, whether the empty beam was measured, and warnings."""
    rasters, response = (
        [_raster(*pair) for pair in zip(scans, responses, strict=True)],
        responses[0],
    )
    has_empty_beam = _all_or_none([raster.has_empty_beam for raster in rasters])
    do_disagree = max(raster.misfit for raster in rasters) >= _MISFIT_RATIO
    warnings: list[str] = [_ANALYZERS_DISAGREE] if do_disagree else []
    with_s0 = [s.assign(s0=(_DIMS, r.image[..., 0])) for s, r in zip(scans, rasters, strict=True)]
    registration = registered(with_s0, [raster.image for raster in rasters], centre_mm)
    sent = (
        response.sent if response.states.has_generator else np.vstack([r.sent for r in responses])
    )
    effects = _effects(rasters, States(sent, angles_deg, response.matrix), response, do_disagree)
    found, power_sd = _solve(
        rasters, registration.images, effects, response, scan_geometry(scans[0])
    )
    if power_sd > _NOTABLE_POWER_SD:
        text = (
            f"The rasters disagree as if the source's power had changed by {power_sd:.1%} between "
            "them, which the uncertainties include. Check the source and the centre of rotation."
        )
        warnings.append(Notice("source_varied", text))
    return found, registration, has_empty_beam, warnings


def _of_fields(
    scans: Sequence[xr.Dataset],
    responses: Sequence[KnownResponse],
    angles_deg: Floats,
    centre_mm: tuple[float, float] | None,
) -> tuple[dict[str, Floats], Registration, bool, list[str]]:
    """As `_of_powers`."""
    images, have_empty_beams = zip(
        *(field_image(scan, responses[0]) for scan in scans), strict=True
    )
    with_s0 = [scan.assign(s0=(_DIMS, scan["intensity"].values.sum(axis=-1))) for scan in scans]
    registration = registered(with_s0, images, centre_mm)
    found, warnings = jones_of_pixels(
        registration.images, angles_deg, responses[0], scan_geometry(scans[0])
    )
    return found, registration, _all_or_none(have_empty_beams), warnings


def mueller_of_rasters(
    scans: Sequence[xr.Dataset],
    calibration: CalibrationSource | None,
    centre_mm: tuple[float, float] | None,
) -> MuellerMaps:
    """What `measure_mueller` gives for rasters."""
    scans, calibrations, of_calibrations = zip(
        *(with_calibration(s, calibration) for s in scans), strict=True
    )
    scans = [linearized(*pair) for pair in zip(scans, calibrations, strict=True)]
    angles_deg, calibration = raster_angles_deg(scans), calibrations[0]
    responses = [assumed_response(*pair) for pair in zip(scans, calibrations, strict=True)]
    response, distinct = responses[0], count_distinct(angles_deg)
    if not (geometry := scan_geometry(scans[0])).is_straight_through:
        require_one_pose(geometry, response, angles_deg)
    elif distinct < MIN_MATRIX_ANGLES and not response.instrument.fixes_a_matrix:
        raise InputError(
            f"too few angles: Mueller maps need a generator, or rasters at {MIN_MATRIX_ANGLES} "
            f"angles that differ modulo 180°, such as 0°, 60° and 120°, and these have {distinct}"
        )
    warnings = [each for own in of_calibrations for each in own]
    warnings += [each for scan in scans for each in scan.attrs.get("read_warnings", ())]
    warnings += polarized_detector_warnings(scans[0], response)
    of_rasters = _of_fields if response.states.coherent else _of_powers
    found, registration, has_empty_beam, remarks = of_rasters(
        scans, responses, angles_deg if geometry.is_straight_through else 0 * angles_deg, centre_mm
    )
    shared_errors = found.pop("shared_errors", None)
    warnings += [*remarks, *(reflection_warnings(found, response) if geometry.reflection else ())]
    if not all(np.isfinite(scan["intensity_sd"].values).any() for scan in scans):
        warnings.append(_NOISE_UNKNOWN)
    describes_data, dims = _ANALYZERS_DISAGREE not in remarks, _DIMS
    if not (has_empty_beam or has_transmission(scans[0], calibration)):
        found["transmission"][:] = found["transmission_sd"][:] = np.nan
    shape = [scans[0].sizes[dim] for dim in ("frequency_thz", "y_mm", "x_mm")]
    if found["matrix"].shape[:2] == (3, 3):
        # The axis is the fast or the slow one, and would jump by 90° wherever it passes 45°.
        axis_deg = found["retardance_axis_deg"].reshape(shape)
        found["retardance_axis_deg"] += 90 * named_by_region(axis_deg)[0].reshape(shape[0], -1)
        found["retardance_axis_deg"] = wrap_angle_deg(found["retardance_axis_deg"])
    variables = {
        name: ((*inner_dims(name), dims[2], *dims[:2]), each.reshape(*each.shape[:-2], *shape))
        for name, each in found.items()
    }
    maps = Dataset(
        variables, band_coords(scans[0]) | {dim: scans[0][dim].values for dim in dims[:2]}
    )
    maps["on_sample"] = dims[:2], share_on_sample(scans[0]["intensity"].values.sum(axis=-1))
    return MuellerMaps(
        maps=maps.transpose(*dims, ...),
        angles_deg=tuple(angles_deg.tolist()),
        centre_mm=(registration.centre_mm.real, registration.centre_mm.imag),
        measures_s3=response.measures_s3,
        describes_data=describes_data,
        assumed=tuple(assumptions(scans[0], response, has_empty_beam, not describes_data)),
        warnings=tuple(dict.fromkeys([*warnings, *registration.warnings])),
        origin={**origin_of(scans[0], calibration), "runs": [s.attrs.get("uid") for s in scans]},
        shared_errors=shared_errors,
    )
