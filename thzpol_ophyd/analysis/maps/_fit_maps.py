"""Maps of a sample model's main parameter and axis, from rasters at one or more angles."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._util.arrays import Floats
from ..._util.axis_names import named_by_region
from ..._util.netcdf import Dataset
from ..._util.sample_frame import share_on_sample
from ...dataset import (
    as_scans,
    has_fields,
    scan_dims,
    scan_geometry,
    scan_states,
    scan_values,
    with_generator_states,
    with_geometry,
)
from ...errors import InputError, Notice
from ...optics import Material, wrap_angle_deg
from ...optics.models import TILTS
from .._result_dataset import MANY_BANDS, ResultDataset
from ..fit import (
    IDEALIZED_WARNING,
    NO_ECHOES_WARNING,
    Assumptions,
    ModelledSample,
    ModelSource,
    assumed_facts,
    assumed_warning,
    described_sample,
    modelled_sample,
    setup_of,
)
from ..instrument import Calibration, require_stokes_values, response_of
from ..scan import (
    as_rasters,
    known_calibration,
    linearized,
    polarized_detector_warnings,
    raster_angles_deg,
    registered,
    scan_calibration,
    with_stokes,
)
from ._image_model import DETECTED, ImageModel, Pixels, image_model, likeliest, systematic_sd
from ._pixel_fit import Views
from ._summary import FittedMaps

MASK_REASONS = ("decided", "no light", "no birefringence seen", "model misfit", "ambiguous")
# A model that is off by more of S0 is worse than a bench that was never calibrated.
_POOR_MODEL_ERROR = 0.01
# In units of χ² for each degree of freedom: where a pixel misfits, and where another solution fits.
_MISFIT_RATIO = 9.0
_RIVAL = 9.0
# A pixel that prefers one naming of its axes by this χ² keeps it, whatever its neighbours say.
_CERTAIN = 60.0
# A size counts as known within this share, whether noise or another solution leaves that open.
_MAX_RELATIVE_SD = 0.1
# A generator shows what a sample does to horizontal, diagonal and perhaps circular light.
_OF_GENERATOR = np.hstack([np.ones((3, 1)), np.eye(3)])
# Of a spectrum, so many bands are mapped. That bounds the time.
_FEW_BANDS = 8
_SD_ENDINGS = ("_sd", "_total_sd")
_NOT_FOR_MAPS = {"thickness", "n_ordinary", "bandwidth", "elevation", *TILTS}


def fit_maps(
    scans: xr.Dataset | Sequence[xr.Dataset],
    *,
    centre_mm: tuple[float, float] | None = None,
    thickness_mm: float | None = None,
    n_ordinary: float | None = None,
    bandwidth: float | None = None,
    echoes: bool = True,
    max_delta_n: float | None = None,
    model: ModelSource | None = None,
    material: str | Material | Mapping[str, Any] | None = None,
    free: Collection[str] = (),
    parameters: Mapping[str, float] | None = None,
    incidence_deg: float | None = None,
    reflection: bool | None = None,
) -> xr.Dataset:
    """Fit a sample model to each pixel of the first raster.

    The model's first parameter and the axis vary from pixel to pixel. Its other parameters, such as
    a freed absorption, are fitted once for the whole image.

    Parameters
    ----------
    scans
        Rasters of one sample with their Stokes values. Two angles 45° apart leave no blind spots,
        nor does one behind a generator. One scan over angle, y and x may stand for several of them.
    centre_mm
        The stage position (x, y) on the axis of rotation. By default it is found from the images.
    thickness_mm, n_ordinary, bandwidth, echoes, max_delta_n, model, material, free, parameters
        As for `fit_birefringence`.
    incidence_deg, reflection
        The geometry, in place of the recorded one. The stages must move in the sample's plane.

    Returns
    -------
    xarray.Dataset
        The parameter (for a plate `delta_n`, with `retardance_deg`) and `axis_deg` at stage angle
        0, each with its statistical `_sd` and its whole `_total_sd`. They are NaN where `mask`, an
        index into `attrs["mask_reasons"]`, is not 0. The axes are named once for each connected
        region, and where `axis_is_fast_or_slow`, even the whole region leaves that open.
        `on_sample` is the share of the beam that meets the sample, if its outline shows. It prints
        a summary, and `plot()` draws it.

    Examples
    --------
    >>> from thzpol_ophyd.analysis import with_stokes
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> behind_rotator = np.cos(np.radians(np.subtract([0, 45, 90, 135], 10))) ** 2
    >>> pixel = build_scan({"y_mm": [0], "x_mm": [0]}, [[behind_rotator] * 4], None, PAPER_WHEEL)
    >>> round(fit_maps([with_stokes(pixel)], model="rotator")["rotation_deg"].item(), 1)
    10.0
    """
    scans = as_rasters([_behind_generator(scan) for scan in as_scans(scans, "maps")])
    scans = [with_geometry(scan, incidence_deg, reflection) for scan in scans]
    if len({scan_geometry(scan) for scan in scans}) > 1:
        raise InputError("these rasters differ in their geometry, so map them one at a time")
    scans, of_bands = _with_few_bands(scans)
    angles_deg, first = raster_angles_deg(scans), scans[0]
    sample = described_sample(
        first,
        thickness_mm=thickness_mm,
        n_ordinary=n_ordinary,
        material=material,
        model=model,
        free=free,
        parameters=parameters,
    )
    if any(name.startswith(TILTS) for name in sample.parameters):
        raise InputError("maps take no tilt but the angle of incidence")
    if refused := _NOT_FOR_MAPS & set(sample.free):
        raise InputError(
            f"maps cannot free the {refused.pop()}: fit it from a rotation scan, and give it here"
        )
    calibrations, of_calibrations = zip(*(known_calibration(s, None) for s in scans), strict=True)
    setup = setup_of(first, sample, calibrations[0], bandwidth, echoes, max_delta_n)
    states, assumptions = setup.response.states, Assumptions()
    warnings = [each for scan in scans for each in scan.attrs.get("read_warnings", ())]
    warnings += [each for own in of_calibrations for each in own]
    warnings += polarized_detector_warnings(first, setup.response)
    warnings += (assumed_warning(*each) for each in setup.model.assumed_values.items())
    sent, images = zip(*map(_seen, scans, calibrations), strict=True)
    stated = modelled_sample(setup.setting, states, setup.measured_passbands, is_exact=True)
    views = Views(np.repeat(angles_deg, [*map(len, sent)]), np.vstack(sent), images[0].shape[-2])
    views = replace(views, oblique=stated.model if stated.is_oblique else None)
    registration = registered(scans, images, centre_mm)
    stacked = np.concatenate(registration.images, axis=-1)
    pixels = Pixels(
        *stacked.reshape(-1, 2, len(states.bands), stacked[0, 0, 0, 0].size).swapaxes(0, 1)
    )
    warnings += registration.warnings

    chosen = image_model(stated, views, pixels)
    if setup.may_idealize:
        idealized = setup.modelled(Assumptions(is_exact=True, is_idealized=True))
        ideal = image_model(idealized, views, pixels)
        if likeliest(chosen, ideal) is ideal:
            chosen, assumptions = ideal, Assumptions(is_idealized=True)
            warnings.insert(0, NO_ECHOES_WARNING if setup.may_lose_echoes else IDEALIZED_WARNING)
    if not (describes_data := chosen.model_error <= _POOR_MODEL_ERROR):
        text = (
            f"The model misses even the best pixels by {chosen.model_error:.1%}. Check the "
            "calibration, the thickness and n_ordinary, or map the Mueller matrix instead."
        )
        warnings.append(Notice("misfit", text))

    dims, shape = ("y_mm", "x_mm"), (first.sizes["y_mm"], first.sizes["x_mm"])
    fitted = _fit_pixels(chosen, pixels, setup.modelled(assumptions), shape)
    fitted["on_sample"] = share_on_sample(first["intensity"].values.sum(axis=-1))
    if unnamed := np.count_nonzero(fitted["axis_is_fast_or_slow"]):
        text = (
            f"In {unnamed:,} pixels the data leave open which axis is which, so the axis may be "
            "90° from the one given. Each connected region names its axes in one way."
        )
        warnings.append(Notice("not_unique", text))
    maps: xr.Dataset = Dataset(
        {name: (dims, each.reshape(shape)) for name, each in fitted.items()},
        {axis: first[axis].values for axis in (*dims, "frequency_thz")},
    )
    maps = _with_band_values(maps, chosen).assign_attrs(
        **assumed_facts(sample, calibrations[0], first),
        runs=[scan.attrs.get("uid") for scan in scans],
        angles_deg=angles_deg.tolist(),
        centre_mm=[registration.centre_mm.real, registration.centre_mm.imag],
        model_error=chosen.model_error,
        noise_share=pixels.noise_share(chosen.model_error, fitted["mask"] == 0),
        mask_reasons=list(MASK_REASONS),
        warnings=list(dict.fromkeys(warnings)),
        model=sample.model,
        parameter=chosen.mapped.name,
        parameter_label=chosen.mapped.label or chosen.mapped.name,
        parameter_unit=chosen.mapped.unit,
        axis_label=chosen.sample.model.axis_label,
        shared=dict(chosen.shared),
        describes_data=describes_data,
        **({"geometry": setup.setting.geometry.model_dump()} if stated.is_oblique else {}),
        notes=[*chosen.sample.model.assumptions(), *of_bands],
    )
    return ResultDataset.of(maps, FittedMaps(maps))


def _behind_generator(scan: xr.Dataset) -> xr.Dataset:
    """A table has its generator's angles as coordinates, and Stokes values for each of them."""
    whole = with_generator_states(scan)
    return scan if whole is scan else with_stokes(whole, scan_calibration(scan))


def _with_few_bands(scans: list[xr.Dataset]) -> tuple[list[xr.Dataset], list[str]]:
    """Spectra of fields at a few frequencies within an octave of their least noisy one, and a note.

    The search of each pixel costs as the number of bands, times the ratio of the outer two.
    """
    first = scans[0]
    if not (has_fields(first) and "s0_sd" in first) or first.sizes["frequency_thz"] <= MANY_BANDS:
        return scans, []
    known = first["frequency_thz"].values
    noise = (first["s0_sd"] / first["s0"]).fillna(np.inf).median(scan_dims(first)).values
    best_thz = known[noise.argmin()] if np.isfinite(noise).any() else np.median(known)
    wanted = np.geomspace(
        max(best_thz / 2, known.min()), min(2 * best_thz, known.max()), _FEW_BANDS
    )
    chosen = np.unique(known[np.abs(known - wanted[:, None]).argmin(axis=1)])
    note = (
        f"The maps use {len(chosen)} frequencies from {chosen[0]:g} to {chosen[-1]:g} THz. To "
        f"choose others, select up to {MANY_BANDS} with the scan's `sel`."
    )
    return [scan.sel(frequency_thz=chosen) for scan in scans], [note]


def _seen(scan: xr.Dataset, calibration: Calibration | None) -> tuple[Floats, Floats]:
    """The kinds of light (kinds, 4) that a raster was sent, and what the sample made of them.

    That is (y, x, 2, bands, components, kinds): each Stokes value over S0, and its uncertainty.
    """
    response = response_of(scan_states(scan), calibration)
    instrument, columns = response.instrument, response.shape[1]
    require_stokes_values(response)
    if instrument.fixes_a_matrix:
        sent, (values, noise) = (
            _OF_GENERATOR[: columns - 1],
            scan_values(linearized(scan, calibration)),
        )
        light = instrument.mueller(values) @ sent.T[:columns]
        sd = np.sqrt(instrument.mueller_sd(values, noise) ** 2 @ sent.T[:columns])
    else:
        sent = response.only_light
        names = [name for name in ("s0", "s1", "s2", "s3") if name in scan]
        light, sd = (np.stack([scan[n + end] for n in names], -1)[..., None] for end in ("", "_sd"))
    usable = scan["dolp"].notnull() & ~(scan.get("clipped", 0) > 0)
    s0 = np.where(usable.values[..., None, None], light[..., :1, :], np.nan)
    return sent, np.stack([light[..., 1:, :] / s0, np.nan_to_num(sd[..., 1:, :] / s0)], axis=2)


def _fit_pixels(
    model: ImageModel, pixels: Pixels, uncertain: ModelledSample, shape: tuple[int, int]
) -> dict[str, np.ndarray]:
    ratios, weight = pixels.weighted(model.model_error)
    dof = np.maximum(np.count_nonzero(weight, axis=(1, 2)) - 2, 1)
    contrast = pixels.contrast(model.views, model.model_error)
    # Where the sample does nothing, the solver would be slowest, and its answer masked.
    solutions = model.table.solve(ratios, weight, contrast >= DETECTED)
    solutions = replace(solutions, axis_deg=wrap_angle_deg(solutions.axis_deg))
    best = solutions.best()
    scale = np.maximum(best.chi_squared / dof, 1.0)
    rivals = solutions.chi_squared - best.chi_squared < _RIVAL * scale
    same_size = np.isclose(solutions.value, best.value, rtol=_MAX_RELATIVE_SD, atol=0)
    is_turned = np.abs(wrap_angle_deg(solutions.axis_deg - best.axis_deg)) > 45
    explained = contrast - best.chi_squared
    is_imprecise = best.value_sd * np.sqrt(scale) > _MAX_RELATIVE_SD * np.abs(best.value)
    conditions = {
        "no light": ~weight.any(axis=(1, 2)),
        "model misfit": scale > _MISFIT_RATIO,
        "no birefringence seen": explained < DETECTED * scale,
        "ambiguous": (rivals & ~same_size).any(axis=0) | is_imprecise,
    }
    mask = np.select(list(conditions.values()), list(map(MASK_REASONS.index, conditions)))
    name, has_axis = model.mapped.name, model.sample.model.has_axis

    # Each pixel has a second solution, with its axes renamed. Its region chooses between the two.
    renamed = np.where(is_turned & same_size, solutions.chi_squared, np.inf)
    starts = np.array([solutions.chi_squared.argmin(axis=0), renamed.argmin(axis=0)])
    lead = np.minimum((renamed.min(axis=0) - best.chi_squared) / scale, _CERTAIN)
    axis_deg = np.where((mask == 0) & has_axis, best.axis_deg, np.nan)
    swap, region = map(np.ravel, named_by_region(axis_deg.reshape(shape), lead.reshape(shape)))
    swap &= np.isfinite(axis_deg) & (lead < _CERTAIN)
    best, other = map(solutions.of_starts, np.where(swap, starts[::-1], starts))
    # Noise averages down over a region. The model's error is common to its pixels, and does not.
    count, noise = np.bincount(region)[region], pixels.noise_share(model.model_error, mask == 0)
    mean_lead = np.bincount(region, np.where(swap, -lead, lead))[region] / count
    is_open = np.isfinite(axis_deg) & (mean_lead < _RIVAL * (1 - noise + noise / count))

    sd, axis_sd_deg = best.value_sd * np.sqrt(scale), best.axis_deg_sd * np.sqrt(scale)
    systematic, of_axis_deg = systematic_sd(model, uncertain, best, weight, mask == 0)
    of_naming = np.where(is_open & (lead < _CERTAIN), other.value - best.value, 0)
    fitted = {
        name: best.value,
        f"{name}_sd": sd,
        f"{name}_total_sd": np.sqrt(sd**2 + systematic**2 + of_naming**2),
        "axis_deg": np.where(has_axis, best.axis_deg, np.nan),
        "axis_deg_sd": np.where(has_axis, axis_sd_deg, np.nan),
        "axis_deg_total_sd": np.where(has_axis, np.hypot(axis_sd_deg, of_axis_deg), np.nan),
    }
    decided = {key: np.where(mask == 0, each, np.nan) for key, each in fitted.items()}
    return {**decided, "axis_is_fast_or_slow": is_open, "mask": mask}


def _with_band_values(maps: xr.Dataset, model: ImageModel) -> xr.Dataset:
    """Add what the model derives from the mapped parameter in each band, such as the retardance."""
    name, frequency_thz = model.mapped.name, maps["frequency_thz"].values
    value, sd, total_sd = (maps[name + end].values[..., None] for end in ("", *_SD_ENDINGS))
    here, *moved = (
        model.sample.model.band_values(
            frequency_thz, {**model.sample.defaults, **model.shared, name: each}
        )
        for each in (value, value + sd, value + total_sd)
    )
    dims = (*maps[name].dims, "frequency_thz")
    for key, values in here.items():
        if key != name and np.ndim(values) == len(dims):
            maps[key] = dims, values
            for ending, each in zip(_SD_ENDINGS, moved, strict=True):
                maps[key + ending] = dims, np.abs(each[key] - values)
    return maps
